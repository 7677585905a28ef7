"""A finished GeoTIFF, read back a few rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base.arrays import Array, chunks
from ..base.progress import Progress
from ..formats.gdal import backend
from ..formats.raster import Grid


def read_bands(
    source: Path, grid: Grid, progress: Progress, upwards: bool = False, margin: int = 0
) -> Iterator[tuple[slice, Array]]:
    height, width = grid.shape
    for rows in progress.each(list(chunks(height, 200_000 // width))[:: -1 if upwards else 1]):
        wide = slice(max(rows.start - margin, 0), min(rows.stop + margin, height))
        values = backend().read_window(str(source), wide, slice(0, width), (wide.stop - wide.start, width))
        yield (
            rows,
            np.pad(
                values, ((margin - rows.start + wide.start, margin - wide.stop + rows.stop), (margin, margin)), "edge"
            ),
        )


def value_range(source: Path, grid: Grid, progress: Progress) -> tuple[float, float]:
    """The least and the greatest value; NaN if the raster has none."""
    low = high = np.nan
    for _, values in read_bands(source, grid, progress):
        low = np.fmin(low, np.fmin.reduce(values, None))
        high = np.fmax(high, np.fmax.reduce(values, None))
    return float(low), float(high)
