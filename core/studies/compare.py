"""Kassim's four predictors on the same stations."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import Plane, cell_labels
from ..base.progress import SILENT, Progress
from ..base.units import length_km
from ..planning.planned import plan_of_points
from ..planning.settling import solver_plan
from ..recipe.choices import METHODS
from ..recipe.job_options import JobOptions
from ..recipe.recipe import Recipe, joined, separated
from ..recipe.unused import unused_notes, without
from ..report.charts import histogram
from ..report.content import COLOURS, Chart, Findings, Series, as_columns
from ..solution.solving import solve_levelled
from ..solution.statistics import summary, verdicts
from ..stations.stations import Stations
from ..tuning.estimation import fit_survey
from ..tuning.fit import Fit
from ..tuning.offsets import level_surveys

_OF_LOCAL_METHODS = ("terms", "exponent", "ring", "most_stations")
_FOLDS = 5
_MOST_CLASSES = 12
_TERRAIN_LIMITS = (1500, 2500)


def compare(stations: Stations, recipe: Recipe, asked: JobOptions, progress: Progress = SILENT) -> Findings:
    if recipe.is_physical:
        raise GravigridError("The comparison needs a distance model of the covariance, such as auto or gm3.")
    # Every method is run, so the options of each are in use.
    chosen, _ = separated(recipe)
    planned = plan_of_points(stations, joined(without(chosen, ["method", *_OF_LOCAL_METHODS])))
    local_plan = solver_plan(replace(chosen, limit=""))
    fit = fit_survey(planned.start, planned.plan, planned.known, progress.part(0, 0.3))
    if planned.plan.offsets == "remove":
        fit = level_surveys(fit, progress.part(0.3, 0.35, "Estimating the offsets")).fit
    removal = fit.removal
    block = length_km(asked.block) if asked.block else 4 * removal.spacing
    folds = _folds(removal.stations, block) if asked.validation == "blocks" else None
    classes, unit = _classes(removal.stations), removal.unit
    rows, tests, charts = [], [], []
    for index, (method, label) in enumerate(METHODS.items()):
        step, began = progress.part(0.35, 1).share(index, len(METHODS), f"Validating: {label}"), time.perf_counter()
        own = fit
        if method != "collocation" or local_plan.name == "rings":
            own = replace(fit, plan=replace(fit.plan, adapts=False, solver=replace(local_plan, method=method)))
        miss, sigma = solve_levelled(own, step).left_out() if folds is None else _by_blocks(own, folds, step)
        seconds = time.perf_counter() - began
        for name, which in {"all": slice(None), **classes}.items():
            figures = summary(miss[which], sigma[which])
            rows.append({"method": method, "class": name, **figures, "seconds": seconds if name == "all" else np.nan})
        tests += [{"method": method, **verdict._asdict()} for verdict in verdicts(miss, sigma)]
        charts.append(histogram(miss / sigma, label, "Standardised residual"))

    overall = sorted((row for row in rows if row["class"] == "all"), key=lambda row: row["rms"])
    best, second = (f"{METHODS[row['method']]} ({row['rms']:.3g} {unit})" for row in overall[:2])
    how = "one station at a time" if folds is None else f"squares of {block:.3g} km in {_FOLDS} folds"
    winner = overall[0]["method"]
    sentences = [f"Leaving out {how}, the least RMS is that of {best}, followed by {second}."]
    sentences += [" ".join(test["sentence"] for test in tests if test["method"] == winner)]
    table = as_columns(rows)
    by_class = [_by_class(table, ["all", *classes], *each) for each in (("rms", f"RMS ({unit})"), ("s_t", "S_t"))]
    return Findings(
        "Comparison of methods",
        sentences,
        {f"Cross-validation residuals ({unit})": table, "Tests at 5%": as_columns(tests)},
        [*by_class, *charts],
        [
            *unused_notes(chosen, {"method": "all four are compared"}),
            *planned.notes,
            *removal.stations.notes,
            *fit.warnings,
        ],
        {"method": winner},
        f"Use {METHODS[winner].lower()}",
    )


def _by_class(table: dict[str, Array], classes: list[str], column: str, label: str) -> Chart:
    series = [
        Series(
            "marker",
            np.arange(len(classes)) + (index - 1.5) * 0.12,
            table[column][table["method"] == method],
            name,
            COLOURS[index],
        )
        for index, (method, name) in enumerate(METHODS.items())
    ]
    return Chart(f"{label} by class", "", label, series, categories=classes)


def _classes(stations: Stations) -> dict[str, Array]:
    """By the class column, in quarters if it holds many numbers; or else Kassim's three by height."""
    names = np.unique(stations.group.astype(str)).tolist()
    if names == [""]:
        values, limits, unit = stations.height, np.array(_TERRAIN_LIMITS), " m"
    elif len(names) <= _MOST_CLASSES:
        return {name or "(none)": stations.group == name for name in names}
    else:
        values = np.full(len(stations), np.nan)
        with suppress(ValueError):
            values = np.where(stations.group == "", "nan", stations.group).astype(float)
        if np.isnan(values).all():
            return {name or "(none)": stations.group == name for name in names}
        limits, unit = np.unique(np.nanquantile(values, [0.25, 0.5, 0.75])), ""
    labels = [
        f"below {limits[0]:.4g}",
        *(f"{a:.4g} to {b:.4g}" for a, b in zip(limits, limits[1:])),
        f"from {limits[-1]:.4g}",
    ]
    index = np.where(np.isnan(values), -1, np.digitize(values, limits))
    return {label + unit: index == number for number, label in enumerate(labels) if (index == number).any()}


def _folds(stations: Stations, block: float) -> Array:
    xyz = stations.points.xyz
    squares = cell_labels(Plane(xyz).project(xyz), block)
    if squares.max() < _FOLDS:
        raise GravigridError(f"Blocks of {block:.3g} km cut the survey into too few squares. Choose smaller ones.")
    return np.random.default_rng(0).permutation(squares.max() + 1)[squares] % _FOLDS


def _by_blocks(fit: Fit, folds: Array, progress: Progress) -> tuple[Array, Array]:
    """The trend and the covariance stay those of the whole survey, as in leave-one-out."""
    removal, (miss, sigma) = fit.removal, np.empty((2, len(folds)))
    for fold in range(_FOLDS):
        out, step = folds == fold, progress.share(fold, _FOLDS)
        solution = solve_levelled(replace(fit, removal=removal[~out]), step.part(0, 0.7))
        places = removal.stations[out]
        estimate = solution.solver.predictor.predict(fit.points(places), step.part(0.7, 1))
        miss[out] = removal.residual[out] - estimate.values[:, 0]
        sigma[out] = np.sqrt(solution.variance(places, estimate) + solution.noise(places))
    return miss, sigma
