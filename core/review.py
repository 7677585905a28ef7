"""How a solution's stations fare, as a table and as findings."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from . import charts
from .arrays import Array
from .findings import Findings, as_columns
from .fitting import residual_ecf
from .progress import Progress
from .quantities import KINDS, QUANTITIES
from .recipe import OPTIONS, Recipe
from .solution import Solution
from .validate.statistics import spread, summary, verdicts


@dataclass(frozen=True)
class Review:
    """`stations` has the columns of stations.csv, and `results` the figures that a saved recipe records."""

    stations: dict[str, Array]
    results: dict[str, Any]
    findings: Findings


def review(solution: Solution, progress: Progress) -> Review:
    reduction, stations = solution.fit.reduction, solution.stations
    miss, sigma = solution.left_out()
    standardised, flagged = solution.blunders(progress.part(0, 0.5, "Checking the stations"))
    table = {
        "key": stations.keys,
        "name": stations.name,
        "survey": stations.survey_labels,
        "lon": stations.lon,
        "lat": stations.lat,
        "height": stations.height,
        "value": stations.value,
        "residual": reduction.residual,
        "loo_miss": miss,
        "loo_sigma": sigma,
        "standardised": standardised,
        "outlier": flagged,
    }
    lead, unit = reduction.first_kind, reduction.unit
    figures = summary(miss[lead], sigma[lead])
    findings = Findings(QUANTITIES[solution.recipe.predict].label, warnings=solution.warnings)
    findings.sentences = [
        f"{len(stations):,} stations, about {reduction.spacing:.3g} km apart. Left out in turn, they are missed by "
        f"{figures['rms']:.3g} {unit} RMS, and {figures['inside_95_percent']:.0f}% lie inside the 95% band. "
        f"Flagged as suspects: {flagged.sum():,}."
    ]
    for each in solution.offsets:
        against = each.relative_to or "the trend"
        findings.sentences.append(
            f"{each.name} reads {each.value:+.3g} ± {each.error:.2g} {each.unit} against {against}."
        )
    worst = np.flatnonzero(flagged)[np.argsort(-abs(standardised[flagged]))]
    steps = ["Stations", *(f"less {each.name}" for each in reduction.references)]
    findings.tables = {
        "Leave-one-out misses by layer": as_columns(
            [
                {
                    "layer": stations.layer_names[layer],
                    "unit": QUANTITIES[KINDS[stations.kind[which][0]]].unit,
                    **summary(miss[which], sigma[which]),
                }
                for layer, which in ((layer, stations.layer == layer) for layer in np.unique(stations.layer))
            ]
        ),
        "Tests at 5%": as_columns([verdict._asdict() for verdict in verdicts(miss[lead], sigma[lead])]),
        f"What each step leaves ({unit})": as_columns(
            [{"step": name, **spread(left[lead], "value")} for name, left in zip(steps, reduction.remainders)]
        ),
        "Suspects": {
            name: table[name][worst] for name in ("key", "name", "value", "loo_miss", "standardised") if len(worst)
        },
    }
    _add_covariance(findings, solution, progress.part(0.5, 1))
    findings.charts += [
        charts.histogram(miss[lead] / sigma[lead], "Leave-one-out misses", "Standardised miss"),
        charts.misses_chart(np.where(lead, reduction.residual, np.nan), standardised, flagged, unit),
    ]
    findings.tables |= {
        "Inputs": _inputs(solution.recipe, stations.layer_names),
        "Parameters": parameters(solution.recipe),
    }
    results = {
        "stations": len(stations),
        "spacing_km": reduction.spacing,
        "loo_rms": figures["rms"],
        "outliers": int(flagged.sum()),
        "offsets": [asdict(each) for each in solution.offsets],
    }
    return Review(table, results, findings)


def parameters(recipe: Recipe) -> dict[str, Any]:
    rows = [
        {"parameter": each.label, "option": each.flag, "value": _plain(getattr(recipe, name))}
        for name, each in OPTIONS.items()
    ]
    found = {
        "companions": "Companions (model, C0, CL, stretch)",
        "factors": "Alpha, beta, depth (km), shift",
        "layer_noise": "Noise by layer",
        "local_slope": "Local height slope",
    }
    rows += [
        {"parameter": label, "option": "", "value": _plain(getattr(recipe, name))} for name, label in found.items()
    ]
    return as_columns([row for row in rows if row["value"]])


def _plain(value: Any) -> str:
    if isinstance(value, tuple):
        return ("; " if value and isinstance(value[0], tuple) else ", ").join(map(_plain, value))
    if isinstance(value, bool):
        return "yes" * value
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _inputs(recipe: Recipe, names: tuple[str, ...]) -> dict[str, Any]:
    rows = []
    for name, source in zip(names, recipe.sources):
        chosen = ", ".join(f"{key}: {value}" for key, value in asdict(source).items() if value and key != "path")
        rows.append({"layer": name, "file": Path(source.path).name, "columns": chosen})
    return as_columns(rows)


def _add_covariance(findings: Findings, solution: Solution, progress: Progress) -> None:
    fit, reduction = solution.fit, solution.fit.reduction
    findings.charts.append(charts.residual_histogram(reduction))
    if fit.spectral:
        findings.charts += charts.spectral_charts(fit.spectral)
        return
    ecf = fit.ecf or residual_ecf(reduction, progress.part(0, 0.5))
    findings.charts.append(charts.ecf_chart(ecf, [fit.covariance], reduction.unit))
    rings = {"distance_km": ecf.distance, "covariance": ecf.covariance, "pairs": ecf.pairs}
    findings.tables[f"Empirical covariance ({reduction.unit}²); the variance is {ecf.variance:.5g}"] = rings
    if fit.tuned:
        noise = fit.recipe.noise or 0.0
        surface = fit.surface(progress.part(0.5, 1))
        findings.charts.append(charts.surface_chart(surface, reduction.unit, (fit.covariance.cl, noise)))
