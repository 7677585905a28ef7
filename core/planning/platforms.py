"""Where each row stands: as the user says, or else as its own heights and the DEM show.

Lines must be known for flights before they are reduced to nodes, and the DEM is read around those. So `with_flights`
guesses from the rows alone, and `with_platforms` confirms or corrects that by the DEM, and settles all other rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import gap_width, point_tree, station_spacing
from ..recipe.plan import ReliefPlan
from ..stations.platforms import HIGHEST_AFLOAT_M, LOWEST_FLIGHT_M, STEADY_AFLOAT_M, SURELY_FLYING_M, Platform
from ..stations.speeds import FASTEST_SHIP
from ..stations.stations import Stations
from ..stations.thinning import one_per_cell
from ..stations.vehicles import follows_the_ground
from ..terrain.relief import Relief
from ..terrain.water import DRY, SHALLOW_M
from .clearances import Clearances, judged, lies_high

# On the sea floor, a station is within this share of the depth from the DEM's floor.
_FLOOR_SHARE = 0.3
# Beside a shore, a station is afloat only within this of the water's surface, in m: it may as well be on the beach.
_AT_SURFACE_M = 1.0
# Water stands this much below a ship's gravimeter at most, or above it, at low tide.
_BELOW_SURFACE_M = 3.0
# A layer holds both a flight and a land survey if each has this share of it. Fewer high ones are blunders.
MIXED_SHARE, _FEWEST = 0.1, 5
# So many of the nearest show how high the flights or the stations around a point are.
_FEWEST_AROUND = 9


def with_flights(stations: Stations, plan: ReliefPlan) -> Stations:
    """With a guess for those rows without a platform that are in the air, or on a boat above sea level."""
    is_open = stations.platform == Platform.UNKNOWN
    platform = stations.platform.copy()
    on_lines = np.flatnonzero(is_open & (stations.line >= 0))
    on_lines = on_lines[np.lexsort((stations.along[on_lines], stations.line[on_lines]))]
    for samples in np.split(on_lines, np.flatnonzero(np.diff(stations.line[on_lines])) + 1) if len(on_lines) else ():
        platform[samples] = _of_line(stations, samples, plan.water_level)
    for layer in np.unique(stations.layer[on_lines]):
        # One vehicle has logged a layer, although an aircraft may hold its height on one line, or shake on another.
        own = on_lines[(stations.layer[on_lines] == layer) & (platform[on_lines] != Platform.UNKNOWN)]
        if len(own):
            platform[own] = np.bincount(platform[own]).argmax()
    platform[is_open & (stations.line < 0) & _are_above_the_ground(replace(stations, platform=platform))] = Platform.AIR
    is_guessed = is_open & (platform != Platform.UNKNOWN)
    return replace(stations, platform=platform, is_platform_guessed=is_guessed) if is_guessed.any() else stations


def _of_line(stations: Stations, samples: Array, water_level: float | None) -> Platform:
    """`samples` are its indices in their order. At sea level it may be on land or afloat, which the DEM tells."""
    height = stations.height[samples]
    level = float(np.median(np.nan_to_num(height)))
    if level <= HIGHEST_AFLOAT_M:
        return Platform.UNKNOWN
    if water_level is not None and abs(level - water_level) < LOWEST_FLIGHT_M:
        return Platform.WATER
    is_slow = 1000 * stations.lines[stations.line[samples[0]]].speed < FASTEST_SHIP
    is_sounded = np.mean(np.nan_to_num(stations.water_depth[samples]) > 0) > 0.5
    if (is_slow or is_sounded) and np.mean(abs(height - level) < STEADY_AFLOAT_M) > 0.9:
        return Platform.WATER
    is_fast = 1000 * stations.lines[stations.line[samples[0]]].speed >= FASTEST_SHIP
    return Platform.GROUND if follows_the_ground(height) and not is_fast else Platform.AIR


def _are_above_the_ground(stations: Stations) -> Array:
    """Which points lie as high as the flights around them, or in a layer far above the stations of another."""
    found = np.zeros(len(stations), bool)
    is_point = (stations.line < 0) & np.isfinite(stations.height)
    flown = stations.aloft & (stations.line >= 0) & np.isfinite(stations.height)
    if flown.any() and is_point.any():
        found[is_point] = _above_those_around(stations[is_point], stations[flown]) > -LOWEST_FLIGHT_M
    is_low = is_point & ~found & ~stations.aloft & ~stations.marked("is_level")
    layers = np.unique(stations.layer[is_low])
    for layer in layers if len(layers) > 1 else ():
        own = is_low & (stations.layer == layer)
        if np.count_nonzero(is_low & ~own) >= _FEWEST_AROUND:
            above = _above_those_around(stations[own], stations[is_low & ~own])
            found[own] = np.mean(above > SURELY_FLYING_M / 2) > 0.8
    return found


def _above_those_around(points: Stations, others: Stations) -> Array:
    """By how many m each point lies above the highest of the `others` around it; NaN beyond their area."""
    xyz = others.points.xyz
    side = gap_width(xyz, station_spacing(xyz))
    thinned = one_per_cell(xyz, side)
    distance, near = point_tree(xyz[thinned]).query(
        points.points.xyz, list(range(1, 1 + min(_FEWEST_AROUND, len(thinned))))
    )
    return np.where(distance[:, 0] < 2 * side, points.height - others.height[thinned][near].max(axis=1), np.nan)


def as_given(stations: Stations) -> Stations:
    """With only those platforms that the user gave."""
    if not stations.is_platform_guessed.any():
        return stations
    platform = np.where(stations.is_platform_guessed, Platform.UNKNOWN, stations.platform).astype(np.int8)
    return replace(stations, platform=platform)


def with_platforms(stations: Stations, relief: Relief | None, plan: ReliefPlan, must_know: bool) -> Stations:
    """With `platform`, `ground` and `surface`, and notes on what was decided.

    Where the DEM leaves a layer's platform open, a run that `must_know` is refused, and any other is put in doubt.
    """
    _check_depths(stations)
    first_guess, is_guessed = stations.platform, stations.is_platform_guessed
    seems_flown = stations.aloft
    stations = as_given(stations)
    rise = np.zeros(len(stations))
    if relief:
        around = relief.around(stations.lon, stations.lat)
        ground, surface, _ = around(stations.lon, stations.lat)
        stations = replace(stations, ground=ground, surface=surface)
        rise = np.nan_to_num(around.rise(stations.lon, stations.lat))
    found = _by_station(stations, seems_flown, rise)
    is_point = stations.line < 0
    is_clear = is_point & seems_flown & (stations.height - stations.surface > LOWEST_FLIGHT_M + rise)
    found = np.where(is_clear | (is_guessed & np.isnan(stations.surface)), first_guess, found)

    notes = []
    for layer, name in enumerate(stations.layer_names):
        in_layer = stations.layer == layer
        if relief:
            can_tell = in_layer & np.isfinite(stations.height + stations.surface) & (found != Platform.SEA_FLOOR)
            for group, is_flown in _groups(stations, can_tell, seems_flown, found, rise):
                clearances = Clearances(stations[group], rise[group], is_flown, name, relief)
                platform, group_notes = judged(clearances, must_know)
                notes += group_notes
                if platform != Platform.UNKNOWN:
                    found[group] = platform
        is_open = in_layer & (stations.platform == Platform.UNKNOWN)
        evidence = "their heights" if is_guessed[in_layer].any() else "their water depths"
        notes += _decision_note(name, found[is_open], ~is_point[is_open], "the DEM" if relief else evidence)

    is_open = stations.platform == Platform.UNKNOWN
    platform = np.where(is_open, found, stations.platform).astype(np.int8)
    stations = _with_own_water(replace(stations, platform=platform, is_platform_guessed=is_open), plan)
    return stations.noting(*notes, *(_water_notes(stations, relief, plan) if relief else ()))


def _check_depths(stations: Stations) -> None:
    is_negative = np.nan_to_num(stations.water_depth) < 0
    if is_negative.sum() > np.count_nonzero(np.nan_to_num(stations.water_depth) > 0):
        raise GravigridError(
            f"The water depths (--water-depth) count downwards, but most are negative, first that of "
            f"{stations.describe_first(is_negative)}. Give a column of positive depths."
        )


def _by_station(stations: Stations, seems_flown: Array, rise: Array) -> Array:
    """The platform that each station's own height suggests."""
    height = stations.height
    depth = stations.surface - stations.ground
    above_water = height - stations.surface
    found = np.full(len(stations), Platform.GROUND)

    is_offshore = depth > rise
    floats = (abs(above_water) <= _AT_SURFACE_M) | (is_offshore & (above_water < np.minimum(depth, HIGHEST_AFLOAT_M)))
    found[(depth > 0) & floats] = Platform.WATER
    near_floor = abs(height - stations.ground) < _FLOOR_SHARE * depth + np.minimum(rise, _FLOOR_SHARE * depth)
    found[(depth > SHALLOW_M) & near_floor & (above_water < -_BELOW_SURFACE_M)] = Platform.SEA_FLOOR
    found[above_water > SURELY_FLYING_M + rise] = Platform.AIR

    sounded = np.nan_to_num(stations.water_depth) > 0
    is_sunk = (height < -SHALLOW_M) & (abs(height + stations.water_depth) < _FLOOR_SHARE * stations.water_depth)
    found[sounded & ~seems_flown] = Platform.WATER
    for layer in np.unique(stations.layer[sounded & ~seems_flown]):
        # Where the sounder missed a depth, the ship is still at the height of its other stations.
        own = stations.layer == layer
        is_level = abs(height - np.median(height[own & sounded])) <= _AT_SURFACE_M
        found[own & is_level & np.isnan(stations.water_depth)] = Platform.WATER
    found[sounded & is_sunk] = Platform.SEA_FLOOR
    return np.where(stations.platform == Platform.SEA_FLOOR, Platform.SEA_FLOOR, found)


def _groups(
    stations: Stations, which: Array, seems_flown: Array, found: Array, rise: Array
) -> list[tuple[Array, bool]]:
    """The parts of a layer that are judged as one, each with whether its lines seem to be flown."""
    flown = which & seems_flown
    rest = which & ~flown
    groups = [(flown, True)]
    high = rest & lies_high(stations.height - stations.surface, rise)
    low = rest & (stations.height - stations.surface < HIGHEST_AFLOAT_M)
    if min(high.sum(), low.sum()) >= max(MIXED_SHARE * rest.sum(), _FEWEST):
        groups.append((high, False))
        rest &= ~high
    afloat = rest & (found == Platform.WATER)
    groups += [(afloat, False), (rest & ~afloat, False)]
    return [(group, is_flown) for group, is_flown in groups if group.sum() >= _FEWEST]


def _decision_note(layer: str, found: Array, is_node: Array, evidence: str) -> list[str]:
    """Of the stations whose platform was left open. That flight lines are flown needs no saying."""
    is_plain = (found == Platform.GROUND) | (is_node & (found == Platform.AIR))
    if is_plain.all():
        return []
    parts = []
    for platform in np.unique(found):
        count = np.count_nonzero(found == platform)
        amount = f"{count / len(found):.0%}" if is_node.any() else f"{count:,}"
        parts.append(f"{'all' if count == len(found) else amount} {Platform(platform).where}")
    note = f"{layer}: by {evidence}, the stations are {', '.join(parts)}."
    if evidence != "their heights" and np.isin(found, [Platform.SEA_FLOOR, Platform.AIR]).mean() > 0.5:
        note += " If these heights are the water depths under a ship, they should be 0."
    return [f"{note} If that is wrong, choose the platform (--platform)."]


def _with_own_water(stations: Stations, plan: ReliefPlan) -> Stations:
    """With the user's water depths in place of the DEM's, and a surface for the stations that the DEM gives none."""
    height = stations.height
    afloat = stations.platform == Platform.WATER
    on_floor = stations.platform == Platform.SEA_FLOOR
    is_wet = stations.surface > stations.ground
    level = np.full(len(stations), plan.water_level or 0.0)
    if plan.water_level is None:
        # Far from sea level, a boat is on a lake.
        level[afloat] = np.where(abs(height) > HIGHEST_AFLOAT_M, height, 0.0)[afloat]
        level[on_floor] = np.nan_to_num(height + stations.water_depth)[on_floor]
    sounded = (np.nan_to_num(stations.water_depth) > 0) & (stations.platform != Platform.GROUND)
    needs_level = ~is_wet & (sounded | on_floor)
    surface = np.where(needs_level, level, stations.surface)
    ground = np.where(sounded, surface - stations.water_depth, stations.ground)
    return replace(stations, ground=np.where(on_floor, height, ground), surface=surface)


def _water_notes(stations: Stations, relief: Relief, plan: ReliefPlan) -> list[str]:
    notes = [note for dem in relief.dems for note in dem.notes]
    waters = [dem.waters for dem in relief.dems if dem.waters]
    if not waters:
        return notes
    lake_km2 = max(each.lake_km2 for each in waters)
    if lake_km2:
        notes.append(f"The lake at {plan.water_level:g} m covers {lake_km2:,.4g} km² of the DEM.")
    elif plan.water_level is not None and all((each.level == DRY).all() for each in waters):
        notes.append(
            f"Water level (--water-level): the DEM has no basin below {plan.water_level:g} m near the stations. If it "
            "shows the lake's surface, the lake counts as rock but for the depths of the stations (--water-depth)."
        )
    lowest_dry = min(each.lowest_dry for each in waters)
    if lowest_dry < -2 * SHALLOW_M and not stations.site and plan.water_level is None:
        notes.append(
            f"The DEM has ground down to {lowest_dry:,.0f} m that does not seem to belong to the sea, and is taken as "
            "dry land. If it is under water, give the water's level (--water-level), which for the sea is 0. A "
            "ship's heights are then 0, not the water depths."
        )
    return notes
