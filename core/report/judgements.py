"""The report's tables of the suspects with their likely causes, and of what the user decided."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..recipe.choices import Choices
from ..recipe.source import is_line_key, reasons_in
from ..stations.positions import as_written
from .inspection import Inspection, Inspector
from .maps import suspects_in
from .page import MOST_ROWS
from .run_report import Review


def inspections_of(review: Review) -> dict[int, Inspection]:
    """By row, of as many of each kind of station to look at as a report shows. Each takes some milliseconds."""
    kinds = suspects_in(review.stations), _off_dem(review.stations), _decided(review.stations)
    rows = {row for kind in kinds for row in kind[:MOST_ROWS].tolist()}
    if not rows:
        return {}
    inspector = Inspector(review)
    return {row: inspector.inspect(row) for row in sorted(rows)}


def cause_column(review: Review, inspections: Mapping[int, Inspection]) -> Array:
    causes = np.full(len(review.stations["key"]), "", object)
    causes[list(inspections)] = [each.label for each in inspections.values()]
    return causes


def judgement_tables(
    review: Review, inspections: Mapping[int, Inspection], choices: Choices
) -> dict[str, dict[str, Any]]:
    """By their titles. A table without rows is empty."""
    stations = review.stations
    worst, off_dem, decided = suspects_in(stations), _off_dem(stations), _decided(stations)
    suspects, heights, decisions = {}, {}, {}
    if len(worst):
        # Numbered as on the map.
        suspects = {"No.": np.arange(1, len(worst) + 1)}
        suspects |= _columns(review, worst, "value", "loo_miss", "standardised", "weighed_down")
        suspects["likely_cause"] = _causes(inspections, worst)
    if len(off_dem):
        heights = _columns(review, off_dem, "height", "dem_height") | {"likely_cause": _causes(inspections, off_dem)}
    if len(decided):
        decisions = _columns(review, decided, "value", "loo_miss")
        decisions["decision"] = np.where(stations["excluded"][decided], "excluded", "kept").astype(object)
        decisions["reason"] = stations["reason"][decided]
    lines, reasons = [key for key in choices.excluded if is_line_key(key)], reasons_in(choices.reasons)
    return {
        "Suspects, the worst first": suspects,
        "Other stations whose height the DEM contradicts": heights,
        "Stations that were excluded or kept by hand": decisions,
        "Lines that were excluded by hand": {"key": lines, "reason": [reasons.get(key, "") for key in lines]}
        if lines
        else {},
    }


def _columns(review: Review, rows: Array, *names: str) -> dict[str, Any]:
    return as_written(
        {name: review.stations[name][rows] for name in ("key", "name", "lon", "lat", *names)}, review.site
    )


def _off_dem(stations: Mapping[str, Array]) -> Array:
    """The rows of the height suspects that are no suspects otherwise, the worst first."""
    if "height_suspect" not in stations:
        return np.zeros(0, np.int64)
    rows = np.flatnonzero(stations["height_suspect"] & ~stations["outlier"])
    return rows[np.argsort(-abs(stations["height"] - stations["dem_height"])[rows])]


def _decided(stations: Mapping[str, Array]) -> Array:
    return np.flatnonzero(stations["excluded"] | stations["kept"])


def _causes(inspections: Mapping[int, Inspection], rows: Array) -> Array:
    causes = np.full(len(rows), "", object)
    for index, row in enumerate(rows[:MOST_ROWS].tolist()):
        found = inspections[row]
        causes[index] = found.label if found.cause == "unknown" else found.headline
    return causes
