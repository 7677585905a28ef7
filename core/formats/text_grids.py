"""Grids in text that GDAL does not read, or not well: ISG, GRAVSOFT grids, ICGEM .gdf and lists of nodes."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import central_longitude, wrap
from ..base.units import Unit
from . import crs
from .delimited import read_text_table
from .isg import is_isg, is_sparse_isg, read_isg_grid, read_isg_table
from .numbers import parse_numbers
from .raster import Grid, Raster
from .streams import suffix_of
from .table import Table, usual_column
from .text import read_words


def read_text_grids(path: str, system: str) -> tuple[list[Raster], Unit | None]:
    """Each way to read the file, with its values as they stand, and their unit. `system` is empty if not known."""
    if is_isg(path):
        if is_sparse_isg(path):
            points = read_isg_table(path)
            return _node_lists(points, system or points.crs)
        raster, unit = read_isg_grid(path, system)
        return [raster], unit
    gravsoft = _gravsoft(path)
    return ([gravsoft], None) if gravsoft else _node_lists(read_text_table(path), system)


def _gravsoft(path: str) -> Raster | None:
    """Six numbers (south, north, west, east, and the two spacings) and then the rows from the north."""
    lines = read_words(path)
    name, cells = Path(path).name, [cell for _, row in lines for cell in row]
    widths, named = [len(row) for _, row in lines[:3]], suffix_of(path) == ".gri"
    if not named and widths[:1] != [6] and widths[:2] != [4, 2]:
        return None
    try:
        south, north, west, east, dy, dx = (float(cell.replace(",", ".")) for cell in cells[:6])
    except ValueError:
        if not named:
            return None
        raise GravigridError(f"{name} does not begin with the six numbers of a GRAVSOFT grid.") from None
    # With six values a row it looks like a table, and is one unless the first row tells how many values follow.
    may_be_table = not named and widths == [6, 6, 6]
    if not (-90 <= south <= north <= 90 and 0 <= east - west <= 360 and dx > 0 and dy > 0):
        if may_be_table:
            return None
        raise GravigridError(f"The header of {name} is not 'south north west east dlat dlon' in degrees.")
    shape = round((north - south) / dy) + 1, round((east - west) / dx) + 1
    count, ends = shape[0] * shape[1], np.cumsum([len(row) for _, row in lines])
    if may_be_table and (min(shape) < 2 or count + 6 not in ends):
        return None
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
    return Raster(name, grid, values.reshape(shape))


def _node_lists(table: Table, system: str) -> tuple[list[Raster], Unit | None]:
    if len(table.names) < 3:
        raise GravigridError(f"{table.name} is not a grid: it needs columns of two coordinates and a value.")
    named = usual_column(table.names, "lon"), usual_column(table.names, "lat")
    in_degrees = crs.is_geographic(system)
    orders = [(0, 1), (1, 0)][: 1 + in_degrees] if named[0] is None or named[1] is None else [(named[0], named[1])]
    column = max(set(range(len(table.names))) - set(orders[0]))
    values, readings = table.numbers(column), []
    for first, second in orders:
        x, y = table.numbers(first, "ew" * in_degrees), table.numbers(second, "ns" * in_degrees)
        if np.isnan(x + y).any():
            raise GravigridError(f"{table.where(int(np.isnan(x + y).argmax()))} has no position.")
        if in_degrees and (abs(y).max() > 90 or abs(x).max() > 360):
            continue
        if in_degrees and np.ptp(x) > 180 and np.ptp(wrap(x, central_longitude(x))) < 180:
            x = wrap(x, central_longitude(x))
        (columns, west, dx), (rows, top, dy) = _lattice(table.name, x), _lattice(table.name, -y)
        shape = int(rows.max()) + 1, int(columns.max()) + 1
        if shape[0] * shape[1] > 20 * len(x):
            raise GravigridError(f"The points of {table.name} are scattered, not the nodes of a regular grid.")
        nodes = np.full(shape, np.nan)
        nodes[rows, columns] = values
        readings.append(
            Raster(table.name, Grid(system or crs.WGS84, west - dx / 2, dy / 2 - top, dx, dy, shape), nodes)
        )
    if not readings:
        raise GravigridError(f"The coordinates of {table.name} are not degrees. Assign a CRS to it.")
    return readings, table.unit(column)


def _lattice(name: str, coordinates: Array) -> tuple[Array, float, float]:
    """Each coordinate's number along an evenly spaced axis, the first coordinate, and the spacing."""
    distinct = np.unique(coordinates)
    if len(distinct) > 1:
        gaps = np.diff(distinct)
        step = np.ptp(distinct) / np.round(gaps / np.median(gaps)).sum()
        index = (coordinates - distinct[0]) / step
        if abs(index - index.round()).max() < 0.05:
            return index.round().astype(np.int64), float(distinct[0]), float(step)
    raise GravigridError(f"The points of {name} are not the nodes of a regular grid.")
