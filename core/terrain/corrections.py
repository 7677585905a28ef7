"""Terrain corrections and the attraction of Airy roots, from DEMs.

The terrain correction is what the spherical cap through a point attracts more than the real ground and sea do.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, product
from typing import Any, Callable, NamedTuple

import numpy as np
from scipy import ndimage

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_M
from ..stations.stations import Places
from .columns import Ring, Squares, near_zone
from .relief import SHEET_STEP, Relief
from .squares import HALF_WIDTH, HOLLOW, Level, Stand, bend, taper

_TILE = 729
_SQUARES_AT_ONCE = 80_000
# A ring is summed again in finer squares where the relief inside its own adds more than this, in m of rock, and more
# than this share: beside cliffs.
_ROUGH_M, _ROUGH_SHARE = 2.0, 0.1
# So is, once, a rugged ring that makes more than this, some 7 mGal, where its 0.2% would show.
_LARGE_M = 400.0
# The terrain is bent to a point over this many times their difference in height, so that it never gets steep.
_BEND_REACH = 10.0


class Effect(NamedTuple):
    """In mGal: `rock` per kg/m³ of the terrain's density, and `water` for the sea, which has its own."""

    rock: Array
    water: Array

    def at(self, density: float) -> Array:
        return density * self.rock + self.water


class Terrain(NamedTuple):
    """The terrain around places."""

    correction: Effect
    #: The share of the circle that the DEMs lack, and what it would add if the ground went on as at their edges.
    uncovered: Array
    left_out: Effect
    #: The height above the DEM in m: 0 at sea, and NaN off the DEMs.
    gap: Array
    #: The ground's RMS slope, and the side of the DEM's cells in m.
    slope: Array
    resolution: Array

    def of(self, index: Array) -> Terrain:
        """Some of the places."""
        parts: list[Any] = [
            Effect(each.rock[index], each.water[index]) if isinstance(each, Effect) else each[index] for each in self
        ]
        return Terrain(*parts)


@dataclass(frozen=True)
class _Bent(Stand):
    """With how far the terrain is raised under each point, and within what distance."""

    lift: Array
    reach: Array


Sum = Callable[[dict[int, Level], Ring, _Bent], Array]


def terrain_corrections(
    relief: Relief, places: Places, radius_km: float, progress: Progress = SILENT, quick: bool = False
) -> Terrain:
    """If `quick`, dense places share the sums of the outer rings."""
    radius = radius_km * 1e3
    near, found = relief.reaches(places, radius), np.zeros((8, len(places)))
    found[4], found[5:] = np.pi * radius**2, np.nan
    if near.any():
        found[:, near] = _summed(relief, places[near], radius, progress, quick)
    return Terrain(_effect(*found[:2]), found[4] / (np.pi * radius**2), _effect(*found[2:4]), *found[5:])


def _summed(relief: Relief, places: Places, radius: float, progress: Progress, quick: bool) -> Array:
    """The rows of `_terrain`, and then the gap, the slope and the resolution."""
    stand = _stand(relief, places)
    resolution, rings = relief.resolution(places, stand), _rings(stand, radius, 1, HOLLOW + 1)
    sums, (gap, slope) = np.zeros((5, len(stand))), np.zeros((2, len(stand)))
    for levels, own, which, step in _sheets(relief, stand, rings, progress):
        if own[0].size == 1:
            cells, here = levels[1], stand[which]
            gap[which] = _gaps(cells, here, relief.sea)
            stand.lift[which] = bend(np.nan_to_num(gap[which]))
            stand.reach[which] = np.maximum((HOLLOW + 1) * resolution[which], _BEND_REACH * abs(stand.lift[which]))
            near = _in_parts(partial(_near, cells, radius), stand[which], 400, step.part(0, 0.25))
            sums[:, which], slope[which], step = near[:-1], near[-1], step.part(0.25, 1)
        for index, ring in enumerate(own):
            summed = _shared if quick else _direct
            sums[:, which] += summed(partial(_terrain, radius), levels, ring, stand[which], step.share(index, len(own)))
    return np.vstack([sums, gap, slope, resolution])


def airy_roots(
    relief: Relief, places: Places, density: float, crust_km: float, contrast: float, progress: Progress = SILENT
) -> tuple[Array, Array]:
    """The attraction in mGal, out to the cap's radius, and the part of it from beyond the DEMs."""
    stand, size, sums = _stand(relief, places), 1, np.zeros((2, len(places)))
    while 3 * size * max(stand.dx.max(), stand.dy.max()) < crust_km * 1e3 / 3:
        size *= 3
    work = partial(_roots, density / contrast, earth.SEA_WATER / density, crust_km * 1e3)
    for levels, own, which, step in _sheets(relief, stand, _rings(stand, earth.CAP_RADIUS_M, size, 0), progress):
        for index, ring in enumerate(own):
            sums[:, which] += _shared(work, levels, ring, stand[which], step.share(index, len(own)))
    whole, beyond = sums * earth.G * contrast / earth.MGAL
    return whole, beyond


def _stand(relief: Relief, places: Places) -> _Bent:
    return _Bent(**vars(Stand.on(relief.grid, places)), lift=np.zeros(len(places)), reach=np.zeros(len(places)))


def _effect(ground: Array, surface: Array) -> Effect:
    """The sea is rock up to its floor, less water up to its floor, plus water up to its surface."""
    constant = earth.G / earth.MGAL
    return Effect(constant * ground, constant * earth.SEA_WATER * (surface - ground))


def _rings(stand: Stand, radius: float, size: int, first: int) -> list[Ring]:
    """The last ring is widened rather than followed by one whose squares would blur the radius."""
    rings, steps = [], radius / min(stand.dx.min(), stand.dy.min())
    while steps / size > 3 * HALF_WIDTH + 1:
        rings.append(Ring(size, first, HALF_WIDTH))
        size, first = 3 * size, HOLLOW + 1
    return [*rings, Ring(size, first, max(int(steps / size) + 1, first))]


def _sheets(
    relief: Relief, stand: Stand, rings: list[Ring], progress: Progress
) -> Iterator[tuple[dict[int, Level], list[Ring], Array, Progress]]:
    """Levels by size, the rings that they serve, and the points that lie on them. The finest come first."""

    def stride_for(ring: Ring) -> int:
        stride = 1
        while stride * SHEET_STEP < ring.size:
            stride *= SHEET_STEP
        return stride

    groups = [(stride, list(own)) for stride, own in groupby(rings, stride_for)]
    for number, (stride, own) in enumerate(groups):
        position = np.floor(np.array([stand.row, stand.column]) / stride).astype(np.int64)
        tile = (position - position.min(axis=1, keepdims=True)) // _TILE
        label = tile[0] * (tile[1].max() + 1) + tile[1]
        order = np.argsort(label, kind="stable")
        margin, done = (own[-1].last + 2) * own[-1].size // stride, 0
        whole = progress.share(number, len(groups))
        for which in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
            step = whole.part(done / len(stand), (done + len(which)) / len(stand))
            done += len(which)
            # Whole multiples of 3 keep the coarser levels' nodes in the same places for any points.
            starts, stops = (position[:, which].min(axis=1) - margin) // 3 * 3, position[:, which].max(axis=1) + margin
            rows, columns = map(range, starts, stops + 1)
            levels = {stride: relief.sheet(stride, (rows, columns), step.part(0, 0.3))}
            while max(levels) < own[-1].size:
                levels[3 * max(levels)] = levels[max(levels)].coarser()
            for level in levels.values():
                _sharpen(level)
            yield levels, own, which, step.part(0.3, 1)


def _sharpen(level: Level) -> None:
    """Undo, on average, the smoothing of the heights by interpolation, which would lose some of the relief."""
    for heights in level.layers[: 2 * level.surfaces * (level.size > 1) : 2]:
        heights -= ndimage.laplace(heights, mode="nearest") / 12


def _in_parts(work: Callable[[_Bent], Array], stand: _Bent, size: int, progress: Progress) -> Array:
    return np.hstack(list(in_parallel(lambda part: work(stand[part]), list(chunks(len(stand), size)), progress)))


def _direct(work: Sum, levels: dict[int, Level], ring: Ring, stand: _Bent, progress: Progress) -> Array:
    return _in_parts(partial(work, levels, ring), stand, _at_once(ring), progress)


def _at_once(ring: Ring) -> int:
    return max(_SQUARES_AT_ONCE // (2 * ring.last + 1) ** 2, 1)


def _shared(work: Sum, levels: dict[int, Level], ring: Ring, stand: _Bent, progress: Progress) -> Array:
    """Interpolated from nodes one square apart, at three heights each, where that is less work."""
    (row, column), (down, across) = np.divmod(np.array([stand.row, stand.column]) / ring.size, 1)
    width = int(np.ptp(column)) + 2
    corners = ((row - row.min()) * width + column - column.min()).astype(np.int64) + [[0], [1], [width], [width + 1]]
    labels, first, node = np.unique(corners, return_index=True, return_inverse=True)
    node = node.reshape(corners.shape)
    bent = (stand.reach * (abs(stand.lift) > 0.1) > (ring.first - 0.5) * ring.size * stand.dy).any()
    if 4 * len(labels) > len(stand) or bent:
        return _direct(work, levels, ring, stand, progress)
    count = np.bincount(node.ravel())
    mean, square = (np.bincount(node.ravel(), np.tile(stand.height**power, 4)) / count for power in (1, 2))
    span = 1.5 * np.sqrt(np.maximum(square - mean**2, 1))
    nodes = replace(
        stand[first % len(stand)],
        row=(labels // width + row.min()) * ring.size,
        column=(labels % width + column.min()) * ring.size,
        lift=np.zeros(len(labels)),
    )
    low, middle, high = (
        _direct(work, levels, ring, replace(nodes, height=mean + side * span), progress.share(side + 1, 3))
        for side in (-1, 0, 1)
    )
    total = np.zeros((len(middle), len(stand)))
    for at, (vertical, horizontal) in zip(node, product((1 - down, down), (1 - across, across))):
        t = (stand.height - mean[at]) / span[at]
        parabola = middle[:, at] * (1 - t * t) + (high[:, at] * (t + 1) + low[:, at] * (t - 1)) * t / 2
        total += vertical * horizontal * parabola
    return total


def _known(level: Level, layers: Array) -> Array | None:
    return layers[-1] if len(layers) > 2 * level.surfaces else None


def _gaps(cells: Level, stand: Stand, sea: float) -> Array:
    """A point that is nearer to the sea's surface than the floor is lies on a ship, or above one."""
    layers = cells.under(stand)
    gap = np.where(sea - layers[0] > abs(stand.height - sea), 0, stand.height - layers[0])
    known = _known(cells, layers)
    return gap if known is None else np.where(known > 0.2, gap, np.nan)


def _near(cells: Level, radius: float, stand: _Bent) -> Array:
    sums, slope = near_zone(cells, stand, stand.lift, stand.reach, radius)
    known = _known(cells, cells.under(stand))
    sums, on_dem = sums[[0, -1]], True if known is None else known > 0.2
    return np.vstack([sums * on_dem, sums * (1 - on_dem), 0 * slope, slope])


def _terrain(radius: float, levels: dict[int, Level], ring: Ring, stand: _Bent) -> Array:
    """The sums for the ground and for the surface, the same for what lies beyond the DEMs, and the area of that."""
    level, squares = levels[ring.size], Squares(ring, stand, radius)
    layers, level_ground = level.around(stand, ring.last), squares.level_nearness()
    lift, reach, height = (each.astype(np.float32) for each in (stand.lift, stand.reach, stand.height))
    if (stand.reach > (ring.first - 0.5) * ring.size * np.minimum(stand.dx, stand.dy)).any():
        height = height - lift * taper(np.sqrt(squares.squared) / reach)
    known, sums = _known(level, layers), np.zeros((2, 2, len(stand)))
    for surface in range(level.surfaces):
        pull = level_ground - squares.nearness(layers[2 * surface] - height, layers[2 * surface + 1])
        sums[0, surface:] = squares.summed(pull if known is None else pull * known)
        sums[1, surface:] = 0 if known is None else squares.summed(pull * (1 - known))
    sums = np.vstack([*sums, np.zeros(len(stand)) if known is None else squares.summed(1 - known)])
    if ring.size // 3 in levels:
        hidden = squares.summed(layers[1] / (squares.spread * np.sqrt(squares.spread))) / 2
        beside_cliff = hidden * 3 / ring.first > np.maximum(_ROUGH_M, _ROUGH_SHARE * abs(sums[0]))
        large = (abs(sums[0]) > _LARGE_M) & (hidden > _ROUGH_M / 2) & (ring.first == HOLLOW + 1)
        rough = np.flatnonzero(beside_cliff | large)
        for part in chunks(len(rough), _at_once(ring.finer())):
            sums[:, rough[part]] = _terrain(radius, levels, ring.finer(), stand[rough[part]])
    return sums


def _roots(ratio: float, water: float, crust: float, levels: dict[int, Level], ring: Ring, stand: _Bent) -> Array:
    level, squares = levels[ring.size], Squares(ring, stand, earth.CAP_RADIUS_M)
    layers = level.around(stand, ring.last)
    load, variance = (1 - water) * layers[:2] + water * layers[2 * level.surfaces - 2 : 2 * level.surfaces]
    top, shrink = -(crust + stand.height.astype(np.float32)), 1 - 2 * crust / EARTH_RADIUS_M
    # Under a deep trench, the mantle stops at the sea floor.
    thickness = np.maximum(ratio * load, -crust - np.minimum(layers[0], 0))
    pull = squares.nearness(top - thickness, ratio**2 * variance, shrink) - squares.nearness(top, 0.0, shrink)
    known = _known(level, layers)
    return np.array([squares.summed(pull), squares.summed(pull * (0 if known is None else 1 - known))])
