"""The leave-one-out surface over correlation length and noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.models import Covariance
from .patches import Misses, Patch, log_score

# A plot's axes run from the CL and the noise divided by these to the same multiplied by them.
_PLOT_CL_FACTOR = 5
_PLOT_NOISE_FACTOR = 8
_PLOT_NOISES = 33
# A logarithmic axis cannot be centred on no noise, so its middle is at least this share of √C0.
_LEAST_PLOT_NOISE = 1e-3


@dataclass(frozen=True)
class LooSurface:
    """Scores of the leave-one-out misses under one model and C0, each with a row per CL and a column per noise."""

    model: str
    c0: float
    #: The axes: correlation lengths in km, and standard deviations in the values' unit.
    cl: Array
    noise: Array
    rms: Array
    #: The log score.
    score: Array
    #: The mean of miss² / variance, which is 1 if the errors have the right size.
    variance_factor: Array

    @property
    def minimum(self) -> tuple[float, float]:
        """The CL and the noise of the least RMS."""
        row, column = np.unravel_index(self.rms.argmin(), self.rms.shape)
        return float(self.cl[row]), float(self.noise[column])


class _Row(NamedTuple):
    """The scores at one CL, each (noises,)."""

    rms: Array
    score: Array
    variance_factor: Array


def loo_surface(
    patches: list[Patch], covariance: Covariance, cl: Array, noise: Array, progress: Progress = SILENT
) -> LooSurface:
    """The surface of the covariance's model and C0, at every pair of the lengths `cl` and the noises."""

    def row_at(length: float) -> _Row:
        trial = replace(covariance, cl=length)
        miss, variance = Misses.pooled([patch.misses_by_noise(trial, noise) for patch in patches])
        return _Row(
            rms=np.sqrt(np.mean(miss**2, axis=0)),
            score=log_score(miss, variance),
            variance_factor=np.mean(miss**2 / variance, axis=0),
        )

    rows = list(in_parallel(row_at, cl.tolist(), progress))
    return LooSurface(
        model=covariance.model,
        c0=covariance.c0,
        cl=cl,
        noise=noise,
        rms=np.array([row.rms for row in rows]),
        score=np.array([row.score for row in rows]),
        variance_factor=np.array([row.variance_factor for row in rows]),
    )


def surface_around(
    patches: list[Patch], covariance: Covariance, noise: float, progress: Progress = SILENT, steps: int = 13
) -> LooSurface:
    """The surface for a plot: logarithmic axes with the given parameters in the middle, and `steps` lengths."""
    middle_noise = max(noise, _LEAST_PLOT_NOISE * np.sqrt(covariance.c0))
    lengths = covariance.cl * np.geomspace(1 / _PLOT_CL_FACTOR, _PLOT_CL_FACTOR, steps)
    noises = middle_noise * np.geomspace(1 / _PLOT_NOISE_FACTOR, _PLOT_NOISE_FACTOR, _PLOT_NOISES)
    return loo_surface(patches, covariance, lengths, noises, progress)


def surface_around_least(patches: list[Patch], covariance: Covariance, progress: Progress = SILENT) -> LooSurface:
    """The same around the least RMS, which is first sought coarsely from a third of the covariance's CL to 30 times."""
    lengths = covariance.cl * np.geomspace(1 / 3, 30, 5)
    noises = np.sqrt(covariance.c0) * np.geomspace(10 * _LEAST_PLOT_NOISE, 1, 9)
    cl, noise = loo_surface(patches, covariance, lengths, noises, progress.part(0, 0.3)).minimum
    return surface_around(patches, replace(covariance, cl=cl), noise, progress.part(0.3, 1))
