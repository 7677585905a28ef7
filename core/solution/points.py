"""Predictions at points, and the gravity corrections along a levelling line."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..base.arrays import Array
from ..base.earth import FREE_AIR_GRADIENT, normal_gravity
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..stations.stations import Places
from .solution import Solution
from .support import untested


@dataclass
class Added:
    """A value for every row of the table, NaN where there is none."""

    columns: dict[str, Array]
    warnings: list[str] = field(default_factory=list)
    #: The rows to keep, if not all.
    rows: Array | None = None
    #: What the command line prints beside its notes.
    sentences: list[str] = field(default_factory=list)


def at_rows(values: Array, where: Array) -> Array:
    result = np.full(len(where), np.nan)
    result[where] = values
    return result


def predict_at(solution: Solution, places: Places, progress: Progress = SILENT) -> Added:
    heights = solution.heights
    located = np.isfinite(places.lon + places.lat)
    if not located.any():
        raise GravigridError("None of the points to predict at has a position. Check their coordinates and their CRS.")
    height = places.height.copy()
    unknown = located & np.isnan(height)
    if solution.plan.references.dem and unknown.any():
        lon, lat = places.lon[unknown], places.lat[unknown]
        height[unknown] = heights.dem_around(lon, lat)(lon, lat)
    if not heights.needed_by:
        unknown = located & np.isnan(height)
        height[unknown] = heights.without_dem(places.lon[unknown], places.lat[unknown])
    usable = located & np.isfinite(height)
    if not usable.any():
        raise GravigridError(
            f"{heights.needed_by} needs the points' heights. Choose their column (--at-height), or give a DEM."
        )
    targets = replace(places, height=height, kind=np.full(len(places), solution.plan.target_kind))[usable]
    prediction = solution.at(targets, progress)
    added = Added({name: at_rows(getattr(prediction, name), usable) for name in ("predicted", "error", "error_total")})
    empty = np.isnan(added.columns["predicted"])
    for column in added.columns.values():
        column[empty] = np.nan
    if empty.any():
        added.warnings.append(
            f"{empty.sum():,} points are left empty, first number {empty.argmax() + 1}: they have no position or "
            "height, or the reference grid has no value there."
        )
    added.warnings += untested(solution, targets.points.xyz).warning("points")
    added.warnings += solution.heights.warnings(targets)
    if terrain := solution.fit.removal.terrain:
        added.warnings += terrain.coverage_warning(targets, "points")
    return added


def levelling_line(solution: Solution, places: Places, progress: Progress = SILENT) -> Added:
    """For a solution that predicts gravity. Each row has the section that ends at it, and the sums so far, in m."""
    if np.isnan(places.height).any():
        raise GravigridError(
            f"Mark {np.isnan(places.height).argmax() + 1} of the levelling line has no height (--at-height)."
        )
    added = predict_at(solution, places, progress)
    predicted = added.columns["predicted"]
    error = added.columns["error"]
    dynamic = np.append(0, dynamic_corrections(predicted, places.height))
    actual = dynamic - np.append(0, normal_gravity_corrections(places.lat, places.height))
    added.columns |= {
        "gravity_correction": actual,
        "gravity_correction_sum": np.cumsum(actual),
        "gravity_correction_error": correction_errors(error, places.height),
        "dynamic_correction_sum": np.cumsum(dynamic),
    }
    return added


def dynamic_corrections(gravity: Array, height: Array) -> Array:
    """For each section of a levelling line, what turns its levelled height difference into a dynamic one, in m."""
    reference = normal_gravity(45.0)
    return ((gravity[1:] + gravity[:-1]) / 2 - reference) / reference * np.diff(height)


def normal_gravity_corrections(lat: Array, height: Array) -> Array:
    """The same with normal gravity, as lines without gravity observations are reduced."""
    return dynamic_corrections(normal_gravity(lat) - FREE_AIR_GRADIENT * height, height)


def correction_errors(error: Array, height: Array) -> Array:
    """The standard error in m of the corrections summed up to each mark, for independent errors of gravity."""
    half_steps = np.diff(height, prepend=height[0]) / 2
    passed = np.cumsum(((half_steps[:-1] + half_steps[1:]) * error[:-1]) ** 2)
    return np.sqrt(np.append(0, passed) + (half_steps * error) ** 2) / normal_gravity(45.0)
