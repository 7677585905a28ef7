"""Collocation of the level surface from many stations: the long waves from all at once, and the rest in tiles.

A height anomaly feels weak, wide anomalies far away, which a tile cannot tell from the short waves among its distant
means. So the covariance is split by degree. Its smooth part is fixed by its values at a few hundred of the stations,
the anchors, and these are solved for with the short waves as noise that is correlated within blocks.

Of the long waves, A is the covariance among the anchors, B that of the anchors with the sites, and c that of a target
with the anchors. With N for the short waves plus the noise, the long waves at the target are

    cᵀ (A + B N⁻¹ Bᵀ)⁻¹ B N⁻¹ y,

which is collocation with inducing points.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Plane, Points, cell_labels, halves, point_tree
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

# There is one square of anchors for at least so many sites, but their number stays between these limits.
_SITES_PER_ANCHOR = 12
_FEWEST_ANCHORS = 9
_MOST_ANCHORS = 600
# The anchors' spacing starts at this, and grows by at least this factor until they are few enough.
_LEAST_ANCHOR_SPACING_KM = 12.0
_LEAST_GROWTH = 1.05
# The anchors lie this much closer than the half wavelength at which the split fades.
_OVERSAMPLING = 1.5
# This share of an anchor's long-wave variance is added to A: well above the rounding of the covariance's tables.
_JITTER = 3e-4
# So is this share of its whole variance, since a model without sigmas leaves no long waves at all.
_LEAST_JITTER = 1e-12
# N is taken as block-diagonal, with blocks of at most so many sites. A thread takes so many blocks at a time.
_BLOCK_SITES = 600
_BLOCKS_AT_ONCE = 3
# Before that, sites are merged in squares, of which at least so many span the gravity model's shortest half wave and
# the anchors' spacing. A block must span a few of the strong waves, or they would pass for long ones.
_SQUARES_PER_HALF_WAVE = 6
_SQUARES_PER_ANCHOR = 4
# For the errors, so many squares span the anchors' spacing.
_ERROR_SQUARES_PER_ANCHOR = 2
# Only sites within one layer of this thickness are merged.
_LAYER_M = 1000
# So many steps of the lattice that the long waves are interpolated from span the anchors' spacing.
_NODES_PER_ANCHOR = 3
# The least 1 − leverage of a mark, so that leaving it out multiplies its miss by at most 50.
_LEAST_REDUNDANCY = 0.02
# The covariances with the anchors are held for so many points at once.
_POINTS_AT_ONCE = 1000


class TwoScaleCollocation(Predictor):
    """`removed` is the gravity model's degree, above which the residuals are strong. `buffer` is in km."""

    def __init__(
        self, sites: Sites, kernel: SpectralKernel, removed: int, buffer: float = 0.0, progress: Progress = SILENT
    ) -> None:
        self._sites = sites
        self._plane = Plane(sites.points.xyz)
        self._lowest = min(float(sites.points.height.min()), 0.0)
        self._anchor_spacing = _anchor_spacing(self._plane.project(sites.points.xyz))
        self._anchors = _anchors(sites.points, self._anchor_spacing)
        split_degree = resolved_degree(self._anchor_spacing) / _OVERSAMPLING
        self._long, self._short = kernel.split(split_degree, progress.part(0, 0.1))

        prior = self._long.between(self._anchors, self._anchors)
        prior += np.diag(_JITTER * prior.diagonal() + _LEAST_JITTER * kernel.apart(self._anchors, 0.0))
        normal, right_side = self._normal_equations(removed, progress.part(0.1, 0.6))
        lower = linalg.cholesky(normal + prior)
        #: (anchors, columns): a target's long waves are cᵀ times these.
        self._weights = linalg.solve(lower, right_side)
        # The trace of the hat matrix is the number of parameters that the data determine.
        hat_trace = len(prior) - np.trace(linalg.solve(lower, prior))
        self._mean_leverage = min(hat_trace, len(sites) / _SITES_PER_ANCHOR) / len(sites)
        #: The Cholesky factors of A + M and of A, where M is the normal matrix for the errors.
        self._posterior_factor = linalg.cholesky(self._normal_matrix_for_errors() + prior)
        self._prior_factor = linalg.cholesky(prior)

        long_at_sites = self._long_waves(sites.points, progress.part(0.6, 0.8)).values
        self._short_values = sites.values - long_at_sites
        short_sites = replace(sites, values=self._short_values)
        self._tiles = TiledCollocation(short_sites, self._short, STATIONARY, buffer, progress.part(0.8, 1))

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        """The tiles leave a site out of the short waves only. Its part in the long waves is its leverage h.

        So its miss and that miss's variance are divided by the redundancy 1 − h. A mark, which observes a height of
        the level surface, has a large h of its own: cᵀ(A + M)⁻¹c over the miss's variance. The rest take the mean h.
        """
        sites = self._sites
        short = self._tiles.leave_one_out(progress)
        miss = self._short_values - short.values
        miss_variance = short.variance + sites.variance

        redundancy = np.full(len(sites), 1 - self._mean_leverage)
        kind_is_height = np.array([QUANTITIES[kind].is_height for kind in KINDS])
        marks = np.flatnonzero(kind_is_height[sites.points.kind])
        for part in chunks(len(marks), _POINTS_AT_ONCE):
            some = marks[part]
            cross = self._long.between(sites.points[some], self._anchors)
            leverage = _quadratic_form(self._posterior_factor, cross) / miss_variance[some]
            redundancy[some] = np.maximum(1 - leverage, _LEAST_REDUNDANCY)
        return Estimate(sites.values - miss / redundancy[:, None], miss_variance / redundancy - sites.variance)

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        short = self._tiles.predict(targets, progress.part(0, 0.85))
        long = self._long_waves(targets, progress.part(0.85, 1))
        return Estimate(short.values + long.values, short.variance + long.variance)

    def _normal_equations(self, removed: int, progress: Progress) -> tuple[Array, Array]:
        """B N⁻¹ Bᵀ, (anchors, anchors), and B N⁻¹ y, (anchors, columns), summed over the blocks of N."""
        half_wave = np.pi * EARTH_RADIUS_KM / removed
        side = min(half_wave / _SQUARES_PER_HALF_WAVE, self._anchor_spacing / _SQUARES_PER_ANCHOR)
        means = _merged_in_squares(self._sites, self._plane, side)

        def products(blocks: list[Array]) -> Array:
            """R N⁻¹ Rᵀ of some blocks, where R is B with yᵀ below it, so that one product gives both results."""
            whitened_blocks = []
            for indices in blocks:
                block = means[indices]
                rows = np.vstack([self._long.between(self._anchors, block.points), block.values.T])
                lower = factorise(self._short, block.points, block.variance)
                whitened_blocks.append(linalg.whiten(lower, rows))
            whitened = np.hstack(whitened_blocks)
            return linalg.product(whitened, whitened.T)

        blocks = _compact_blocks(self._plane.project(means.points.xyz))
        batches = [blocks[part] for part in chunks(len(blocks), _BLOCKS_AT_ONCE)]
        count = len(self._anchors)
        size = count + means.values.shape[1]
        total = np.zeros((size, size))
        for of_batch in in_parallel(products, batches, progress):
            total += of_batch
        return total[:count, :count], total[count:, :count].T

    def _normal_matrix_for_errors(self) -> Array:
        """M = B D⁻¹ Bᵀ, (anchors, anchors), where D is the noise plus what the stations do not resolve.

        That is C(0) − C(d) of the short waves, at the distance d to the next site. Whether a resolved wave is long or
        short is uncertain too, but that cancels in their sum.
        """
        points = self._sites.points
        distances, _ = point_tree(points.xyz).query(points.xyz, 2)
        to_next_site = distances[:, 1]
        unresolved = abs(self._short.apart(points, 0.0) - self._short.apart(points, to_next_site))
        noisier = replace(self._sites, variance=self._sites.variance + unresolved)
        means = _merged_in_squares(noisier, self._plane, self._anchor_spacing / _ERROR_SQUARES_PER_ANCHOR)
        whitened = self._long.between(self._anchors, means.points) / np.sqrt(means.variance)
        return linalg.product(whitened, whitened.T)

    def _long_waves(self, targets: Points, progress: Progress) -> Estimate:
        def in_parts(points: Points) -> Array:
            parts = list(chunks(len(points), _POINTS_AT_ONCE))
            rows = in_parallel(lambda part: self._long_wave_rows(points[part]), parts, progress)
            return np.concatenate(list(rows))

        step = self._anchor_spacing / _NODES_PER_ANCHOR
        return Estimate.of(through_lattice(in_parts, targets, self._plane, step, self._lowest))

    def _long_wave_rows(self, points: Points) -> Array:
        """(points, columns + 1): the long waves, and last their error variance C0 − cᵀA⁻¹c + cᵀ(A + M)⁻¹c."""
        cross = self._long.between(points, self._anchors)
        values = linalg.product(cross, self._weights)
        between_anchors = self._long.apart(points, 0.0) - _quadratic_form(self._prior_factor, cross)
        from_anchors = _quadratic_form(self._posterior_factor, cross)
        return np.column_stack([values, between_anchors + from_anchors])


def _quadratic_form(lower: Array, rows: Array) -> Array:
    """cᵀ(LLᵀ)⁻¹c for each row c."""
    return linalg.row_squares(linalg.whiten(lower, rows.copy()))


def _merged_in_squares(sites: Sites, plane: Plane, side: float) -> Sites:
    """The weighted means of the sites that share a square of `side` km, a layer of height and a kind."""
    points = sites.points
    square = cell_labels(plane.project(points.xyz), side)
    layer = (points.height - points.height.min()) // _LAYER_M
    key = (square * (layer.max() + 1) + layer) * len(KINDS) + points.kind
    _, labels = np.unique(key, return_inverse=True)
    return merge(sites, labels)


def _anchor_spacing(xy: Array) -> float:
    """The side in km of squares of which few enough hold any of the positions (sites, 2)."""
    most = np.clip(len(xy) // _SITES_PER_ANCHOR, _FEWEST_ANCHORS, _MOST_ANCHORS)
    spacing = _LEAST_ANCHOR_SPACING_KM
    while (occupied := cell_labels(xy, spacing).max() + 1) > most:
        spacing *= max(np.sqrt(occupied / most), _LEAST_GROWTH)
    return spacing


def _anchors(points: Points, spacing: float) -> Points:
    """One point of each kind in every square of `spacing` km."""
    chosen = []
    for kind in np.unique(points.kind):
        of_kind = np.flatnonzero(points.kind == kind)
        chosen.append(of_kind[one_per_cell(points.xyz[of_kind], spacing)])
    return points[np.concatenate(chosen)]


def _compact_blocks(xy: Array) -> list[Array]:
    """The indices of positions (sites, 2), halved along the longer side until no block exceeds `_BLOCK_SITES`."""
    blocks = [np.arange(len(xy))]
    while len(blocks[0]) > _BLOCK_SITES:
        blocks = [half for block in blocks for half in halves(xy, block)]
    return blocks
