"""Jobs that add columns to a table of points: prediction, synthesis, conversion and thinning."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import GravigridError
from ..base.geometry import station_spacing
from ..base.progress import SILENT, Progress
from ..base.units import length_km
from ..formats.model_cache import load_model
from ..formats.table import Table
from ..recipe.job_options import JobOptions
from ..recipe.quantities import CONVERTIBLE, QUANTITIES
from ..recipe.recipe import Recipe, degree_band
from ..recipe.source import Source
from ..reference.harmonics import synthesise
from ..solution.points import Added, at_rows, levelling_line, predict_at
from ..solution.solution import solve
from ..stations.reading import stations_from
from ..stations.reductions import convert, height_gradient
from ..stations.screening import check_magnitudes
from ..stations.stations import Places
from ..stations.thinning import one_per_cell
from .inputs import Inputs


def predict_points(inputs: Inputs, asked: JobOptions, places: Places, progress: Progress) -> Added:
    recipe = replace(inputs.recipe, predict="gravity") if asked.levelling else inputs.recipe
    solution = solve(inputs.read(progress.part(0, 0.05)), recipe, progress.part(0.05, 0.7))
    added = (levelling_line if asked.levelling else predict_at)(solution, places, progress.part(0.7, 1))
    return replace(added, warnings=[*solution.warnings, *added.warnings])


def synthesise_at(places: Places, model_path: str, degrees: str, quantity: str, progress: Progress = SILENT) -> Added:
    first, last = degree_band(degrees)
    model = load_model(model_path, progress.part(0, 0.3, "Reading the model"), last)
    has_heights = np.isfinite(places.height).any()
    height = places.height if has_heights else np.zeros(len(places))
    usable = np.isfinite(places.lon + places.lat + height)
    at = places.lon[usable], places.lat[usable], height[usable]
    values = synthesise(model, *at, quantity, first, last, progress.part(0.3, 1, "Synthesising"))
    notes = [
        f"{model.name}, degrees {first} to {last}, less the GRS80 normal field; tide system: {model.tide_system}."
        + " Degrees 0 and 1 are left out." * (first > 1)
        + " The points have no heights and are taken at 0 m." * (not has_heights)
    ]
    notes += [f"{(~usable).sum():,} points without a position or height are left empty."] * (not usable.all())
    return Added({"model": at_rows(values, usable)}, notes)


def convert_at(table: Table, source: Source, recipe: Recipe) -> Added:
    """Observed gravity, the free-air and the Bouguer anomaly of every row, from the one that it holds."""
    if source.quantity not in CONVERTIBLE or not source.height:
        raise GravigridError("Converting needs observed gravity, free-air or Bouguer anomalies, and the height column.")
    stations = stations_from(table, source)
    check_magnitudes(stations)
    rows, added = np.isin(table.rows, stations.row), Added({}, list(stations.notes))
    for quantity in CONVERTIBLE:
        name = QUANTITIES[quantity].column
        values = convert(stations.value, source.quantity, quantity, stations.lat, stations.height, recipe.density)
        # Anomalies owe their height error to observed gravity, which does not have it.
        sigma = np.hypot(stations.sigma, recipe.height_sigma * height_gradient(quantity, recipe.density))
        added.columns |= {name: at_rows(values, rows), f"{name}_sigma": at_rows(sigma, rows)}
    return added


def thin(places: Places, spacing: str) -> Added:
    located = np.flatnonzero(np.isfinite(places.lon + places.lat))
    xyz = places[located].points.xyz
    side = length_km(spacing) if spacing else 2 * station_spacing(xyz)
    kept = located[one_per_cell(xyz, side)]
    return Added({}, [f"Kept {len(kept):,} of {len(places):,} stations, one per square of {side:.4g} km."], kept)


def with_input(table: Table, places: Places, added: Added) -> dict[str, Any]:
    """The table's own columns, renamed where a new one takes their name, and then the new ones."""
    new = {"lon": places.lon, "lat": places.lat} if table.xy is not None or not table.has_header else {}
    new |= added.columns
    columns: dict[str, Any] = {}
    for name, cells in zip(table.names, table.columns):
        name = name if table.has_header else f"column_{name}"
        while name in new or name in columns:
            name += "_input"
        columns[name] = cells
    columns |= new
    if added.rows is None:
        return columns
    return {name: np.asarray(cells, getattr(cells, "dtype", object))[added.rows] for name, cells in columns.items()}
