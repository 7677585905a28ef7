"""A table of cells as it was read, and finding its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.units import Unit, declared_unit, named_unit
from .numbers import BLANKS, parse_numbers

USUAL_NAMES = {
    "lon": ("lon", "longitude", "long", "lng", "lambda", "λ", "dlon"),
    "lat": ("lat", "latitude", "phi", "φ", "dlat"),
    "easting": ("x", "easting", "east"),
    "northing": ("y", "northing", "north"),
    "height": ("height", "h", "elevation", "elev", "altitude", "alt", "z"),
    "line": (
        "line",
        "lineno",
        "linenumber",
        "linename",
        "lineid",
        "fltline",
        "flightline",
        "track",
        "trackid",
        "profile",
    ),
    "time": ("time", "datetime", "timestamp", "utc", "gpstime", "utctime", "seconds", "sod", "fiducial"),
    "value": (
        "anomaly",
        "value",
        "faa",
        "fa",
        "freeair",
        "free",
        "bouguer",
        "ba",
        "dg",
        "zeta",
        "geoid",
        "n",
        "gravity",
        "grav",
        "observed",
        "gobs",
    ),
}
_WITHIN_NAMES = {
    "lon": "(gps|dec|decimal)?(lon|long|longitude|lng)(dd|deg|user|gps)?",
    "lat": "(gps|dec|decimal)?(lat|latitude)(dd|deg|user|gps)?",
    "easting": "x|east|easting",
    "northing": "y|north|northing",
}
# Degrees come before the coordinates of a projection, since X and Y may also be a meter's tilts.
_PROJECTED = {"lon": "easting", "lat": "northing"}
#: The words that name the parts of an angle.
MINUTES, SECONDS = "(lat|lon|long)?(mins?|minutes?)", "(lat|lon|long)?(secs?|seconds?)"
_OTHER_PARTS = f"{MINUTES}|{SECONDS}|m|hemi?(sphere)?|dir|ns|ew"
_DATUM_NAMES = re.compile(r"(?:wgs|gda|agd|nad|etrs|itrf|grs|nzgd|sirgas|osgb|mga|amg|utm)[ _]?\d+")
_OF_ERRORS = {"sigma", "sd", "std", "err", "error", "accuracy", "delta", "diff", "d", "offset", "corr", "correction"}
MOST_ROWS = 5_000_000
#: The name under which a point's Z is offered as a column.
Z_COLUMN = "$z"


def usual_column(names: Sequence[str], role: str) -> int | None:
    """The column with a usual name for the role; None if there is none, or several that fit equally well."""
    found = fitting_columns(names, role)
    if not found and role in _PROJECTED:
        found = fitting_columns(names, _PROJECTED[role])
    return found[0] if len(found) == 1 else None


def fitting_columns(names: Sequence[str], role: str) -> list[int]:
    """The columns whose name, or failing that its first word, is a usual one for the role.

    Failing that too, a coordinate may have the word anywhere in its name, as in lonWGS84, GDA94LAT or nav_lon.
    """
    words = [re.findall(r"[^\W\d_]+", name.lower()) or [""] for name in names]
    for usual in USUAL_NAMES[role]:
        found = [index for index, each in enumerate(words) if each[0] == usual]
        exact = [index for index in found if len(words[index]) == 1]
        if role == "value":
            # Beside 'FAA (mGal)', a bare 'FAA' is in some other unit.
            exact = [index for index in found if words[index][1:] == ["mgal"]] or exact
        if role in _PROJECTED:
            found = _whole_angles(names, found)
        if exact or len(found) == 1:
            return exact or found
    if role not in _WITHIN_NAMES:
        return []
    found = [index for index, name in enumerate(names) if _names_coordinate(name, _WITHIN_NAMES[role])]
    return _whole_angles(names, found) if role in _PROJECTED else found


def _whole_angles(names: Sequence[str], found: list[int]) -> list[int]:
    """Of lat_deg, lat_min and lat_hemisphere, the first stands for the angle."""
    parts = [index for index in found if any(re.fullmatch(_OTHER_PARTS, word) for word in words_in(names[index]))]
    parts += [index for index in found if index - 1 in parts and words_in(names[index])[-1] == "s"]
    return [index for index in found if index not in parts] or found


def words_in(name: str) -> list[str]:
    """In lower case, also where only a capital parts them."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def naming_column(names: Sequence[str]) -> int | None:
    """The column that seems to name the stations, such as Station_ID; failing that, a bare 'name' or 'id'."""
    letters = [re.sub(r"[\W_]+", "", name.lower()) for name in names]
    for spellings in ("(station|stn|point|site)(name|id|no|nr|number)?", "name", "id"):
        for index, each in enumerate(letters):
            if re.fullmatch(spellings, each):
                return index
    return None


def _names_coordinate(name: str, spellings: str) -> bool:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    words = words_in(_DATUM_NAMES.sub(" ", parted))
    # More words are a sentence of a title.
    return len(words) <= 3 and not _OF_ERRORS.intersection(words) and any(re.fullmatch(spellings, w) for w in words)


def check_rows(name: str, count: int) -> None:
    """For readers that learn the number of rows before they take the memory."""
    if count > MOST_ROWS:
        raise GravigridError(f"{name} has {count:,} rows; the limit is {MOST_ROWS:,}. Split it, or thin it out.")


def is_units_row(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip(" ()[]").lower() not in BLANKS]
    units = sum(declared_unit(cell) is not None for cell in filled)
    return units > 0 and 2 * units >= len(filled) and usual_column(filled, "lat") is None


@dataclass
class Table:
    """`rows` numbers each row as its source does: by line, or by feature. A layer has `xy` in its `crs`."""

    name: str
    names: list[str]
    columns: list[Sequence[Any]]
    rows: Array
    row_word: str = "line"
    has_header: bool = True
    decimal: str | None = None
    xy: tuple[Array, Array] | None = None
    crs: str = ""
    #: A value that the file itself declares to be missing.
    gap: float = np.nan
    notes: list[str] = field(default_factory=list)
    #: By column, what the file gives as the unit apart from the name.
    units: dict[int, str] = field(default_factory=dict)
    #: The columns that the format itself gives a role, such as 'lon' or 'survey'.
    roles: dict[str, int] = field(default_factory=dict)
    #: The columns that the file declares to count downwards.
    downward: set[int] = field(default_factory=set)
    #: Those that it declares to hold heights above the ellipsoid.
    ellipsoidal: set[int] = field(default_factory=set)
    #: Further names of columns: the single lines of a header that has several.
    aliases: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def add(self, name: str, cells: Sequence[Any], unit: str = "") -> None:
        self.units[len(self.names)] = unit
        self.names.append(name)
        self.columns.append(cells)

    def find(self, column: str) -> int | None:
        for change in (str, str.casefold, lambda name: re.sub(r"[\W_]+", "", name.casefold()) or name):
            found = [index for index, name in enumerate(self.names) if change(name) == change(column)]
            if len(found) > 1:
                raise GravigridError(f"{self.name} has {len(found)} columns called '{column}'. Choose by number.")
            if found:
                return found[0]
        if column.casefold() in self.aliases:
            return self.aliases[column.casefold()]
        return int(column) - 1 if column.isdecimal() and 1 <= int(column) <= len(self.names) else None

    def index(self, column: str) -> int:
        index = self.find(column)
        if index is None:
            raise GravigridError(f"{self.name} has no column '{column}'. {self.describe_columns()}")
        return index

    def usual_index(self, role: str) -> int | None:
        """The column that the format gives the role, or else the one with a usual name for it."""
        if role in self.roles:
            return self.roles[role]
        return usual_column(self.names, role) if role in USUAL_NAMES else None

    def usual(self, role: str) -> str:
        """The name of the column that usually has the role; empty if there is none."""
        index = self.usual_index(role)
        return "" if index is None else self.names[index]

    def describe_columns(self) -> str:
        if self.has_header:
            return f"Its columns are: {', '.join(self.names)}."
        return " ".join([*self.notes, f"It has no usable header, so choose by number, 1 to {len(self.names)}."])

    def unit(self, index: int) -> Unit | None:
        return declared_unit(self.units.get(index, "")) or named_unit(self.names[index])

    def where(self, row: int) -> str:
        return f"{self.name}, {self.row_word} {self.rows[row]}"

    def numbers(self, index: int, axis: str = "") -> Array:
        values = parse_numbers(
            self.columns[index], lambda row: f"{self.where(row)}, column {self.names[index]}", self.decimal, axis
        )
        return np.where(np.isfinite(values) & (values != self.gap), values, np.nan)

    def texts(self, index: int) -> Array:
        return np.array(["" if cell is None else str(cell).strip() for cell in self.columns[index]], dtype=object)
