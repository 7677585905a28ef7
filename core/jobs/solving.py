"""The steps that every job with a solution takes."""

from __future__ import annotations

from typing import NamedTuple

from ..base.progress import SILENT, Progress, watched
from ..planning.planned import Planned, plan_run
from ..recipe.recipe import Recipe
from ..solution.solution import Solution
from ..solution.solving import solve_fit
from ..stations.stations import Stations
from ..tuning.estimation import fit_survey


class Solved(NamedTuple):
    planned: Planned
    solution: Solution

    @property
    def warnings(self) -> list[str]:
        return [*self.planned.notes, *self.solution.warnings]


@watched()
def solve(stations: Stations, recipe: Recipe, progress: Progress = SILENT) -> Solved:
    return solve_planned(plan_run(stations, recipe), progress)


def solve_planned(planned: Planned, progress: Progress) -> Solved:
    fit = fit_survey(planned.start, planned.plan, planned.known, progress.part(0, 0.5))
    return Solved(planned, solve_fit(fit, progress.part(0.5, 1)))
