"""The covariance step: from residuals to the kernel and the noise that the solver takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..base.arrays import Array, rms
from ..base.errors import GravigridError
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..base.units import length_km
from ..covariance.empirical import EmpiricalCovariance, default_rings, empirical_covariance
from ..covariance.models import MODELS, Covariance, Kernel
from ..covariance.multiscale import Apparent, Multiscale
from ..predict.base import Sites, site_labels
from ..recipe.quantities import QUANTITIES
from ..recipe.recipe import Recipe
from ..reference.removal import Removal
from ..stations.stations import Places
from ..stations.thinning import one_per_cell
from .blunders import gross_misses
from .local import fit_slopes
from .multiscale import Scales, first_guess, fit_scales
from .patches import Patch, sample_patches
from .repeats import repeat_variances
from .search import Fixed, Tuned, tune
from .spectrum import SpectralFit, fit_spectrum, tune_layer_noise
from .surface import LooSurface, surface_around

# Noise never falls below this share of the signal's SD, which keeps the equations solvable.
_LEAST_NOISE = 1e-5
_PLOTTED_PATCHES = 14
_MIGRATED = (
    "This recipe was migrated from format 1, and adapts to the place as it did then. Its errors now include the "
    "trend's. Tune afresh for today's default."
)


@dataclass(frozen=True)
class Fit:
    """`tuned` has the single models that were tried, best first."""

    removal: Removal
    kernel: Kernel
    #: Of each layer, without its stations' own sigmas.
    noise: tuple[float, ...]
    #: Whether the covariance may change from place to place.
    adapts: bool = False
    ecf: EmpiricalCovariance | None = None
    tuned: Sequence[Tuned] = ()
    spectral: SpectralFit | None = None
    #: Each station's miss if it is a gross blunder, else 0; None if the fit did not look.
    gross: Array | None = None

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
        """Whether the height slope was fitted, so that its uncertainty belongs in the errors."""
        fitted = self.removal.height_slope == "auto" or self.recipe.local_slope
        return self.adapts and fitted and self.removal.slope is not None

    @property
    def mixes(self) -> bool:
        """Whether it repeats a run of recipe format 1 that adapted to the place."""
        stored = self.recipe.mixing or bool(self.recipe.companions)
        return stored and self.adapts and isinstance(self.kernel, Covariance) and not self.tuned

    @property
    def is_continued(self) -> bool:
        """Whether the covariance of two points depends on their heights."""
        return bool(self.spectral) or (isinstance(self.kernel, Multiscale) and self.kernel.floor is not None)

    @property
    def warnings(self) -> list[str]:
        own = self.spectral.variances.notes if self.spectral else self.tuned[0].warnings if self.tuned else ()
        return [*self.removal.warnings, *own, *[_MIGRATED] * self.mixes]

    @property
    def covariance(self) -> Covariance | Multiscale:
        """The kernel of a fit that is not spectral."""
        return cast("Covariance | Multiscale", self.kernel)

    @cached_property
    def apparent(self) -> Covariance | Apparent:
        """The covariance as an ECF would show it, with its C0 and CL."""
        kernel = self.covariance
        return Apparent.of(kernel, self.removal.stations.points.xyz) if isinstance(kernel, Multiscale) else kernel

    @cached_property
    def scatter(self) -> Array | float:
        """What each station's variance has beyond the ladder's noise, by the repeats around it."""
        if not isinstance(self.kernel, Multiscale) or self.is_continued:
            return 0.0
        repeats = repeat_variances(self.removal)
        return np.maximum(repeats - np.median(repeats), 0)

    def surface(self, progress: Progress) -> LooSurface:
        """The leave-one-out surface around a single model, from as many patches as a plot needs."""
        patches = residual_patches(self.removal)[:_PLOTTED_PATCHES]
        return surface_around(patches, cast(Covariance, self.kernel), self.noise[0], progress)

    def points(self, places: Places) -> Points:
        return places.points if self.is_continued or self.local_slope else places.points.flat()

    def observations(self, values: Array) -> Sites:
        stations, points = self.removal.stations, self.points(self.removal.stations)
        least = self.kernel.apart(points, 0.0) * (1e-4 if self.spectral else _LEAST_NOISE**2)
        if isinstance(self.kernel, Multiscale):
            least = np.maximum(least, Multiscale.LEAST_NOISE * np.var(self.removal.residual))
        return Sites(
            points,
            values,
            np.maximum(np.array(self.noise)[stations.layer] ** 2 + stations.sigma**2 + self.scatter, least),
        )

    def site_labels(self) -> Array:
        points = self.removal.stations.points
        return site_labels(points if self.is_continued else points.flat())

    def screened(self, progress: Progress) -> Fit:
        """With its gross blunders found, if they are to be weighed down."""
        if self.gross is not None:
            return self
        gross = np.zeros(len(self.removal.stations))
        if self.spectral:
            gross = _roughly_gross(self.removal, None, progress)
        elif _weighs_down(self.recipe):
            single = self.removal.stations.originals
            observations = self.observations(self.removal.residual[:, None])[single]
            gross[single] = gross_misses(observations, self.covariance, self.local_slope, progress)
        return replace(self, gross=gross[self.removal.stations.first_copies])


def residual_ecf(removal: Removal, progress: Progress = SILENT, kept: Array | bool = True) -> EmpiricalCovariance:
    """Of the `kept` stations that hold the first layer's quantity."""
    which = removal.first_kind & kept
    xyz, values = removal.stations.points.xyz[which], removal.residual[which]
    thinned = one_per_cell(xyz, removal.spacing / 3)
    if 20 < len(thinned) < 0.7 * len(xyz):
        # Dense tracks must not outvote the net around them.
        xyz, values = xyz[thinned], values[thinned]
    interval, rings = default_rings(xyz, removal.spacing)
    if removal.recipe.interval:
        given = length_km(removal.recipe.interval)
        interval, rings = given, int(np.clip(rings * interval / given, 6, 200))
    return empirical_covariance(xyz, values, interval, rings, progress=progress)


def residual_patches(removal: Removal, kept: Array | slice = slice(None)) -> list[Patch]:
    buffer = removal.recipe.buffer
    return sample_patches(_own(removal, False)[kept], removal.spacing, length_km(buffer) if buffer else 0.0)


def fit_covariance(removal: Removal, progress: Progress = SILENT) -> Fit:
    recipe, layers = removal.recipe, len(removal.stations.layer_names)
    if recipe.is_physical:
        return _fit_physical(removal, progress.part(0, 1, "Fitting the degree variances"))
    fixed = Fixed(recipe.c0, length_km(recipe.cl) if recipe.cl else None, recipe.noise)
    automatic = recipe.adapt == "auto" and (recipe.tune, recipe.errors) == ("auto", "calibrated")
    adapts = (
        recipe.adapt == "on" or (automatic and (recipe.is_ladder or fixed == Fixed()))
    ) and not recipe.selects_stations
    if recipe.covariance in MODELS and fixed.c0 and fixed.cl and fixed.noise is not None:
        return Fit(removal, Covariance(recipe.covariance, fixed.c0, fixed.cl), (fixed.noise,) * layers, adapts)
    if recipe.is_ladder and recipe.rungs and fixed.noise is not None:
        return _as_given(_with_ladder(removal, Scales(Multiscale(*recipe.rungs), fixed.noise), adapts), fixed)
    if rms(removal.residual) <= 1e-9 * rms(removal.stations.value):
        raise GravigridError(
            "The trend explains the values exactly, so no covariance can be tuned. Choose a lower trend."
        )
    if recipe.is_ladder:
        return _as_given(_fit_ladder(removal, adapts, progress.part(0, 1, "Tuning the covariance")), fixed)
    return _fit_single(removal, fixed, adapts, progress)


def _weighs_down(recipe: Recipe) -> bool:
    return recipe.errors == "calibrated" and not recipe.keep_blunders


def _own(removal: Removal, with_heights: bool) -> Sites:
    """The residuals with the stations' own variances only."""
    points = removal.stations.points
    return Sites(points if with_heights else points.flat(), removal.residual[:, None], removal.stations.sigma**2)


def _roughly_gross(removal: Removal, floor: float | None, progress: Progress) -> Array:
    """The gross blunders that show before anything is fitted."""
    gross, single = np.zeros(len(removal.stations)), removal.stations.originals
    for kind in np.unique(removal.stations.kind) if _weighs_down(removal.recipe) else ():
        which = single & (removal.stations.kind == kind)
        if which.sum() > 12:
            own = _own(removal, True)[which]
            ladder, noise = first_guess(own, floor)
            gross[which] = gross_misses(
                replace(own, variance=own.variance + noise**2), ladder, removal.slope is not None, progress
            )
    return gross[removal.stations.first_copies]


def _fit_ladder(removal: Removal, adapts: bool, progress: Progress) -> Fit:
    recipe, heights, floor = removal.recipe, removal.stations.height, None
    if recipe.tune != "auto":
        raise GravigridError(
            "The ladder is fitted by likelihood. Choose one of the single models for another way of tuning."
        )
    if (
        recipe.grid_height is not None
        and not recipe.mean_height
        and not recipe.dem
        and removal.slope is None
        and np.isfinite(heights).any()
    ):
        if np.isnan(heights).any():
            first = removal.stations.describe(int(np.isnan(heights).argmax()))
            raise GravigridError(f"Continuing to the grid height needs every station's height, and {first} has none.")
        floor = min(float(heights.min()), recipe.grid_height)
    single, sloping = removal.stations.originals, removal.height_slope == "auto"
    repeats = repeat_variances(removal) * (floor is None)
    shared = float(np.median(repeats)) * (recipe.noise is None)
    gross = _roughly_gross(removal, floor, progress.part(0, 0.1))
    scales = first_guess(_own(removal, True)[single], floor)
    for number in range(2):
        kept, own = single & (gross == 0), _own(removal, True)
        own = replace(own, variance=own.variance + np.maximum(repeats - np.median(repeats), 0) + shared)[kept]
        scales = fit_scales(own, scales, recipe.noise, sloping, progress.part(0.1, 0.8).share(number, 2))
        if sloping:
            left = fit_slopes(replace(own, variance=own.variance + scales.noise**2), scales.ladder).mean
            removal = removal.refitted(slope=float(f"{(removal.slope or 0.0) + left:.6g}"))
        noise = float(np.sqrt(scales.noise**2 + shared)) if shared else scales.noise
        fit = _with_ladder(removal, scales._replace(noise=noise), adapts).screened(progress.part(0.8, 1))
        # The fitted covariance shows blunders that the first guess could not. A few do not sway a large survey's fit.
        gross = cast(Array, fit.gross)
        if (gross[kept] != 0).sum() <= len(gross) / 2000:
            break
    return fit


def _with_ladder(removal: Removal, scales: Scales, adapts: bool) -> Fit:
    # The mean of the stations is no further from the true one than the rungs reach.
    ladder = replace(scales.ladder, level=sum(scales.ladder.variances) * (removal.trend != "none"))
    return Fit(removal, ladder, (scales.noise,) * len(removal.stations.layer_names), adapts)


def _as_given(fit: Fit, fixed: Fixed) -> Fit:
    """The ladder stretched to the C0 and CL that the user gave."""
    for _ in range(40):
        ladder, seen = cast(Multiscale, fit.kernel), fit.apparent
        larger, longer = (fixed.c0 or seen.c0) / seen.c0, (fixed.cl or seen.cl) / seen.cl
        if max(abs(larger - 1), abs(longer - 1)) < 1e-3:
            return fit
        depths, variances = (
            tuple(factor * each for each in rungs)
            for factor, rungs in ((longer, ladder.depths), (larger, ladder.variances))
        )
        fit = _with_ladder(fit.removal, Scales(Multiscale(depths, variances, ladder.floor), fit.noise[0]), fit.adapts)
    raise GravigridError(
        "The ladder cannot reach so long a CL within this survey. Leave it out, or choose a single model."
    )


def _fit_single(removal: Removal, fixed: Fixed, adapts: bool, progress: Progress) -> Fit:
    recipe, kept = removal.recipe, _roughly_gross(removal, None, progress.part(0, 0.05)) == 0
    ecf = residual_ecf(removal, progress.part(0.05, 0.15, "Computing the ECF"), kept)
    patches = residual_patches(removal, kept)
    if sum(patch.scored for patch in patches) < 4 or not len(ecf.distance):
        raise GravigridError(
            "Too few distinct stations are left to tune on. Shorten the buffer, or give C0, CL and noise."
        )
    models = list(MODELS) if recipe.covariance == "auto" else [recipe.covariance]
    step = progress.part(0.15, 1, "Tuning the covariance")
    tuned = tune(patches, ecf, models, fixed, recipe.tune, step)
    repeats = float(np.sqrt(np.mean(repeat_variances(removal))))
    if fixed.noise is None and recipe.tune == "auto" and repeats > tuned[0].noise:
        tuned = tune(patches, ecf, models, replace(fixed, noise=repeats), recipe.tune, step)
    best = tuned[0].covariance
    kernel = Covariance(best.model, fixed.c0 or rounded(best.c0), fixed.cl or rounded(best.cl))
    noise = rounded(tuned[0].noise) if fixed.noise is None else fixed.noise
    return Fit(removal, kernel, (noise,) * len(removal.stations.layer_names), adapts, ecf, tuned)


def rounded(number: float) -> float:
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
    return Fit(removal, spectral.kernel, noise, spectral=spectral)
