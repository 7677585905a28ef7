"""What repeats say of the noise. Leave-one-out takes them out together, and so never sees their scatter."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, chunks
from ..base.geometry import point_tree
from ..base.parallel import in_parallel
from ..predict.base import site_labels
from ..reference.removal import Removal

_FEWEST_REPEATS = 5
_NEIGHBOURS = 32
_STATIONS_AT_ONCE = 2000
# The survey's scatter counts at each place as much as this many repeats.
_PRIOR = 8.0
# One blunder among the repeats is no measure of the noise, so a site's variance is cut to a multiple of the usual one.
_USUAL_QUANTILE, _MOST_TIMES_USUAL = 0.7, 12
# Crowding is the distance to the fifth site. Where it differs by a factor of e, stations count as 5 spacings apart.
_CROWD, _UNLIKE = 5, 5.0


def repeat_variances(removal: Removal) -> Array:
    """For each station, how the repeats among its neighbours scatter beyond their sigmas; 0 where there are none.

    So a net with repeats keeps its own noise beside tracks that were measured far better.
    """
    stations = removal.stations
    originals = np.flatnonzero(stations.originals)
    site = site_labels(stations.points.flat()[originals])
    freedom = np.bincount(site) - 1.0
    if freedom.sum() < _FEWEST_REPEATS:
        return np.zeros(len(stations))
    squares = _squares_beyond_sigmas(removal.residual[originals], stations.sigma[originals], site)
    survey_variance = squares.sum() / freedom.sum()

    # Neighbours are alike in how crowded they are too: a net's station beside a track belongs with the net.
    first_at_site = originals[np.unique(site, return_index=True)[1]]
    xyz = stations.points.xyz
    crowding, _ = point_tree(xyz[first_at_site]).query(xyz, [min(_CROWD, len(freedom))])
    places = np.hstack([xyz, _UNLIKE * removal.spacing * np.log(crowding + 1e-5)])
    tree = point_tree(places[first_at_site])

    def pooled_around(part: slice) -> Array:
        _, near = tree.query(places[part], list(range(1, 1 + min(_NEIGHBOURS, len(freedom)))))
        repeats = freedom[near].sum(axis=1)
        pooled = (squares[near].sum(axis=1) + _PRIOR * survey_variance) / (repeats + _PRIOR)
        return np.where(repeats > 0, np.maximum(pooled, 0), 0.0)

    return np.concatenate(list(in_parallel(pooled_around, list(chunks(len(stations), _STATIONS_AT_ONCE)))))


def _squares_beyond_sigmas(values: Array, sigma: Array, site: Array) -> Array:
    """By site, the sum of squares about its mean, less what the stations' own sigmas account for."""
    counts = np.bincount(site)
    freedom = counts - 1.0
    means = np.bincount(site, values) / counts
    squares = np.bincount(site, (values - means[site]) ** 2)
    usual = np.quantile(squares[counts > 1] / freedom[counts > 1], _USUAL_QUANTILE)
    expected = np.bincount(site, sigma**2) * freedom / counts
    return np.minimum(squares, _MOST_TIMES_USUAL * usual * freedom) - expected
