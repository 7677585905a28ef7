"""Where the rows of a table lie: on the Earth, or on a site grid."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import central_longitude, wrap
from ..formats import crs
from ..formats.angles import angles_in, part_columns
from ..formats.numbers import SENTINELS, parse_numbers, without_sentinels
from ..formats.table import Table
from ..recipe.source import Source
from .column_units import GRAVITY_RANGE, certain_unit
from .projections import in_degrees, seem_swapped, zone_numbers
from .stations import Places, Stations


@dataclass(frozen=True)
class Located(Places):
    """Every row of a table, with NaN for what it lacks. `site` and `notes` are as in `Stations`."""

    site: str
    notes: tuple[str, ...]


Read = TypeVar("Read", Located, Stations)
# Enough to show a column's range and decimals.
_SAMPLED_ROWS = 200
# More would be the list of all columns again.
_MOST_OFFERS = 4
# No height on the ground is larger, and few projected coordinates are smaller.
_HIGHEST_M = 9000.0


def locate(table: Table, source: Source) -> Located:
    """Without heights."""
    if table.xy is not None and not (source.lon or source.lat):
        (x, y), system = table.xy, source.station_crs or table.crs
        is_guessed = crs.is_missing(system)
        notes: list[str] = []
    else:
        x, y, system, is_guessed, notes = _from_columns(table, source)
    # In a projected CRS, one such coordinate alone may be real.
    x = np.where((x == y) & np.isin(x, SENTINELS), np.nan, x)
    site = ""
    like_degrees = np.isfinite(x + y).any() and np.nanmax(abs(x)) <= 360 and np.nanmax(abs(y)) <= 90
    if is_guessed or crs.is_local(system):
        system = site = crs.site_grid(x, y, crs.describe(system)[1] if crs.is_local(system) else 1.0)
        advice = "If they are degrees, or the survey" if like_degrees else "If the survey"
        notes += [
            f"{table.name} has no CRS, so its coordinates are taken as those of a site grid, and the results stay in "
            f"them. {advice} should have its place on the Earth, give its CRS (--station-crs)."
        ] * is_guessed
    elif crs.is_geographic(system):
        x, y = (np.where(np.isin(each, SENTINELS), np.nan, each) for each in (x, y))
        _check_degrees(table, x * crs.describe(system)[1], y * crs.describe(system)[1])
    elif like_degrees and np.nanstd(x) < 10:
        raise GravigridError(
            f"The coordinates of {table.name} look like degrees, but its CRS is projected. Correct it."
        )
    lon, lat, of_projection = in_degrees(table, system, x, y)
    lost = np.isfinite(x + y) & ~(np.isfinite(lon) & (abs(lat) <= 90))
    if lost.any():
        raise GravigridError(f"{table.where(int(lost.argmax()))}: the position lies outside the area of its CRS.")
    return Located(lon, lat, np.full(len(lon), np.nan), np.zeros(len(lon), np.int64), site, (*notes, *of_projection))


def on_site(places: Read, site: str, what: str) -> Read:
    """On the site grid of the first stations; or like them on the Earth, if `site` is empty."""
    crs.among_stations(places.site or crs.WGS84, site, what)
    if places.site == site:
        return places
    x, y = crs.transform(crs.WGS84, places.site, places.lon, places.lat)
    lon, lat = crs.transform(crs.among_stations(places.site, site, what), crs.WGS84, x, y)
    return replace(places, lon=lon, lat=lat, site=site)


def position_columns(places: Located | Stations) -> dict[str, Array]:
    return as_written({"lon": places.lon, "lat": places.lat}, places.site)


def as_written(columns: dict[str, Array], site: str) -> dict[str, Array]:
    """A table of results, which on a site grid has x and y in the place of lon and lat."""
    if not site:
        return columns
    x, y = crs.transform(crs.WGS84, site, columns["lon"], columns["lat"])
    # Rounding takes off the last digits that the way to degrees and back has added.
    own = {"lon": ("x", x.round(8) + 0), "lat": ("y", y.round(8) + 0)}
    return dict(own.get(name, (name, cells)) for name, cells in columns.items())


def whereabouts(places: Located | Stations) -> str:
    """One sentence that says where the survey lies, so that a wrong CRS or a lost sign is seen at once."""
    if places.site:
        return "The survey lies on a site grid, which has no place on the Earth."
    lon = wrap(places.lon, central_longitude(places.lon))

    def span(degrees: Array, letters: str) -> str:
        ends = [f"{abs(end):.2f}° {letters[int(end < 0)]}" for end in wrap(np.array([degrees.min(), degrees.max()]))]
        return " to ".join(dict.fromkeys(ends))

    return f"The survey lies at {span(places.lat, 'NS')}, {span(lon, 'EW')}."


def require_earth(places: Located | Stations, use: str) -> None:
    if places.site:
        raise GravigridError(
            f"{use} needs the place on the Earth, which a site grid does not give. Give the CRS (--station-crs)."
        )


class _Coordinates(NamedTuple):
    """In the unit of their CRS."""

    x: Array
    y: Array
    system: str
    #: Whether they are lengths of which no CRS is known.
    is_guessed: bool
    notes: list[str]


def _from_columns(table: Table, source: Source) -> _Coordinates:
    columns = coordinate_columns(table, source)
    names = [table.names[index] for index in columns]
    units = [certain_unit(table, index) for index in columns]
    bases = {unit.base for unit in units if unit}
    named = any(re.match("easting|northing", name, re.IGNORECASE) for name in names)
    are_lengths = "m" in bases or (named and "deg" not in bases and not source.station_crs)
    own = table.crs if table.xy is None and crs.is_geographic(table.crs) != are_lengths else ""
    system = source.station_crs or own or crs.LOCAL * are_lengths
    geographic, size = crs.describe(system)
    if geographic and are_lengths:
        raise GravigridError(
            f"The columns {' and '.join(names)} of {table.name} are lengths, not degrees. Give a projected CRS, or "
            "'local' (--station-crs)."
        )
    if geographic:
        lon, lat = (angles_in(table, index, axis) for index, axis in zip(columns, ("ew", "ns")))
        return _Coordinates(lon.degrees, lat.degrees, system, False, lon.notes + lat.notes)

    x, y = (table.numbers(index) for index in columns)
    unit = next((each for each in units if each and each.base == "m"), None)
    if system.lower() == crs.LOCAL:
        zones = None if source.station_crs else zone_numbers(table)
        if zones is not None and np.nanmax(zones, initial=0) > np.nanmin(zones, initial=np.inf):
            raise GravigridError(
                f"By its zone column, {table.name} lies in several UTM zones. Give the CRS of one of them "
                "(--station-crs), or 'local' if the column holds no UTM zones."
            )
        return _Coordinates(x, y, crs.site_grid(x, y, unit.size) if unit else system, not source.station_crs, [])
    # 'ft' is also how people write the survey foot of their CRS.
    if unit and abs(unit.size / size - 1) > 1e-5:
        x, y = x * (unit.size / size), y * (unit.size / size)
    if not seem_swapped(system, x, y):
        return _Coordinates(x, y, system, False, [])
    if named:
        raise GravigridError(
            f"{table.name} lies in the area of its CRS only with {names[0]} and {names[1]} swapped. Choose them the "
            "other way round (--lon, --lat), or correct the CRS (--station-crs)."
        )
    note = (
        f"{table.name}: column {names[0]} is taken as the northing and {names[1]} as the easting, since the rows lie "
        "in the area of their CRS only when swapped so."
    )
    return _Coordinates(y, x, system, False, [note])


def coordinate_columns(table: Table, source: Source) -> tuple[int, int]:
    """The indices of the columns of x and y. Usual names for degrees go first, unless the CRS is one of lengths."""
    usual = table.usual_index("lon"), table.usual_index("lat")
    of_lengths = table.usual_index("easting"), table.usual_index("northing")
    is_projected = source.station_crs and not crs.is_geographic(source.station_crs)
    has_half_of_degrees = (usual[0] == of_lengths[0]) != (usual[1] == of_lengths[1])
    if None not in of_lengths and (is_projected or has_half_of_degrees):
        usual = of_lengths
    first, second = (table.index(given) if given else found for given, found in zip((source.lon, source.lat), usual))
    if first is None or second is None:
        raise GravigridError(
            f"Say which columns of {table.name} hold the longitude and the latitude (--lon, --lat). "
            + " ".join(filter(None, (offered_coordinates(table), table.describe_columns())))
        )
    if first == second:
        raise GravigridError(f"The same column of {table.name} is chosen as both longitude and latitude.")
    if (second, first) == usual and table.names[first].lower().startswith("lat"):
        raise GravigridError(f"Latitude and longitude are swapped: '{table.names[first]}' is chosen as the longitude.")
    return first, second


def offered_coordinates(table: Table) -> str:
    """A sentence that names the columns whose values could be coordinates; empty if there are no two."""
    samples = _samples(table)
    minutes = {part for index in range(len(table.names)) for part in part_columns(table, index, "ew")}
    samples = {index: values for index, values in samples.items() if index not in minutes}
    # Degrees are written with more decimals than anomalies and heights, so those with the most come first.
    decimals = {index: _decimals(values) for index, values in samples.items()}
    fewest = 3 if sum(count >= 3 for count in decimals.values()) >= 2 else 1
    angles = [index for index in sorted(samples, key=lambda each: -decimals[each]) if decimals[index] >= fewest]
    fitting = {
        "the longitude": [index for index in angles if abs(samples[index]).max() <= 360],
        "the latitude": [index for index in angles if abs(samples[index]).max() <= 90],
        "a projected coordinate": [index for index, values in samples.items() if np.median(abs(values)) > _HIGHEST_M],
    }
    if len(set().union(*fitting.values())) < 2:
        return ""
    offers = [
        f"{role} may be in column {' or '.join(table.names[index] for index in found[:_MOST_OFFERS])}"
        for role, found in fitting.items()
        if found
    ]
    return f"By their values, {'; '.join(offers)}."


def _samples(table: Table) -> dict[int, Array]:
    """Some numbers of each column whose numbers vary, and are not gravity or known to be something else."""
    samples, rows = {}, spread_indices(len(table), _SAMPLED_ROWS).tolist()
    for index in sorted(set(range(len(table.names))) - {table.usual_index("value"), table.usual_index("height")}):
        try:
            cells = [table.columns[index][row] for row in rows]
            values = without_sentinels(parse_numbers(cells, str, table.decimal, "nsew"))
        except GravigridError:
            continue
        values, unit = values[np.isfinite(values)], table.unit(index)
        if len(values) > len(rows) / 2 and np.ptp(values):
            is_gravity = (unit and unit.base == "mGal") or GRAVITY_RANGE[0] < np.median(values) < GRAVITY_RANGE[1]
            if not is_gravity:
                samples[index] = values
    return samples


def _decimals(values: Array) -> int:
    """Up to six, which are a decimetre in degrees."""
    return next((count for count in range(6) if np.allclose(values, values.round(count), 0, 1e-9)), 6)


def _check_degrees(table: Table, x: Array, y: Array) -> None:
    wrong = (abs(x) > 360) | (abs(y) > 90)
    if not wrong.any():
        return
    row = int(wrong.argmax())
    if np.nanmedian(np.maximum(abs(x), abs(y))) > 360:
        cause = "These look like metres or feet labelled as degrees: give their CRS, or 'local' (--station-crs)."
    elif wrong.mean() > 0.3 and np.nanmax(abs(x)) <= 90 and np.nanmax(abs(y)) <= 360:
        cause = "Latitude and longitude look swapped."
    else:
        cause = "Correct or remove that row."
    raise GravigridError(f"{table.where(row)}: longitude {x[row]:g}, latitude {y[row]:g} is not on the Earth. {cause}")
