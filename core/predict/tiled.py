"""Collocation in tiles, for any number of stations.

A tile takes the stations in and around it one by one, and those further away as ever larger means. How many it
takes is found by trial on a few tiles. So the neighbourhood follows the data: it reaches across gaps, averages dense
tracks, and widens for smooth models.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Callable, NamedTuple, TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Array, chunks
from ..base.geometry import Plane, Points, station_spacing
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.local import SHAPE_SIZE, SHORTER, STATIONARY, STRETCH, Variation
from ..covariance.models import Kernel
from .base import Estimate, Sites, assemble
from .clusters import ClusterTree
from .system import Evaluation, System, SystemPredictor
from .tile_needs import AROUND, Need, Needs, least_need
from .tiles import WIDE, Cover, Remoteness, Tiling, Under

Result = TypeVar("Result")


class _Layout(NamedTuple):
    #: The most stations under a tile, and its overlap as a share of its side.
    most: int
    blend: float
    #: The RMS by which it may differ from a wider one, as a share of the error; and the most nodes that it may add.
    tolerance: float
    most_around: int


_STATIONARY = _Layout(most=150, blend=0.1, tolerance=0.02, most_around=AROUND[-1])
# A covariance that may vary is itself uncertain by far more than this tolerance.
_ADAPTIVE = _Layout(most=150, blend=0.1, tolerance=0.05, most_around=AROUND[2])
# Small tiles follow a varying covariance, and wide overlaps hide that their covariances differ.
_VARYING = _Layout(most=90, blend=0.2, tolerance=0.05, most_around=AROUND[2])
# On average, a tile holds this share of the most stations.
_USUAL_FILL = 0.7
# A tile is odd if its area differs from the usual one by more than this factor.
_ODD_AREA = 2**1.5
# The local shape fades in tiles beyond this many times the usual area.
_GAP_AREA = 4
# Up to here every tile takes all the stations.
_ALL_SITES = 250
# A few trials miss the hardest tiles, and a survey below this size can afford a margin.
_SMALL = 10_000
_TILES_TRIED = 6
_PROBES = np.stack(np.meshgrid(np.linspace(0.1, 0.9, 4), np.linspace(0.1, 0.9, 4)), axis=-1).reshape(-1, 2)
# The system for remote places has so many means, and begins no closer than so many spacings from the stations.
_OVERVIEW_MEANS, _REMOTE_SPACINGS = 600, 2.5
# The sizes of the pieces of work for the threads. Cuts take some 25 passes, which are worth it only for many tiles.
_TILES_AT_ONCE, _LEAST_BATCHES, _CUTS_AT_ONCE, _REMOTE_AT_ONCE = 32, 24, 128, 4000
# Systems are kept from leave-one-out for the grid, up to this many bytes. A huge survey gains too little by it.
_KEPT_BYTES, _HUGE = 300e6, 400_000


class _Overview(NamedTuple):
    """Far from the stations, tiles with covariances of their own would show as seams. One system takes over."""

    nodes: Array
    remoteness: Remoteness


#: Gives the system of each of some tiles, one at a time, so that each is used while it is in the processor's cache.
_SystemsOf = Callable[[list[int]], Iterator[System]]


class TiledCollocation(SystemPredictor):
    def __init__(
        self,
        sites: Sites,
        kernel: Kernel,
        variation: Variation = STATIONARY,
        buffer: float = 0.0,
        progress: Progress = SILENT,
        needs: Needs | None = None,
    ) -> None:
        """`buffer` is that of leave-one-out, in km. The `needs` of a solver on much the same sites save the trials."""
        self._sites = sites
        self._kernel = kernel
        self._variation = variation
        self._buffer = buffer
        self._layout = _STATIONARY
        if variation.shapes:
            self._layout = _VARYING
        elif variation.adapts:
            self._layout = _ADAPTIVE
        self._plane = Plane(sites.points.xyz)
        xy = self._plane.project(sites.points.xyz)
        self._clusters = ClusterTree(sites, xy, progress.part(0, 0.4))
        self._tiling = Tiling(xy, self._layout.most, self._layout.blend, progress.part(0.4, 0.6))

        self._areas = self._tiling.size.prod(axis=1)
        owned = self._tiling.owned
        areas_by_station = np.repeat(self._areas[list(owned)], [len(own) for own in owned.values()])
        times_usual = self._areas / np.median(areas_by_station)
        self._is_odd = (np.maximum(times_usual, 1 / times_usual) > _ODD_AREA) | (self._tiling.blend == WIDE)
        centres = self._plane.positions(self._tiling.low + self._tiling.size / 2)
        # A direction that holds between stations does not hold far into a gap.
        self._shapes = variation.shapes_at(centres) * np.sqrt(np.minimum(_GAP_AREA / times_usual, 1))[:, None]

        # What tiles have been found to be. It is the same whoever asks first.
        self._nodes: dict[int, Array] = {}
        self._systems: dict[int, System] = {}
        self._bytes = 0
        self.needs = needs or self._tried_needs(largest_area=areas_by_station.max())

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        owned = {tile: sites for tile, sites in self._tiling.owned.items() if len(sites)}

        def left_out(tiles: list[int]) -> list[Estimate]:
            return [
                system.left_out(np.searchsorted(self._nodes[tile], owned[tile]), self._buffer)
                for tile, system in zip(tiles, self._kept_systems(tiles))
            ]

        self._find_nodes(list(owned), progress.part(0, 0.1))
        return assemble(list(owned.values()), _in_batches(left_out, list(owned), progress.part(0.1, 1)))

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        rows = self._blended(targets, System.estimate, self._kept_systems, self.needs.odd.single_precision, progress)
        return Estimate.of(rows)

    def evaluated(
        self, targets: Points, evaluate: Evaluation, progress: Progress = SILENT, isotropic: bool = False
    ) -> Array:
        def systems_of(tiles: list[int]) -> Iterator[System]:
            shapes = self._shapes[tiles]
            if isotropic:
                shapes[:, STRETCH] = 0
            return self._solved([self._nodes[tile] for tile in tiles], shapes, [False] * len(tiles))

        return self._blended(targets, evaluate, systems_of, False, progress)

    def _blended(
        self,
        targets: Points,
        evaluate: Evaluation,
        systems_of: _SystemsOf,
        single_precision: bool,
        progress: Progress,
    ) -> Array:
        """What the tiles give, faded into what the overview gives, in that precision, at remote targets."""
        xy = self._plane.project(targets.xyz)
        if not self._variation.adapts or len(self._sites) <= _ALL_SITES:
            return self._from_tiles(targets, xy, evaluate, systems_of, progress)
        remoteness = self._overview.remoteness(xy)
        near = np.flatnonzero(remoteness < 1)
        far = np.flatnonzero(remoteness > 0)
        share = len(near) / (len(near) + len(far))
        parts = []
        if len(near):
            rows = self._from_tiles(targets[near], xy[near], evaluate, systems_of, progress.part(0, share))
            parts.append((near, rows * (1 - remoteness[near, None])))
        if len(far):
            (system,) = self._solved([self._overview.nodes], np.zeros((1, SHAPE_SIZE)), [single_precision])
            batches = [far[part] for part in chunks(len(far), _REMOTE_AT_ONCE)]
            found = in_parallel(lambda batch: evaluate(system, targets[batch]), batches, progress.part(share, 1))
            parts.append((far, np.vstack(list(found)) * remoteness[far, None]))
        total = np.zeros((len(targets), parts[0][1].shape[1]))
        for which, rows in parts:
            total[which] += rows
        return total

    def _from_tiles(
        self, targets: Points, xy: Array, evaluate: Evaluation, systems_of: _SystemsOf, progress: Progress
    ) -> Array:
        """The weighted mean of what the tiles over each target give."""
        cover = Cover(self._tiling, xy)
        self._find_nodes(cover.tiles, progress.part(0, 0))

        def weighted(tiles: list[int]) -> list[tuple[Under, Array]]:
            covered = cover.under(tiles)
            return [
                (under, evaluate(system, targets[under.index]) * under.weight[:, None])
                for under, system in zip(covered.values(), systems_of(list(covered)))
            ]

        sums = np.zeros(0)
        weights = np.zeros(len(targets))
        for under, rows in _in_batches(weighted, cover.tiles, progress):
            if not len(sums):
                sums = np.zeros((len(targets), rows.shape[1]))
            sums[under.index] = sums.take(under.index, axis=0) + rows
            weights[under.index] += under.weight
        return sums / weights[:, None]

    @cached_property
    def _overview(self) -> _Overview:
        nodes, size = self._clusters.overview(_OVERVIEW_MEANS)
        xyz = self._sites.points.xyz
        near_km = max(size, _REMOTE_SPACINGS * station_spacing(xyz))
        return _Overview(nodes, Remoteness(self._plane.project(xyz), near_km))

    def _need(self, tile: int) -> Need:
        return self.needs.odd if self._is_odd[tile] else self.needs.usual

    def _kept_systems(self, tiles: list[int]) -> Iterator[System]:
        new = [tile for tile in tiles if tile not in self._systems]
        single_precision = [self._need(tile).single_precision for tile in new]
        solved = self._solved([self._nodes[tile] for tile in new], self._shapes[new], single_precision)
        for tile in tiles:
            if tile not in new:
                yield self._systems[tile]
                continue
            system = next(solved)
            if self._bytes < _KEPT_BYTES and len(self._sites) <= _HUGE:
                self._systems[tile] = system
                self._bytes += system.inverse.nbytes
            yield system

    def _find_nodes(self, tiles: list[int], progress: Progress) -> None:
        def of_batch(batch: list[int]) -> list[Array]:
            return self._nodes_around(batch, np.array([self._need(tile).around for tile in batch]))

        new = [tile for tile in tiles if tile not in self._nodes]
        batches = [new[part] for part in chunks(len(new), _CUTS_AT_ONCE)]
        self._nodes.update(zip(new, list(chain.from_iterable(in_parallel(of_batch, batches, progress)))))

    def _nodes_around(self, tiles: list[int], around: Array | int) -> list[Array]:
        if len(self._sites) <= _ALL_SITES:
            return [np.arange(len(self._sites))] * len(tiles)
        low, high = self._tiling.first[tiles], self._tiling.last[tiles]
        spacing = np.sqrt((high - low).prod(axis=1) / self._layout.most)
        inside = int(_USUAL_FILL * self._layout.most)
        return self._clusters.cuts(low - self._buffer, high + self._buffer, spacing, inside, around, self._kernel.reach)

    def _solved(self, nodes: list[Array], shapes: Array, single_precision: list[bool]) -> Iterator[System]:
        """A system for each set of nodes. All that is no matrix is gathered for them together."""
        counts = [len(each) for each in nodes]
        joined = np.concatenate(nodes)
        scale = np.exp(shapes[:, SHORTER]).repeat(counts)
        means = self._clusters.nodes[joined]
        variance = self._clusters.variance(self._kernel, joined, scale)
        stop = 0
        for count, warp, single in zip(counts, self._variation.warps(shapes), single_precision):
            own = slice(stop, stop + count)
            stop += count
            sites = Sites(means.points[own], means.values[own], variance[own])
            yield System.solved(self._variation.kernel(self._kernel, warp, sites.points), sites, single)

    def _tried_needs(self, largest_area: float) -> Needs:
        """From tiles of all sizes up to the largest that holds a station."""
        tiles = np.array(list(self._tiling.owned))
        tiles = tiles[np.argsort(self._areas[tiles], kind="stable")]
        tiles = tiles[self._areas[tiles] <= largest_area]
        choices = [each for each in AROUND if each <= self._layout.most_around]
        usual = self._tried_need(tiles[~self._is_odd[tiles]], choices)
        wider = [each for each in choices if each >= max(usual.around, AROUND[1])]
        return Needs(usual, self._tried_need(tiles[self._is_odd[tiles]], wider))

    def _tried_need(self, tiles: Array, choices: Sequence[int]) -> Need:
        if len(self._sites) <= _ALL_SITES or not len(tiles):
            return Need(max(AROUND[2], choices[0]), single_precision=False)
        evenly = (np.arange(_TILES_TRIED) + 0.5) / _TILES_TRIED * len(tiles)
        sample = np.unique(tiles[evenly.astype(np.int64)]).tolist()

        def trial(need: Need) -> Estimate:
            nodes = dict(zip(sample, self._nodes_around(sample, need.around)))
            rows = in_parallel(lambda tile: self._probed(tile, nodes[tile], need.single_precision), sample)
            return Estimate.of(np.vstack(list(rows)))

        generous = len(self._sites) < _SMALL and not self._variation.shapes
        return least_need(trial, choices, self._layout.tolerance, len(tiles), generous)

    def _probed(self, tile: int, nodes: Array, single_precision: bool) -> Array:
        """The estimates on a lattice in the tile. Each probe has the height and the kind of the nearest node."""
        (system,) = self._solved([nodes], self._shapes[[tile]], [single_precision])
        xyz = self._plane.positions(self._tiling.low[tile] + _PROBES * self._tiling.size[tile])
        nearest = system.sites.points[cdist(xyz, system.sites.points.xyz).argmin(axis=1)]
        return system.estimate(Points(xyz, nearest.height, nearest.kind))


def _in_batches(work: Callable[[list[int]], list[Result]], tiles: list[int], progress: Progress) -> Iterator[Result]:
    """What `work` gives for batches of the tiles on the threads, in the tiles' order."""
    size = min(_TILES_AT_ONCE, len(tiles) // _LEAST_BATCHES)
    return chain.from_iterable(in_parallel(work, [tiles[part] for part in chunks(len(tiles), size)], progress))
