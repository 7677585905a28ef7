"""A survey's field continued upwards, and what that leaves of it.

Higher up, the field hangs on distant stations, of which a tile sees only coarse means, and it is so smooth that any
difference between tiles would show. So one system of means carries the deep components, and the tiles the shallow ones.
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
from ..recipe.quantities import QUANTITIES
from ..stations.stations import Places
from .lines import LineSolution
from .solution import Solution

_MOST_MEANS = 1000
# The means give the components that lie this many times deeper than they are apart.
_RESOLVED = 2.0
_TARGETS_AT_ONCE = 1000


class Separated(NamedTuple):
    above: Array
    above_error: Array
    residual: Array
    residual_error: Array


class _TwoLevels(NamedTuple):
    """The field at the targets and above them, and the formal variances and covariance of their errors."""

    here: Array
    above: Array
    variance_here: Array
    variance_above: Array
    covariance: Array


class Upward:
    """Of a harmonic solution, by `km`, with the whole survey's covariance."""

    def __init__(self, solution: Solution, km: float, progress: Progress = SILENT) -> None:
        self._solution = solution
        self._km = km
        kernel = cast(Multiscale, solution.fit.covariance.harmonic)
        self._kernel = kernel
        falloff = QUANTITIES[solution.plan.result].falloff
        self._lifted = lifted(kernel, km, falloff)
        self._both_lifted = lifted(self._lifted, km, falloff)

        sites = replace(solution.sites, values=solution.sites.values[:, :1])
        means, side = _means(sites, kernel)
        first_deep = int(np.clip(np.searchsorted(kernel.depths, _RESOLVED * side), 1, len(kernel.depths) - 1))
        self._shallow = replace(some_components(kernel, slice(first_deep)), level=0.0)
        self._shallow_lifted = lifted(self._shallow, km, falloff)
        self._deep = some_components(kernel, slice(first_deep, None))
        self._deep_lifted = lifted(self._deep, km, falloff)

        self._of_means = System.solved(kernel, means)
        left = sites.values - self._from_means(self._deep, sites.points, progress.part(0, 0.5))[:, None]
        self._tiles = TiledCollocation(replace(sites, values=left), kernel, progress=progress.part(0.5, 1))

    def at(self, places: Places, result: Array, error: Array, progress: Progress = SILENT) -> Separated:
        """`result` and `error` are the rasters' at the places. The two parts add up to the result."""
        points = self._solution.fit.points(places)
        removal = self._solution.fit.removal
        found = _TwoLevels(*self._tiles.evaluated(points, self._estimate, progress.part(0, 0.7)).T)
        here = found.here + self._from_means(self._deep, points, progress.part(0.7, 0.85))
        above = found.above + self._from_means(self._deep_lifted, points, progress.part(0.85, 1))
        here += removal.restored(places) + self._solution.datum
        above += removal.restored(replace(places, height=places.height + 1000 * self._km)) + self._solution.datum

        formal_here = np.sqrt(np.maximum(found.variance_here, 1e-30))
        formal_above = np.sqrt(np.maximum(found.variance_above, 1e-30))
        correlation = np.clip(found.covariance / (formal_here * formal_above), -1, 1)
        # As far as it is the same error as the field's below, it is calibrated like that.
        error_above = formal_above * (error / formal_here) ** correlation**2
        variance = error**2 + error_above**2 - 2 * correlation * error * error_above
        # The result may have a local covariance, and so differ from the field that was continued.
        variance += (correlation * (result - here)) ** 2
        return Separated(above, error_above, result - above, np.sqrt(np.maximum(variance, 0)))

    def _estimate(self, system: System, targets: Points) -> Array:
        """The columns of `_TwoLevels`: the shallow part's values, and the whole field's errors."""
        sites = system.sites
        weights = linalg.solve(factorise(self._shallow, sites.points, sites.variance), sites.values)
        found = []
        for part in chunks(len(targets), _TARGETS_AT_ONCE):
            at = targets[part]
            here = system.whitened(self._kernel.between(at, sites.points))
            above = system.whitened(self._lifted.between(at, sites.points))
            levels = _TwoLevels(
                here=linalg.product(self._shallow.between(at, sites.points), weights)[:, 0],
                above=linalg.product(self._shallow_lifted.between(at, sites.points), weights)[:, 0],
                variance_here=self._kernel.apart(at, 0.0) - linalg.row_squares(here),
                variance_above=self._both_lifted.apart(at, 0.0) - linalg.row_squares(above),
                covariance=self._lifted.apart(at, 0.0) - np.einsum("ts,ts->t", here, above),
            )
            found.append(np.column_stack(levels))
        return np.concatenate(found)

    def _from_means(self, kernel: Multiscale, targets: Points, progress: Progress) -> Array:
        """The part of the field that has this covariance with the means."""
        system = self._of_means

        def piece(part: slice) -> Array:
            return linalg.product(kernel.between(targets[part], system.sites.points), system.weights)[:, 0]

        return np.concatenate(list(in_parallel(piece, list(chunks(len(targets), _TARGETS_AT_ONCE)), progress)))


class LinesUpward:
    """The same for lines, whose systems give the field at any height."""

    def __init__(self, solution: LineSolution, km: float) -> None:
        self._solution = solution
        self._km = km

    def at(self, places: Places, result: Array, error: Array, progress: Progress = SILENT) -> Separated:
        values, covariance = self._solution.at_levels(places, [0.0, self._km], progress)
        above = values[:, 1] + self._solution.fit.removal.restored(
            replace(places, height=places.height + 1000 * self._km)
        )
        of_residual = covariance[:, 0, 0] + covariance[:, 1, 1] - 2 * covariance[:, 0, 1]
        errors = np.sqrt(np.maximum([covariance[:, 1, 1], of_residual], 1e-30))
        return Separated(above, errors[0], result - above, errors[1])


def upward_of(solution: Solution, km: float, progress: Progress) -> Upward | LinesUpward:
    return LinesUpward(solution, km) if isinstance(solution, LineSolution) else Upward(solution, km, progress)


def _means(sites: Sites, kernel: Multiscale) -> tuple[Sites, float]:
    """In squares just large enough for one system to take them all, and the side of those in km."""
    xy = Plane(sites.points.xyz).project(sites.points.xyz)
    side = float(np.ptp(xy, axis=0).max()) / _MOST_MEANS
    while (square := cell_labels(xy, side)).max() >= _MOST_MEANS:
        side *= 1.3
    means = merge(sites, square)
    # A mean differs from the field at its centre about as a point a quarter of the side away does.
    unlike = kernel.apart(means.points, 0.0) - kernel.apart(means.points, side / 4)
    is_mean = np.bincount(square) > 1
    return replace(means, variance=means.variance + np.where(is_mean, unlike, 0.0)), side
