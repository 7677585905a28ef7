"""A column of times as seconds."""

from __future__ import annotations

import re
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from .numbers import BLANKS, SENTINELS
from .table import Table, words_in

#: The seconds in each unit.
SECONDS = {
    "days": 86_400.0,
    "hours": 3600.0,
    "minutes": 60.0,
    "seconds": 1.0,
    "milliseconds": 1e-3,
    "microseconds": 1e-6,
    "nanoseconds": 1e-9,
}
#: The unit of numbers that are written like a clock without its colons.
CLOCK = "hhmmss"
_SPELLINGS = {
    "days": "d|days?",
    "hours": "h|hrs?|hours?",
    "minutes": "mins?|minutes?",
    "seconds": "s|secs?|seconds?|sod|sow",
    "milliseconds": "ms|msecs?|milliseconds?",
    "microseconds": "us|microseconds?",
    "nanoseconds": "ns|nanoseconds?",
    CLOCK: "hhmmss",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?:(?P<date>\w+[-/. ]+\w+[-/., ]+\d+)(?:t|[ ,_]+))?"
    r"(?P<hours>\d\d?):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d*)?))?"
    r" ?(?P<half>[ap])?(?(half)\.?m\.?) ?(?:[a-z]{1,4})? ?(?:(?P<zone>[-+]\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
)
# From 1985 to 2100, the seconds since 1970 lie between these.
_SINCE_1970 = 4.7e8, 4.1e9


class Times(NamedTuple):
    #: NaN for an empty cell. Times of day count from midnight, and dates from 1970.
    seconds: Array
    #: If not, they are bare numbers that were taken for seconds, and the speed that follows must tell.
    has_unit: bool
    notes: tuple[str, ...] = ()


def time_unit(text: str) -> str:
    """The key of the unit that a text such as 'min' or CF's 'days since 2000-01-01' begins with; else empty."""
    word = [*re.findall(r"[a-z]+", text.lower()), ""][0]
    return next((unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, word)), "")


def time_unit_in_name(name: str) -> str:
    """The same from a column's name, as in 'time_min' or 'Time (h)'. 'Time of day' gives none."""
    words = words_in(name)
    if "of" in words:
        words = words[: words.index("of")]
    units = {time_unit(word) for word in words} - {""}
    return units.pop() if len(units) == 1 else ""


def times_in(table: Table, index: int, unit: str = "") -> Times:
    """Read a column of numbers, times of day or dates. `unit` is the user's, which goes before the file's."""
    first = next((str(cell) for cell in table.columns[index] if str(cell).strip().lower() not in BLANKS), "")
    if ":" in first:
        return _from_stamps(table, index)
    numbers = _without_marks(table.numbers(index))
    unit = unit or time_unit(table.units.get(index, "")) or time_unit_in_name(table.names[index])
    if unit == CLOCK:
        is_wrong = np.isfinite(numbers) & ~_fits_a_clock(numbers)
        if is_wrong.any():
            row = int(is_wrong.argmax())
            raise GravigridError(f"{table.where(row)}: {numbers[row]:g} is no time as hhmmss (--time-unit).")
        return Times(_from_clock(numbers), True)
    if unit:
        return Times(numbers * SECONDS[unit], True)
    if _seems_a_clock(numbers[np.isfinite(numbers)]):
        note = f"{table.name}: the times are read as hhmmss, since no minute or second reaches 60 (--time-unit)."
        return Times(_from_clock(numbers), False, (note,))
    typical = np.nanmedian(numbers) if np.isfinite(numbers).any() else 0.0
    for fine_unit in ("milliseconds", "microseconds", "nanoseconds"):
        if _SINCE_1970[0] < typical * SECONDS[fine_unit] < _SINCE_1970[1]:
            note = f"{table.name}: converted the times from {fine_unit} since 1970, as their size shows."
            return Times(numbers * SECONDS[fine_unit], True, (note,))
    return Times(numbers, False)


def _without_marks(numbers: Array) -> Array:
    """A clock passes through 9999 s like any other, so a no-data mark counts only where it is out of step."""
    is_mark = np.isin(numbers, SENTINELS)
    others = np.unique(numbers[np.isfinite(numbers) & ~is_mark])
    if len(others) < 2:
        return np.where(is_mark, np.nan, numbers)
    step = np.median(np.diff(others))
    beside = np.pad(np.where(is_mark, np.nan, numbers), 1, constant_values=np.nan)
    is_in_step = np.fmin(abs(numbers - beside[:-2]), abs(numbers - beside[2:])) <= 2 * step
    return np.where(is_mark & ~is_in_step, np.nan, numbers)


def _fits_a_clock(numbers: Array) -> Array:
    """A date as yyyymmdd may stand before the clock."""
    clock = np.where(numbers > 1e13, numbers % 1e6, numbers)
    return (clock >= 0) & (clock <= 240_000) & (clock // 100 % 100 < 60) & (clock % 100 < 60)


def _seems_a_clock(numbers: Array) -> bool:
    """Whether they skip 60 to 99 so often that seconds could not."""
    if not len(numbers) or not _fits_a_clock(numbers).all():
        return False
    skips_seconds = np.ptp(numbers % 100) >= 20 and len(np.unique(numbers // 100)) >= 4
    skips_minutes = np.ptp(numbers // 100 % 100) >= 45 and len(np.unique(numbers // 10_000)) >= 2
    return bool(skips_seconds or skips_minutes)


def _from_clock(numbers: Array) -> Array:
    dates, which = np.unique(np.nan_to_num(numbers // 1e6), return_inverse=True)
    midnights = [midnight(date // 10_000, date // 100 % 100, date % 100) if date else 0.0 for date in dates.tolist()]
    return np.array(midnights)[which] + 3600 * (numbers // 10_000 % 100) + 60 * (numbers // 100 % 100) + numbers % 100


def midnight(year: float, month: float, day: float) -> float:
    """In seconds from 1970; NaN for a date that does not exist."""
    try:
        return datetime(int(year), int(month), int(day), tzinfo=timezone.utc).timestamp()
    except (ValueError, OverflowError):
        return np.nan


def _from_stamps(table: Table, index: int) -> Times:
    texts = table.texts(index).tolist()
    seconds = np.full(len(texts), np.nan)
    dates = [""] * len(texts)

    def refusal(row: int) -> GravigridError:
        return GravigridError(
            f"{table.where(row)}, column {table.names[index]}: '{texts[row]}' is no time. Give seconds, or write it "
            "as 14:05:30 or 2012-05-21T14:05:30."
        )

    for row, text in enumerate(texts):
        if stamp := _STAMP.fullmatch(text.lower()):
            seconds[row] = _seconds_of_day(stamp)
            dates[row] = stamp["date"] or ""
        elif text.lower() not in BLANKS:
            raise refusal(row)
    distinct, which = np.unique(dates, return_inverse=True)
    day_first, month_first = (np.array([_day(date, order) for date in distinct.tolist()]) for order in (True, False))
    notes = []
    is_day_first = np.isnan(day_first).sum() <= np.isnan(month_first).sum()
    if np.isfinite(day_first + month_first).all() and np.ptp(day_first - month_first):
        # Read the wrong way round, consecutive days lie a month apart.
        is_day_first = np.ptp(day_first) <= np.ptp(month_first)
        order = "day" if is_day_first else "month"
        notes.append(f"{table.name}: the dates are read with the {order} first, which puts them closest together.")
    midnights = (day_first if is_day_first else month_first)[which]
    if np.isnan(midnights).any():
        raise refusal(int(np.isnan(midnights).argmax()))
    return Times(midnights + seconds, True, tuple(notes))


def _seconds_of_day(stamp: re.Match[str]) -> float:
    """In UTC if the zone is given as an offset. A zone's name is the same in every row, and is ignored."""
    hours = int(stamp["hours"])
    if stamp["half"]:
        hours = hours % 12 + (12 if stamp["half"] == "p" else 0)
    minutes = 60 * hours + int(stamp["minutes"])
    if stamp["zone"]:
        ahead = 60 * abs(int(stamp["zone"])) + int(stamp["zone_minutes"] or 0)
        minutes += ahead if stamp["zone"].startswith("-") else -ahead
    return 60 * minutes + float((stamp["seconds"] or "0").replace(",", "."))


def _day(date: str, is_day_first: bool) -> float:
    """The midnight of a date in three parts; 0 for none. The order counts only where the parts leave it open."""
    if not date:
        return 0.0
    parts = re.findall(r"[a-z]+|\d+", date)
    if len(parts) != 3:
        return np.nan
    if len(parts[0]) == 4 and parts[0].isdecimal():
        year, month, day = parts
    elif parts[1].isalpha() or (is_day_first and not parts[0].isalpha()):
        day, month, year = parts
    else:
        month, day, year = parts
    if month[:3] in _MONTHS:
        month = str(1 + _MONTHS.index(month[:3]))
    if not (year + month + day).isdecimal():
        return np.nan
    century = 0 if len(year) > 2 else 1900 if int(year) >= 70 else 2000
    return midnight(century + int(year), int(month), int(day))
