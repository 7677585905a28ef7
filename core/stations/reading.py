"""From a table's columns to stations, dropping and counting what is missing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..formats import crs
from ..formats.numbers import SENTINELS, without_sentinels
from ..formats.table import Table, usual_column
from ..recipe.source import Source
from .reductions import modernised
from .stations import MOST_STATIONS, Places, Stations


def positions(table: Table, source: Source) -> tuple[Array, Array]:
    """Longitudes and latitudes in WGS 84, NaN where a row has none."""
    system = source.station_crs or table.crs
    if table.xy is not None and not (source.lon or source.lat):
        if not system:
            raise GravigridError(f"{table.name} has no CRS. Assign one to the layer, or give it (--station-crs).")
        x, y = table.xy
    else:
        system = source.station_crs
        first, second = _coordinate_columns(table, source)
        x, y = (
            table.numbers(*each)
            for each in zip((first, second), ("ew", "ns") if crs.is_geographic(system) else ("", ""))
        )
    # In a projected CRS, one such coordinate alone may be real.
    x = np.where((x == y) & np.isin(x, SENTINELS), np.nan, x)
    if crs.is_geographic(system):
        x, y = (np.where(np.isin(each, SENTINELS), np.nan, each) for each in (x, y))
        _check_degrees(table, x * crs.describe(system)[1], y * crs.describe(system)[1])
    elif np.isfinite(x + y).any() and np.nanmax(abs(x)) <= 360 and np.nanmax(abs(y)) <= 90 and np.nanstd(x) < 10:
        raise GravigridError(
            f"The coordinates of {table.name} look like degrees, but its CRS is projected. Correct it."
        )
    lon, lat = crs.transform(system, crs.WGS84, x, y)
    lost = np.isfinite(x + y) & ~np.isfinite(lon + lat)
    if lost.any():
        raise GravigridError(f"{table.where(int(lost.argmax()))}: the position lies outside the area of its CRS.")
    return lon, lat


def stations_from(table: Table, source: Source, progress: Progress = SILENT) -> Stations:
    return stations_and_rows(table, source, progress)[0]


def stations_and_rows(table: Table, source: Source, progress: Progress = SILENT) -> tuple[Stations, Array]:
    """With which rows they are. Their numbers cannot tell, since the parts of a multipoint share one."""
    if len(table) > MOST_STATIONS:
        raise GravigridError(f"{table.name} has {len(table):,} rows; the limit is {MOST_STATIONS:,} stations.")
    if not source.value:
        raise GravigridError(f"Choose the value column of {table.name}. {table.describe_columns()}")
    table.index(source.value)
    lon, lat = positions(table, source)
    notes, dropped = [], np.zeros(len(table), bool)

    def drop(which: Array, reason: str) -> None:
        new = which & ~dropped
        if new.any():
            rows = ", ".join(map(str, table.rows[new][:5])) + ", …" * bool(new.sum() > 5)
            notes.append(
                f"{table.name}: skipped {new.sum():,} of {len(table):,} with {reason} ({table.row_word} {rows})."
            )
        dropped[new] = True

    def numbers(column: str, absent: float, needed: bool = True) -> Array:
        progress(0)
        if not column:
            return np.full(len(table), absent)
        raw = table.numbers(table.index(column))
        clean = without_sentinels(raw)
        if needed:
            drop(np.isnan(raw), f"NULL or no number in column {column}")
            marks = np.unique(raw[np.isnan(clean) & ~dropped])[:3]
            drop(np.isnan(clean), f"the no-data mark {', '.join(f'{mark:g}' for mark in marks)} in column {column}")
        return clean

    drop(np.isnan(lon + lat), "no position")
    value = numbers(source.value, np.nan) - numbers(source.minus, 0.0)
    sigma, height = numbers(source.sigma, 0.0), numbers(source.height, np.nan, needed=False)
    if (sigma < 0).any():
        raise GravigridError(f"{table.where(int((sigma < 0).argmax()))}: the sigma is negative.")
    value, changes = modernised(value, lat, source)
    notes += [f"{table.name}: {change}" for change in changes]
    stations = Stations.from_arrays(lon, lat, value, height, sigma, source.quantity)
    stations = replace(stations, terrain_correction=numbers(source.terrain_correction, np.nan, needed=False))
    rows = table.numbers(table.index(source.row)).astype(int) if source.row else table.rows
    stations = replace(stations, row=rows, name=rows, layer_names=(table.name,), survey_names=(table.name,))
    if source.id:
        stations = replace(stations, name=table.texts(table.index(source.id)))
    if source.by:
        stations = replace(stations, group=table.texts(table.index(source.by)))
    if source.survey:
        names, survey = np.unique(table.texts(table.index(source.survey)).astype(str), return_inverse=True)
        stations = replace(stations, survey=survey, survey_names=tuple(name or "(none)" for name in names.tolist()))
    return stations[~dropped].noting(*table.notes, *notes), ~dropped


def _coordinate_columns(table: Table, source: Source) -> tuple[int, int]:
    usual = usual_column(table.names, "lon"), usual_column(table.names, "lat")
    first, second = (table.index(given) if given else found for given, found in zip((source.lon, source.lat), usual))
    if first is None or second is None:
        raise GravigridError(
            f"Say which columns of {table.name} hold the longitude and the latitude (--lon, --lat). "
            + table.describe_columns()
        )
    if first == second:
        raise GravigridError(f"The same column of {table.name} is chosen as both longitude and latitude.")
    if (second, first) == usual and table.names[first].lower().startswith("lat"):
        raise GravigridError(f"Latitude and longitude are swapped: '{table.names[first]}' is chosen as the longitude.")
    return first, second


def _check_degrees(table: Table, x: Array, y: Array) -> None:
    wrong = (abs(x) > 360) | (abs(y) > 90)
    if not wrong.any():
        return
    row = int(wrong.argmax())
    if np.nanmedian(np.maximum(abs(x), abs(y))) > 360:
        cause = "These look like metres or feet labelled as degrees: give the stations' projected CRS (--station-crs)."
    elif wrong.mean() > 0.3 and np.nanmax(abs(x)) <= 90 and np.nanmax(abs(y)) <= 360:
        cause = "Latitude and longitude look swapped."
    else:
        cause = "Correct or remove that row."
    raise GravigridError(f"{table.where(row)}: longitude {x[row]:g}, latitude {y[row]:g} is not on the Earth. {cause}")


def places_in(table: Table, source: Source) -> Places:
    """Every row, with NaN for what it lacks."""
    lon, lat = positions(table, source)
    if np.isnan(lon + lat).all():
        raise GravigridError(f"No row of {table.name} has a position.")
    height = (
        without_sentinels(table.numbers(table.index(source.height))) if source.height else np.full(len(lon), np.nan)
    )
    return Places(lon, lat, height, np.zeros(len(lon), int))
