"""The search for one covariance model's C0, CL and noise by leave-one-out cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.linalg import NotPositiveDefinite
from ..base.progress import Progress, checkpoint
from ..covariance.empirical import EmpiricalCovariance
from ..covariance.models import Covariance
from .patches import Patch, log_score, pooled_misses
from .surface import loo_surface
from .tuned import Fixed, Tuned

# The limits of C0, in variances of the residuals.
_LEAST_C0 = 1e-4
_MOST_C0 = 1e3
# CL lies between the ECF's interval over this, and so many diagonals of the box around the patches.
_LEAST_CL_DIVISOR = 20
_MOST_CL_DIAGONALS = 2
# The limits of the noise, in SDs of the residuals. A noise that is rescaled afterwards may exceed 1.
_LEAST_NOISE = 3e-4
_MOST_NOISE_BEFORE_SCALING = 20
# The coarse scan tries these multiples of the CL that was fitted to the ECF.
_SCAN_CL_FACTORS = np.geomspace(1 / 9, 3, 4)
# With each it tries so many noises, between limits like those above.
_SCAN_NOISES = 16
_SCAN_LEAST_NOISE = 2e-3
_SCAN_MOST_NOISE_BEFORE_SCALING = 3
# Nelder-Mead stops when the logarithms and the cost have settled to these, or after so many evaluations.
_SIMPLEX_OPTIONS = {"xatol": 0.06, "fatol": 1e-4, "maxfev": 120}
# The cost of a singular matrix: finite, since the simplex takes differences of costs.
_SINGULAR_COST = 1e30
# The cost of each unit by which a logarithm lies beyond its limits, which leads the simplex back.
_OUTSIDE_COST = 1e-3
# A CL whose logarithm is this close to a limit is on the edge of the search.
_EDGE_DISTANCE = 0.15
# A tuned noise is at least this share of the typical miss, and is on the edge up to this factor above that.
_NOISE_FLOOR = 0.05
_NEAR_FLOOR = 1.1
# With n misses, the penalty on a drifting variance has the weight _DRIFT_WEIGHT + _DRIFT_WEIGHT_OF_FEW / n.
_DRIFT_WEIGHT = 0.002
_DRIFT_WEIGHT_OF_FEW = 0.5
# Residuals are correlated if the mean square miss is below this share of their own mean square.
_CORRELATED_SHARE = 0.98
# n misses can be lower by chance, so that share is lowered by _CHANCE_GAIN / n, up to a limit.
_CHANCE_GAIN = 4
_MOST_CHANCE_GAIN = 0.2


class Parameters(NamedTuple):
    """C0 in the values' unit squared, CL in km, and the noise as a standard deviation."""

    c0: float
    cl: float
    noise: float


@dataclass(frozen=True)
class _LogLimits:
    """The natural logarithms of the least and the greatest value of a parameter."""

    low: float
    high: float

    @classmethod
    def of(cls, least: float, most: float) -> _LogLimits:
        return cls(np.log(least), np.log(most))


class ModelSearch:
    """Moves the parameters that are not `fixed` from `start` to the least cost. Each step begins where the last ended.

    The cost is the logarithm of the misses' RMS if `by_rms`, and otherwise their log score.
    """

    def __init__(
        self, model: str, start: Parameters, fixed: Fixed, by_rms: bool, patches: list[Patch], ecf: EmpiricalCovariance
    ) -> None:
        self._model = model
        self._by_rms = by_rms
        self._residual_variance = ecf.variance
        scale_is_free = fixed.c0 is None and fixed.noise is None
        has_own_variances = any(patch.sites.variance.any() for patch in patches)
        # The misses depend on noise² / C0 alone, so without own variances the scale of both follows in closed form.
        self._scale_follows = scale_is_free and not has_own_variances
        self._parameters = start._replace(c0=ecf.variance) if scale_is_free else start

        #: The parameters that are searched for, by name.
        self._free: dict[str, _LogLimits] = {}
        if fixed.c0 is None and not self._scale_follows:
            self._free["c0"] = _LogLimits.of(_LEAST_C0 * ecf.variance, _MOST_C0 * ecf.variance)
        if fixed.cl is None:
            xyz = np.concatenate([patch.sites.points.xyz for patch in patches])
            diagonal = max(float(np.linalg.norm(np.ptp(xyz, axis=0))), ecf.interval)
            self._free["cl"] = _LogLimits.of(ecf.interval / _LEAST_CL_DIVISOR, _MOST_CL_DIAGONALS * diagonal)
        if fixed.noise is None:
            deviation = np.sqrt(ecf.variance)
            most_noise = _MOST_NOISE_BEFORE_SCALING if self._scale_follows else 1
            self._free["noise"] = _LogLimits.of(_LEAST_NOISE * deviation, most_noise * deviation)

    def scan(self, patches: list[Patch], progress: Progress) -> None:
        """Move to the best node of a coarse surface over CL and noise, clear of plateaus and side valleys."""
        if "cl" not in self._free and "noise" not in self._free:
            return
        lengths = self._scanned_lengths()
        noises = self._scanned_noises()
        surface = loo_surface(patches, self._covariance(self._parameters), lengths, noises, progress)
        cost = np.log(surface.rms + 1e-300) if self._by_rms else surface.score
        if self._scale_follows:
            # Scaling all variances by their factor f changes the log score by (ln f − f + 1) / 2. The 1 is left out.
            cost = cost + (np.log(surface.variance_factor) - surface.variance_factor) / 2
        cost = cost + self._low_noise_penalty(noises, surface.rms)
        row, column = np.unravel_index(cost.argmin(), cost.shape)
        self._parameters = self._parameters._replace(cl=lengths[row], noise=noises[column])

    def refine(self, patches: list[Patch], step: float) -> Tuned:
        """Nelder-Mead on the logarithms of the free parameters, from a simplex whose edges are `step` long."""
        from scipy.optimize import minimize

        if not self._free:
            return self.result(patches)
        low = np.array([limits.low for limits in self._free.values()])
        high = np.array([limits.high for limits in self._free.values()])

        def parameters_at(logs: Array) -> Parameters:
            # Nelder-Mead takes bounds only from scipy 1.7, and QGIS for macOS has 1.5.
            values = np.exp(np.clip(logs, low, high))
            return self._parameters._replace(**dict(zip(self._free, values)))

        def cost(logs: Array) -> float:
            checkpoint()
            cost_inside = min(self._evaluate(patches, parameters_at(logs)).cost, _SINGULAR_COST)
            distance_outside = abs(logs - np.clip(logs, low, high)).sum()
            return cost_inside + _OUTSIDE_COST * distance_outside

        start = np.clip(np.log([getattr(self._parameters, name) for name in self._free]), low, high)
        steps_inward = np.where(start > (low + high) / 2, -step, step)
        simplex = np.vstack([start, start + np.diag(steps_inward)])
        best = minimize(cost, start, method="Nelder-Mead", options={"initial_simplex": simplex, **_SIMPLEX_OPTIONS})
        self._parameters = parameters_at(best.x)
        return self.result(patches)

    def result(self, patches: list[Patch]) -> Tuned:
        """The parameters judged on these patches. A tuned noise is raised to its floor, and edges are named."""
        tuned = self._evaluate(patches, self._parameters)
        edges = []
        if "cl" in self._free:
            log_cl = np.log(tuned.covariance.cl)
            if abs(log_cl - self._free["cl"].low) < _EDGE_DISTANCE:
                edges.append("short")
            if abs(log_cl - self._free["cl"].high) < _EDGE_DISTANCE:
                edges.append("long")
        if "noise" in self._free and np.isfinite(tuned.cost):
            floor = _NOISE_FLOOR * self._typical_miss(patches, tuned)
            if tuned.noise < _NEAR_FLOOR * floor:
                tuned = replace(tuned, noise=max(tuned.noise, floor))
                # Stations with variances of their own may well need no further noise.
                if not patches[0].sites.variance.any():
                    edges.append("quiet")
        return replace(tuned, on_edge=tuple(edges))

    def _covariance(self, parameters: Parameters) -> Covariance:
        return Covariance(self._model, float(parameters.c0), float(parameters.cl))

    def _scanned_lengths(self) -> Array:
        if "cl" not in self._free:
            return np.array([self._parameters.cl], float)
        limits = self._free["cl"]
        return np.clip(self._parameters.cl * _SCAN_CL_FACTORS, np.exp(limits.low), np.exp(limits.high))

    def _scanned_noises(self) -> Array:
        if "noise" not in self._free:
            return np.array([self._parameters.noise], float)
        most = _SCAN_MOST_NOISE_BEFORE_SCALING if self._scale_follows else 1
        return np.sqrt(self._residual_variance) * np.geomspace(_SCAN_LEAST_NOISE, most, _SCAN_NOISES)

    def _evaluate(self, patches: list[Patch], parameters: Parameters) -> Tuned:
        """The cost of some parameters. If the scale follows, C0 and the noise are first scaled so that mean t² = 1."""
        covariance = self._covariance(parameters)
        noise = parameters.noise
        try:
            misses = pooled_misses(patches, covariance, noise)
        except NotPositiveDefinite:
            return Tuned(covariance, noise, cost=np.inf, loo_rms=np.inf, correlated=False)
        miss = misses.miss[:, 0]
        variance = misses.variance
        if self._scale_follows:
            variance_factor = max(np.mean(miss**2 / variance), 1e-12)
            covariance = replace(covariance, c0=float(covariance.c0 * variance_factor))
            noise = noise * np.sqrt(variance_factor)
            variance = variance * variance_factor

        mean_square = max(np.mean(miss**2), 1e-300)
        loo_rms = np.sqrt(mean_square)
        if self._by_rms:
            cost = np.log(mean_square) / 2 + self._low_noise_penalty(noise, loo_rms)
        else:
            modelled_variance = covariance.c0 + noise**2 + np.mean(patches[0].sites.variance)
            cost = log_score(miss, variance) + self._drift_penalty(modelled_variance, len(miss))
        return Tuned(covariance, float(noise), float(cost), float(loo_rms), _is_correlated(patches, mean_square))

    def _low_noise_penalty(self, noise: Array | float, loo_rms: Array | float) -> Array | float:
        """ln(floor / noise) below the floor. The RMS hardly depends on a low noise, and would let it run to zero."""
        if not (self._by_rms and "noise" in self._free):
            return 0.0
        return np.log(np.maximum(_NOISE_FLOOR * loo_rms / noise, 1))

    def _drift_penalty(self, modelled_variance: float, miss_count: int) -> float:
        """Holds the modelled variance of a station near that of the residuals.

        C0 and CL can grow together and hardly change the misses, but far from any station the error is √C0.
        """
        weight = _DRIFT_WEIGHT + _DRIFT_WEIGHT_OF_FEW / miss_count
        return weight * np.log(modelled_variance / self._residual_variance) ** 2

    def _typical_miss(self, patches: list[Patch], tuned: Tuned) -> float:
        """The RMS if that is minimised; otherwise the median standard error of the misses, times the RMS of t."""
        if self._by_rms:
            return tuned.loo_rms
        miss, variance = pooled_misses(patches, tuned.covariance, tuned.noise)
        variance_factor = np.mean(miss[:, 0] ** 2 / variance)
        return float(np.sqrt(np.median(variance) * variance_factor))


def _is_correlated(patches: list[Patch], mean_square_miss: float) -> bool:
    """Whether the neighbours predict the scored sites better than zero does, by more than chance."""
    values = np.concatenate([patch.values[:, 0] for patch in patches])
    chance_gain = min(_CHANCE_GAIN / len(values), _MOST_CHANCE_GAIN)
    return bool(mean_square_miss < np.mean(values**2) * (_CORRELATED_SHARE - chance_gain))
