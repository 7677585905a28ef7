"""A meter's own tide column as a witness of its clock, and of the position that was typed into it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, rms, spread_indices
from ..base.geometry import to_xyz
from ..base.notes import Doubt
from .clocks import DAY_S
from .longman import tide_correction
from .readings import Readings

# In mGal RMS. The real files' columns meet Longman's tide to 0.002, and half an hour moves it by 0.01 to 0.02.
_AGREES = 0.004
# Time zones in hours, and by how many days a date that was guessed may be off.
_ZONES, _DAYS = np.arange(-14, 14.1, 0.25), np.arange(-4, 15)
_SAMPLE = 60
# So many km change the tide by about 3 µGal.
_FAR_KM = 100.0
# The longitude and latitude of Scintrex's works, with which its meters are delivered.
_FACTORY = (-79.55, 43.75)


class Checked(NamedTuple):
    #: With their times in UTC.
    readings: Readings
    #: For each reading, whether its meter's tide can be replaced. If not, nothing is known to be better.
    is_understood: Array
    notes: list[str]


def is_at_the_factory(lon: Array, lat: Array) -> Array:
    return (abs(lon - _FACTORY[0]) < 0.15) & (abs(lat - _FACTORY[1]) < 0.15)


def checked_clocks(readings: Readings, lon: Array, lat: Array, names: list[str], is_zone_given: bool) -> Checked:
    """`lon` and `lat` are the best positions of the readings, or NaN. `names` are those of the files."""
    time = readings.time.copy()
    is_understood = readings.has_date & np.isfinite(lon + lat)
    notes = []
    for file, name in enumerate(names):
        own = np.flatnonzero((readings.file == file) & np.isfinite(readings.meter_tide) & readings.has_date)
        if not len(own):
            continue
        sample = own[spread_indices(len(own), _SAMPLE)]
        seen = readings[sample]
        is_typed = np.isfinite(seen.typed_lon + seen.typed_lat)
        typed = np.where(is_typed, seen.typed_lon, lon[sample]), np.where(is_typed, seen.typed_lat, lat[sample])
        notes += _position_notes(name, typed, (lon[sample], lat[sample]))
        if np.isnan(typed).any() or not seen.meter_tide.any():
            continue
        shift, misfit = _best_shift(seen, *typed)
        if misfit < _AGREES and shift and not (is_zone_given and abs(shift) < DAY_S / 2):
            time[readings.file == file] += shift
            notes.append(_shift_note(name, shift, bool(seen.is_date_guessed.any())))
        elif misfit < _AGREES and shift:
            notes.append(
                f"{name}: the meter's own tide is for a zone {abs(shift) / 3600:g} h from the one that is given."
            )
        elif misfit >= _AGREES and not is_zone_given:
            is_understood[readings.file == file] &= ~seen.has_tide.all()
            kept = "so it is kept as it is" if seen.has_tide.all() else "so the times are taken as they are"
            text = (
                f"{name}: the meter's own tide fits no time zone at its position, by {1000 * misfit:.0f} µGal at best, "
                f"{kept}. Check the date and the position; with the clock's zone (--utc-offset), it is replaced."
            )
            notes.append(Doubt(text, f"the clock or the position of {name} is wrong"))
    return Checked(replace(readings, time=time), is_understood, notes)


def _best_shift(seen: Readings, lon: Array, lat: Array) -> tuple[float, float]:
    """The seconds to add to the times so that they give the meter's tide, and the RMS in mGal that is left."""
    as_it_is = rms(tide_correction(seen.time, lon, lat) - seen.meter_tide)
    is_guessed = seen.is_date_guessed.any()
    if as_it_is < _AGREES and not is_guessed:
        return 0.0, as_it_is
    shifts = (3600 * _ZONES + DAY_S * (_DAYS[:, None] if is_guessed else 0)).ravel()
    misfits = np.sqrt(np.mean((tide_correction(seen.time + shifts[:, None], lon, lat) - seen.meter_tide) ** 2, axis=1))
    # A short file fits several, of which whole days and then small shifts are the likeliest.
    unlikeliness = 1e-4 * (shifts % DAY_S != 0) + 1e-10 * abs(shifts)
    best = (misfits + unlikeliness).argmin()
    return float(shifts[best]), float(misfits[best])


def _shift_note(name: str, shift: float, is_date_guessed: bool) -> str:
    if is_date_guessed:
        return f"{name} has no dates. Those that were guessed are moved by {shift / DAY_S:+.3g} days, to fit its tide."
    side = "behind" if shift > 0 else "ahead of"
    return (
        f"{name}: by the meter's own tide, its clock is {abs(shift) / 3600:g} h {side} UTC, which the file does not "
        "say. That time zone is used."
    )


def _position_notes(name: str, typed: tuple[Array, Array], true: tuple[Array, Array]) -> list[str]:
    apart = np.linalg.norm(to_xyz(*typed) - to_xyz(*true), axis=1)
    if np.isnan(apart).all() and is_at_the_factory(*typed).all():
        text = (
            f"{name}: the position in the meter is the factory's, so its tide is wrong unless the survey lies in "
            "Toronto. Give the stations' positions (--positions)."
        )
        return [Doubt(text, f"the tide of {name} is for the wrong place")]
    if np.isnan(apart).all() or np.nanmedian(apart) < _FAR_KM:
        return []
    return [
        f"{name}: the position that was typed into the meter lies {np.nanmedian(apart):,.0f} km from the stations, so "
        "its own tide was wrong. It is replaced."
    ]
