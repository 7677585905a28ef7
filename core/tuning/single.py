"""The sources' covariances: one model with its C0, CL and noise, given or tuned by leave-one-out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import Points
from ..base.progress import Progress
from ..covariance.local import STATIONARY, Variation
from ..covariance.models import MODELS, Covariance
from ..predict.base import Sites
from ..predict.mixture import MixedPredictor, stretched_kernel
from ..predict.solvers import Solver, build_solver
from ..recipe.covariances import MODEL_LABELS
from ..recipe.fitted import FittedModel, Mixture, SingleModel
from ..recipe.plan import CovariancePlan, SolverPlan
from ..reference.removal import Removal
from .fitted_covariance import FittedCovariance, rounded
from .repeats import repeat_variances
from .residuals import check_not_explained, residual_ecf, residual_patches
from .search import tune
from .surface import LooSurface, surface_around
from .tuned import Fixed, Tuned

#: The variance of the noise never falls below this share of the signal's, which keeps the equations solvable.
LEAST_NOISE = 1e-10
PLOTTED_PATCHES = 14
_FEWEST_SCORED = 4
_CRITERIA = {
    "auto": "tuned by leave-one-out log score",
    "rms": "tuned by leave-one-out RMS",
    "ecf": "fitted to the ECF",
}


class SingleCovariance(FittedCovariance):
    kernel: Covariance

    def __init__(self, kernel: Covariance, noise: tuple[float, ...], plan: CovariancePlan, best: Tuned | None) -> None:
        """`best` is the search's result, if there was one."""
        self.kernel = kernel
        self.noise = noise
        self.best = best
        self.was_searched = best is not None
        self._plan = plan

    @property
    def warnings(self) -> Sequence[str]:
        return self.best.warnings if self.best else ()

    @property
    def of_distance(self) -> Covariance:
        return self.kernel

    @property
    def apparent(self) -> Covariance:
        return self.kernel

    @property
    def why_not_harmonic(self) -> str:
        return f"the covariance {MODEL_LABELS[self.kernel.model]} does not say how the field changes with height"

    def loo_surface(self, removal: Removal, progress: Progress) -> LooSurface:
        patches = residual_patches(removal, self._plan.buffer_km)[:PLOTTED_PATCHES]
        return surface_around(patches, self.kernel, self.noise[0], progress)

    def least_noise(self, points: Points, residual: Array) -> Array:
        return LEAST_NOISE * self.kernel.apart(points, 0.0)

    def stored_in(self, model: FittedModel) -> FittedModel:
        single = SingleModel(self.kernel.model, self.kernel.c0, self.kernel.cl)
        return model._replace(single=single, noise=self.noise[:1])

    def found_options(self) -> dict[str, Any]:
        kernel = self.kernel
        return {"covariance": kernel.model, "c0": kernel.c0, "cl": f"{kernel.cl:.5g}km", "noise": self.noise[0]}

    def description(self, unit: str) -> list[str]:
        kernel = self.kernel
        how = "as given" if _is_all_given(self._plan) else _CRITERIA[self._plan.criterion]
        return [
            f"The covariance is {MODEL_LABELS[kernel.model]}, C0 × {MODELS[kernel.model].formula} with s = distance / "
            f"CL, {how}: C0 = {kernel.c0:.4g} {unit}², CL = {kernel.cl:.4g} km, half of C0 at "
            f"{kernel.half_distance:.4g} km, noise = {self.noise[0]:.3g} {unit}."
        ]


class MixedCovariance(SingleCovariance):
    """A single model whose predictions are mixed with those of companions. It is never fitted, only replayed."""

    def __init__(self, kernel: Covariance, noise: tuple[float, ...], plan: CovariancePlan, mixture: Mixture) -> None:
        super().__init__(kernel, noise, plan, None)
        self.varies_slope = mixture.local_slope
        self._companions = mixture.companions

    @property
    def warnings(self) -> Sequence[str]:
        return [
            "This recipe was migrated from format 1, and adapts to the place as it did then. Its errors now include "
            "the trend's. Tune afresh for today's default."
        ]

    def found_options(self) -> dict[str, Any]:
        return super().found_options() | {"adapt": "on"}

    def description(self, unit: str) -> list[str]:
        sentences = super().description(unit)
        if self._companions:
            sentences.append(f"Its predictions are mixed locally with those of {len(self._companions)} other models.")
        return sentences

    def solver_of_run(
        self, sites: Sites, variation: Variation, plan: SolverPlan, spacing: float, progress: Progress
    ) -> Solver:
        if not (self._companions or self.varies_slope):
            return self.solver(sites, variation, plan, spacing, progress)
        kernels = [self.kernel, *map(stretched_kernel, self._companions)]
        with_heights = MixedPredictor.with_heights(sites)
        solvers = [build_solver(with_heights, each, STATIONARY, plan, spacing, progress) for each in kernels]
        predictors = [each.predictor for each in solvers]
        return Solver(MixedPredictor(predictors, sites, self.varies_slope, spacing, progress), solvers[0].name)


def fit_single(removal: Removal, plan: CovariancePlan, known: FittedModel, progress: Progress) -> SingleCovariance:
    layers = len(removal.stations.layer_names)
    if known.single and known.noise:
        kernel = Covariance(*known.single)
        if known.mixture:
            return MixedCovariance(kernel, known.noise[:1] * layers, plan, known.mixture)
        return SingleCovariance(kernel, known.noise[:1] * layers, plan, None)
    if len(plan.models) == 1 and plan.c0 and plan.cl_km and plan.noise is not None:
        return SingleCovariance(Covariance(plan.models[0], plan.c0, plan.cl_km), (plan.noise,) * layers, plan, None)
    best = _best_model(removal, plan, progress)
    found = best.covariance
    kernel = Covariance(found.model, plan.c0 or rounded(found.c0), plan.cl_km or rounded(found.cl))
    noise = rounded(best.noise) if plan.noise is None else plan.noise
    return SingleCovariance(kernel, (noise,) * layers, plan, best)


def _is_all_given(plan: CovariancePlan) -> bool:
    return bool(plan.c0 and plan.cl_km and plan.noise is not None)


def _best_model(removal: Removal, plan: CovariancePlan, progress: Progress) -> Tuned:
    check_not_explained(removal)
    ecf = residual_ecf(removal, plan.interval_km, progress.part(0, 0.15, "Computing the ECF"))
    patches = residual_patches(removal, plan.buffer_km)
    if sum(patch.scored for patch in patches) < _FEWEST_SCORED or not len(ecf.distance):
        raise GravigridError(
            "Too few distinct stations are left to tune on. Shorten the buffer, or give C0, CL and noise."
        )
    progress = progress.part(0.15, 1, "Tuning the covariance")
    fixed = Fixed(plan.c0, plan.cl_km, plan.noise)
    best = tune(patches, ecf, list(plan.models), fixed, plan.criterion, progress)[0]
    # Leave-one-out takes repeats out together, so it does not see that the noise is at least their scatter.
    scatter = float(np.sqrt(np.mean(repeat_variances(removal))))
    if plan.noise is None and plan.criterion == "auto" and scatter > best.noise:
        return tune(patches, ecf, list(plan.models), replace(fixed, noise=scatter), plan.criterion, progress)[0]
    return best
