"""From a table's columns to stations in mGal and m, dropping and counting what is missing."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..formats.numbers import without_sentinels
from ..formats.table import Table, naming_column
from ..formats.times import times_in
from ..recipe.quantities import QUANTITIES
from ..recipe.source import NO_LINES, Source
from .column_units import GRAVITY_RANGE, conversions
from .conversions import modernised
from .platforms import LOWEST_LAND_M, Platform
from .positions import Located, locate, require_earth
from .stations import MOST_STATIONS, Stations

# Beyond this, values are not anomalies in mGal.
_LARGEST_ANOMALY = 1000.0


def stations_from(table: Table, source: Source, progress: Progress = SILENT) -> Stations:
    return stations_and_rows(table, source, progress)[0]


def stations_and_rows(table: Table, source: Source, progress: Progress = SILENT) -> tuple[Stations, Array]:
    """With which rows they are. Their numbers cannot tell, since the parts of a multipoint share one."""
    if len(table) > MOST_STATIONS:
        raise GravigridError(f"{table.name} has {len(table):,} rows; the limit is {MOST_STATIONS:,} stations.")
    if not source.value:
        raise GravigridError(f"Choose the value column of {table.name}. {table.describe_columns()}")
    table.index(source.value)
    source = with_declared_columns(table, source)
    places = locate(table, source)
    roles = ("value", "minus", "sigma", "terrain_correction", "height", "water_depth")
    sizes, notes = conversions(table, source, roles)
    lon, lat, dropped = places.lon, places.lat, np.zeros(len(table), bool)

    def drop(which: Array, reason: str) -> None:
        new = which & ~dropped
        if new.any():
            rows = ", ".join(map(str, table.rows[new][:5])) + ", …" * bool(new.sum() > 5)
            notes.append(
                f"{table.name}: skipped {new.sum():,} of {len(table):,} with {reason} ({table.row_word} {rows})."
            )
        dropped[new] = True

    def numbers(role: str, absent: float, needed: bool = True) -> Array:
        progress(0)
        column = getattr(source, role)
        if not column:
            return np.full(len(table), absent)
        raw = table.numbers(table.index(column))
        clean = without_sentinels(raw)
        if needed:
            drop(np.isnan(raw), f"NULL or no number in column {column}")
            marks = np.unique(raw[np.isnan(clean) & ~dropped])[:3]
            drop(np.isnan(clean), f"the no-data mark {', '.join(f'{mark:g}' for mark in marks)} in column {column}")
        return clean * sizes[role]

    drop(np.isnan(lon + lat), "no position")
    value = numbers("value", np.nan) - numbers("minus", 0.0) + source.add
    sigma, height = numbers("sigma", 0.0), numbers("height", np.nan, needed=False)
    if (sigma < 0).any():
        raise GravigridError(f"{table.where(int((sigma < 0).argmax()))}: the sigma is negative.")
    if source.normal_gravity != "1980":
        require_earth(places, "Changing the normal gravity")
    value, changes = modernised(value, lat, source)
    notes += [f"{table.name}: {change}" for change in changes]
    stations = Stations.from_arrays(lon, lat, value, height, sigma, source.quantity)
    stations = replace(stations, terrain_correction=numbers("terrain_correction", np.nan, needed=False))
    notes += _marked_corrections(table, source, stations.terrain_correction)
    stations = replace(
        stations,
        platform=np.full(len(table), Platform.named(source.platform), np.int8),
        is_ellipsoidal=np.isfinite(height) & (source.height_datum == "ellipsoid"),
        water_depth=numbers("water_depth", np.nan, needed=False),
    )
    rows = table.numbers(table.index(source.row)).astype(np.int64) if source.row else table.rows
    stations = replace(
        stations, row=rows, name=rows, layer_names=(table.name,), survey_names=(table.name,), site=places.site
    )
    if source.id:
        stations = replace(stations, name=table.texts(table.index(source.id)))
    if source.by:
        stations = replace(stations, group=table.texts(table.index(source.by)))
    if source.survey:
        names, survey = np.unique(table.texts(table.index(source.survey)).astype(str), return_inverse=True)
        stations = replace(stations, survey=survey, survey_names=tuple(name or "(none)" for name in names.tolist()))
    stations = _with_line_columns(stations, table, source)[~dropped]
    return stations.noting(*table.notes, *places.notes, *notes, *_doubts(table, source, stations)), ~dropped


def with_declared_columns(table: Table, source: Source) -> Source:
    """With the survey, water depth, line, time and height datum that the file declares, where none is chosen."""
    declared = {role: table.names[index] for role, index in table.roles.items()}
    source = replace(source, survey=source.survey or declared.get("survey", ""))
    source = replace(source, water_depth=source.water_depth or declared.get("water_depth", ""))
    source = replace(source, line=source.line or declared.get("line", ""))
    if source.height and table.index(source.height) in table.ellipsoidal:
        source = replace(source, height_datum="ellipsoid")
    return replace(source, time=source.time or declared.get("time", "")) if source.column("line") else source


def _marked_corrections(table: Table, source: Source, corrections: Array) -> list[str]:
    """`corrections` has one for each row, with NaN for blanks and no-data marks."""
    if not source.terrain_correction:
        return []
    index = table.index(source.terrain_correction)
    raw = table.numbers(index)
    marks = raw[np.isfinite(raw) & np.isnan(corrections)]
    if not len(marks):
        return []
    if np.isnan(corrections).all():
        raise GravigridError(
            f"Column {table.names[index]} of {table.name} holds no terrain corrections, only the no-data mark "
            f"{marks[0]:g}. Leave it out (--terrain-correction), and give a DEM to compute them (--dem)."
        )
    return [f"{table.name}: {len(marks):,} rows have the no-data mark {marks[0]:g} for their terrain correction."]


def _with_line_columns(stations: Stations, table: Table, source: Source) -> Stations:
    """With the names of the lines and of the set-ups, and the times. Planning decides what they are used for."""
    if source.line == NO_LINES:
        return replace(stations, line_naming=("none",))
    if column := source.line or table.usual("line"):
        names = plain_names(table.texts(table.index(column)))
        stations = replace(stations, line_name=names, line_naming=("given" if source.line else "found",))
    naming = table.index(source.id) if source.id else naming_column(table.names)
    if naming is not None:
        stations = replace(stations, setup_name=plain_names(table.texts(naming)))
    column = source.time or table.usual("time")
    if not column:
        return stations
    try:
        times = times_in(table, table.index(column), source.time_unit)
    except GravigridError as error:
        if source.time:
            raise
        # A column that only has a usual name need not hold times.
        return stations.noting(f"The column {column} is not used as times. {error}")
    return replace(stations, time=times.seconds, has_time_unit=(times.has_unit,)).noting(*times.notes)


def plain_names(texts: Array) -> Array:
    """A number has the same name whether a file gives it as 10 or as 10.0."""
    names = {text: re.sub(r"^(-?\d+)\.0*$", r"\1", text) for text in set(texts.tolist()) if "." in text}
    return np.array([names.get(text, text) for text in texts.tolist()], object) if names else texts


def places_in(table: Table, source: Source) -> Located:
    places = locate(table, source)
    if np.isnan(places.lon + places.lat).all():
        raise GravigridError(f"No row of {table.name} has a position.")
    if not source.height:
        return places
    sizes, notes = conversions(table, source, ("height",))
    height = without_sentinels(table.numbers(table.index(source.height))) * sizes["height"]
    return replace(places, height=height, notes=(*places.notes, *notes))


def _doubts(table: Table, source: Source, stations: Stations) -> list[str]:
    """Where the numbers themselves speak against what they are taken for."""
    notes, quantity, heights = [], QUANTITIES[source.quantity], stations.height[np.isfinite(stations.height)]
    large = float(np.quantile(abs(stations.value), 0.75)) if len(stations) else 0.0
    is_observed = GRAVITY_RANGE[0] < large < GRAVITY_RANGE[1]
    if quantity.unit == "mGal" and large > _LARGEST_ANOMALY and not is_observed and not source.unit:
        notes.append(
            f"{table.name}: the values reach {large:,.0f} mGal. If they are µGal or gu, say so (--unit). If they are "
            "relative gravity, choose observed gravity (--quantity gravity)."
        )
    name = table.names[table.index(source.height)] if source.height else ""
    are_deep = (heights < LOWEST_LAND_M).sum() > len(heights) / 20
    if not source.platform and (re.search("depth|bathy|sounding", name, re.IGNORECASE) or are_deep):
        notes.append(
            f"{table.name}: column {name} looks like water depths, but is taken as the gravimeter's heights. "
            "For a ship those are 0, and the depths have their own column (--water-depth)."
        )
    return notes
