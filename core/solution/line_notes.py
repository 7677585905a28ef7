"""What the levelling did to a survey's lines without being asked, as notes for the user."""

from __future__ import annotations

import numpy as np

from ..tuning.lines import LineFit

_NAMED = 5


def line_notes(lines: LineFit, unit: str) -> list[str]:
    return [*_datums(lines, unit), *_weighed_down(lines)]


def stretch_words(line: str, start_km: float, end_km: float) -> str:
    return f"line {line} from {max(start_km, 0):.1f} to {end_km:.1f} km"


def _datums(lines: LineFit, unit: str) -> list[str]:
    levelling = lines.levelling
    observations = levelling.observations
    names = lines.nodes.survey_names
    surveys = np.unique(observations.survey[observations.line >= 0])
    against = "the stations" if observations.has_datum_of_points else names[surveys[0]]
    offsets = levelling.beta[levelling.first_datum :]
    errors = np.sqrt(levelling.covariance.diagonal()[levelling.first_datum :])
    moved = zip(surveys[len(surveys) - len(offsets) :].tolist(), offsets.tolist(), errors.tolist())
    named = [
        f"the lines of {names[survey]} read {offset:+.3g} ± {error:.2g} {unit}"
        for survey, offset, error in sorted(moved, key=lambda each: -abs(each[1]))
    ]
    return [f"Removed as offsets against {against}: {_first_few(named)}."] if named else []


def _weighed_down(lines: LineFit) -> list[str]:
    observations = lines.levelling.observations
    named = []
    for first, length, miss in lines.stretches:
        if abs(miss) < lines.limits[observations.group[first]].error:
            # The last fit found it no worse than any line may be. lines.csv still marks it.
            continue
        line = lines.nodes.lines[observations.line[first]].name
        start = observations.along[first] - observations.step[first]
        end = observations.along[first + length - 1] + observations.step[first]
        named.append(f"{stretch_words(line, start, end)} (off by {miss:+.3g})")
    if not named:
        return []
    return [
        f"Weighed down because other lines contradict them, and left out of the scores: {_first_few(named)}. If they "
        "are real, keep gross blunders (--keep-blunders)."
    ]


def _first_few(named: list[str]) -> str:
    more = f" and {len(named) - _NAMED:,} more" if len(named) > _NAMED else ""
    return ", ".join(named[:_NAMED]) + more
