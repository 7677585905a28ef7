"""Choosing stations at a wider spacing."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, cell_labels, point_tree
from ..base.progress import checkpoint


def one_per_cell(xyz: Array, spacing: float) -> Array:
    """The indices of the station nearest to the middle of each square of `spacing` km."""
    xy = Plane(xyz).project(xyz)
    in_squares = (xy - xy.min(axis=0)) / spacing
    east, north = (in_squares - np.floor(in_squares) - 0.5).T
    off_centre = east**2 + north**2
    labels = cell_labels(xy, spacing)
    checkpoint()
    least = np.full(labels.max() + 1, np.inf)
    np.minimum.at(least, labels, off_centre)
    nearest = np.flatnonzero(off_centre == least[labels])
    # Of several at one position, the first.
    chosen = np.full(len(least), len(xy))
    np.minimum.at(chosen, labels[nearest], nearest)
    return np.sort(chosen)


def kept_apart(xyz: Array, distance: float) -> Array:
    """The indices of stations of which no two lie within `distance` km."""
    candidates = one_per_cell(xyz, distance)
    pairs = point_tree(xyz[candidates]).query_pairs(distance, output_type="ndarray")
    kept = np.ones(len(candidates), bool)
    for first, second in pairs[np.argsort(pairs[:, 0], kind="stable")].tolist():
        if kept[first]:
            kept[second] = False
    return candidates[kept]
