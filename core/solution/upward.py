"""A survey's field continued upwards, and what that leaves of it.

Higher up, the field hangs on distant stations, of which a tile sees only coarse means, and it is so smooth that
any difference between tiles would show. So one system of means carries the deep rungs, and the tiles the shallow ones.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Plane, Points, cell_labels
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.derivatives import lifted, some_components
from ..covariance.multiscale import Multiscale
from ..predict.base import Sites, merge
from ..predict.system import System, factorise
from ..predict.tiled import TiledCollocation
from ..stations.stations import Places
from .solution import Solution

_MOST_MEANS = 1000
# The means give the rungs that lie this many times deeper than they are apart.
_RESOLVED = 2.0
_TARGETS_AT_ONCE = 1000


class Separated(NamedTuple):
    above: Array
    above_error: Array
    residual: Array
    residual_error: Array


class Upward:
    """Of a harmonic solution, with the whole survey's covariance."""

    def __init__(self, solution: Solution, km: float, progress: Progress = SILENT) -> None:
        self._solution, self._km, ladder = solution, km, cast(Multiscale, solution.fit.kernel)
        #: The covariance of two points of which none, one and both are lifted.
        self._ladders = ladder, lifted(ladder, km), lifted(ladder, 2 * km)
        sites = replace(solution.sites, values=solution.sites.values[:, :1])
        means, side = _means(sites, ladder)
        first_deep = int(np.clip(np.searchsorted(ladder.depths, _RESOLVED * side), 1, len(ladder.depths) - 1))
        shallow = replace(some_components(ladder, slice(first_deep)), level=0.0)
        deep = some_components(ladder, slice(first_deep, None))
        self._shallow, self._deep = ((each, lifted(each, km)) for each in (shallow, deep))
        self._broad = System.solved(ladder, means)
        left = sites.values - self._broad_at(deep, sites.points, progress.part(0, 0.5))[:, None]
        self._tiles = TiledCollocation(replace(sites, values=left), ladder, progress=progress.part(0.5, 1))

    def at(self, places: Places, result: Array, error: Array, progress: Progress = SILENT) -> Separated:
        """`result` and `error` are the rasters' at the places. The two parts add up to the result."""
        points, removal = self._solution.fit.points(places), self._solution.fit.removal
        here, above, *variances = self._tiles.blended(points, self._estimate, progress.part(0, 0.7)).T
        levels = places, replace(places, height=places.height + 1000 * self._km)
        for values, ladder, level, start in zip((here, above), self._deep, levels, (0.7, 0.85)):
            values += self._broad_at(ladder, points, progress.part(start, start + 0.1))
            values += removal.restored(level, progress.part(start + 0.1, start + 0.15)) + self._solution.datum
        formal, formal_above = np.sqrt(np.maximum(variances[:2], 1e-30))
        correlation = np.clip(variances[2] / (formal * formal_above), -1, 1)
        # As far as it is the same error as the field's below, it is calibrated like that.
        error_above = formal_above * (error / formal) ** correlation**2
        variance = error**2 + error_above**2 - 2 * correlation * error * error_above
        variance += (correlation * (result - here)) ** 2
        return Separated(above, error_above, result - above, np.sqrt(np.maximum(variance, 0)))

    def _estimate(self, system: System, targets: Points) -> Array:
        """The shallow part at the targets and above them, and the covariances of the whole field's two errors."""
        found, sites = np.empty((len(targets), 5)), system.sites
        weights = linalg.solve(factorise(self._shallow[0], sites.points, sites.variance), sites.values)
        for part in chunks(len(targets), _TARGETS_AT_ONCE):
            for column, ladder in enumerate(self._shallow):
                found[part, column] = linalg.product(ladder.between(targets[part], sites.points), weights)[:, 0]
            explained = [system.whitened(each.between(targets[part], sites.points)) for each in self._ladders[:2]]
            for column, (first, second) in enumerate(((0, 0), (1, 1), (0, 1)), 2):
                prior = self._ladders[first + second].apart(targets[part], 0.0)
                found[part, column] = prior - np.einsum("ts,ts->t", explained[first], explained[second])
        return found

    def _broad_at(self, ladder: Multiscale, targets: Points, progress: Progress) -> Array:
        def piece(part: slice) -> Array:
            return linalg.product(ladder.between(targets[part], self._broad.sites.points), self._broad.weights)[:, 0]

        return np.concatenate(list(in_parallel(piece, list(chunks(len(targets), _TARGETS_AT_ONCE)), progress)))


def _means(sites: Sites, ladder: Multiscale) -> tuple[Sites, float]:
    """In squares just large enough for one system to take them all, and the side of those."""
    xy = Plane(sites.points.xyz).project(sites.points.xyz)
    side = float(np.ptp(xy, axis=0).max()) / _MOST_MEANS
    while (labels := cell_labels(xy, side)).max() >= _MOST_MEANS:
        side *= 1.3
    means = merge(sites, labels)
    unlike = ladder.apart(means.points, 0.0) - ladder.apart(means.points, side / 4)
    return replace(means, variance=means.variance + unlike * (np.bincount(labels) > 1)), side
