"""Where stations come from: the file, its columns, and each station's key in it, such as L1:57."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import quote

from ..base.errors import GravigridError
from ..base.units import UNITS, unit_key
from .option import check_options, option, options_of
from .quantities import QUANTITY_CHOICES

#: As a source's line column, this takes every row as a separate station.
NO_LINES = "none"
HEIGHT_DATUMS = {"sea-level": "Sea level", "ellipsoid": "Ellipsoid"}
_PLATFORMS = {
    "ground": "On the ground",
    "air": "In the air",
    "water": "On water",
    "sea-floor": "On the sea floor",
    "underground": "Underground",
}
_TIME_UNITS = {
    "seconds": "Seconds",
    "minutes": "Minutes",
    "hours": "Hours",
    "days": "Days, as in a spreadsheet",
    "milliseconds": "Milliseconds",
    "hhmmss": "hhmmss",
}
_VALUE_UNITS = {key: each.label for key, each in UNITS.items() if each.base != "deg" and key != "km"}
_HEIGHT_UNITS = {key: each.label for key, each in UNITS.items() if each.base == "m"}


# fmt: off
@dataclass(frozen=True)
class Source:
    """A file or layer of stations. A column is a name, or a number from 1."""

    path: str = ""
    value: str = option("", "source", "column", "Value", "The column to grid: in mGal, or m for height anomalies, "
                        "unless its name or the file gives another unit.",
                        advanced=False)
    quantity: str = option("anomaly", "source", "choice", "Quantity", "What the values are, and so their unit.",
                           choices=QUANTITY_CHOICES, advanced=False)
    height: str = option("", "source", "column", "Height", "The stations' heights, upwards: in m, unless the "
                         "column's name or the file gives another unit.",
                         advanced=False)
    sigma: str = option("", "source", "column", "Sigma", "Each station's standard error, in the values' unit.")
    minus: str = option("", "source", "column", "Subtract",
                        "A column taken from the value: with h as the value and H here, N = h − H in m.")
    survey: str = option("", "source", "column", "Survey", "Names each station's survey, for estimating offsets.")
    line: str = option("", "source", "column", "Line",
                       "Names each sample's flight line or ship track. By default a column with a usual name, or else "
                       "rows that lie along tracks; none takes every row as a separate station.")
    time: str = option("", "source", "column", "Time",
                       "Orders the samples of a line: numbers, times of day or dates. Found by usual names.")
    by: str = option("", "source", "column", "Class",
                     "Groups the stations when methods are compared; by default their heights in m do.")
    id: str = option("", "source", "column", "Name", "Names each station in the results; by default its row.")
    unit: str = option("", "source", "choice", "Value unit", "The values' unit, where the file gives none or a wrong "
                       "one. Results and parameters stay in mGal or m.", choices=_VALUE_UNITS)
    height_unit: str = option("", "source", "choice", "Height unit",
                              "The heights' unit, where the file gives none or a wrong one.", choices=_HEIGHT_UNITS)
    terrain_correction: str = option("", "source", "column", "Terrain correction",
                                     "Your own, in mGal at the run's density, in place of those from the DEM.")
    normal_gravity: str = option("1980", "source", "choice", "Normal gravity",
                                 "The formula with which these anomalies were made. They are taken to GRS80.",
                                 choices={"1980": "GRS80", "1967": "GRS67", "1930": "International, 1930"})
    gravity_datum: str = option("igsn71", "source", "choice", "Gravity datum",
                                "Values on the Potsdam datum are lowered by 14 mGal.",
                                choices={"igsn71": "IGSN71 or absolute", "potsdam": "Potsdam"})
    height_datum: str = option("sea-level", "source", "choice", "Height datum",
                               "Ellipsoidal heights, as GNSS gives them, are taken to sea level with the built-in "
                               "geoid.", choices=HEIGHT_DATUMS, advanced=False)
    platform: str = option("", "source", "choice", "Platform",
                           "Where the gravimeter was. By default that is told from the DEM, station by station.",
                           choices=_PLATFORMS)
    water_depth: str = option("", "source", "column", "Water depth",
                              "The depth of the water at each station, in m downwards, in place of the DEM's.")
    time_unit: str = option("", "source", "choice", "Time unit",
                            "That of times which are bare numbers. By default the speed along the lines tells it.",
                            choices=_TIME_UNITS)
    add: float = option(0.0, "source", "number", "Add (mGal)",
                        "A constant that is added to every value, as for gravity that is relative or given less "
                        "900,000.")
    lon: str = option("", "table", "column", "Longitude or X", "In degrees or the CRS's unit; found by usual names.")
    lat: str = option("", "table", "column", "Latitude or Y", "In degrees or the CRS's unit; found by usual names.")
    station_crs: str = option("", "table", "crs", "Stations' CRS", "The CRS of the coordinates, if not WGS 84 degrees; "
                              "'local' for the metres of a site grid.")
    layer: str = option("", "table", "text", "Layer or sheet", "Which to read, where a file holds several.")
    #: In a copy of a layer, the column that has the original's feature ids, which exclusions refer to.
    row: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", str(self.path))
        for name in ("unit", "height_unit"):
            object.__setattr__(self, name, unit_key(str(getattr(self, name) or "")))
        check_options(self)
        if self.line.lower() in ("auto", NO_LINES):
            object.__setattr__(self, "line", self.line.lower().replace("auto", ""))

    def column(self, role: str) -> str:
        """The column that is chosen for a role; empty if there is none."""
        return "" if role == "line" and self.line == NO_LINES else getattr(self, role)

# fmt: on

SOURCE_OPTIONS = options_of(Source)


def station_key(layer: int, row: int | str) -> str:
    """`layer` counts from 0."""
    return f"L{layer + 1}:{row}"


def line_key(layer: int, name: str) -> str:
    """Keys are listed with commas and spaces between them, so those are escaped in the name."""
    return f"L{layer + 1}:line:{quote(name, safe='')}"


def is_line_key(key: str) -> bool:
    return ":line:" in key


def parse_key(key: str) -> tuple[int, str]:
    """The layer from 0, and the rest of the key, which names a row or a line in it."""
    match = re.fullmatch(r"L(\d+):(-?\d+|line:\S+)", key)
    if not match:
        raise GravigridError(
            f"'{key}' is no key of a station or a line. Take it from stations.csv or lines.csv; it looks like L1:57 "
            "or L1:line:1010."
        )
    return int(match[1]) - 1, match[2]


def reasons_in(text: str) -> dict[str, str]:
    """By key, from 'KEY=reason; KEY=reason'. A reason may have semicolons of its own."""
    entries = [entry.partition("=") for entry in re.split(r";\s*(?=L\d+:\S+?=)", text) if entry.strip()]
    return {key.strip(): reason.strip() for key, _, reason in entries}


def reasons_text(reasons: Mapping[str, str]) -> str:
    return "; ".join(f"{key}={reason}" for key, reason in reasons.items() if reason)
