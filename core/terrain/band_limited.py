"""A DEM's heights in a band of spherical-harmonic degrees, and the Bouguer plate of those."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base import earth
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM
from ..formats.raster import Raster
from ..stations.stations import Places

# To save work, a DEM is averaged in blocks before it is low-passed. At least this many blocks are left to the
# shortest wave, and this many along each side.
_BLOCKS_PER_WAVE = 16
_BLOCKS_PER_SIDE = 16


def band_limited(dem: Raster, first: int, last: int) -> Array:
    """The part of the heights in the degrees `first` to `last`, on the DEM's cells, by a cosine transform.

    A plane wave of the wavenumber k counts as the degree nearest to kR. A band from degree 2 has the mean too.
    """
    from scipy import fft

    rows, columns = dem.grid.shape
    width_km, height_km = dem.grid.middle_cell_km
    wavenumber_down = np.pi * np.arange(rows) / (rows * height_km)
    wavenumber_across = np.pi * np.arange(columns) / (columns * width_km)
    degree = EARTH_RADIUS_KM * np.hypot(wavenumber_down[:, None], wavenumber_across)

    spectrum = fft.dctn(dem.filled.astype(float))
    spectrum[degree > last + 0.5] = 0
    if first > 2:
        spectrum[degree <= first - 0.5] = 0
    return fft.idctn(spectrum)


class BandLimitedPlate:
    """Minus the Bouguer plate of a DEM limited to some degrees: what turns a model's band into Bouguer anomalies.

    It has values up to `reach` of its cells beyond the outermost centres, and NaN further out.
    """

    def __init__(self, dem: Raster, first: int, last: int, density: float, reach: float = 2.0) -> None:
        if dem.holes is not None:
            raise GravigridError(
                f"The DEM {dem.name} has holes, so it cannot be low-passed. Fill them, the sea with 0."
            )
        self.name = f"Bouguer plate of {dem.name}, degrees {first} to {last}"
        self._reach = reach
        self._gradient = earth.plate_gradient(density)
        coarse = _block_means(dem, _block_size(dem, last))
        self._smooth = replace(coarse, values=band_limited(coarse, first, last))

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        """−2πGρh in mGal, by place."""
        height = self._smooth.sample(places.lon, places.lat, cubic=True, reach=self._reach)
        return -self._gradient * height


def _block_size(dem: Raster, degree: int) -> int:
    """The side in cells of the largest blocks that still show this degree."""
    wavelength_km = 2 * np.pi * EARTH_RADIUS_KM / degree
    cell_km = dem.grid.dy * dem.grid.km_per_unit
    for_wave = int(wavelength_km / _BLOCKS_PER_WAVE / cell_km)
    for_side = min(dem.grid.shape) // _BLOCKS_PER_SIDE
    return max(min(for_wave, for_side), 1)


def _block_means(raster: Raster, size: int) -> Raster:
    """Over the whole blocks of `size` × `size` cells."""
    if size == 1:
        return raster
    rows = raster.values.shape[0] // size
    columns = raster.values.shape[1] // size
    blocks = raster.values[: rows * size, : columns * size].reshape(rows, size, columns, size)
    grid = replace(raster.grid, dx=raster.grid.dx * size, dy=raster.grid.dy * size, shape=(rows, columns))
    return Raster(raster.name, grid, blocks.mean(axis=(1, 3)))
