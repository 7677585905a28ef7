"""The correction for the tide, applied once."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.notes import Doubt
from .longman import tide_correction
from .names import listed
from .network import Adjusted
from .occupations import Occupations
from .readings import Readings
from .survey import Survey
from .tide_check import checked_clocks, is_at_the_factory

# In hours.
_ZONES = np.arange(-12, 14.1, 0.5)
# Twice the logarithm of the likelihood ratio by which the repeats must prefer another tide. Chance reaches the first
# once in 200 times, and the second, for the best of all the zones, less often than once in 1,000.
_FOR_FLAG, _FOR_ZONE = 8.0, 16.0
# Ocean loading and a linear drift's misfit also follow the clock, and lowered no real network's squares by this factor.
_LEAST_GAIN = 1.5


@dataclass(frozen=True)
class Tides:
    """Each array has one value for each reading."""

    #: With their times in UTC.
    readings: Readings
    #: Whether Longman's tide is added, in place of any that the meter added; and the position for it.
    is_computed: Array
    lon: Array
    lat: Array
    notes: list[str]

    @property
    def correction(self) -> Array:
        """In mGal: what is added to the readings without any tide."""
        readings = self.readings
        correction = np.where(readings.has_tide, np.nan_to_num(readings.meter_tide), 0.0)
        own = self.is_computed
        correction[own] = tide_correction(readings.time[own], self.lon[own], self.lat[own])
        return correction

    @property
    def corrected(self) -> Array:
        readings = self.readings
        return readings.gravity - np.where(readings.has_tide, np.nan_to_num(readings.meter_tide), 0) + self.correction


def tides_of(
    readings: Readings, survey: Survey, file_names: list[str], utc_offset: float | None, is_wanted: bool
) -> Tides:
    """`utc_offset` is the clocks' zone in hours, if the user gave it."""
    if utc_offset is not None:
        readings = replace(
            readings, time=readings.time + 3600 * (readings.stated_zone - utc_offset) * readings.has_date
        )
    lon, lat = _true_positions(readings, survey)
    if not is_wanted:
        return Tides(readings, np.zeros(len(readings), bool), lon, lat, [])
    readings, is_understood, notes = checked_clocks(readings, lon, lat, file_names, utc_offset is not None)
    lon, lat = np.where(np.isnan(lon), [readings.typed_lon, readings.typed_lat], [lon, lat])
    # A tide that the meter added and did not write down cannot be taken off.
    can_replace = np.isfinite(readings.meter_tide) & (is_understood | (utc_offset is not None))
    is_computed = readings.has_date & np.isfinite(lon + lat) & (~readings.has_tide | can_replace)
    readings = _with_meters_tide(readings, ~is_computed & ~readings.has_tide & np.isfinite(readings.meter_tide))
    is_missing = ~is_computed & ~readings.has_tide
    for lacking, which in (("positions (--positions)", readings.has_date), ("dates", ~readings.has_date)):
        if files := [file_names[each] for each in np.unique(readings.file[is_missing & which])]:
            text = (
                f"Without {lacking} the tide cannot be computed. It moves readings by up to 0.2 mGal, of which the "
                f"drift takes up a part. These files are taken as they are: {listed(files)}."
            )
            notes.append(Doubt(text, "the tide is not corrected"))
    return Tides(readings, is_computed, lon, lat, notes)


def _with_meters_tide(readings: Readings, which: Array) -> Readings:
    """With the correction that the meter computed added to these."""
    gravity = readings.gravity + np.where(which, readings.meter_tide, 0)
    return replace(readings, gravity=gravity, has_tide=readings.has_tide | which)


def _true_positions(readings: Readings, survey: Survey) -> tuple[Array, Array]:
    """For each reading: its station's, or else its own, or else that of the reading before it that has one."""
    place = np.array([survey.lon, survey.lat])[:, survey.of_reading]
    is_own = np.isnan(place[0]) & ~is_at_the_factory(readings.lon, readings.lat)
    if np.isnan(survey.lon).all():
        place[:, is_own] = readings.lon[is_own], readings.lat[is_own]
    known = np.flatnonzero(np.isfinite(place[0] + place[1]))
    if len(known):
        place = place[:, known[np.maximum(np.searchsorted(known, np.arange(len(readings)), side="right") - 1, 0)]]
    return place[0], place[1]


def as_the_repeats_show(
    tides: Tides, occupations: Occupations, solution: Adjusted, may_be_none: bool, is_zone_given: bool
) -> Tides | None:
    """Other tides, if the repeats agree far better with them, and else None.

    Where a file does not say whether it has the tide, the guess may be wrong either way. And its clock may be in
    another zone; if the user gave that, it stays, and is doubted.
    """
    if solution.freedom < 1.5:
        return None
    readings, index = tides.readings, occupations.given_index
    may_be_free = tides.is_computed & ~readings.is_tide_stated & ~readings.has_tide & may_be_none
    may_lack = ~readings.is_tide_stated & readings.has_tide & np.isfinite(readings.meter_tide) & may_be_none
    of_readings = [np.zeros(len(readings)), -tides.correction * may_be_free, np.where(may_lack, readings.meter_tide, 0)]
    changes = np.hstack([occupations.means(np.column_stack(of_readings)[index]), _in_zones(tides, occupations)])
    # The usual variance counts as two more repeats, lest one of so many zones fit a few by luck.
    network = solution.network
    usual = np.mean((network.usual_sigma**2 / solution.model.variance)[network.meter])
    squares = solution.squares_with(changes) + 2 * usual
    gain = squares[0] / squares
    needed = np.append([0, _FOR_FLAG, _FOR_FLAG], np.full(len(_ZONES), _FOR_ZONE))
    best = int((solution.freedom * np.log(gain) - needed).argmax())
    if gain[best] < _LEAST_GAIN:
        return None

    better = f"The repeats agree {np.sqrt(gain[best]):.1f} times as well"
    if best == 1:
        note = f"{better} without a correction for the tide, so the readings are taken to be free of it (--tide)."
        return replace(tides, is_computed=tides.is_computed & ~may_be_free, notes=[*tides.notes, note])
    if best == 2:
        note = f"{better} with the tide added, so the meter is taken to have left it out (--tide)."
        return replace(tides, readings=_with_meters_tide(readings, may_lack), notes=[*tides.notes, note])
    zone = _ZONES[best - len(of_readings)]
    better += f" if the clock was another {abs(zone):g} h {'ahead' if zone > 0 else 'behind'}"
    if is_zone_given:
        doubt = Doubt(f"{better}. Check its zone (--utc-offset).", "the time zone may be wrong")
        return replace(tides, notes=[*tides.notes, doubt])
    text = f"{better}, so the tide is computed for that. It repeats every 12.4 h, so give the true zone (--utc-offset)."
    readings = replace(readings, time=readings.time - 3600 * zone * readings.has_date)
    return replace(tides, readings=readings, notes=[*tides.notes, Doubt(text, "the time zone is guessed")])


def _in_zones(tides: Tides, occupations: Occupations) -> Array:
    """(occupations, zones): by how many mGal Longman's tide changes if the clock is so many hours further ahead."""
    is_computed = tides.is_computed[occupations.first_index]
    first = occupations.first_index[is_computed]
    time = occupations.means(tides.readings.time[occupations.given_index])[is_computed]
    place = tides.lon[first], tides.lat[first]
    changes = np.zeros((len(occupations), len(_ZONES)))
    changes[is_computed] = (tide_correction(time - 3600 * _ZONES[:, None], *place) - tide_correction(time, *place)).T
    return changes
