"""A fitted survey: what it predicts anywhere, and how each station fares when it is left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from . import gravity
from .arrays import Array
from .fitting import Fit, fit_covariance
from .geometry import Points
from .predict.adaptive import NOISE_FACTOR, SLOPE, VALUE, Adaptive
from .predict.sites import Estimate, Sites, merge, site_labels
from .predict.solvers import build_predictor
from .progress import SILENT, Progress
from .quantities import KINDS, QUANTITIES
from .recipe import Recipe
from .reduction import reduce
from .reference.base import Reference
from .screening import collocated_kind
from .stations import Places, Stations
from .validate.blunders import critical_value, find_blunders
from .validate.offsets import Offset, level_surveys


class Prediction(NamedTuple):
    """`error` is the field's standard error, and `error_total` adds the noise of a new observation."""

    predicted: Array
    error: Array
    error_total: Array
    #: The part of `predicted` that was collocated; the rest was restored.
    residual: Array


@dataclass(frozen=True)
class Solution:
    fit: Fit
    #: With every parameter filled in.
    recipe: Recipe
    predictor: Adaptive
    observations: Sites
    site: Array
    #: The heights' own trend, where the height slope is local.
    height_trend: Reference | None
    offsets: Sequence[Offset] = ()
    notes: Sequence[str] = ()
    #: The datum offset that goes back on height anomalies.
    datum: float = 0.0

    @property
    def stations(self) -> Stations:
        return self.fit.reduction.stations

    @property
    def warnings(self) -> list[str]:
        return [*self.stations.notes, *self.fit.warnings, *self.notes]

    @property
    def unit(self) -> str:
        return QUANTITIES[self.recipe.predict].unit

    @cached_property
    def target_kind(self) -> int:
        return collocated_kind(self.stations, self.recipe)

    @property
    def needs_heights(self) -> str:
        return heights_needed(self.stations, self.recipe)

    def left_out(self) -> tuple[Array, Array]:
        """Each station's value less its prediction from the others, and the standard error of that."""
        estimate = self.predictor.leave_one_out()
        values = estimate.values[self.site]
        predicted = values[:, VALUE] + (values[:, SLOPE] * self.observations.values[:, 1] if self.height_trend else 0)
        variance = estimate.variance[self.site] + values[:, NOISE_FACTOR] * self.observations.variance
        return self.observations.values[:, 0] - predicted, np.sqrt(np.maximum(variance, 1e-300))

    def blunders(self, progress: Progress = SILENT) -> tuple[Array, Array]:
        """Each station's miss in local standard errors, and whether it is flagged."""
        estimate = self.predictor.stationary
        miss = self.observations.values[:, 0] - estimate.values[self.site, 0]
        variance = estimate.variance[self.site] + self.observations.variance
        threshold = self.recipe.outlier_sigmas or critical_value(len(miss))
        spacing, kernel = self.fit.reduction.spacing, self.fit.kernels[0]
        standardised, flagged = find_blunders(
            self.observations, self.site, kernel, miss, variance, spacing, threshold, progress
        )
        # A station that the adapted covariance predicts well only shows where the stationary one does not suit.
        return standardised, flagged & (abs(np.divide(*self.left_out())) > min(threshold / 2, 2))

    def points_of(self, places: Places) -> Points:
        return places.points if self.fit.spectral else places.points.flat()

    def at(self, places: Places, progress: Progress = SILENT) -> Prediction:
        estimate = self.predictor.predict(self.points_of(places), progress.part(0, 0.8, "Predicting"))
        return self.restore(places, estimate, progress.part(0.8, 1, "Restoring"))

    def restore(self, places: Places, estimate: Estimate, progress: Progress = SILENT) -> Prediction:
        residual = estimate.values[:, VALUE]
        if self.height_trend:
            residual = residual + estimate.values[:, SLOPE] * (places.height - self.height_trend(places))
        predicted = residual + self.fit.reduction.restored(places, progress) + self.datum
        collocated, variance = KINDS[self.target_kind], np.maximum(estimate.variance, 0)
        if collocated != self.recipe.predict:
            density, wanted = self.recipe.density, self.recipe.predict
            predicted = gravity.convert(predicted, collocated, wanted, places.lat, places.height, density)
            gradient = gravity.height_gradient(wanted, density) - gravity.height_gradient(collocated, density)
            variance = variance + (gradient * self.recipe.height_sigma) ** 2
        alike = self.stations.kind == self.target_kind
        noise = self.observations.variance[alike].mean() if alike.any() else 0.0
        total = variance + noise * estimate.values[:, NOISE_FACTOR]
        return Prediction(predicted, np.sqrt(variance), np.sqrt(total), residual)


def heights_needed(stations: Stations, recipe: Recipe) -> str:
    """What makes the result depend strongly on the targets' heights, if anything does."""
    uses = {
        "The height slope": recipe.height_slope != "none",
        "Residual terrain": recipe.terrain,
        "Converting the result": KINDS[collocated_kind(stations, recipe)] != recipe.predict,
    }
    return next((use for use, used in uses.items() if used), "")


def solve(stations: Stations, recipe: Recipe, progress: Progress = SILENT) -> Solution:
    reduction = reduce(stations, recipe, progress.part(0, 0.15))
    return solve_fit(fit_covariance(reduction, progress.part(0.15, 0.5)), progress.part(0.5, 1))


def solve_fit(fit: Fit, progress: Progress = SILENT) -> Solution:
    levelled = level_surveys(fit, progress.part(0, 0.4, "Estimating the offsets"))
    rest = progress.part(0.4 * bool(levelled.offsets), 1, "Leaving out each station")
    datum = levelled.datum * (fit.recipe.predict == "zeta")
    return replace(solve_levelled(levelled.fit, rest), offsets=levelled.offsets, notes=levelled.notes, datum=datum)


def solve_levelled(fit: Fit, progress: Progress) -> Solution:
    """Take the residuals as they are, without looking for offsets."""
    reduction, stations = fit.reduction, fit.reduction.stations
    columns, height_trend = [reduction.residual], None
    if fit.recipe.local_slope and fit.recipe.height_slope != "none":
        height_trend = reduction.trend_of(stations.height)
        columns.append(stations.height - height_trend(stations))
    observations = fit.observations(np.column_stack(columns))
    labels = site_labels(observations.points)
    sites = merge(observations, labels)
    solver, recipe = build_predictor(sites, fit.kernels, fit.recipe, reduction.spacing, progress.part(0, 0.8))
    predictor = Adaptive(solver, sites, reduction.spacing, recipe.errors == "calibrated", progress.part(0.8, 1))
    if recipe.grid_height is None:
        known = stations.height[np.isfinite(stations.height)]
        recipe = replace(recipe, grid_height=round(float(known.mean()), 1) if len(known) else 0.0)
    return Solution(fit, recipe, predictor, observations, labels, height_trend)
