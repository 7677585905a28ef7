"""Collocation with every station in one system."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import linalg
from ..arrays import Array
from ..covariance.models import Kernel
from ..errors import GravigridError
from ..geometry import Points
from ..progress import SILENT, Progress
from .base import Predictor
from .sites import Estimate, Sites
from .system import factorise, leave_out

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
