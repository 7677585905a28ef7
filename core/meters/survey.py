"""The stations that the readings name, joined to their positions and to the bases."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.earth import FREE_AIR_GRADIENT
from ..base.errors import GravigridError
from ..base.notes import Doubt, counted
from .marks import Base, Positions
from .names import listed, loose_name, partners, plain_name
from .readings import Readings
from .tide_check import is_at_the_factory


@dataclass(frozen=True)
class Survey:
    """Each array has one value for each station, in the order of their first readings, unless it says otherwise."""

    names: Array
    #: For each reading, the index of its station.
    of_reading: Array
    #: In WGS 84 degrees and m, or NaN.
    lon: Array
    lat: Array
    height: Array
    is_ellipsoidal: bool
    #: By how many mGal gravity falls for each m above the mark.
    gradient: Array
    #: For each base that was occupied: its station, and its gravity at the mark and the SD of that in mGal.
    base_station: Array
    base_gravity: Array
    base_sigma: Array
    #: The names that found no partner, by what they are.
    unmatched: dict[str, list[str]]
    notes: list[str]


def survey_of(readings: Readings, bases: list[Base], positions: Positions | None) -> Survey:
    """Names that differ only in their letters' case are one station."""
    index_of: dict[str, int] = {}
    of_reading = np.array([index_of.setdefault(name.casefold(), len(index_of)) for name in readings.station.tolist()])
    names = readings.station[np.unique(of_reading, return_index=True)[1]]
    gradient = np.full(len(names), np.nan)
    notes = _notes_on_similar(names)
    unmatched: dict[str, list[str]] = {}
    if positions:
        row = _rows_in(positions, names, readings, of_reading)
        lon, lat, height, gradient = (
            np.append(each, np.nan)[row] for each in (*positions.places[:3], positions.gradient)
        )
        unused = np.setdiff1d(np.arange(len(positions.names)), row)
        unmatched[f"Stations without a position in {positions.table}"] = names[row < 0].tolist()
        unmatched[f"Positions in {positions.table} without a reading"] = [
            (positions.names_on_lines or positions.names)[each] for each in unused
        ]
        notes += positions.places.notes
    else:
        lon, lat, height = _own_positions(readings, of_reading, notes)

    base_names = list(dict.fromkeys(plain_name(each.name) for each in bases))
    station_of = dict(zip(base_names, partners(base_names, names.tolist()).tolist()))
    unmatched["Bases without a reading"] = [name for name in base_names if station_of[name] < 0]
    occupied = [each for each in bases if station_of[plain_name(each.name)] >= 0]
    if bases and not occupied:
        raise GravigridError(f"No reading is at a base ({listed(base_names)}). The stations are {listed(names)}.")
    base_station = np.array([station_of[plain_name(each.name)] for each in occupied], np.int64)
    for station, base in zip(base_station, occupied):
        if np.isfinite(base.gradient):
            gradient[station] = base.gradient
    is_moved = np.array([each.height != 0 for each in occupied], bool) & np.isnan(gradient[base_station])
    if is_moved.any():
        notes.append(
            f"These bases are given above their marks and without a gradient, so {FREE_AIR_GRADIENT} mGal/m takes them "
            f"down: {listed(dict.fromkeys(names[base_station[is_moved]]))}."
        )
    gradient = np.where(np.isnan(gradient), FREE_AIR_GRADIENT, gradient)
    at_marks = np.array([base.gravity + base.height * gradient[each] for each, base in zip(base_station, occupied)])

    unmatched = {what: found for what, found in unmatched.items() if found}
    notes += [f"{what} ({len(found):,}): {listed(found)}." for what, found in unmatched.items()]
    is_ellipsoidal = bool(positions and positions.places.is_ellipsoidal)
    sigma = np.array([each.sigma for each in occupied])
    return Survey(
        names, of_reading, lon, lat, height, is_ellipsoidal, gradient, base_station, at_marks, sigma, unmatched, notes
    )


def _rows_in(positions: Positions, names: Array, readings: Readings, of_reading: Array) -> Array:
    """For each station its row in the table, or −1. Either side may have the line before the station's name."""
    row = partners(names.tolist(), positions.names)
    if not positions.names_on_lines:
        return row
    lines = readings.line[np.unique(of_reading, return_index=True)[1]]
    for spelled in (names.tolist(), [f"{plain_name(line)}/{name}" for line, name in zip(lines, names)]):
        row = np.where(row < 0, partners(spelled, positions.names_on_lines), row)
    return row


def _own_positions(readings: Readings, of_reading: Array, notes: list[str]) -> Array:
    """(3, stations): the median longitude, latitude and height of each station's readings. Adds to the `notes`."""
    found = np.full((3, of_reading.max() + 1), np.nan)
    is_placed = np.isfinite(readings.lon + readings.lat) & ~is_at_the_factory(readings.lon, readings.lat)
    for place, column in zip(found, (readings.lon, readings.lat, readings.height)):
        known = np.flatnonzero(is_placed & np.isfinite(column))
        known = known[np.lexsort((column[known], of_reading[known]))]
        stations, first, counts = np.unique(of_reading[known], return_index=True, return_counts=True)
        place[stations] = column[known[first + counts // 2]]
    is_known = np.isfinite(found[0])
    # A position that was typed in once for the whole survey is no station's.
    if not is_known.any() or (is_known.sum() > 1 and not np.ptp(found[:2, is_known], axis=1).any()):
        notes.append("The stations have no positions, so the result is gravity alone. Give them a table (--positions).")
        return np.full_like(found, np.nan)
    notes.append(
        "The positions and heights are those in the readings' files. A meter's own heights can be some metres off, "
        "and each metre is 0.2 to 0.3 mGal of an anomaly; a table (--positions) replaces them."
    )
    if not is_known.all():
        notes.append(f"The files have no position for {counted(int(np.sum(~is_known)), 'station')}.")
    return found


def _notes_on_similar(names: Array) -> list[str]:
    by_spelling = defaultdict(list)
    for name in names.tolist():
        by_spelling[loose_name(name)].append(name)
    similar = [" and ".join(each) for each in by_spelling.values() if len(each) > 1]
    if not similar:
        return []
    text = f"These names are alike, and are taken as different stations: {listed(similar)}."
    return [Doubt(text, "some stations may have two names")]
