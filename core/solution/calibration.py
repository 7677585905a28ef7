"""Errors that follow the place, learnt from the nearby leave-one-out misses."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, chunks
from ..base.geometry import point_tree
from ..base.parallel import in_parallel
from ..predict.base import Estimate, Sites
from ..predict.local_mean import LocalMeans

# How many nearby stations count as much as the mean at the next wider scale.
_PRIOR = 8.0
# A blunder counts as a miss of this many local standard errors.
_LARGEST_MISS = 4.0
# A local covariance has seen the stations that are left out, so their squared misses are this much too small.
_OPTIMISM = 1.12
_NEAREST, _NEAREST_PRIOR = 12, 4.0


class Calibration:
    """Factors on the formal variances of the field and of the noise.

    Stations far from the others tell of the first, and those close to another of the second.
    """

    def __init__(
        self, sites: Sites, unseen: Estimate, single: Array, sound: Array, varies: bool, means: LocalMeans
    ) -> None:
        """`single` is the variance of one observation at each site; those that are not `sound` do not count."""
        squares, parts = (
            (sites.values[:, 0] - unseen.values[:, 0]) ** 2,
            np.column_stack([unseen.variance, sites.variance]),
        )
        total, weight = parts.sum(axis=1), 1.0 * sound
        shares = parts / total[:, None] + 0.02
        products = np.column_stack([shares * capped_squares(means, squares / total, weight)[:, None], shares])
        factors = _ratios(means.at_stations(products, weight, _PRIOR))
        # The noise can change from one track to the next, so the nearest stations have the last word on it.
        self._tree, self._single, total = (
            point_tree(sites.points.xyz[sound]),
            single[sound],
            (factors * parts).sum(axis=1),
        )
        say = factors[:, 1] * parts[:, 1] / total
        self._evidence = np.column_stack([say * squares / total, say])[sound]
        factors[:, 1] *= self._nearest(sites.points.xyz, 1)[0]
        # A scale that is itself uncertain gives heavy tails, so the errors are set by the 95% band.
        ratio = np.minimum(squares / (factors * parts).sum(axis=1), _LARGEST_MISS**2)[sound]
        needed = max(np.quantile(ratio, 0.95) / 1.96**2 * (_OPTIMISM if varies else 1), 0.25)
        # Few misses may widen the errors, but it takes many to narrow them.
        widening = max(needed, needed ** (len(ratio) / (len(ratio) + 200))) * (1 + 2 / len(ratio))
        #: No station's own miss enters what is learnt at that station.
        self.at_stations = widening * factors
        self._field = means.field(products, weight, _PRIOR, lambda mean: np.log(widening * _ratios(mean)))

    def field(self, xyz: Array) -> Array:
        """The factor on the field's formal variance."""
        return np.exp(self._field(xyz, 0))

    def noise(self, xyz: Array) -> Array:
        """The variance of a new observation's noise."""
        factor, single = self._nearest(xyz, 0)
        return np.exp(self._field(xyz, 1)) * factor * single

    def _nearest(self, xyz: Array, skipped: int) -> Array:
        """From the nearest stations: a further factor on the noise, and their own variance."""

        def around(part: slice) -> Array:
            distance, near = self._tree.query(
                xyz[part], list(range(1 + skipped, 1 + min(_NEAREST + skipped, self._tree.n)))
            )
            # A lone station is not outvoted by the track that passes at a distance.
            weight = 1 / (1 + (distance / (3 * distance[:, :1] + 1e-5)) ** 4)
            squares, say = np.einsum("tke,tk->et", self._evidence[near], weight)
            single = (self._single[near] * weight).sum(axis=1) / weight.sum(axis=1)
            return np.array([(squares + _NEAREST_PRIOR) / (say + _NEAREST_PRIOR), single])

        return np.hstack(list(in_parallel(around, list(chunks(len(xyz), 20_000)))))


def _ratios(mean: Array) -> Array:
    return np.maximum(mean[..., :2] / mean[..., 2:4], 1e-6)


def capped_squares(means: LocalMeans, squares: Array, weight: Array) -> Array:
    """With blunders cut down to the size of their surroundings."""
    capped = squares
    for _ in range(2):
        around = means.at_stations(capped[:, None], weight, _PRIOR)[:, 0]
        capped = np.minimum(squares, _LARGEST_MISS**2 * around)
    return capped
