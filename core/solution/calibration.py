"""Errors that follow the place, learnt from the nearby leave-one-out misses."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, chunks
from ..base.geometry import point_tree
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..predict.base import Estimate, Sites
from ..predict.local_mean import LocalMeans

# How many nearby stations count as much as the mean at the next wider scale.
_PRIOR = 10.0
# A blunder counts as a miss of this many local standard errors.
_LARGEST_MISS = 4.0
FADE = 0.0
OPTIMISM = 1.12
SHARE = 0.02
_NEAREST, _NEAREST_PRIOR, DECAY, POWER, NCAP = 12, 4.0, 4.0, 1, 400


class Calibration:
    """Factors on the formal variances of the field and of the noise, in two columns.

    Stations far from the others tell of the first, and those close to another of the second.
    """

    def __init__(
        self,
        sites: Sites,
        unseen: Estimate,
        single: Array,
        sound: Array,
        varies: bool,
        means: LocalMeans,
        progress: Progress,
    ) -> None:
        """`single` is the variance of one observation at each site; those that are not `sound` do not count."""
        miss, field, noise = sites.values[:, 0] - unseen.values[:, 0], unseen.variance, sites.variance
        squares, field_share = miss**2 / (field + noise), field / (field + noise)
        shares, weight = np.column_stack([field_share, 1 - field_share]) + SHARE, 1.0 * sound
        means.progress = progress
        products = np.column_stack(
            [shares * _capped(means, squares, weight)[:, None], shares, shares[:, 0] * np.log(field + 1e-6 * noise)]
        )
        factors = _ratios(means.at_stations(products, weight, _PRIOR))
        # The noise can change from one track to the next, so the nearest stations have the last word on it.
        self._tree, self._single = point_tree(sites.points.xyz[sound]), single[sound]
        parts = factors * np.column_stack([field, noise])
        say = (parts[:, 1] / parts.sum(axis=1)) ** POWER
        self._evidence = np.column_stack([say * np.minimum(miss**2 / parts.sum(axis=1), NCAP), say])[sound]
        factors[:, 1] *= self._nearest(sites.points.xyz, 1)[0]
        # A scale that is itself uncertain gives heavy tails, so the errors widen until the 95% band holds too.
        ratio = np.minimum(
            squares / (factors[:, 0] * field_share + factors[:, 1] * (1 - field_share)), _LARGEST_MISS**2
        )[sound]
        needed = np.quantile(ratio, 0.95) / 1.96**2 * (OPTIMISM if varies else 1)
        # Few misses may widen the errors, but it takes many to narrow them.
        widening = max(needed, needed ** (len(ratio) / (len(ratio) + 200))) * (1 + 2 / len(miss))
        #: No station's own miss enters what is learnt at that station.
        self.at_stations = widening * factors
        self._usual = np.log(widening * _ratios(products[sound].mean(axis=0))[0])

        def layers(mean: Array) -> Array:
            return np.concatenate([np.log(widening * _ratios(mean)), mean[..., 4:] / mean[..., 2:3]], axis=-1)

        self._field = means.field(products, weight, _PRIOR, layers)

    def field(self, xyz: Array, variance: Array) -> Array:
        """The factor on a formal variance. Far above what the nearby misses tested, they count for less."""
        factor, tested = self._field(xyz, slice(0, 3, 2)).T
        trust = 1 / (1 + FADE * np.maximum(np.log(variance + 1e-300) - tested, 0))
        return np.exp(trust * factor + (1 - trust) * self._usual)

    def noise(self, xyz: Array) -> Array:
        """The variance of a new observation's noise."""
        factor, single = self._nearest(xyz, 0)
        return np.exp(self._field(xyz, 1)) * factor * single

    def _nearest(self, xyz: Array, skipped: int) -> Array:
        """From the nearest stations: a further factor on the noise, and their own variance."""

        def around(part: slice) -> Array:
            near = self._tree.query(xyz[part], list(range(1 + skipped, 1 + min(_NEAREST + skipped, self._tree.n))))[1]
            weight = 1 / (1 + np.arange(near.shape[1]) / DECAY)
            squares, say = np.einsum("tke,k->et", self._evidence[near], weight)
            closest = weight**2 / (weight**2).sum()
            return np.array([(squares + _NEAREST_PRIOR) / (say + _NEAREST_PRIOR), self._single[near] @ closest])

        return np.hstack(list(in_parallel(around, list(chunks(len(xyz), 20_000)))))


def _ratios(mean: Array) -> Array:
    return np.maximum(mean[..., :2] / mean[..., 2:4], 1e-6)


def _capped(means: LocalMeans, squares: Array, weight: Array) -> Array:
    """With blunders cut down to the size of their surroundings."""
    capped = squares
    for _ in range(2):
        around = means.at_stations(capped[:, None], weight, _PRIOR)[:, 0]
        capped = np.minimum(squares, _LARGEST_MISS**2 * around)
    return capped
