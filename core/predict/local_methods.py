"""Kassim's four predictors on the stations that the rings select. Each is a weighted sum of those stations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Callable

import numpy as np

from ..base.arrays import Array, chunks, spread_indices
from ..base.geometry import Points
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.models import Covariance
from ..covariance.multiscale import Multiscale
from .base import Estimate, Predictor, assemble
from .rings import Rings, Selection

# A surface that multiplies the stations' scatter by more than this is extrapolating.
_WILDEST = 5.0


@dataclass
class _Case:
    selection: Selection
    covariance: Covariance | Multiscale
    terms: int
    exponent: float

    @cached_property
    def equations(self) -> tuple[Array, Array]:
        """K and c, in which the stations that are not used stand apart."""
        offset, used = self.selection.offset, self.selection.used
        squares = np.einsum("tkc,tkc->tk", offset, offset)
        apart = np.sqrt(abs(squares[:, :, None] + squares[:, None] - 2 * offset @ offset.transpose(0, 2, 1)))
        matrix = self.covariance(apart) * (used[:, :, None] & used[:, None])
        diagonal = np.arange(used.shape[1])
        matrix[:, diagonal, diagonal] = self.covariance.c0 + self.selection.variance
        return matrix, self.covariance(np.sqrt(squares)) * used

    def propagated(self, weights: Array) -> Array:
        """The error variance of any weights under the covariance."""
        matrix, cross = self.equations
        return self.covariance.c0 + (weights * ((matrix @ weights[..., None])[..., 0] - 2 * cross)).sum(axis=1)

    @cached_property
    def surface(self) -> tuple[Array, Array, Array]:
        """The design matrix, the matrix that gives the coefficients, and the formal variance of the first one.

        Where the stations do not enclose the target, or too few are there, the surface is their weighted mean.
        """
        selection, side = self.selection, round(self.terms**0.5)
        reach = np.maximum((selection.distance * selection.used).max(axis=1), 1e-9)
        powers = (selection.offset[..., :2, None] / reach[:, None, None, None]) ** np.arange(side)
        design = (powers[:, :, 0, :, None] * powers[:, :, 1, None, :]).reshape(*selection.used.shape, -1)
        weight = selection.used / selection.variance
        weighted = (design * weight[..., None]).transpose(0, 2, 1)
        normal = weighted @ design
        solver = np.linalg.solve(normal + (1e-12 * normal[:, :1, :1] + 1e-300) * np.eye(self.terms), weighted)
        flat = ~selection.enclosed | (np.linalg.norm(solver[:, 0], axis=1) > _WILDEST)
        solver[flat] = 0
        solver[flat, 0] = distance_weights(selection, 2.0)[flat]
        misfit = selection.values[..., 0] - (design @ (solver @ selection.values[..., :1]))[..., 0]
        unit_variance = (weight * misfit**2).sum(axis=1) / np.maximum(selection.used.sum(axis=1) - self.terms, 1)
        formal = unit_variance * (solver[:, 0] ** 2 * selection.variance).sum(axis=1)
        return design, solver, np.where(flat, (solver[:, 0] * misfit**2).sum(axis=1), formal)


def distance_weights(selection: Selection, exponent: float) -> Array:
    distance = np.where(selection.used, np.maximum(selection.distance, 1e-9), np.inf)
    weights = selection.used * (np.minimum(distance.min(axis=1, keepdims=True), 1e9) / distance) ** exponent
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def _surface(case: _Case) -> tuple[Array, Array]:
    _, solver, variance = case.surface
    return solver[:, 0], variance


def _weighted_mean(case: _Case) -> tuple[Array, Array]:
    weights = distance_weights(case.selection, case.exponent)
    return weights, (weights**2 * case.selection.variance).sum(axis=1)


def _collocation(case: _Case) -> tuple[Array, Array]:
    matrix, cross = case.equations
    weights = np.linalg.solve(matrix, cross[..., None])[..., 0]
    return weights, case.covariance.c0 - (weights * cross).sum(axis=1)


def _combined(case: _Case) -> tuple[Array, Array]:
    design, solver, _ = case.surface
    of_misfit = _collocation(case)[0]
    weights = solver[:, 0] + of_misfit - (of_misfit[:, None] @ design @ solver)[:, 0]
    return weights, case.propagated(weights)


#: Each gives the weights of the selected stations, and its formal error variance.
_METHODS: dict[str, Callable[[_Case], tuple[Array, Array]]] = {
    "surface": _surface,
    "weighted-mean": _weighted_mean,
    "collocation": _collocation,
    "combined": _combined,
}


@dataclass
class LocalMethod(Predictor):
    """Unless `formal`, the error is propagated from the covariance, so that it grows away from the stations."""

    method: str
    rings: Rings
    covariance: Covariance | Multiscale
    terms: int
    exponent: float
    formal: bool
    block_size = 512

    def block(self, targets: Points) -> Estimate:
        return self._estimate(self.rings.around(targets.xyz))

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        groups = self.groups(self.rings.sites.points)
        xyz = self.rings.sites.points.xyz
        parts = in_parallel(lambda group: self._estimate(self.rings.around(xyz[group], group)), groups, progress)
        return assemble(groups, parts)

    def _estimate(self, selection: Selection) -> Estimate:
        case = _Case(selection, self.covariance, self.terms, self.exponent)
        weights, variance = _METHODS[self.method](case)
        if not self.formal and self.method in ("surface", "weighted-mean"):
            variance = case.propagated(weights)
        return Estimate(np.einsum("tk,tkr->tr", weights, selection.values), np.maximum(variance, 0))


def tune_exponent(rings: Rings, progress: Progress = SILENT) -> float:
    """The weighted mean's exponent of least leave-one-out RMS."""
    sample, exponents = spread_indices(len(rings.sites), 8000), np.arange(0.5, 8.01, 0.25)
    squares = np.zeros(len(exponents))
    for part in progress.each(list(chunks(len(sample), 1000))):
        sites = rings.sites[sample[part]]
        selection = rings.around(sites.points.xyz, sample[part])
        for index, exponent in enumerate(exponents):
            predicted = (distance_weights(selection, exponent) * selection.values[..., 0]).sum(axis=1)
            squares[index] += ((sites.values[:, 0] - predicted) ** 2).sum()
    return float(exponents[squares.argmin()])
