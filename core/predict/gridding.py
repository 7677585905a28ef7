"""A predictor evaluated on a raster, in overlapping windows that fade into one another."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from functools import lru_cache
from itertools import product
from typing import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from .base import Predictor

#: The points at all pairs of the given rows and columns, row by row. Fractions lie between cell centres.
Locator = Callable[[Array, Array], Points]

_STRIP = 192
# Of a window's side, at each of its edges. In a gap the field is so smooth that a seam would show sooner.
_OVERLAP, _OVERLAP_IN_GAPS = 0.07, 0.125
_BAND_CELLS = 400_000


def predict_bands(
    predictor: Predictor, shape: tuple[int, int], locate: Locator, progress: Progress = SILENT
) -> Generator[tuple[slice, Array], None, None]:
    """Bands of rows from the top. The last axis of each holds the value columns, then the variance."""
    height, width = shape
    top, sums = 0, np.zeros((0, width, 0))
    strips = _cut(slice(0, height), -(-height // _STRIP))
    for strip in strips:
        step = progress.part(strip.start / height, strip.stop / height)
        windows = _windows(predictor, strip, width, locate, step.part(0, 0))
        with closing(in_parallel(lambda each: _solve(predictor, each, shape, locate), windows, step)) as results:
            for rows, columns, weighted in results:
                if rows.stop - top > len(sums):
                    grown = np.zeros((min(strip.stop + _STRIP // 8, height) - top, width, weighted.shape[2]))
                    grown[: len(sums), :, : sums.shape[2]] = sums
                    sums = grown
                sums[rows.start - top : rows.stop - top, columns] += weighted
        finished = height - top if strip is strips[-1] else strip.stop - _STRIP // 8 - top
        if strip is strips[-1] or finished * width >= _BAND_CELLS:
            yield slice(top, top + finished), sums[:finished, :, :-1] / sums[:finished, :, -1:]
            top, sums = top + finished, sums[finished:].copy()


def _windows(
    predictor: Predictor, strip: slice, width: int, locate: Locator, progress: Progress
) -> list[tuple[slice, slice]]:
    """The strip cut into windows that are neither too large nor too crowded with stations."""
    done, open_windows = [], [(strip, columns) for columns in _cut(slice(0, width), -(-width // _STRIP))]
    while open_windows:
        progress(0)
        rows, columns = open_windows.pop()
        outline = locate(*(np.linspace(part.start, part.stop - 1, 3) for part in (rows, columns))).xyz
        radius = np.linalg.norm(outline - outline[4], axis=1).max()
        excess = predictor.crowding(outline[4:5], radius[None])[0] if radius else 0
        counts = np.array([rows.stop - rows.start, columns.stop - columns.start])
        sides = np.linalg.norm(outline[[7, 5]] - outline[[1, 3]], axis=1) + 1e-9
        if not predictor.blends:
            excess = max(excess, counts.prod() / predictor.block_size)
        # Some slack, or the chance crowding of a window cut to size would halve it.
        if excess <= 1.25:
            done.append((rows, columns))
            continue
        # An even survey is cut to size at once; great excess means a dense spot, which halving closes in on.
        side = np.hypot(*sides) / np.sqrt(2 * (excess if excess < 50 else 3.9))
        parts = np.minimum(np.ceil(sides / side).astype(int), counts)
        if parts.max() == 1:
            parts[np.argmax(sides * (counts > 1))] = 2
        open_windows += product(_cut(rows, parts[0]), _cut(columns, parts[1]))
    return done


def _cut(whole: slice, parts: int) -> list[slice]:
    edges = np.linspace(whole.start, whole.stop, parts + 1).round().astype(int).tolist()
    return [slice(*pair) for pair in zip(edges, edges[1:])]


def _solve(
    predictor: Predictor, window: tuple[slice, slice], shape: tuple[int, int], locate: Locator
) -> tuple[slice, slice, Array]:
    """The widened window, and in it the estimate times its weight, followed by that weight."""
    outline = locate(*(np.linspace(part.start, part.stop - 1, 3) for part in window)).xyz
    sixth = np.full(len(outline), np.linalg.norm(outline - outline[4], axis=1).max() / 6)
    overlap = (_OVERLAP if predictor.crowding(outline, sixth).all() else _OVERLAP_IN_GAPS) if predictor.blends else 0
    (rows, row_weight), (columns, column_weight) = (_widened(part, size, overlap) for part, size in zip(window, shape))
    axes = [np.arange(part.start, part.stop, dtype=float) for part in (rows, columns)]
    splines: list[Array | None] = [None, None]
    if predictor.smooth_step:
        outline = locate(*(np.linspace(axis[0], axis[-1], 3) for axis in axes)).xyz.reshape(3, 3, 3)
        for index, axis in enumerate(axes):
            length = 2 * np.linalg.norm(np.diff(outline, axis=index), axis=2).max()
            samples = max(int(length / predictor.smooth_step) + 2, 12)
            if samples < 0.9 * len(axis):
                axes[index], splines[index] = np.linspace(axis[0], axis[-1], samples), _spline(samples, len(axis))
    in_rows, in_columns = ((axis > part.start - 1) & (axis < part.stop) for axis, part in zip(axes, window))
    estimate = predictor.block(locate(*axes), np.outer(in_rows, in_columns).ravel())
    fields = np.vstack([estimate.values.T, estimate.variance]).reshape(-1, len(axes[0]), len(axes[1]))
    if splines[0] is not None:
        fields = splines[0] @ fields
    if splines[1] is not None:
        fields = fields @ splines[1].T
    weight = np.outer(row_weight, column_weight)
    return rows, columns, np.moveaxis(np.concatenate([fields * weight, weight[None]]), 0, -1)


def _widened(part: slice, size: int, overlap: float) -> tuple[slice, Array]:
    margin = round(overlap * (part.stop - part.start))
    wide = slice(max(part.start - margin, 0), min(part.stop + margin, size))
    cells = np.arange(wide.start, wide.stop) + 0.5
    inward = np.minimum(cells - part.start, part.stop - cells)
    ramp = np.clip(0.5 + inward / (2 * margin + 1), 0, 1)
    return wide, ramp * ramp * (3 - 2 * ramp)


@lru_cache(maxsize=256)
def _spline(samples: int, cells: int) -> Array:
    """The matrix that takes evenly spaced samples to the cells between the same two ends."""
    return CubicSpline(np.linspace(0, 1, samples), np.eye(samples))(np.linspace(0, 1, cells))
