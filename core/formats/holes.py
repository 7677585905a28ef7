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
        is_mark = single == mark
        padded = np.pad(is_mark, 1, "edge")
        rim = np.nonzero(is_mark & ~(padded[2:, 1:-1] & padded[:-2, 1:-1] & padded[1:-1, 2:] & padded[1:-1, :-2]))
        votes = _votes(values, marked | holes, rim, float(mark))
        if not len(votes) or votes.min() < 1:
            patches, count = ndimage.label(is_mark, np.ones((3, 3)))
            holes |= is_mark & (np.bincount(patches[rim], votes, count + 1) <= 0)[patches]
    return np.where(holes, np.nan, values) if holes.any() else values


def _votes(values: Array, ignored: Array, cells: tuple[Array, ...], mark: float) -> Array:
    """For each cell, 1 if those around it come near the mark, −1 if they do not, and 0 if there are none."""
    votes = np.zeros(len(cells[0]))
    for part in chunks(len(votes), 100_000):
        at = tuple(np.clip(cells[axis][part, None] + _AROUND[axis], 0, values.shape[axis] - 1) for axis in (0, 1))
        others = np.ma.masked_invalid(np.where(ignored[at], np.nan, values[at]))
        low, high = others.min(axis=1), others.max(axis=1)
        is_near = np.maximum(low - mark, mark - high) <= (high - low) / 2 + abs(mark) / 10
        votes[part] = (2.0 * is_near - 1).filled(0)
    return votes
