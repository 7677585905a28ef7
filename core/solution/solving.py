"""From a fit to its solution. Nothing is searched for here, so the same fit always gives the same solution."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, cast

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.local import NOISIER, STATIONARY, Variation
from ..predict.base import Sites, merge
from ..predict.local_mean import LocalMeans
from ..predict.solvers import Solver
from ..stations.stations import Places
from ..tuning.fit import Fit
from ..tuning.lines import LineFit
from ..tuning.local import fit_shapes, slope_variance
from ..tuning.offsets import Levelled, level_surveys
from ..tuning.repeats import merged_setups
from ..tuning.with_lines import LineCovariance
from .calibration import Calibration
from .line_calibration import LineCalibration
from .lines import LineSolution
from .solution import Solution

_STATIONS_FOR_TREND_ERROR = 500
# The residuals of one line are alike over several nodes, so local means of them are at least so many wide.
_STEPS_IN_LOCAL_MEANS = 4


def solve_fit(fit: Fit, progress: Progress = SILENT) -> Solution:
    if isinstance(fit.covariance, LineCovariance):
        return _solve_lines(fit, fit.covariance.points, progress.part(0, 1, "Leaving out each line"))
    levelled = level_surveys(fit, progress.part(0, 0.4, "Estimating the offsets"))
    done = 0.4 if levelled.offsets else 0.0
    solution = solve_levelled(levelled.fit, progress.part(done, 1, "Leaving out each station"))
    return replace(solution, offsets=levelled.offsets, notes=levelled.notes, datum=levelled.datum)


def solve_levelled(fit: Fit, progress: Progress) -> Solution:
    """Take the residuals as they are, without looking for offsets."""
    removal = fit.removal
    trend_error = _trend_error(fit)
    values = removal.residual[:, None]
    if trend_error:
        values = np.hstack([values, trend_error(removal.stations)])
    observations = fit.observations(values)
    sites = _sites(fit, observations)

    variation = _variation(fit, merged_setups(fit.weighed(observations), removal), progress.part(0, 0.2))
    noisier = np.exp(variation.shapes_at(sites.points.xyz, NOISIER))
    sites = replace(sites, variance=sites.variance * noisier)
    observations = replace(observations, variance=observations.variance * noisier[fit.site])

    plan = fit.plan.solver
    if plan.exponent is None:
        plan = replace(plan, exponent=fit.known.exponent)
    solver = fit.covariance.solver_of_run(sites, variation, plan, removal.spacing, progress.part(0.2, 0.3))
    unseen = solver.predictor.leave_one_out(progress.part(0.3, 0.9))

    means = LocalMeans(sites.points.xyz, removal.spacing)
    calibration = None
    if fit.plan.calibrated:
        single = np.bincount(fit.site, observations.variance) / np.bincount(fit.site)
        sound = np.bincount(fit.site, removal.sound) > 0
        calibration = Calibration(sites, unseen, single, sound, bool(variation.shapes), means)
    return Solution(fit, solver, observations, sites, variation, unseen, means, calibration, trend_error)


def _solve_lines(fit: Fit, points: Levelled | None, progress: Progress) -> LineSolution:
    lines = cast(LineFit, fit.lines)
    levelling = lines.levelling
    observations = levelling.observations
    on_line = observations.line >= 0
    sites = Sites(observations.centres[on_line], levelling.residual[on_line, None], levelling.misses.noise)

    unseen = lines.collocation.leave_one_out()
    spacing = max(fit.removal.spacing, _STEPS_IN_LOCAL_MEANS * float(np.median(observations.step[on_line])))
    means = LocalMeans(sites.points.xyz, spacing)
    calibration = None
    if fit.plan.calibrated:
        calibration = LineCalibration(levelling, ~lines.weighed_down[on_line], means)
    solver = Solver(lines.collocation, lines.collocation.name)
    of_stations = fit.observations(fit.removal.residual[:, None])
    solution = LineSolution(
        fit, solver, of_stations, sites, STATIONARY, unseen, means, None, None, line_calibration=calibration
    )
    if not points:
        return solution
    own = solve_levelled(points.fit, progress)
    of_points = replace(own.sites, values=own.sites.values[:, :1])
    if not lines.heights.serves_points:
        of_points = replace(of_points, points=of_points.points.flat())
    return replace(solution, sites=_joined(of_points, sites), of_points=own, offsets=points.offsets, notes=points.notes)


def _joined(first: Sites, second: Sites) -> Sites:
    points = Points.joined([first.points, second.points])
    return Sites(points, np.vstack([first.values, second.values]), np.append(first.variance, second.variance))


def _sites(fit: Fit, observations: Sites) -> Sites:
    """With repeats merged, and blunders and copies of a row weighed down."""
    weighed = fit.weighed(observations)
    if fit.shares_errors:
        first_copies = fit.removal.stations.first_copies
        weighed = replace(weighed, variance=np.bincount(first_copies)[first_copies] * weighed.variance)
    return merge(weighed, fit.site)


def _variation(fit: Fit, sites: Sites, progress: Progress) -> Variation:
    kernel = fit.covariance.of_distance
    if not (fit.plan.adapts and kernel):
        return STATIONARY
    found = STATIONARY
    if not fit.covariance.reads_heights and fit.plan.solver.name != "exact":
        found = fit_shapes(sites, kernel, fit.removal.spacing, fit.local_slope, progress)
    return replace(found, adapts=True, slope_variance=slope_variance(sites, kernel) if fit.local_slope else 0.0)


def _trend_error(fit: Fit) -> Callable[[Places], Array] | None:
    """The polynomial is fitted by least squares to correlated values: its coefficients have the covariance A⁺KA⁺ᵀ."""
    polynomial = fit.removal.polynomial
    if not (fit.plan.calibrated and polynomial):
        return None
    sample = spread_indices(len(fit.removal.stations), _STATIONS_FOR_TREND_ERROR)
    observations = fit.observations(fit.removal.residual)[sample]
    covariance = fit.covariance.kernel.between(observations.points, observations.points)
    estimator = np.linalg.pinv(polynomial.design(fit.removal.stations[sample]))
    sizes, axes = np.linalg.eigh(estimator @ (covariance + np.diag(observations.variance)) @ estimator.T)
    root = axes * np.sqrt(np.maximum(sizes, 0))
    return lambda places: polynomial.design(places) @ root
