"""What repeats say of the noise. Leave-one-out takes them out together, and so never sees their scatter.

The readings of one set-up share its error. So only that part of their noise falls in their mean by which they differ.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, chunks
from ..base.geometry import point_tree
from ..base.parallel import in_parallel
from ..base.sites import site_labels
from ..predict.base import Sites, merge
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
# A reading disagrees with its set-up if it lies this many times further from the median than readings usually scatter.
# Of a million normal readings none would.
_DISAGREES = 6.0


def agreeing_labels(removal: Removal) -> Array:
    """For each station the number from 0 of its set-up, in which a reading that disagrees has one to itself.

    A blunder may be the set-up's, or one reading's. So these are what is judged and flagged as a whole.
    """
    stations = removal.stations
    label = stations.setup_labels
    counts = np.bincount(label)
    if counts.max() == 1:
        return label
    ordered = removal.residual[np.lexsort((removal.residual, label))]
    starts = np.cumsum(counts) - counts
    medians = (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2
    disagrees = abs(removal.residual - medians[label]) > _DISAGREES * np.sqrt(_scatter_in_setups(removal))
    # With a few repeats, a blunder among them is most of their scatter, and nothing tells who agrees.
    if np.count_nonzero(counts > 1) < _FEWEST_REPEATS:
        disagrees = np.ones(len(label), bool)
    return replace(stations, setup=np.where(disagrees, -1, stations.setup)).setup_labels


def in_setups(variance: Array, removal: Removal) -> Array:
    """For each station, the variance with which it enters a weighted mean of its set-up.

    Of its noise's `variance` v, the readings' scatter s is its own and the rest is shared. With n readings that gives
    v + (n − 1)(v − s), whose mean has the variance v − s + s/n.
    """
    stations = removal.stations
    label = stations.setup_labels
    if label.max() + 1 == len(label):
        return variance
    others = np.maximum(np.bincount(label, stations.originals & removal.sound)[label] - 1, 0)
    # Readings that are all off by one blunder count as one, like any others.
    others = np.where(removal.sound, others, np.bincount(label, ~removal.sound)[label] - 1)
    return variance + others * np.maximum(variance - _scatter_in_setups(removal), 0)


def merged_setups(observations: Sites, removal: Removal) -> Sites:
    """One for each set-up, without gross blunders and copies. The variances come from `in_setups`."""
    used = removal.stations.originals & removal.sound
    return merged_by(observations[used], removal.stations.setup_labels[used])


def merged_by(observations: Sites, label: Array) -> Sites:
    """As `merge`, for labels with gaps and for variances that may be 0."""
    label = np.unique(label, return_inverse=True)[1]
    if label.max() + 1 == len(label):
        return observations[np.argsort(label)]
    return merge(replace(observations, variance=np.maximum(observations.variance, 1e-30)), label)


def _scatter_in_setups(removal: Removal) -> float:
    """The variance of a reading about its set-up's mean, which a few blunders do not decide; 0 without repeats."""
    originals = removal.stations.originals
    label = np.unique(removal.stations.setup_labels[originals], return_inverse=True)[1]
    freedom = len(label) - (label.max() + 1)
    if not freedom:
        return 0.0
    return float(_squares_beyond_sigmas(removal.residual[originals], np.zeros(len(label)), label).sum() / freedom)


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
