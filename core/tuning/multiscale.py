"""The default covariance: components at every scale, fitted by likelihood."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import BAND_95, Array, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import Plane, Points
from ..base.progress import Progress
from ..covariance.models import Covariance
from ..covariance.multiscale import Apparent, Multiscale
from ..predict.base import Sites
from ..recipe.fitted import Components, FittedModel
from ..recipe.plan import CovariancePlan
from ..reference.removal import Removal
from ..stations.thinning import one_per_cell
from .fitted_covariance import FittedCovariance, rounded
from .likelihood import RATIO, Scales, first_guess, fit_scales
from .repeats import in_setups, merged_setups, repeat_variances
from .residuals import check_not_explained, residual_patches
from .single import LEAST_NOISE, PLOTTED_PATCHES
from .stack import Stack, partition
from .surface import LooSurface, surface_around_least

_MOST_STRETCHES = 40
_FEWEST_APART, _PATCH, _PATCHES_SCORED = 20, 64, 50
_COMPARED_MODEL = "gm2"


class MultiscaleCovariance(FittedCovariance):
    folds_copies = True
    kernel: Multiscale

    def __init__(self, scales: Scales, removal: Removal) -> None:
        # The mean of the stations is no further from the true one than the components reach.
        level = 0.0 if removal.trend == "none" else sum(scales.kernel.variances)
        self.kernel = replace(scales.kernel, level=level)
        self.noise = (scales.noise,) * len(removal.stations.layer_names)
        self.reads_heights = self.kernel.reads_heights
        self._xyz = removal.stations.points.xyz

    @property
    def of_distance(self) -> Multiscale:
        return self.kernel

    @property
    def harmonic(self) -> Multiscale:
        return self.kernel

    @cached_property
    def apparent(self) -> Apparent:
        return Apparent.of(self.kernel, self._xyz)

    def loo_surface(self, removal: Removal, progress: Progress) -> LooSurface | None:
        """It has no CL and noise to vary, so this is the surface of a single model, to compare with."""
        if removal.stations.is_node.any():
            return None
        patches = residual_patches(removal, 0.0)[:PLOTTED_PATCHES]
        variance = float(removal.residual[removal.sound].var())
        return surface_around_least(patches, Covariance(_COMPARED_MODEL, variance, removal.spacing), progress)

    def extra_noise(self, removal: Removal) -> Array | float:
        """The usual scatter of repeats is in the fitted noise. Where they scatter more, the rest is added."""
        if self.reads_heights:
            return 0.0
        repeats = repeat_variances(removal)
        return np.maximum(repeats - np.median(repeats), 0)

    def least_noise(self, points: Points, residual: Array) -> Array:
        return np.maximum(LEAST_NOISE * self.kernel.apart(points, 0.0), Multiscale.LEAST_NOISE * np.var(residual))

    def stored_in(self, model: FittedModel) -> FittedModel:
        components = Components(self.kernel.depths, self.kernel.variances, self.kernel.floor)
        return model._replace(components=components, noise=self.noise[:1])

    def found_options(self) -> dict[str, Any]:
        seen = self.apparent
        return {"covariance": "ladder", "c0": rounded(seen.c0), "cl": f"{seen.cl:.5g}km", "noise": self.noise[0]}

    def description(self, unit: str) -> list[str]:
        depths = self.kernel.source_depths
        return [
            f"The covariance is multiscale, the sum of those of harmonic sources at {len(depths)} depths from "
            f"{depths[0]:.2g} to {depths[-1]:.3g} km, fitted by restricted likelihood: C0 = {self.apparent.c0:.4g} "
            f"{unit}², half of C0 at {self.apparent.cl:.4g} km, noise = {self.noise[0]:.3g} {unit}."
        ]


def fit_multiscale(
    removal: Removal, plan: CovariancePlan, known: FittedModel, progress: Progress
) -> MultiscaleCovariance:
    if known.components and known.noise:
        return MultiscaleCovariance(Scales(Multiscale(*known.components), known.noise[0]), removal)
    check_not_explained(removal)
    stations = removal.stations
    floor = removal.heights.floor_of_points
    # Repeats at other heights are no repeats.
    repeats = repeat_variances(removal) if floor is None else np.zeros(len(stations))
    usual_scatter = float(np.median(repeats))
    variance = stations.sigma**2 + np.maximum(repeats - usual_scatter, 0)
    if plan.noise is None:
        # The repeats' scatter is the least noise. What the likelihood finds between the set-ups is added to it.
        variance += usual_scatter
    used = merged_setups(Sites(removal.points, removal.residual[:, None], in_setups(variance, removal)), removal)
    progress = progress.part(0, 1, "Tuning the covariance")
    if plan.is_safer:
        scales = _rough_scales(used, first_guess(used, floor), removal.gap_km, progress)
    else:
        scales = fit_scales(used, first_guess(used, floor), plan.noise, removal.slope is not None, progress)
    if plan.noise is None:
        scales = scales._replace(noise=float(np.sqrt(scales.noise**2 + usual_scatter)))
    return _stretched(scales, removal, plan)


def _rough_scales(used: Sites, guess: Scales, gap_km: float, progress: Progress) -> Scales:
    """Fitted to stations that lie as far apart as the map's cells do from them, and rough at all shorter distances.

    Close rows may share their errors, and would make the field look far smoother and better known than it is.
    """
    apart = used[one_per_cell(used.points.xyz, gap_km)]
    if len(apart) < _FEWEST_APART:
        apart = used
    scales = fit_scales(apart, guess, None, False, progress)
    kernel = scales.kernel.roughened(RATIO * gap_km)
    noise_variance = max(scales.noise**2, kernel.variances[0])

    # The errors are formal, so the covariance itself is scaled until 95% of these stations lie inside their band.
    patches = partition(Plane(apart.points.xyz).project(apart.points.xyz), _PATCH)
    stack = Stack(apart, patches[spread_indices(len(patches), _PATCHES_SCORED)])
    standardised = stack.solved(stack.covariance(kernel), stack.noise + noise_variance).standardised[stack.used]
    factor = float(max(np.quantile(abs(standardised), 0.95) / BAND_95, 1.0) ** 2)
    kernel = replace(kernel, variances=tuple(factor * each for each in kernel.variances))
    return Scales(kernel, float(np.sqrt(factor * noise_variance)))


def _stretched(scales: Scales, removal: Removal, plan: CovariancePlan) -> MultiscaleCovariance:
    """To the C0 and CL that the user gave. Each changes the other as the survey sees it, so it takes some turns."""
    for _ in range(_MOST_STRETCHES):
        covariance = MultiscaleCovariance(scales, removal)
        larger = plan.c0 / covariance.apparent.c0 if plan.c0 else 1.0
        longer = plan.cl_km / covariance.apparent.cl if plan.cl_km else 1.0
        if max(abs(larger - 1), abs(longer - 1)) < 1e-3:
            return covariance
        depths = tuple(longer * each for each in scales.kernel.depths)
        variances = tuple(larger * each for each in scales.kernel.variances)
        scales = scales._replace(kernel=Multiscale(depths, variances, scales.kernel.floor))
    raise GravigridError(
        "The multiscale covariance cannot reach so long a CL within this survey. Leave it out, or choose a single "
        "model."
    )
