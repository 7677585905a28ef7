"""The speed that the times of a layer's lines give, as a check on their unit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..formats.times import SECONDS
from .platforms import HIGHEST_AFLOAT_M, Platform
from .stations import Stations

#: In m/s: no ship is faster, and few aircraft are slower.
FASTEST_SHIP = 20.0
# In m/s: survey ships from 3 to 30 knots, and from a helicopter to a jet.
_OF_SHIPS, _OF_AIRCRAFT = (1.5, 15.0), (FASTEST_SHIP, 260.0)
# At sea level, seconds are believed up to this speed: a ship's minutes give more, and a low flight gives less.
_FASTEST_AT_SEA_LEVEL = 85.0


class TimeScale(NamedTuple):
    #: The seconds in a unit of the times; NaN if they can only order the samples.
    seconds: float
    notes: tuple[str, ...] = ()


def time_scale(on_lines: Stations, speeds: Array, has_unit: bool) -> TimeScale:
    """`speeds` has each line's, in km per unit of the times. They are seconds unless no vehicle could be that fast."""
    if not (speeds > 0).any():
        return TimeScale(1.0)
    speed = 1000 * float(np.median(speeds[speeds > 0]))
    height = on_lines.height[np.isfinite(on_lines.height)]
    said = on_lines.platform[0]
    is_high = len(height) > 0 and np.median(height) > HIGHEST_AFLOAT_M
    is_afloat = said == Platform.WATER or (said != Platform.AIR and len(height) > 0 and not is_high)
    if speed <= (_FASTEST_AT_SEA_LEVEL if is_afloat and not has_unit else _OF_AIRCRAFT[1]):
        return TimeScale(1.0)

    of_ships, of_aircraft = (_units_that_give(speed, *usual) for usual in (_OF_SHIPS, _OF_AIRCRAFT))
    fitting = of_ships + of_aircraft
    if is_afloat:
        fitting = of_ships
    elif of_aircraft and (is_high or said == Platform.AIR):
        fitting = of_aircraft
    if len(fitting) == 1 and not has_unit:
        (unit,) = fitting
        note = (
            f"the times are taken as {unit}, which gives a speed of {speed / SECONDS[unit]:.3g} m/s. As seconds they "
            f"would give {speed:,.0f} m/s. If that is wrong, give their unit (--time-unit)."
        )
        return TimeScale(SECONDS[unit], (note,))
    note = (
        f"the times give a speed of {speed:,.0f} m/s, which no ship or aircraft has, so they only order the samples. "
        "Give their unit (--time-unit)."
    )
    return TimeScale(np.nan, (note,))


def _units_that_give(speed: float, slowest: float, fastest: float) -> list[str]:
    return [unit for unit in ("minutes", "hours", "days") if slowest <= speed / SECONDS[unit] <= fastest]
