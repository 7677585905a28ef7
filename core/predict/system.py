"""The factorised collocation equations of some sites. Every solver is built on these."""

from __future__ import annotations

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
# Targets take single precision, at twice the speed, while every observation adds this share of its variance.
_LEAST_PIVOT = 1e-3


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


@dataclass
class System:
    """`lower` is L, and turns into its inverse when that is first needed."""

    kernel: Kernel
    sites: Sites
    lower: Array
    #: Whether targets may be computed in single precision.
    rough: bool = False

    def __post_init__(self) -> None:
        #: K⁻¹ times the value columns.
        self.weights = linalg.solve(self.lower, self.sites.values)
        least = (self.lower.diagonal() ** 2 / self.kernel.apart(self.sites.points, 0.0)).min()
        self.precision = np.float32 if self.rough and least > _LEAST_PIVOT else np.float64

    def inverted(self, progress: Progress = SILENT) -> System:
        """Before `estimate`, `whitened` or `left_out`."""
        linalg.invert_lower(self.lower, progress)
        return self

    def estimate(self, targets: Points) -> Array:
        """A row for each target: the value columns, and then the error variance."""
        found = np.empty((len(targets), self.weights.shape[1] + 1))
        inverse, weights = (each.astype(self.precision, copy=False) for each in (self.lower, self.weights))
        found[:, -1] = self.kernel.apart(targets, 0.0)
        for part in chunks(len(targets), max(200_000 // len(inverse), 256)):
            cross = self.kernel.between(targets[part], self.sites.points, self.precision)
            found[part, :-1] = linalg.product(cross, weights)
            found[part, -1] -= linalg.row_squares(linalg.times_lower(inverse, cross))
        return found

    def whitened(self, rows: Array) -> Array:
        """Overwrite each row r of covariances with the sites with L⁻¹r."""
        return linalg.times_lower(self.lower, rows)

    def left_out(self, which: Array, buffer: float = 0.0) -> Estimate:
        """These sites, each predicted without itself and without the others within `buffer` km, in closed form."""
        sites, inverse = self.sites, self.lower
        variance = 1 / np.einsum("ij,ij->j", inverse, inverse)[which]
        miss = self.weights[which] * variance[:, None]
        for row, index in enumerate(which.tolist() if buffer else ()):
            group = np.flatnonzero(cdist(sites.points.xyz[index, None], sites.points.xyz)[0] <= buffer)
            if len(group) > 1:
                columns = inverse[group[0] :, group]
                solved = np.linalg.solve(columns.T @ columns, (group == index).astype(float))
                miss[row], variance[row] = solved @ self.weights[group], solved[group == index][0]
        return Estimate(sites.values[which] - miss, np.maximum(variance - sites.variance[which], 0))


#: Gives a row of numbers for each target from an inverted system.
Evaluation = Callable[[System, Points], Array]
