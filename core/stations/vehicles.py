"""Whether a run of rows was logged by a moving gravimeter, or read one by one on foot."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, rms
from .line_order import step_lengths, stop_labels, usual_speed
from .platforms import Platform
from .stations import Stations

#: Fewer rows show neither a course nor a speed.
FEWEST_IN_RUN = 20
# No crew reads so many stations in one steady row.
_TOO_MANY_ON_FOOT = 500
# Course and speed are judged over so many steps, which evens out rounded positions and missing samples.
_STRIDE = 4
#: The cosine of the median turn.
STEADY_COURSE = np.cos(np.radians(10))
# The median change from one step to the next, as a share of it.
_STEADY_SPEED = 0.3
# The RMS of second differences over that of first ones is 1.7 for white noise, 1.4 for a random walk, and near 0 for
# what has inertia or has been filtered.
_SMOOTH = 0.6
# A ship's heights scatter about sea level by less than this, in m.
_AFLOAT_M = 5.0
# The filter of even a slow boat is some 300 m long, so no vehicle logs lines of under this many km, or moves at under
# this many km/s.
_SHORTEST_LINE_KM, _SLOWEST = 1.0, 0.0004
# On lines of up to so many km, white noise below so many mGal is that of a meter at rest. A moving one has more, or has
# been filtered and has none beyond its rounding.
_LONGEST_WALK_KM, _QUIET_MGAL = 10.0, 0.08


def is_vehicle(stations: Stations, run: Array) -> bool:
    """`run` has the indices of the rows in their order."""
    run = under_way(stations.points.xyz, run)
    if len(run) < FEWEST_IN_RUN or not is_steady(stations.points.xyz[run]) or is_on_foot(stations, run):
        return False
    has_heights = np.isfinite(stations.height[run]).mean() > 0.5
    is_said = stations.platform[run[0]] != Platform.UNKNOWN
    return bool(is_said or has_heights or _is_smooth(stations.value[run]) or len(run) >= _TOO_MANY_ON_FOOT)


def under_way(xyz: Array, run: Array) -> Array:
    """The run with one row for each of its stops."""
    return run[np.flatnonzero(np.diff(stop_labels(xyz[run]), prepend=-1))]


def is_steady(xyz: Array) -> bool:
    """Whether positions in their order keep their course and their speed."""
    xyz = xyz[np.append(True, step_lengths(xyz) > 0)][::_STRIDE]
    steps = np.diff(xyz, axis=0)
    lengths = np.maximum(step_lengths(xyz), 1e-12)
    if len(steps) < 3:
        return False
    cosines = (steps[1:] * steps[:-1]).sum(axis=1) / (lengths[1:] * lengths[:-1])
    changes = abs(np.diff(np.log(lengths)))
    return bool(np.median(cosines) > STEADY_COURSE and np.median(changes) < _STEADY_SPEED)


def is_on_foot(stations: Stations, run: Array) -> bool:
    """Whether anything speaks against a vehicle: the user, rough heights, or the run's length, pace or noise."""
    said = stations.platform[run[0]]
    if said != Platform.UNKNOWN:
        return said not in (Platform.AIR, Platform.WATER)
    xyz = stations.points.xyz[run]
    length = float(step_lengths(xyz).sum())
    if follows_the_ground(stations.height[run]) or length < _SHORTEST_LINE_KM:
        return True
    if usual_speed(xyz, stations.time[run]) < _SLOWEST:
        return True
    return length < _LONGEST_WALK_KM and _has_noise_of_a_meter_at_rest(stations.value[run])


def follows_the_ground(height: Array) -> bool:
    """Whether heights in m, in their order, are too rough for an aircraft and too high for a ship."""
    height = height[np.isfinite(height)]
    if len(height) < 3 or np.median(abs(height)) < _AFLOAT_M:
        return False
    # Heights that are rounded to the metre move in steps, but smoothly over several samples.
    return not (_is_smooth(height) or _is_smooth(height[::_STRIDE]) or np.mean(np.diff(height) == 0) > 0.5)


def _has_noise_of_a_meter_at_rest(value: Array) -> bool:
    """Third differences hold little of any field. Those of white noise have 20 times its variance."""
    third = np.diff(value, 3)
    if len(third) < 3 or not np.ptp(value):
        return False
    scatter = 1.48 * np.median(abs(third)) / np.sqrt(20)
    last_digit = np.diff(np.unique(value.round(9))).min(initial=np.inf)
    # Neighbouring third differences of white noise have a correlation of −0.75, so their signs mostly alternate.
    is_white = np.mean(third[1:] * third[:-1] < 0) > 0.6
    # Rounding alone scatters by 0.29 of the last digit.
    return bool(is_white and 0.45 * last_digit < scatter < _QUIET_MGAL)


def _is_smooth(series: Array) -> bool:
    return len(series) > 2 and rms(np.diff(series, 2)) <= _SMOOTH * rms(np.diff(series))
