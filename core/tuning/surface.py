"""The leave-one-out surface over correlation length and noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.models import Covariance
from .patches import Patch, log_score


@dataclass(frozen=True)
class LooSurface:
    """`rms`, `score` and `variance_factor` have a row per CL (km) and a column per noise, all at one C0.

    `variance_factor` is the mean square of the standardised misses.
    """

    model: str
    c0: float
    cl: Array
    noise: Array
    rms: Array
    score: Array
    variance_factor: Array

    @property
    def minimum(self) -> tuple[float, float]:
        """The CL and the noise of the least RMS."""
        row, column = np.unravel_index(self.rms.argmin(), self.rms.shape)
        return float(self.cl[row]), float(self.noise[column])


def loo_surface(
    patches: list[Patch], covariance: Covariance, cl: Array, noise: Array, progress: Progress = SILENT
) -> LooSurface:
    def row(length: float) -> tuple[Array, Array, Array]:
        parts = [patch.misses_by_noise(replace(covariance, cl=length), noise) for patch in patches]
        miss, variance = (np.concatenate(each) for each in zip(*parts))
        return np.sqrt(np.mean(miss**2, axis=0)), log_score(miss, variance), np.mean(miss**2 / variance, axis=0)

    rms, score, factor = (np.array(each) for each in zip(*in_parallel(row, cl.tolist(), progress)))
    return LooSurface(covariance.model, covariance.c0, cl, noise, rms, score, factor)


def surface_around(
    patches: list[Patch], covariance: Covariance, noise: float, progress: Progress = SILENT, steps: int = 13
) -> LooSurface:
    """The surface for a plot: logarithmic axes with the given parameters in the middle."""
    noise = max(noise, 1e-3 * np.sqrt(covariance.c0))
    lengths, noises = covariance.cl * np.geomspace(1 / 5, 5, steps), noise * np.geomspace(1 / 8, 8, 33)
    return loo_surface(patches, covariance, lengths, noises, progress)
