"""The steps that every job with a solution takes: a fit, its solution, the self-check, and if need be a safer model."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..base.linalg import NotPositiveDefinite
from ..base.notes import Doubt
from ..base.progress import SILENT, Progress, watched
from ..planning.planned import Planned, plan_run
from ..planning.settling import safer_plan
from ..recipe.fitted import FittedModel
from ..recipe.plan import Plan
from ..recipe.recipe import Recipe
from ..solution.comparison import FAULTS
from ..solution.self_check import self_checked
from ..solution.solution import Solution
from ..solution.solving import solve_fit
from ..stations.stations import Places, Stations
from ..tuning.estimation import fit_survey


class Solved(NamedTuple):
    planned: Planned
    solution: Solution

    @property
    def warnings(self) -> list[str]:
        return [*self.planned.notes, *self.solution.warnings]


@watched()
def solve(stations: Stations, recipe: Recipe, progress: Progress = SILENT, targets: Places | None = None) -> Solved:
    return solve_planned(plan_run(stations, recipe, targets), progress)


def solve_planned(planned: Planned, progress: Progress) -> Solved:
    """A model that the user chose stays, whatever the self-check finds. Only the default gives way to a safer one."""
    known = planned.known
    safer = safer_plan(planned.plan, bool(planned.samples))
    if safer and known.first_faults:
        return Solved(planned, _noted(_checked(planned, safer, known, progress), is_default=True))
    first = None
    try:
        first = _checked(planned, planned.plan, known, progress.part(0, 0.95))
    except NotPositiveDefinite:
        if not safer:
            raise
    if first and not (safer and first.faults):
        return Solved(planned, _noted(first, is_default=False))

    # What was found before the covariance stays.
    earlier = first.model if first else known
    faults = first.faults if first else ("equations",)
    afresh = earlier._replace(components=None, noise=None, lines=None, first_faults=faults)
    second = _checked(planned, safer or planned.plan, afresh, progress.part(0.95, 1, "Trying a safer model"))
    if first and _worst_ratio(first) < _worst_ratio(second):
        return Solved(planned, _noted(first, is_default=True))
    return Solved(planned, _noted(second, is_default=True))


def _checked(planned: Planned, plan: Plan, known: FittedModel, progress: Progress) -> Solution:
    fit = fit_survey(planned.start, plan, known, progress.part(0, 0.48))
    solution = solve_fit(fit, progress.part(0.48, 0.95))
    return self_checked(solution, progress.part(0.95, 1, "Checking the map"))


def _worst_ratio(solution: Solution) -> float:
    return max((each.found / max(each.limit, 1e-300) for each in solution.checks), default=0.0)


def _noted(solution: Solution, is_default: bool) -> Solution:
    """With a note if it is the safer model, and a doubt if it fails. With `is_default` the safer one has been tried."""
    notes = []
    if first_faults := solution.fit.known.first_faults:
        what = "is rougher, seeks no filter and levels less" if solution.fit.lines else "is rougher, with formal errors"
        notes.append(
            f"The first map failed the self-check: it {_in_words(first_faults)}. A safer model was used, which {what}."
        )
    if solution.faults:
        figures = "; the ".join(
            f"{each.subject} is {each.found:.3g}, against {each.reference:.3g} for {each.against}"
            for each in solution.checks
            if each.fails
        )
        advice = (
            "A safer model fails too. Look for surveys on other datums, for lines among the rows (--line), and for "
            "blunders."
            if is_default
            else "Check the model and the parameters that were chosen, or leave them to the default."
        )
        text = f"The map fails the self-check: it {_in_words(solution.faults)}. In {solution.fit.removal.unit}, the "
        notes.append(Doubt(f"{text}{figures}. {advice}", f"the map {_in_words(solution.faults)}"))
    return replace(solution, notes=[*solution.notes, *notes]) if notes else solution


def _in_words(faults: tuple[str, ...]) -> str:
    return ", and ".join(FAULTS.get(each, each) for each in faults)
