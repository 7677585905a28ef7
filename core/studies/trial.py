"""One stationary tuning, as the studies repeat it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import rms
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..recipe.recipe import Recipe
from ..reference.removal import Removal
from ..report.content import COLOURS, Chart, Series
from ..solution.solution import Solution, solve_levelled
from ..tuning.fit import fit_covariance


def for_studies(recipe: Recipe) -> Recipe:
    """One model with formal errors, so that C0, CL and noise can be compared from row to row: GM3 unless chosen."""
    if recipe.is_physical:
        raise GravigridError("The studies need a distance model of the covariance, such as auto or gm3.")
    model = "gm3" if recipe.covariance in ("auto", "ladder") else recipe.covariance
    return replace(
        recipe, covariance=model, rungs=(), adapt="off", errors="formal", method="collocation", grid_height=None
    )


def tried(removal: Removal, progress: Progress) -> tuple[Solution, dict[str, Any]]:
    solution = solve_levelled(fit_covariance(removal, progress.part(0, 0.5)), progress.part(0.5, 1))
    fit, miss = solution.fit, solution.left_out()[0]
    figures = {"c0": fit.apparent.c0, "cl_km": fit.apparent.cl, "noise": fit.noise[0]}
    return solution, {**figures, "loo_rms": rms(miss)}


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
