"""Kassim's four predictors on the stations that the rings select. Each is a weighted sum of those stations.

All targets of a block are solved at once, so every array has the targets as its first axis.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np

from ..base.arrays import Array, chunks, spread_indices
from ..base.geometry import Points
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.models import Covariance
from ..covariance.multiscale import Multiscale
from .base import Estimate, Predictor, assemble
from .rings import Rings, Selection

# A surface whose weights have a greater norm than this multiplies the stations' scatter as much: it is extrapolating.
_MOST_AMPLIFICATION = 5.0
# The exponent of the weighted mean that then takes the surface's place.
_FALLBACK_EXPONENT = 2.0
# This share of the sum of the weights is added to the normal matrix's diagonal, so that no layout makes it singular.
_RIDGE = 1e-12
# Distances are held between these, so that a station on the target, or a target without stations, gives no 0 / 0.
_LEAST_DISTANCE_KM = 1e-9
_GREATEST_DISTANCE_KM = 1e9
# The weighted mean's exponents that are tried, on a sample of so many sites, so many at a time.
_EXPONENTS = np.arange(0.5, 8.01, 0.25)
_TUNING_SITES = 8000
_SITES_AT_ONCE = 1000


class _Weighting(NamedTuple):
    """What a method makes of the selected stations."""

    #: (targets, stations)
    weights: Array
    #: (targets,): the method's own, formal error variance.
    variance: Array


class _Equations(NamedTuple):
    """Those of collocation. An unused station is correlated with nothing, so it gets no weight."""

    #: K = C + D, (targets, stations, stations)
    matrix: Array
    #: c, (targets, stations)
    cross: Array


class _Surface(NamedTuple):
    """A polynomial around each target. The target is the origin, so the first coefficient is the prediction."""

    #: A, (targets, stations, terms)
    design: Array
    #: G, (targets, terms, stations), which gives the coefficients Gy.
    estimator: Array
    #: (targets,): the formal variance of the first coefficient.
    variance: Array


@dataclass
class _Problem:
    """A block of targets with their stations, and what several methods need of them."""

    selection: Selection
    covariance: Covariance | Multiscale
    terms: int
    exponent: float

    @cached_property
    def equations(self) -> _Equations:
        offset = self.selection.offset
        used = self.selection.used
        # |a − b|² = |a|² + |b|² − 2 a·b, which rounding can make slightly negative.
        squares = np.einsum("tkc,tkc->tk", offset, offset)
        squared_separation = squares[:, :, None] + squares[:, None, :] - 2 * offset @ offset.transpose(0, 2, 1)
        matrix = self.covariance(np.sqrt(abs(squared_separation)))
        matrix[~(used[:, :, None] & used[:, None, :])] = 0
        diagonal = np.arange(used.shape[1])
        matrix[:, diagonal, diagonal] = self.covariance.c0 + self.selection.variance
        cross = np.where(used, self.covariance(np.sqrt(squares)), 0)
        return _Equations(matrix, cross)

    def propagated_variance(self, weights: Array) -> Array:
        """(targets,): C0 + wᵀ(Kw − 2c), the error variance of any weights w, (targets, stations)."""
        matrix_times_weights = (self.equations.matrix @ weights[..., None])[..., 0]
        return self.covariance.c0 + (weights * (matrix_times_weights - 2 * self.equations.cross)).sum(axis=1)


def _polynomial_design(selection: Selection, terms: int) -> Array:
    """(targets, stations, terms): xⁱyʲ for i, j < √terms, with east and north in units of the furthest used station."""
    furthest = np.where(selection.used, selection.distance, 0).max(axis=1)
    unit = np.maximum(furthest, _LEAST_DISTANCE_KM)[:, None, None]
    exponents = np.arange(round(terms**0.5))
    east_powers = (selection.offset[..., 0, None] / unit) ** exponents
    north_powers = (selection.offset[..., 1, None] / unit) ** exponents
    products = east_powers[..., :, None] * north_powers[..., None, :]
    return products.reshape(*selection.used.shape, terms)


def _fit_surface(selection: Selection, terms: int) -> _Surface:
    """Weighted least squares: G = (AᵀPA)⁻¹AᵀP, with P = 1 / variance.

    With the residuals v, the prediction's variance is s₀² Σ G₀ᵢ² / Pᵢ, where s₀² = vᵀPv / (stations − terms).
    Where the stations do not enclose the target, or the surface extrapolates, it is their inverse-square mean instead,
    and the variance is the same mean of v².
    """
    design = _polynomial_design(selection, terms)
    weight = np.where(selection.used, 1 / selection.variance, 0)
    weighted_transpose = (design * weight[..., None]).transpose(0, 2, 1)
    normal = weighted_transpose @ design
    ridge = (_RIDGE * normal[:, :1, :1] + 1e-300) * np.eye(terms)
    estimator = np.linalg.solve(normal + ridge, weighted_transpose)

    extrapolates = np.linalg.norm(estimator[:, 0], axis=1) > _MOST_AMPLIFICATION
    takes_mean = ~selection.enclosed | extrapolates
    estimator[takes_mean] = 0
    estimator[takes_mean, 0] = distance_weights(selection, _FALLBACK_EXPONENT)[takes_mean]

    coefficients = estimator @ selection.values[..., :1]
    residual = selection.values[..., 0] - (design @ coefficients)[..., 0]
    degrees_of_freedom = np.maximum(selection.used.sum(axis=1) - terms, 1)
    unit_variance = (weight * residual**2).sum(axis=1) / degrees_of_freedom
    surface_variance = unit_variance * (estimator[:, 0] ** 2 * selection.variance).sum(axis=1)
    mean_variance = (estimator[:, 0] * residual**2).sum(axis=1)
    return _Surface(design, estimator, np.where(takes_mean, mean_variance, surface_variance))


def distance_weights(selection: Selection, exponent: float) -> Array:
    """(targets, stations): weights in proportion to 1 / distance^exponent that sum to 1, or are all 0."""
    distance = np.where(selection.used, np.maximum(selection.distance, _LEAST_DISTANCE_KM), np.inf)
    # Relative to the nearest station, no power overflows.
    nearest = np.minimum(distance.min(axis=1, keepdims=True), _GREATEST_DISTANCE_KM)
    weights = np.where(selection.used, (nearest / distance) ** exponent, 0)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def _surface(problem: _Problem) -> _Weighting:
    surface = _fit_surface(problem.selection, problem.terms)
    return _Weighting(surface.estimator[:, 0], surface.variance)


def _weighted_mean(problem: _Problem) -> _Weighting:
    """Its formal variance is that of the noise alone, Σ w²σ²."""
    weights = distance_weights(problem.selection, problem.exponent)
    return _Weighting(weights, (weights**2 * problem.selection.variance).sum(axis=1))


def _collocation(problem: _Problem) -> _Weighting:
    """w = K⁻¹c, with the variance C0 − wᵀc."""
    equations = problem.equations
    weights = np.linalg.solve(equations.matrix, equations.cross[..., None])[..., 0]
    return _Weighting(weights, problem.covariance.c0 - (weights * equations.cross).sum(axis=1))


def _combined(problem: _Problem) -> _Weighting:
    """The surface plus the collocation of its residuals (I − AG)y: the weights are G₀ + wᵀ − wᵀAG."""
    surface = _fit_surface(problem.selection, problem.terms)
    collocation_weights = _collocation(problem).weights
    collocated_surface = (collocation_weights[:, None] @ surface.design @ surface.estimator)[:, 0]
    weights = surface.estimator[:, 0] + collocation_weights - collocated_surface
    return _Weighting(weights, problem.propagated_variance(weights))


_METHODS: dict[str, Callable[[_Problem], _Weighting]] = {
    "surface": _surface,
    "weighted-mean": _weighted_mean,
    "collocation": _collocation,
    "combined": _combined,
}
# The methods whose formal variance does not come from the covariance.
_WITHOUT_COVARIANCE = ("surface", "weighted-mean")


@dataclass
class LocalMethod(Predictor):
    """Unless `formal`, the error is propagated from the covariance, so that it grows away from the stations."""

    method: str
    rings: Rings
    covariance: Covariance | Multiscale
    #: Of the surface: 9, 16 or 25.
    terms: int
    #: Of the weighted mean.
    exponent: float
    formal: bool
    block_size = 512

    def block(self, targets: Points) -> Estimate:
        return self._estimate(self.rings.around(targets.xyz))

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        points = self.rings.sites.points

        def left_out(group: Array) -> Estimate:
            return self._estimate(self.rings.around(points.xyz[group], left_out=group))

        groups = self.groups(points)
        return assemble(groups, in_parallel(left_out, groups, progress))

    def _estimate(self, selection: Selection) -> Estimate:
        problem = _Problem(selection, self.covariance, self.terms, self.exponent)
        weighting = _METHODS[self.method](problem)
        if not self.formal and self.method in _WITHOUT_COVARIANCE:
            variance = problem.propagated_variance(weighting.weights)
        else:
            variance = weighting.variance
        values = np.einsum("tk,tkr->tr", weighting.weights, selection.values)
        return Estimate(values, np.maximum(variance, 0))


def tune_exponent(rings: Rings, progress: Progress = SILENT) -> float:
    """The weighted mean's exponent of least leave-one-out RMS in the first value column."""
    sample = spread_indices(len(rings.sites), _TUNING_SITES)
    squared_misses = np.zeros(len(_EXPONENTS))
    for part in progress.each(list(chunks(len(sample), _SITES_AT_ONCE))):
        sites = rings.sites[sample[part]]
        selection = rings.around(sites.points.xyz, left_out=sample[part])
        for index, exponent in enumerate(_EXPONENTS):
            predicted = (distance_weights(selection, exponent) * selection.values[..., 0]).sum(axis=1)
            squared_misses[index] += ((sites.values[:, 0] - predicted) ** 2).sum()
    return float(_EXPONENTS[squared_misses.argmin()])
