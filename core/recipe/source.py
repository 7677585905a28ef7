"""Where stations come from: the file, its columns, and each station's key in it, such as L1:57."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..base.errors import GravigridError
from ..base.units import UNITS, unit_key
from .option import check_options, option, options_of
from .quantities import QUANTITY_CHOICES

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
    height: str = option("", "source", "column", "Height", "The stations' heights above sea level: in m, unless the "
                         "column's name or the file gives another unit.",
                         advanced=False)
    sigma: str = option("", "source", "column", "Sigma", "Each station's standard error, in the values' unit.")
    minus: str = option("", "source", "column", "Subtract",
                        "A column taken from the value: with h as the value and H here, N = h − H in m.")
    survey: str = option("", "source", "column", "Survey", "Names each station's survey, for estimating offsets.")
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

# fmt: on

SOURCE_OPTIONS = options_of(Source)


def station_key(layer: int, row: int) -> str:
    """`layer` counts from 0."""
    return f"L{layer + 1}:{row}"


def parse_key(key: str) -> tuple[int, int]:
    """The layer from 0, and the row."""
    match = re.fullmatch(r"L(\d+):(-?\d+)", key)
    if not match:
        raise GravigridError(f"'{key}' is not a station's key. Take it from stations.csv; it looks like L1:57.")
    return int(match[1]) - 1, int(match[2])
