"""Whether the stations' numbers start again on each survey line, so that a number alone is no name."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .names import listed, plain_name
from .network import Adjusted
from .occupations import REST
from .readings import Readings

# Equal numbers are different stations if they disagree by so many times what true repeats do.
_TIMES_REPEATS = 4.0


class ByLines(NamedTuple):
    #: With names such as 200/15, for station 15 of line 200.
    readings: Readings
    #: For each reading, whether its name occurs on several lines and has been parted.
    is_renamed: Array
    note: str


def named_by_lines(readings: Readings) -> ByLines | None:
    """None if no name is on two lines but a base's, to which the meter returns whatever line is set."""
    lines_of: dict[str, set[str]] = defaultdict(set)
    for name, line in set(zip(readings.station.tolist(), readings.line.tolist())):
        lines_of[name].add(line)
    shared = {name for name, lines in lines_of.items() if len(lines) > 1}
    bases = shared & _ends_of_days(readings)
    if not shared - bases:
        return None
    spelled = {line: f"{plain_name(line)}/" if line else "" for line in set(readings.line.tolist())}
    pairs = zip(readings.station.tolist(), readings.line.tolist())
    names = np.array([name if name in bases else spelled[line] + name for name, line in pairs], object)
    note = "The same numbers on different lines do not have the same gravity, so the stations are named LINE/STATION."
    if bases:
        note += f" Those that open and close the days are one station on all lines: {listed(sorted(bases))}."
    is_renamed = np.array([name in shared and name not in bases for name in readings.station.tolist()])
    return ByLines(replace(readings, station=names), is_renamed, note)


def _ends_of_days(readings: Readings) -> set[str]:
    """The stations at which a stretch of work between two rests both begins and ends."""
    starts = np.flatnonzero(np.append(True, (abs(np.diff(readings.time)) > REST) | (np.diff(readings.file) != 0)))
    first, last = readings.station[starts], readings.station[np.append(starts[1:], len(readings)) - 1]
    return set(first[first == last].tolist())


def are_restarted(as_named: Adjusted, is_repeated: Array, apart: Adjusted) -> bool:
    """`is_repeated` marks the occupations of `as_named` whose names are parted in the solution `apart`."""
    tested = is_repeated & (as_named.redundancy > 0.05)
    if not tested.any():
        return False
    scatter = 1.48 * np.median(abs(as_named.residual[tested]) / np.sqrt(as_named.redundancy[tested]))
    return bool(scatter > _TIMES_REPEATS * np.sqrt(np.median(apart.variance)))
