"""A DEM's heights in a band of spherical-harmonic degrees, and the Bouguer plate of those."""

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
from ..stations.stations import Places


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
