"""Rasters from any file, in m or mGal.

An address may correct what the file says of itself: 'dem.tif|crs=EPSG:32613|unit=ft|nodata=0,-9999:-9000'.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..base.addresses import file_name, split_address
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.units import Unit, declared_unit
from . import crs
from .gdal import RasterInfo, backend
from .holes import without_spikes
from .raster import Grid, Raster
from .raster_files import Dataset, gdal_dataset, modified
from .text_grids import read_text_grids

_MOST_CELLS = 30_000_000
_MARGIN_CELLS = 12


def read_raster(address: str, lon: Array, lat: Array, margin_km: float = 0.0, site: str = "") -> Raster:
    """At least the part around the given positions, which may be on a site grid. A huge part is averaged down."""
    name, (path, options) = file_name(address), split_address(address)
    dataset = gdal_dataset(path)
    if dataset:
        info = dataset.info
        grid = _grid_of(name, info, options.get("crs", info.crs), site)
        raster = _window(dataset, name, grid, lon, lat, margin_km, "nodata" in options)
        unit, scale, offset = _unit_of(info), info.scale, info.offset
    else:
        readings, unit = _text_grids(path, modified(path), crs.among_stations(options.get("crs", ""), site, name))
        raster, scale, offset = _covering(readings, lon, lat), 1.0, 0.0
        crs.among_stations(raster.grid.crs, site, name)
    if "unit" in options and not (unit := declared_unit(options["unit"])):
        raise GravigridError(f"The unit '{options['unit']}' of {name} is not known.")
    values = without_spikes(_without_nodata(name, raster.values, options.get("nodata", ""))) * scale + offset
    return _closed(Raster(name, raster.grid, values * unit.size if unit and unit.size != 1 else values, unit))


def read_grid(address: str, lon: Array, lat: Array, site: str = "") -> Grid:
    """The geometry alone."""
    path, options = split_address(address)
    if dataset := gdal_dataset(path):
        return _grid_of(file_name(address), dataset.info, options.get("crs", dataset.info.crs), site)
    return read_raster(address, lon, lat, site=site).grid


@lru_cache(maxsize=3)
def _text_grids(path: str, _modified: int, system: str) -> tuple[list[Raster], Unit | None]:
    return read_text_grids(path, system)


def _grid_of(name: str, info: RasterInfo, system: str, site: str) -> Grid:
    west, dx, turn_x, top, turn_y, dy = info.transform
    if turn_x or turn_y or dx <= 0:
        raise GravigridError(f"{name} is rotated or mirrored. Warp it to a north-up raster first.")
    if (west, dx, top, dy) == (0, 1, 0, 1):
        raise GravigridError(f"{name} is not georeferenced.")
    system, (rows, columns) = crs.among_stations(system, site, name), info.shape
    grid = Grid(system or crs.WGS84, west, max(top, top + dy * rows), dx, abs(dy), (rows, columns))
    if not system and max(map(abs, grid.edges[2:])) > 90 + grid.dy:
        raise GravigridError(f"{name} has no CRS, and its coordinates are not degrees. Assign a CRS to it.")
    return grid


def _window(dataset: Dataset, name: str, grid: Grid, lon: Array, lat: Array, margin_km: float, raw: bool) -> Raster:
    rows, columns = grid.index(lon, lat)
    if np.isnan(rows + columns).all():
        raise GravigridError(f"The stations lie outside the area of the CRS of {name}.")
    ends = [np.nanargmin(rows), np.nanargmax(rows), np.nanargmin(columns), np.nanargmax(columns)]
    width, height = grid.cell_km(rows[ends], columns[ends])
    window = []
    for index, size, margin in zip((rows, columns), grid.shape, (margin_km / height.min(), margin_km / width.min())):
        first = int(np.clip(np.nanmin(index) - margin - _MARGIN_CELLS, 0, size - 1))
        window.append(slice(first, int(np.clip(np.nanmax(index) + margin + _MARGIN_CELLS, first + 1, size))))
    counts = [part.stop - part.start for part in window]
    shrink = int(np.ceil(np.sqrt(counts[0] * counts[1] / _MOST_CELLS)))
    shape = max(counts[0] // shrink, 1), max(counts[1] // shrink, 1)
    upwards = dataset.info.transform[5] > 0
    stored_rows = slice(grid.shape[0] - window[0].stop, grid.shape[0] - window[0].start) if upwards else window[0]
    values = backend().read_window(dataset.path, stored_rows, window[1], shape, raw)[:: -1 if upwards else 1]
    west, north = grid.west + window[1].start * grid.dx, grid.north - window[0].start * grid.dy
    part = Grid(grid.crs, west, north, grid.dx * counts[1] / shape[1], grid.dy * counts[0] / shape[0], shape)
    return Raster(name, part, values)


def _unit_of(info: RasterInfo) -> Unit | None:
    """The band's, or else the vertical CRS's. Depths get a negative size."""
    vertical = "".join(re.findall(r"VERT(?:_CS|CS|CRS)\[.*", info.crs, re.DOTALL))
    named = re.search(r'UNIT\["([^"]*)", *([\d.]+)', vertical)
    unit = declared_unit(info.unit) or (Unit(named[1], "m", float(named[2])) if named else None)
    if unit and unit.base == "m" and re.search(r", *down\b", vertical, re.IGNORECASE):
        return Unit(f"depths in {unit.label}", "m", -unit.size)
    return unit


def _without_nodata(name: str, values: Array, ranges: str) -> Array:
    for each in filter(None, ranges.split(",")):
        try:
            ends = np.array(each.split(":"), float).astype(values.dtype)
        except ValueError:
            raise GravigridError(f"The no-data '{each}' of {name} is neither a number nor LOW:HIGH.") from None
        values = np.where((values >= ends[0]) & (values <= ends[-1]), np.nan, values)
    return values


def _closed(raster: Raster) -> Raster:
    """A raster that goes round the Earth, with columns repeated so that it can be interpolated across its seam."""
    grid = raster.grid
    if not crs.is_geographic(grid.crs) or abs(grid.shape[1] * grid.dx - 360) > grid.dx / 10:
        return raster
    wider = replace(grid, west=grid.west - 4 * grid.dx, shape=(grid.shape[0], grid.shape[1] + 8))
    return replace(raster, grid=wider, values=np.pad(raster.values, ((0, 0), (4, 4)), "wrap"))


def _covering(readings: list[Raster], lon: Array, lat: Array) -> Raster:
    """Of the ways to read a list of nodes, the one that lies over the positions."""
    if len(readings) == 1:
        return readings[0]
    covers = [
        np.isfinite(each.sample(lon[:: len(lon) // 500 + 1], lat[:: len(lon) // 500 + 1])).mean() for each in readings
    ]
    if min(covers) > 0.5:
        raise GravigridError(
            f"{readings[0].name} covers the stations whether latitude or longitude comes first. Add a header line "
            "such as 'lat lon value'."
        )
    return readings[int(np.argmax(covers))]
