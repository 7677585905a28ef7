"""The part of the values that follows the heights."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, rms
from ..covariance.models import Covariance
from ..predict.sites import Sites
from ..progress import SILENT, Progress
from ..stations import Places
from ..validate.patches import pooled_misses, sample_patches


@dataclass(frozen=True)
class HeightSlope:
    slope: float

    @property
    def name(self) -> str:
        return f"height slope of {self.slope:.4g} per m"

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return self.slope * places.height


class SlopeFit(NamedTuple):
    """The leave-one-out RMS with and without the slope is that of a quick, untuned covariance."""

    slope: float
    rms_with: float
    rms_without: float

    @property
    def helps(self) -> bool:
        return self.rms_with < 0.9 * self.rms_without


def fit_slope(places: Places, values: Array, heights: Array, spacing: float, progress: Progress = SILENT) -> SlopeFit:
    """Regress the values' leave-one-out misses on those of the heights.

    The raw values would give the regional relation, which isostasy makes far smaller than the local one.
    """
    sites = Sites(places.points.flat(), np.column_stack([values, heights]), np.zeros(len(values)))
    patches, fits = sample_patches(sites, spacing), []
    for length, noise in progress.each(list(product((1.5, 5), (0.02, 0.15)))):
        misses, variance = pooled_misses(patches, Covariance("gm2", 1.0, length * spacing), noise)
        value, height = (misses / np.sqrt(variance)[:, None]).T
        slope = float(value @ height / max(height @ height, 1e-300))
        fits.append(SlopeFit(slope, rms(misses[:, 0] - slope * misses[:, 1]), rms(misses[:, 0])))
    best = min(fits, key=lambda fit: fit.rms_with)
    return best._replace(rms_without=min(fit.rms_without for fit in fits))
