"""Which stations are samples of lines, and where along its line each one lies."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.notes import counted
from .line_order import passes, step_lengths, stop_labels, usual_speed
from .speeds import time_scale
from .stations import Line, Stations
from .tracks import find_tracks
from .vehicles import is_vehicle

#: Levelling takes 32 bytes for each pair of lines.
MOST_LINES = 5000
_FEWEST_SAMPLES = 3
# Each of so many surveys gets a noise and a filter of its own. More are taken together, layer by layer.
_MOST_GROUPS = 8
_WAY_OUT = "If that is wrong, choose 'Rows are separate stations' (--line none)."


def with_lines(stations: Stations, seeks_tracks: bool) -> Stations:
    """With `line`, `along` and `lines`, the stops as `setup`, and the times in seconds.

    `stations` are in the order in which they were read.
    """
    found: list[tuple[str, Array]] = []
    notes = []
    is_stray = np.zeros(len(stations), bool)
    time = stations.time.copy()
    for layer, naming in enumerate(stations.line_naming):
        index = np.flatnonzero(stations.layer == layer)
        if naming == "none" or not len(index):
            continue
        own = stations if len(index) == len(stations) else stations[index]
        lines, own_notes, strays = _of_layer(own, naming, seeks_tracks)
        is_stray[index[list(strays)]] = True
        found += [(name, index[samples]) for name, samples in lines]
        if lines:
            speeds = np.array([usual_speed(own.points.xyz[samples], own.time[samples]) for _, samples in lines])
            scale = time_scale(own[np.concatenate([each for _, each in lines])], speeds, own.has_time_unit[layer])
            time[index] *= scale.seconds
            own_notes += scale.notes
        elif np.isfinite(own.time).any():
            own_notes += ("the times are not used, since they only order the samples of lines.",)
        notes += [f"{stations.layer_names[layer]}: {note}" for note in own_notes]
    if len(found) > MOST_LINES:
        raise GravigridError(
            f"There are {len(found):,} lines; the limit is {MOST_LINES:,}. Check the line column (--line), or grid "
            "the survey in parts."
        )
    if notes:
        stations = stations.noting(*notes)
    if not found:
        return stations
    stations = _numbered(replace(stations, time=time), found)
    return stations[~is_stray] if is_stray.any() else stations


class _OfLayer(NamedTuple):
    #: Each line's name and the indices of its samples.
    lines: list[tuple[str, Array]]
    #: What was decided without being asked.
    notes: tuple[str, ...] = ()
    #: The indices of the rows that are left out.
    strays: tuple[int, ...] = ()


def _of_layer(stations: Stations, naming: str, seeks_tracks: bool) -> _OfLayer:
    named = _named_lines(stations) if naming in ("given", "found") else []
    from_vehicle = sum(len(samples) for _, samples in named if is_vehicle(stations, samples))
    has_vehicle = from_vehicle > sum(len(samples) for _, samples in named) / 2
    if naming == "given" and not named:
        return _OfLayer([], (f"no line has {_FEWEST_SAMPLES} samples, so the rows are taken as points.",))
    if naming == "given" or has_vehicle:
        named, notes = _with_unnamed_rows(stations, named) if has_vehicle else (named, ())
        if naming == "given":
            return _OfLayer(named, notes)
        note = f"the rows are taken as the samples of {counted(len(named), 'line')}, by their line column. {_WAY_OUT}"
        return _OfLayer(named, (note, *notes))
    tracks = _unnamed_tracks(stations, seeks_tracks)
    if naming == "found" and (stations.line_name != "").any():
        unused = "the line column is not used, since "
        if tracks.lines:
            unused += "its names do not follow the tracks (--line)."
        else:
            unused += (
                "the rows look like stations that were read one by one, and those are not levelled. If they come "
                "from a ship or an aircraft, choose that column (--line)."
            )
        return tracks._replace(notes=(*tracks.notes, unused))
    return tracks


def _unnamed_tracks(stations: Stations, seeks_tracks: bool) -> _OfLayer:
    tracks, strays = find_tracks(stations)
    if not tracks:
        return _OfLayer([])
    count = f"{sum(map(len, tracks)):,} rows in {len(tracks):,} dense runs"
    if not seeks_tracks:
        note = (
            f"{count} look like tracks, but with these options they are taken as points, whose errors will be too "
            "small. Use the default covariance and errors, or name the lines (--line)."
        )
        return _OfLayer([], (note,))
    named = [(_name_of_track(stations, track), track) for track in tracks]
    note = f"{count} are taken as tracks, each named after its first row."
    if len(strays):
        first = stations.row[strays[0]]
        note += f" Left out {counted(len(strays), 'row')} on them that fit into no order, first row {first}."
    return _OfLayer(named, (f"{note} {_WAY_OUT}",), tuple(strays.tolist()))


def _name_of_track(stations: Stations, track: Array) -> str:
    return f"row{stations.row[track[0]]}"


def _with_unnamed_rows(
    stations: Stations, named: list[tuple[str, Array]]
) -> tuple[list[tuple[str, Array]], tuple[str, ...]]:
    """A row without a name that lies on a track takes the nearest name along it. Any other stays a station."""
    is_blank = stations.line_name == ""
    if not is_blank.any():
        return named, ()
    names = stations.line_name.copy()
    for track in find_tracks(stations, has_vehicle=True).samples:
        known = np.flatnonzero(~is_blank[track])
        if not len(known):
            names[track] = _name_of_track(stations, track)
            continue
        along = np.append(0, np.cumsum(step_lengths(stations.points.xyz[track])))
        nearest = known[np.searchsorted((along[known][1:] + along[known][:-1]) / 2, along)]
        names[track] = np.where(is_blank[track], names[track[nearest]], names[track])
    joined = np.count_nonzero(is_blank & (names != ""))
    if not joined:
        return named, ()
    note = f"joined {counted(joined, 'row')} without a line's name to the lines that they lie on."
    return _named_lines(replace(stations, line_name=names)), (note,)


def _named_lines(stations: Stations) -> list[tuple[str, Array]]:
    """Two surveys may use one name. A line that was flown again under its name gets a number for each pass."""
    names, label = np.unique(stations.line_name.astype(str), return_inverse=True)
    label = label * len(stations.survey_names) + stations.survey
    order = np.argsort(label, kind="stable")
    xyz = stations.points.xyz
    counts = dict.fromkeys(names.tolist(), 0)
    lines = []
    for samples in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
        name = stations.line_name[samples[0]]
        if not name or len(samples) < _FEWEST_SAMPLES:
            continue
        for each in passes(xyz[samples], stations.time[samples]):
            if np.ptp(xyz[samples[each]], axis=0).any():
                counts[name] += 1
                lines.append((name if counts[name] == 1 else f"{name}~{counts[name]}", samples[each]))
    return lines


def _numbered(stations: Stations, found: list[tuple[str, Array]]) -> Stations:
    first = np.array([samples[0] for _, samples in found])
    by_survey = len(np.unique(stations.survey[first])) <= _MOST_GROUPS
    owner, names = (stations.survey, stations.survey_names) if by_survey else (stations.layer, stations.layer_names)
    groups = np.unique(owner[first]).tolist()

    line = stations.line.copy()
    along = stations.along.copy()
    setup = stations.setup.copy()
    lines = []
    for number, (name, samples) in enumerate(found):
        xyz = stations.points.xyz[samples]
        stop = stop_labels(xyz)
        first_of_stop = np.flatnonzero(np.diff(stop, prepend=-1))
        line[samples] = number
        along[samples] = np.append(0, np.cumsum(step_lengths(xyz[first_of_stop])))[stop]
        setup[samples] = np.where(np.bincount(stop)[stop] > 1, samples[first_of_stop][stop], -1)
        own = int(owner[samples[0]])
        speed = usual_speed(xyz, stations.time[samples])
        lines.append(Line(name, int(stations.layer[samples[0]]), groups.index(own), names[own], speed))
    return replace(stations, line=line, along=along, setup=setup, lines=tuple(lines))
