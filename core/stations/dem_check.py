"""A DEM against the stations' own heights: feet, sign, datum and water depths."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.errors import GravigridError
from ..formats.raster import Raster
from ..formats.raster_reader import read_raster
from ..recipe.quantities import QUANTITIES
from .stations import Stations

_FEWEST, _SAMPLE = 5, 5000
_FOOT = 0.3048
# No geoid lies further from the ellipsoid, so a larger offset is no matter of datum.
_LARGEST_DATUM_M = 120.0
# DEMs differ by this much from one another.
_SMALLEST_OFFSET_M = 5.0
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
    """With notes on the rasters' units, and on how each layer's heights differ from the DEM's.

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
    notes, above = [], height - ground
    on_floor = (ground < 3 * _SEA_M) & (abs(above) < -ground / 5)
    if on_floor.sum() >= max(_FEWEST, at_sea.sum() / 2):
        notes.append(
            f"{on_floor.mean():.0%} of {layer} lie on the sea floor of {dem}, or on land below sea level. If these "
            "heights are the water depths under a ship, they should be 0."
        )
    if (at_sea & (abs(height + ground) < -ground / 5)).sum() >= max(_FEWEST, at_sea.sum() / 2):
        notes.append(f"The heights of {layer} are about the depths of {dem}. Check for water depths, and the sign.")
    # Over the sea, stations at the surface say nothing about the DEM.
    above = above[~at_sea | on_floor]
    if len(above) < _FEWEST:
        return notes
    offset, spread = float(np.median(above)), _spread(above)
    lying = f"The heights of {layer} lie {abs(offset):,.0f} m {'above' if offset > 0 else 'below'} the DEM {dem}"
    far = abs(above) > _LARGEST_DATUM_M + 3 * min(spread, 100)
    if max(_SMALLEST_OFFSET_M, spread / 2, 4 * spread / np.sqrt(len(above))) < abs(offset) <= _LARGEST_DATUM_M:
        notes.append(
            f"{lying}, give or take {spread:.0f} m. Such an offset usually means that one of them is ellipsoidal; "
            "both should be heights above sea level."
        )
    elif abs(offset) > _LARGEST_DATUM_M or far.mean() > 0.1:
        notes.append(
            (
                f"{lying}."
                if abs(offset) > _LARGEST_DATUM_M
                else f"{far.mean():.0%} of {layer} lie far off the DEM {dem}."
            )
            + " Unless they were flown or are underground, check for water depths, feet and the DEM's CRS."
        )
    return notes


def _factor(height: Array, ground: Array) -> float | None:
    """The factor of `_FAULTS` that fits far better than a constant offset does, if any."""
    offset, spread = float(np.median(height - ground)), _spread(height - ground)
    for factor in _FAULTS:
        # Scaled halfway between the two units, so that the noise of neither decides.
        misfit = (height - factor * ground) / np.sqrt(abs(factor))
        typical = float(np.median(abs(misfit)))
        by_relief = _spread(misfit) < spread / 3 and typical < _LARGEST_DATUM_M + abs(offset) / 10 and spread > 1
        # Flat land shows no slope, but only a flight can lie that far from the ground, and only above it.
        by_level = abs(offset) > _LARGEST_DATUM_M and typical < abs(offset) / 10
        if by_relief or (by_level and (offset < 0 or _spread(misfit) < 1.2 * spread)):
            return factor
    return None


def _spread(values: Array) -> float:
    """A standard deviation that a few blunders do not decide."""
    return float(np.diff(np.quantile(values, [0.16, 0.84]))[0] / 2)
