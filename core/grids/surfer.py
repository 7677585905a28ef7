"""Surfer 7 grids. GDAL 3.12's own writer takes a raster's width for its height, so it is not used."""

from __future__ import annotations

import struct

import numpy as np

from ..base.progress import Progress
from .bands import read_bands, value_range
from .datum_grids import Export

_BLANK = 1.701410009187828e38
#: The size of the values, at 8 bytes each, is a signed integer of 32 bits.
MOST_SURFER_CELLS = (2**31 - 1) // 8


def write_surfer(export: Export, progress: Progress) -> None:
    """Three sections, each after its tag and its size: the version, the grid, and the rows from south to north."""
    grid = export.grid
    rows, columns = grid.shape
    low, high = np.nan_to_num(value_range(export.source, grid, progress.part(0, 0.3)), nan=_BLANK)
    first_node = grid.west + grid.dx / 2, grid.edges[2] + grid.dy / 2
    rotation = 0.0
    layout = struct.pack("<2i8d", rows, columns, *first_node, grid.dx, grid.dy, low, high, rotation, _BLANK)
    with open(export.target, "wb") as file:
        file.write(struct.pack("<4s2i", b"DSRB", 4, 1))
        file.write(struct.pack("<4si", b"GRID", len(layout)) + layout)
        file.write(struct.pack("<4si", b"DATA", 8 * rows * columns))
        for _, values in read_bands(export.source, grid, progress.part(0.3, 1), upwards=True):
            file.write(np.nan_to_num(values[::-1].astype("<f8"), nan=_BLANK).tobytes())
