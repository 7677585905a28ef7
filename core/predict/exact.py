"""Collocation with every station in one system; the other solvers are built on its equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.errors import GravigridError
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Estimate, Predictor, Sites

MOST_EXACT_SITES = 20_000


class ExactCollocation(Predictor):
    """Values come for each kernel side by side; the error is that of the first kernel."""

    def __init__(
        self, sites: Sites, kernels: Sequence[Kernel], buffer: float = 0.0, progress: Progress = SILENT
    ) -> None:
        if len(sites) > MOST_EXACT_SITES:
            raise GravigridError(
                f"The exact solver takes at most {MOST_EXACT_SITES:,} stations, and {len(sites):,} would need "
                f"{8e-9 * len(sites) ** 2:.0f} GB. Choose the tiled or the automatic solver."
            )
        self.block_size = int(np.clip(2e6 / len(sites), 256, 4096))
        self._points, self._kernels = sites.points, kernels
        self._weights: list[Array] = []
        left_out: list[Estimate] = []
        # The first kernel goes last, so that only one factor is in memory at a time.
        for done, kernel in enumerate(kernels[::-1]):
            step = progress.share(done, len(kernels))
            self._inverse_factor = np.empty(0)
            lower = factorise(kernel, sites.points, sites.variance, step.part(0, 0.6))
            self._weights.insert(0, linalg.solve(lower, sites.values))
            self._inverse_factor = linalg.invert_lower(lower, step.part(0.6, 1))
            left_out.insert(0, leave_out(sites, self._weights[0], self._inverse_factor, buffer))
            del lower
        self._left_out = Estimate(np.hstack([each.values for each in left_out]), left_out[0].variance)

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        return self._left_out

    def block(self, targets: Points, core: Array | None = None) -> Estimate:
        lead = self._kernels[0].between(targets, self._points)
        values = [linalg.product(lead, self._weights[0])]
        for kernel, weights in zip(self._kernels[1:], self._weights[1:]):
            values.append(linalg.product(kernel.between(targets, self._points), weights))
        explained = linalg.whitened_squares(self._inverse_factor, lead)
        return Estimate(np.hstack(values), np.maximum(self._kernels[0].apart(targets, 0.0) - explained, 0))


_ROWS_AT_ONCE = 1024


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


def leave_out(sites: Sites, weights: Array, inverse_factor: Array, buffer: float = 0.0) -> Estimate:
    """Each site predicted without itself and without the other `sites` within `buffer` km, in closed form.

    `weights` is K⁻¹y and `inverse_factor` is L⁻¹, both for these sites. They may be the last ones of a larger system.
    """
    variance = 1 / np.einsum("ij,ij->j", inverse_factor, inverse_factor)
    miss = weights * variance[:, None]
    if buffer:
        for index, position in enumerate(sites.points.xyz):
            group = np.flatnonzero(cdist(position[None], sites.points.xyz)[0] <= buffer)
            if len(group) > 1:
                columns = inverse_factor[group[0] :, group]
                row = np.linalg.solve(columns.T @ columns, (group == index).astype(float))
                miss[index], variance[index] = row @ weights[group], row[group == index][0]
    return Estimate(sites.values - miss, np.maximum(variance - sites.variance, 0))
