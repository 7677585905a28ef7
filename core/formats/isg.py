"""The text format of the International Service for the Geoid, versions 1.0 to 2.0: a grid, or a list of points."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import checkpoint
from ..base.units import Unit, declared_unit
from . import crs
from .numbers import parse_numbers
from .raster import Grid, Raster
from .streams import suffix_of
from .table import Table, check_rows
from .text import LONGEST_GRID_LINE, first_text, read_lines

# A text grid is held in memory whole, at about 45 bytes a cell while it is read.
_MOST_CELLS = 50_000_000
_HEADER = re.compile(r"^ *begin_of_head.*?$(.*?)^ *end_of_head", re.IGNORECASE | re.DOTALL | re.MULTILINE)
_OWN_KEY = re.compile(r"^ *(ISG format|(lat|north) min) *[=:]", re.IGNORECASE | re.MULTILINE)
# The degree sign may be in any code page.
_SEXAGESIMAL = re.compile(r"([-+]?) *(\d+)[^\d.,]+(\d+)[^\d.,]+(\d+(?:[.,]\d*)?)\D*")
_TOUCHING_MINUS = re.compile(r"(?<=\d)-")
# The limits of nodes and of edges differ by one cell. Rounded limits miss either by far less than this share of one.
_SLACK_CELLS = 0.1


class _Header:
    """Its entries, by their keys in lower case. '---' is an entry that is not given."""

    def __init__(self, path: str) -> None:
        self.name = Path(path).name
        found = _HEADER.search(first_text(path))
        if not found:
            raise GravigridError(f"{self.name} has no ISG header between 'begin_of_head' and 'end_of_head'.")
        pairs = (re.split("[:=]", line, maxsplit=1) for line in found[1].split("\n"))
        self._entries = {" ".join(pair[0].lower().split()): pair[1].strip() for pair in pairs if len(pair) == 2}

    def get(self, key: str) -> str:
        text = self._entries.get(key, "")
        return text if text.strip("-") else ""

    def number(self, key: str) -> float:
        if not self.get(key):
            raise GravigridError(f"The ISG header of {self.name} does not give '{key}'. Add it.")
        number = parse_numbers([_in_decimals(self.get(key))], lambda _: f"{self.name}, '{key}'", axis="ns")[0]
        if not np.isfinite(number):
            raise GravigridError(f"{self.name}, '{key}': '{self.get(key)}' is not a number.")
        return float(number)

    def count(self, key: str) -> int:
        number = self.number(key)
        if number < 1 or not number.is_integer():
            raise GravigridError(f"{self.name}, '{key}': '{self.get(key)}' is not a count.")
        return int(number)

    @property
    def is_projected(self) -> bool:
        return self.get("coord type").lower() == "projected"

    @property
    def is_sparse(self) -> bool:
        return self.get("data format").lower() == "sparse"

    @property
    def unit(self) -> str:
        return self.get("data units") or self.get("units")

    @property
    def nodata(self) -> float:
        return self.number("nodata") if self.get("nodata") else np.nan


class _Axis(NamedTuple):
    """As the header gives it. `rounding` is one in the last digit of `step`."""

    low: float
    high: float
    step: float
    rounding: float
    size: int

    def spans(self, steps: int) -> bool:
        """Whether so many steps lead from limit to limit. 0.0167 may stand for one minute of arc."""
        candidates = [self.step]
        whole_seconds = round(self.step * 3600) / 3600
        if abs(whole_seconds - self.step) <= self.rounding:
            candidates.append(whole_seconds)
        return any(abs(self.high - self.low - steps * each) <= _SLACK_CELLS * each for each in candidates)

    def may_span(self, steps: int) -> bool:
        """The same for any step that is rounded to the one given."""
        return abs(self.high - self.low - steps * self.step) <= _SLACK_CELLS * self.step + steps * self.rounding / 2

    def cells(self, at_nodes: bool) -> tuple[float, float]:
        """The lower edge of the first cell, and the cells' size. The limits carry more digits than the step."""
        if not at_nodes:
            return self.low, (self.high - self.low) / self.size
        step = (self.high - self.low) / (self.size - 1) if self.size > 1 else self.step
        return self.low - step / 2, step


def is_isg(path: str) -> bool:
    """ICGEM's files have the same marks around their headers, but other keys."""
    return suffix_of(path) == ".isg" or bool(_OWN_KEY.search(first_text(path)))


def is_sparse_isg(path: str) -> bool:
    return _Header(path).is_sparse


def read_isg_grid(path: str, system: str = "") -> tuple[Raster, Unit | None]:
    """The values as they stand, and their unit. `system` is a CRS that the user gave."""
    header = _Header(path)
    system = _system(header, system)
    if not system:
        raise GravigridError(
            f"{header.name} is projected, but its header has no EPSG code of a projection. Put the CRS after the "
            f"path, as in '{header.name}|crs=EPSG:32632'."
        )
    return _raster(path, header, system), declared_unit(header.unit)


def read_isg_table(path: str) -> Table:
    """The points, or a grid's nodes, with their values in the column N."""
    header = _Header(path)
    system = _system(header, "")
    if header.is_sparse:
        check_rows(header.name, header.count("nrows"))
        table = _points(path, header)
    else:
        check_rows(header.name, header.count("nrows") * header.count("ncols"))
        table = _nodes(_raster(path, header, ""), header)
    table.crs = system
    lengths = (header.get("coord units") or "m") if header.is_projected else ""
    table.units = {index: header.unit if name == "N" else lengths for index, name in enumerate(table.names)}
    return table


def _system(header: _Header, given: str) -> str:
    """The user's CRS, or else the header's. Empty for an unknown projection."""
    if not header.is_projected:
        # As in GDAL. The usual frames, such as ITRF2014, lie within metres of WGS 84 and need an epoch to transform.
        return given if given and crs.is_geographic(given) else crs.WGS84
    code = re.search(r"\d+", header.get("epsg code"))
    if given or not code:
        return given
    try:
        return "" if crs.is_geographic(f"EPSG:{code[0]}") else f"EPSG:{code[0]}"
    except GravigridError:
        return ""


def _raster(path: str, header: _Header, system: str) -> Raster:
    """In the unit of the CRS; without one, in that of the header."""
    north, east = (_axis(header, name) for name in (("north", "east") if header.is_projected else ("lat", "lon")))
    if north.size * east.size > _MOST_CELLS:
        raise GravigridError(
            f"{header.name} has {north.size * east.size:,} cells; the limit for ISG is {_MOST_CELLS:,}. Use a GeoTIFF."
        )
    at_nodes = _limits_are_nodes(header, north, east)
    (south, dy), (west, dx) = north.cells(at_nodes), east.cells(at_nodes)
    scale = _coordinate_scale(header, system)
    grid = Grid(
        system, west * scale, (south + north.size * dy) * scale, dx * scale, dy * scale, (north.size, east.size)
    )
    return Raster(header.name, grid, _north_up(header, _values(path, header, grid.shape)))


def _axis(header: _Header, name: str) -> _Axis:
    low, high, step = (header.number(key) for key in (f"{name} min", f"{name} max", f"delta {name}"))
    if name == "lon" and high < low:
        high += 360
    if high < low or step <= 0:
        raise GravigridError(f"In {header.name}, '{name} min' must be below '{name} max', and 'delta {name}' above 0.")
    written = header.get(f"delta {name}")
    rounding = 1 / 3600 if _SEXAGESIMAL.fullmatch(written) else 10.0 ** -len("".join(re.findall(r"[.,](\d+)", written)))
    return _Axis(low, high, step, rounding, header.count("nrows" if name in ("lat", "north") else "ncols"))


def _limits_are_nodes(header: _Header, *axes: _Axis) -> bool:
    """Version 1 gives the cells' outer edges and version 2 their nodes, but files of both do either."""
    for fits in (_Axis.spans, _Axis.may_span):
        as_nodes = all(fits(axis, axis.size - 1) for axis in axes)
        as_edges = all(fits(axis, axis.size) for axis in axes)
        if as_nodes != as_edges:
            return as_nodes
        if as_nodes:
            return header.get("isg format").startswith("2")
        if all(axis.spans(axis.size - 1) or axis.spans(axis.size) for axis in axes):
            # One axis has nodes and the other edges, which no rounding explains.
            break
    raise GravigridError(
        f"The limits and steps in the header of {header.name} do not give its {axes[0].size} rows and {axes[1].size} "
        "columns, neither as nodes nor as cells. Correct the header."
    )


def _coordinate_scale(header: _Header, system: str) -> float:
    unit = declared_unit(header.get("coord units"))
    if not (header.is_projected and system and unit):
        return 1.0
    scale = unit.size / crs.describe(system)[1]
    # 'feet' also stands for the survey foot of a CRS, which is 2 ppm longer.
    return scale if abs(scale - 1) > 1e-5 else 1.0


def _data_lines(path: str) -> list[tuple[int, str]]:
    """With their numbers in the file."""
    lines = read_lines(path, LONGEST_GRID_LINE)
    end = next(number for number, line in enumerate(lines, 1) if line.lstrip().lower().startswith("end_of_head"))
    return [(number, line) for number, line in enumerate(lines[end:], end + 1) if line.strip()]


def _values(path: str, header: _Header, shape: tuple[int, int]) -> Array:
    """In the file's order, with NaN for no data. A row may take several lines."""
    parts, count, promised = [], 0, shape[0] * shape[1]
    for number, line in _data_lines(path):
        checkpoint()
        where = f"{header.name}, line {number}"
        parts.append(_numbers(_TOUCHING_MINUS.sub(" -", line).split(), where))
        count += len(parts[-1])
        if count > promised:
            raise GravigridError(f"{where}: more values than the {shape[0]} rows of {shape[1]} in the header.")
    if count < promised:
        raise GravigridError(
            f"{header.name} is cut off: its header promises {promised:,} values, and it has {count:,}."
        )
    if len(parts) == shape[1] != shape[0] and all(len(part) == shape[0] for part in parts):
        raise GravigridError(
            f"{header.name} has {shape[1]} rows of {shape[0]} values, and its header says the reverse."
        )
    values = np.concatenate(parts).reshape(shape)
    return np.where(values == header.nodata, np.nan, values)


def _numbers(cells: list[str], where: str) -> Array:
    # The format knows no separator of thousands, so a comma is a decimal mark.
    return parse_numbers(cells, lambda _: where, "," if "," in cells[0] else None)


def _north_up(header: _Header, values: Array) -> Array:
    order = re.sub("[^a-z]", "", header.get("data ordering").lower())
    if order in ("", "n", "zeta"):
        # The entry may name the values alone. Their order is then the usual one.
        order = "ntoswtoe"
    if not re.fullmatch("(ntos|ston)(wtoe|etow)", order):
        raise GravigridError(
            f"{header.name} has the data ordering '{header.get('data ordering')}'. Save it as 'N-to-S, W-to-E'."
        )
    return values[:: -1 if order.startswith("ston") else 1, :: -1 if order.endswith("etow") else 1]


def _nodes(raster: Raster, header: _Header) -> Table:
    rows, columns = np.nonzero(np.isfinite(raster.values))
    cells = [each.tolist() for each in (raster.grid.y(rows), raster.grid.x(columns), raster.values[rows, columns])]
    names = ["northing", "easting", "N"] if header.is_projected else ["lat", "lon", "N"]
    return Table(header.name, names, cells, np.arange(1, len(rows) + 1), "node")


def _points(path: str, header: _Header) -> Table:
    usual = "east, north, N" if header.is_projected else "lat, lon, N"
    known = {"lat": "lat", "lon": "lon", "east": "easting", "north": "northing"}
    names = [known.get(word, "N") for word in re.findall("[a-z]+", (header.get("data ordering") or usual).lower())]
    if sorted(names) not in (["N", "lat", "lon"], ["N", "easting", "northing"]):
        raise GravigridError(f"{header.name} has the data ordering '{header.get('data ordering')}', not '{usual}'.")
    lines = _data_lines(path)
    if len(lines) != header.count("nrows"):
        raise GravigridError(
            f"{header.name} has {len(lines):,} points where its header promises {header.count('nrows'):,}. It is cut "
            "off, or the header is wrong."
        )
    rows = [[_in_decimals(cell) for cell in line.split()] for _, line in lines]
    for (number, _), row in zip(lines, rows):
        if len(row) != 3:
            raise GravigridError(f"{header.name}, line {number}: {len(row)} cells where '{usual}' are 3.")
    return Table(header.name, names, list(zip(*rows)), np.array([number for number, _ in lines]), gap=header.nodata)


def _in_decimals(text: str) -> str:
    """An angle such as -0°30'00" as a number of degrees; any other text as it is."""
    angle = _SEXAGESIMAL.fullmatch(text)
    if not angle:
        return text.replace(",", ".")
    return angle[1] + repr(int(angle[2]) + int(angle[3]) / 60 + float(angle[4].replace(",", ".")) / 3600)
