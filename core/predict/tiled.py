"""Collocation in tiles, for any number of stations.

A tile takes the stations in and around it one by one, and those further away as ever larger means. It asks of each mean
how much the error variance would fall if it were split in two, and splits until the gain is negligible. So the
neighbourhood follows the data: it reaches across gaps, averages dense tracks, and widens for smooth models.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, Callable, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Plane, Points
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.local import STATIONARY, Variation
from ..covariance.models import Covariance, Kernel
from .base import Estimate, Predictor, Sites, assemble
from .clusters import ClusterTree
from .system import Evaluation, System, factorise
from .tiles import Tiling


class _Plan(NamedTuple):
    """The most stations under a tile; its overlap; and the share of the error variance that its means may cost."""

    most: int
    blend: float
    tolerance: float


# The root of the tolerance is about the RMS difference from the exact solution, as a share of the predicted error.
_STATIONARY = _Plan(220, 0.1, 4e-4)
# Small tiles follow a varying covariance, and wide overlaps hide that their covariances differ.
_VARYING = _Plan(90, 0.2, 4e-3)
_MARGINS = (1.0, 1.5, 2.2, 3.3, 5.0)
_MOST_NODES = 1200
# Up to here every tile takes all the stations.
_ALL_SITES = 250
_PROBES = np.stack(np.meshgrid(*[np.linspace(0, 1, 4)] * 2), axis=-1).reshape(-1, 2)
_TILES_AT_ONCE = 12


class TiledCollocation(Predictor):
    def __init__(
        self,
        sites: Sites,
        kernel: Kernel,
        variation: Variation = STATIONARY,
        buffer: float = 0.0,
        progress: Progress = SILENT,
    ) -> None:
        self._sites, self._kernel, self._variation, self._buffer = sites, kernel, variation, buffer
        self._plan, self._plane = _VARYING if variation.shapes else _STATIONARY, Plane(sites.points.xyz)
        xy = self._plane.project(sites.points.xyz)
        self._clusters = ClusterTree(sites, xy, progress.part(0, 0.4))
        self._tiling = Tiling(xy, self._plan.most, self._plan.blend, progress.part(0.4, 0.6))
        self._shapes = variation.shapes_at(self._plane.positions(self._tiling.low + self._tiling.size / 2))
        # What each tile has found that it needs. It is the same whoever asks first.
        self._nodes: dict[int, Array] = {}
        self._margin = self._pilot(progress.part(0.6, 1))

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        owned = {tile: sites for tile, sites in self._tiling.owned.items() if len(sites)}

        def left_out(tile: int, system: System) -> Estimate:
            return system.left_out(np.searchsorted(self._nodes[tile], owned[tile]), self._buffer)

        return assemble(list(owned.values()), self._each(list(owned), left_out, progress))

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        return Estimate.of(self.blended(targets, System.estimate, progress))

    def blended(
        self, targets: Points, evaluate: Evaluation, progress: Progress = SILENT, stretched: bool = True
    ) -> Array:
        """What the tiles over each target give, faded into one another. Only unstretched rungs are harmonic."""
        xy = self._plane.project(targets.xyz)
        cover = self._tiling.cover(xy, progress.part(0, 0))

        def weighted(tile: int, system: System) -> tuple[Array, Array]:
            weight = self._tiling.weights(tile, xy[cover[tile]]) + 1e-12
            return evaluate(system, targets[cover[tile]]) * weight[:, None], weight

        sums, total = np.zeros(0), np.zeros(len(xy))
        for (rows, weight), where in zip(self._each(list(cover), weighted, progress, stretched), cover.values()):
            sums = sums if len(sums) else np.zeros((len(xy), rows.shape[1]))
            sums[where] += rows
            total[where] += weight
        return sums / total[:, None]

    def _each(
        self, tiles: list[int], work: Callable[[int, System], Any], progress: Progress, stretched: bool = True
    ) -> Iterator[Any]:
        def batch(part: slice) -> list[Any]:
            new = [tile for tile in tiles[part] if tile not in self._nodes]
            cuts, found = dict(zip(new, self._cuts(new, self._margin))), []
            for tile in tiles[part]:
                system = None
                if tile in cuts:
                    self._nodes[tile], system = self._refined(tile, cuts[tile])
                if system is None or not stretched:
                    system = self._system(tile, self._nodes[tile], stretched)
                found.append(work(tile, system))
            return found

        size = min(_TILES_AT_ONCE, len(tiles) // 16)
        return chain.from_iterable(in_parallel(batch, list(chunks(len(tiles), size)), progress))

    def _cuts(self, tiles: list[int], margin: float) -> list[Array]:
        if len(self._sites) <= _ALL_SITES or not tiles:
            return [np.arange(len(self._sites))] * len(tiles)
        low, high = self._tiling.supports(np.array(tiles))
        unit = np.sqrt((high - low).prod(axis=1) / self._plan.most)
        found = self._clusters.cuts(low - self._buffer, high + self._buffer, unit, margin, self._kernel.reach)
        return [np.sort(nodes) for nodes in found]

    def _pilot(self, progress: Progress) -> float:
        """The least margin with which few of the full tiles would split their means, which costs a second solution."""
        full = sorted(self._tiling.owned, key=lambda tile: -len(self._tiling.owned[tile]))
        full = [tile for tile in full if len(self._tiling.owned[tile]) > self._plan.most / 8]
        sample = full[:: len(full) // 6 + 1]
        for margin in progress.each(_MARGINS):
            cuts = list(zip(sample, self._cuts(sample, margin)))
            gains = list(in_parallel(lambda each: self._gains(*each, self._system(*each)).sum(), cuts))
            if (
                not cuts
                or np.quantile(gains, 0.7) < self._plan.tolerance
                or np.median([len(nodes) for _, nodes in cuts]) > _MOST_NODES / 2
            ):
                break
        return margin

    def _system(self, tile: int, nodes: Array, stretched: bool = True) -> System:
        sites, shape = self._clusters.nodes[nodes], self._shapes[tile] * [1, stretched, stretched, 1]
        kernel = self._variation.kernel(self._kernel, shape, float(sites.points.height.mean()))
        sites = replace(sites, variance=self._clusters.variance(kernel, nodes))
        return System(
            kernel, sites, factorise(kernel, sites.points, sites.variance), isinstance(self._kernel, Covariance)
        ).inverted()

    def _refined(self, tile: int, nodes: Array) -> tuple[Array, System]:
        clusters, tolerance = self._clusters, self._plan.tolerance
        while True:
            system = self._system(tile, nodes)
            gain = self._gains(tile, nodes, system) if len(nodes) < _MOST_NODES else np.zeros(1)
            if gain.sum() <= 2 * tolerance:
                return nodes, system
            # Split well past the tolerance: another round costs more than a few nodes.
            means, ranked = nodes[len(nodes) - len(gain) :], np.argsort(gain)
            worthwhile = ranked[np.cumsum(gain[ranked]) > tolerance / 4][len(nodes) - _MOST_NODES :]
            far_off = clusters.children[means[worthwhile[gain[worthwhile] > 3 * tolerance]]]
            nodes = clusters.split(nodes, np.isin(nodes, means[worthwhile]))
            nodes = np.sort(clusters.split(nodes, np.isin(nodes, far_off) & (nodes >= clusters.site_count)))

    def _gains(self, tile: int, nodes: Array, system: System) -> Array:
        """For each mean, the share of the error variance that splitting it would take off."""
        clusters, kernel, points = self._clusters, system.kernel, system.sites.points
        first = int(np.searchsorted(nodes, clusters.site_count))
        if first == len(nodes):
            return np.zeros(0)
        xyz = self._plane.positions(self._tiling.low[tile] + _PROBES * self._tiling.size[tile])
        like = cdist(xyz, points.xyz).argmin(axis=1)
        probes, halves = Points(xyz, points.height[like], points.kind[like]), clusters.children[nodes[first:], 0]
        new = clusters.nodes.points[halves]
        rows = kernel.between(new, points)
        # A half shares its noise with the mean that it is part of.
        rows[np.arange(len(halves)), np.arange(first, len(nodes))] += clusters.nodes.variance[nodes[first:]]
        total = kernel.apart(new, 0.0) + clusters.variance(kernel, halves)
        unknown = np.maximum(total - linalg.row_squares(system.whitened(rows)), 1e-9 * total)
        at_probes, prior = system.whitened(kernel.between(probes, points)), kernel.apart(probes, 0.0)
        # Far from all stations, a small share of the large error would still show as a seam; so the error is capped.
        error = np.clip(prior - linalg.row_squares(at_probes), 1e-9 * prior, prior / 25)
        shares = (kernel.between(new, probes) - linalg.product(rows, at_probes.T)) ** 2 / error
        return np.maximum(shares.mean(axis=1), shares.max(axis=1) / 6) / unknown
