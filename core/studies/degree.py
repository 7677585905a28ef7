"""What each degree of the trend leaves to collocate."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..base.arrays import spread_indices
from ..base.errors import GravigridError
from ..base.geometry import Points, point_tree
from ..base.progress import SILENT, Progress
from ..base.units import resolved_degree
from ..formats.model_cache import load_model
from ..planning.planned import Planned
from ..planning.settling import settled
from ..recipe.choices import numbers_in
from ..recipe.fitted import NOTHING_FITTED
from ..recipe.gravity_models import built_in_model
from ..recipe.job_options import JobOptions
from ..recipe.plan import Plan
from ..recipe.recipe import Recipe
from ..reference.assembly import model_band
from ..reference.removal import Removal
from ..report.charts import histogram, surface_chart
from ..report.content import Chart, Findings, as_columns
from ..solution.statistics import excess_kurtosis_of, skewness_of, spread
from ..stations.stations import Stations
from ..tuning.detrending import less_empirical, less_relief, reduced
from ..tuning.single import SingleCovariance
from .trial import planned_study, trend_chart, tried

_USUAL_DEGREES = (40, 80, 180, 360, 540, 720, 1080, 1440, 2190)
# Residuals are correlated, so formal tests would reject at every degree; these are sizes that matter instead.
_BIAS, _SKEWNESS, _KURTOSIS = 0.25, 0.5, 1.5
_AS_GOOD = 1.02


def degree_study(stations: Stations, recipe: Recipe, asked: JobOptions, progress: Progress = SILENT) -> Findings:
    if recipe.reference or recipe.high_band:
        raise GravigridError(
            "The degree study varies the model itself. Leave out the reference grid and the high band."
        )
    highest = _degrees(asked.degrees, _USUAL_DEGREES[-1])[-1]
    model = load_model(recipe.model, progress.part(0, 0.1, "Reading the model"), highest)
    degrees = _degrees(asked.degrees, model.max_degree)
    model.require(degrees[-1])
    recipe = replace(recipe, model=built_in_model(recipe.model, highest) or recipe.model)
    # A trend that is a gravity model is what the study is about, and no choice that goes unheeded.
    recipe = replace(recipe, trend="auto") if recipe.degree else recipe
    planned = planned_study(stations, recipe, trend=f"egm:{degrees[-1]}")
    removal = reduced(planned.start, planned.plan, NOTHING_FITTED, progress.part(0.1, 0.1))
    rows, charts = [], []
    for index, (below, degree) in enumerate(zip([1, *degrees], degrees)):
        step = progress.part(0.1, 1).share(index, len(degrees), f"Degree {degree}")
        for reference in model_band(removal, planned.plan.references, below + 1, degree, step.part(0, 0)):
            removal = removal.less(reference, step.part(0, 0.3))
        row, plots = _trial(removal, _at_degree(planned, degree), degree, step.part(0.3, 1))
        rows.append(row)
        charts += plots
    table, unit = as_columns(rows), removal.unit
    findings = Findings("Degree study", warnings=[*planned.notes, *removal.stations.notes])
    _recommend(findings, table, removal, model.name, recipe.model)
    findings.tables = {f"By degree ({unit})": table}
    findings.charts = [
        trend_chart(table, "degree", "Degree", unit, residual_sd="Residual SD", loo_rms="LOO RMS", noise="Noise"),
        trend_chart(table, "degree", "Degree", f"{unit}²", True, c0="C0"),
        trend_chart(table, "degree", "Degree", "km", True, cl_km="CL"),
        *charts,
    ]
    return findings


def _degrees(text: str, highest: int) -> list[int]:
    if not text:
        usual = [degree for degree in _USUAL_DEGREES if degree <= highest]
        return usual if usual and usual[-1] > 0.9 * highest else [*usual, highest]
    numbers = numbers_in(text, ",", None, "The degrees must be whole numbers with commas between")
    if any(number < 2 or not number.is_integer() for number in numbers):
        raise GravigridError(f"The degrees must be whole numbers from 2, not '{text}'.")
    return sorted(set(map(int, numbers)))


def _at_degree(planned: Planned, degree: int) -> Plan:
    at_degree = settled(replace(planned.choices, trend=f"egm:{degree}"), planned.start.reduction.given)
    return replace(planned.plan, references=at_degree.references)


def _trial(removal: Removal, plan: Plan, degree: int, progress: Progress) -> tuple[dict[str, Any], list[Chart]]:
    left, unit = removal.residual, removal.unit
    less_terrain = less_relief(removal, plan.references, NOTHING_FITTED, progress.part(0, 0.05))
    centred = less_empirical(less_terrain, plan, NOTHING_FITTED, progress.part(0.05, 0.1))
    solution, figures = tried(centred, plan, progress.part(0.1, 0.6))
    covariance, miss = cast(SingleCovariance, solution.fit.covariance), solution.left_out().miss[centred.sound]
    between = solution.solver.predictor.predict(_between_stations(removal), progress.part(0.6, 0.7))
    skewness, kurtosis = skewness_of(left), excess_kurtosis_of(left)
    predicts = figures["loo_rms"] < 0.99 * centred.residual.std()
    row = {
        "degree": degree,
        **figures,
        "estimable": bool(covariance.best.correlated if covariance.best else predicts),
        "biased": bool(abs(left.mean()) > _BIAS * left.std()),
        "non_normal": bool(abs(skewness) > _SKEWNESS or abs(kurtosis) > _KURTOSIS),
        "skewness": skewness,
        "kurtosis": kurtosis,
        **spread(removal.stations.value - left, "model"),
        **spread(left, "residual"),
        **spread(between.values[:, 0], "prediction"),
        **spread(np.sqrt(between.variance), "error"),
        **spread(miss, "loo"),
    }
    surface = covariance.loo_surface(centred, progress.part(0.7, 1))
    chosen = figures["cl_km"], figures["noise"]
    return row, [
        histogram(left, f"Residuals, degree {degree}", f"Residual ({unit})"),
        surface_chart(surface, unit, chosen, f"Leave-one-out RMS, degree {degree}", in_percent=False),
    ]


def _between_stations(removal: Removal) -> Points:
    """Places that stand for the cells of a grid over the survey."""
    points = removal.stations.points.flat()
    sample = points[spread_indices(len(points), 2000)]
    around = points.xyz[point_tree(points.xyz).query(sample.xyz, min(len(points), 8))[1]]
    mix = np.random.default_rng(0).dirichlet(np.full(around.shape[1], 0.3), len(sample))
    return replace(sample, xyz=np.einsum("tk,tkc->tc", mix, around))


def _recommend(findings: Findings, table: dict[str, Any], removal: Removal, model: str, option: str) -> None:
    resolved = resolved_degree(removal.spacing)
    findings.sentences.append(
        f"The stations lie about {removal.spacing:.3g} km apart, which resolves degree {resolved:.0f}."
    )
    marks = {
        "leave nothing estimable": ~table["estimable"],
        "leave biased residuals": table["biased"],
        "leave residuals that are not normal": table["non_normal"],
    }
    for meaning, which in marks.items():
        if which.any():
            findings.sentences.append(f"These degrees {meaning}: {', '.join(map(str, table['degree'][which]))}.")
    if not table["estimable"].any():
        findings.sentences.append("No degree leaves a signal to collocate. Try lower ones.")
        return
    good = np.flatnonzero(
        table["estimable"] & (table["loo_rms"] <= _AS_GOOD * table["loo_rms"][table["estimable"]].min())
    )
    best = min(good, key=lambda row: (table["biased"][row], table["non_normal"][row], table["loo_rms"][row]))
    degree = int(table["degree"][best])
    table["recommended"] = table["degree"] == degree
    findings.sentences.insert(
        0,
        f"Degree {degree} of {model} is recommended, with a leave-one-out RMS of {table['loo_rms'][best]:.3g} "
        f"{removal.unit}: of "
        "the degrees that leave a signal and come within 2% of the least RMS, its residuals behave best.",
    )
    findings.suggestion = {"trend": f"egm:{degree}", "model": option}
    findings.suggestion_label = f"Use degree {degree}"
