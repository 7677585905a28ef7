"""Dates and times of day as meters write them."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from ..formats.times import midnight

DAY_S = 86_400.0
CLOCK = r"\d\d?:\d\d:\d\d(?:[.,]\d+)?"
DATE = r"\d{4} ?[-/.] ?\d\d? ?[-/.] ?\d\d?"


def seconds_of_day(clock: str) -> float:
    """Raises ValueError unless it is a time such as 14:05:30."""
    hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.split(":"))
    if hours > 24 or minutes >= 60 or seconds > 60:
        raise ValueError
    return 3600 * hours + 60 * minutes + seconds


@lru_cache(maxsize=1024)
def seconds_at_midnight(date: str) -> float:
    """Since 1970. Raises ValueError unless it is a date with the year first, as in 2013/ 9/11."""
    if not re.fullmatch(DATE, date.strip()):
        raise ValueError
    seconds = midnight(*map(int, re.findall(r"\d+", date)))
    if np.isnan(seconds):
        raise ValueError
    return seconds
