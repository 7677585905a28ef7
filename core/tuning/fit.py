"""The covariance step: from residuals to the kernels and the noise that the solver takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..base.arrays import Array, rms
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..base.units import length_km
from ..covariance.empirical import EmpiricalCovariance, default_rings, empirical_covariance
from ..covariance.models import MODELS, Covariance, Kernel
from ..predict.base import Sites
from ..predict.solvers import selects_stations
from ..recipe.quantities import QUANTITIES
from ..recipe.recipe import Recipe
from ..reference.removal import Removal
from .companions import choose_companions
from .patches import Patch, sample_patches
from .search import Fixed, Tuned, tune
from .spectrum import SpectralFit, fit_spectrum, tune_layer_noise
from .surface import LooSurface, surface_around

# Noise never falls below this share of the signal's SD, which keeps the equations solvable.
_LEAST_NOISE = 1e-5
_PLOTTED_PATCHES = 14


@dataclass(frozen=True)
class Fit:
    """The first kernel leads; the others are its companions. `tuned` has the distance models, best first."""

    removal: Removal
    kernels: Sequence[Kernel]
    #: Of each layer, without its stations' own sigmas.
    noise: tuple[float, ...]
    #: Whether the covariance may change from place to place.
    adapts: bool = False
    ecf: EmpiricalCovariance | None = None
    tuned: Sequence[Tuned] = ()
    spectral: SpectralFit | None = None

    @property
    def recipe(self) -> Recipe:
        return self.removal.recipe

    @property
    def calibrated(self) -> bool:
        # The error of a height anomaly comes from far and wide, so nearby misses of gravity cannot calibrate it.
        from_afar = QUANTITIES[self.removal.result].is_height and self.removal.stations.quantities != [
            self.removal.result
        ]
        return self.recipe.errors == "calibrated" and not from_afar

    @property
    def local_slope(self) -> bool:
        fitted = self.recipe.height_slope == "auto" or self.recipe.local_slope
        return self.adapts and fitted and self.removal.slope is not None

    @property
    def warnings(self) -> list[str]:
        own = self.spectral.variances.notes if self.spectral else self.tuned[0].warnings if self.tuned else ()
        return [*self.removal.warnings, *own]

    @property
    def covariance(self) -> Covariance:
        """The leading distance model."""
        return cast(Covariance, self.kernels[0])

    def surface(self, progress: Progress) -> LooSurface:
        """The leave-one-out surface around the distance model, from as many patches as a plot needs."""
        patches = residual_patches(self.removal)[:_PLOTTED_PATCHES]
        return surface_around(patches, self.covariance, self.noise[0], progress)

    def observations(self, values: Array) -> Sites:
        stations = self.removal.stations
        points = stations.points if self.spectral else stations.points.flat()
        least = self.kernels[0].apart(points, 0.0) * (1e-4 if self.spectral else _LEAST_NOISE**2)
        return Sites(points, values, np.maximum(np.array(self.noise)[stations.layer] ** 2 + stations.sigma**2, least))


def residual_ecf(removal: Removal, progress: Progress = SILENT) -> EmpiricalCovariance:
    """Of the stations that hold the first layer's quantity."""
    xyz = removal.stations.points.xyz[removal.first_kind]
    interval, rings = default_rings(xyz, removal.spacing)
    if removal.recipe.interval:
        given = length_km(removal.recipe.interval)
        interval, rings = given, int(np.clip(rings * interval / given, 6, 200))
    return empirical_covariance(xyz, removal.residual[removal.first_kind], interval, rings, progress=progress)


def residual_patches(removal: Removal) -> list[Patch]:
    stations, buffer = removal.stations, removal.recipe.buffer
    sites = Sites(stations.points.flat(), removal.residual[:, None], stations.sigma**2)
    return sample_patches(sites, removal.spacing, length_km(buffer) if buffer else 0.0)


def fit_covariance(removal: Removal, progress: Progress = SILENT) -> Fit:
    recipe, layers = removal.recipe, len(removal.stations.layer_names)
    if recipe.is_physical:
        return _fit_physical(removal, progress.part(0, 1, "Fitting the degree variances"))
    fixed = Fixed(recipe.c0, length_km(recipe.cl) if recipe.cl else None, recipe.noise)
    automatic = recipe.adapt == "auto" and (recipe.tune, recipe.errors, fixed) == ("auto", "calibrated", Fixed())
    adapts = (automatic or recipe.adapt == "on") and not selects_stations(recipe)
    if recipe.covariance in MODELS and fixed.c0 and fixed.cl and fixed.noise is not None:
        stored = [Covariance(*row[:3], row[3:] if any(row[3:]) else ()) for row in recipe.companions] * adapts
        return Fit(
            removal, [Covariance(recipe.covariance, fixed.c0, fixed.cl), *stored], (fixed.noise,) * layers, adapts
        )

    if rms(removal.residual) <= 1e-9 * rms(removal.stations.value):
        raise GravigridError(
            "The trend explains the values exactly, so no covariance can be tuned. Choose a lower trend."
        )
    ecf = residual_ecf(removal, progress.part(0, 0.15, "Computing the ECF"))
    patches = residual_patches(removal)
    if sum(patch.scored for patch in patches) < 4 or not len(ecf.distance):
        raise GravigridError(
            "Too few distinct stations are left to tune on. Shorten the buffer, or give C0, CL and noise."
        )
    models = list(MODELS) if recipe.covariance == "auto" else [recipe.covariance]
    tuned = tune(patches, ecf, models, fixed, recipe.tune, progress.part(0.15, 0.9, "Tuning the covariance"))
    best = tuned[0].covariance
    kernels = [Covariance(best.model, fixed.c0 or _rounded(best.c0), fixed.cl or _rounded(best.cl))]
    if adapts and tuned[0].correlated:
        kernels += choose_companions(patches, tuned, removal.stations.points.xyz.mean(axis=0), progress.part(0.9, 1))
    noise = _rounded(tuned[0].noise) if fixed.noise is None else fixed.noise
    return Fit(removal, kernels, (noise,) * layers, adapts, ecf, tuned)


def _rounded(number: float) -> float:
    return float(f"{number:.5g}")


def _fit_physical(removal: Removal, progress: Progress) -> Fit:
    recipe, layers = removal.recipe, len(removal.stations.layer_names)
    if len(recipe.layer_noise) not in (0, layers):
        raise GravigridError("The recipe's layer noise does not match its layers. Remove it from the file.")
    spectral = fit_spectrum(removal, progress.part(0, 0.7))
    if recipe.noise is not None and len(removal.stations.quantities) > 1:
        raise GravigridError("One noise cannot serve several quantities. Leave it to be tuned, or give sigma columns.")
    noise = recipe.layer_noise if recipe.noise is None else (recipe.noise,) * layers
    noise = noise or tune_layer_noise(removal, spectral.kernel, progress.part(0.7, 1, "Tuning the noise"))
    return Fit(removal, [spectral.kernel], noise, spectral=spectral)
