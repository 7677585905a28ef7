"""Predictions at points, and the gravity corrections along a levelling line."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from . import gravity
from .at_points import Added, at_rows
from .errors import GravigridError
from .formats.raster_reader import read_raster
from .progress import SILENT, Progress
from .recipe import Recipe
from .reference.terrain import ResidualTerrain
from .reference.topography import sea_level
from .request import Request
from .solution import Solution, solve
from .stations import Places, Stations


def predict_points(stations: Stations, recipe: Recipe, request: Request, places: Places, progress: Progress) -> Added:
    solution = solve(
        stations, replace(recipe, predict="gravity") if request.levelling else recipe, progress.part(0, 0.7)
    )
    added = (levelling_line if request.levelling else predict_at)(solution, places, progress.part(0.7, 1))
    return replace(added, warnings=[*solution.warnings, *added.warnings])


def predict_at(solution: Solution, places: Places, progress: Progress = SILENT) -> Added:
    recipe, located = solution.recipe, np.isfinite(places.lon + places.lat)
    height = places.height.copy()
    unknown = located & np.isnan(height)
    if recipe.dem and unknown.any():
        at = places.lon[unknown], places.lat[unknown]
        height[unknown] = np.maximum(read_raster(recipe.dem, *at).sample(*at), sea_level(solution.stations))
    need = solution.needs_heights
    if not need:
        height[np.isnan(height)] = recipe.grid_height
    usable = located & np.isfinite(height)
    if not usable.any():
        raise GravigridError(f"{need} needs the points' heights. Choose their column (--at-height), or give a DEM.")
    targets = replace(places, height=height, kind=np.full(len(places), solution.target_kind))[usable]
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
    for terrain in solution.fit.reduction.references:
        added.warnings += terrain.coverage_warning(targets, "points") if isinstance(terrain, ResidualTerrain) else []
    return added


def levelling_line(solution: Solution, places: Places, progress: Progress = SILENT) -> Added:
    """For a solution that predicts gravity. Each row has the section that ends at it, and the sums so far, in m."""
    if np.isnan(places.height).any():
        raise GravigridError(
            f"Mark {np.isnan(places.height).argmax() + 1} of the levelling line has no height (--at-height)."
        )
    added = predict_at(solution, places, progress)
    predicted, error = added.columns["predicted"], added.columns["error"]
    dynamic = np.append(0, gravity.dynamic_corrections(predicted, places.height))
    actual = dynamic - np.append(0, gravity.normal_gravity_corrections(places.lat, places.height))
    added.columns |= {
        "gravity_correction": actual,
        "gravity_correction_sum": np.cumsum(actual),
        "gravity_correction_error": gravity.correction_errors(error, places.height),
        "dynamic_correction_sum": np.cumsum(dynamic),
    }
    return added
