"""A DEM that is read piece by piece, so that it need not fit in memory."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import wrap
from ..base.progress import Progress
from ..formats import crs
from ..formats.raster import Grid, Raster
from ..formats.raster_reader import read_grid
from ..stations.stations import Places
from .dem import Dem
from .moments import Moments
from .squares import Stand

#: The DEM is read in squares whose side, in cells, is a power of this.
SHEET_STEP = 9
# It is averaged in pieces of this many rows and columns. Wide ones suit files that are stored by row.
_PIECE = (81 * SHEET_STEP, 324 * SHEET_STEP)
# A DEM that spans this many degrees of longitude may be met again beyond its western or eastern edge.
_ROUND_THE_EARTH_DEGREES = 350
# A grid's extent in another CRS is found from this many positions along each axis.
_OUTLINE_POSITIONS = 9


class Window(NamedTuple):
    """Rows and columns of cells or of squares, counted from a grid's first. They may lie beyond its edges."""

    rows: range
    columns: range

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def on(self, grid: Grid, stride: int = 1) -> Grid:
        """The window as a grid of its own, if it counts squares of `stride` cells of `grid`."""
        dx = grid.dx * stride
        dy = grid.dy * stride
        west = grid.west + self.columns.start * dx
        north = grid.north - self.rows.start * dy
        return Grid(grid.crs, west, north, dx, dy, self.shape)


def read_under(grid: Grid, dem: Dem) -> Raster:
    """The part of a DEM that covers a grid, in its own cells."""
    rows = np.linspace(0, grid.shape[0] - 1, _OUTLINE_POSITIONS)
    columns = np.linspace(0, grid.shape[1] - 1, _OUTLINE_POSITIONS)
    x, y = np.meshgrid(grid.x(columns), grid.y(rows))
    lon, lat = crs.transform(grid.crs, crs.WGS84, x.ravel(), y.ravel())
    return dem.read(lon, lat)


class FineDem:
    """`grid` has the file's cells, with columns joined towards the poles so that the cells stay roughly square."""

    def __init__(self, dem: Dem, around: Places, site: str) -> None:
        self._dem = dem
        self._file_grid = read_grid(dem.address, around.lon, around.lat, site)
        self._joined = _columns_to_join(Stand.on(self._file_grid, around))
        rows, file_columns = self._file_grid.shape
        columns = (file_columns + self._joined - 1) // self._joined
        self.grid = replace(self._file_grid, dx=self._file_grid.dx * self._joined, shape=(rows, columns))
        self._pieces: dict[tuple[int, int], Array | None] = {}

    def cells(self, window: Window) -> Array:
        """The heights in m in a window of `grid`, with NaN where the DEM has none."""
        rows = window.rows
        columns = range(window.columns.start * self._joined, window.columns.stop * self._joined)
        heights = np.full((len(rows), len(columns)), np.nan, np.float32)
        file_rows, file_columns = self._file_grid.shape
        for shift in self._shifts_round_the_earth():
            shifted = range(columns.start - shift, columns.stop - shift)
            in_file = Window(_clipped(rows, file_rows), _clipped(shifted, file_columns))
            if not in_file.rows or not in_file.columns:
                continue
            values = self._read(in_file)
            top = in_file.rows.start - rows.start
            left = in_file.columns.start - shifted.start
            heights[top : top + values.shape[0], left : left + values.shape[1]] = values
        if self._joined == 1:
            return heights
        return heights.reshape(len(rows), -1, self._joined).mean(axis=2)

    def moments(self, stride: int, window: Window, progress: Progress) -> Moments:
        """In a window that counts squares of `stride` cells, which is `SHEET_STEP` or a higher power of it."""
        blocks_per_square = stride // SHEET_STEP
        total = np.zeros((len(Moments._fields), *window.shape))
        for piece_row, piece_column in progress.each(self._pieces_under(stride, window)):
            blocks = self._piece(piece_row, piece_column)
            if blocks is None:
                continue
            strips, rows = _add_into_squares(blocks, piece_row, blocks_per_square, window.rows, axis=1)
            squares, columns = _add_into_squares(strips, piece_column, blocks_per_square, window.columns, axis=2)
            total[:, rows[:, None], columns] += squares / blocks_per_square**2
        return Moments(*total)

    def _shifts_round_the_earth(self) -> set[int]:
        """The numbers of columns by which the file can be moved without changing its place."""
        if not crs.is_geographic(self._file_grid.crs):
            return {0}
        turn = round(360 / self._file_grid.dx)
        return {-turn, 0, turn}

    def _read(self, window: Window) -> Array:
        """The heights in a window of the file's own cells that lies inside it."""
        wanted = window.on(self._file_grid)
        dem = read_under(wanted, self._dem)
        top = round((dem.grid.north - wanted.north) / wanted.dy)
        middle = wanted.west + wanted.shape[1] * wanted.dx / 2
        if crs.is_geographic(wanted.crs):
            middle = wrap(middle, dem.grid.west + dem.grid.shape[1] * dem.grid.dx / 2)
        left = round((middle - dem.grid.west) / wanted.dx - wanted.shape[1] / 2)
        return dem.values[top : top + len(window.rows), left : left + len(window.columns)]

    def _pieces_under(self, stride: int, window: Window) -> list[tuple[int, int]]:
        """The row and column of every piece that may have heights in a window of squares of `stride` cells."""
        piece_height, piece_width = _PIECE
        row_count, column_count = self.grid.shape
        rows = _clipped(_pieces_along(window.rows, stride, piece_height), row_count // piece_height + 1)
        columns = _pieces_along(window.columns, stride, piece_width)
        wraps = crs.is_geographic(self.grid.crs) and column_count * self.grid.dx >= _ROUND_THE_EARTH_DEGREES
        if not wraps:
            columns = _clipped(columns, column_count // piece_width + 1)
        return list(product(rows, columns))

    def _piece(self, row: int, column: int) -> Array | None:
        """The stacked `Moments` of a piece in blocks of `SHEET_STEP` cells; None if it is empty. It is read once."""
        if (row, column) not in self._pieces:
            height, width = _PIECE
            window = Window(range(row * height, (row + 1) * height), range(column * width, (column + 1) * width))
            heights = self.cells(window)
            if np.isnan(heights).all():
                self._pieces[row, column] = None
            else:
                level = self._dem.water_level(window.on(self.grid))
                self._pieces[row, column] = np.array(Moments.of(heights, level, SHEET_STEP, SHEET_STEP))
        return self._pieces[row, column]


def _columns_to_join(stand: Stand) -> int:
    """How many whole times the cells are as tall as wide at the median point, and at least 1."""
    aspect = stand.dy / stand.dx
    aspect = np.sort(aspect[np.isfinite(aspect)])
    if len(aspect) == 0:
        return 1
    return max(int(aspect[len(aspect) // 2]), 1)


def _clipped(indices: range, count: int) -> range:
    return range(max(indices.start, 0), min(indices.stop, count))


def _pieces_along(squares: range, stride: int, piece_size: int) -> range:
    """Along one axis, the pieces of `piece_size` cells that hold some squares of `stride` cells."""
    first_cell = squares.start * stride
    last_cell = squares.stop * stride - 1
    return range(first_cell // piece_size, last_cell // piece_size + 1)


def _add_into_squares(
    blocks: Array, piece: int, blocks_per_square: int, squares: range, axis: int
) -> tuple[Array, Array]:
    """Along one axis, add up those blocks of the piece with this number that lie in the same square.

    Returns the sums for the squares that are among `squares`, and their indices in that range.
    """
    count = blocks.shape[axis]
    square_of_block = (piece * count + np.arange(count)) // blocks_per_square - squares.start
    square, first_block = np.unique(square_of_block, return_index=True)
    sums = np.add.reduceat(blocks, first_block, axis)
    wanted = (square >= 0) & (square < len(squares))
    return sums.compress(wanted, axis), square[wanted]
