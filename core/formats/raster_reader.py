"""Rasters from any file, in m or mGal.

An address may correct what the file says of itself: 'dem.tif|crs=EPSG:32613|unit=ft|nodata=0,-9999:-9000'.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache, partial
from typing import Callable

import numpy as np

from ..base.addresses import file_name, split_address, tiles_of
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import central_longitude
from ..base.units import Unit, declared_unit
from . import crs
from .gdal import RasterInfo, backend
from .holes import without_spikes
from .mosaic import CellWindow, centred_on, is_global, paste, united, windows_under
from .raster import Grid, Raster
from .raster_files import Dataset, gdal_dataset, modified
from .text_grids import read_text_grids

_MOST_CELLS = 30_000_000
_MARGIN_CELLS = 12


def read_raster(address: str, lon: Array, lat: Array, margin_km: float = 0.0, site: str = "") -> Raster:
    """At least the part around the given positions, which may be on a site grid. A huge part is averaged down."""
    tiles = tiles_of(address)
    if len(tiles) > 1 or _is_global_file(address, site):
        return _mosaic(address, lon, lat, margin_km, site)
    return _closed(_read_file(address, site, lon, lat, lambda grid: _window_around(grid, address, lon, lat, margin_km)))


def read_grid(address: str, lon: Array, lat: Array, site: str = "") -> Grid:
    """The geometry alone."""
    tiles = tiles_of(address)
    if len(tiles) > 1:
        return united([read_grid(tile, lon, lat, site) for tile in tiles], list(map(file_name, tiles)))
    path, options = split_address(address)
    if dataset := gdal_dataset(path):
        return _grid_of(file_name(address), dataset.info, options.get("crs", dataset.info.crs), site)
    return read_raster(address, lon, lat, site=site).grid


def _is_global_file(address: str, site: str) -> bool:
    nowhere = np.zeros(0)
    return bool(gdal_dataset(split_address(address)[0])) and is_global(read_grid(address, nowhere, nowhere, site))


def _mosaic(address: str, lon: Array, lat: Array, margin_km: float, site: str) -> Raster:
    """Of several tiles, or of one that goes round the Earth and so may be met on either side of its seam."""
    whole = read_grid(address, lon, lat, site)
    if is_global(whole):
        whole = centred_on(whole, central_longitude(lon[np.isfinite(lon)]))
    window = _window_around(whole, address, lon, lat, margin_km)
    grid = window.grid_on(whole)
    values = np.full(grid.shape, np.nan, np.float32)
    unit = None
    for tile in tiles_of(address):
        for wanted in windows_under(grid, read_grid(tile, lon, lat, site), window.shrink):
            piece = _read_file(tile, site, lon, lat, partial(_always, wanted))
            values = values.astype(np.result_type(values, piece.values), copy=False)
            paste(piece, grid, values)
            unit = unit or piece.unit
    return Raster(file_name(address), grid, values, unit)


def _always(window: CellWindow, _grid: Grid) -> CellWindow:
    return window


def _read_file(address: str, site: str, lon: Array, lat: Array, window_of: Callable[[Grid], CellWindow]) -> Raster:
    """The window of one file's grid, or the whole of a text grid."""
    name, (path, options) = file_name(address), split_address(address)
    dataset = gdal_dataset(path)
    if dataset:
        info = dataset.info
        grid = _grid_of(name, info, options.get("crs", info.crs), site)
        raster = _read_window(dataset, name, grid, window_of(grid), "nodata" in options)
        unit, scale, offset = _unit_of(info), info.scale, info.offset
    else:
        readings, unit = _text_grids(path, modified(path), crs.among_stations(options.get("crs", ""), site, name))
        raster, scale, offset = _covering(readings, lon, lat), 1.0, 0.0
        crs.among_stations(raster.grid.crs, site, name)
    if "unit" in options and not (unit := declared_unit(options["unit"])):
        raise GravigridError(f"The unit '{options['unit']}' of {name} is not known.")
    values = without_spikes(_without_nodata(name, raster.values, options.get("nodata", ""))) * scale + offset
    return Raster(name, raster.grid, values * unit.size if unit and unit.size != 1 else values, unit)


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


def _window_around(grid: Grid, address: str, lon: Array, lat: Array, margin_km: float) -> CellWindow:
    rows, columns = grid.index(lon, lat)
    if np.isnan(rows + columns).all():
        raise GravigridError(f"The stations lie outside the area of the CRS of {file_name(address)}.")
    ends = [np.nanargmin(rows), np.nanargmax(rows), np.nanargmin(columns), np.nanargmax(columns)]
    width, height = grid.cell_km(rows[ends], columns[ends])
    window = []
    for index, size, margin in zip((rows, columns), grid.shape, (margin_km / height.min(), margin_km / width.min())):
        first = int(np.clip(np.nanmin(index) - margin - _MARGIN_CELLS, 0, size - 1))
        window.append(slice(first, int(np.clip(np.nanmax(index) + margin + _MARGIN_CELLS, first + 1, size))))
    counts = [part.stop - part.start for part in window]
    return CellWindow(window[0], window[1], shrink=int(np.ceil(np.sqrt(counts[0] * counts[1] / _MOST_CELLS))))


def _read_window(dataset: Dataset, name: str, grid: Grid, window: CellWindow, raw: bool) -> Raster:
    part = window.grid_on(grid)
    rows = window.rows
    upwards = dataset.info.transform[5] > 0
    stored_rows = slice(grid.shape[0] - rows.stop, grid.shape[0] - rows.start) if upwards else rows
    values = backend().read_window(dataset.path, stored_rows, window.columns, part.shape, raw)
    return Raster(name, part, values[::-1] if upwards else values)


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
    """A text grid that goes round the Earth, with columns repeated so that it can be interpolated across its seam."""
    grid = raster.grid
    if not is_global(grid):
        return raster
    turn = round(360 / grid.dx)
    wider = replace(grid, west=grid.west - 4 * grid.dx, shape=(grid.shape[0], turn + 8))
    return replace(raster, grid=wider, values=np.pad(raster.values[:, :turn], ((0, 0), (4, 4)), "wrap"))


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
