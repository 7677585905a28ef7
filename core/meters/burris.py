"""The file of a ZLS Burris meter.

A row has the station, perhaps the observer, the meter, the date and the time; and then gravity, the dial, the feedback,
the tide, three more corrections, the instrument's height, the elevation, the latitude and the longitude.
"""

from __future__ import annotations

import re

import numpy as np

from ..base.errors import GravigridError
from .clocks import CLOCK, DATE, seconds_at_midnight, seconds_of_day
from .readings import MeterFile, Reading, number_in, skipped_note, unreadable

_ROW = re.compile(rf"(?P<names>.{{3,100}}?)[\s,;]+(?P<date>{DATE})[\s,;]+(?P<clock>\d\d?:\d\d:\d\d)(?P<rest>.*)")
_NUMBERS = 11
# No meter stands higher above its mark than this many m, so a larger number is in cm.
_HIGHEST_M = 3.0


def is_burris(lines: list[str]) -> bool:
    rows = [_ROW.fullmatch(line.strip()) for line in lines[:40] if re.search(CLOCK, line)]
    return any(row and len(_split(row["rest"])) == _NUMBERS and len(_split(row["names"])) in (2, 3) for row in rows)


def read_burris(name: str, lines: list[str]) -> MeterFile:
    readings: list[Reading] = []
    commented, overflowed = [], []
    for row, line in enumerate(lines, 1):
        text = line.strip()
        if text[:1] in ("#", "/"):
            commented += [row] if _ROW.fullmatch(text) else []
        elif text.strip(",; ") and not re.search(r"station\b.*\bdate\b", text, re.IGNORECASE):
            try:
                reading = _reading(row, text)
            except ValueError:
                raise unreadable(name, row, line, "Burris meter") from None
            if np.isnan(reading.gravity):
                overflowed.append(row)
            else:
                readings.append(reading)
    if not readings:
        raise GravigridError(f"{name} has no readings.")
    # The column of the tide holds what was applied, and only zeros where the meter applied none.
    if not any(each.meter_tide for each in readings):
        readings = [each._replace(meter_tide=np.nan, has_tide=False, is_tide_stated=False) for each in readings]
    notes = skipped_note(name, commented, "are commented out") + skipped_note(name, overflowed, "have no gravity")
    return MeterFile(readings, notes)


def _split(text: str) -> list[str]:
    """At the first separator that the text has. Beside tabs, semicolons or spaces a comma is a decimal mark."""
    text = text.strip(" \t,;")
    for separator in ("\t", ";"):
        if separator in text:
            return [cell.strip(' "') for cell in text.split(separator)]
    if "," in text and (" " not in text.replace(", ", ",") or not re.search(r"\d [-\d]", text)):
        return [cell.strip(' "') for cell in text.split(",")]
    return text.split()


def _reading(row: int, text: str) -> Reading:
    """Raises ValueError if the text is none."""
    parts = _ROW.fullmatch(text)
    if not parts:
        raise ValueError
    names = _split(parts["names"])
    gravity, dial, _, tide, _, _, _, instrument, elevation, lat, lon = map(number_in, _split(parts["rest"]))
    if len(names) < 2:
        raise ValueError
    if not (lon or lat):
        lon = lat = np.nan
    return Reading(
        row,
        " ".join(names[: max(len(names) - 2, 1)]),
        names[-1],
        seconds_at_midnight(parts["date"]) + seconds_of_day(parts["clock"]),
        gravity,
        meter_tide=tide,
        has_tide=True,
        is_tide_stated=True,
        sensor_height=float(np.nan_to_num(instrument / 100 if instrument > _HIGHEST_M else instrument)),
        dial=dial,
        typed_lon=lon,
        typed_lat=lat,
        lon=lon,
        lat=lat,
        height=elevation,
    )
