"""Collocation with every station in one system."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import Points
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Estimate, Sites
from .system import Evaluation, System, SystemPredictor

MOST_EXACT_SITES = 20_000
# About a second of work, after which a cancel is noticed.
_OPERATIONS_PER_BLOCK = 4e10


class ExactCollocation(SystemPredictor):
    def __init__(self, sites: Sites, kernel: Kernel, buffer: float = 0.0, progress: Progress = SILENT) -> None:
        if len(sites) > MOST_EXACT_SITES:
            raise GravigridError(
                f"The exact solver takes at most {MOST_EXACT_SITES:,} stations, and {len(sites):,} would need "
                f"{8e-9 * len(sites) ** 2:.0f} GB. Choose the tiled or the automatic solver."
            )
        self.block_size = int(np.clip(_OPERATIONS_PER_BLOCK / len(sites) ** 2, 64, 4096))
        self._buffer = buffer
        self._system = System.solved(kernel, sites, progress=progress)

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        return self._system.left_out(np.arange(len(self._system.sites)), self._buffer)

    def block(self, targets: Points) -> Estimate:
        return Estimate.of(self._system.estimate(targets))

    def evaluated(
        self, targets: Points, evaluate: Evaluation, progress: Progress = SILENT, isotropic: bool = False
    ) -> Array:
        groups = self.groups(targets)
        return np.concatenate(list(in_parallel(lambda group: evaluate(self._system, targets[group]), groups, progress)))
