"""A DEM against the stations' own heights: feet, sign and water depths."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..base.arrays import Array, robust_spread, spread_indices
from ..base.earth import HIGHEST_GEOID_M
from ..base.errors import GravigridError
from ..base.units import UNITS
from ..formats.raster import Raster
from ..formats.raster_reader import read_raster
from ..recipe.quantities import QUANTITIES
from .platforms import Platform
from .stations import Stations

_FEWEST, _SAMPLE = 5, 5000
_FOOT = UNITS["ft"].size
_SEA_M = -10.0
_DECLARE = "Declare it, as in 'gdal_edit -units ft'"
#: By the factor from the DEM's numbers to the stations'.
_FAULTS = {
    _FOOT: f"the DEM seems to be in feet. {_DECLARE}, or convert it to metres.",
    1 / _FOOT: "the stations' heights seem to be in feet. Set their unit (--height-unit ft).",
    -1.0: "they differ in sign, so one of them holds depths. Heights count upwards, and are 0 for a ship, whatever the "
    "water depth.",
    -_FOOT: "they differ in sign, and the DEM seems to be in feet. Convert both to metres upwards.",
    -1 / _FOOT: "they differ in sign, and the stations' seem to be depths in feet. Convert both to metres upwards.",
}


def checked_against_rasters(stations: Stations, rasters: Mapping[str, str]) -> Stations:
    """With notes on the rasters' units, and on heights that look like water depths.

    `rasters` has their addresses by the names of their options. Refuses a difference that feet or a sign explain.
    """
    sample, notes = stations[spread_indices(len(stations), _SAMPLE)], []
    units = {"dem": "m", "far_dem": "m", "terrain_reference": "m", "reference": QUANTITIES[stations.quantities[0]].unit}
    for option in (each for each in units if rasters.get(each)):
        raster = read_raster(rasters[option], sample.lon, sample.lat, site=stations.site)
        notes += _unit_notes(raster, units[option])
        ground = raster.sample(sample.lon, sample.lat)
        for layer, name in enumerate(stations.layer_names if option.endswith("dem") else ()):
            which = (sample.layer == layer) & np.isfinite(ground + sample.height)
            which &= ~np.isin(sample.platform, [Platform.WATER, Platform.UNDERGROUND])
            if (sample.height > ground)[which & sample.aloft].sum() > 0.9 * (which & sample.aloft).sum():
                # Flights say nothing of the DEM, unless they would pass under the ground.
                which &= ~sample.aloft
            if which.sum() >= _FEWEST:
                notes += _compare(sample.height[which], ground[which], name, raster.name)
    return stations.noting(*(note for note in notes if note not in stations.notes))


def _unit_notes(raster: Raster, needed: str) -> list[str]:
    unit = raster.unit
    if not unit or unit.size == 1:
        return (
            [f"{raster.name} says that it is in {unit.label}, but is taken as {needed}."]
            if unit and unit.base != needed
            else []
        )
    if unit.base != needed:
        raise GravigridError(f"{raster.name} is in {unit.label}, where {needed} is needed. Choose another raster.")
    return [f"Converted {raster.name} from {unit.label} to {needed}."]


def _compare(height: Array, ground: Array, layer: str, dem: str) -> list[str]:
    at_sea = ground < _SEA_M
    # A compilation may give heights on land and water depths at sea in one column.
    for which in (np.ones(len(height), bool), at_sea):
        factor = _factor(height[which], ground[which]) if which.sum() >= _FEWEST else None
        if factor:
            raise GravigridError(
                f"The DEM {dem} has about {np.median(ground[which]):,.0f} where the heights of {layer} are about "
                f"{np.median(height[which]):,.0f}: {_FAULTS[factor]}"
            )
    if (at_sea & (abs(height + ground) < -ground / 5)).sum() >= max(_FEWEST, at_sea.sum() / 2):
        return [f"The heights of {layer} are about the depths of {dem}. Check for water depths, and the sign."]
    return []


def _factor(height: Array, ground: Array) -> float | None:
    """The factor of `_FAULTS` that fits far better than a constant offset does, if any."""
    offset, spread = float(np.median(height - ground)), robust_spread(height - ground)
    for factor in _FAULTS:
        # Scaled halfway between the two units, so that the noise of neither decides.
        misfit = (height - factor * ground) / np.sqrt(abs(factor))
        typical = float(np.median(abs(misfit)))
        by_relief = robust_spread(misfit) < spread / 3 and typical < HIGHEST_GEOID_M + abs(offset) / 10 and spread > 1
        # Flat land shows no slope, but only a flight can lie that far from the ground, and only above it.
        by_level = abs(offset) > HIGHEST_GEOID_M and typical < abs(offset) / 10
        # Heights that keep one level over changing ground are no copy of it.
        by_level = by_level and robust_spread(height) >= abs(factor) * robust_spread(ground) / 2
        if by_relief or (by_level and (offset < 0 or robust_spread(misfit) < 1.2 * spread)):
            return factor
    return None
