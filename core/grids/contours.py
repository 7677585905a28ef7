"""Contour lines by marching squares."""

from __future__ import annotations

import numpy as np
from shapely.ops import linemerge

from ..base.arrays import Array


def contour_lines(values: Array, level: float) -> list[Array]:
    """Lines of (row, column) positions. Cells beside a NaN have none."""
    above = values > level
    corners = [
        (slice(None, -1), slice(None, -1)),
        (slice(None, -1), slice(1, None)),
        (slice(1, None), slice(1, None)),
        (slice(1, None), slice(None, -1)),
    ]
    count = sum(above[corner].view(np.uint8) for corner in corners)
    row, column = np.nonzero((count > 0) & (count < 4))
    known = np.isfinite(sum(values[corner][row, column] for corner in corners))
    row, column = row[known], column[known]
    # Each edge runs in the same direction for both its cells, so that their ends meet exactly.
    edges = [((0, 0), (0, 1)), ((0, 1), (1, 1)), ((1, 0), (1, 1)), ((0, 0), (1, 0))]
    points, crossed = np.empty((len(row), 4, 2)), np.empty((len(row), 4), bool)
    for index, (start, end) in enumerate(edges):
        a, b = (values[row + down, column + across].astype(float) for down, across in (start, end))
        crossed[:, index] = (a > level) != (b > level)
        share = np.clip((level - a) / np.where(a == b, 1, b - a), 1e-6, 1 - 1e-6)
        points[:, index] = np.column_stack([row, column]) + start + share[:, None] * np.subtract(end, start)
    segments = points[crossed].reshape(-1, 2, 2)
    if not len(segments):
        return []
    merged = linemerge(segments.tolist())
    return [np.array(line.coords) for line in getattr(merged, "geoms", [merged])]
