"""Terrain corrections, from DEMs.

The correction is what the spherical cap through a point attracts more than the real ground and water do. That holds
wherever the point is; only the bending of the DEM depends on its platform.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.memory import recalled
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_M
from ..stations.platforms import Effect, Platform, plate_excess, stands_on_rock
from ..stations.stations import Places
from .columns import Columns
from .footing import ALL_ON_THE_GROUND, Footing
from .near_zone import NearZone, near_zone
from .relief import Relief
from .rings import BentStand, Levels, Ring, in_parts, rings_out_to, sum_at_points, sum_by_nodes
from .sheets import sheets, windows_read
from .squares import HOLLOW, Heights, Layers, Level, Stand, bend, taper

# The first step of a ring that has not been split: the one just outside the hollow.
_FIRST_STEP = HOLLOW + 1
# Beside cliffs, a ring is summed again in finer squares: where the relief inside its own adds more than this, in m
# per unit of G and density, and more than this share of the ring's sum.
_ROUGH_M = 2.0
_ROUGH_SHARE = 0.1
# So is, once, a rugged ring whose sum exceeds this, some 7 mGal, where its error of 0.2% would show.
_LARGE_M = 400.0
# The terrain is bent to a point over this many times their difference in height, so that it never gets steep,
_BEND_RADIUS_PER_LIFT = 10.0
# and over at least this many cells.
_LEAST_BEND_CELLS = 3
# A point is on the DEMs if they cover more than this share of the cell around it.
_LEAST_COVERAGE = 0.2
# The near zones of this many points are one thread's task.
_NEAR_ZONES_AT_ONCE = 400
# The share of the finest sheets' progress that the near zones take.
_NEAR_ZONE_SHARE = 0.25


class Terrain(NamedTuple):
    """The terrain around places. Every array has one value per place."""

    correction: Effect
    #: The part of it that flat layers of the ground and the water at the place would make: 0 on dry ground.
    of_layers: Effect
    #: The share of the circle that the DEMs lack, and what it would add if the ground went on as at their edges.
    uncovered: Array
    left_out: Effect
    #: The height above the DEM in m: 0 for what does not stand on it, and NaN off the DEMs.
    gap: Array
    #: The ground's RMS slope, and the side of the DEM's cells in m.
    slope: Array
    resolution: Array

    def of(self, index: Array) -> Terrain:
        """Around some of the places."""
        return Terrain(
            correction=self.correction.of(index),
            of_layers=self.of_layers.of(index),
            uncovered=self.uncovered[index],
            left_out=self.left_out.of(index),
            gap=self.gap[index],
            slope=self.slope[index],
            resolution=self.resolution[index],
        )


class _Sums(NamedTuple):
    """What adds up from ring to ring, by point. It travels as one array with these rows, so that it can be added."""

    #: The correction in m per unit of G and density, for rock up to the ground, and up to the sea's surface.
    ground: Array
    surface: Array
    #: The same for what the DEMs do not cover, and the area of that in m².
    uncovered_ground: Array
    uncovered_surface: Array
    uncovered_area: Array


def terrain_corrections(
    relief: Relief,
    places: Places,
    radius_km: float,
    progress: Progress = SILENT,
    quick: bool = False,
    footing: Footing = ALL_ON_THE_GROUND,
) -> Terrain:
    """The terrain within `radius_km` of each place. If `quick`, dense places share the sums of the outer rings."""
    radius = radius_km * 1e3
    found = _Found.nothing(places.height)
    resolution = np.full(len(places), np.nan)
    reached = relief.reaches(places, radius)
    if reached.any():
        stand = Stand.on(relief.grid, places[reached])
        resolution[reached] = relief.resolution(places[reached], stand)
        given = places.platforms[reached]
        parts = _sum_or_recall(relief, stand, given, footing, resolution[reached], radius, progress, quick)
        for whole, part in zip(found, parts):
            whole[..., reached] = part

    sums = _Sums(*found.sums)
    # Where the ground is not known it is taken to lie at the point's height, which would bury an aircraft.
    goes_on = (found.platform == Platform.AIR) | (found.platform == Platform.UNDERGROUND)
    above_ground = np.where(stands_on_rock(found.platform), 0, places.height - found.ground)
    above_surface = np.where(found.platform == Platform.GROUND, 0, places.height - found.surface)
    ground = sums.ground + goes_on * sums.uncovered_ground + _layer_beyond(above_ground, radius)
    surface = sums.surface + goes_on * sums.uncovered_surface + _layer_beyond(above_surface, radius)
    water = relief.water_density
    return Terrain(
        correction=_effect(ground, surface, water),
        of_layers=plate_excess(found.platform, places.height, found.ground, found.surface, water),
        uncovered=np.where(reached, sums.uncovered_area / (np.pi * radius**2), 1.0),
        left_out=_effect(~goes_on * sums.uncovered_ground, ~goes_on * sums.uncovered_surface, water),
        gap=found.gap,
        slope=found.slope,
        resolution=resolution,
    )


def _layer_beyond(depth: Array, radius: float) -> Array:
    """In m per unit of G and density: the part of the cap from `radius` m outwards, down to `depth` m below the point.

    A ring at the distance r and depth z attracts by 2π (z + r²/2R) r / (r² + z²)^(3/2) dr dz, on an Earth of radius R.
    """
    outer = max(earth.CAP_RADIUS_M, radius)
    flat = np.hypot(radius, depth) - radius - (np.hypot(outer, depth) - outer)
    return 2 * np.pi * flat + np.pi * depth * (outer - radius) / EARTH_RADIUS_M


def _effect(ground: Array, surface: Array, water_density: float) -> Effect:
    """The sea is rock up to its floor, less water up to its floor, plus water up to its surface."""
    to_mgal = earth.G / earth.MGAL
    return Effect(rock=to_mgal * ground, water=to_mgal * water_density * (surface - ground))


class _Found(NamedTuple):
    """The rows of `_Sums`, and the gap and the slope as in `Terrain`."""

    sums: Array
    gap: Array
    slope: Array
    #: Each point's, and the heights in m of the ground and the water there.
    platform: Array
    ground: Array
    surface: Array

    @classmethod
    def nothing(cls, height: Array) -> _Found:
        count = len(height)
        gap, slope = np.full((2, count), np.nan)
        sums = np.zeros((len(_Sums._fields), count))
        return cls(sums, gap, slope, np.full(count, Platform.GROUND), height.astype(float), height.astype(float))


def _sum_or_recall(
    relief: Relief,
    points: Stand,
    given: Array,
    footing: Footing,
    resolution: Array,
    radius: float,
    progress: Progress,
    quick: bool,
) -> _Found:
    """A point's sums depend on the other points through the sheets that are read, and if `quick` through the nodes."""
    rings = rings_out_to(radius, points, size=1, first=_FIRST_STEP)
    columns = points.row, points.column, points.height, given

    def inputs() -> list[Any]:
        windows = windows_read(points, rings)
        return ["terrain", relief.digest, footing, radius, rings, windows, *(columns if quick else ())]

    def compute() -> Array:
        return np.vstack(_sum_all_zones(relief, points, rings, given, footing, resolution, radius, progress, quick))

    rows = recalled(compute, inputs, columns)
    sums = len(_Sums._fields)
    return _Found(rows[:sums], *rows[sums:])


def _sum_all_zones(
    relief: Relief,
    points: Stand,
    rings: list[Ring],
    given: Array,
    footing: Footing,
    resolution: Array,
    radius: float,
    progress: Progress,
    quick: bool,
) -> _Found:
    """The near zone and the rings out to `radius` m, around points on cells whose side is `resolution` m.

    `given` are the points' platforms, as far as they are known.
    """
    stand = BentStand.unbent(points)
    found = _Found.nothing(points.height)
    sum_ring = sum_by_nodes if quick else sum_at_points
    ring_sums = partial(_ring_sums, radius=radius)

    for sheet in sheets(relief, stand, rings, progress):
        which = sheet.points
        step = sheet.progress
        # The sheets of the DEM's own cells come first, so a point's bend is known before any of its rings is summed.
        if sheet.rings[0].size == 1:
            cells = sheet.levels[1]
            under = cells.under(stand[which])
            on_dem = _is_on_dem(under)
            height = stand.height[which]
            ground = np.where(on_dem, under.ground.mean, height)
            surface = np.where(on_dem, (under.surface or under.ground).mean, height)
            platform = footing.platforms(given[which], height, ground, surface)
            gap = np.where(stands_on_rock(platform), height - ground, 0)
            found.platform[which] = platform
            found.ground[which] = ground
            found.surface[which] = surface
            found.gap[which] = np.where(on_dem, gap, np.nan)

            lift = bend(gap)
            stand.lift[which] = lift
            stand.surface_lift[which] = np.where(platform == Platform.SEA_FLOOR, 0, lift)
            stand.bend_radius[which] = _bend_radius(lift, resolution[which])
            near = _near_zones(cells, stand[which], radius, step.part(0, _NEAR_ZONE_SHARE))
            found.sums[:, which] = _near_sums(near, on_dem)
            found.slope[which] = near.slope
            step = step.part(_NEAR_ZONE_SHARE, 1)
        for index, ring in enumerate(sheet.rings):
            share = step.share(index, len(sheet.rings))
            found.sums[:, which] += sum_ring(ring_sums, sheet.levels, ring, stand[which], share)
    return found


def _is_on_dem(under: Layers) -> Array:
    if under.coverage is None:
        return np.ones(len(under.ground.mean), bool)
    return under.coverage > _LEAST_COVERAGE


def _bend_radius(lift: Array, resolution: Array) -> Array:
    return np.maximum(_LEAST_BEND_CELLS * resolution, _BEND_RADIUS_PER_LIFT * abs(lift))


def _near_zones(cells: Level, stand: BentStand, radius: float, progress: Progress) -> NearZone:
    def stacked(part: BentStand) -> Array:
        return np.array(near_zone(cells, part, radius))

    return NearZone(*in_parts(stacked, stand, _NEAR_ZONES_AT_ONCE, progress))


def _near_sums(near: NearZone, on_dem: Array) -> _Sums:
    """A near zone counts as wholly covered or wholly uncovered, and adds nothing to the uncovered area."""
    coverage = np.where(on_dem, 1.0, 0.0)
    return _Sums(
        ground=near.ground * coverage,
        surface=near.surface * coverage,
        uncovered_ground=near.ground * (1 - coverage),
        uncovered_surface=near.surface * (1 - coverage),
        uncovered_area=np.zeros(len(coverage)),
    )


def _ring_sums(levels: Levels, ring: Ring, stand: BentStand, radius: float) -> Array:
    """The rows of `_Sums` for one ring, out to `radius` m. Where it is rough, it is split into finer squares."""
    columns = Columns(ring, stand, radius)
    layers = levels[ring.size].around(stand, ring.last)
    sums = _sum_columns(columns, layers, ring, stand)
    rows = np.array(sums, float)

    finer = ring.finer()
    if finer.size in levels:
        rough = np.flatnonzero(_is_rough(columns, ring, layers.ground.variance, sums.ground))
        for part in chunks(len(rough), finer.points_at_once):
            rows[:, rough[part]] = _ring_sums(levels, finer, stand[rough[part]], radius)
    return rows


def _height_over_unbent_terrain(columns: Columns, ring: Ring, stand: BentStand, lift: Array) -> Array:
    """The point's height in m as each column sees it: raising a column is the same as lowering the point."""
    height = stand.height.astype(np.float32)
    bend_reaches_ring = stand.bend_radius > ring.inner_edge * np.minimum(stand.dx, stand.dy)
    if not bend_reaches_ring.any():
        return height
    share_of_radius = np.sqrt(columns.centre_squared) / stand.bend_radius.astype(np.float32)
    return height - lift.astype(np.float32) * taper(share_of_radius)


def _sum_columns(columns: Columns, layers: Layers, ring: Ring, stand: BentStand) -> _Sums:
    """Σ area · (nearness of the sphere through the point − nearness of the terrain)."""
    level_nearness = columns.level_nearness()
    coverage = layers.coverage
    nothing = np.zeros(len(stand))

    def covered_and_uncovered(top: Heights, lift: Array) -> tuple[Array, Array]:
        height = _height_over_unbent_terrain(columns, ring, stand, lift)
        per_area = level_nearness - columns.nearness(top.mean - height, top.variance)
        if coverage is None:
            return columns.integral(per_area), nothing
        return columns.integral(per_area * coverage), columns.integral(per_area * (1 - coverage))

    ground, uncovered_ground = covered_and_uncovered(layers.ground, stand.lift)
    if layers.surface is None:
        surface = ground
        uncovered_surface = uncovered_ground
    else:
        surface, uncovered_surface = covered_and_uncovered(layers.surface, stand.surface_lift)
    uncovered_area = nothing if coverage is None else columns.integral(1 - coverage)
    return _Sums(ground, surface, uncovered_ground, uncovered_surface, uncovered_area)


def _is_rough(columns: Columns, ring: Ring, variance: Array, correction: Array) -> Array:
    """By point, whether the ring needs finer squares, from the variance inside its own and its correction in m."""
    # At the distance s, heights of the variance σ² add σ² / 2s³ per area.
    distance_cubed = columns.mean_squared * np.sqrt(columns.mean_squared)
    from_variance = columns.integral(variance / distance_cubed) / 2
    size = abs(correction.astype(float))
    # The squares of a ring that has been split are smaller against their distance, so their variance matters less.
    beside_cliff = from_variance * _FIRST_STEP / ring.first > np.maximum(_ROUGH_M, _ROUGH_SHARE * size)
    if ring.first != _FIRST_STEP:
        return beside_cliff
    large_and_rugged = (size > _LARGE_M) & (from_variance > _ROUGH_M / 2)
    return beside_cliff | large_and_rugged
