"""The files of a Scintrex CG-6: the meter's own table, and the log that its tablet writes every second."""

from __future__ import annotations

import re

import numpy as np

from ..base.errors import GravigridError
from ..formats.times import midnight
from .clocks import CLOCK, DATE, seconds_at_midnight, seconds_of_day
from .readings import MeterFile, Reading, number_in, skipped_note, unreadable

# As the meter writes them, for a file that has lost its header.
_COLUMNS = (
    "station date time corrgrav line stddev stderr rawgrav x y sensortemp tidecorr tiltcorr tempcorr driftcorr "
    "measurdur instrheight latuser lonuser elevuser latgps longps elevgps corrections"
)
_ROW = re.compile(rf".{{1,60}}?[\t,; ]+{DATE}[\t,; ]+{CLOCK}[\t,; ]+[-\d*]")
# In the flags of the corrections, as in 11011, the place of the tide's.
_TIDE_FLAG = 3


def is_cg6(lines: list[str]) -> bool:
    if any(re.search(r"^\W*CG-6|CorrGrav", line, re.IGNORECASE) for line in lines[:80]):
        return True
    return any(_ROW.match(line) and re.search(r"\s[01]{5}\s*$", line) for line in lines)


def read_cg6(name: str, lines: list[str]) -> MeterFile:
    """`name` is the file's, which also stands for a meter whose number it does not give."""
    said: dict[str, str] = {}
    columns = _COLUMNS.split()
    is_listing = False
    readings, commented, overflowed = [], [], []
    for row, line in enumerate(lines, 1):
        text = line.strip(" \t,;")
        bare = text.lstrip("/# \t,;")
        is_comment = text[:1] in "/#"
        if is_comment and _ROW.match(bare) and not re.match(r"[^\t]*:\s", bare):
            commented.append(row)
        elif re.match(r"station\W.*corrgrav", bare, re.IGNORECASE):
            columns = [_column_name(each) for each in re.split(r"\t+" if "\t" in bare else r"[ ,;]+", bare)]
        elif is_comment and is_listing:
            # The tablet lists its columns one to a line, up to an empty one.
            columns += [_column_name(bare)] if bare else []
            is_listing = bool(bare)
        elif is_comment:
            key, _, value = bare.partition(":")
            said[key.strip().lower()] = value.strip(" \t,;")
            if key.lower() == "column headers":
                columns, is_listing = [], True
        elif text:
            is_listing = False
            try:
                cells = dict(zip(columns, _cells(text, len(columns))))
                reading = _of_tablet(row, cells, said) if "year" in cells else _of_meter(row, cells, said)
            except (ValueError, KeyError):
                raise unreadable(name, row, line, "CG-6") from None
            if np.isnan(reading.gravity):
                overflowed.append(row)
            else:
                readings.append(reading if reading.meter else reading._replace(meter=name))
    if not readings:
        raise GravigridError(f"{name} has no readings.")
    notes = skipped_note(name, commented, "are commented out") + skipped_note(name, overflowed, "have no gravity")
    return MeterFile(readings, notes)


def _column_name(text: str) -> str:
    return re.split(r"[(\[]", text.lower())[0].strip()


def _cells(text: str, count: int) -> list[str]:
    """A name may hold spaces, and a spreadsheet may have saved the file."""
    for separator in ("\t", ";", ","):
        if text.count(separator) == count - 1:
            return [cell.strip(' "') for cell in text.split(separator)]
    cells = text.rsplit(None, count - 1)
    if len(cells) < count:
        raise ValueError
    return cells


def _of_meter(row: int, cells: dict[str, str], said: dict[str, str]) -> Reading:
    def number(column: str) -> float:
        return number_in(cells.get(column, ""))

    # A spreadsheet drops the zero in front.
    flags = cells.get("corrections", "").zfill(5) if cells.get("corrections", "").isdecimal() else ""
    source = "gps" if np.isfinite(number("latgps") + number("longps")) and number("latgps") else "user"
    return Reading(
        row,
        cells["station"],
        said.get("instrument serial number", "").lstrip("0"),
        seconds_at_midnight(cells["date"]) + seconds_of_day(cells["time"]),
        number_in(cells["corrgrav"]),
        meter_tide=number("tidecorr"),
        has_tide=flags[_TIDE_FLAG] == "1" if flags else True,
        is_tide_stated=bool(flags),
        line=cells.get("line", ""),
        sensor_height=float(np.nan_to_num(number("instrheight"))),
        typed_lon=number("lonuser"),
        typed_lat=number("latuser"),
        lon=number(f"lon{source}"),
        lat=number(f"lat{source}"),
        height=number(f"elev{source}"),
    )


def _of_tablet(row: int, cells: dict[str, str], said: dict[str, str]) -> Reading:
    def number(column: str) -> float:
        return number_in(cells.get(column, ""))

    time = midnight(number("year"), number("month"), number("dayofmonth"))
    time += 3600 * number("hour") + 60 * number("minute") + number("second")
    if np.isnan(time):
        raise ValueError
    return Reading(
        row,
        said["station"],
        said.get("meter", ""),
        time,
        number_in(cells["corrgravity"]),
        meter_tide=number("tidalcorr"),
        has_tide=said.get("tidal correction", "enabled").lower() == "enabled",
        is_tide_stated="tidal correction" in said,
        line=said.get("line", ""),
        sensor_height=float(np.nan_to_num(number("instheight"))) / 100,
        typed_lon=number("longitude"),
        typed_lat=number("latitude"),
        lon=number("longitude"),
        lat=number("latitude"),
        height=number("elevation"),
    )
