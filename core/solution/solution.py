"""A fitted survey: what it predicts anywhere, and how each station fares when it is left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable, cast

import numpy as np

from ..base.arrays import Array, rms, spread_indices
from ..base.geometry import Plane
from ..base.linalg import row_squares
from ..base.progress import SILENT, Progress
from ..covariance.local import NOISIER, STATIONARY, Variation
from ..covariance.multiscale import Multiscale
from ..predict.base import Estimate, Sites, merge
from ..predict.local_mean import LocalMeans
from ..predict.solvers import Solver, build_predictor
from ..recipe.quantities import KINDS, QUANTITIES
from ..recipe.recipe import Recipe
from ..reference.polynomial import Polynomial
from ..reference.removal import begin
from ..stations.conversions import convert, height_gradient
from ..stations.stations import Places, Stations
from ..tuning.detrending import remove
from ..tuning.fit import Fit, fit_covariance
from ..tuning.local import fit_shapes, fit_slopes
from ..tuning.search import NOTHING_CORRELATED
from .calibration import Calibration
from .format_1 import Mixture
from .offsets import Offset, level_surveys
from .suspects import critical_value, find_blunders


@dataclass(frozen=True)
class Prediction:
    """`error` is the field's standard error."""

    predicted: Array
    error: Array
    #: The part of `predicted` that was collocated; the rest was restored.
    residual: Array
    #: Gives the variance of a new observation's noise, which rasters have no need of.
    noise: Callable[[], Array]

    @cached_property
    def error_total(self) -> Array:
        return np.sqrt(self.error**2 + self.noise())


@dataclass(frozen=True)
class Solution:
    fit: Fit
    solver: Solver
    #: The stations' residuals with their variances, before copies and blunders were weighed down.
    observations: Sites
    #: What was solved, and the site that each station is part of.
    sites: Sites
    site: Array
    variation: Variation
    #: Each site predicted from the others.
    unseen: Estimate
    means: LocalMeans
    calibration: Calibration | None
    #: Gives columns whose squares sum to the variance of the regional trend.
    trend_error: Callable[[Places], Array] | None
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
        gross = np.flatnonzero(self.weighed_down)
        miss = cast(Array, self.fit.gross)
        named = ", ".join(
            f"{self.stations.describe(each)} (off by {miss[each]:+.4g})"
            for each in gross[np.argsort(-abs(miss[gross]))][:5]
        )
        weighed = (
            f"Weighed down as gross blunders, and left out of the scores: {named}"
            f"{f' and {len(gross) - 5:,} more' * (len(gross) > 5)}. "
            "If they are real, keep gross blunders (--keep-blunders)."
        )
        miss, residual = (each[~self.weighed_down] for each in (self.left_out()[0], self.fit.removal.residual))
        useless = isinstance(self.fit.kernel, Multiscale) and rms(miss) > 0.97 * rms(residual)
        return [
            *self.stations.notes,
            *self.fit.warnings,
            *self.notes,
            *[weighed] * bool(len(gross)),
            *[NOTHING_CORRELATED] * useless,
        ]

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

    @property
    def varies(self) -> bool:
        """Whether the covariance changes from place to place."""
        return bool(self.variation.shapes)

    @property
    def weighed_down(self) -> Array:
        return cast(Array, self.fit.gross) != 0

    def left_out(self) -> tuple[Array, Array]:
        """Each station's value less its prediction from the others, and the standard error of that."""
        field, noise = self.calibration.at_stations[self.site].T if self.calibration else (1.0, 1.0)
        variance = field * self.unseen.variance[self.site] + noise * self.observations.variance
        return self.observations.values[:, 0] - self.unseen.values[self.site, 0], np.sqrt(np.maximum(variance, 1e-300))

    def blunders(self, progress: Progress = SILENT) -> tuple[Array, Array]:
        """Each station's miss in local standard errors, and whether it is flagged."""
        miss, sigma = self.left_out()
        threshold = self.recipe.outlier_sigmas or critical_value(len(miss))
        observations = self.observations
        plain = miss / np.sqrt(self.unseen.variance[self.site] + observations.variance)
        means = (
            self.means
            if len(self.sites) == len(miss)
            else LocalMeans(observations.points.xyz, self.fit.removal.spacing)
        )
        pivot = float(observations.points.height.mean())
        kernel = replace(self.variation, plane=None).kernel(self.fit.kernel, np.zeros(4), pivot)
        standardised, flagged = find_blunders(
            observations, self.site, kernel, plain, self.weighed_down, means, threshold, progress
        )
        # A station that the local covariance predicts well only shows where the survey's does not suit.
        return standardised, self.weighed_down | (flagged & (abs(miss / sigma) > min(threshold / 2, 2)))

    def at(self, places: Places, progress: Progress = SILENT) -> Prediction:
        estimate = self.solver.predictor.predict(self.fit.points(places), progress.part(0, 0.8))
        return self.restore(places, estimate, progress.part(0.8, 1))

    def variance(self, places: Places, estimate: Estimate) -> Array:
        """Of the collocated field."""
        variance = estimate.variance
        if self.trend_error:
            variance = variance + row_squares(self.trend_error(places) - estimate.values[:, 1:])
        return variance * (self.calibration.field(places.points.xyz) if self.calibration else 1)

    def noise(self, places: Places) -> Array:
        """The variance of a new observation like those around each place."""
        alike = self.stations.kind == self.target_kind
        if self.calibration and alike.all():
            return self.calibration.noise(places.points.xyz)
        return np.full(len(places), self.observations.variance[alike].mean() if alike.any() else 0.0)

    def restore(self, places: Places, estimate: Estimate, progress: Progress = SILENT) -> Prediction:
        residual, variance = estimate.values[:, 0], self.variance(places, estimate)
        predicted = residual + self.fit.removal.restored(places, progress) + self.datum
        variance = variance + self.fit.removal.restored_variance(places)
        collocated = KINDS[self.target_kind]
        if collocated != self.result:
            density, wanted = self.fit.removal.reduction.density, self.result
            predicted = convert(
                predicted, collocated, wanted, places.lat, places.height, density, self.recipe.reduction
            )
            gradient = height_gradient(wanted, density) - height_gradient(collocated, density)
            variance = variance + (gradient * self.recipe.height_sigma) ** 2
        return Prediction(predicted, np.sqrt(variance), residual, lambda: self.noise(places))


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
    fit = fit.screened(progress.part(0, 0.1))
    removal, stations, trend_error = fit.removal, fit.removal.stations, _trend_error(fit)
    observations = fit.observations(
        np.column_stack([removal.residual, *(trend_error(stations).T if trend_error else ())])
    )
    # Formal errors of a single model are the textbook's, in which every row counts.
    copies = np.bincount(stations.first_copies)[stations.first_copies] if fit.calibrated or fit.recipe.is_ladder else 1
    # A gross miss's own square would still let it pull the map by a standard error or so.
    weighed = replace(observations, variance=copies * (observations.variance + 4 * cast(Array, fit.gross) ** 2))
    labels = fit.site_labels()
    sites, sound = merge(weighed, labels), np.bincount(labels, fit.gross == 0) > 0
    variation = _variation(fit, observations[stations.originals & (fit.gross == 0)], progress.part(0.1, 0.25))
    noisier = np.exp(variation.shapes_at(sites.points.xyz, NOISIER))
    sites = replace(sites, variance=sites.variance * noisier)
    observations = replace(observations, variance=observations.variance * noisier[labels])
    if fit.mixes and (fit.recipe.companions or fit.local_slope):
        mixture = Mixture(fit, sites, progress.part(0.25, 0.35))
        solver = mixture.solvers[0]._replace(predictor=mixture)
    else:
        solver = build_predictor(sites, fit.kernel, variation, fit.recipe, removal.spacing, progress.part(0.25, 0.35))
    unseen = solver.predictor.leave_one_out(progress.part(0.35, 0.9))
    progress(0.9)
    means, calibration = LocalMeans(sites.points.xyz, removal.spacing), None
    if fit.calibrated:
        single = np.bincount(labels, observations.variance) / np.bincount(labels)
        calibration = Calibration(sites, unseen, single, sound, bool(variation.shapes), means)
    return Solution(fit, solver, observations, sites, labels, variation, unseen, means, calibration, trend_error)


def _variation(fit: Fit, sites: Sites, progress: Progress) -> Variation:
    if fit.mixes:
        return STATIONARY
    slope_variance = fit_slopes(sites, fit.covariance).variance if fit.local_slope else 0.0
    varies = fit.adapts and not fit.is_continued and fit.recipe.solver != "exact"
    found = fit_shapes(sites, fit.covariance, fit.removal.spacing, fit.local_slope, progress) if varies else STATIONARY
    return replace(found, slope_variance=slope_variance, allowed=fit.adapts)


def _deeper_error(ladder: Multiscale, stations: Stations) -> Callable[[Places], Array]:
    """The rung below the ladder's last, as a tilt. It is too uncertain to predict with, but not to err by."""
    plane, depth = Plane(stations.points.xyz), 3 * ladder.depths[-1]
    size = np.sqrt(4.5 * max(ladder.variances[-2:]))

    def columns(places: Places) -> Array:
        xy = plane.project(places.points.xyz) / depth
        return size * xy / np.sqrt(1 + row_squares(xy))[:, None] ** 0.5

    return columns


def _trend_error(fit: Fit) -> Callable[[Places], Array] | None:
    """The polynomial is fitted by least squares to correlated values. Collocation takes back part of its error."""
    polynomial = fit.removal.references[-1] if fit.removal.references else None
    if not (fit.calibrated and isinstance(polynomial, Polynomial)):
        return (
            _deeper_error(fit.kernel, fit.removal.stations)
            if fit.calibrated and isinstance(fit.kernel, Multiscale)
            else None
        )
    sample = spread_indices(len(fit.removal.stations), 500)
    observations = fit.observations(fit.removal.residual)[sample]
    covariance = fit.kernel.between(observations.points, observations.points) + np.diag(observations.variance)
    estimator = np.linalg.pinv(polynomial.design(fit.removal.stations[sample]))
    sizes, axes = np.linalg.eigh(estimator @ covariance @ estimator.T)
    return lambda places: polynomial.design(places) @ (axes * np.sqrt(np.maximum(sizes, 0)))
