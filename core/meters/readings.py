"""The readings of relative gravimeters, as every reader hands them on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError

MOST_READINGS = 500_000


class Reading(NamedTuple):
    """One row of a meter's file. Gravity is in mGal, heights are in m, and what the file lacks is NaN or empty."""

    #: Its line in the file, from 1.
    row: int
    station: str
    meter: str
    #: In seconds since 1970 in UTC, as far as the file tells; or without a date, since any moment.
    time: float
    gravity: float
    #: The correction for the tide that the meter computed, and whether `gravity` includes it.
    meter_tide: float = np.nan
    has_tide: bool = False
    #: Whether the file says if it includes one.
    is_tide_stated: bool = False
    #: The survey line, and the loop, as the file names them.
    line: str = ""
    loop: str = ""
    #: Of the sensor above the mark.
    sensor_height: float = 0.0
    #: The setting of a meter's dial, in its own units.
    dial: float = np.nan
    #: The position for which the meter computed its tide, which may have been typed in.
    typed_lon: float = np.nan
    typed_lat: float = np.nan
    #: The best position that the file has for the station.
    lon: float = np.nan
    lat: float = np.nan
    height: float = np.nan
    #: Whether its date was worked out from something else, and may be some days off.
    is_date_guessed: bool = False
    #: By how many hours the meter says that its clock is ahead of UTC. They have been taken off `time`.
    stated_zone: float = 0.0
    #: Whether it comes from a field book.
    is_from_book: bool = False


class MeterFile(NamedTuple):
    readings: list[Reading]
    notes: list[str]


@dataclass(frozen=True)
class Readings:
    """The fields of `Reading` as arrays, and the index of each one's file."""

    row: Array
    station: Array
    meter: Array
    time: Array
    gravity: Array
    meter_tide: Array
    has_tide: Array
    is_tide_stated: Array
    line: Array
    loop: Array
    sensor_height: Array
    dial: Array
    typed_lon: Array
    typed_lat: Array
    lon: Array
    lat: Array
    height: Array
    is_date_guessed: Array
    stated_zone: Array
    is_from_book: Array
    file: Array

    @classmethod
    def of(cls, files: Sequence[MeterFile]) -> Readings:
        rows = [reading for each in files for reading in each.readings]
        check_count("The files", len(rows))
        columns = [np.array(cells, object if isinstance(cells[0], str) else None) for cells in zip(*rows)]
        file = np.repeat(np.arange(len(files)), [len(each.readings) for each in files])
        return cls(**dict(zip(Reading._fields, columns)), file=file)

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, index: Any) -> Readings:
        return replace(self, **{each.name: getattr(self, each.name)[index] for each in fields(self)})

    @property
    def has_date(self) -> Array:
        """Times of day and elapsed times stay below three years."""
        return self.time > 1e8


def check_count(name: str, count: int) -> None:
    if count > MOST_READINGS:
        raise GravigridError(f"{name}: {count:,} rows are more than the limit of {MOST_READINGS:,} readings.")


def number_in(text: str) -> float:
    """With a decimal point or comma; NaN for a field that is blank, dashed, or has overflowed to stars."""
    return float(text.replace(",", ".")) if text.strip("*- ") else np.nan


def unreadable(name: str, row: int, line: str, kind: str) -> GravigridError:
    return GravigridError(
        f"{name}, line {row}, is no reading of a {kind}: '{line.strip()[:60]}'. Correct it, or put # before it."
    )


def skipped_note(name: str, rows: list[int], why: str) -> list[str]:
    if not rows:
        return []
    return [f"{name}: left out {len(rows):,} of the readings, which {why}, the first on line {rows[0]}."]
