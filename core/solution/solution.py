"""A solved survey: what it predicts anywhere, and how each station fares when it is left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Callable, NamedTuple

import numpy as np

from ..base.arrays import Array, rms
from ..base.linalg import row_squares
from ..base.progress import SILENT, Progress
from ..covariance.local import Variation
from ..predict.base import Estimate, Sites
from ..predict.local_mean import LocalMeans
from ..predict.solvers import Solver
from ..recipe.fitted import FittedModel
from ..recipe.plan import Plan
from ..recipe.quantities import QUANTITIES
from ..reference.scattered import Scattered
from ..stations.conversions import height_gradient
from ..stations.stations import Places, Stations
from ..tuning.fit import Fit
from ..tuning.offsets import Offset
from ..tuning.repeats import agreeing_labels, merged_by
from ..tuning.tuned import NOTHING_CORRELATED
from .calibration import FIELD, NOISE, Calibration
from .comparison import BlockScore, Comparison
from .heights import TargetHeights
from .line_notes import line_notes
from .suspects import critical_value, find_suspects

# Leave-one-out residuals beyond this share of the residuals themselves show that nothing is predicted.
_USELESS = 0.97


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


class LeftOut(NamedTuple):
    """Each station's value less its prediction from the others, and the standard error of that."""

    miss: Array
    sigma: Array


class Collocated(NamedTuple):
    """The residual field at some places, and the variance of its error."""

    residual: Array
    variance: Array


class Suspects(NamedTuple):
    """Each station's leave-one-out residual in local standard errors, and whether it is flagged."""

    standardised: Array
    flagged: Array


@dataclass(frozen=True)
class Solution:
    fit: Fit
    solver: Solver
    #: The stations' residuals with their variances, before copies and blunders were weighed down.
    observations: Sites
    #: What was solved. `fit.site` says which site each station is part of.
    sites: Sites
    variation: Variation
    #: Each site predicted from the others.
    unseen: Estimate
    means: LocalMeans
    calibration: Calibration | None
    #: Gives columns whose squares sum to the variance of the polynomial. They are the sites' further value columns.
    trend_error: Callable[[Places], Array] | None
    offsets: Sequence[Offset] = ()
    notes: Sequence[str] = ()
    #: The datum offset that goes back on the result.
    datum: float = 0.0
    #: Once the self-check has run: its comparisons, and the score of whole squares if any could be left out.
    checks: Sequence[Comparison] = ()
    blocks: BlockScore | None = None

    @property
    def faults(self) -> tuple[str, ...]:
        """What the self-check finds wrong with it, as keys of `FAULTS`."""
        return tuple(dict.fromkeys(each.fault for each in self.checks if each.fails))

    @property
    def plan(self) -> Plan:
        return self.fit.plan

    @property
    def stations(self) -> Stations:
        return self.fit.removal.stations

    @property
    def unit(self) -> str:
        return QUANTITIES[self.plan.result].unit

    @property
    def model(self) -> FittedModel:
        model = self.fit.model
        return model._replace(exponent=self.solver.exponent) if self.plan.solver.exponent is None else model

    @cached_property
    def heights(self) -> TargetHeights:
        return TargetHeights(self.fit)

    @property
    def varies(self) -> bool:
        """Whether the covariance changes from place to place."""
        return bool(self.variation.shapes)

    @property
    def weighed_down(self) -> Array:
        return ~self.fit.removal.sound

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.stations.notes, *self.fit.warnings, *self.notes]
        if self.fit.lines:
            warnings += line_notes(self.fit.lines, self.fit.removal.unit)
        # The search for a single model says so itself.
        if self.fit.covariance.harmonic and self.unpredicted_share > _USELESS:
            warnings.append(NOTHING_CORRELATED)
        return warnings

    @property
    def unpredicted_share(self) -> float:
        """The RMS by which the closest neighbours miss an observation, over the RMS of the residuals."""
        sound = ~self.weighed_down
        return rms(self.left_out().miss[sound]) / max(rms(self.fit.removal.residual[sound]), 1e-300)

    def left_out(self) -> LeftOut:
        site = self.fit.site
        of_field = self.unseen.variance[site]
        of_noise = self.observations.variance
        if self.calibration:
            of_field = of_field * self.calibration.at_stations[site, FIELD]
            of_noise = of_noise * self.calibration.at_stations[site, NOISE]
        miss = self.observations.values[:, 0] - self.unseen.values[site, 0]
        return LeftOut(miss, np.sqrt(np.maximum(of_field + of_noise, 1e-300)))

    def suspects(self, threshold: float | None = None, progress: Progress = SILENT) -> Suspects:
        """`threshold` is in local standard errors; by default what no station of a normal sample exceeds."""
        miss, sigma = self.left_out()
        threshold = threshold or critical_value(len(miss))
        # Readings that agree are judged by their mean, and flagged together.
        label = agreeing_labels(self.fit.removal) if self.fit.shares_errors else np.arange(len(miss))
        first = np.unique(label, return_index=True)[1]
        observations = replace(merged_by(self.observations, label), variance=self.observations.variance[first])
        site = self.fit.site[first]
        in_formal_errors = (observations.values[:, 0] - self.unseen.values[site, 0]) / np.sqrt(
            self.unseen.variance[site] + observations.variance
        )
        means = self.means
        if len(self.sites) != len(observations):
            means = LocalMeans(observations.points.xyz, self.fit.removal.spacing)
        kernel = self.variation.overall_kernel(self.fit.covariance.kernel, observations.points)
        gross = self.weighed_down[first]
        found = find_suspects(observations, site, kernel, in_formal_errors, gross, means, threshold, progress)
        standardised, flagged = (each[label] for each in found)
        # A station that the local covariance predicts well only shows where the survey's does not suit.
        is_missed = abs(np.bincount(label, miss / sigma) / np.bincount(label))[label] > min(threshold / 2, 2)
        return Suspects(standardised, self.weighed_down | (flagged & is_missed))

    def collocated(self, places: Places, progress: Progress) -> Collocated:
        estimate = self.solver.predictor.predict(self.fit.points(places), progress)
        variance = self.variance(places, estimate)
        lines = self.fit.lines
        if lines and lines.nodes.kind[0] == self.plan.target_kind:
            # Levelled points share their errors, so no mean of them is better than the solution that they came from.
            variance = np.maximum(variance, lines.collocation.predict(lines.points(places)).variance)
        return Collocated(estimate.values[:, 0], variance)

    def at(self, places: Places, progress: Progress = SILENT) -> Prediction:
        residual, variance = self.collocated(places, progress.part(0, 0.8))
        removal, plan = self.fit.removal, self.plan
        predicted = residual + removal.restored(places, progress.part(0.8, 1)) + self.datum
        variance = variance + removal.restored_variance(places)
        if plan.collocated == plan.result:
            variance = variance + (self._shared_error(places.lon, places.lat) ** 2 if self._shared_error else 0.0)
        else:
            density = removal.reduction.density
            predicted = removal.reduction.converted_at(places, predicted, plan.collocated, plan.result)
            per_metre = height_gradient(plan.result, density) - height_gradient(plan.collocated, density)
            variance = variance + (per_metre * plan.reduction.height_sigma) ** 2
        return Prediction(predicted, np.sqrt(variance), residual, lambda: self.noise(places))

    @cached_property
    def _shared_error(self) -> Scattered | None:
        """That of the reductions, which no comparison of neighbours can show. Formal errors trust the DEM's sums."""
        reduction = self.fit.removal.reduction
        error = reduction.error_of_backdrop(self.plan.reduction.target)
        if self.plan.calibrated:
            error = np.hypot(error, reduction.error_of_sums(self.plan.reduction.target))
        return Scattered(reduction.given, error) if error.any() else None

    def variance(self, places: Places, estimate: Estimate) -> Array:
        """Of the collocated field."""
        variance = estimate.variance
        if self.trend_error:
            # Collocation takes back the part of the trend's error that it predicts.
            variance = variance + row_squares(self.trend_error(places) - estimate.values[:, 1:])
        if self.calibration:
            variance = variance * self.calibration.field(places.points.xyz)
        return variance

    def noise(self, places: Places) -> Array:
        """The variance of a new observation like those around each place."""
        alike = self.stations.kind == self.plan.target_kind
        if not alike.any():
            return np.zeros(len(places))
        if self.calibration and alike.all():
            return self.calibration.noise(places.points.xyz)
        return np.full(len(places), self.observations.variance[alike].mean())
