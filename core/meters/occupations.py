"""From readings to occupations and loops. The readings of one occupation share its error, so it counts once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from .readings import Readings

# In seconds: a longer pause between two readings ends an occupation, and a longer one still a loop.
_PAUSE, REST = 30 * 60.0, 5 * 3600.0
# A meter that stays longer than this at one station is parked there, and its drift is another than on the road. The
# first and the last so many seconds close one loop and open the next.
_PARKED, _ENDS_OF_STAY = 3 * 3600.0, 10 * 60.0
# A reading is wild if it lies so many usual scatters, and so many mGal, from the median of three or more.
_WILD, _LEAST_WILD = 6.0, 0.02


@dataclass(frozen=True)
class Occupations:
    """By meter and in the order of their times."""

    #: The readings that are used, in the same order, and the index of each one's occupation.
    readings: Readings
    of_reading: Array
    #: For each reading, its index among those that were given.
    given_index: Array
    #: For each occupation, the number from 0 of its loop.
    loop: Array
    notes: list[str]

    def __len__(self) -> int:
        return len(self.loop)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.of_reading)

    @cached_property
    def first(self) -> Readings:
        """The first reading of each."""
        return self.readings[np.cumsum(self.counts) - self.counts]

    @property
    def first_index(self) -> Array:
        """That reading's index among those that were given."""
        return self.given_index[np.cumsum(self.counts) - self.counts]

    def means(self, of_readings: Array) -> Array:
        """The mean over each occupation of values that have a row for each of its `readings`."""
        weights = 1 / self.counts[self.of_reading]
        return sparse.csr_matrix((weights, (self.of_reading, np.arange(len(weights))))) @ of_readings

    def variances_of_means(self, of_readings: Array) -> Array:
        """From the scatter of each one's readings, as if they were independent; 0 for a single reading."""
        squares = np.bincount(self.of_reading, (of_readings - self.means(of_readings)[self.of_reading]) ** 2)
        return squares / np.maximum(self.counts * (self.counts - 1), 1)


def occupations_of(readings: Readings, gravity: Array, file_names: list[str]) -> Occupations:
    """`gravity` has each reading without the tide, in mGal. A file without dates is one loop while its times rise."""
    meter = np.unique(readings.meter.astype(str), return_inverse=True)[1]
    book = np.where(readings.has_date, -1, readings.file)
    index = np.lexsort((readings.row, np.where(readings.has_date, readings.time, 0), book, meter))
    time = readings.time[index]
    elapsed = np.diff(time)
    is_other_run = (np.diff(meter[index]) != 0) | (np.diff(book[index]) != 0) | (elapsed < 0)
    loop_names = readings.loop[index]
    has_rested = (elapsed > REST) & (loop_names[1:] == "") & readings.has_date[index][1:]
    starts_loop = np.append(True, is_other_run | _changes(loop_names) | has_rested)
    has_moved = _changes(np.char.lower(readings.station[index].astype(str))) | _changes(readings.line[index])
    is_reset = (np.diff(readings.sensor_height[index]) != 0) | (abs(np.diff(readings.dial[index])) >= 5)
    starts = starts_loop | np.append(True, has_moved | is_reset | (elapsed > _PAUSE))

    label = np.cumsum(starts) - 1
    since_start = time - time[starts][label]
    to_end = time[np.append(starts[1:], True)][label] - time
    is_parked = since_start + to_end > _PARKED
    is_idle = is_parked & (np.minimum(since_start, to_end) > _ENDS_OF_STAY)
    leaves = is_parked & (to_end <= _ENDS_OF_STAY)
    starts_loop |= leaves & ~(np.append(False, leaves[:-1]) & ~starts)
    label = np.cumsum(starts | starts_loop) - 1
    is_wild = _are_wild(gravity[index], label) & ~is_parked

    notes = []
    if is_idle.any():
        notes.append(f"Left out {is_idle.sum():,} readings in the middle of stays of over three hours at one station.")
    if is_wild.any():
        first = index[is_wild.argmax()]
        notes.append(
            f"Left out {is_wild.sum():,} readings that lie far from the others of their occupation, the first on line "
            f"{readings.row[first]} of {file_names[readings.file[first]]}."
        )
    used = ~is_idle & ~is_wild
    _, first_used, of_reading = np.unique(label[used], return_index=True, return_inverse=True)
    loop = np.unique(np.cumsum(starts_loop)[used][first_used], return_inverse=True)[1]
    return Occupations(readings[index[used]], of_reading, index[used], loop, notes)


def _changes(names: Array) -> Array:
    return names[1:] != names[:-1]


def _are_wild(gravity: Array, label: Array) -> Array:
    counts = np.bincount(label)
    ordered = gravity[np.lexsort((gravity, label))]
    off = abs(gravity - ordered[np.cumsum(counts) - (counts + 1) // 2][label])
    can_tell = counts[label] >= 3
    if not can_tell.any():
        return can_tell
    # Three quarters of normal readings lie within 1.15 SD.
    return can_tell & (off > max(_WILD * np.quantile(off[can_tell], 0.75) / 1.15, _LEAST_WILD))
