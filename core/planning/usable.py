"""From the stations as they were read to those that a run can use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.errors import GravigridError
from ..base.notes import counted
from ..recipe.choices import Choices
from ..recipe.plan import ReliefPlan
from ..recipe.quantities import CONVERTIBLE, KINDS, QUANTITIES
from ..recipe.source import is_line_key
from ..recipe.unused import gravity_target, result_quantity
from ..reference.geoid import geoid_heights
from ..reference.scattered import Scattered
from ..reference.separation import at_the_ground
from ..stations.stations import Stations
from ..terrain.relief import Relief
from .platforms import as_given

_NAMED = 5


def as_decided(stations: Stations, choices: Choices) -> tuple[Stations, Stations]:
    """Those to use, with the kept ones marked, and those that are excluded. A key in both lists is excluded."""
    excluded = {key for key in choices.excluded if not is_line_key(key)}
    kept = set(choices.kept)
    if not (excluded or kept):
        return stations, stations[:0]
    keys = stations.keys.tolist()
    is_excluded = np.array([key in excluded for key in keys], bool)
    used = replace(stations, is_kept=np.array([key in kept for key in keys], bool))[~is_excluded]
    if excluded:
        used = used.noting(f"Excluded by hand: {counted(is_excluded.sum(), 'station')}.")
    for word, chosen in (("excluded", excluded), ("kept", kept)):
        if unknown := sorted(chosen.difference(keys)):
            used = used.noting(f"No usable station has the {word} key {', '.join(unknown[:_NAMED])}.")
    return used, stations[is_excluded]


def with_marks_on_the_ground(
    stations: Stations, choices: Choices, relief: ReliefPlan, known_height: float | None
) -> Stations:
    """Marks and deflections without heights get the DEM's or the gravity stations'. At 0 m they would be off by cm."""
    missing = stations.marked("is_level") & stations.in_layer_without_heights
    if known_height is not None:
        return replace(stations, height=np.where(missing, known_height, stations.height))
    is_gravity = np.isin(stations.kind, [KINDS.index(each) for each in CONVERTIBLE])
    ground = at_the_ground(stations[is_gravity & np.isfinite(stations.height)])
    is_level = QUANTITIES[result_quantity(choices, stations.quantities)].is_level
    if not (is_level and missing.any() and len(ground) > 2):
        return stations
    lon, lat = stations.lon[missing], stations.lat[missing]
    found = Scattered(ground, ground.height)(lon, lat)
    source = "the built-in relief" if ground.aloft.any() else "the gravity stations around them"
    if relief.dem:
        on_dem = Relief(relief, as_given(stations), geoid_heights).around(lon, lat)(lon, lat).surface
        found = np.where(np.isnan(on_dem), found, on_dem)
        source = "the DEM"
    height = stations.height.copy()
    height[missing] = found
    return replace(stations, height=height).noting(f"{missing.sum():,} marks take their heights from {source}.")


def with_needed_heights(stations: Stations, choices: Choices) -> Stations:
    """Without the stations that lack a height which the run needs."""
    need = _need_of_heights(stations, choices)
    whole_layer = stations.in_layer_without_heights
    if need and whole_layer.any():
        name = stations.layer_names[stations.layer[whole_layer][0]]
        raise GravigridError(f"{need} needs the stations' heights. Choose the height column of {name} (--height).")
    if not (need or choices.last_degree):
        return stations
    if whole_layer.any():
        stations = stations.noting("Stations of a layer without heights are taken to lie at 0 m.")
    gaps = np.isnan(stations.height) & ~whole_layer
    if not gaps.any():
        return stations
    note = f"Skipped {counted(gaps.sum(), 'station')} without a height, first {stations.describe_first(gaps)}."
    return stations[~gaps].noting(note)


def _need_of_heights(stations: Stations, choices: Choices) -> str:
    target = gravity_target(choices, stations.quantities)
    if any(each in CONVERTIBLE and each != target for each in stations.quantities):
        return "Converting between gravity and its anomalies"
    if choices.height_slope != "none":
        return "The height slope"
    if choices.terrain:
        return "Residual terrain"
    if choices.topography == "bouguer":
        return "Removing the topography"
    if choices.density == "auto":
        return "Finding the density"
    return ""
