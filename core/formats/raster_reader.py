"""Rasters from any file: GRAVSOFT grids, ICGEM .gdf and lists of nodes by our own reader, the rest by GDAL."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import central_longitude, wrap
from . import crs
from .delimited import read_text_table
from .gdal import RasterInfo, backend
from .numbers import parse_numbers, without_sentinels
from .raster import Grid, Raster
from .table import usual_column
from .text import is_text, read_bytes, read_words

_MOST_CELLS = 30_000_000
_MARGIN_CELLS = 12
_TEXT_THAT_GDAL_READS = re.compile(rb"\W*(ncols|nrows|DSAA|VRTDataset|xml|north:|ENVI|DatasetHeader)", re.IGNORECASE)


def read_raster(path: str, lon: Array, lat: Array, margin_km: float = 0.0) -> Raster:
    """At least the part around the given positions. A part of more than 30 million cells is averaged down."""
    if _is_own_format(path):
        return _covering(_text_grids(path, os.stat(path).st_mtime_ns), lon, lat)
    info = backend().raster_info(path)
    grid = _grid_of(path, info)
    rows, columns = grid.index(lon, lat)
    if np.isnan(rows + columns).all():
        raise GravigridError(f"The stations lie outside the area of the CRS of {path}.")
    ends = [np.nanargmin(rows), np.nanargmax(rows), np.nanargmin(columns), np.nanargmax(columns)]
    width, height = grid.cell_km(rows[ends], columns[ends])
    window = []
    for index, size, margin in zip((rows, columns), grid.shape, (margin_km / height.min(), margin_km / width.min())):
        first = int(np.clip(np.nanmin(index) - margin - _MARGIN_CELLS, 0, size - 1))
        window.append(slice(first, int(np.clip(np.nanmax(index) + margin + _MARGIN_CELLS, first + 1, size))))
    counts = [part.stop - part.start for part in window]
    shrink = int(np.ceil(np.sqrt(counts[0] * counts[1] / _MOST_CELLS)))
    shape = max(counts[0] // shrink, 1), max(counts[1] // shrink, 1)
    stored_rows = window[0]
    if info.transform[5] > 0:
        stored_rows = slice(grid.shape[0] - window[0].stop, grid.shape[0] - window[0].start)
    values = backend().read_window(path, stored_rows, window[1], shape)[:: -1 if info.transform[5] > 0 else 1]
    west, north = grid.west + window[1].start * grid.dx, grid.north - window[0].start * grid.dy
    part = Grid(grid.crs, west, north, grid.dx * counts[1] / shape[1], grid.dy * counts[0] / shape[0], shape)
    return _closed(Raster(Path(path).name, part, without_sentinels(values) * info.scale + info.offset))


def read_grid(path: str, lon: Array, lat: Array) -> Grid:
    """The geometry alone."""
    return read_raster(path, lon, lat).grid if _is_own_format(path) else _grid_of(path, backend().raster_info(path))


def _is_own_format(path: str) -> bool:
    if not os.path.isfile(path):
        if ":" in path[2:] or path.startswith("/vsi") or os.path.isdir(path):
            return False
        raise GravigridError(f"The raster {path} does not exist.")
    return is_text(path) and not _TEXT_THAT_GDAL_READS.match(read_bytes(path, 200))


def _grid_of(path: str, info: RasterInfo) -> Grid:
    west, dx, turn_x, top, turn_y, dy = info.transform
    if turn_x or turn_y or dx <= 0:
        raise GravigridError(f"{path} is rotated or mirrored. Warp it to a north-up raster first.")
    if (west, dx, top, dy) == (0, 1, 0, 1):
        raise GravigridError(f"{path} is not georeferenced.")
    grid = Grid(info.crs or crs.WGS84, west, max(top, top + dy * info.shape[0]), dx, abs(dy), tuple(info.shape))  # type: ignore[arg-type]
    if not info.crs and max(map(abs, grid.edges[2:])) > 90 + grid.dy:
        raise GravigridError(f"{path} has no CRS, and its coordinates are not degrees. Assign a CRS to it.")
    return grid


def _closed(raster: Raster) -> Raster:
    """A raster that goes round the Earth, with columns repeated so that it can be interpolated across its seam."""
    grid = raster.grid
    if not crs.is_geographic(grid.crs) or abs(grid.shape[1] * grid.dx - 360) > grid.dx / 10:
        return raster
    wider = replace(grid, west=grid.west - 4 * grid.dx, shape=(grid.shape[0], grid.shape[1] + 8))
    return Raster(raster.name, wider, np.pad(raster.values, ((0, 0), (4, 4)), "wrap"))


def _covering(readings: tuple[Raster, ...], lon: Array, lat: Array) -> Raster:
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


@lru_cache(maxsize=3)
def _text_grids(path: str, _modified: int) -> tuple[Raster, ...]:
    gravsoft = _gravsoft(path)
    return tuple(map(_closed, [gravsoft] if gravsoft else _node_lists(path)))


def _gravsoft(path: str) -> Raster | None:
    """Six numbers (south, north, west, east, and the two spacings) and then the rows from the north."""
    lines = read_words(path)
    widths = [len(cells) for _, cells in lines[:3]]
    named = Path(path).suffix.lower() == ".gri"
    if not named and not (widths[:1] == [6] and widths != [6, 6, 6]) and widths[:2] != [4, 2]:
        return None
    name, cells = Path(path).name, [cell for _, row in lines for cell in row]
    try:
        south, north, west, east, dy, dx = (float(cell.replace(",", ".")) for cell in cells[:6])
    except ValueError:
        if not named:
            return None
        raise GravigridError(f"{name} does not begin with the six numbers of a GRAVSOFT grid.") from None
    if not (-90 <= south <= north <= 90 and 0 <= east - west <= 360 and dx > 0 and dy > 0):
        raise GravigridError(f"The header of {name} is not 'south north west east dlat dlon' in degrees.")
    shape = round((north - south) / dy) + 1, round((east - west) / dx) + 1
    count, ends = shape[0] * shape[1], np.cumsum([len(row) for _, row in lines])
    if len(cells) - 6 < count:
        raise GravigridError(f"{name} is cut off: its header promises {count:,} values, and it has {len(cells) - 6:,}.")
    # Further grids may follow, each on a new line with its own header.
    if count + 6 not in ends or 0 < len(cells) - 6 - count < 7:
        raise GravigridError(f"{name} has more values than the {shape[0]} rows of {shape[1]} that its header promises.")
    values = parse_numbers(
        cells[6 : 6 + count], lambda index: f"{name}, line {lines[np.searchsorted(ends, index + 6, 'right')][0]}"
    )
    # The corners carry more digits than the spacings.
    dy, dx = (
        span / (size - 1) if size > 1 else step
        for span, size, step in zip((north - south, east - west), shape, (dy, dx))
    )
    grid = Grid(crs.WGS84, west - dx / 2, north + dy / 2, dx, dy, shape)
    return Raster(name, grid, without_sentinels(values).reshape(shape))


def _node_lists(path: str) -> list[Raster]:
    table = read_text_table(path)
    if len(table.names) < 3:
        raise GravigridError(f"{table.name} is not a grid: it needs columns of two coordinates and a value.")
    named = usual_column(table.names, "lon"), usual_column(table.names, "lat")
    orders = [(0, 1), (1, 0)] if named[0] is None or named[1] is None else [(named[0], named[1])]
    values = without_sentinels(table.numbers(max(set(range(len(table.names))) - set(orders[0]))))
    readings = []
    for first, second in orders:
        lon, lat = table.numbers(first, "ew"), table.numbers(second, "ns")
        if np.isnan(lon + lat).any():
            raise GravigridError(f"{table.where(int(np.isnan(lon + lat).argmax()))} has no position.")
        if abs(lat).max() <= 90 and abs(lon).max() <= 360:
            if np.ptp(lon) > 180 and np.ptp(wrap(lon, central_longitude(lon))) < 180:
                lon = wrap(lon, central_longitude(lon))
            (columns, west, dx), (rows, top, dy) = _lattice(table.name, lon), _lattice(table.name, -lat)
            shape = int(rows.max()) + 1, int(columns.max()) + 1
            if shape[0] * shape[1] > 20 * len(lon):
                raise GravigridError(f"The points of {table.name} are scattered, not the nodes of a regular grid.")
            nodes = np.full(shape, np.nan)
            nodes[rows, columns] = values
            readings.append(Raster(table.name, Grid(crs.WGS84, west - dx / 2, dy / 2 - top, dx, dy, shape), nodes))
    if not readings:
        raise GravigridError(f"The coordinates of {table.name} are not degrees. Convert it to a GeoTIFF with a CRS.")
    return readings


def _lattice(name: str, coordinates: Array) -> tuple[Array, float, float]:
    """Each coordinate's number along an evenly spaced axis, the first coordinate, and the spacing."""
    distinct = np.unique(coordinates)
    if len(distinct) > 1:
        gaps = np.diff(distinct)
        step = np.ptp(distinct) / np.round(gaps / np.median(gaps)).sum()
        index = (coordinates - distinct[0]) / step
        if abs(index - index.round()).max() < 0.05:
            return index.round().astype(int), float(distinct[0]), float(step)
    raise GravigridError(f"The points of {name} are not the nodes of a regular grid.")
