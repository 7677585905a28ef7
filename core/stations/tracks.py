"""The tracks of a vehicle among rows that name no lines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..base.arrays import Array, spread_indices
from ..base.geometry import point_tree
from .chains import find_chains, seems_to_hold_tracks
from .line_order import JUMP, step_lengths
from .stations import Stations
from .vehicles import FEWEST_IN_RUN, STEADY_COURSE, is_on_foot, is_steady, is_vehicle, under_way

# A road with stations at even steps looks like one short track. So it takes so many samples in long runs, which have so
# many if they are consecutive rows or a chain; then shorter runs count too.
_MANY_IN_ALL, _LONG_RUN, _LONG_CHAIN = 1000, 150, 40
# Or else it takes so many samples in so many runs, which hold this share of the layer's rows.
_FEWEST_IN_ALL, _FEWEST_RUNS, _LEAST_SHARE = 100, 3, 1 / 3
# The eighth nearest sample lies 4 steps away on a lone track, 1.4 on a square grid, and 3 if rows lie 3 steps apart.
_NEIGHBOUR, _APART_IN_STEPS = 8, 3.2
_STEPS_AROUND = 21
# A row beside chained tracks is one of their samples if it lies within so many steps of one, and so many m of its
# height. More than this share of such rows are stations after all; the real surveys, when sorted, leave up to 0.08.
_STRAY_STEPS, _SAME_LEVEL_M, _MOST_STRAYS = 3, 50.0, 0.2


class Tracks(NamedTuple):
    #: The indices of each track's samples, in their order.
    samples: list[Array]
    #: Those of rows that lie on a track but fit into none, which only rows in no order can.
    strays: Array


def find_tracks(stations: Stations, has_vehicle: bool = False) -> Tracks:
    """Runs of rows in the order of the file or of their times, or else chains of rows in any order.

    `stations` are one layer's, as they were read. If it `has_vehicle` for certain, any steady run is a track.
    """
    no_strays = np.zeros(0, np.int64)
    if len(stations) < _FEWEST_IN_ALL:
        return Tracks([], no_strays)
    xyz = stations.points.xyz
    orders = [np.arange(len(xyz))]
    if np.isfinite(stations.time).all() and (np.diff(stations.time) < 0).any():
        orders.append(np.argsort(stations.time, kind="stable"))
    in_order = max((_in_order(stations, order, has_vehicle) for order in orders), key=_count)
    is_left = _on_none(in_order, len(xyz))
    if np.count_nonzero(is_left) < max(_count(in_order), _FEWEST_IN_ALL) or not seems_to_hold_tracks(xyz[is_left]):
        return Tracks(in_order, no_strays)
    chained = _chained(stations, has_vehicle)
    # In a sorted file, rows of equal value may keep their order and pass for a few short tracks.
    if _count(chained.samples) > 2 * _count(in_order):
        return chained
    return Tracks(in_order, no_strays)


def _count(runs: list[Array]) -> int:
    return sum(map(len, runs))


def _in_order(stations: Stations, order: Array, has_vehicle: bool) -> list[Array]:
    xyz = stations.points.xyz[order]
    tracks = _tracks_among(stations, [order[run] for run in _runs(xyz)], _LONG_RUN, has_vehicle)
    place = np.argsort(order)
    return [order[run] for run in _extended([place[track] for track in tracks], xyz)]


def _on_none(tracks: list[Array], count: int) -> Array:
    is_left = np.ones(count, bool)
    for track in tracks:
        is_left[track] = False
    return is_left


def _chained(stations: Stations, has_vehicle: bool) -> Tracks:
    """Where long chains come from a vehicle, so do the short ones and the single rows that are like them."""
    xyz = stations.points.xyz
    chains = find_chains(xyz, stations.value)
    long = [each for each in chains if len(each) >= FEWEST_IN_RUN]
    tracks = _tracks_among(stations, long, _LONG_CHAIN, has_vehicle)
    if not tracks:
        return Tracks([], np.zeros(0, np.int64))
    is_left = _on_none(tracks, len(xyz))
    step = np.median(np.concatenate([step_lengths(xyz[each]) for each in tracks]))
    to_track, nearest = point_tree(xyz[~is_left]).query(xyz)
    is_level = ~(abs(stations.height - stations.height[~is_left][nearest]) > _SAME_LEVEL_M)
    is_like = is_left & is_level & (to_track < _STRAY_STEPS * step)
    # The rows of a ship that lies still crowd together, and may be most of a file.
    is_crowded = point_tree(xyz).query(xyz, [_NEIGHBOUR + 1])[0][:, 0] < step / 2
    if np.count_nonzero(is_like & ~is_crowded) > _MOST_STRAYS * np.count_nonzero(~is_crowded):
        return Tracks(tracks, np.zeros(0, np.int64))
    tracks += [each for each in chains if is_left[each[0]] and is_level[each].all() and is_like[each].any()]
    return Tracks(tracks, np.flatnonzero(is_like & _on_none(tracks, len(xyz))))


def _tracks_among(stations: Stations, runs: list[Array], long_run: int, has_vehicle: bool) -> list[Array]:
    """Those of the runs that come from a vehicle; none unless enough samples lie in runs that surely do."""
    xyz = stations.points.xyz
    runs = [run for run in runs if is_steady(xyz[under_way(xyz, run)])]
    if has_vehicle:
        return [run for run in runs if not is_on_foot(stations, run)]
    if _count(runs) < _FEWEST_IN_ALL:
        return []
    certain = [run for run in runs if is_vehicle(stations, run)]
    are_many = _count([run for run in certain if len(run) >= long_run]) >= _MANY_IN_ALL
    are_most = len(certain) >= _FEWEST_RUNS and _count(certain) >= max(_FEWEST_IN_ALL, _LEAST_SHARE * len(xyz))
    if not (are_many or (are_most and _count(certain) > _count(runs) / 2)):
        return []
    # The rows of a grid are steady too, but lie as close to one another as their own points, in km or in degrees.
    moving = [under_way(xyz, run) for run in certain]
    if not (_lie_apart(xyz, moving) and _lie_apart(np.column_stack([stations.lon, stations.lat]), moving)):
        return []
    return [run for run in runs if not is_on_foot(stations, run)]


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
    if np.count_nonzero(cosines > STEADY_COURSE) < _FEWEST_IN_ALL / 2:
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
    long = np.flatnonzero(np.diff(edges) >= FEWEST_IN_RUN)
    return [np.arange(edges[each], edges[each + 1]) for each in long]


def _lie_apart(positions: Array, runs: list[Array]) -> bool:
    """Whether at least a quarter of the samples lie far closer to the next in their run than to other runs."""
    steps = np.concatenate([step_lengths(positions[run]) for run in runs])
    distinct = np.unique(positions[np.concatenate(runs)], axis=0)
    distance, _ = point_tree(distinct).query(distinct[spread_indices(len(distinct), 2000)], [_NEIGHBOUR + 1])
    return bool(np.quantile(distance, 0.75) > _APART_IN_STEPS * np.median(steps[steps > 0]))
