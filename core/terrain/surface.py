"""The heights of the ground and the sea, from a DEM."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base import earth
from ..base.arrays import Array
from ..formats.raster import Raster
from ..formats.raster_reader import read_raster
from ..stations.stations import Places, Stations


def sea_level(stations: Places) -> float:
    """A DEM's heights below this are sea floor: 0, unless there are stations on lower land."""
    return float(np.nanmin(np.append(stations.height, 0.0)))


class Surface:
    """The heights of the ground or the sea around some positions, from the DEM or else the far DEM; NaN off both."""

    def __init__(
        self, dems: Sequence[str], stations: Stations, lon: Array, lat: Array, margin_km: float, cubic: bool
    ) -> None:
        """`dems` are addresses, the finest first. They are read by a cubic spline, or else linearly."""
        self._dems = [read_raster(path, lon, lat, margin_km, stations.site) for path in dems if path]
        self._sea = sea_level(stations)
        self._cubic = cubic

    def __call__(self, lon: Array, lat: Array) -> Array:
        heights = np.full(len(lon), np.nan)
        for dem in self._dems:
            unknown = np.isnan(heights)
            heights[unknown] = dem.sample(lon[unknown], lat[unknown], self._cubic)
        return np.maximum(heights, self._sea)


def rock_equivalent(dem: Raster, sea: float, density: float) -> Raster:
    """With the sea's water pressed into rock."""
    return replace(dem, values=np.where(dem.values < sea, dem.values * (1 - earth.SEA_WATER / density), dem.values))
