"""The geometry of a raster that comes in tiles, or that goes round the Earth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import central_longitude, wrap
from . import crs
from .raster import Grid, Raster

# Tiles fit together if their cells' edges meet to this share of a cell.
_MISFIT = 0.02
# A raster that goes round the Earth repeats this many columns at each end, so that it can be interpolated anywhere.
_OVERLAP = 16


class CellWindow(NamedTuple):
    """Rows and columns of a grid, to be averaged over `shrink` cells along each axis."""

    rows: slice
    columns: slice
    shrink: int

    def grid_on(self, grid: Grid) -> Grid:
        rows = self.rows.stop - self.rows.start
        columns = self.columns.stop - self.columns.start
        shape = max(rows // self.shrink, 1), max(columns // self.shrink, 1)
        west = grid.west + self.columns.start * grid.dx
        north = grid.north - self.rows.start * grid.dy
        return Grid(grid.crs, west, north, grid.dx * columns / shape[1], grid.dy * rows / shape[0], shape)


def is_global(grid: Grid) -> bool:
    """Whether its columns go round the Earth, with the first one repeated at the end or not."""
    turn = 360 / grid.dx
    return crs.is_geographic(grid.crs) and abs(turn - round(turn)) < 0.1 and grid.shape[1] >= round(turn)


def centred_on(grid: Grid, lon: float) -> Grid:
    """The cells of a global grid, with its seam on the far side of this longitude."""
    turn = round(360 / grid.dx)
    first = round((lon - 180 - grid.west) / grid.dx) - _OVERLAP
    return replace(grid, west=grid.west + first * grid.dx, shape=(grid.shape[0], turn + 2 * _OVERLAP))


def united(grids: Sequence[Grid], names: Sequence[str]) -> Grid:
    """The smallest grid that holds the tiles. They must have one CRS and one lattice of cells."""
    first = grids[0]
    wests = np.array([grid.west for grid in grids])
    if crs.is_geographic(first.crs):
        middles = np.array([sum(grid.edges[:2]) / 2 for grid in grids])
        wests += wrap(middles, central_longitude(middles)) - middles
    norths = np.array([grid.north for grid in grids])
    columns = (wests - wests.min()) / first.dx
    rows = (norths.max() - norths) / first.dy
    for grid, name, row, column in zip(grids, names, rows, columns):
        x, y = np.array([grid.west]), np.array([grid.north])
        moved_x, moved_y = crs.transform(grid.crs, first.crs, x, y)
        in_cells = [
            *((moved_x - x) / first.dx),
            *((moved_y - y) / first.dy),
            (grid.dx / first.dx - 1) * grid.shape[1],
            (grid.dy / first.dy - 1) * grid.shape[0],
            row - round(row),
            column - round(column),
        ]
        if not (np.abs(in_cells) < _MISFIT).all():
            raise GravigridError(
                f"{name} and {names[0]} are no tiles of one raster: their CRSs or cells differ. Give a coarser DEM as "
                "the far DEM (--far-dem), or warp them to one grid."
            )
    ends = np.round([rows, columns]).T + [grid.shape for grid in grids]
    row_count, column_count = ends.max(axis=0).astype(np.int64).tolist()
    return replace(first, west=float(wests.min()), north=float(norths.max()), shape=(row_count, column_count))


def windows_under(grid: Grid, tile: Grid, shrink: int) -> list[CellWindow]:
    """The parts of a tile that lie under a grid in its CRS: none, one, or one on each side of a seam."""
    west, east, south, north = grid.edges
    rows = _span((tile.north - north) / tile.dy, (tile.north - south) / tile.dy, tile.shape[0])
    windows = []
    for shift in _shifts(grid):
        columns = _span((west + shift - tile.west) / tile.dx, (east + shift - tile.west) / tile.dx, tile.shape[1])
        if rows.start < rows.stop and columns.start < columns.stop:
            windows.append(CellWindow(rows, columns, shrink))
    return windows


def paste(piece: Raster, grid: Grid, values: Array) -> None:
    """In place, into the `values` of a grid. Where tiles overlap, a height goes before a hole or a zero."""
    own = piece.grid
    row = np.floor((own.north - grid.y(np.arange(grid.shape[0]))) / own.dy).astype(np.int64)
    rows = np.flatnonzero((row >= 0) & (row < own.shape[0]))
    for shift in _shifts(grid):
        column = np.floor((grid.x(np.arange(grid.shape[1])) + shift - own.west) / own.dx).astype(np.int64)
        columns = np.flatnonzero((column >= 0) & (column < own.shape[1]))
        target = np.ix_(rows, columns)
        old = values[target]
        new = piece.values[np.ix_(row[rows], column[columns])]
        values[target] = np.where(np.isnan(old) | ((old == 0) & ~np.isnan(new)), new, old)


def _shifts(grid: Grid) -> tuple[float, ...]:
    return (0.0, -360.0, 360.0) if crs.is_geographic(grid.crs) else (0.0,)


def _span(start: float, stop: float, count: int) -> slice:
    return slice(max(round(start), 0), min(round(stop), count))
