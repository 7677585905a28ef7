"""Jobs that add columns to a table of points: synthesis, conversion and thinning."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import gravity
from .arrays import Array
from .errors import GravigridError
from .formats.model_cache import load_model
from .formats.station_table import positions, stations_from, without_sentinels
from .formats.table import Table
from .geometry import station_spacing
from .progress import SILENT, Progress
from .quantities import CONVERTIBLE
from .recipe import Recipe, Source, degree_band
from .reference.harmonics import synthesise
from .screening import check_magnitudes
from .stations import Places
from .thinning import one_per_cell
from .units import length_km


@dataclass
class Added:
    """A value for every row of the table, NaN where there is none."""

    columns: dict[str, Array]
    warnings: list[str] = field(default_factory=list)
    #: The rows to keep, if not all.
    rows: Array | None = None


def places_in(table: Table, source: Source) -> Places:
    """Every row, with NaN for what it lacks."""
    lon, lat = positions(table, source)
    if np.isnan(lon + lat).all():
        raise GravigridError(f"No row of {table.name} has a position.")
    height = (
        without_sentinels(table.numbers(table.index(source.height))) if source.height else np.full(len(lon), np.nan)
    )
    return Places(lon, lat, height, np.zeros(len(lon), int))


def synthesise_at(places: Places, model_path: str, degrees: str, quantity: str, progress: Progress = SILENT) -> Added:
    first, last = degree_band(degrees)
    model = load_model(model_path, progress.part(0, 0.3, "Reading the model"))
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
    for name, quantity in (("gravity", "gravity"), ("free_air", "anomaly"), ("bouguer", "bouguer")):
        values = gravity.convert(
            stations.value, source.quantity, quantity, stations.lat, stations.height, recipe.density
        )
        # Anomalies owe their height error to observed gravity, which does not have it.
        sigma = np.hypot(stations.sigma, recipe.height_sigma * gravity.height_gradient(quantity, recipe.density))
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


def at_rows(values: Array, where: Array) -> Array:
    result = np.full(len(where), np.nan)
    result[where] = values
    return result
