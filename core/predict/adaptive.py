"""Predictions and errors that follow the place, learnt from the nearby leave-one-out misses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from .base import Estimate, Predictor, Sites
from .local_mean import Field, LocalMeans

# How many nearby stations count as much as the mean at the next wider scale.
_SLOPE_PRIOR, _MIX_PRIOR, _SCALE_PRIOR = 20.0, 6.0, 10.0
# Holds the companions' weights near zero, in units of the local mean square miss.
_RIDGE = 0.05
# A blunder counts as a miss of this many local standard errors.
_LARGEST_MISS = 4.0

#: The value columns of an adaptive estimate: the value, the local change of the height slope, and the factor on the
#: variance of the noise.
VALUE, SLOPE, NOISE_FACTOR = range(3)


@dataclass(frozen=True)
class _Local:
    """Rows by place: the slope's change, the companions' weights, and the factors on field and noise variance."""

    slope: Array
    weights: Array
    factors: Array


class Adaptive(Predictor):
    """Wraps a solver whose columns are, for each kernel, the residual and optionally the height."""

    def __init__(
        self, solver: Predictor, sites: Sites, spacing: float, calibrate: bool, progress: Progress = SILENT
    ) -> None:
        self._solver, self._columns = solver, sites.values.shape[1]
        self.block_size, self.blends, self.smooth_step = solver.block_size, solver.blends, solver.smooth_step
        left_out = self.stationary = solver.leave_one_out(progress.part(0, 0.9))
        variance = left_out.variance + sites.variance
        misses = (sites.values[:, None] - self._by_kernel(left_out)) / np.sqrt(variance)[:, None, None]
        self._slope: Field | None = None
        self._weights: Field | None = None
        self._factors: Field | None = None
        local = self._local(sites.points.xyz)
        if calibrate or misses[0].size > 1:
            means = LocalMeans(sites.points.xyz, spacing, progress.part(0.9, 1))
            slope, miss = local.slope, misses[..., 0]
            if self._columns > 1:
                slope = self._learn_slope(means, misses[:, 0])
                miss = miss - slope[:, None] * misses[..., 1]
            weights = self._learn_weights(means, miss) if miss.shape[1] > 1 else local.weights
            miss = miss[:, 0] + ((miss[:, 1:] - miss[:, :1]) * weights).sum(axis=1)
            factors = self._learn_factors(means, miss, left_out.variance / variance) if calibrate else local.factors
            local = _Local(slope, weights, factors)
        self._left_out = self._adapted(left_out, local)

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        """No station's own miss enters what is learnt at that station."""
        return self._left_out

    def crowding(self, centres: Array, radii: Array) -> Array:
        return self._solver.crowding(centres, radii)

    def groups(self, targets: Points) -> list[Array]:
        return self._solver.groups(targets)

    def block(self, targets: Points, core: Array | None = None) -> Estimate:
        return self._adapted(self._solver.block(targets, core), self._local(targets.xyz))

    def _by_kernel(self, estimate: Estimate) -> Array:
        return estimate.values.reshape(len(estimate.values), -1, self._columns)

    def _local(self, xyz: Array) -> _Local:
        return _Local(
            self._slope(xyz)[:, 0] if self._slope else np.zeros(len(xyz)),
            self._weights(xyz) if self._weights else np.zeros((len(xyz), 0)),
            np.exp(self._factors(xyz)) if self._factors else np.ones((len(xyz), 2)),
        )

    def _adapted(self, estimate: Estimate, local: _Local) -> Estimate:
        columns = self._by_kernel(estimate)
        values = columns[..., 0] - local.slope[:, None] * columns[..., 1] if self._columns > 1 else columns[..., 0]
        value = values[:, 0] + ((values[:, 1:] - values[:, :1]) * local.weights).sum(axis=1)
        return Estimate(
            np.column_stack([value, local.slope, local.factors[:, 1]]), estimate.variance * local.factors[:, 0]
        )

    def _learn_slope(self, means: LocalMeans, misses: Array) -> Array:
        value, height = misses.T
        products = np.column_stack([value * height, height * height])
        weight = _robust_weight(means, value)

        def ratio(mean: Array) -> Array:
            return mean[..., :1] / (mean[..., 1:] + 0.02 * np.mean(height**2) + 1e-300)

        self._slope = means.field(products, weight, _SLOPE_PRIOR, ratio)
        return ratio(means.at_stations(products, weight, _SLOPE_PRIOR, apart=True))[:, 0]

    def _learn_weights(self, means: LocalMeans, miss: Array) -> Array:
        """Regress the first kernel's misses on how the other kernels' predictions differ from it."""
        columns = np.column_stack([miss[:, 0], miss[:, :1] - miss[:, 1:]])
        first, second = np.triu_indices(columns.shape[1])
        products, weight = columns[:, first] * columns[:, second], _robust_weight(means, miss[:, 0])

        def regression(mean: Array) -> Array:
            matrix = np.empty((*mean.shape[:-1], columns.shape[1], columns.shape[1]))
            matrix[..., first, second] = matrix[..., second, first] = mean
            return mixing_weights(matrix)

        self._weights = means.field(products, weight, _MIX_PRIOR, regression)
        return regression(means.at_stations(products, weight, _MIX_PRIOR, apart=True))

    def _learn_factors(self, means: LocalMeans, miss: Array, field_share: Array) -> Array:
        """Stations far from the others tell of the field's variance, and those close to another of the noise's."""
        squares = _capped_squares(means, miss)
        shares = np.column_stack([field_share, 1 - field_share]) + 0.02
        products, weight = np.column_stack([shares * squares[:, None], shares]), np.ones(len(miss))

        def ratios(mean: Array) -> Array:
            return np.maximum(mean[..., :2] / mean[..., 2:], 1e-6)

        factors = ratios(means.at_stations(products, weight, _SCALE_PRIOR))
        expected = factors[:, 0] * field_share + factors[:, 1] * (1 - field_share)
        # A scale that is itself uncertain gives heavy tails, so the errors widen until the 95% band holds too.
        ratio = np.minimum(miss**2 / expected, _LARGEST_MISS**2)
        widening = max(ratio.mean(), np.quantile(ratio, 0.95) / 1.96**2, 1.0) * (1 + 2 / len(miss))
        self._factors = means.field(products, weight, _SCALE_PRIOR, lambda mean: np.log(widening * ratios(mean)))
        return widening * factors


def mixing_weights(products: Array) -> Array:
    """From the mean products of the lead's miss and the companions' differences: the companions' weights.

    They are never negative and sum to at most 1, so the mixture stays among its members.
    """
    count = products.shape[-1] - 1
    normal = products[..., 1:, 1:] + (_RIDGE * products[..., :1, :1] + 1e-300) * np.eye(count)
    weights = np.zeros((*products.shape[:-2], count))
    for index in list(range(count)) * 6:
        slack = products[..., 0, index + 1] - (normal[..., index, :] * weights).sum(axis=-1)
        weights[..., index] = np.maximum(weights[..., index] + slack / normal[..., index, index], 0)
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1)


def _capped_squares(means: LocalMeans, miss: Array) -> Array:
    """The squared misses, with blunders cut down to the size of their surroundings."""
    squares = capped = miss**2
    for _ in range(2):
        around = means.at_stations(capped[:, None], np.ones(len(miss)), _SCALE_PRIOR)[:, 0]
        capped = np.minimum(squares, _LARGEST_MISS**2 * around)
    return capped


def _robust_weight(means: LocalMeans, miss: Array) -> Array:
    return (_capped_squares(means, miss) + 1e-300) / (miss**2 + 1e-300)
