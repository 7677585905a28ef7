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


def steady_sample(lon: Array, lat: Array, fewest: int) -> Array:
    """The indices of `fewest` to about twice as many scattered positions, or of all if there are no more.

    Each position draws its own lot, so leaving one out seldom brings another in.
    """
    # Irrational factors scatter the nodes of a regular net too. The lots run from 0 to 1 within a decimetre.
    lots = 1e6 * (np.sqrt(2) * lon + np.sqrt(3) * lat) % 1
    needed = np.sort(lots)[:fewest][-1]
    limit = 1.0
    while limit / 2 > needed > 0:
        limit /= 2
    return np.flatnonzero(lots < limit)


def kept_apart(xyz: Array, distance: float) -> Array:
    """The indices of stations of which no two lie within `distance` km."""
    candidates = one_per_cell(xyz, distance)
    pairs = point_tree(xyz[candidates]).query_pairs(distance, output_type="ndarray")
    kept = np.ones(len(candidates), bool)
    for first, second in pairs[np.argsort(pairs[:, 0], kind="stable")].tolist():
        if kept[first]:
            kept[second] = False
    return candidates[kept]
