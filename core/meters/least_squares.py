"""Weighted least squares for observations that each have one station's gravity, and a few further unknowns.

The model is y = g[station] + Bx + e. The stations are eliminated by taking off each one's weighted means, which leaves
normal equations only for x. So thousands of stations cost little.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..base import linalg
from ..base.arrays import Array


class LeastSquares:
    def __init__(self, station: Array, design: sparse.csr_matrix, variance: Array, prior_variance: Array) -> None:
        """`station` and `variance` are (observations,), `design` is B, and x is about 0 with `prior_variance`."""
        self._station = station
        self._design = design
        self._weight = 1 / variance
        self._total = np.bincount(station, self._weight)
        shares = self._weight / self._total[station]
        self._averaging = sparse.csr_matrix((shares, (station, np.arange(len(station)))))
        self._mean_design = self._averaging @ design
        self._centred = design - self._mean_design[station]
        normal = (self._centred.T @ sparse.diags(self._weight) @ self._centred).toarray() + np.diag(1 / prior_variance)
        # Scaled to a unit diagonal, since offsets, drifts and scales differ by many orders.
        scale = 1 / np.sqrt(normal.diagonal())
        scaled = np.ascontiguousarray(normal * scale * scale[:, None] + 1e-13 * np.eye(len(scale)))
        root = linalg.invert_lower(linalg.cholesky(scaled)) * scale
        #: Of x.
        self.covariance: Array = linalg.product(root.T, root)

    def solved(self, values: Array) -> tuple[Array, Array, Array]:
        """The stations' gravity, x and the residuals. `values` are (observations, columns), and so are the results."""
        means = self._averaging @ values
        centred = values - means[self._station]
        unknowns = self.covariance @ (self._centred.T @ (self._weight[:, None] * centred))
        return means - self._mean_design @ unknowns, unknowns, centred - self._centred @ unknowns

    @cached_property
    def _of_means(self) -> Array:
        """(stations, unknowns)"""
        return self._mean_design @ self.covariance

    @cached_property
    def station_variances(self) -> Array:
        return 1 / self._total + np.asarray(self._mean_design.multiply(self._of_means).sum(axis=1)).ravel()

    def residual_covariance(self, rows: Array) -> Array:
        """(rows, rows): that of the residuals of these observations."""
        station = self._station[rows]
        spread = self._design[rows] @ self.covariance - self._of_means[station]
        fitted = self._centred[rows] @ spread.T + (station[:, None] == station) / self._total[station]
        return np.diag(1 / self._weight[rows]) - fitted

    @cached_property
    def redundancy(self) -> Array:
        """For each observation, the share of its error that shows in its residual. They add up to the repeats."""
        found = np.empty(len(self._station))
        for start in range(0, len(found), 2000):
            rows = slice(start, start + 2000)
            spread = self._design[rows] @ self.covariance - self._of_means[self._station[rows]]
            found[rows] = np.asarray(self._centred[rows].multiply(spread).sum(axis=1)).ravel()
        return np.clip(1 - self._weight * (found + 1 / self._total[self._station]), 0, 1)
