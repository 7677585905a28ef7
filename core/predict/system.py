"""The factorised collocation equations of a set of sites; every solver is built on these."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .. import linalg
from ..arrays import Array, chunks
from ..covariance.models import Kernel
from ..geometry import Points
from ..progress import SILENT, Progress
from .sites import Estimate, Sites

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
