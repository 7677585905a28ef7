"""Predictions under several covariances, mixed by the nearby leave-one-out residuals; and a slope that follows those.

Recipes of format 1 adapted to the place in this way. The local covariance predicts better, but differs from them by up
to half an error, so they are replayed with this.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Callable, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.local import LocalKernel
from ..covariance.models import Covariance, Kernel
from ..recipe.fitted import Companion
from .base import Estimate, Predictor, Sites
from .local_mean import Lattice, LocalMeans

# These are format 1's own numbers. How many nearby stations count as much as the mean at the next wider scale:
_SLOPE_PRIOR, _MIX_PRIOR, _CAP_PRIOR = 20.0, 6.0, 8.0
# A squared residual counts as at most this many times those around it.
_CAP = 16.0
# What holds the slope's change and the companions' shares near zero, in units of the mean squares.
_SLOPE_RIDGE, _MIX_RIDGE = 0.02, 0.05
_SWEEPS = 6


class _Learnt(NamedTuple):
    anywhere: Lattice
    #: Without each site's own residual and those of its neighbours.
    at_sites: Array


class MixedPredictor(Predictor):
    """The `predictors` are of `with_heights(sites)`. The errors are those of the first."""

    def __init__(
        self, predictors: Sequence[Predictor], sites: Sites, sloping: bool, spacing: float, progress: Progress
    ) -> None:
        self._predictors = predictors
        self._mean_height = float(sites.points.height.mean())
        self._means = LocalMeans(sites.points.xyz, spacing)
        left_out = [each.leave_one_out(progress.share(index, len(predictors))) for index, each in enumerate(predictors)]

        # The standardised residuals of the values and of the heights: (sites, predictors).
        sigma = np.sqrt(left_out[0].variance + sites.variance)[:, None]
        columns = self.with_heights(sites).values
        of_values = np.column_stack([columns[:, 0] - each.values[:, 0] for each in left_out]) / sigma
        of_heights = np.column_stack([columns[:, -1] - each.values[:, -1] for each in left_out]) / sigma

        ridge = _SLOPE_RIDGE * np.mean(of_heights[:, 0] ** 2) + 1e-300
        products = np.zeros((len(sites), 2))
        if sloping:
            products = np.column_stack([of_values[:, 0] * of_heights[:, 0], of_heights[:, 0] ** 2])
        self._slope = self._learn(
            products, of_values[:, 0], _SLOPE_PRIOR, lambda mean: mean[..., :1] / (mean[..., 1:] + ridge)
        )

        misses = of_values - self._slope.at_sites * of_heights
        terms = np.column_stack([misses[:, 0], misses[:, :1] - misses[:, 1:]])
        products = (terms[:, :, None] * terms[:, None]).reshape(len(sites), -1)
        self._shares = self._learn(products, misses[:, 0], _MIX_PRIOR, _shares)
        self._left_out = self._mixed(left_out, sites.points, self._slope.at_sites, self._shares.at_sites)

    @staticmethod
    def with_heights(sites: Sites) -> Sites:
        """With the heights above their mean as a last value column."""
        heights = sites.points.height
        return replace(sites, values=np.column_stack([sites.values, heights - heights.mean()]))

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        return self._left_out

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        count = len(self._predictors)
        found = [each.predict(targets, progress.share(index, count)) for index, each in enumerate(self._predictors)]
        return self._mixed(found, targets, self._slope.anywhere(targets.xyz), self._shares.anywhere(targets.xyz))

    def _learn(self, products: Array, miss: Array, prior: float, solve: Callable[[Array], Array]) -> _Learnt:
        """`solve` of the local means of the products, in which blunders are weighed down."""
        capped = self._means.capped(miss**2, np.ones(len(miss)), _CAP_PRIOR, _CAP)
        weight = (capped + 1e-300) / (miss**2 + 1e-300)
        at_sites = solve(self._means.at_stations(products, weight, prior, apart=True))
        return _Learnt(self._means.field(products, weight, prior, solve), at_sites)

    def _mixed(self, found: list[Estimate], at: Points, slope: Array, shares: Array) -> Estimate:
        values = np.column_stack([each.values[:, 0] for each in found])
        heights = np.column_stack([each.values[:, -1] for each in found])
        sloped = values + slope * (at.height[:, None] - self._mean_height - heights)
        other_columns = found[0].values[:, 1:-1]
        return Estimate(np.column_stack([(sloped * shares).sum(axis=1), other_columns]), found[0].variance)


def stretched_kernel(companion: Companion) -> Kernel:
    """Distances along its vector v shrink by 1 + |v|."""
    along = np.array([companion.x, companion.y, companion.z])
    length = np.linalg.norm(along)
    warp = np.eye(3) - np.outer(along, along) / (length * (1 + length) + 1e-300)
    return LocalKernel(Covariance(companion.model, companion.c0, companion.cl), warp)


def _shares(mean: Array) -> Array:
    """From the mean products of the first residual and the others' differences from it: each predictor's share.

    They are the least squares that are never negative, by Gauss-Seidel.
    """
    size = round(mean.shape[-1] ** 0.5)
    products = mean.reshape(*mean.shape[:-1], size, size)
    normal = products[..., 1:, 1:] + (_MIX_RIDGE * products[..., :1, :1] + 1e-300) * np.eye(size - 1)
    weights = np.zeros((*mean.shape[:-1], size - 1))
    for index in list(range(size - 1)) * _SWEEPS:
        slack = products[..., 0, index + 1] - (normal[..., index, :] * weights).sum(axis=-1)
        weights[..., index] = np.maximum(weights[..., index] + slack / normal[..., index, index], 0)
    weights /= np.maximum(weights.sum(axis=-1, keepdims=True), 1)
    return np.concatenate([1 - weights.sum(axis=-1, keepdims=True), weights], axis=-1)
