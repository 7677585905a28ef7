"""The plain, robust gridder that every run is compared with: a linear spline through the medians of small squares.

It has no parameter and no covariance, levels no line, and hardly overshoots. So it shares no assumption with a run.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, cell_labels, point_tree

# Each place is interpolated from so many medians. With squares of a third of the spacing they reach past the next line.
_NEAREST = 32


class PlainSpline:
    """Through `values` at positions `xyz`, (observations, 3) in km. Each belongs to a `fold`, numbered from 0."""

    def __init__(self, xyz: Array, values: Array, fold: Array, square_km: float) -> None:
        self._plane = Plane(xyz)
        xy = self._plane.project(xyz)
        label = cell_labels(xy, square_km) * (int(fold.max()) + 1) + fold
        order = np.lexsort((values, label))
        starts = np.flatnonzero(np.diff(label[order], prepend=-1))
        # The observation that has the median stands for its square, at its own position.
        medians = order[starts + np.diff(starts, append=len(order)) // 2]
        self._xy, self._values, self._fold = xy[medians], values[medians], fold[medians]

    def at(self, xyz: Array) -> Array:
        return _linear_spline(self._xy, self._values, self._plane.project(xyz))

    def without_folds(self, xyz: Array, fold: Array) -> Array:
        """At each position, from all folds but its own. If there is no other, it is the median of all."""
        xy = self._plane.project(xyz)
        found = np.full(len(xy), np.median(self._values))
        for number in np.unique(fold):
            given, own = self._fold != number, fold == number
            if given.any():
                found[own] = _linear_spline(self._xy[given], self._values[given], xy[own])
        return found


def _linear_spline(xy: Array, values: Array, targets: Array) -> Array:
    """At each target, a + Σ wᵢ |x − xᵢ| with Σ wᵢ = 0, through the values at the nearest of the positions `xy`."""
    count = min(_NEAREST, len(xy))
    distance, near = point_tree(xy).query(targets, list(range(1, count + 1)))
    east, north = xy[near, 0], xy[near, 1]
    matrix = np.ones((len(targets), count + 1, count + 1))
    matrix[:, :count, :count] = np.hypot(east[:, :, None] - east[:, None], north[:, :, None] - north[:, None])
    matrix[:, count, count] = 0
    # Two medians may share a position. A trace of noise lets the spline pass between them.
    matrix[:, range(count), range(count)] = -1e-3 * distance.mean(axis=1, keepdims=True) - 1e-9
    weights = np.linalg.solve(matrix, np.column_stack([distance, np.ones(len(targets))])[..., None])
    return (weights[:, :count, 0] * values[near]).sum(axis=1)
