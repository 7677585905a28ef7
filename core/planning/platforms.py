"""Where each station stands: as the user says, or else as the DEM shows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..recipe.plan import ReliefPlan
from ..stations.platforms import HIGHEST_AFLOAT_M, Platform
from ..stations.stations import Stations
from ..terrain.relief import Relief
from ..terrain.water import DRY, SHALLOW_M
from .clearances import Clearances, judged, lies_high

# On the sea floor, a station is within this share of the depth from the DEM's floor.
_FLOOR_SHARE = 0.3
# Beside a shore, a station is afloat only within this of the water's surface, in m: it may as well be on the beach.
_AT_SURFACE_M = 1.0
# Water stands this much below a ship's gravimeter at most, or above it, at low tide.
_BELOW_SURFACE_M = 3.0
# No station on the ground lies this far above a DEM, beyond what the DEM's own slope explains.
_SURELY_FLYING_M = 600.0
# A layer holds both a flight and a land survey if each has this share of it. Fewer high ones are blunders.
MIXED_SHARE, _FEWEST = 0.1, 5


def with_platforms(stations: Stations, relief: Relief | None, plan: ReliefPlan, must_know: bool) -> Stations:
    """With `platform`, `ground` and `surface`, and notes on what was decided.

    Where the DEM leaves a layer's platform open, a run that `must_know` is refused, and any other is put in doubt.
    """
    _check_depths(stations)
    rise = np.zeros(len(stations))
    if relief:
        around = relief.around(stations.lon, stations.lat)
        ground, surface, _ = around(stations.lon, stations.lat)
        stations = replace(stations, ground=ground, surface=surface)
        rise = np.nan_to_num(around.rise(stations.lon, stations.lat))
    found = _by_station(stations, rise)

    notes = []
    seems_flown = stations.aloft
    for layer, name in enumerate(stations.layer_names):
        in_layer = stations.layer == layer
        if relief:
            can_tell = in_layer & np.isfinite(stations.height + stations.surface) & (found != Platform.SEA_FLOOR)
            for group, is_flown in _groups(stations, can_tell, found, rise):
                clearances = Clearances(stations[group], rise[group], is_flown, name, relief)
                platform, group_notes = judged(clearances, must_know)
                notes += group_notes
                if platform != Platform.UNKNOWN:
                    found[group] = platform
        found[in_layer & seems_flown & np.isnan(stations.surface)] = Platform.AIR
        is_open = in_layer & (stations.platform == Platform.UNKNOWN)
        notes += _decision_note(name, found[is_open], stations.is_node[is_open], bool(relief))

    platform = np.where(stations.platform == Platform.UNKNOWN, found, stations.platform).astype(np.int8)
    stations = _with_own_water(replace(stations, platform=platform), plan)
    return stations.noting(*notes, *(_water_notes(stations, relief, plan) if relief else ()))


def _check_depths(stations: Stations) -> None:
    is_negative = np.nan_to_num(stations.water_depth) < 0
    if is_negative.sum() > np.count_nonzero(np.nan_to_num(stations.water_depth) > 0):
        raise GravigridError(
            f"The water depths (--water-depth) count downwards, but most are negative, first that of "
            f"{stations.describe_first(is_negative)}. Give a column of positive depths."
        )


def _by_station(stations: Stations, rise: Array) -> Array:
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
    found[above_water > _SURELY_FLYING_M + rise] = Platform.AIR

    sounded = np.nan_to_num(stations.water_depth) > 0
    is_sunk = (height < -SHALLOW_M) & (abs(height + stations.water_depth) < _FLOOR_SHARE * stations.water_depth)
    found[sounded & ~stations.aloft] = Platform.WATER
    for layer in np.unique(stations.layer[sounded & ~stations.aloft]):
        # Where the sounder missed a depth, the ship is still at the height of its other stations.
        own = stations.layer == layer
        is_level = abs(height - np.median(height[own & sounded])) <= _AT_SURFACE_M
        found[own & is_level & np.isnan(stations.water_depth)] = Platform.WATER
    found[sounded & is_sunk] = Platform.SEA_FLOOR
    return np.where(stations.platform == Platform.SEA_FLOOR, Platform.SEA_FLOOR, found)


def _groups(stations: Stations, which: Array, found: Array, rise: Array) -> list[tuple[Array, bool]]:
    """The parts of a layer that are judged as one, each with whether its lines seem to be flown."""
    flown = which & stations.aloft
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


def _decision_note(layer: str, found: Array, is_node: Array, has_dem: bool) -> list[str]:
    """Of the stations whose platform was left open. That flight lines are flown needs no saying."""
    is_plain = (found == Platform.GROUND) | (is_node & (found == Platform.AIR))
    if is_plain.all():
        return []
    parts = []
    for platform in np.unique(found):
        count = np.count_nonzero(found == platform)
        amount = f"{count / len(found):.0%}" if is_node.any() else f"{count:,}"
        parts.append(f"{'all' if count == len(found) else amount} {Platform(platform).where}")
    note = f"{layer}: by {'the DEM' if has_dem else 'their water depths'}, the stations are {', '.join(parts)}."
    if np.isin(found, [Platform.SEA_FLOOR, Platform.AIR]).mean() > 0.5:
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
