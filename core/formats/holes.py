"""No-data marks that a raster does not declare."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..base.arrays import Array, chunks
from .numbers import SENTINELS

_MARKS = np.float32([*SENTINELS, 999, 999.9, 999.99, -99, -99.9, -99.99, 99.99, -88.8888, 65535])
_AROUND = np.mgrid[-2:3, -2:3].reshape(2, -1)


def without_spikes(values: Array) -> Array:
    """NaN for patches of a usual mark that stand apart from their surroundings. A sea floor may pass through −999."""
    single = np.clip(values, -1e30, 1e30).astype(np.float32)
    holes, marked = abs(single) > 1e15, np.isin(single, _MARKS)
    for mark in np.unique(single[marked]):
        patches, count = ndimage.label(single == mark, np.ones((3, 3)))
        rows, columns = np.nonzero((patches > 0) & ~ndimage.binary_erosion(patches, border_value=1))
        votes = np.zeros(count + 1)
        for part in chunks(len(rows), 100_000):
            at = tuple(
                np.clip(each[part, None] + step, 0, size - 1)
                for each, step, size in zip((rows, columns), _AROUND, values.shape)
            )
            others = np.ma.masked_invalid(np.where(marked[at] | holes[at], np.nan, values[at]))
            low, high = others.min(axis=1), others.max(axis=1)
            is_near = np.maximum(low - mark, mark - high) <= (high - low) / 2 + abs(mark) / 10
            votes += np.bincount(patches[rows[part], columns[part]], (2.0 * is_near - 1).filled(0), count + 1)
        holes |= (patches > 0) & (votes <= 0)[patches]
    return np.where(holes, np.nan, values) if holes.any() else values
