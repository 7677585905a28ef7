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
_FOR_NONE, _FOR_ZONE = 8.0, 16.0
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
    is_missing = ~is_computed & ~readings.has_tide
    for lacking, which in (("positions (--positions)", readings.has_date), ("dates", ~readings.has_date)):
        if files := [file_names[each] for each in np.unique(readings.file[is_missing & which])]:
            text = (
                f"Without {lacking} the tide cannot be computed. It moves readings by up to 0.2 mGal, of which the "
                f"drift takes up a part. These files are taken as they are: {listed(files)}."
            )
            notes.append(Doubt(text, "the tide is not corrected"))
    return Tides(readings, is_computed, lon, lat, notes)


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
    tides: Tides, occupations: Occupations, solution: Adjusted, may_be_none: bool, may_shift: bool
) -> Tides | None:
    """Other tides, if the repeats agree far better without any, or in another time zone. Else None."""
    index = occupations.given_index
    is_computed = occupations.means(tides.is_computed[index].astype(float)) > 0.5
    if not is_computed.any() or solution.freedom < 1.5:
        return None
    time = occupations.means(tides.readings.time[index])[is_computed]
    first = occupations.first_index[is_computed]
    lon, lat = tides.lon[first], tides.lat[first]
    present = tide_correction(time, lon, lat)
    changes = np.zeros((len(occupations), 2 + len(_ZONES)))
    changes[is_computed, 1] = -present * ~tides.readings.is_tide_stated[first] * may_be_none
    if may_shift:
        changes[is_computed, 2:] = (tide_correction(time - 3600 * _ZONES[:, None], lon, lat) - present).T
    # The usual variance counts as two more repeats, lest one of so many zones fit a few by luck.
    network = solution.network
    squares = solution.squares_with(changes) + 2 * np.mean(
        (network.usual_sigma**2 / solution.model.variance)[network.meter]
    )
    gain = squares[0] / squares
    evidence = solution.freedom * np.log(gain) - np.append([0, _FOR_NONE], np.full(len(_ZONES), _FOR_ZONE))
    best = int(evidence.argmax())
    if best == 0 or gain[best] < _LEAST_GAIN:
        return None
    better = f"The repeats agree {np.sqrt(gain[best]):.1f} times as well"
    if best == 1:
        note = f"{better} without a correction for the tide, so the readings are taken to be free of it (--tide)."
        return replace(tides, is_computed=tides.is_computed & tides.readings.is_tide_stated, notes=[*tides.notes, note])
    zone = _ZONES[best - 2]
    note = (
        f"{better} if the times are {abs(zone):g} h {'ahead of' if zone > 0 else 'behind'} those that the files give "
        "as UTC, so the tide is computed for that. The tide repeats every 12.4 h, so give the true zone (--utc-offset)."
    )
    readings = replace(tides.readings, time=tides.readings.time - 3600 * zone * tides.readings.has_date)
    return replace(tides, readings=readings, notes=[*tides.notes, Doubt(note, "the time zone is guessed")])
