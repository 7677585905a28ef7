"""Collocation of the level surface from many stations: the long waves from all at once, and the rest in tiles.

A height anomaly feels weak, wide anomalies far away, which a tile cannot tell from the short waves among its distant
means. So the covariance is split by degree. Its smooth part is fixed by its values at a few hundred of the stations,
and these are solved for with the short waves as noise that is correlated within blocks.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Plane, Points, cell_labels, point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM, resolved_degree
from ..covariance.local import STATIONARY
from ..covariance.spectral import SpectralKernel
from ..recipe.quantities import KINDS, QUANTITIES
from ..stations.thinning import one_per_cell
from .base import Estimate, Predictor, Sites, merge
from .lattice import through_lattice
from .system import factorise
from .tiled import TiledCollocation

_MOST_ANCHORS, _LEAST_PER_ANCHOR, _LEAST_STEP_KM = 600, 12, 12.0
# The anchors lie this much closer than the half wavelength at which the split fades.
_OVERSAMPLING = 1.5
# Of an anchor's variance: well above the rounding of the covariance's tables.
_JITTER = 3e-4
_BLOCK, _BLOCKS_AT_ONCE = 600, 3


class TwoScaleCollocation(Predictor):
    """`removed` is the gravity model's degree, above which the residuals are strong."""

    def __init__(
        self, sites: Sites, kernel: SpectralKernel, removed: int, buffer: float = 0.0, progress: Progress = SILENT
    ) -> None:
        self._plane, half_wave = Plane(sites.points.xyz), np.pi * EARTH_RADIUS_KM / removed
        self._step, self._anchors = _anchors(sites.points, self._plane.project(sites.points.xyz))
        # A block must span a few of the strong waves, or they would pass for long ones. So close stations are merged.
        means = merge(sites, _labels(sites.points, self._plane, min(half_wave / 6, self._step / 4)))
        self._long, short = kernel.split(resolved_degree(self._step) / _OVERSAMPLING, progress.part(0, 0.1))
        self._lowest = min(float(sites.points.height.min()), 0.0)
        prior = self._long.between(self._anchors, self._anchors)
        # A model without sigmas leaves no long waves at all.
        prior += np.diag(_JITTER * prior.diagonal() + 1e-12 * kernel.apart(self._anchors, 0.0))

        def normal_equations(blocks: list[Array]) -> Array:
            rows = []
            for block in (means[each] for each in blocks):
                own = np.vstack([self._long.between(self._anchors, block.points), block.values.T])
                rows.append(linalg.whiten(factorise(short, block.points, block.variance), own))
            whitened = np.hstack(rows)
            return linalg.product(whitened, whitened.T)

        blocks, count = _blocks(self._plane.project(means.points.xyz)), len(prior)
        batches = [blocks[part] for part in chunks(len(blocks), _BLOCKS_AT_ONCE)]
        normal = sum(in_parallel(normal_equations, batches, progress.part(0.1, 0.6)), np.zeros(1))
        lower = linalg.cholesky(normal[:count, :count] + prior)
        self._weights = linalg.solve(lower, normal[count:, :count].T)
        self._freedom = min(count - np.trace(linalg.solve(lower, prior)), len(sites) / _LEAST_PER_ANCHOR)
        self._posterior = linalg.cholesky(self._information(sites, short) + prior)
        self._prior = linalg.cholesky(prior)
        self._sites, self._at_sites = sites, self._long_waves(sites.points, progress.part(0.6, 0.8)).values
        rest = replace(sites, values=sites.values - self._at_sites)
        self._tiles = TiledCollocation(rest, short, STATIONARY, buffer, progress.part(0.8, 1))

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        """With each site's say in the long waves taken out: a mark's own, which is large, and for the rest the mean."""
        short, sites = self._tiles.leave_one_out(progress), self._sites
        miss, total = sites.values - self._at_sites - short.values, short.variance + sites.variance
        marks = np.flatnonzero(np.array([QUANTITIES[kind].is_height for kind in KINDS])[sites.points.kind])
        kept = np.full(len(sites), 1 - self._freedom / len(sites))
        for part in (marks[each] for each in chunks(len(marks), 1000)):
            cross = linalg.whiten(self._posterior, self._long.between(sites.points[part], self._anchors))
            kept[part] = np.maximum(1 - linalg.row_squares(cross) / total[part], 0.02)
        return Estimate(sites.values - miss / kept[:, None], total / kept - sites.variance)

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        short = self._tiles.predict(targets, progress.part(0, 0.85))
        long = self._long_waves(targets, progress.part(0.85, 1))
        return Estimate(short.values + long.values, short.variance + long.variance)

    def _information(self, sites: Sites, short: SpectralKernel) -> Array:
        """The normal matrix for the errors. Only what the stations do not resolve of the short waves is noise here.

        Which part a resolved wave belongs to is uncertain too, but that cancels in their sum.
        """
        nearest = point_tree(sites.points.xyz).query(sites.points.xyz, 2)[0][:, 1]
        unresolved = abs(short.apart(sites.points, 0.0) - short.apart(sites.points, nearest))
        noisy = replace(sites, variance=sites.variance + unresolved)
        means = merge(noisy, _labels(sites.points, self._plane, self._step / 2))
        rows = self._long.between(self._anchors, means.points) / np.sqrt(means.variance)
        return linalg.product(rows, rows.T)

    def _long_waves(self, targets: Points, progress: Progress) -> Estimate:
        def rows(points: Points) -> Array:
            cross = self._long.between(points, self._anchors)
            fixed, left = (
                linalg.row_squares(linalg.whiten(each, cross.copy())) for each in (self._prior, self._posterior)
            )
            return np.column_stack([linalg.product(cross, self._weights), self._long.apart(points, 0.0) - fixed + left])

        def in_parts(points: Points) -> Array:
            parts = list(chunks(len(points), 1000))
            return np.concatenate(list(in_parallel(lambda part: rows(points[part]), parts, progress)))

        found = through_lattice(in_parts, targets, self._plane, self._step / 3, self._lowest)
        return Estimate(found[:, :-1], np.maximum(found[:, -1], 0))


def _labels(points: Points, plane: Plane, side: float) -> Array:
    """For each point, the number of its square, its kind and its kilometre of height."""
    squares, level = cell_labels(plane.project(points.xyz), side), (points.height - points.height.min()) // 1000
    return np.unique((squares * (level.max() + 1) + level) * len(KINDS) + points.kind, return_inverse=True)[1]


def _anchors(points: Points, xy: Array) -> tuple[float, Points]:
    """A spacing in km, and one point of each kind in every square of that side."""
    step, most = _LEAST_STEP_KM, np.clip(len(xy) // _LEAST_PER_ANCHOR, 9, _MOST_ANCHORS)
    while (squares := cell_labels(xy, step).max() + 1) > most:
        step *= max(np.sqrt(squares / most), 1.05)
    of_kinds = [np.flatnonzero(points.kind == kind) for kind in np.unique(points.kind)]
    return step, points[np.concatenate([each[one_per_cell(points.xyz[each], step)] for each in of_kinds])]


def _blocks(xy: Array) -> list[Array]:
    """The sites halved in space until the parts are small."""
    blocks = [np.arange(len(xy))]
    while len(blocks[0]) > _BLOCK:
        ordered = (each[np.argsort(xy[each, np.ptp(xy[each], axis=0).argmax()], kind="stable")] for each in blocks)
        blocks = [half for each in ordered for half in np.array_split(each, 2)]
    return blocks
