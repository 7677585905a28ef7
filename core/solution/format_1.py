"""The way that runs stored in recipe format 1 adapted to the place. It serves only to repeat them.

They mixed the predictions of companion covariances, and changed the height slope, by the nearby leave-one-out misses.
The local covariance predicts better, but differs from them by up to half an error.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Callable

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.local import STATIONARY, LocalKernel
from ..covariance.models import Covariance, Kernel
from ..predict.base import Estimate, Predictor, Sites
from ..predict.local_mean import Lattice, LocalMeans
from ..predict.solvers import Solver, build_predictor
from ..recipe.covariances import Companion
from ..tuning.fit import Fit
from .calibration import capped_squares

# How many nearby stations count as much as the mean at the next wider scale.
_SLOPE_PRIOR, _MIX_PRIOR = 20.0, 6.0
# Holds the companions' weights near zero, in units of the local mean square miss.
_RIDGE = 0.05


class Mixture(Predictor):
    """Each solver has the heights as a last value column. The errors are those of the first."""

    def __init__(self, fit: Fit, sites: Sites, progress: Progress) -> None:
        self._level, self._sloping = float(sites.points.height.mean()), fit.local_slope
        sites = replace(sites, values=np.column_stack([sites.values, sites.points.height - self._level]))
        kernels, spacing = [fit.kernel, *map(_kernel, fit.recipe.companions)], fit.removal.spacing
        self.solvers: list[Solver] = []
        found = []
        for index, kernel in enumerate(kernels):
            step = progress.share(index, len(kernels))
            self.solvers.append(build_predictor(sites, kernel, STATIONARY, fit.recipe, spacing, step.part(0, 0.3)))
            found.append(self.solvers[-1].predictor.leave_one_out(step.part(0.3, 1)))
        self.blended = getattr(self.solvers[0].predictor, "blended", None)
        misses = (
            np.array([sites.values - each.values for each in found]).T
            / np.sqrt(found[0].variance + sites.variance)[:, None]
        )
        value, height, means = misses[0], misses[-1], LocalMeans(sites.points.xyz, spacing)

        def learnt(
            products: Array, miss: Array, prior: float, convert: Callable[[Array], Array]
        ) -> tuple[Lattice, Array]:
            weight = (capped_squares(means, miss**2, np.ones(len(miss))) + 1e-300) / (miss**2 + 1e-300)
            at_stations = convert(means.at_stations(products, weight, prior, apart=True))
            return means.field(products, weight, prior, convert), at_stations

        damping = 0.02 * np.mean(height[:, 0] ** 2) + 1e-300
        products = np.column_stack([value[:, 0], height[:, 0]]) * height[:, :1] * self._sloping
        self._slope, slope = learnt(
            products, value[:, 0], _SLOPE_PRIOR, lambda mean: mean[..., :1] / (mean[..., 1:] + damping)
        )
        miss = value - slope * height
        columns = np.column_stack([miss[:, 0], miss[:, :1] - miss[:, 1:]])
        products = (columns[:, :, None] * columns[:, None]).reshape(len(miss), -1)
        self._shares, shares = learnt(products, miss[:, 0], _MIX_PRIOR, _shares)
        self._left_out = self._mixed(found, sites.points, slope, shares)

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        return self._left_out

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        count = len(self.solvers)
        found = [
            each.predictor.predict(targets, progress.share(index, count)) for index, each in enumerate(self.solvers)
        ]
        return self._mixed(found, targets, self._slope(targets.xyz), self._shares(targets.xyz))

    def _mixed(self, found: list[Estimate], at: Points, slope: Array, shares: Array) -> Estimate:
        values = np.array([each.values for each in found]).T
        value = values[0] + slope * (at.height[:, None] - self._level - values[-1])
        return Estimate(np.column_stack([(value * shares).sum(axis=1), found[0].values[:, 1:-1]]), found[0].variance)


def _kernel(companion: Companion) -> Kernel:
    along = np.array(companion[3:])
    length = np.linalg.norm(along)
    return LocalKernel(
        Covariance(*companion[:3]), np.eye(3) - np.outer(along, along) / (length * (1 + length) + 1e-300)
    )


def _shares(mean: Array) -> Array:
    """From the mean products of the first miss and the others' differences from it: shares that are never negative."""
    size = round(mean.shape[-1] ** 0.5)
    products = mean.reshape(*mean.shape[:-1], size, size)
    normal = products[..., 1:, 1:] + (_RIDGE * products[..., :1, :1] + 1e-300) * np.eye(size - 1)
    weights = np.zeros((*mean.shape[:-1], size - 1))
    for index in list(range(size - 1)) * 6:
        slack = products[..., 0, index + 1] - (normal[..., index, :] * weights).sum(axis=-1)
        weights[..., index] = np.maximum(weights[..., index] + slack / normal[..., index, index], 0)
    weights /= np.maximum(weights.sum(axis=-1, keepdims=True), 1)
    return np.concatenate([1 - weights.sum(axis=-1, keepdims=True), weights], axis=-1)
