"""How one quantity follows another from station to station: by regressing their leave-one-out residuals.

The raw values would give the regional relation. For heights, isostasy makes that far smaller than the local one.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.progress import Progress
from ..covariance.models import Covariance
from ..predict.base import Sites
from ..stations.stations import Places
from .patches import Patch, pooled_misses, sample_patches

# The untuned covariances are Gauss-Markov 2 with C0 = 1: CL in station spacings, and the noise.
_LENGTHS = (1.5, 5)
_NOISES = (0.02, 0.15)
_ROUNDS = 3


class QuickMisses(NamedTuple):
    """Leave-one-out residuals (stations, columns), and their variances (stations) up to a factor."""

    misses: Array
    variance: Array


class Regression(NamedTuple):
    slope: float
    error: float


def patches_of(places: Places, columns: Array, spacing: float) -> list[Patch]:
    """`columns` are (places, columns), and `spacing` is in km."""
    return sample_patches(Sites(places.points.flat(), columns, np.zeros(len(places))), spacing)


def quick_misses(patches: list[Patch], spacing: float, progress: Progress) -> Iterator[QuickMisses]:
    """Under each of a few untuned covariances."""
    for length, noise in progress.each(list(product(_LENGTHS, _NOISES))):
        yield QuickMisses(*pooled_misses(patches, Covariance("gm2", 1.0, length * spacing), noise))


def is_typical(misfit: Array) -> Array:
    """False for a blunder and the neighbours that it spoils. For normal misfits the limit is 6.6 SD."""
    return abs(misfit) <= 4 * np.quantile(abs(misfit), 0.9)


def regression(values: Array, predictor: Array, variance: Array) -> Regression:
    """By weighted least squares through the origin, without the values that are far off the line."""
    y = values / np.sqrt(variance)
    x = predictor / np.sqrt(variance)
    slope = 0.0
    for _ in range(_ROUNDS):
        used = is_typical(y - slope * x)
        squares = max(x[used] @ x[used], 1e-300)
        slope = float(x[used] @ y[used] / squares)
    # White's variance, doubled because neighbours' residuals are made from one another.
    scatter = np.sum((x * (y - slope * x))[used] ** 2)
    return Regression(slope, float(np.sqrt(2 * scatter) / squares))
