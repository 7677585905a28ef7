"""What is said and drawn of a survey's lines."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, rms
from ..base.notes import counted
from ..recipe.fitted import LineNoise
from ..solution.levelled import LineTables
from ..solution.line_notes import stretch_words
from ..stations.positions import as_written
from ..stations.stations import Stations
from ..tuning.lines import LineFit
from .charts import histogram
from .content import COLOURS, Chart, Findings, Series, as_columns
from .wording import number

_MOST_POINTS = 1500
_LISTED = 50
# Crossings that grow by more than this factor are warned of, if there are so many. Those of a cruise that needed no
# levelling changed by 0.98 to 1.2 with its filter, and grew 3.2 times when the filter was fitted to rough soundings.
_WORSE, _ENOUGH_CROSSINGS = 1.5, 10


def add_lines(findings: Findings, fit: LineFit, tables: LineTables, unit: str) -> None:
    rows = []
    for group in np.unique(fit.nodes.of_lines("group")).tolist():
        nodes = fit.nodes[fit.nodes.of_lines("group") == group]
        noise = fit.model.noises[group]
        findings.sentences.append(_of_group(nodes, noise, unit))
        parts = _parts(noise)
        rows.append({"survey": nodes.lines[nodes.line[0]].group_name, "filter_km": noise.filter_km, **parts})
        rows[-1]["most_allowed"] = fit.limits[group].error
    findings.tables[f"The lines' filter, and the SD of their noise ({unit})"] = as_columns(rows)

    crossovers = tables.crossovers
    if len(crossovers["before"]):
        before, after = rms(crossovers["before"]), rms(crossovers["after"])
        findings.sentences.append(
            f"At {counted(len(crossovers['before']), 'crossing')} the lines differ by {number(before)} {unit} RMS "
            f"before levelling, and by {number(after)} after. The rest is short-wave noise, and what a filter or "
            "another height makes of the field."
        )
        if len(crossovers["before"]) >= _ENOUGH_CROSSINGS and after > _WORSE * before:
            findings.warnings.append(
                f"Levelling made the lines agree less at their crossings: {number(after)} {unit} RMS against "
                f"{number(before)}. Detail that they share was taken for noise, as happens when a correction from "
                "soundings is rougher than the filtered gravity. Give the filter that was used (--line-filter)."
            )
        for name in ("before", "after"):
            findings.charts.append(histogram(crossovers[name], f"Crossovers {name} levelling", f"Difference ({unit})"))
    else:
        findings.sentences.append(
            "No lines cross, so they are levelled by the smoothness of the field alone. What that leaves open is in "
            "the errors."
        )
    if len(tables.stretches["key"]):
        listed = {name: column[:_LISTED] for name, column in tables.stretches.items()}
        findings.tables = {"Suspect stretches of lines": as_written(listed, fit.nodes.site), **findings.tables}


def _parts(noise: LineNoise) -> dict[str, float]:
    """Standard deviations. The drift is that from one end of a usual line to the other."""
    short = noise.white + noise.filtered
    variances = {"bias": noise.bias, "drift": noise.drift, "wander": sum(noise.wander), "short_waves": short}
    return {name: float(np.sqrt(variance)) for name, variance in variances.items()}


def _of_group(nodes: Stations, noise: LineNoise, unit: str) -> str:
    line = nodes.lines[nodes.line[0]]
    speed = float(np.median(nodes.of_lines("speed")))
    if noise.filter_km:
        seconds = f" ({noise.filter_km / speed:.0f} s at {1000 * speed:.3g} m/s)" if speed > 0 else ""
        resolution = (
            f"are smooth as if a filter halves waves of {noise.filter_km:.2g} km{seconds}, so features "
            f"narrower than about {noise.filter_km / 2:.2g} km are not resolved"
        )
    else:
        resolution = f"are taken as unfiltered, in means over {2 * line.node_km:.2g} km"
    parts = {name: number(value, 2) for name, value in _parts(noise).items()}
    return (
        f"The samples of '{line.group_name}', on {counted(len(np.unique(nodes.line)), 'line')}, {resolution}. A line "
        f"is typically off by {parts['bias']} {unit}, drifts by {parts['drift']} from end to end, wanders by "
        f"{parts['wander']}, and has {parts['short_waves']} of short-wave noise."
    )


def stretch_name(tables: LineTables, index: int) -> str:
    return stretch_words(*(tables.stretches[name][index] for name in ("line", "from_km", "to_km")))


def line_methods(fit: LineFit, is_joint: bool) -> list[str]:
    observations = np.count_nonzero(fit.levelling.observations.line >= 0)
    text = [
        f"The samples of {counted(len(np.unique(fit.nodes.line)), 'line')} were reduced to {observations:,} "
        "observations of the field at their own heights, through each survey's filter along the lines.",
        "Each line has a bias, a drift and noise that is correlated along it, with variances fitted by likelihood, "
        "but no larger than crossings and repeats show or than such instruments usually have. "
        "The biases and drifts were estimated from the whole survey by generalised least squares.",
    ]
    if not is_joint:
        text.append("The levelled field at some of the lines' nodes, with its error, then took their place as points.")
    return text


def profile_chart(tables: LineTables, key: str, unit: str) -> Chart:
    """One line as it was measured and levelled, against the other lines' field and their values where they cross it."""
    own = np.flatnonzero(tables.samples["key"] == key)
    own = own[:: len(own) // _MOST_POINTS + 1]
    samples = {name: column[own] for name, column in tables.samples.items()}
    along = samples["along_km"]
    # A gap breaks the curves.
    gaps = np.flatnonzero(np.diff(along) > 10 * np.median(np.diff(along))) + 1

    def curve(name: str, label: str, colour: str, style: str = "line") -> Series:
        return Series(style, np.insert(along, gaps, np.nan), np.insert(samples[name], gaps, np.nan), label, colour)

    series = [
        curve("value", "Measured", COLOURS[5]),
        curve("from_other_lines", "From the other lines", COLOURS[2], "dashed"),
        curve("levelled", "Levelled", COLOURS[0]),
    ]
    crossovers = tables.crossovers
    as_first, as_second = crossovers["key"] == key, crossovers["other_key"] == key
    at = np.append(crossovers["along_km"][as_first], crossovers["other_along_km"][as_second])
    if len(at):
        higher: Array = np.append(-crossovers["after"][as_first], crossovers["after"][as_second])
        series.append(Series("points", at, np.interp(at, along, samples["levelled"]) + higher, "Crossing", COLOURS[1]))
    return Chart(f"Line {samples['line'][0]}", "Along the line (km)", f"Value ({unit})", series)
