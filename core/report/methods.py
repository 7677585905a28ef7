"""The methods paragraph of a report, written from what was done."""

from __future__ import annotations

from ..covariance.models import MODELS
from ..covariance.multiscale import Multiscale
from ..recipe.covariances import MODEL_LABELS, PHYSICAL_LABELS
from ..recipe.quantities import QUANTITIES
from ..recipe.recipe import Recipe
from ..reference.synthesis import ModelBand
from ..solution.solution import Solution
from .corrections import reduction_methods


def methods_text(solution: Solution, recipe: Recipe) -> str:
    """`recipe` is the resolved one."""
    return " ".join([*_references(solution, recipe), *_prediction(solution, recipe), *_errors(recipe)])


def _in_a_sentence(quantity: str) -> str:
    return QUANTITIES[quantity].label.lower().replace("bouguer", "Bouguer")


def _references(solution: Solution, recipe: Recipe) -> list[str]:
    references = solution.fit.removal.references
    held = " and ".join(_in_a_sentence(each) for each in solution.stations.quantities)
    text = [
        f"The {_in_a_sentence(recipe.predict)} was predicted from the {held} of {len(solution.stations):,} stations."
    ]
    text += reduction_methods(solution.fit.removal)
    if references:
        text.append(f"Removed at the stations and restored afterwards: {'; '.join(each.name for each in references)}.")
    if recipe.degree and not any(isinstance(each, ModelBand) and each.first == 2 for each in references):
        text.append("The reference grid stands in for the gravity model.")
    for model in {each.model.name: each.model for each in references if isinstance(each, ModelBand)}.values():
        text.append(
            f"{model.name} (tide system: {model.tide_system}) was taken less the GRS80 normal field "
            "and without degrees 0 and 1."
        )
    if recipe.offsets == "remove" and solution.offsets:
        text.append("Each survey's offset was estimated by generalised least squares and removed.")
    return text


def _prediction(solution: Solution, recipe: Recipe) -> list[str]:
    fit, unit = solution.fit, solution.fit.removal.unit
    method = {
        "collocation": f"least-squares collocation ({'within ' + recipe.limit if recipe.limit else recipe.solver})",
        "surface": f"a local surface of {recipe.terms} terms",
        "weighted-mean": f"a mean weighted by 1 / distance^{recipe.exponent}",
        "combined": f"a local surface of {recipe.terms} terms plus collocation of its residuals",
    }[recipe.method]
    text = [f"The residuals were predicted by {method}."]
    if fit.spectral:
        alpha, beta, depth, shift, share, least = fit.spectral.factors
        for_levels = (
            f"Of the first part, {share:.0%} is taken as the survey's own bias. The long waves keep at least {least:g} "
            "times the model's error degree variances, and as much again is counted as common to model and survey."
        )
        return [
            *text,
            f"The covariance sums the model's error degree variances times {alpha:.3g} and, above them, "
            f"{PHYSICAL_LABELS[recipe.covariance]} times {beta:.3g}, with a Bjerhammar depth of "
            f"{depth:.3g} km and a shift "
            f"of {shift:g} degrees, fitted by linear programming.",
            *[for_levels] * bool(least),
        ]
    seen, kernel = fit.apparent, fit.covariance
    how = {"auto": "tuned by leave-one-out log score", "rms": "tuned by leave-one-out RMS", "ecf": "fitted to the ECF"}
    if isinstance(kernel, Multiscale):
        form = (
            f"the sum of those of harmonic sources at {len(kernel.depths)} depths from "
            f"{kernel.source_depths[0]:.2g} to {kernel.source_depths[-1]:.3g} km, fitted by restricted likelihood"
        )
    else:
        form = (
            f"{MODEL_LABELS[kernel.model]}, C0 × {MODELS[kernel.model].formula} with s = distance / CL, "
            f"{how[recipe.tune] if fit.tuned else 'as given'}"
        )
    length = f"CL = {seen.cl:.4g} km, " * (not isinstance(kernel, Multiscale))
    text.append(
        f"The covariance is {form}: C0 = {seen.c0:.4g} {unit}², {length}half of C0 at {seen.half_distance:.4g} km, "
        f"noise = {recipe.noise:.3g} {unit}."
    )
    if solution.varies:
        text.append("Its scale, direction and noise are fitted from place to place.")
    else:
        text.append("It is stationary: the same for the whole survey.")
    text += [f"The stations were continued to a height of {recipe.grid_height:g} m."] * fit.is_continued
    text += ["The height slope may differ from place to place."] * recipe.local_slope
    return text + [f"Gross blunders were weighed down: {solution.weighed_down.sum():,}."] * bool(
        solution.weighed_down.any()
    )


def _errors(recipe: Recipe) -> list[str]:
    how = "calibrated by the nearby leave-one-out misses" if recipe.errors == "calibrated" else "formal"
    return [f"The errors are standard errors of the field, without the noise of a new observation, and are {how}."]
