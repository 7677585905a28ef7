"""A column of times as seconds."""

from __future__ import annotations

import re
from datetime import datetime, timezone

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from .numbers import without_sentinels
from .table import Table

_STAMP = re.compile(
    r"(?:(\d{4})[-/](\d\d?)[-/](\d\d?)[T ]+)?(\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?(?:Z| ?UTC|\+00(?::?00)?)?"
)
_SECONDS = {
    "day": 86_400.0,
    "hour": 3600.0,
    "minute": 60.0,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}


def seconds_per_step(unit: str) -> float:
    """Of a unit such as 'hours' or CF's 'days since 2000-01-01'; 1 for any other."""
    return next((size for word, size in _SECONDS.items() if unit.strip(" ([").lower().startswith(word)), 1.0)


def seconds_in(table: Table, index: int) -> Array:
    """Numbers in their declared unit, times of day from midnight, and dates from 1970. An empty cell is NaN."""
    first = next((str(cell) for cell in table.columns[index] if cell not in (None, "")), "")
    if ":" not in first:
        return without_sentinels(table.numbers(index)) * seconds_per_step(table.units.get(index, ""))
    seconds = np.full(len(table), np.nan)
    for row, text in enumerate(table.texts(index).tolist()):
        try:
            if text:
                seconds[row] = _seconds(text)
        except ValueError:
            raise GravigridError(
                f"{table.where(row)}, column {table.names[index]}: '{text}' is no time. Give seconds, or write it as "
                "14:05:30 or 2012-05-21T14:05:30."
            ) from None
    return seconds


def _seconds(text: str) -> float:
    match = _STAMP.fullmatch(text)
    if not match:
        raise ValueError
    year, month, day, hours, minutes, seconds = match.groups()
    midnight = datetime(int(year), int(month), int(day), tzinfo=timezone.utc).timestamp() if year else 0.0
    return midnight + 3600 * int(hours) + 60 * int(minutes) + float(seconds or 0)
