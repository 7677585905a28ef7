"""The factorised collocation equations of some sites. Every solver is built on these."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Estimate, Sites

_ROWS_AT_ONCE = 1024
# Single precision, at twice the speed, serves while every observation adds this share of its variance.
_LEAST_PIVOT = 1.5e-4


def factorise(
    kernel: Kernel, points: Points, noise_variance: Array, progress: Progress = SILENT, dtype: Any = np.float64
) -> Array:
    """The Cholesky factor L of K = C + D."""
    count = len(points)
    if count <= _ROWS_AT_ONCE:
        matrix = kernel.between(points, points, dtype, lower=True)
    else:
        matrix = np.zeros((count, count), dtype)
        for rows in chunks(count, _ROWS_AT_ONCE // 4):
            progress(0)
            matrix[rows, : rows.stop] = kernel.between(points[rows], points[: rows.stop], dtype)
    matrix.flat[:: count + 1] += noise_variance
    return linalg.cholesky(matrix, progress)


@dataclass(frozen=True)
class System:
    """`inverse` is L⁻¹, and `weights` is K⁻¹ times the value columns."""

    kernel: Kernel
    sites: Sites
    inverse: Array
    weights: Array

    @classmethod
    def solved(cls, kernel: Kernel, sites: Sites, single: bool = False, progress: Progress = SILENT) -> System:
        """With `single`, in single precision if that is enough."""
        lower = None
        with suppress(linalg.NotPositiveDefinite):
            lower = factorise(kernel, sites.points, sites.variance, dtype=np.float32) if single else None
        if lower is None or (lower.diagonal() ** 2 < _LEAST_PIVOT * kernel.apart(sites.points, 0.0)).any():
            lower = factorise(kernel, sites.points, sites.variance, progress.part(0, 0.6))
        weights = linalg.solve(lower, sites.values)
        return cls(kernel, sites, linalg.invert_lower(lower, progress.part(0.6, 1)), weights)

    def estimate(self, targets: Points) -> Array:
        """A row for each target: the value columns, and then the error variance."""
        found = np.empty((len(targets), self.weights.shape[1] + 1))
        inverse, weights = self.inverse, self.weights
        found[:, -1] = self.kernel.apart(targets, 0.0)
        for part in chunks(len(targets), max(200_000 // len(inverse), 256)):
            cross = self.kernel.between(targets[part], self.sites.points, inverse.dtype)
            found[part, :-1] = linalg.product(cross, weights)
            found[part, -1] -= linalg.row_squares(linalg.times_lower(inverse, cross))
        return found

    def whitened(self, rows: Array) -> Array:
        """Overwrite each row r of covariances with the sites with L⁻¹r."""
        return linalg.times_lower(self.inverse, rows)

    def left_out(self, which: Array, buffer: float = 0.0) -> Estimate:
        """These sites, each predicted without itself and without the others within `buffer` km, in closed form."""
        sites, inverse = self.sites, self.inverse
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)[which]
        miss = self.weights[which] * variance[:, None]
        for row, index in enumerate(which.tolist() if buffer else ()):
            group = np.flatnonzero(cdist(sites.points.xyz[index, None], sites.points.xyz)[0] <= buffer)
            if len(group) > 1:
                columns = inverse[group[0] :, group]
                solved = np.linalg.solve(columns.T @ columns, (group == index).astype(float))
                miss[row], variance[row] = solved @ self.weights[group], solved[group == index][0]
        return Estimate(sites.values[which] - miss, np.maximum(variance - sites.variance[which], 0))


#: Gives a row of numbers for each target from a system.
Evaluation = Callable[[System, Points], Array]
