"""The report's tables of the suspects with their likely causes, and of what the user decided."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..recipe.choices import Choices
from ..recipe.source import is_line_key, reasons_in
from ..stations.positions import as_written
from .inspection import Inspector
from .maps import suspects_in
from .page import MOST_ROWS
from .run_report import Review


def judgement_tables(review: Review, choices: Choices) -> dict[str, dict[str, Any]]:
    """By their titles. A table without rows is empty."""
    stations = review.stations
    worst = suspects_in(stations)
    off_dem = np.flatnonzero(stations.get("height_suspect", False) & ~stations["outlier"])
    decided = np.flatnonzero(stations["excluded"] | stations["kept"])
    suspects, heights, decisions = {}, {}, {}
    if len(worst) or len(off_dem):
        inspector = Inspector(review)
    if len(worst):
        # Numbered as on the map.
        suspects = {"No.": np.arange(1, len(worst) + 1)}
        suspects |= _columns(review, worst, "value", "loo_miss", "standardised", "weighed_down")
        suspects["likely_cause"] = _causes(inspector, worst)
    if len(off_dem):
        off_dem = off_dem[np.argsort(-abs(stations["height"] - stations["dem_height"])[off_dem])]
        heights = _columns(review, off_dem, "height", "dem_height") | {"likely_cause": _causes(inspector, off_dem)}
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


def _causes(inspector: Inspector, rows: Array) -> Array:
    """Of as many as a report shows."""
    causes = np.full(len(rows), "", object)
    for index, row in enumerate(rows[:MOST_ROWS]):
        found = inspector.inspect(row)
        causes[index] = found.label if found.cause == "unknown" else found.headline
    return causes
