"""One stationary tuning, as the studies repeat it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..base.arrays import rms
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..covariance.models import Covariance
from ..planning.planned import Planned, plan_of_points
from ..recipe.plan import Plan
from ..recipe.recipe import Recipe, joined, separated
from ..recipe.unused import unused_notes, without
from ..reference.removal import Removal
from ..report.content import COLOURS, Chart, Series
from ..solution.solution import Solution
from ..solution.solving import solve_levelled
from ..stations.stations import Stations
from ..tuning.fit import fit_covariance


def planned_study(stations: Stations, recipe: Recipe, **varied: Any) -> Planned:
    """One model with formal errors, so that C0, CL and noise can be compared from row to row: GM3 unless chosen.

    `varied` has the values of options that the study sets itself.
    """
    chosen, _ = separated(recipe)
    if chosen.is_physical:
        raise GravigridError("The studies need a distance model of the covariance, such as auto or gm3.")
    unused = dict.fromkeys(("adapt", "method", "grid_height"), "a study collocates with one stationary single model")
    unused |= dict.fromkeys(varied, "the study varies it")
    model = chosen.covariance
    if model in ("auto", "ladder"):
        model = "gm3"
        unused["covariance"] = "a study needs a single model, and takes Gauss-Markov 3"
    choices = replace(without(chosen, unused), covariance=model, adapt="off", **varied)
    planned = plan_of_points(stations, joined(choices))
    plan = replace(planned.plan, calibrated=False, solver=replace(planned.plan.solver, formal=True))
    return replace(planned, plan=plan, notes=[*unused_notes(chosen, unused), *planned.notes])


def tried(removal: Removal, plan: Plan, progress: Progress) -> tuple[Solution, dict[str, Any]]:
    fit = fit_covariance(removal, plan, progress=progress.part(0, 0.5))
    solution = solve_levelled(fit, progress.part(0.5, 1))
    kernel = cast(Covariance, fit.covariance.apparent)
    figures = {"c0": kernel.c0, "cl_km": kernel.cl, "noise": fit.covariance.noise[0]}
    return solution, {**figures, "loo_rms": rms(solution.left_out().miss[removal.sound])}


def trend_chart(table: dict[str, Any], x: str, x_label: str, y_label: str, log: bool = False, **lines: str) -> Chart:
    """The columns named in `lines`, each with its label."""
    series = []
    for (column, label), colour in zip(lines.items(), COLOURS):
        if np.isfinite(table[column]).any():
            series += [
                Series("line", table[x], table[column], label, colour),
                Series("points", table[x], table[column], "", colour),
            ]
    return Chart(", ".join(each.label for each in series if each.label), x_label, y_label, series, log, log)
