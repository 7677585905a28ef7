"""The text dump of a Scintrex CG-5.

A row has LINE and STATION, or else LAT and LONG; then ALT, GRAV, SD, two tilts, TEMP, TIDE, DUR, REJ, TIME, DEC.TIME,
TERRAIN and, unless the software is old, DATE. Headers may come between the rows, or be missing.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from ..base.errors import GravigridError
from .clocks import CLOCK, DATE, DAY_S, seconds_at_midnight, seconds_of_day
from .readings import MeterFile, Reading, number_in, skipped_note, unreadable

_ROW = re.compile(rf"(?P<before>[-+\d.,* \t]{{30,200}}?)[ \t]+(?P<clock>{CLOCK})(?P<after>[-\d.,*/ \t]*)")
# A full field touches its neighbour, as in '-123.4-567.8' and '0.005******'.
_FIELD = re.compile(r"[-+]?[\d.,]+|\*+")
# Up to GRAV, and from TIDE to REJ. Between them, overflowed fields may run together.
_FIRST_FIELDS, _LAST_FIELDS = 4, 3
# The sensor lies this many m below the top of the meter, to which heights are measured.
_SENSOR_BELOW_TOP = 0.211
# DEC.TIME counts days from 1900, but falls about this many short of a true calendar.
_DAYS_TO_1970, _DAYS_SHORT = 25_569, 31
# Readings without a name belong to one station if their fixes lie within this many degrees, or 20 m.
_SAME_PLACE = 1.8e-4


def is_cg5(lines: list[str]) -> bool:
    return any("CG-5" in line.upper() and line.lstrip().startswith("/") for line in lines[:40]) or any(
        _ROW.fullmatch(line.rstrip()) and len(line.split()) >= 10 for line in lines
    )


@dataclass
class _Header:
    """What the headers have said so far."""

    meter: str
    lon: float = np.nan
    lat: float = np.nan
    #: UTC is the clock plus this many hours.
    gmt_difference: float = 0.0
    #: None until an option says it.
    has_tide: bool | None = None
    has_positions: bool | None = None
    #: The midnight of the survey's first day, in seconds since 1970.
    midnight: float = np.nan
    #: From the last note that names a station.
    station: str = ""
    sensor_height: float = 0.0
    #: The fixes of the stations that no note names.
    places: list[tuple[float, float]] = field(default_factory=list)

    def take(self, line: str, notes_are_numbers: bool) -> None:
        """`line` begins with a slash. If all `notes_are_numbers`, a bare one names a station and is no pressure."""
        key, _, value = (part.strip() for part in line.strip("/ \t").partition(":"))
        key = key.upper().rstrip(".")
        if "GRAV." in key:
            self.has_positions = "LONG" in key
        elif key == "INSTRUMENT S/N" and value:
            self.meter = value
        elif key in ("LONG", "LAT") and value:
            degrees = number_in(value.rstrip("NSEWnsew ")) * (-1 if value[-1].upper() in "SW" else 1)
            self.lon, self.lat = (degrees, self.lat) if key == "LONG" else (self.lon, degrees)
        elif key == "GMT DIFF":
            self.gmt_difference = number_in(value)
        elif key == "TIDE CORRECTION":
            self.has_tide = value.upper() == "YES"
        elif key == "DATE":
            self.midnight = seconds_at_midnight(value)
        elif key == "NOTE" and value and (notes_are_numbers or not _is_number(value)):
            self.station, *rest = value.split()
            # In cm from the top of the meter: to the ground and then to the mark, or one for both.
            heights = [number_in(each) for each in rest[:2] if _is_number(each)]
            self.sensor_height = heights[-1] / 100 - _SENSOR_BELOW_TOP if heights else 0.0

    def name_at(self, lon: float, lat: float) -> str:
        """That of the last note, or else a number for the place."""
        if self.station:
            return self.station
        for number, (east, north) in enumerate(self.places, 1):
            if max(abs(lon - east) * np.cos(np.radians(lat)), abs(lat - north)) < _SAME_PLACE:
                return f"{self.meter}-{number}"
        self.places.append((lon, lat))
        return f"{self.meter}-{len(self.places)}"


def read_cg5(name: str, lines: list[str]) -> MeterFile:
    """`name` is the file's, which also stands for a meter whose number it does not give."""
    header = _Header(name)
    in_notes = [line.partition(":")[2].strip() for line in lines if re.match(r"\s*/\s*Note:", line, re.IGNORECASE)]
    notes_are_numbers = all(map(_is_number, filter(None, in_notes)))
    readings: list[Reading] = []
    commented, overflowed = [], []
    for row, line in enumerate(lines, 1):
        text = line.strip()
        try:
            if text[:1] in "#/" and _ROW.fullmatch(text.lstrip("#/")):
                commented.append(row)
            elif text.startswith("/"):
                header.take(text, notes_are_numbers)
            elif text and not text.startswith("#") and not re.match(r"Line\s", text, re.IGNORECASE):
                reading = _reading(row, text, header, readings[-1] if readings else None)
                if np.isnan(reading.gravity):
                    overflowed.append(row)
                else:
                    readings.append(reading)
        except ValueError:
            raise unreadable(name, row, line, "CG-5") from None
    if not readings:
        raise GravigridError(f"{name} has no readings.")
    notes = skipped_note(name, commented, "are commented out") + skipped_note(name, overflowed, "have no gravity")
    if header.places:
        notes.append(f"{name}: no note names the stations, so readings within 20 m of one another are taken as one.")
    return MeterFile(readings, notes)


def _reading(row: int, text: str, header: _Header, last: Reading | None) -> Reading:
    """Raises ValueError if the text is none."""
    parts = _ROW.fullmatch(text)
    cells = _FIELD.findall(parts["before"]) if parts else []
    if not parts or len(cells) <= _FIRST_FIELDS + _LAST_FIELDS:
        raise ValueError
    first, second, altitude, gravity = map(number_in, cells[:_FIRST_FIELDS])
    if header.has_positions is None:
        header.has_positions = bool(first % 1 and second % 1 and abs(first) <= 90 and abs(second) <= 360)
    time = seconds_of_day(parts["clock"]) + 3600 * header.gmt_difference
    date = re.search(DATE, parts["after"])
    if not date and "/" in parts["after"]:
        raise ValueError
    time += seconds_at_midnight(date[0]) if date else _guessed_midnight(parts["after"], header, time, last)
    reading = Reading(
        row,
        f"{second:.10g}",
        header.meter,
        time,
        gravity,
        meter_tide=number_in(cells[-_LAST_FIELDS]),
        # The meter leaves the factory with it on.
        has_tide=header.has_tide is not False,
        is_tide_stated=header.has_tide is not None,
        typed_lon=header.lon,
        typed_lat=header.lat,
        is_date_guessed=not date,
        stated_zone=-header.gmt_difference,
    )
    if not header.has_positions:
        # ALT is here often a temperature, or nothing.
        return reading._replace(line=f"{first:.10g}")
    return reading._replace(
        station=header.name_at(second, first),
        sensor_height=header.sensor_height,
        typed_lon=second,
        typed_lat=first,
        lon=second,
        lat=first,
        height=altitude,
    )


def _guessed_midnight(after_clock: str, header: _Header, time: float, last: Reading | None) -> float:
    """For a row without a date: from DEC.TIME if that counts days, or else from the header and the row before."""
    days = number_in([*after_clock.split(), ""][0])
    if days > _DAYS_TO_1970:
        return DAY_S * (days // 1 + _DAYS_SHORT - _DAYS_TO_1970)
    if last is None:
        return float(np.nan_to_num(header.midnight))
    return DAY_S * float(np.ceil((last.time - time) / DAY_S))


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d+([.,]\d*)?", text))
