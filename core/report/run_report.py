"""How a solution's stations fare, as a table and as findings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.notes import counted
from ..base.progress import Progress
from ..planning.planned import Planned
from ..recipe.choices import OPTIONS
from ..recipe.fitted import FittedModel
from ..recipe.quantities import KINDS, QUANTITIES
from ..recipe.recipe import Recipe
from ..recipe.source import SOURCE_OPTIONS
from ..reference.reduction import Reduction
from ..solution.levelled import LineTables, line_tables
from ..solution.marks import fit_to_marks
from ..solution.solution import Solution, Suspects
from ..solution.statistics import spread, summary, verdicts
from ..solution.suspects import critical_value
from ..stations.positions import whereabouts
from ..stations.stations import Stations
from ..tuning.fit import Fit
from . import charts
from .charts import Analysis, analysed
from .content import Findings, as_columns
from .corrections import add_reductions
from .datum import datum_sentences
from .lines import add_lines
from .methods import methods_text
from .station_table import given_layers, station_table
from .wording import number


@dataclass(frozen=True)
class Review:
    """`stations` has the columns of stations.csv, and `results` the figures that a saved recipe records."""

    stations: dict[str, Array]
    results: dict[str, Any]
    findings: Findings
    #: The CRS of the stations' site grid, if they are on one.
    site: str
    lines: LineTables | None = None


class Scrutiny(NamedTuple):
    """The part of a review that takes time. It opens no file, so it may run beside the writing of rasters."""

    analysis: Analysis
    standardised: Array
    flagged: Array
    lines: LineTables | None


def scrutinise(
    solution: Solution, samples: Stations | None, threshold: float | None, thorough: bool, progress: Progress
) -> Scrutiny:
    """`samples` are those of the lines, if there are any."""
    analysis = analysed(solution.fit.removal, solution.plan, solution.fit, thorough, progress.part(0, 0.4))
    standardised, flagged = solution.suspects(threshold, progress.part(0.4, 1, "Checking the stations"))
    lines = None
    if solution.fit.lines and samples:
        measured = Reduction.of(samples, solution.plan.reduction).measured
        lines = line_tables(solution.fit.lines, replace(samples, value=measured), threshold)
    return Scrutiny(analysis, standardised, flagged, lines)


def review(
    planned: Planned,
    solution: Solution,
    recipe: Recipe,
    in_effect: Mapping[str, Any],
    scrutiny: Scrutiny,
    progress: Progress,
) -> Review:
    """`recipe` is the resolved one with the user's own sources. Its options `in_effect` describe what was done."""
    removal, stations = solution.fit.removal, solution.stations
    (miss, sigma), (analysis, standardised, flagged, lines) = solution.left_out(), scrutiny
    blocks = solution.blocks
    table = station_table(planned, solution, Suspects(standardised, flagged), progress.part(0, 0.5))
    lead, unit = removal.first_kind, removal.unit
    sound = lead & ~solution.weighed_down
    figures = summary(miss[sound], sigma[sound])
    findings = Findings(QUANTITIES[recipe.predict].label, warnings=solution.warnings, unit=unit * bool(lead.all()))
    findings.methods = methods_text(solution, len(planned.excluded))
    findings.sentences = _scores(solution, flagged, lines)
    if blocks:
        findings.sentences.append(
            f"With whole squares of {blocks.km:g} km left out, the RMS is {blocks.rms:.3g} {unit}, and "
            f"{blocks.inside:.0%} lie inside the band."
        )
    for each in solution.offsets:
        against = each.relative_to or "the trend"
        findings.sentences.append(
            f"{each.name} reads {each.value:+.3g} ± {each.error:.2g} {each.unit} against {against}."
        )
    marks = fit_to_marks(solution, progress.part(0.5, 1, "Comparing with the marks"))
    findings.sentences += datum_sentences(solution, marks)
    steps = ["Stations", *(f"less {each.name}" for each in removal.references)]
    findings.tables = {
        f"The self-check, by means that share no assumption with the model ({unit})": _self_check_table(solution),
        "Leave-one-out residuals by layer": as_columns(
            [
                {
                    "layer": stations.layer_names[layer],
                    "unit": QUANTITIES[KINDS[stations.kind[which][0]]].unit,
                    **summary(miss[which & ~solution.weighed_down], sigma[which & ~solution.weighed_down]),
                }
                for layer, which in ((layer, stations.layer == layer) for layer in np.unique(stations.layer))
            ]
        ),
        "Statistical tests of the residuals, which among many stations notice even slight departures": as_columns(
            [
                {"test": each.test, "p": each.p, "sentence": each.sentence}
                for each in verdicts(miss[sound], sigma[sound])
            ]
        ),
        f"What each step leaves ({unit})": as_columns(
            [{"step": name, **spread(left[lead], "value")} for name, left in zip(steps, removal.remainders)]
        ),
    }
    if solution.fit.lines and lines:
        add_lines(findings, solution.fit.lines, lines, unit)
    add_reductions(findings, removal)
    _add_covariance(findings, solution.fit, analysis)
    of_first_layer = np.where(lead, removal.residual, np.nan)[stations.as_read]
    findings.charts += [
        charts.histogram(miss[sound] / sigma[sound], "Leave-one-out residuals", "Standardised residual"),
        charts.misses_chart(of_first_layer, standardised[stations.as_read], flagged[stations.as_read], unit),
    ]
    findings.tables |= {
        "Inputs": _inputs(recipe, stations.layer_names),
        "Parameters": _parameters(in_effect, recipe.fitted),
    }
    results = {
        "survey": stations.layer_names[0],
        "whereabouts": whereabouts(stations),
        "unit": unit,
        "stations": len(stations),
        "spacing_km": removal.spacing,
        "loo_rms": figures["rms"],
        "block_rms": blocks and blocks.rms,
        "block_km": blocks and blocks.km,
        "weighed_down": int(solution.weighed_down.sum()),
        "outliers": int(flagged.sum()),
        "outlier_sigmas": recipe.outlier_sigmas or critical_value(np.count_nonzero(~stations.is_node) or 1),
        "excluded": len(planned.excluded),
        "layers": given_layers(planned, solution, recipe.sources),
        "offsets": [asdict(each) for each in solution.offsets],
        "self_check": [{**each._asdict(), "fails": each.fails} for each in solution.checks],
        "marks": [each._asdict() for each in marks],
    }
    if lines:
        results |= {"lines": len(lines.lines["key"]), "suspect_stretches": len(lines.stretches["key"])}
    return Review(table, results, findings, stations.site, lines)


def _self_check_table(solution: Solution) -> dict[str, Any]:
    rows = [
        {
            "test": each.subject[0].upper() + each.subject[1:],
            "this_map": each.found,
            "held_against": each.against,
            "its_figure": each.reference,
            "limit": each.limit,
            "outcome": "failed" if each.fails else "passed",
        }
        for each in solution.checks
    ]
    return as_columns(rows)


def _scores(solution: Solution, flagged: Array, lines: LineTables | None) -> list[str]:
    """A sentence on the lines, and one on the points."""
    removal, is_node = solution.fit.removal, solution.stations.is_node
    miss, sigma = solution.left_out()

    def score(which: Array) -> str:
        which = which & removal.first_kind & ~solution.weighed_down
        figures = summary(miss[which], sigma[which])
        return (
            f"{figures['rms']:.3g} {removal.unit} RMS, and {figures['inside_95_percent']:.0f}% lie inside the 95% band"
        )

    sentences = []
    if lines and solution.fit.lines and is_node.any():
        is_cut = len(solution.fit.lines.levelling.legs) > len(lines.lines["key"])
        whole = "line, or leg of a long one," if is_cut else "whole line"
        sentences.append(
            f"{counted(len(lines.lines['key']), 'line')} with {len(lines.samples['key']):,} samples. With each "
            f"{whole} left out, the residuals are {score(is_node)}. Suspect stretches: {len(lines.stretches['key']):,}."
        )
    if (~is_node & ~solution.weighed_down).any():
        apart = "" if is_node.any() else f", about {removal.spacing:.3g} km apart"
        sentences.append(
            f"{np.count_nonzero(~is_node):,} stations{apart}. Their leave-one-out residuals are {score(~is_node)}. "
            f"Flagged as suspects: {flagged[~is_node].sum():,}."
        )
    return sentences


def _parameters(in_effect: Mapping[str, Any], model: FittedModel) -> dict[str, Any]:
    rows = [(OPTIONS[name].label, OPTIONS[name].flag, value) for name, value in in_effect.items()]
    rows.append(("Depths (km) and variances of the components", "", model.components))
    if model.factors:
        rows.append(("Alpha, beta, depth (km), shift, survey's share, least alpha", "", model.factors))
        rows.append(("Noise by layer", "", model.noise))
    return as_columns(
        [{"Parameter": label, "Option": flag, "Value": _plain(value)} for label, flag, value in rows if _plain(value)]
    )


def _plain(value: Any) -> str:
    if isinstance(value, tuple):
        return ("; " if value and isinstance(value[0], tuple) else ", ").join(filter(None, map(_plain, value)))
    if isinstance(value, bool):
        return "yes" * value
    return "" if value is None else _decimal(value) if isinstance(value, float) else str(value)


def _decimal(value: float) -> str:
    return np.format_float_positional(value, 6, fractional=False, trim="-")


def _inputs(recipe: Recipe, names: tuple[str, ...]) -> dict[str, Any]:
    rows = []
    for name, source in zip(names, recipe.sources):
        chosen = []
        for key, option in SOURCE_OPTIONS.items():
            value = getattr(source, key)
            if value != option.default or key == "quantity":
                chosen.append(f"{option.label}: {option.choices[value] if option.kind == 'choice' else value}")
        rows.append({"layer": name, "file": Path(source.path).name, "columns": "; ".join(chosen)})
    return as_columns(rows)


def _add_covariance(findings: Findings, fit: Fit, analysis: Analysis) -> None:
    ecf, unit = analysis.ecf, fit.removal.unit
    findings.charts += [analysis.trend_charts[0], *analysis.spectral_charts]
    covariance = fit.covariance
    if covariance.apparent:
        findings.charts.append(charts.ecf_chart(ecf, [covariance.apparent], unit))
        if covariance.harmonic:
            findings.charts.append(charts.scales_chart(covariance.harmonic, covariance.noise[0], unit))
        rings = {"distance_km": ecf.distance, "covariance": ecf.covariance, "pairs": ecf.pairs}
        findings.tables[f"Empirical covariance ({unit}²); the variance is {number(ecf.variance)}"] = rings
        if analysis.surface:
            is_its_own = analysis.surface.model == covariance.apparent.model
            in_use = (covariance.apparent.cl, covariance.noise[0]) if is_its_own else None
            findings.charts.append(charts.surface_chart(analysis.surface, unit, in_use))
