"""The order in which the relief is read for the rings around many points, so that little of it is in memory at once."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base.arrays import Array
from ..base.progress import Progress
from .fine_dem import SHEET_STEP, Window
from .relief import Relief
from .rings import Levels, Ring
from .squares import Heights, Level, Stand

# The points of one sheet lie within this many of its squares along each axis, which bounds its size.
_TILE_SQUARES = 729
# The share of a sheet's progress that reading it takes.
_READING_SHARE = 0.3


class Sheet(NamedTuple):
    """A part of the relief that serves some of the rings around some of the points."""

    levels: Levels
    rings: list[Ring]
    #: The indices of the points.
    points: Array
    #: For the sums over this sheet.
    progress: Progress


class _UnreadSheet(NamedTuple):
    #: The window counts squares of this many cells.
    stride: int
    window: Window
    rings: list[Ring]
    points: Array


def sheets(relief: Relief, stand: Stand, rings: list[Ring], progress: Progress) -> Iterator[Sheet]:
    """Every ring of every point is on exactly one sheet. The sheets of the finest rings come first."""
    layout = _layout(stand, rings)
    done = 0
    total = sum(len(each.points) for each in layout)
    for stride, window, group, points in layout:
        step = progress.part(done / total, (done + len(points)) / total)
        done += len(points)
        finest = relief.sheet(stride, window, step.part(0, _READING_SHARE))
        yield Sheet(_levels_up_to(group[-1].size, finest), group, points, step.part(_READING_SHARE, 1))


def windows_read(stand: Stand, rings: list[Ring]) -> list[tuple[int, Window]]:
    """With their strides. A point's sums depend on the other points through these alone."""
    return [(each.stride, each.window) for each in _layout(stand, rings)]


def _layout(stand: Stand, rings: list[Ring]) -> list[_UnreadSheet]:
    layout = []
    for stride, of_stride in groupby(rings, _stride_for):
        group = list(of_stride)
        outermost = group[-1]
        # The ring, and two of its squares to spare for the averaging and the interpolation.
        margin = (outermost.last + 2) * outermost.size // stride
        row = np.floor(stand.row / stride).astype(np.int64)
        column = np.floor(stand.column / stride).astype(np.int64)
        for points in _tiles(row, column):
            window = Window(_span(row[points], margin), _span(column[points], margin))
            layout.append(_UnreadSheet(stride, window, group, points))
    return layout


def _stride_for(ring: Ring) -> int:
    """The size of the squares that a ring is read in: the largest power of `SHEET_STEP` below its own, or 1."""
    stride = 1
    while stride * SHEET_STEP < ring.size:
        stride *= SHEET_STEP
    return stride


def _tiles(row: Array, column: Array) -> list[Array]:
    """The indices of the points in each tile that has any."""
    tile_row = (row - row.min()) // _TILE_SQUARES
    tile_column = (column - column.min()) // _TILE_SQUARES
    tile = tile_row * (tile_column.max() + 1) + tile_column
    order = np.argsort(tile, kind="stable")
    starts = np.flatnonzero(np.diff(tile[order])) + 1
    return np.split(order, starts)


def _span(positions: Array, margin: int) -> range:
    # Starting at a multiple of 3 keeps the coarser levels' nodes in the same places for any points.
    start = (positions.min() - margin) // 3 * 3
    return range(start, positions.max() + margin + 1)


def _levels_up_to(size: int, finest: Level) -> Levels:
    levels = [finest]
    while levels[-1].size < size:
        levels.append(levels[-1].coarser())
    for level in levels:
        if level.size > 1:
            _sharpen(level.layers.ground)
            if level.layers.surface is not None:
                _sharpen(level.layers.surface)
    return {level.size: level for level in levels}


def _sharpen(heights: Heights) -> None:
    """Undo in place the smoothing by interpolation, which would lose some of the relief.

    On average over the positions between the nodes, bilinear interpolation adds a twelfth of the Laplacian.
    """
    heights.mean[:] -= ndimage.laplace(heights.mean, mode="nearest") / 12
