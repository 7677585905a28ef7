"""The steps of a run, for tests that look inside one. A run sorts its stations, so results are put back in order."""

from gravigrid.core.jobs.solving import solve
from gravigrid.core.planning.planned import plan_run
from gravigrid.core.tuning.detrending import remove


def solution_of(stations, recipe):
    return solve(stations, recipe).solution


def removal_of(stations, recipe):
    planned = plan_run(stations, recipe)
    removal = remove(planned.start, planned.plan)
    return removal[removal.stations.as_read]


def left_out(solution):
    return [each[solution.stations.as_read] for each in solution.left_out()]


def suspects(solution):
    return [each[solution.stations.as_read] for each in solution.suspects()]
