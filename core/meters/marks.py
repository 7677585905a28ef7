"""What is known of the stations beforehand: the gravity of the bases, and the positions."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.units import UNITS
from ..formats.numbers import without_sentinels
from ..formats.table import Table, words_in
from ..formats.vectors import read_table
from ..recipe.source import Source
from ..stations.column_units import GRAVITY_RANGE
from ..stations.positions import require_earth
from ..stations.reading import places_in
from .columns import column_named, station_column
from .names import listed, plain_name

_BASE = re.compile(r"\s*(?P<name>.+?)\s*=\s*(?P<gravity>[-+]?[\d.]+)\s*(?:(?:±|\+/?-)\s*(?P<sigma>[\d.]+))?\s*")
# Two rows of one name are one mark if they lie within about 20 m.
_SAME_PLACE = 2e-4
# The gradient of gravity lies between these, in mGal/m, wherever a meter has stood.
_GRADIENTS = (0.1, 0.6)


class Base(NamedTuple):
    """In mGal. Its gravity holds `height` m above its mark, and falls by `gradient` mGal/m, which may be NaN."""

    name: str
    gravity: float
    sigma: float = 0.0
    height: float = 0.0
    gradient: float = np.nan


class Places(NamedTuple):
    """For each row of a table: WGS 84 degrees and the height in m, or NaN."""

    lon: Array
    lat: Array
    height: Array
    notes: list[str]
    is_ellipsoidal: bool = False


class Positions(NamedTuple):
    """Each name once."""

    table: str
    names: list[str]
    #: The same with their survey lines, where the table has a column of those; else empty.
    names_on_lines: list[str]
    places: Places
    #: By how many mGal gravity falls for each m above the mark, or NaN.
    gradient: Array


def read_bases(given: Sequence[str], notes: list[str]) -> list[Base]:
    """Each entry is NAME=MGAL, NAME=MGAL±SIGMA, or the path of a table. Adds to the `notes`."""
    bases = []
    for entry in given:
        parts = None if Path(entry).is_file() else _BASE.fullmatch(entry.replace(",", "."))
        if parts:
            try:
                bases.append(Base(parts["name"], float(parts["gravity"]), float(parts["sigma"] or 0)))
            except ValueError:
                raise GravigridError(f"The base '{entry}' (--base) has no number of mGal.") from None
        elif "=" in entry and not Path(entry).is_file():
            raise GravigridError(f"'{entry}' is no base (--base). Write it as NAME=979123.456, or give a table.")
        else:
            bases += _bases_in(read_table(entry), notes)
    return bases


def _bases_in(table: Table, notes: list[str]) -> list[Base]:
    naming = station_column(table)
    column = column_named(table, r"(g|grav|gravity|value)\b.*", r".*\b(g|grav|gravity|mgal)\b.*")
    if column is None or column == naming:
        raise GravigridError(f"The table of bases {table.name} needs a column 'gravity'. {table.describe_columns()}")
    names, gravity = table.texts(naming), without_sentinels(table.numbers(column))
    is_known = np.isfinite(gravity)
    if not is_known.any():
        raise GravigridError(f"Column {table.names[column]} of {table.name} holds no gravity.")
    if not is_known.all():
        notes.append(f"{table.name} has no gravity for these, so they are no bases: {listed(names[~is_known])}.")
    unit = table.unit(column)
    sizes = [UNITS[each].size for each in ("mgal", "um/s2", "ugal", "nm/s2", "m/s2")]
    fitting = [size for size in sizes if GRAVITY_RANGE[0] < size * np.median(gravity[is_known]) < GRAVITY_RANGE[1]]
    size = fitting[0] if fitting else unit.size if unit else 1.0

    sigma = _numbers(table, r".*\b(sigma|sd|std|ste|stdev|error|err|uncertainty)\b.*", size)
    height = _numbers(table, r"h eff|(effective|reference|transfer) height( \w+)?", 1.0)
    if above := re.search(r"at[ _]?([\d.]+)[ _]?(c?m)\b", table.names[column].lower()):
        height = np.full(len(table), float(above[1]) * UNITS[above[2]].size)
    columns = names, size * gravity, sigma, height, _gradients(table)
    return [Base(*row) for row in zip(*(each[is_known].tolist() for each in columns))]


def _numbers(table: Table, spelling: str, usual_size: float) -> Array:
    """In mGal or m, and 0 where the table has none."""
    column = column_named(table, spelling)
    if column is None:
        return np.zeros(len(table))
    unit = table.unit(column)
    return np.nan_to_num(without_sentinels(table.numbers(column))) * (unit.size if unit else usual_size)


def _gradients(table: Table) -> Array:
    """In mGal/m and positive, whichever sign the table gives them. Their size tells mGal/m from µGal/cm and µGal/m."""
    column = column_named(table, r".*\b(gradient|vgg|vg)\b.*")
    if column is None:
        return np.full(len(table), np.nan)
    given = abs(without_sentinels(table.numbers(column)))
    gradient = np.full(len(table), np.nan)
    for size in (1.0, 0.1, 1e-3, 1e-4):
        fits = (size * given > _GRADIENTS[0]) & (size * given < _GRADIENTS[1])
        gradient[fits] = size * given[fits]
    is_wrong = (given > 0) & np.isnan(gradient)
    if is_wrong.any():
        raise GravigridError(f"{table.where(int(is_wrong.argmax()))}: the gradient is far from 0.3086 mGal/m.")
    return gradient


def read_positions(path: str, system: str) -> Positions:
    """`system` is the table's CRS, if it is not WGS 84 degrees."""
    table = read_table(path)
    names = [plain_name(each) for each in table.texts(station_column(table))]
    places = positions_in(table, system, is_needed=True)
    line = column_named(table, r"line( id| no| number)?")
    on_lines = [] if line is None else [f"{plain_name(a)}/{b}" for a, b in zip(table.texts(line), names)]
    first: dict[str, int] = {}
    for row, name in enumerate(on_lines or names):
        if not names[row] or np.isnan(places.lon[row] + places.lat[row]):
            continue
        other = first.setdefault(name.casefold(), row)
        if max(abs(places.lon[row] - places.lon[other]), abs(places.lat[row] - places.lat[other])) > _SAME_PLACE:
            places.notes.append(
                f"{table.where(row)}: {name} is also on {table.row_word} {table.rows[other]}, at another place. The "
                "first is used."
            )
    rows = list(first.values())
    own = places._replace(lon=places.lon[rows], lat=places.lat[rows], height=places.height[rows])
    on_lines = [on_lines[row] for row in rows] if on_lines else []
    return Positions(table.name, [names[row] for row in rows], on_lines, own, _gradients(table)[rows])


def positions_in(table: Table, system: str, is_needed: bool) -> Places:
    """A table in which none `is_needed` may lack them."""
    has_degrees = table.usual("lat").lower().startswith(("lat", "phi", "φ"))
    if not (is_needed or table.xy is not None or has_degrees):
        unknown = np.full(len(table), np.nan)
        return Places(unknown, unknown, unknown, [])
    height = table.usual("height")
    if not height:
        column = column_named(table, r"(?!instr|inst|sensor|meter|antenna).*\b(height|elevation|elev|ht)\b.*")
        height = "" if column is None else table.names[column]
    found = places_in(table, Source(height=height, station_crs=system))
    try:
        require_earth(found, "The tide")
    except GravigridError:
        raise GravigridError(f"Give the CRS of the positions in {table.name} (--positions-crs).") from None
    is_ellipsoidal = any(word.startswith("ell") or word in ("hae", "wgs") for word in words_in(height))
    return Places(found.lon, found.lat, found.height, list(found.notes), is_ellipsoidal)
