"""Whether a solution can be differentiated and continued, and one that can where it cannot."""

from __future__ import annotations

from dataclasses import replace

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..recipe.fitted import NOTHING_FITTED
from ..recipe.plan import CovariancePlan, Plan, SolverPlan
from ..recipe.quantities import QUANTITIES
from ..reference.covariance_heights import at_true_heights
from ..reference.polynomial import Constant
from ..reference.synthesis import ModelBand
from ..stations.stations import Stations
from ..tuning.fit import fit_covariance
from ..tuning.with_lines import fit_jointly
from .lines import LineSolution
from .solution import Solution
from .solving import solve_fit, solve_levelled


def check_derivable(stations: Stations, plan: Plan, derivatives: bool) -> None:
    """For realisations, and with `derivatives` for gradients and continuation too."""
    result = QUANTITIES[plan.result]
    if (stations.kind == plan.target_kind).mean() < 0.5:
        raise GravigridError(
            f"Gradients, continuation and realisations need stations of the gridded quantity ({result.label}), "
            "and most of these hold another. Grid that one, or leave them out."
        )
    if derivatives and (plan.result != plan.collocated or result.is_absolute):
        raise GravigridError(
            f"The result ({result.label}) follows here from an anomaly and each cell's height, so it is no harmonic "
            "field with a gradient or a continuation of its own. Grid the anomaly (--predict), or leave them out."
        )


def obstacle(solution: Solution) -> str:
    """Why the solution is not harmonic; empty if it is."""
    if not solution.fit.covariance.harmonic:
        return solution.fit.covariance.why_not_harmonic
    if not (solution.solver.systems or isinstance(solution, LineSolution)):
        return "a predictor that selects its stations jumps from place to place"
    others = [each.name for each in solution.fit.removal.references if not isinstance(each, (ModelBand, Constant))]
    if others:
        return f"what was removed ({'; '.join(others)}) cannot be continued upwards"
    return ""


def multiscale_through(solution: Solution, values: Array, progress: Progress) -> Solution:
    """The default solution of these values at the stations that hold the gridded quantity, with the same blunders."""
    fit = solution.fit
    level = fit.plan.grid_height if fit.covariance.reads_heights else None
    covariance = CovariancePlan("multiscale", level=level, is_safer=fit.plan.covariance.is_safer)
    plan = replace(fit.plan, covariance=covariance, adapts=True, solver=SolverPlan(), calibrated=True)
    if fit.lines and not plan.lines.is_joint:
        plan = replace(plan, adapts=False, calibrated=False)
    elif covariance.is_safer:
        plan = replace(plan, adapts=False, calibrated=fit.plan.calibrated)
    stations = replace(fit.removal.stations, value=values)
    bare = replace(fit.removal, stations=stations, references=[], remainders=[values], route=None)
    if level is not None and not bare.heights.serves_points:
        bare = replace(bare, heights=at_true_heights(stations, level, serves_points=True))
    removal = bare[stations.kind == plan.target_kind].less_trend("mean")
    if isinstance(solution, LineSolution):
        return solve_fit(fit_jointly(removal, plan, NOTHING_FITTED, progress.part(0, 0.8)), progress.part(0.8, 1))
    harmonic = fit_covariance(removal, plan, NOTHING_FITTED, progress.part(0, 0.5))
    return replace(solve_levelled(harmonic, progress.part(0.5, 1)), datum=solution.datum)
