"""Collocation with every station in one system."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import Points
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Estimate, Predictor, Sites
from .system import Evaluation, System

MOST_EXACT_SITES = 20_000


class ExactCollocation(Predictor):
    def __init__(self, sites: Sites, kernel: Kernel, buffer: float = 0.0, progress: Progress = SILENT) -> None:
        if len(sites) > MOST_EXACT_SITES:
            raise GravigridError(
                f"The exact solver takes at most {MOST_EXACT_SITES:,} stations, and {len(sites):,} would need "
                f"{8e-9 * len(sites) ** 2:.0f} GB. Choose the tiled or the automatic solver."
            )
        self.block_size, self._buffer = int(np.clip(4e10 / len(sites) ** 2, 64, 4096)), buffer
        self._system = System.solved(kernel, sites, progress=progress)

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        return self._system.left_out(np.arange(len(self._system.sites)), self._buffer)

    def block(self, targets: Points) -> Estimate:
        return Estimate.of(self._system.estimate(targets))

    def blended(
        self, targets: Points, evaluate: Evaluation, progress: Progress = SILENT, stretched: bool = True
    ) -> Array:
        """As `TiledCollocation.blended`, with the one system that there is."""
        groups = self.groups(targets)
        return np.concatenate(list(in_parallel(lambda group: evaluate(self._system, targets[group]), groups, progress)))
