"""Telling the samples of a vehicle from stations that were read one by one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..base.arrays import Array, rms, spread_indices
from ..base.geometry import point_tree
from .chains import find_chains, seems_to_hold_tracks
from .line_order import JUMP, step_lengths
from .stations import Stations

# A road with stations at even steps looks like one short track. So it takes this many samples in all, in runs of so
# many; then shorter runs count too.
_FEWEST_IN_ALL, _FEWEST_IN_RUN, _FEWEST_IN_SHORT_RUN = 1000, 150, 20
_FEWEST_IN_NAMED_LINE = 40
# No crew reads so many stations in one steady row.
_TOO_MANY_ON_FOOT = 500
# Course and speed are judged over so many steps, which evens out rounded positions and missing samples.
_STRIDE = 4
# The cosine of the median turn, and the median change from one step to the next as a share of it.
_STEADY_COURSE, _STEADY_SPEED = np.cos(np.radians(10)), 0.3
# The RMS of second differences over that of first ones is 1.7 for white noise, 1.4 for a random walk, and near 0 for
# what has inertia or has been filtered.
_SMOOTH = 0.6
# A ship's heights scatter about sea level by less than this, in m.
_AFLOAT_M = 5.0
# The eighth nearest sample lies 4 steps away on a lone track, 1.4 on a square grid, and 3 if rows lie 3 steps apart.
_NEIGHBOUR, _APART_IN_STEPS = 8, 3.2
_STEPS_AROUND = 21
# A row beside chained tracks is one of their samples if it lies within so many steps of one, and so many m of its
# height. More than this share of such rows are stations after all; the real surveys, when sorted, leave up to 0.08.
_STRAY_STEPS, _SAME_LEVEL_M, _MOST_STRAYS = 3, 50.0, 0.2


def are_vehicle_lines(stations: Stations, lines: list[Array]) -> bool:
    """Whether most samples of these lines, each given as indices in its order, come from a vehicle."""
    passed = sum(len(each) for each in lines if len(each) >= _FEWEST_IN_NAMED_LINE and _is_vehicle(stations, each))
    return passed > sum(map(len, lines)) / 2


class Tracks(NamedTuple):
    #: The indices of each track's samples, in their order.
    samples: list[Array]
    #: Those of rows that lie on a track but fit into none, which only rows in no order can.
    strays: Array


def find_tracks(stations: Stations) -> Tracks:
    """Runs of consecutive rows, or else chains of rows in any order. `stations` are one layer's, as they were read."""
    no_strays = np.zeros(0, np.int64)
    if len(stations) < _FEWEST_IN_ALL:
        return Tracks([], no_strays)
    xyz = stations.points.xyz
    in_order = _extended(_tracks_among(stations, _runs(xyz), _FEWEST_IN_RUN), xyz)
    is_left = _on_none(in_order, len(xyz))
    if np.count_nonzero(is_left) < _FEWEST_IN_ALL or not seems_to_hold_tracks(xyz[is_left]):
        return Tracks(in_order, no_strays)
    chained = _chained(stations)
    # In a sorted file, rows of equal value may keep their order and pass for a few short tracks.
    if sum(map(len, chained.samples)) > 2 * sum(map(len, in_order)):
        return chained
    return Tracks(in_order, no_strays)


def _on_none(tracks: list[Array], count: int) -> Array:
    is_left = np.ones(count, bool)
    for track in tracks:
        is_left[track] = False
    return is_left


def _chained(stations: Stations) -> Tracks:
    """Where long chains come from a vehicle, so do the short ones and the single rows that are like them."""
    xyz = stations.points.xyz
    chains = find_chains(xyz, stations.value)
    long = [each for each in chains if len(each) >= _FEWEST_IN_SHORT_RUN]
    tracks = _tracks_among(stations, long, _FEWEST_IN_NAMED_LINE)
    if not tracks:
        return Tracks([], np.zeros(0, np.int64))
    is_left = _on_none(tracks, len(xyz))
    step = np.median(np.concatenate([step_lengths(xyz[each]) for each in tracks]))
    to_track, nearest = point_tree(xyz[~is_left]).query(xyz)
    is_level = ~(abs(stations.height - stations.height[~is_left][nearest]) > _SAME_LEVEL_M)
    is_like = is_left & is_level & (to_track < _STRAY_STEPS * step)
    if np.count_nonzero(is_like) > _MOST_STRAYS * len(xyz):
        return Tracks(tracks, np.zeros(0, np.int64))
    tracks += [each for each in chains if is_left[each[0]] and is_level[each].all() and is_like[each].any()]
    return Tracks(tracks, np.flatnonzero(is_like & _on_none(tracks, len(xyz))))


def _tracks_among(stations: Stations, runs: list[Array], fewest_in_run: int) -> list[Array]:
    """Those of the runs that come from a vehicle; none unless enough samples lie in runs that surely do."""
    xyz = stations.points.xyz
    runs = [run for run in runs if _is_steady(xyz[run])]
    certain = [run for run in runs if len(run) >= fewest_in_run and _is_vehicle(stations, run)]
    if sum(map(len, certain)) < _FEWEST_IN_ALL:
        return []
    # The rows of a grid are steady too, but lie as close to one another as their own points, in km or in degrees.
    degrees = np.column_stack([stations.lon, stations.lat])
    if not (_lie_apart(xyz, certain) and _lie_apart(degrees, certain)):
        return []
    return [run for run in runs if not _is_on_the_ground(stations.height[run])]


def _extended(tracks: list[Array], xyz: Array) -> list[Array]:
    """With the rows before and after each that no jump parts from it, as where a ship turns or lies still."""
    lengths = step_lengths(xyz)
    extended = []
    taken = 0
    for track, limit in zip(tracks, [*(each[0] for each in tracks[1:]), len(xyz)]):
        longest = JUMP * np.mean(lengths[track[:-1]])
        jumps_before = np.flatnonzero(lengths[taken : track[0]] > longest)
        jumps_after = np.flatnonzero(lengths[track[-1] : limit - 1] > longest)
        start = taken + jumps_before[-1] + 1 if len(jumps_before) else taken
        taken = track[-1] + jumps_after[0] + 1 if len(jumps_after) else limit
        extended.append(np.arange(start, taken))
    return extended


def _runs(xyz: Array) -> list[Array]:
    """The rows between jumps and sharp turns, where there are enough of them. Repeated positions are passed over."""
    moved = np.flatnonzero(np.append(True, np.diff(xyz, axis=0).any(axis=1)))
    steps = np.diff(xyz[moved], axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    cosines = (steps[1:] * steps[:-1]).sum(axis=1) / (lengths[1:] * lengths[:-1])
    if np.count_nonzero(cosines > _STEADY_COURSE) < _FEWEST_IN_RUN:
        return []
    around = median_filter(lengths, _STEPS_AROUND, mode="nearest")
    shift = _STEPS_AROUND // 2 + 1
    padded = np.pad(around, shift, mode="edge")
    # The lesser of the usual steps before and after, so that the jump from a wide net into a track is seen.
    jumps = lengths > JUMP * np.minimum(padded[: -2 * shift], padded[2 * shift :])
    # The step from the end of one line to the start of the next turns sharply at both of its ends.
    is_sharp = np.concatenate([[False], cosines < 0.5, [False]])
    breaks = jumps | (is_sharp[:-1] & is_sharp[1:])
    edges = np.concatenate([[0], moved[1:][breaks], [len(xyz)]])
    long = np.flatnonzero(np.diff(edges) >= _FEWEST_IN_SHORT_RUN)
    return [np.arange(edges[each], edges[each + 1]) for each in long]


def _is_vehicle(stations: Stations, line: Array) -> bool:
    height = stations.height[line]
    if not _is_steady(stations.points.xyz[line]) or _is_on_the_ground(height):
        return False
    has_heights = np.isfinite(height).mean() > 0.5
    return bool(has_heights or _is_smooth(stations.value[line]) or len(line) >= _TOO_MANY_ON_FOOT)


def _is_steady(xyz: Array) -> bool:
    xyz = xyz[np.append(True, step_lengths(xyz) > 0)][::_STRIDE]
    steps = np.diff(xyz, axis=0)
    lengths = np.maximum(step_lengths(xyz), 1e-12)
    if len(steps) < 3:
        return False
    cosines = (steps[1:] * steps[:-1]).sum(axis=1) / (lengths[1:] * lengths[:-1])
    changes = abs(np.diff(np.log(lengths)))
    return bool(np.median(cosines) > _STEADY_COURSE and np.median(changes) < _STEADY_SPEED)


def _is_on_the_ground(height: Array) -> bool:
    height = height[np.isfinite(height)]
    if len(height) < 3 or np.median(abs(height)) < _AFLOAT_M:
        return False
    # Heights that are rounded to the metre move in steps, but smoothly over several samples.
    return not (_is_smooth(height) or _is_smooth(height[::_STRIDE]) or np.mean(np.diff(height) == 0) > 0.5)


def _is_smooth(series: Array) -> bool:
    return len(series) > 2 and rms(np.diff(series, 2)) <= _SMOOTH * rms(np.diff(series))


def _lie_apart(positions: Array, runs: list[Array]) -> bool:
    """Whether at least a quarter of the samples lie far closer to the next in their run than to other runs."""
    steps = np.concatenate([step_lengths(positions[run]) for run in runs])
    distinct = np.unique(positions[np.concatenate(runs)], axis=0)
    distance, _ = point_tree(distinct).query(distinct[spread_indices(len(distinct), 2000)], [_NEIGHBOUR + 1])
    return bool(np.quantile(distance, 0.75) > _APART_IN_STEPS * np.median(steps[steps > 0]))
