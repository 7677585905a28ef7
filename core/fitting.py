"""The covariance step: from residuals to the kernels and the noise that the solver takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array, rms
from .covariance.empirical import EmpiricalCovariance, default_rings, empirical_covariance
from .covariance.models import MODELS, Covariance, Kernel
from .errors import GravigridError
from .predict.sites import Sites
from .predict.solvers import selects_stations
from .progress import SILENT, Progress
from .recipe import Recipe
from .reduction import Reduction
from .units import length_km
from .validate.companions import choose_companions
from .validate.patches import Patch, sample_patches
from .validate.physical_tuning import SpectralFit, fit_spectrum, tune_layer_noise
from .validate.surface import LooSurface, surface_around
from .validate.tuning import Fixed, Tuned, tune

# Noise never falls below this share of the signal's SD, which keeps the equations solvable.
_LEAST_NOISE = 1e-5
_PLOTTED_PATCHES = 14


@dataclass(frozen=True)
class Fit:
    """The first kernel leads; the others are its companions. `tuned` has the distance models, best first."""

    reduction: Reduction
    recipe: Recipe
    kernels: Sequence[Kernel]
    ecf: EmpiricalCovariance | None = None
    tuned: Sequence[Tuned] = ()
    spectral: SpectralFit | None = None

    @property
    def warnings(self) -> list[str]:
        own = self.spectral.variances.notes if self.spectral else self.tuned[0].warnings if self.tuned else ()
        return [*self.reduction.warnings, *own]

    @property
    def covariance(self) -> Covariance:
        """The leading distance model."""
        return _kernels(self.recipe)[0]

    @property
    def noise(self) -> Array:
        """Of each station, without its own sigma."""
        layers = self.reduction.stations.layer
        return np.array(self.recipe.layer_noise)[layers] if self.spectral else np.full(len(layers), self.recipe.noise)

    def surface(self, progress: Progress) -> LooSurface:
        """The leave-one-out surface around the distance model, from as many patches as a plot needs."""
        patches = residual_patches(self.reduction)[:_PLOTTED_PATCHES]
        return surface_around(patches, self.covariance, self.recipe.noise or 0.0, progress)

    def observations(self, values: Array) -> Sites:
        stations = self.reduction.stations
        points = stations.points if self.spectral else stations.points.flat()
        least = self.kernels[0].apart(points, 0.0) * (1e-4 if self.spectral else _LEAST_NOISE**2)
        return Sites(points, values, np.maximum(self.noise**2 + stations.sigma**2, least))


def residual_ecf(reduction: Reduction, progress: Progress = SILENT) -> EmpiricalCovariance:
    """Of the stations that hold the first layer's quantity."""
    xyz = reduction.stations.points.xyz[reduction.first_kind]
    interval, rings = default_rings(xyz, reduction.spacing)
    if reduction.recipe.interval:
        given = length_km(reduction.recipe.interval)
        interval, rings = given, int(np.clip(rings * interval / given, 6, 200))
    return empirical_covariance(xyz, reduction.residual[reduction.first_kind], interval, rings, progress=progress)


def residual_patches(reduction: Reduction) -> list[Patch]:
    stations, buffer = reduction.stations, reduction.recipe.buffer
    sites = Sites(stations.points.flat(), reduction.residual[:, None], stations.sigma**2)
    return sample_patches(sites, reduction.spacing, length_km(buffer) if buffer else 0.0)


def fit_covariance(reduction: Reduction, progress: Progress = SILENT) -> Fit:
    recipe = reduction.recipe
    if recipe.is_physical:
        return _fit_physical(reduction, progress.part(0, 1, "Fitting the degree variances"))
    fixed = Fixed(recipe.c0, length_km(recipe.cl) if recipe.cl else None, recipe.noise)
    automatic = recipe.adapt == "auto" and (recipe.tune, recipe.errors, fixed) == ("auto", "calibrated", Fixed())
    if (automatic or recipe.adapt == "on") and not selects_stations(recipe):
        recipe = replace(recipe, adapt="on")
    else:
        recipe = replace(recipe, adapt="off", companions=(), local_slope=False)
    if recipe.covariance in MODELS and fixed.c0 and fixed.cl and fixed.noise is not None:
        return Fit(reduction, recipe, _kernels(recipe))

    if rms(reduction.residual) <= 1e-9 * rms(reduction.stations.value):
        raise GravigridError(
            "The trend explains the values exactly, so no covariance can be tuned. Choose a lower trend."
        )
    ecf = residual_ecf(reduction, progress.part(0, 0.15, "Computing the ECF"))
    patches = residual_patches(reduction)
    if sum(patch.scored for patch in patches) < 4 or not len(ecf.distance):
        raise GravigridError(
            "Too few distinct stations are left to tune on. Shorten the buffer, or give C0, CL and noise."
        )
    models = list(MODELS) if recipe.covariance == "auto" else [recipe.covariance]
    tuned = tune(patches, ecf, models, fixed, recipe.tune, progress.part(0.15, 0.9, "Tuning the covariance"))
    best = tuned[0].covariance
    companions = []
    if recipe.adapt == "on" and tuned[0].correlated:
        centre = reduction.stations.points.xyz.mean(axis=0)
        companions = choose_companions(patches, tuned, centre, progress.part(0.9, 1))
    recipe = replace(
        recipe,
        covariance=best.model,
        c0=recipe.c0 or _rounded(best.c0),
        cl=recipe.cl or f"{_rounded(best.cl):g}km",
        noise=_rounded(tuned[0].noise) if recipe.noise is None else recipe.noise,
        companions=tuple((each.model, each.c0, each.cl, *(each.stretch or (0.0,) * 3)) for each in companions),
    )
    return Fit(reduction, recipe, _kernels(recipe), ecf, tuned)


def _rounded(number: float) -> float:
    return float(f"{number:.5g}")


def _kernels(recipe: Recipe) -> list[Covariance]:
    if any(len(row) != 6 or row[0] not in MODELS or not min(row[1:3]) > 0 for row in recipe.companions):
        raise GravigridError("The recipe's companions are damaged. Remove them from the file.")
    lead = Covariance(recipe.covariance, recipe.c0 or 0.0, length_km(recipe.cl))
    return [lead, *(Covariance(row[0], row[1], row[2], row[3:] if any(row[3:]) else ()) for row in recipe.companions)]


def _fit_physical(reduction: Reduction, progress: Progress) -> Fit:
    recipe, layers = reduction.recipe, len(reduction.stations.layer_names)
    if len(recipe.factors) not in (0, 4) or len(recipe.layer_noise) not in (0, layers):
        raise GravigridError("The recipe's factors or layer noise do not match its layers. Remove them from the file.")
    spectral = fit_spectrum(reduction, progress.part(0, 0.7))
    if recipe.noise is not None and len(reduction.stations.quantities) > 1:
        raise GravigridError("One noise cannot serve several quantities. Leave it to be tuned, or give sigma columns.")
    noise = recipe.layer_noise if recipe.noise is None else (recipe.noise,) * layers
    noise = noise or tune_layer_noise(reduction, spectral.kernel, progress.part(0.7, 1, "Tuning the noise"))
    resolved = replace(recipe, factors=tuple(spectral.factors), layer_noise=noise, adapt="off", local_slope=False)
    if recipe.predict == "zeta" and reduction.stations.quantities != ["zeta"]:
        # The error of a height anomaly comes from far and wide, so nearby misses of gravity cannot calibrate it.
        resolved = replace(resolved, errors="formal")
    return Fit(reduction, resolved, [spectral.kernel], spectral=spectral)
