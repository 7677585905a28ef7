"""Choosing stations at a wider spacing."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, cell_labels, point_tree
from ..base.progress import checkpoint


def one_per_cell(xyz: Array, spacing: float) -> Array:
    """The indices of the station nearest to the middle of each square of `spacing` km."""
    xy = Plane(xyz).project(xyz)
    off_centre = np.linalg.norm((xy - xy.min(axis=0)) / spacing % 1 - 0.5, axis=1)
    order = np.argsort(off_centre, kind="stable")
    checkpoint()
    labels = cell_labels(xy, spacing)[order]
    checkpoint()
    return np.sort(order[np.unique(labels, return_index=True)[1]])


def kept_apart(xyz: Array, distance: float) -> Array:
    """The indices of stations of which no two lie within `distance` km."""
    candidates = one_per_cell(xyz, distance)
    pairs = point_tree(xyz[candidates]).query_pairs(distance, output_type="ndarray")
    kept = np.ones(len(candidates), bool)
    for first, second in pairs[np.argsort(pairs[:, 0], kind="stable")].tolist():
        if kept[first]:
            kept[second] = False
    return candidates[kept]
