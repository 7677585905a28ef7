"""A fitted survey: what it predicts anywhere, and how each station fares when it is left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..predict.adaptive import NOISE_FACTOR, SLOPE, VALUE, Adaptive
from ..predict.base import Estimate, Sites, merge, site_labels
from ..predict.solvers import Solver, build_predictor
from ..recipe.quantities import KINDS, QUANTITIES
from ..recipe.recipe import Recipe
from ..reference.base import Reference
from ..reference.removal import begin
from ..stations.reductions import convert, height_gradient
from ..stations.stations import Places, Stations
from ..tuning.detrending import remove
from ..tuning.fit import Fit, fit_covariance
from .blunders import critical_value, find_blunders
from .offsets import Offset, level_surveys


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
    solver: Solver
    predictor: Adaptive
    observations: Sites
    site: Array
    #: The heights' own trend, where the height slope is local.
    height_trend: Reference | None
    offsets: Sequence[Offset] = ()
    notes: Sequence[str] = ()
    #: The datum offset that goes back on the result.
    datum: float = 0.0

    @property
    def recipe(self) -> Recipe:
        return self.fit.recipe

    @property
    def result(self) -> str:
        return self.fit.removal.result

    @property
    def stations(self) -> Stations:
        return self.fit.removal.stations

    @property
    def warnings(self) -> list[str]:
        return [*self.stations.notes, *self.fit.warnings, *self.notes]

    @property
    def unit(self) -> str:
        return QUANTITIES[self.result].unit

    @cached_property
    def target_kind(self) -> int:
        return self.fit.removal.target_kind

    @cached_property
    def grid_height(self) -> float:
        known = self.stations.height[np.isfinite(self.stations.height)]
        mean = round(float(known.mean()), 1) if len(known) else 0.0
        return mean if self.recipe.grid_height is None else self.recipe.grid_height

    def heights_at(self, lon: Array, lat: Array) -> Array:
        """For targets that have none, and no DEM."""
        ground = self.fit.removal.ground
        return ground(lon, lat) if ground else np.full(len(lon), self.grid_height)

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
        spacing, kernel = self.fit.removal.spacing, self.fit.kernels[0]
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
        predicted = residual + self.fit.removal.restored(places, progress) + self.datum
        collocated, variance = KINDS[self.target_kind], np.maximum(estimate.variance, 0)
        variance = variance + self.fit.removal.restored_variance(places)
        if collocated != self.result:
            density, wanted = self.recipe.density, self.result
            predicted = convert(predicted, collocated, wanted, places.lat, places.height, density)
            gradient = height_gradient(wanted, density) - height_gradient(collocated, density)
            variance = variance + (gradient * self.recipe.height_sigma) ** 2
        alike = self.stations.kind == self.target_kind
        noise = self.observations.variance[alike].mean() if alike.any() else 0.0
        total = variance + noise * estimate.values[:, NOISE_FACTOR]
        return Prediction(predicted, np.sqrt(variance), np.sqrt(total), residual)


def solve(stations: Stations, recipe: Recipe, progress: Progress = SILENT) -> Solution:
    removal = remove(begin(stations, recipe), progress.part(0, 0.15))
    return solve_fit(fit_covariance(removal, progress.part(0.15, 0.5)), progress.part(0.5, 1))


def solve_fit(fit: Fit, progress: Progress = SILENT) -> Solution:
    levelled = level_surveys(fit, progress.part(0, 0.4, "Estimating the offsets"))
    rest = progress.part(0.4 * bool(levelled.offsets), 1, "Leaving out each station")
    return replace(
        solve_levelled(levelled.fit, rest), offsets=levelled.offsets, notes=levelled.notes, datum=levelled.datum
    )


def solve_levelled(fit: Fit, progress: Progress) -> Solution:
    """Take the residuals as they are, without looking for offsets."""
    removal, stations = fit.removal, fit.removal.stations
    columns, height_trend = [removal.residual], None
    if fit.local_slope:
        height_trend = removal.trend_of(stations.height)
        columns.append(stations.height - height_trend(stations))
    observations = fit.observations(np.column_stack(columns))
    labels = site_labels(observations.points)
    sites = merge(observations, labels)
    solver = build_predictor(sites, fit.kernels, fit.recipe, removal.spacing, progress.part(0, 0.8))
    predictor = Adaptive(solver.predictor, sites, removal.spacing, fit.calibrated, progress.part(0.8, 1))
    return Solution(fit, solver, predictor, observations, labels, height_trend)
