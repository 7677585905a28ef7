"""A degree-variance covariance fitted to the residuals, and each layer's noise by leave-one-out."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, rms, spread_indices
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..base.units import EARTH_RADIUS_KM, length_km
from ..covariance.degree_variances import DegreeVariances, degree_variances
from ..covariance.empirical import default_rings, empirical_covariance
from ..covariance.simplex import Function, fit_factors
from ..covariance.spectral import SpectralKernel
from ..predict.base import Sites
from ..predict.system import factorise
from ..recipe.covariances import Factors
from ..recipe.quantities import KINDS, QUANTITIES
from ..reference.removal import Removal
from .patches import Patch, log_score, sample_patches

_MOST_LAYERS = 5
_SMALL_LAYER = 400
_SUPPORT = 2000
# A model's sigmas are a mean over the Earth. Even in well-surveyed lands, half of them is taken to remain.
_LEAST_ALPHA = 0.25
# EGM2008 was made from means over 5′. Stations half as far apart know those no better than it does.
_SPARSE_KM = 4.6


@dataclass(frozen=True)
class SpectralFit:
    variances: DegreeVariances
    factors: Factors
    functions: list[Function]
    kernel: SpectralKernel
    #: The degree variances as the kernel has them.
    scaled: Array


def empirical_functions(removal: Removal, progress: Progress) -> list[Function]:
    """The auto- and cross-covariances of the largest layers, over one wavelength of the removed degree."""
    stations, recipe = removal.stations, removal.recipe
    xyz, counts = stations.points.xyz, np.bincount(stations.layer)
    wavelength = 2 * np.pi * EARTH_RADIUS_KM / recipe.degree
    interval, rings = default_rings(xyz, min(removal.spacing, wavelength / 10))
    interval = length_km(recipe.interval) if recipe.interval else interval
    rings = int(np.clip(wavelength / interval, 6, max(rings, 6))) + 1
    layers = [layer for layer in np.sort(np.argsort(-counts)[:_MOST_LAYERS]).tolist() if counts[layer] > 4]
    pairs = list(combinations_with_replacement(layers, 2))
    functions = []
    for index, pair in enumerate(pairs):
        first, second = (stations.layer == layer for layer in pair)
        a, b = (removal.residual[which] - removal.residual[which].mean() for which in (first, second))
        other = None if pair[0] == pair[1] else (xyz[second], b)
        ecf = empirical_covariance(xyz[first], a, interval, rings, other, progress.share(index, len(pairs)))
        kinds = int(stations.kind[first][0]), int(stations.kind[second][0])
        heights = (
            float(np.nan_to_num(stations.height[first]).mean()),
            float(np.nan_to_num(stations.height[second]).mean()),
        )
        name = " × ".join(stations.layer_names[layer] for layer in sorted(set(pair)))
        # A deflection's covariance with anything but its like averages out around a ring.
        alike = len({QUANTITIES[KINDS[kind]].towards for kind in kinds}) == 1
        if alike and len(ecf.distance) and rms(a) * rms(b):
            functions.append(Function(name, kinds, heights, ecf, rms(a) * rms(b), min(len(a), len(b))))
    if not functions:
        raise GravigridError("No two stations lie within a wavelength of the removed degree. Lower the degree.")
    return functions


def fit_spectrum(removal: Removal, progress: Progress) -> SpectralFit:
    stations, recipe = removal.stations, removal.recipe
    if recipe.c0 or recipe.cl:
        raise GravigridError(
            "C0 and CL belong to the distance models. Leave them out for a degree-variance covariance."
        )
    functions = empirical_functions(removal, progress.part(0, 0.2))
    variances, points = degree_variances(recipe), stations.points
    lowest = min(float(points.height.min()), 0.0)
    if recipe.factors:
        factors = recipe.factors
    else:
        is_level = QUANTITIES[removal.result].is_level
        candidates = variances.candidates(recipe, lowest / 1e3, is_level)
        factors = fit_factors(functions, variances, candidates, progress.part(0.2, 0.5))
        if is_level:
            share = _survey_share(functions, variances.scaled(factors._replace(beta=0), 0), removal.spacing)
            factors = factors._replace(survey_share=share, least_alpha=_LEAST_ALPHA)
    if not factors.alpha + factors.beta > 0:
        raise GravigridError("Nothing correlated is left in the residuals. Lower the trend's degree.")
    kinds = sorted({*stations.kind.tolist(), removal.target_kind})
    heights = lowest, max(20_000.0, 2 * float(points.height.max()))
    reach = max(2 * float(np.linalg.norm(np.ptp(points.xyz, axis=0))), 600.0)
    shared, gravity, level = variances.shared_and_not(factors, lowest / 1e3)
    step = progress.part(0.5, 1)
    kernel = SpectralKernel(shared, variances.sharp_degree, kinds, heights, reach, step, (gravity, level))
    return SpectralFit(variances, factors, functions, kernel, shared + gravity)


def _survey_share(functions: list[Function], errors: Array, spacing: float) -> float:
    """How much of what looks like the model's errors may be a bias of the gravity stations.

    They keep to roads and valleys, so what they do not resolve does not average out.
    """
    own = [each for each in functions if {QUANTITIES[KINDS[kind]].unit for kind in each.kinds} == {"mGal"}]
    if not own or not errors.any():
        return 0.0
    largest = max(own, key=lambda each: each.stations)
    unresolved = largest.scale - np.interp(spacing, largest.ecf.distance, largest.ecf.covariance)
    bias = max(unresolved, 0) / (1 + (_SPARSE_KM / spacing) ** 4) ** 2
    return float(min(bias / largest.model(errors, np.zeros(1))[0], 1))


def tune_layer_noise(removal: Removal, kernel: SpectralKernel, progress: Progress) -> tuple[float, ...]:
    """The largest layer first. A small one is judged with the help of those before it, as the solution will be."""
    stations = removal.stations
    counts = np.bincount(stations.layer, minlength=len(stations.layer_names))
    noise, known = np.zeros(len(counts)), np.zeros(len(stations), bool)
    for layer in progress.each([layer for layer in np.argsort(-counts, kind="stable").tolist() if counts[layer]]):
        own = stations.layer == layer
        values = removal.residual - own * removal.residual[own].mean()
        sites = Sites(stations.points, np.column_stack([values, own]), stations.sigma**2 + noise[stations.layer] ** 2)
        patches = sample_patches(sites[own], removal.spacing)[:24]
        support = _support(sites, own, known) if counts[layer] <= _SMALL_LAYER else known[:0]
        spectra = [
            _spectrum(patch, sites[support] if len(support) else None, kernel, progress.part(0, 0)) for patch in patches
        ]
        signal = float(np.sqrt(kernel.apart(sites.points[own], 0.0).mean()))
        limits = np.log(0.02 * signal), np.log(3 * max(signal, rms(values[own])))
        noise[layer] = np.exp(minimize_scalar(_score, bounds=limits, args=(spectra,), method="bounded").x)
        known |= own
    return tuple(noise.tolist())


def _support(sites: Sites, own: Array, known: Array) -> Array:
    """Of the known stations, those nearest to the layer and a sample of the rest."""
    others = np.flatnonzero(known)
    others = others[spread_indices(len(others), 30_000)]
    nearest = others[np.argsort(cdist(sites.points.xyz[others], sites.points.xyz[own]).min(axis=1))]
    rest = nearest[_SUPPORT // 2 :]
    return np.concatenate([nearest[: _SUPPORT // 2], rest[spread_indices(len(rest), _SUPPORT // 2)]])


def _spectrum(
    patch: Patch, support: Sites | None, kernel: SpectralKernel, progress: Progress
) -> tuple[Array, Array, Array]:
    """Of the patch's covariance given the support: eigenvalues, the vectors' scored rows, and the values in them."""
    sites = patch.sites
    matrix, values = kernel.between(sites.points, sites.points) + np.diag(sites.variance), sites.values
    if support:
        lower = factorise(kernel, support.points, support.variance, progress)
        cross = kernel.between(sites.points, support.points)
        values = values - cross @ linalg.solve(lower, support.values)
        linalg.whiten(lower, cross)
        matrix -= linalg.product(cross, cross.T)
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return np.maximum(eigenvalues, 0), vectors[-patch.scored :], vectors.T @ values


def _score(log_noise: float, spectra: list[tuple[Array, Array, Array]]) -> float:
    weights, precision = [], []
    for eigenvalues, scored, values in spectra:
        inverse = 1 / (eigenvalues + np.exp(2 * log_noise))
        weights.append(scored @ (inverse[:, None] * values))
        precision.append(scored**2 @ inverse)
    value, level = np.concatenate(weights).T
    variance = 1 / np.concatenate(precision)
    # The layer's own level is unknown, as a datum offset is.
    offset = value.sum() / level.sum() if len(spectra) == 1 else 0.0
    return float(log_score((value - offset * level) * variance, variance))
