"""Residuals with their fitted covariance: all that the solver needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, Points, cell_labels
from ..base.progress import SILENT, Progress
from ..base.sites import site_labels
from ..predict.base import Sites
from ..recipe.fitted import NOTHING_FITTED, Blunder, FittedModel
from ..recipe.plan import Plan
from ..reference.removal import Removal
from ..stations.stations import Places
from .blunders import GROSS_WEIGHT
from .fitted_covariance import FittedCovariance
from .lines import LineFit
from .multiscale import fit_multiscale
from .repeats import in_setups
from .single import fit_single
from .spectral import fit_spectral

# So many of the safer model's sites lie within the width of the survey's gaps. With 3 or 5 it is as good as GMT's
# `surface` on generated lines; without merging, faults/wide-flights was twice as far off.
_SITES_PER_GAP = 4


@dataclass(frozen=True)
class Fit:
    plan: Plan
    removal: Removal
    covariance: FittedCovariance
    #: What the run started from: its fingerprint, and any stored estimates.
    known: FittedModel = NOTHING_FITTED
    #: Of a survey that has any. `removal` has their nodes, or else levelled points in their place.
    lines: LineFit | None = None

    @property
    def model(self) -> FittedModel:
        """All that was estimated. From it, a run of the same inputs comes to this fit without a search."""
        plan, removal = self.plan, self.removal
        model = self.known._replace(route=removal.route)
        if plan.reduction.density is None:
            model = model._replace(density=removal.reduction.density)
        if removal.terrain and removal.terrain.window_km:
            model = model._replace(terrain_window_km=removal.terrain.window_km)
        if plan.references.slope is None:
            model = model._replace(height_slope=removal.slope)
        if plan.blunders == "weigh":
            gross = np.flatnonzero(removal.gross).tolist()
            model = model._replace(blunders=tuple(Blunder(each, float(removal.gross[each])) for each in gross))
        if self.lines:
            model = model._replace(lines=self.lines.stored)
        return self.covariance.stored_in(model)

    @property
    def warnings(self) -> list[str]:
        return [*self.removal.warnings, *self.covariance.warnings]

    @property
    def local_slope(self) -> bool:
        """Whether the height slope may differ from place to place. Only one that was fitted may."""
        was_fitted = self.removal.slope is not None and self.plan.references.slope is None
        return self.plan.adapts and was_fitted

    def points(self, places: Places) -> Points:
        """With their heights only where the solver reads them."""
        if self.lines and self.plan.lines.is_joint:
            return self.lines.points(places)
        if self.covariance.reads_heights and self.covariance.harmonic:
            return self.removal.heights.points(places)
        if self.covariance.reads_heights or self.covariance.varies_slope or self.local_slope:
            return places.points
        return places.points.flat()

    def observations(self, values: Array) -> Sites:
        """`values` (stations, columns) at the stations, with the variance of each one's noise."""
        return Sites(self.points(self.removal.stations), values, self._variance)

    def weighed(self, observations: Sites) -> Sites:
        """With the gross blunders weighed down, and with variances whose merging leaves what a set-up shares."""
        variance = observations.variance + GROSS_WEIGHT * self.removal.gross**2
        return replace(observations, variance=in_setups(variance, self.removal) if self.shares_errors else variance)

    @property
    def shares_errors(self) -> bool:
        """Whether repeats and copies do. With the formal errors of a single model every row counts, as in textbooks."""
        return self.plan.calibrated or self.covariance.folds_copies

    @cached_property
    def site(self) -> Array:
        """For each station, the number of its site. Repeats share one.

        Under the safer model, so do the stations of a small square. Two passes side by side that disagree would
        otherwise show a steep slope, which the map carries on into the gaps.
        """
        points = self.removal.stations.points
        if self.plan.covariance.is_safer and not (self.lines or self.covariance.reads_heights):
            return cell_labels(Plane(points.xyz).project(points.xyz), self.removal.gap_km / _SITES_PER_GAP)
        if not self.covariance.reads_heights:
            return site_labels(points.flat())
        if not self.shares_errors:
            return site_labels(points)
        setup = self.removal.stations.setup_labels
        return site_labels(replace(points, height=(np.bincount(setup, points.height) / np.bincount(setup))[setup]))

    @cached_property
    def _variance(self) -> Array:
        removal, covariance = self.removal, self.covariance
        stations = removal.stations
        variance = np.array(covariance.noise)[stations.layer] ** 2 + stations.sigma**2 + covariance.extra_noise(removal)
        return np.maximum(variance, covariance.least_noise(self.points(stations), removal.residual[removal.sound]))


def fit_covariance(
    removal: Removal, plan: Plan, known: FittedModel = NOTHING_FITTED, progress: Progress = SILENT
) -> Fit:
    covariance: FittedCovariance
    if plan.covariance.spectrum:
        covariance = fit_spectral(removal, plan, plan.covariance.spectrum, known, progress)
    elif plan.covariance.family == "multiscale":
        covariance = fit_multiscale(removal, plan.covariance, known, progress)
    else:
        covariance = fit_single(removal, plan.covariance, known, progress)
    return Fit(plan, removal, covariance, known)
