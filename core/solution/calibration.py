"""Errors that follow the place, learnt from the nearby leave-one-out residuals.

A residual r has the formal variance f + n, of the field and of the noise. Each of the two gets a factor: the local mean
of r² / (f + n), with each station weighted by that part's share of its variance. So stations far from the others tell
of the field, and those close to another of the noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import BAND_95, Array, chunks
from ..base.geometry import point_tree
from ..base.parallel import in_parallel
from ..predict.base import Estimate, Sites
from ..predict.local_mean import LocalMeans

FIELD, NOISE = 0, 1
# How many nearby stations count as much as the mean at the next wider scale.
_PRIOR = 8.0
# Added to both shares, so that where no station tells of a part, it takes the factor of the whole.
_LEAST_SHARE = 0.02
# A blunder counts as a residual of this many local standard errors.
_LARGEST_MISS = 4.0
# A local covariance has seen the stations that are left out, so their squared residuals are too small. Without this
# factor, a point less of the held-out stations of the real surveys lies inside the band.
_OPTIMISM = 1.12
# The variances are narrowed at most so far, and half as much in the logarithm with so many stations.
_NARROWEST, _HALF_TRUST = 0.25, 200
# So many of the nearest stations have the last word on the noise, and so many count as much as the local mean.
_NEAREST, _NEAREST_PRIOR = 12, 4.0
# Their weights fall to a half at this many times the distance of the very nearest.
_NEAREST_REACH = 3


class Calibration:
    """Factors on the formal variances of the field and of the noise."""

    def __init__(
        self, sites: Sites, unseen: Estimate, single: Array, sound: Array, varies: bool, means: LocalMeans
    ) -> None:
        """`single` is the variance of one observation at each site; those that are not `sound` do not count."""
        squares = (sites.values[:, 0] - unseen.values[:, 0]) ** 2
        formal = np.column_stack([unseen.variance, sites.variance])
        weight = sound.astype(float)
        ratio = means.capped(squares / formal.sum(axis=1), weight, _PRIOR, _LARGEST_MISS**2)
        shares = _shares(formal)
        sums = np.column_stack([shares * ratio[:, None], shares])
        factors = _factors(means.at_stations(sums, weight, _PRIOR))

        # The noise can change from one track to the next, faster than the local means follow.
        variance = (factors * formal).sum(axis=1)
        share_of_noise = factors[:, NOISE] * formal[:, NOISE] / variance
        tree = point_tree(sites.points.xyz[sound])
        self._nearest = _Nearest(tree, (squares / variance)[sound], share_of_noise[sound], single[sound])
        factors[:, NOISE] *= self._nearest.noise(sites.points.xyz, skipped=1).factor

        widening = _widening((squares / (factors * formal).sum(axis=1))[sound], varies)
        #: (sites, 2). A station's own residual is left out of the local means at that station.
        self.at_stations = widening * factors
        self._logs = means.field(sums, weight, _PRIOR, lambda mean: np.log(widening * _factors(mean)))

    def field(self, xyz: Array) -> Array:
        """The factor on the field's formal variance."""
        return np.exp(self._logs(xyz, FIELD))

    def noise(self, xyz: Array) -> Array:
        """The variance of a new observation's noise."""
        nearest = self._nearest.noise(xyz, skipped=0)
        return np.exp(self._logs(xyz, NOISE)) * nearest.factor * nearest.variance


def _shares(formal: Array) -> Array:
    return formal / formal.sum(axis=1, keepdims=True) + _LEAST_SHARE


def _factors(mean: Array) -> Array:
    """From the local means of the shares times the ratio, and of the shares."""
    weighted_ratios, shares = np.split(mean, 2, axis=-1)
    return np.maximum(weighted_ratios / shares, 1e-6)


def _widening(squares: Array, varies: bool) -> float:
    """The factor on all variances that puts 95% of the standardised residuals, given as `squares`, inside the band.

    A scale that is itself uncertain gives heavy tails, so the mean square would not.
    """
    count = len(squares)
    needed = np.quantile(np.minimum(squares, _LARGEST_MISS**2), 0.95) / BAND_95**2
    if varies:
        needed *= _OPTIMISM
    if needed < 1:
        # Few residuals may widen the errors, but it takes many to narrow them.
        needed = max(needed, _NARROWEST) ** (count / (count + _HALF_TRUST))
    # A variance that is estimated from few values is too small on average for the next one, as in Student's t.
    return float(needed * (1 + 2 / count))


class _Noise(NamedTuple):
    #: A further factor on the noise's variance, and the formal variance of one observation nearby.
    factor: Array
    variance: Array


class _Nearest(NamedTuple):
    """The sound sites, with their squared standardised residuals, the noise's share in those, and its variance."""

    tree: cKDTree
    squares: Array
    share: Array
    variance: Array

    def noise(self, xyz: Array, skipped: int) -> _Noise:
        """From the nearest sites, after the first `skipped`."""
        ranks = list(range(1 + skipped, 1 + min(_NEAREST + skipped, self.tree.n)))

        def around(part: slice) -> Array:
            distance, near = self.tree.query(xyz[part], ranks)
            # A lone station is not outvoted by the track that passes at a distance.
            weight = 1 / (1 + (distance / (_NEAREST_REACH * distance[:, :1] + 1e-5)) ** 4)
            evidence = weight * self.share[near]
            squares = (evidence * self.squares[near]).sum(axis=1)
            factor = (squares + _NEAREST_PRIOR) / (evidence.sum(axis=1) + _NEAREST_PRIOR)
            return np.array([factor, (self.variance[near] * weight).sum(axis=1) / weight.sum(axis=1)])

        return _Noise(*np.hstack(list(in_parallel(around, list(chunks(len(xyz), 20_000))))))
