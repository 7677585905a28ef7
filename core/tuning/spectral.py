"""The covariances that relate several quantities: degree variances, fitted to the residuals' empirical functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..base.arrays import Array, rms
from ..base.errors import GravigridError
from ..base.geometry import Points
from ..base.progress import Progress
from ..base.units import EARTH_RADIUS_KM
from ..covariance.degree_variances import DegreeVariances, degree_variances
from ..covariance.empirical import default_rings, empirical_covariance
from ..covariance.local import Variation
from ..covariance.simplex import Function, fit_factors
from ..covariance.spectral import SpectralKernel
from ..predict.base import Sites
from ..predict.solvers import Solver, level_surface_solver
from ..recipe.covariances import PHYSICAL_LABELS
from ..recipe.fitted import Factors, FittedModel
from ..recipe.plan import Plan, SolverPlan, SpectrumPlan
from ..recipe.quantities import KINDS, QUANTITIES
from ..reference.removal import Removal
from .fitted_covariance import FittedCovariance
from .layer_noise import tune_layer_noise

_MOST_LAYERS = 5
_FEWEST_IN_LAYER = 5
_FEWEST_RINGS, _RINGS_PER_WAVELENGTH = 6, 10
# A model's sigmas are a mean over the Earth. Even in well-surveyed lands, half of them is taken to remain.
_LEAST_ALPHA = 0.25
# Of the signal's variance: well above the rounding of the covariance's tables.
_LEAST_NOISE = 1e-4
# The tables reach at least this high and this far.
_LEAST_TOP_M, _LEAST_REACH_KM = 20_000.0, 600.0


@dataclass(frozen=True)
class SpectralFit:
    variances: DegreeVariances
    factors: Factors
    functions: list[Function]
    #: The degree variances of gravity as the kernel has them.
    scaled: Array


class SpectralCovariance(FittedCovariance):
    reads_heights = True
    relates_quantities = True
    kernel: SpectralKernel

    def __init__(self, kernel: SpectralKernel, noise: tuple[float, ...], fit: SpectralFit, plan: SpectrumPlan) -> None:
        self.kernel = kernel
        self.noise = noise
        self._fit = fit
        self._plan = plan

    @property
    def warnings(self) -> Sequence[str]:
        return self._fit.variances.notes

    @property
    def spectral(self) -> SpectralFit:
        return self._fit

    @property
    def why_not_harmonic(self) -> str:
        return "the degree-variance covariance is tabulated too coarsely to differentiate"

    def least_noise(self, points: Points, residual: Array) -> Array:
        return _LEAST_NOISE * self.kernel.apart(points, 0.0)

    def stored_in(self, model: FittedModel) -> FittedModel:
        return model._replace(factors=self._fit.factors, noise=self.noise)

    def found_options(self) -> dict[str, Any]:
        return {}

    def description(self, unit: str) -> list[str]:
        factors = self._fit.factors
        sentences = [
            f"The covariance sums the model's error degree variances times {factors.alpha:.3g} and, above them, "
            f"{PHYSICAL_LABELS[self._plan.rule]} times {factors.beta:.3g}, with a Bjerhammar depth of "
            f"{factors.depth:.3g} km and a shift of {factors.shift:g} degrees, fitted by linear programming."
        ]
        if factors.least_alpha:
            sentences.append(
                f"Of the first part, {factors.survey_share:.0%} is taken as the survey's own bias. The long waves keep "
                f"at least {factors.least_alpha:g} times the model's error degree variances, and as much again is "
                "counted as common to model and survey."
            )
        return sentences

    def solver(
        self, sites: Sites, variation: Variation, plan: SolverPlan, spacing: float, progress: Progress
    ) -> Solver:
        has_level_surface = any(QUANTITIES[KINDS[kind]].is_level for kind in self.kernel.kinds)
        if has_level_surface and not plan.limit_km:
            return level_surface_solver(sites, self.kernel, self._plan.degree, plan, progress)
        return super().solver(sites, variation, plan, spacing, progress)


def fit_spectral(
    removal: Removal, plan: Plan, spectrum: SpectrumPlan, known: FittedModel, progress: Progress
) -> SpectralCovariance:
    progress = progress.part(0, 1, "Fitting the degree variances")
    layers = len(removal.stations.layer_names)
    if known.noise and len(known.noise) != layers:
        raise GravigridError("The recipe's layer noise does not match its layers. Remove it from the file.")
    sound = removal[removal.sound]
    functions = empirical_functions(sound, spectrum.degree, plan.covariance.interval_km, progress.part(0, 0.15))
    variances = degree_variances(spectrum)
    points = removal.stations.points
    lowest_m = min(float(points.height.min()), 0.0)

    factors = known.factors
    if not factors:
        is_level = QUANTITIES[plan.result].is_level
        candidates = variances.candidates(spectrum, lowest_m / 1e3, is_level)
        factors = fit_factors(functions, variances, candidates, progress.part(0.15, 0.35))
        if is_level:
            share = _survey_share(functions, variances, factors, removal.spacing)
            factors = factors._replace(survey_share=share, least_alpha=_LEAST_ALPHA)
    if not factors.alpha + factors.beta > 0:
        raise GravigridError("Nothing correlated is left in the residuals. Lower the trend's degree.")

    shared, of_gravity, of_level = variances.shared_and_not(factors, lowest_m / 1e3)
    kernel = SpectralKernel(
        shared,
        variances.sharp_degree,
        kinds=sorted({*removal.stations.kind.tolist(), plan.target_kind}),
        heights=(lowest_m, max(_LEAST_TOP_M, 2 * float(points.height.max()))),
        reach=max(2 * float(np.linalg.norm(np.ptp(points.xyz, axis=0))), _LEAST_REACH_KM),
        progress=progress.part(0.35, 0.7),
        unshared=(of_gravity, of_level),
    )
    if plan.covariance.noise is not None:
        noise = (plan.covariance.noise,) * layers
    else:
        noise = known.noise or tune_layer_noise(sound, kernel, progress.part(0.7, 1, "Tuning the noise"))
    return SpectralCovariance(kernel, noise, SpectralFit(variances, factors, functions, shared + of_gravity), spectrum)


def empirical_functions(removal: Removal, degree: int, interval_km: float | None, progress: Progress) -> list[Function]:
    """The auto- and cross-covariances of the largest layers, over one wavelength of the removed `degree`."""
    stations = removal.stations
    wavelength = 2 * np.pi * EARTH_RADIUS_KM / degree
    interval, most_rings = default_rings(stations.points.xyz, min(removal.spacing, wavelength / _RINGS_PER_WAVELENGTH))
    interval = interval_km or interval
    rings = int(np.clip(wavelength / interval, _FEWEST_RINGS, max(most_rings, _FEWEST_RINGS))) + 1
    counts = np.bincount(stations.layer)
    largest = np.sort(np.argsort(-counts)[:_MOST_LAYERS]).tolist()
    layers = [removal[stations.layer == layer] for layer in largest if counts[layer] >= _FEWEST_IN_LAYER]
    pairs = list(combinations_with_replacement(layers, 2))
    found = [_function(*pair, interval, rings, progress.share(index, len(pairs))) for index, pair in enumerate(pairs)]
    functions = [each for each in found if each]
    if not functions:
        raise GravigridError("No two stations lie within a wavelength of the removed degree. Lower the degree.")
    return functions


def _function(first: Removal, second: Removal, interval: float, rings: int, progress: Progress) -> Function | None:
    """Of two layers, or of one with itself; None where it would say nothing."""
    pair = first.stations, second.stations
    kinds = int(pair[0].kind[0]), int(pair[1].kind[0])
    if QUANTITIES[KINDS[kinds[0]]].towards != QUANTITIES[KINDS[kinds[1]]].towards:
        # A deflection's covariance with anything but its like averages out around a ring.
        return None
    a = first.residual - first.residual.mean()
    b = second.residual - second.residual.mean()
    other = None if first is second else (pair[1].points.xyz, b)
    ecf = empirical_covariance(pair[0].points.xyz, a, interval, rings, other, progress)
    scale = rms(a) * rms(b)
    if not (len(ecf.distance) and scale):
        return None
    name = " × ".join(pair[0].layer_names[layer] for layer in sorted({pair[0].layer[0], pair[1].layer[0]}))
    heights = float(pair[0].points.height.mean()), float(pair[1].points.height.mean())
    return Function(name, kinds, heights, ecf, scale, min(len(a), len(b)))


def _survey_share(functions: list[Function], variances: DegreeVariances, factors: Factors, spacing: float) -> float:
    """How much of what looks like the model's errors may be a bias of the gravity stations, `spacing` km apart.

    They keep to roads and valleys, so what they do not resolve does not average out. That counts against a survey that
    knows the model's smallest cells no better than the model does: one with fewer than four stations in each. With
    EGM2008's cells taken for EGM96's too, New Mexico's quasigeoid on EGM96 misses by 7.8 cm instead of 6.7.
    """
    errors = variances.scaled(factors._replace(beta=0), 0)
    of_gravity = [each for each in functions if {QUANTITIES[KINDS[kind]].unit for kind in each.kinds} == {"mGal"}]
    if not of_gravity or not errors.any():
        return 0.0
    largest = max(of_gravity, key=lambda each: each.stations)
    unresolved = max(largest.scale - np.interp(spacing, largest.ecf.distance, largest.ecf.covariance), 0)
    half_cell = np.pi * EARTH_RADIUS_KM / variances.model_degree / 2
    sparseness = 1 / (1 + (half_cell / spacing) ** 4) ** 2
    error_variance = largest.model(errors, np.zeros(1))[0]
    return float(min(sparseness * unresolved / error_variance, 1))
