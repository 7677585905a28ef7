"""Jobs that add columns to a table of points: prediction, synthesis, conversion and thinning."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import point_tree, station_spacing
from ..base.progress import SILENT, Progress, watched
from ..base.units import length_km
from ..formats.model_cache import load_model
from ..formats.table import Table
from ..planning.heights import above_sea_level, doubts_of_names
from ..planning.platforms import with_flights
from ..planning.settling import held_by, reduction_plan
from ..planning.standing import placed, with_sea_noted
from ..recipe.choices import degree_band
from ..recipe.job_options import JobOptions
from ..recipe.plan import ReliefPlan
from ..recipe.quantities import CONVERTIBLE, QUANTITIES
from ..recipe.recipe import Recipe
from ..recipe.source import Source
from ..recipe.unused import unused_in_conversion, unused_notes
from ..reference.geoid import geoid_heights
from ..reference.reduction import Reduction
from ..reference.synthesis import synthesise
from ..report.corrections import density_sentences
from ..solution.points import Added, at_rows, levelling_line, predict_at
from ..stations.checks import check_magnitudes
from ..stations.lines import with_lines
from ..stations.positions import Located, on_site, position_columns, require_earth, whereabouts
from ..stations.reading import stations_and_rows
from ..stations.stations import Stations
from ..stations.thinning import one_per_cell
from ..tuning.density import with_density
from .inputs import Inputs
from .solving import solve


@watched()
def predict_points(inputs: Inputs, asked: JobOptions, places: Located, progress: Progress) -> Added:
    recipe = replace(inputs.recipe, predict="gravity") if asked.levelling else inputs.recipe
    stations = inputs.read(progress.part(0, 0.05))
    places = on_site(places, stations.site, "The table of points")
    first_datum = "ellipsoid" if stations.is_ellipsoidal[stations.layer == 0].any() else recipe.sources[0].height_datum
    if (asked.at_height_datum or first_datum) == "ellipsoid":
        places = at_sea_level(places)
    solved = solve(stations, recipe, progress.part(0.05, 0.7), places)
    added = (levelling_line if asked.levelling else predict_at)(solved.solution, places, progress.part(0.7, 1))
    unused = inputs.raster_notes(solved.planned.choices)
    warnings = [*solved.warnings, *unused, *places.notes, *added.warnings]
    return replace(added, warnings=warnings, sentences=[whereabouts(solved.solution.stations)])


def at_sea_level(places: Located) -> Located:
    """From ellipsoidal heights."""
    known = np.isfinite(places.lon + places.lat + places.height)
    if not known.any():
        return places
    require_earth(places, "Converting ellipsoidal heights (--at-height-datum)")
    height = places.height.copy()
    height[known] -= geoid_heights(places.lon[known], places.lat[known], height[known])
    note = "The points' heights are taken as ellipsoidal, and converted to sea level (--at-height-datum)."
    return replace(places, height=height, notes=(*places.notes, note))


def synthesise_at(places: Located, model_path: str, degrees: str, quantity: str, progress: Progress = SILENT) -> Added:
    require_earth(places, "A gravity model")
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
    return Added({"model": at_rows(values, usable)}, [*places.notes, *notes])


def convert_at(table: Table, source: Source, recipe: Recipe, progress: Progress = SILENT) -> Added:
    """Observed gravity and its anomalies in every row, from the one that it holds, as far as the inputs allow."""
    is_at_water = bool(source.water_depth) or source.platform == "water"
    if source.quantity not in CONVERTIBLE or not (source.height or is_at_water):
        raise GravigridError("Converting needs observed gravity or one of its anomalies, and the height column.")
    stations, rows = stations_and_rows(table, source)
    if not len(stations):
        raise GravigridError(f"No row of {table.name} can be converted. {' '.join(stations.notes)}")
    if QUANTITIES[source.quantity].is_absolute:
        require_earth(stations, "Normal gravity")
    check_magnitudes(stations)
    plan = reduction_plan(recipe, source.quantity, stations)
    stations = above_sea_level(stations, plan.relief)
    has_height = np.isfinite(stations.height)
    if not has_height.any():
        raise GravigridError(f"No row of {table.name} has a height in column {source.height}.")
    rows[rows] = has_height
    notes = [f"{(~has_height).sum():,} rows without a height are left empty."] * (not has_height.all())
    notes += unused_notes(recipe, unused_in_conversion(recipe, held_by(stations).names_water))
    usable, relief = placed(
        _with_flights(stations[has_height], plan.relief).sorted(), recipe, plan.relief, must_know=True
    )
    if not recipe.dem:
        notes += doubts_of_names(usable, [source])
    reduction = _fully_reduced(Reduction.of(with_sea_noted(usable), plan, relief), progress)
    reduction = reduction[reduction.given.as_read]
    columns: dict[str, Array] = {}
    for quantity in CONVERTIBLE:
        converted, name = reduction.to(quantity), QUANTITIES[quantity].column
        if np.isfinite(converted.value).any() and not (stations.site and QUANTITIES[quantity].is_absolute):
            shared = np.hypot(reduction.error_of_backdrop(quantity), reduction.error_of_sums(quantity))
            sigma = np.where(np.isnan(converted.value), np.nan, np.hypot(converted.sigma, shared))
            columns |= {name: converted.value, f"{name}_sigma": sigma}
    if np.isfinite(reduction.correction).any():
        columns |= reduction.columns()
    if recipe.dem and reduction.off_dem.any():
        notes.append(f"{reduction.off_dem.sum():,} stations lie off the DEM or in its holes, and get nothing from it.")
    if (no_plate := np.isnan(reduction.layers)).any():
        notes.append(
            f"{no_plate.sum():,} stations are off the ground where no DEM or depth says what lies under them, first "
            f"{reduction.given.describe_first(no_plate)}. They get no simple Bouguer anomaly."
        )
    notes += [*density_sentences(reduction), *reduction.warnings(bool(recipe.dem))]
    columns = {name: at_rows(each, rows) for name, each in columns.items()}
    return Added(columns, [*reduction.given.notes, *notes], sentences=[whereabouts(usable)])


def _with_flights(stations: Stations, plan: ReliefPlan) -> Stations:
    """Every row is converted by itself, but only its line shows that it is in the air."""
    on_lines = with_flights(with_lines(stations, seeks_tracks=True), plan)
    if not on_lines.is_platform_guessed.any():
        return stations
    # Rows that fit into no track are left out of it, and have the platform of the nearest that does.
    nearest = point_tree(on_lines.points.xyz).query(stations.points.xyz)[1]
    nearest[stations.sequence.searchsorted(on_lines.sequence)] = np.arange(len(on_lines))
    guessed = on_lines[nearest]
    return replace(stations, platform=guessed.platform, is_platform_guessed=guessed.is_platform_guessed)


def _fully_reduced(reduction: Reduction, progress: Progress) -> Reduction:
    reduction.require_dem("gravity")
    if not reduction.plan.dem:
        return with_density(reduction, None, progress)
    reduction = reduction.with_terrain(progress.part(0, 0.85))
    reduction.require_cover()
    return with_density(reduction, None, progress.part(0.85, 0.9)).with_roots(progress.part(0.9, 1))


def thin(places: Located, spacing: str) -> Added:
    located = np.flatnonzero(np.isfinite(places.lon + places.lat))
    xyz = places[located].points.xyz
    side = length_km(spacing) if spacing else 2 * station_spacing(xyz)
    kept = located[one_per_cell(xyz, side)]
    return Added({}, [f"Kept {len(kept):,} of {len(places):,} stations, one per square of {side:.4g} km."], kept)


def with_input(table: Table, places: Located, added: Added) -> dict[str, Any]:
    """The table's own columns, renamed where a new one takes their name, and then the new ones."""
    new = position_columns(places) if table.xy is not None or not table.has_header else {}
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
