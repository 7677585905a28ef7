"""Terrain corrections, from DEMs.

The terrain correction is what the spherical cap through a point attracts more than the real ground and sea do.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_M
from ..stations.stations import Places
from .columns import Columns
from .near_zone import NearZone, near_zone
from .relief import Relief
from .rings import BentStand, Levels, Ring, in_parts, rings_out_to, sum_at_points, sum_by_nodes
from .sheets import sheets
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


class Effect(NamedTuple):
    """In mGal: `rock` per kg/m³ of the terrain's density, and `water` for the sea, which has its own."""

    rock: Array
    water: Array

    def at(self, density: float) -> Array:
        return density * self.rock + self.water

    def of(self, index: Array) -> Effect:
        """At some of the places."""
        return Effect(self.rock[index], self.water[index])


class Terrain(NamedTuple):
    """The terrain around places. Every array has one value per place."""

    correction: Effect
    #: The share of the circle that the DEMs lack, and what it would add if the ground went on as at their edges.
    uncovered: Array
    left_out: Effect
    #: The height above the DEM in m: 0 at sea and in the air, and NaN off the DEMs.
    gap: Array
    #: The ground's RMS slope, and the side of the DEM's cells in m.
    slope: Array
    resolution: Array

    def of(self, index: Array) -> Terrain:
        """Around some of the places."""
        return Terrain(
            correction=self.correction.of(index),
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
    relief: Relief, places: Places, radius_km: float, progress: Progress = SILENT, quick: bool = False
) -> Terrain:
    """The terrain within `radius_km` of each place. If `quick`, dense places share the sums of the outer rings."""
    radius = radius_km * 1e3
    rows = np.zeros((len(_Sums._fields), len(places)))
    gap = np.full(len(places), np.nan)
    clearance = np.zeros(len(places))
    slope = np.full(len(places), np.nan)
    resolution = np.full(len(places), np.nan)

    reached = relief.reaches(places, radius)
    if reached.any():
        stand = Stand.on(relief.grid, places[reached])
        resolution[reached] = relief.resolution(places[reached], stand)
        found = _sum_all_zones(relief, stand, resolution[reached], radius, progress, quick)
        rows[:, reached] = found.sums
        gap[reached] = found.gap
        clearance[reached] = found.clearance
        slope[reached] = found.slope

    sums = _Sums(*rows)
    # Where the ground is not known it is taken to lie at the point's height, which would bury an aircraft.
    in_air = clearance > 0
    beyond = _air_beyond(clearance, radius)
    ground = sums.ground + in_air * sums.uncovered_ground + beyond
    surface = sums.surface + in_air * sums.uncovered_surface + beyond
    return Terrain(
        correction=_effect(ground, surface),
        uncovered=np.where(reached, sums.uncovered_area / (np.pi * radius**2), 1.0),
        left_out=_effect(~in_air * sums.uncovered_ground, ~in_air * sums.uncovered_surface),
        gap=gap,
        slope=slope,
        resolution=resolution,
    )


def _air_beyond(clearance: Array, radius: float) -> Array:
    """In m per unit of G and density: the part of the cap from `radius` m outwards, down to the ground's level.

    A ring at the distance r and depth z attracts by 2π (z + r²/2R) / r² dr dz, on an Earth of radius R.
    """
    outer = max(earth.CAP_RADIUS_M, radius)
    return np.pi * clearance * (clearance * (1 / radius - 1 / outer) + (outer - radius) / EARTH_RADIUS_M)


def _effect(ground: Array, surface: Array) -> Effect:
    """The sea is rock up to its floor, less water up to its floor, plus water up to its surface."""
    to_mgal = earth.G / earth.MGAL
    return Effect(rock=to_mgal * ground, water=to_mgal * earth.SEA_WATER * (surface - ground))


class _Found(NamedTuple):
    """The rows of `_Sums`, and the gap and the slope as in `Terrain`."""

    sums: Array
    gap: Array
    #: Above the ground or the sea in m, of points in the air. For the others 0.
    clearance: Array
    slope: Array


def _sum_all_zones(
    relief: Relief, points: Stand, resolution: Array, radius: float, progress: Progress, quick: bool
) -> _Found:
    """The near zone and the rings out to `radius` m, around points on cells whose side is `resolution` m."""
    stand = BentStand.unbent(points)
    sums = np.zeros((len(_Sums._fields), len(stand)))
    gap = np.zeros(len(stand))
    clearance = np.zeros(len(stand))
    slope = np.zeros(len(stand))
    rings = rings_out_to(radius, stand, size=1, first=_FIRST_STEP)
    sum_ring = sum_by_nodes if quick else sum_at_points
    ring_sums = partial(_ring_sums, radius=radius)

    for sheet in sheets(relief, stand, rings, progress):
        which = sheet.points
        step = sheet.progress
        # The sheets of the DEM's own cells come first, so a point's bend is known before any of its rings is summed.
        if sheet.rings[0].size == 1:
            cells = sheet.levels[1]
            under = cells.under(stand[which])
            above = stand.height[which] - np.maximum(under.ground.mean, relief.sea)
            clearance[which] = np.where(above > relief.in_air_from, above, 0)
            gap[which] = _gap(under, stand.height[which], relief.sea) * (clearance[which] == 0)
            lift = bend(np.nan_to_num(gap[which]))
            stand.lift[which] = lift
            stand.bend_radius[which] = _bend_radius(lift, resolution[which])
            near = _near_zones(cells, stand[which], radius, step.part(0, _NEAR_ZONE_SHARE))
            sums[:, which] = _near_sums(near, _is_on_dem(under))
            slope[which] = near.slope
            step = step.part(_NEAR_ZONE_SHARE, 1)
        for index, ring in enumerate(sheet.rings):
            sums[:, which] += sum_ring(ring_sums, sheet.levels, ring, stand[which], step.share(index, len(sheet.rings)))
    return _Found(sums, gap, clearance, slope)


def _is_on_dem(under: Layers) -> Array:
    if under.coverage is None:
        return np.ones(len(under.ground.mean), bool)
    return under.coverage > _LEAST_COVERAGE


def _gap(under: Layers, height: Array, sea: float) -> Array:
    """The points' height above the ground in m: 0 at sea, and NaN off the DEMs."""
    ground = under.ground.mean
    # A point that is nearer to the sea's surface than the floor is lies on a ship, or above one.
    at_sea = sea - ground > abs(height - sea)
    gap = np.where(at_sea, 0, height - ground)
    return np.where(_is_on_dem(under), gap, np.nan)


def _bend_radius(lift: Array, resolution: Array) -> Array:
    return np.maximum(_LEAST_BEND_CELLS * resolution, _BEND_RADIUS_PER_LIFT * abs(lift))


def _near_zones(cells: Level, stand: BentStand, radius: float, progress: Progress) -> NearZone:
    def stacked(part: BentStand) -> Array:
        return np.array(near_zone(cells, part, part.lift, part.bend_radius, radius))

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
    sums = _sum_columns(columns, layers, _height_over_unbent_terrain(columns, ring, stand))
    rows = np.array(sums, float)

    finer = ring.finer()
    if finer.size in levels:
        rough = np.flatnonzero(_is_rough(columns, ring, layers.ground.variance, sums.ground))
        for part in chunks(len(rough), finer.points_at_once):
            rows[:, rough[part]] = _ring_sums(levels, finer, stand[rough[part]], radius)
    return rows


def _height_over_unbent_terrain(columns: Columns, ring: Ring, stand: BentStand) -> Array:
    """The point's height in m as each column sees it: raising a column is the same as lowering the point."""
    height = stand.height.astype(np.float32)
    bend_reaches_ring = stand.bend_radius > ring.inner_edge * np.minimum(stand.dx, stand.dy)
    if not bend_reaches_ring.any():
        return height
    share_of_radius = np.sqrt(columns.centre_squared) / stand.bend_radius.astype(np.float32)
    return height - stand.lift.astype(np.float32) * taper(share_of_radius)


def _sum_columns(columns: Columns, layers: Layers, height: Array) -> _Sums:
    """Σ area · (nearness of the sphere through the point − nearness of the terrain), for points at `height` m."""
    level_nearness = columns.level_nearness()
    coverage = layers.coverage
    nothing = np.zeros(height.shape[-1])

    def covered_and_uncovered(top: Heights) -> tuple[Array, Array]:
        per_area = level_nearness - columns.nearness(top.mean - height, top.variance)
        if coverage is None:
            return columns.integral(per_area), nothing
        return columns.integral(per_area * coverage), columns.integral(per_area * (1 - coverage))

    ground, uncovered_ground = covered_and_uncovered(layers.ground)
    if layers.surface is None:
        surface = ground
        uncovered_surface = uncovered_ground
    else:
        surface, uncovered_surface = covered_and_uncovered(layers.surface)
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
