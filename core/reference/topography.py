"""Heights from a DEM, and the attraction of its long wavelengths."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft

from ..base import earth
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM
from ..formats.raster import Raster
from ..formats.raster_reader import read_raster
from ..recipe.recipe import Recipe
from ..stations.stations import Places, Stations


def sea_level(stations: Places) -> float:
    """A DEM's heights below this are sea floor: 0, unless there are stations on lower land."""
    return float(np.nanmin(np.append(stations.height, 0.0)))


class Surface:
    """The heights of the ground or the sea around some positions, from the DEM or else the far DEM; NaN off both."""

    def __init__(self, recipe: Recipe, stations: Stations, lon: Array, lat: Array, margin_km: float = 0.0) -> None:
        paths = filter(None, (recipe.dem, recipe.far_dem))
        self._dems = [read_raster(path, lon, lat, margin_km, stations.site) for path in paths]
        self._sea = sea_level(stations)
        # Residual terrain is a spline, and a point that is not on it would count as under ground or in the air.
        self._cubic = recipe.terrain and not recipe.linear_heights

    def __call__(self, lon: Array, lat: Array) -> Array:
        heights = np.full(len(lon), np.nan)
        for dem in self._dems:
            unknown = np.isnan(heights)
            heights[unknown] = dem.sample(lon[unknown], lat[unknown], self._cubic)
        return np.maximum(heights, self._sea)


def rock_equivalent(dem: Raster, sea: float, density: float) -> Raster:
    """With the sea's water pressed into rock."""
    return replace(dem, values=np.where(dem.values < sea, dem.values * (1 - earth.SEA_WATER / density), dem.values))


def block_means(raster: Raster, factor: int) -> Raster:
    rows, columns = (size // factor for size in raster.values.shape)
    if factor <= 1 or min(rows, columns) < 4:
        return raster
    blocks = raster.values[: rows * factor, : columns * factor].reshape(rows, factor, columns, factor)
    grid = replace(raster.grid, dx=raster.grid.dx * factor, dy=raster.grid.dy * factor, shape=(rows, columns))
    return Raster(raster.name, grid, blocks.mean(axis=(1, 3)))


def band_limited(dem: Raster, first: int, last: int) -> Array:
    """The heights' part in a band of degrees, by a cosine transform. A band from degree 2 has the mean too."""
    rows, columns = dem.grid.shape
    width, height = dem.grid.cell_km(np.array(rows / 2))
    down, across = np.pi * np.arange(rows) / (rows * height), np.pi * np.arange(columns) / (columns * width)
    degree = EARTH_RADIUS_KM * np.hypot(down[:, None], across)
    passed = (degree <= last + 0.5) & ((degree > first - 0.5) | (first <= 2))
    return fft.idctn(fft.dctn(dem.filled.astype(float)) * passed)


class BandLimitedPlate:
    """Minus the Bouguer plate of a DEM limited to some degrees: what turns a model's band into Bouguer anomalies."""

    def __init__(self, dem: Raster, first: int, last: int, density: float, reach: float = 2.0) -> None:
        self.name, self._reach = f"Bouguer plate of {dem.name}, degrees {first} to {last}", reach
        if dem.holes is not None:
            raise GravigridError(
                f"The DEM {dem.name} has holes, so it cannot be low-passed. Fill them, the sea with 0."
            )
        self._gradient = earth.plate_gradient(density)
        sixteenth_wave = 2 * np.pi * EARTH_RADIUS_KM / last / 16
        factor = max(min(int(sixteenth_wave / (dem.grid.dy * dem.grid.km_per_unit)), min(dem.grid.shape) // 16), 1)
        coarse = block_means(dem, factor)
        self._smooth = replace(coarse, values=band_limited(coarse, first, last))

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return -self._gradient * self._smooth.sample(places.lon, places.lat, cubic=True, reach=self._reach)
