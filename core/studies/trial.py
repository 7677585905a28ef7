"""One stationary tuning, as the studies repeat it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import rms
from ..errors import GravigridError
from ..findings import COLOURS, Chart, Series
from ..fitting import fit_covariance
from ..progress import Progress
from ..recipe import Recipe
from ..reduction import Reduction
from ..solution import Solution, solve_levelled
from ..units import length_km


def for_studies(recipe: Recipe) -> Recipe:
    """One model with formal errors, so that C0, CL and noise can be compared from row to row: GM3 unless chosen."""
    if recipe.is_physical:
        raise GravigridError("The studies need a distance model of the covariance, such as auto or gm3.")
    model = "gm3" if recipe.covariance == "auto" else recipe.covariance
    return replace(recipe, covariance=model, adapt="off", errors="formal", method="collocation", grid_height=None)


def tried(reduction: Reduction, progress: Progress) -> tuple[Solution, dict[str, Any]]:
    solution = solve_levelled(fit_covariance(reduction, progress.part(0, 0.5)), progress.part(0.5, 1))
    recipe, miss = solution.recipe, solution.left_out()[0]
    figures = {"c0": recipe.c0, "cl_km": length_km(recipe.cl), "noise": recipe.noise}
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
