"""Choosing the covariance model and its parameters by leave-one-out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from ..base.arrays import Array
from ..base.linalg import NotPositiveDefinite
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress, checkpoint
from ..covariance.empirical import EmpiricalCovariance, fit_model
from ..covariance.models import Covariance
from .patches import Patch, log_score, pooled_misses
from .surface import loo_surface

_SCREENING_PATCHES = 14
_NOISE_FLOOR = 0.05  # of the typical leave-one-out error

NOTHING_CORRELATED = (
    "Nothing correlated is left in the residuals: neighbours predict a station no better than zero does. "
    "The grid is then little more than the trend. Lower the trend's degree, or check the value column."
)


@dataclass(frozen=True)
class Fixed:
    """The parameters that the user gave; None is tuned."""

    c0: float | None = None
    cl: float | None = None
    noise: float | None = None


@dataclass(frozen=True)
class Tuned:
    covariance: Covariance
    noise: float
    #: What was minimised; comparable between models.
    cost: float
    loo_rms: float
    #: Whether neighbours predict a station better than zero does.
    correlated: bool
    #: The parameters that ended at a limit of their range.
    on_edge: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        if not self.correlated:
            return [NOTHING_CORRELATED]
        meanings = {
            "short": "the shortest correlation length: the stations are too far apart to resolve the signal",
            "long": "the longest correlation length: a trend is left in the residuals, so try a higher one",
            "quiet": "the lowest noise: the stations cannot tell it from zero, so give the noise if you know it",
        }
        return [f"The optimum lies on the edge of the search, at {meanings[edge]}." for edge in self.on_edge]


def tune(
    patches: list[Patch],
    ecf: EmpiricalCovariance,
    models: list[str],
    fixed: Fixed,
    criterion: str,
    progress: Progress = SILENT,
) -> list[Tuned]:
    """Each model with its best parameters, the best model first."""
    few = patches[:_SCREENING_PATCHES]
    if criterion == "rms" and fixed.c0 is None:
        fixed = replace(fixed, c0=ecf.variance)
    searches = []
    for index, model in enumerate(models):
        covariance, noise = fit_model(ecf, model, fixed.c0, fixed.cl)
        noise = noise if fixed.noise is None else fixed.noise
        search = _Search(
            patches,
            ecf,
            Fixed(covariance.c0, covariance.cl, noise) if criterion == "ecf" else fixed,
            criterion == "rms",
            covariance,
            noise,
        )
        search.scan(few, progress.part(0, 0.3).share(index, len(models)))
        searches.append(search)
    found = list(in_parallel(lambda search: search.refine(few, 0.4), searches, progress.part(0.3, 0.6)))
    if len(few) < len(patches):
        # Every model is judged on all the patches, but only the leaders are refined on them.
        judged = list(in_parallel(lambda search: search.result(patches), searches, progress.part(0.6, 0.65)))
        leaders = np.argsort([each.cost for each in judged])[:2].tolist()
        refined = in_parallel(lambda index: searches[index].refine(patches, 0.25), leaders, progress.part(0.65, 1))
        found = [each for index, each in enumerate(judged) if index not in leaders] + list(refined)
    usable = sorted((each for each in found if np.isfinite(each.cost)), key=lambda each: each.cost)
    if not usable:
        raise NotPositiveDefinite
    return usable


class _Search:
    """The search of one model's free parameters, as logarithms."""

    def __init__(
        self,
        patches: list[Patch],
        ecf: EmpiricalCovariance,
        fixed: Fixed,
        by_rms: bool,
        covariance: Covariance,
        noise: float,
    ) -> None:
        self._variance, self._by_rms = ecf.variance, by_rms
        self._model = covariance.model
        # The misses depend on noise²/C0 alone, so without own variances the scale of both follows in closed form.
        self._scalable = fixed.c0 is None and fixed.noise is None
        self._scale_follows = self._scalable and not any(patch.sites.variance.any() for patch in patches)
        self._free = np.array([fixed.c0 is None and not self._scale_follows, fixed.cl is None, fixed.noise is None])
        deviation = np.sqrt(ecf.variance)
        self._parameters = np.array([ecf.variance if self._scalable else covariance.c0, covariance.cl, noise])
        xyz = np.concatenate([patch.sites.points.xyz for patch in patches])
        across = max(float(np.linalg.norm(np.ptp(xyz, axis=0))), ecf.interval)
        self._limits = np.log(
            [
                [1e-4 * ecf.variance, 1e3 * ecf.variance],
                [ecf.interval / 20, 2 * across],
                [3e-4 * deviation, (20 if self._scale_follows else 1) * deviation],
            ]
        )

    def scan(self, patches: list[Patch], progress: Progress) -> None:
        """Move from the ECF's fit to the best node of a coarse surface, clear of plateaus and side valleys."""
        c0, cl, noise = self._parameters
        if not self._free[1:].any():
            return
        lengths = np.clip(cl * np.geomspace(1 / 9, 3, 4), *np.exp(self._limits[1])) if self._free[1] else np.array([cl])
        noises = (
            np.sqrt(self._variance) * np.geomspace(2e-3, 3 if self._scale_follows else 1, 16)
            if self._free[2]
            else np.array([noise])
        )
        surface = loo_surface(patches, Covariance(self._model, c0, cl), lengths, noises, progress)
        cost = np.log(surface.rms + 1e-300) if self._by_rms else surface.score
        if self._scale_follows:
            cost = cost + (np.log(surface.variance_factor) - surface.variance_factor) / 2
        cost = cost + self._too_quiet(noises, surface.rms)
        row, column = np.unravel_index(cost.argmin(), cost.shape)
        self._parameters[1:] = lengths[row], noises[column]

    def refine(self, patches: list[Patch], step: float) -> Tuned:
        limits = self._limits[self._free]

        def cost(logs: Array) -> float:
            checkpoint()
            # Nelder-Mead takes bounds only from scipy 1.7, and QGIS for macOS has 1.5.
            inside = np.clip(logs, *limits.T)
            self._parameters[self._free] = np.exp(inside)
            return min(self._evaluate(patches, *self._parameters).cost, 1e30) + 1e-3 * abs(logs - inside).sum()

        if self._free.any():
            start = np.clip(np.log(self._parameters[self._free]), *limits.T)
            inward = np.where(start > limits.mean(axis=1), -step, step)
            options = {"initial_simplex": [start, *(start + np.diag(inward))], "xatol": 0.06, "fatol": 1e-4}
            best = minimize(cost, start, method="Nelder-Mead", options={**options, "maxfev": 120})
            self._parameters[self._free] = np.exp(np.clip(best.x, *limits.T))
        return self.result(patches)

    def result(self, patches: list[Patch]) -> Tuned:
        tuned = self._evaluate(patches, *self._parameters)
        edges = []
        if self._free[1]:
            distance_to_limits = abs(np.log(tuned.covariance.cl) - self._limits[1])
            edges += [name for name, distance in zip(("short", "long"), distance_to_limits) if distance < 0.15]
        if self._free[2] and np.isfinite(tuned.cost):
            miss, variance = pooled_misses(patches, tuned.covariance, tuned.noise)
            floor = _NOISE_FLOOR * float(np.sqrt(np.median(variance) * np.mean(miss[:, 0] ** 2 / variance)))
            floor = _NOISE_FLOOR * tuned.loo_rms if self._by_rms else floor
            if tuned.noise < 1.1 * floor:
                tuned = replace(tuned, noise=max(tuned.noise, floor))
                edges += [] if patches[0].sites.variance.any() else ["quiet"]
        return replace(tuned, on_edge=tuple(edges))

    def _too_quiet(self, noise: Array | float, loo_rms: Array | float) -> Array | float:
        """A cost that keeps the RMS, which hardly cares, from running along its ridge to a noise of zero."""
        if not (self._by_rms and self._free[2]):
            return 0.0
        return np.log(np.maximum(_NOISE_FLOOR * loo_rms / noise, 1))

    def _evaluate(self, patches: list[Patch], c0: float, cl: float, noise: float) -> Tuned:
        try:
            misses, variance = pooled_misses(patches, Covariance(self._model, c0, cl), noise)
        except NotPositiveDefinite:
            return Tuned(Covariance(self._model, c0, cl), noise, np.inf, np.inf, False)
        miss = misses[:, 0]
        if self._scale_follows:
            factor = max(np.mean(miss**2 / variance), 1e-12)
            c0, noise, variance = c0 * factor, noise * np.sqrt(factor), variance * factor
        square = max(np.mean(miss**2), 1e-300)
        if self._by_rms:
            cost = np.log(square) / 2 + self._too_quiet(noise, np.sqrt(square))
        else:
            # Along the ridge the misses hardly change, but far from any station the error is √C0: it should then
            # be near the residuals' spread.
            drift = np.log((c0 + noise**2 + np.mean(patches[0].sites.variance)) / self._variance)
            cost = log_score(miss, variance) + (0.002 + 0.5 / len(miss)) * drift**2
        unpredicted = np.mean(np.concatenate([patch.values[:, 0] for patch in patches]) ** 2)
        correlated = square < unpredicted * (0.98 - min(4 / len(miss), 0.2))
        covariance = Covariance(self._model, float(c0), float(cl))
        return Tuned(covariance, float(noise), float(cost), float(np.sqrt(square)), bool(correlated))
