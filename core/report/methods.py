"""The methods paragraph of a report, written from what was done."""

from __future__ import annotations

import numpy as np

from ..recipe.quantities import QUANTITIES
from ..reference.synthesis import ModelBand
from ..solution.solution import Solution
from .corrections import reduction_methods
from .lines import line_methods


def methods_text(solution: Solution, excluded: int) -> str:
    """`excluded` is the number of stations that were left out by hand."""
    lines = line_methods(solution.fit.lines, solution.plan.lines.is_joint) if solution.fit.lines else []
    return " ".join(
        [*_references(solution, excluded), *lines, _predictor(solution), *_covariance(solution), _errors(solution)]
    )


def in_a_sentence(quantity: str) -> str:
    return QUANTITIES[quantity].label.lower().replace("bouguer", "Bouguer")


def _references(solution: Solution, excluded: int) -> list[str]:
    removal, plan = solution.fit.removal, solution.plan
    given = removal.reduction.given.quantities
    source = f"{len(solution.stations):,} stations"
    if solution.fit.lines:
        points = np.count_nonzero(solution.stations.line < 0)
        source = f"lines and {points:,} stations" if points else "lines"
    if given == [plan.result]:
        text = [f"The {in_a_sentence(plan.result)} was gridded from {source}."]
    else:
        quantities = " and ".join(map(in_a_sentence, given))
        text = [f"The {in_a_sentence(plan.result)} was derived from {source}, given as {quantities}."]
    if excluded:
        text.append(f"{excluded:,} more {'was' if excluded == 1 else 'were'} excluded by hand.")
    text += reduction_methods(removal, plan.result)
    if removal.references:
        names = "; ".join("the mean" if each.name == "mean" else each.name for each in removal.references)
        text.append(f"Removed at the stations and restored afterwards: {names}.")
    models = {each.model.name: each.model for each in removal.references if isinstance(each, ModelBand)}
    for model in models.values():
        text.append(
            f"{model.name} (tide system: {model.tide_system}) was taken less the GRS80 normal field "
            "and without degrees 0 and 1."
        )
    if plan.offsets == "remove" and solution.offsets:
        text.append("Each survey's offset was estimated by generalised least squares and removed.")
    return text


def _predictor(solution: Solution) -> str:
    plan, solver = solution.plan.solver, solution.solver
    stations = f"within {plan.limit_km:g} km" if plan.limit_km else solver.name or "rings"
    methods = {
        "collocation": f"least-squares collocation ({stations})",
        "surface": f"a local surface of {plan.terms} terms",
        "weighted-mean": f"a mean weighted by 1 / distance^{solver.exponent}",
        "combined": f"a local surface of {plan.terms} terms plus collocation of its residuals",
    }
    what = "residuals" if solution.fit.removal.references else "values"
    return f"The {what} were predicted by {methods[plan.method]}."


def _covariance(solution: Solution) -> list[str]:
    fit = solution.fit
    text = list(fit.covariance.description(fit.removal.unit))
    if solution.varies:
        whose = "For the points, its" if fit.lines else "Its"
        text.append(f"{whose} scale, direction and noise are fitted from place to place.")
    elif fit.covariance.of_distance:
        text.append("It is stationary: the same for the whole survey.")
    if fit.plan.covariance.level is not None and fit.covariance.reads_heights:
        text.append(f"The stations were continued to a height of {fit.plan.covariance.level:g} m.")
    elif solution.stations.aloft.any() and not fit.plan.references.dem and solution.heights.level:
        whose = "lines" if fit.lines else "stations"
        text.append(f"The result is given at the {whose}' mean height, {solution.heights.level:g} m.")
    if fit.local_slope or fit.covariance.varies_slope:
        text.append("The height slope may differ from place to place.")
    if not fit.removal.sound.all():
        text.append(f"Gross blunders were weighed down: {np.count_nonzero(fit.removal.gross):,}.")
    if fit.lines and fit.lines.stretches:
        text.append(f"Bad stretches of lines were weighed down: {len(fit.lines.stretches):,}.")
    return text


def _errors(solution: Solution) -> str:
    how = "formal"
    if solution.plan.calibrated:
        residuals = "residuals of whole lines that were left out" if solution.fit.lines else "leave-one-out residuals"
        how = f"calibrated by the nearby {residuals}"
    return f"The errors are standard errors of the field, without the noise of a new observation, and are {how}."
