"""Each layer's noise under a given covariance, by the leave-one-out log score."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, rms, spread_indices
from ..base.progress import Progress
from ..covariance.models import Kernel
from ..predict.base import Sites
from ..predict.system import factorise
from ..reference.removal import Removal
from .patches import Patch, log_score, sample_patches

_MOST_PATCHES = 24
# A layer of up to so many stations is judged with the help of so many of the others, chosen from so many.
_SMALL_LAYER, _SUPPORT, _MOST_CANDIDATES = 400, 2000, 30_000
# The noise is searched from this share of the signal's SD to this multiple of it.
_LEAST_SHARE, _MOST_TIMES = 0.02, 3


class _Decomposed(NamedTuple):
    """A patch's covariance as V diag(λ) Vᵀ, which gives its inverse with any noise."""

    eigenvalues: Array
    #: The rows of V of the stations that are left out.
    scored: Array
    #: Vᵀ times the values, and times a column of ones for the layer's level: (stations, 2).
    columns: Array


def tune_layer_noise(removal: Removal, kernel: Kernel, progress: Progress) -> tuple[float, ...]:
    """The largest layer first. A small one is judged with the help of those before it, as the solution will be."""
    from scipy.optimize import minimize_scalar

    stations = removal.stations
    counts = np.bincount(stations.layer, minlength=len(stations.layer_names))
    noise = np.zeros(len(counts))
    is_tuned = np.zeros(len(stations), bool)
    for layer in progress.each([layer for layer in np.argsort(-counts, kind="stable").tolist() if counts[layer]]):
        own = stations.layer == layer
        values = removal.residual.copy()
        values[own] -= values[own].mean()
        sites = Sites(stations.points, np.column_stack([values, own]), stations.sigma**2 + noise[stations.layer] ** 2)
        support = _support(sites[is_tuned], sites[own]) if counts[layer] <= _SMALL_LAYER and is_tuned.any() else None
        patches = sample_patches(sites[own], removal.spacing)[:_MOST_PATCHES]
        decomposed = [_decomposed(patch, support, kernel) for patch in patches]

        signal = float(np.sqrt(kernel.apart(sites.points[own], 0.0).mean()))
        limits = np.log(_LEAST_SHARE * signal), np.log(_MOST_TIMES * max(signal, rms(values[own])))
        noise[layer] = np.exp(minimize_scalar(_score, bounds=limits, args=(decomposed,), method="bounded").x)
        is_tuned |= own
    return tuple(noise.tolist())


def _support(others: Sites, layer: Sites) -> Sites:
    """Half from the other stations that are nearest to the layer, and half from a sample of the rest."""
    others = others[spread_indices(len(others), _MOST_CANDIDATES)]
    by_distance = np.argsort(cdist(others.points.xyz, layer.points.xyz).min(axis=1))
    nearest, rest = np.split(by_distance, [_SUPPORT // 2])
    return others[np.concatenate([nearest, rest[spread_indices(len(rest), _SUPPORT // 2)]])]


def _decomposed(patch: Patch, support: Sites | None, kernel: Kernel) -> _Decomposed:
    """Of what the support leaves unexplained in the patch."""
    sites = patch.sites
    matrix = kernel.between(sites.points, sites.points) + np.diag(sites.variance)
    columns = sites.values
    if support:
        lower = factorise(kernel, support.points, support.variance)
        cross = kernel.between(sites.points, support.points)
        columns = columns - cross @ linalg.solve(lower, support.values)
        whitened = linalg.whiten(lower, cross)
        matrix -= linalg.product(whitened, whitened.T)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return _Decomposed(np.maximum(eigenvalues, 0), vectors[-patch.scored :], vectors.T @ columns)


def _score(log_noise: float, patches: list[_Decomposed]) -> float:
    weights = []
    precision = []
    for patch in patches:
        inverse = 1 / (patch.eigenvalues + np.exp(2 * log_noise))
        weights.append(patch.scored @ (inverse[:, None] * patch.columns))
        precision.append(patch.scored**2 @ inverse)
    of_values, of_level = np.concatenate(weights).T
    variance = 1 / np.concatenate(precision)
    # The level of a layer that is one patch is unknown, as a datum offset is.
    offset = of_values.sum() / of_level.sum() if len(patches) == 1 else 0.0
    return float(log_score((of_values - offset * of_level) * variance, variance))
