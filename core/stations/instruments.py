"""What is known of moving gravimeters before any data are seen."""

from __future__ import annotations

import numpy as np

from .speeds import FASTEST_SHIP
from .stations import Stations

#: By unit, the SD of all the errors of a good line. One of Victoria's ten passes over one line misses the others
#: by 1.2 to 1.4 mGal. The other units were not measured; they are round figures for altimeters and gradiometers.
USUAL_LINE_ERROR = {"mGal": 1.5, "m": 0.1, "E": 10.0, "arcsec": 0.5}

# The longest periods that a filter is taken to halve. Flights have 56 to 300 s, and ships up to about ten minutes. Too
# short a filter does little harm, whereas with 320 s the smooth field under faults/wide-flights passed for one.
_LONGEST_IN_AIR_S, _LONGEST_AFLOAT_S = 200.0, 900.0
# In km/s, for lines without times: a survey aircraft, and a ship at 12 knots.
_FAST_IN_AIR, _FAST_AFLOAT = 0.07, 0.0062


def longest_filter_km(on_lines: Stations) -> float:
    """The longest wavelength that the filter of an instrument on these lines could halve.

    The spectrum along a line cannot tell a filter from deep sources, so this is what keeps geology from being taken
    for one. Lines with neither times nor heights may be flights.
    """
    speeds = on_lines.of_lines("speed")
    is_timed = speeds > 0
    if is_timed.any():
        speed = float(np.median(speeds[is_timed]))
        return speed * (_LONGEST_IN_AIR_S if 1000 * speed > FASTEST_SHIP else _LONGEST_AFLOAT_S)
    if on_lines.aloft.any() or np.isnan(on_lines.height).all():
        return _FAST_IN_AIR * _LONGEST_IN_AIR_S
    return _FAST_AFLOAT * _LONGEST_AFLOAT_S


def finest_detail_km(on_lines: Stations) -> float:
    """The wavelength down to which any instrument on these lines shows the field, however slowly it moves."""
    speeds = on_lines.of_lines("speed")
    is_fast = (1000 * speeds > FASTEST_SHIP).any() or on_lines.aloft.any()
    return _FAST_IN_AIR * _LONGEST_IN_AIR_S if is_fast else _FAST_AFLOAT * _LONGEST_AFLOAT_S
