"""What repeats say of the noise. Leave-one-out takes them out together, and so never sees their scatter."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, chunks
from ..base.geometry import point_tree
from ..base.progress import checkpoint
from ..predict.base import site_labels
from ..reference.removal import Removal

_NEIGHBOURS = 32
# The survey's scatter counts at each place as much as this many repeats.
_PRIOR = 8.0
# Stations whose crowding differs by a factor of e count as this many spacings apart.
_UNLIKE = 5.0


def repeat_variances(removal: Removal) -> Array:
    """For each station, how the repeats among its neighbours scatter beyond their sigmas; 0 where there are none.

    So a net with repeats keeps its own noise beside tracks that were measured far better.
    """
    stations = removal.stations
    originals, values = stations[stations.originals], removal.residual[stations.originals]
    labels = site_labels(originals.points.flat())
    counts = np.bincount(labels)
    freedom = counts - 1.0
    if freedom.sum() < 5:
        return np.zeros(len(stations))
    squares = np.bincount(labels, (values - (np.bincount(labels, values) / counts)[labels]) ** 2)
    # One blunder among the repeats is no measure of the noise.
    usual = np.quantile((squares / np.maximum(freedom, 1))[counts > 1], 0.7)
    squares = np.minimum(squares, 12 * usual * freedom) - np.bincount(labels, originals.sigma**2) * freedom / counts
    first = np.unique(labels, return_index=True)[1]
    sites = originals.points.xyz[first]
    # Neighbours are alike in how crowded they are too: a net's station beside a track belongs with the net.
    apart = point_tree(sites).query(stations.points.xyz, [min(5, len(sites))])[0]
    places = np.hstack([stations.points.xyz, _UNLIKE * removal.spacing * np.log(apart + 1e-5)])
    tree, found = point_tree(places[stations.originals][first]), np.zeros(len(stations))
    for part in chunks(len(stations), 50_000):
        checkpoint()
        near = tree.query(places[part], min(_NEIGHBOURS, len(sites)))[1].reshape(part.stop - part.start, -1)
        nearby = freedom[near].sum(axis=1)
        found[part] = (
            (nearby > 0) * (squares[near].sum(axis=1) + _PRIOR * squares.sum() / freedom.sum()) / (nearby + _PRIOR)
        )
    return np.maximum(found, 0)
