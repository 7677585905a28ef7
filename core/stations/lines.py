"""Which stations are samples of lines, and where along its line each one lies."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.notes import counted
from .line_order import passes, step_lengths, usual_speed
from .platforms import HIGHEST_AFLOAT_M
from .stations import Line, Stations
from .tracks import are_vehicle_lines, find_tracks

#: Levelling takes 32 bytes for each pair of lines.
MOST_LINES = 5000
_FEWEST_SAMPLES = 3
# Each of so many surveys gets a noise and a filter of its own. More are taken together, layer by layer.
_MOST_GROUPS = 8


def with_lines(stations: Stations, seeks_tracks: bool) -> Stations:
    """With `line`, `along` and `lines`. `stations` are in the order in which they were read."""
    found: list[tuple[str, Array]] = []
    notes = []
    is_stray = np.zeros(len(stations), bool)
    for layer, naming in enumerate(stations.line_naming):
        index = np.flatnonzero(stations.layer == layer)
        if naming == "none" or not len(index):
            continue
        own = stations if len(index) == len(stations) else stations[index]
        lines, note, strays = _of_layer(own, naming, seeks_tracks)
        is_stray[index[list(strays)]] = True
        found += [(name, index[samples]) for name, samples in lines]
        if note:
            notes.append(f"{stations.layer_names[layer]}: {note}")
    if len(found) > MOST_LINES:
        raise GravigridError(
            f"There are {len(found):,} lines; the limit is {MOST_LINES:,}. Check the line column (--line), or grid "
            "the survey in parts."
        )
    if notes:
        stations = stations.noting(*notes)
    if not found:
        return stations
    stations = _numbered(stations, found)
    return stations[~is_stray] if is_stray.any() else stations


class _OfLayer(NamedTuple):
    #: Each line's name and the indices of its samples.
    lines: list[tuple[str, Array]]
    #: What was decided without being asked.
    note: str = ""
    #: The indices of the rows that are left out.
    strays: tuple[int, ...] = ()


def _of_layer(stations: Stations, naming: str, seeks_tracks: bool) -> _OfLayer:
    named = _named_lines(stations) if naming in ("given", "found") else []
    if naming == "given":
        note = f"no line has {_FEWEST_SAMPLES} samples, so the rows are taken as points."
        return _OfLayer(named, "" if named else note)
    way_out = "If that is wrong, choose 'Rows are separate stations' (--line none)."
    if named and are_vehicle_lines(stations, [samples for _, samples in named]):
        lines = counted(len(named), "line")
        return _OfLayer(named, f"the rows are taken as the samples of {lines}, by their line column. {way_out}")
    tracks, strays = find_tracks(stations)
    if not tracks:
        return _OfLayer([])
    count = f"{sum(map(len, tracks)):,} rows in {len(tracks):,} dense runs"
    if not seeks_tracks:
        return _OfLayer(
            [],
            f"{count} look like tracks, but with these options they are taken as points, whose errors will be too "
            "small. Use the default covariance and errors, or name the lines (--line).",
        )
    named = [(f"row{stations.row[track[0]]}", track) for track in tracks]
    note = f"{count} are taken as tracks, each named after its first row."
    if len(strays):
        first = stations.row[strays[0]]
        note += f" Left out {counted(len(strays), 'row')} on them that fit into no order, first row {first}."
    return _OfLayer(named, f"{note} {way_out}", tuple(strays.tolist()))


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
    lines = []
    for number, (name, samples) in enumerate(found):
        xyz = stations.points.xyz[samples]
        line[samples] = number
        along[samples] = np.append(0, np.cumsum(step_lengths(xyz)))
        height = np.nan_to_num(stations.height[samples])
        own = int(owner[samples[0]])
        speed = usual_speed(xyz, stations.time[samples])
        is_flown = bool(np.median(height) > HIGHEST_AFLOAT_M)
        lines.append(Line(name, int(stations.layer[samples[0]]), groups.index(own), names[own], speed, is_flown))
    return replace(stations, line=line, along=along, lines=tuple(lines))
