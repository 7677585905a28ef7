"""The factorised collocation equations of some sites. Every solver is built on these.

K = C + D = LLᵀ is the covariance of the observations y, and c holds a target's covariances with the sites.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Estimate, Predictor, Sites

# The matrix of more sites than this is filled in bands of rows, so that a cancel is noticed between them.
_MOST_SITES_AT_ONCE = 1024
_BAND_ROWS = 256
# Single precision, at twice the speed, serves while every pivot Lᵢᵢ² is at least this share of the signal's variance.
# A pivot is the variance of observation i given those before it.
_LEAST_PIVOT = 1.5e-4
# Targets are predicted in batches of about so many covariances, which bounds the memory, and of at least so many rows.
_BATCH_COVARIANCES = 300_000
_LEAST_BATCH_TARGETS = 256


def factorise(
    kernel: Kernel, points: Points, noise_variance: Array, progress: Progress = SILENT, dtype: Any = np.float64
) -> Array:
    """The Cholesky factor L, (points, points), of K = C + D, where D has `noise_variance` on its diagonal."""
    count = len(points)
    if count <= _MOST_SITES_AT_ONCE:
        matrix = kernel.between(points, points, dtype, lower=True)
    else:
        matrix = np.zeros((count, count), dtype)
        for rows in chunks(count, _BAND_ROWS):
            progress(0)
            matrix[rows, : rows.stop] = kernel.between(points[rows], points[: rows.stop], dtype)
    diagonal = slice(None, None, count + 1)
    matrix.flat[diagonal] += noise_variance
    return linalg.cholesky(matrix, progress)


def _single_precision_factor(kernel: Kernel, sites: Sites) -> Array | None:
    """L in single precision, or None if K is too nearly singular for that."""
    try:
        lower = factorise(kernel, sites.points, sites.variance, dtype=np.float32)
    except linalg.NotPositiveDefinite:
        return None
    pivots = lower.diagonal() ** 2
    signal_variance = kernel.apart(sites.points, 0.0)
    if (pivots < _LEAST_PIVOT * signal_variance).any():
        return None
    return lower


@dataclass(frozen=True)
class System:
    kernel: Kernel
    sites: Sites
    #: L⁻¹, (sites, sites)
    inverse: Array
    #: K⁻¹y, (sites, columns)
    weights: Array

    @classmethod
    def solved(cls, kernel: Kernel, sites: Sites, single: bool = False, progress: Progress = SILENT) -> System:
        """With `single`, in single precision if that is enough."""
        lower = _single_precision_factor(kernel, sites) if single else None
        if lower is None:
            lower = factorise(kernel, sites.points, sites.variance, progress.part(0, 0.6))
        weights = linalg.solve(lower, sites.values)
        inverse = linalg.invert_lower(lower, progress.part(0.6, 1))
        return cls(kernel, sites, inverse, weights)

    def estimate(self, targets: Points) -> Array:
        """(targets, columns + 1): the predictions cᵀK⁻¹y, and last their error variance C0 − |L⁻¹c|²."""
        rows = np.empty((len(targets), self.weights.shape[1] + 1))
        signal_variance = self.kernel.apart(targets, 0.0)
        batch_size = max(_BATCH_COVARIANCES // len(self.sites), _LEAST_BATCH_TARGETS)
        for batch in chunks(len(targets), batch_size):
            cross = self.kernel.between(targets[batch], self.sites.points, self.inverse.dtype)
            rows[batch, :-1] = linalg.product(cross, self.weights)
            explained_variance = linalg.row_squares(self.whitened(cross))
            rows[batch, -1] = signal_variance[batch] - explained_variance
        return rows

    def whitened(self, rows: Array) -> Array:
        """Overwrite each row c of covariances with the sites, (targets, sites), with L⁻¹c."""
        return linalg.times_lower(self.inverse, rows)

    def left_out(self, which: Array, buffer: float = 0.0) -> Estimate:
        """The sites of these indices, each predicted without itself and without the others within `buffer` km.

        Alone, site i misses by (K⁻¹y)ᵢ / K⁻¹ᵢᵢ, with the variance 1 / K⁻¹ᵢᵢ, of which its own noise is a part.
        """
        precision = np.einsum("ij,ij->j", self.inverse, self.inverse)  # the diagonal of K⁻¹ = L⁻ᵀL⁻¹
        miss_variance = 1 / precision[which]
        miss = self.weights[which] * miss_variance[:, None]
        if buffer:
            xyz = self.sites.points.xyz
            for row, site in enumerate(which.tolist()):
                distance = cdist(xyz[site, None], xyz)[0]
                group = np.flatnonzero(distance <= buffer)
                if len(group) > 1:
                    miss[row], miss_variance[row] = self._miss_without(group, site)
        field_variance = np.maximum(miss_variance - self.sites.variance[which], 0)
        return Estimate(self.sites.values[which] - miss, field_variance)

    def _miss_without(self, group: Array, site: int) -> tuple[Array, float]:
        """The miss (columns,) of a site, and its variance, when a `group` of sorted indices that holds it is left out.

        With B the group's block of K⁻¹, the group misses by B⁻¹(K⁻¹y) with the covariance B⁻¹.
        """
        # L⁻¹ is triangular, so these columns are zero above the group's first row.
        columns = self.inverse[group[0] :, group]
        block = columns.T @ columns
        is_site = group == site
        covariances = np.linalg.solve(block, is_site.astype(float))  # the site's row of B⁻¹
        return covariances @ self.weights[group], covariances[is_site][0]


#: Gives a row of numbers for each target from a system.
Evaluation = Callable[[System, Points], Array]


class SystemPredictor(Predictor):
    """A predictor that is made of systems, from which other functionals of the field can be had as well."""

    @abstractmethod
    def evaluated(
        self, targets: Points, evaluate: Evaluation, progress: Progress = SILENT, isotropic: bool = False
    ) -> Array:
        """What the systems over each target give, in double precision: (targets, numbers).

        With `isotropic` a local covariance is not stretched, so that it stays harmonic.
        """
