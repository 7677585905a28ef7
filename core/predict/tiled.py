"""Collocation in tiles, for any number of stations.

A tile takes the stations in and around it one by one, and those further away as ever larger means. How many it
takes is found by trial on a few tiles. So the neighbourhood follows the data: it reaches across gaps, averages dense
tracks, and widens for smooth models.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any, Callable, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Array, chunks, rms
from ..base.geometry import Plane, Points, station_spacing
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.local import STATIONARY, Variation
from ..covariance.models import Kernel
from .base import Estimate, Predictor, Sites, assemble
from .clusters import ClusterTree
from .system import Evaluation, System
from .tiles import WIDE, Remoteness, Tiling


class _Plan(NamedTuple):
    """The most stations under a tile; its overlap; and its RMS difference from a wider one, as a share of the error."""

    most: int
    blend: float
    tolerance: float


_STATIONARY = _Plan(150, 0.1, 0.02)
# A covariance that may vary is itself uncertain by far more than this.
_ADAPTIVE = _Plan(150, 0.1, 0.05)
# Small tiles follow a varying covariance, and wide overlaps hide that their covariances differ.
_VARYING = _Plan(90, 0.2, 0.05)
# The numbers of nodes around a tile's own stations that are tried.
_AROUND = (50, 110, 200, 360, 640)
# The tiles' count times the square of that number stays below this over the tolerance, or else they take the second.
_AFFORDABLE = 6e5
# Up to here every tile takes all the stations.
_ALL_SITES = 250
_OVERVIEW, _SMALL = 600, 10_000
_PROBES = np.stack(np.meshgrid(*[np.linspace(0.1, 0.9, 4)] * 2), axis=-1).reshape(-1, 2)
_TRIED, _TILES_AT_ONCE = 6, 32
# Systems are kept from leave-one-out for the grid, up to this many bytes. A huge survey gains too little by it.
_KEPT, _HUGE = 300e6, 400_000


class Needs(NamedTuple):
    """How many nodes a tile takes around its own stations, and whether single precision is worth trying."""

    around: int
    single: bool


class TiledCollocation(Predictor):
    def __init__(
        self,
        sites: Sites,
        kernel: Kernel,
        variation: Variation = STATIONARY,
        buffer: float = 0.0,
        progress: Progress = SILENT,
        needs: Sequence[Needs] = (),
    ) -> None:
        """The `needs` of a solver on much the same sites save the trials."""
        self._sites, self._kernel, self._variation, self._buffer = sites, kernel, variation, buffer
        self._plan = _VARYING if variation.shapes else _ADAPTIVE if variation.allowed else _STATIONARY
        self._plane = Plane(sites.points.xyz)
        xy = self._plane.project(sites.points.xyz)
        self._clusters = ClusterTree(sites, xy, progress.part(0, 0.4))
        self._tiling = Tiling(xy, self._plan.most, self._plan.blend, progress.part(0.4, 0.6))
        self._shapes = variation.shapes_at(self._plane.positions(self._tiling.low + self._tiling.size / 2))
        # What tiles have been found to be. It is the same whoever asks first.
        self._nodes: dict[int, Array] = {}
        self._systems: dict[int, System] = {}
        self._bytes = 0
        # Tiles on a track or in a gap have needs of their own, and being few they can be met.
        tiles, areas = np.array(list(self._tiling.owned)), self._tiling.size.prod(axis=1)
        held = np.array([len(owned) for owned in self._tiling.owned.values()])
        usual = np.median(areas[tiles].repeat(held))
        self._odd = ((abs(np.log2(areas / usual)) > 1.5) | (self._tiling.blend == WIDE)).astype(int)
        # A direction that holds between stations does not hold far into a gap.
        self._shapes *= np.minimum(4 * usual / areas, 1)[:, None] ** 0.5
        near = tiles[np.argsort(areas[tiles], kind="stable")][: (areas[tiles] <= areas[tiles[held > 0]].max()).sum()]
        self.needs, choices = list(needs), _AROUND[: 3 if variation.allowed else None]
        for odd in range(len(needs), 2):
            self.needs.append(self._pilot(near[self._odd[near] == odd], choices, progress.part(0.6, 1).share(odd, 2)))
            choices = tuple(each for each in choices if each >= max(self.needs[0].around, _AROUND[1]))

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        owned = {tile: sites for tile, sites in self._tiling.owned.items() if len(sites)}

        def left_out(tile: int, system: System) -> Estimate:
            return system.left_out(np.searchsorted(self._nodes[tile], owned[tile]), self._buffer)

        return assemble(list(owned.values()), self._each(list(owned), left_out, progress, None))

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        return Estimate.of(self.blended(targets, System.estimate, progress, None))

    def blended(
        self, targets: Points, evaluate: Evaluation, progress: Progress = SILENT, stretched: bool | None = True
    ) -> Array:
        """What the tiles over each target give, faded into one another. Only unstretched rungs are harmonic.

        The systems are in double precision, unless `stretched` is None, which takes those that predictions use.
        """
        xy = self._plane.project(targets.xyz)
        remote = (
            self._overview[1](xy) if self._variation.allowed and len(self._sites) > _ALL_SITES else np.zeros(len(xy))
        )
        near, far = np.flatnonzero(remote < 1), np.flatnonzero(remote)
        cover = {tile: near[which] for tile, which in self._tiling.cover(xy[near], progress.part(0, 0)).items()}

        def weighted(tile: int, system: System) -> tuple[Array, Array]:
            weight = self._tiling.weights(tile, xy[cover[tile]]) + 1e-12
            return evaluate(system, targets[cover[tile]]) * weight[:, None], weight

        sums, total, share = np.zeros(0), np.full(len(xy), 1e-300), len(near) / (len(near) + len(far))
        for (rows, weight), where in zip(
            self._each(list(cover), weighted, progress.part(0, share), stretched), cover.values()
        ):
            sums = sums if len(sums) else np.zeros((len(xy), rows.shape[1]))
            sums[where] += rows
            total[where] += weight
        if not len(far):
            return sums / total[:, None]
        whole = self._system(None, self._overview[0], stretched is None and self.needs[1].single)
        parts = in_parallel(
            lambda part: evaluate(whole, targets[far[part]]), list(chunks(len(far), 4000)), progress.part(share, 1)
        )
        rows = np.vstack(list(parts))
        found = sums * ((1 - remote) / total)[:, None] if len(sums) else np.zeros((len(xy), rows.shape[1]))
        found[far] += rows * remote[far, None]
        return found

    @cached_property
    def _overview(self) -> tuple[Array, Remoteness]:
        """Far from the stations, tiles with covariances of their own would show as seams. One system takes over."""
        nodes, size = self._clusters.overview(_OVERVIEW)
        xyz = self._sites.points.xyz
        return nodes, Remoteness(self._plane.project(xyz), max(size, 2.5 * station_spacing(xyz)))

    def _each(
        self, tiles: list[int], work: Callable[[int, System], Any], progress: Progress, stretched: bool | None
    ) -> Iterator[Any]:
        def system_of(tile: int) -> System:
            if stretched is not None:
                return self._system(tile, self._nodes[tile], False, stretched)
            system = self._systems.get(tile) or self._system(
                tile, self._nodes[tile], self.needs[self._odd[tile]].single
            )
            if self._bytes < _KEPT and tile not in self._systems and len(self._sites) <= _HUGE:
                self._systems[tile], self._bytes = system, self._bytes + system.inverse.nbytes
            return system

        def batch(part: slice) -> list[Any]:
            new = [tile for tile in tiles[part] if tile not in self._nodes]
            self._nodes.update(
                zip(new, self._cuts(new, np.array([each.around for each in self.needs])[self._odd[new]]))
            )
            return [work(tile, system_of(tile)) for tile in tiles[part]]

        size = min(_TILES_AT_ONCE, len(tiles) // 12)
        return chain.from_iterable(in_parallel(batch, list(chunks(len(tiles), size)), progress))

    def _cuts(self, tiles: list[int], around: Array | int) -> list[Array]:
        if len(self._sites) <= _ALL_SITES or not tiles:
            return [np.arange(len(self._sites))] * len(tiles)
        low, high = self._tiling.first[tiles], self._tiling.last[tiles]
        unit = np.sqrt((high - low).prod(axis=1) / self._plan.most)
        inside = int(0.7 * self._plan.most)
        return self._clusters.cuts(low - self._buffer, high + self._buffer, unit, inside, around, self._kernel.reach)

    def _system(self, tile: int | None, nodes: Array, single: bool, stretched: bool = True) -> System:
        sites = self._clusters.nodes[nodes]
        shape = np.zeros(4) if tile is None else self._shapes[tile] * [1, stretched, stretched, 1]
        kernel = self._variation.kernel(self._kernel, shape, float(sites.points.height.mean()))
        return System.solved(kernel, replace(sites, variance=self._clusters.variance(kernel, nodes)), single)

    def _pilot(self, tiles: Array, choices: Sequence[int], progress: Progress) -> Needs:
        """The fewest nodes that nearly twice as many do not improve on."""
        if len(self._sites) <= _ALL_SITES or not len(tiles):
            return Needs(max(_AROUND[2], choices[0]), False)
        sample = np.unique(tiles[((np.arange(_TRIED) + 0.5) / _TRIED * len(tiles)).astype(int)]).tolist()

        def tried(around: int, single: bool = False) -> Array:
            cuts = list(zip(sample, self._cuts(sample, around)))
            return np.vstack(list(in_parallel(lambda each: self._probed(*each, single), cuts)))

        def difference(rows: Array, better: Array) -> float:
            return rms((rows[:, 0] - better[:, 0]) / np.sqrt(np.maximum(better[:, -1], 1e-300))) / self._plan.tolerance

        # A few trials miss the hardest tiles, and a small survey can afford a margin.
        generous = len(self._sites) < _SMALL and not self._variation.shapes
        around, rows = choices[0], tried(choices[0])
        for wider in progress.each(choices[1:]):
            if wider**2 * len(tiles) > _AFFORDABLE / self._plan.tolerance and around >= _AROUND[1]:
                break
            enough = difference(rows, better := tried(wider)) < 1
            if generous or not enough:
                around, rows = wider, better
            if enough:
                break
        rough = difference(tried(around, True), rows)
        # No difference at all means that every tile fell back on double precision.
        return Needs(around, 0 < rough < 0.4)

    def _probed(self, tile: int, nodes: Array, single: bool) -> Array:
        system, xy = self._system(tile, nodes, single), self._tiling.low[tile] + _PROBES * self._tiling.size[tile]
        points, xyz = system.sites.points, self._plane.positions(xy)
        like = cdist(xyz, points.xyz).argmin(axis=1)
        return system.estimate(Points(xyz, points.height[like], points.kind[like]))
