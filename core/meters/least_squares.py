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
        self._prior_variance = prior_variance
        self._weight = 1 / variance
        self._total = np.bincount(station, self._weight)
        shares = self._weight / self._total[station]
        self._averaging = sparse.csr_matrix((shares, (station, np.arange(len(station)))))
        self._mean_design = self._averaging @ design
        # The design less its stations' means is not formed, since a base's rows of it would be dense.
        of_rows = design.T @ sparse.diags(self._weight) @ design
        of_stations = self._mean_design.T @ sparse.diags(self._total) @ self._mean_design
        normal = np.ascontiguousarray(of_rows.toarray() - of_stations.toarray())
        np.fill_diagonal(normal, np.maximum(normal.diagonal(), 0) + 1 / prior_variance + 1e-14 * of_rows.diagonal())
        # Scaled to a unit diagonal, since offsets, drifts and scales differ by many orders.
        scale = 1 / np.sqrt(normal.diagonal())
        root = linalg.invert_lower(linalg.cholesky(normal * scale * scale[:, None])) * scale
        #: Of x.
        self.covariance: Array = linalg.product(root.T, root)

    def solved(self, values: Array) -> tuple[Array, Array, Array]:
        """The stations' gravity, x and the residuals. `values` are (observations, columns), and so are the results."""
        unknowns, residual = np.zeros((self._design.shape[1], values.shape[1])), self._centred(values)
        # The second step takes up the rounding errors of the first.
        for _ in range(2):
            right = self._design.T @ (self._weight[:, None] * residual) - unknowns / self._prior_variance[:, None]
            unknowns = unknowns + self.covariance @ right
            residual = self._centred(values - self._design @ unknowns)
        return self._averaging @ values - self._mean_design @ unknowns, unknowns, residual

    def _centred(self, values: Array) -> Array:
        return values - (self._averaging @ values)[self._station]

    @cached_property
    def _of_means(self) -> Array:
        """(stations, unknowns): the covariances of x with each station's mean of Bx."""
        return self._mean_design @ self.covariance

    @cached_property
    def station_variances(self) -> Array:
        means = self._mean_design.tocoo()
        products = means.data * self._of_means[means.row, means.col]
        return 1 / self._total + np.bincount(means.row, products, len(self._total))

    @cached_property
    def _entries(self) -> tuple[Array, Array]:
        """(observations, most in a row): the columns and the values of B's entries, filled up with zeros."""
        counts = np.diff(self._design.indptr)
        is_entry = np.arange(counts.max()) < counts[:, None]
        columns, values = np.zeros(is_entry.shape, np.int64), np.zeros(is_entry.shape)
        columns[is_entry], values[is_entry] = self._design.indices, self._design.data
        return columns, values

    def residual_covariance(self, rows: Array) -> Array:
        """(rows, rows): that of the residuals of these observations."""
        station = self._station[rows]
        columns, values = (each[rows] for each in self._entries)
        used, place = np.unique(columns, return_inverse=True)
        design = np.zeros((len(rows), len(used)))
        np.add.at(design, (np.arange(len(rows))[:, None], place.reshape(columns.shape)), values)
        of_means = self._of_means[station]
        across = of_means[:, used] @ design.T
        fitted = design @ self.covariance[np.ix_(used, used)] @ design.T - across - across.T
        fitted += self._mean_design[station] @ of_means.T + (station[:, None] == station) / self._total[station]
        return np.diag(1 / self._weight[rows]) - fitted

    @cached_property
    def redundancy(self) -> Array:
        """For each observation, the share of its error that shows in its residual. They add up to the repeats."""
        columns, values = self._entries
        fitted = self.station_variances[self._station]
        for column, value in zip(columns.T, values.T):
            with_own = (values * self.covariance[column[:, None], columns]).sum(axis=1)
            fitted = fitted + value * (with_own - 2 * self._of_means[self._station, column])
        return np.clip(1 - self._weight * fitted, 0, 1)
