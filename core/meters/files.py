"""Which kind of meter wrote a file, and the readings of several files together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Callable

import numpy as np

from ..base.addresses import file_name
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..formats.streams import can_stream
from ..formats.text import first_text, is_text, read_lines
from ..formats.vectors import read_table
from .burris import is_burris, read_burris
from .cg5 import is_cg5, read_cg5
from .cg6 import is_cg6, read_cg6
from .field_book import read_field_book
from .names import plain_name
from .occupations import REST
from .readings import MeterFile, Readings, check_count

_MOST_BYTES = 100_000_000
# No row of a meter is longer, and so many of the first show which it is.
_LONGEST_ROW, _FIRST_ROWS = 600, 120
_Reader = Callable[[str, list[str]], MeterFile]


def holds_readings(path: str) -> bool:
    """Whether a file is a meter's own."""
    with suppress(GravigridError):
        return _reader_of(path) is not None
    return False


def read_meter_files(
    paths: Sequence[str], dial_tables: Sequence[str], system: str, progress: Progress
) -> tuple[Readings, list[str]]:
    """All readings, in the order of their files; and notes. `system` is the CRS of a book's positions."""
    if not paths:
        raise GravigridError("No file of a gravimeter is given.")
    tables = [read_table(each) for each in dial_tables]
    files, has_book = [], False
    for path in progress.each(list(paths)):
        if Path(path).is_file() and Path(path).stat().st_size > _MOST_BYTES:
            raise GravigridError(f"{path} is larger than the limit of {_MOST_BYTES / 1e6:g} MB for a meter's file.")
        if reader := _reader_of(path):
            lines = read_lines(path)
            check_count(file_name(path), len(lines))
            files.append(reader(file_name(path), [line[:_LONGEST_ROW] for line in lines]))
        else:
            files.append(read_field_book(read_table(path), tables, system))
            has_book = True
    notes = [note for each in files for note in each.notes]
    if tables and not has_book:
        notes.append("Dial table (--dial-table) has no effect: the meters' own files are in mGal.")
    readings = Readings.of(files)
    names = {name: plain_name(name) for name in set(readings.station.tolist())}
    readings = replace(readings, station=np.array([names[each] for each in readings.station.tolist()], object))
    is_copy = _are_copies(readings)
    if is_copy.any():
        notes.append(f"{is_copy.sum():,} readings are in more than one file, and count once.")
    return _with_crews_apart(readings[~is_copy], [file_name(each) for each in paths], notes), notes


def _with_crews_apart(readings: Readings, file_names: list[str], notes: list[str]) -> Readings:
    """No meter is in two places at once, so files that overlap in time have two of one name. Adds to the `notes`."""
    meters = readings.meter.copy()
    busy: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for meter, file in dict.fromkeys(zip(readings.meter.tolist(), readings.file.tolist())):
        own = (readings.file == file) & (readings.meter == meter) & readings.has_date
        times = readings.time[own]
        if any(((times > start) & (times < end)).any() for start, end in busy[meter]):
            meters[own] = f"{meter} of {file_names[file]}"
            notes.append(f"{file_names[file]} was read at the same time as another file, so it is of another meter.")
        elif own.any():
            days = np.split(np.sort(times), np.flatnonzero(np.diff(np.sort(times)) > REST) + 1)
            busy[meter] += [(day[0], day[-1]) for day in days]
    return replace(readings, meter=meters)


def _reader_of(path: str) -> _Reader | None:
    if not (can_stream(path) and is_text(path)):
        return None
    lines = [line[:_LONGEST_ROW] for line in first_text(path).split("\n")[:_FIRST_ROWS]]
    for is_its, reader in ((is_cg6, read_cg6), (is_cg5, read_cg5), (is_burris, read_burris)):
        if is_its(lines):
            return reader
    return None


def _are_copies(readings: Readings) -> np.ndarray:
    """A meter's memory is often dumped every evening, each time with all the days before."""
    first_file: dict[tuple[str, float, float], int] = {}
    keys = zip(readings.station.tolist(), readings.time.tolist(), readings.gravity.tolist())
    is_copy = [first_file.setdefault(key, file) != file for key, file in zip(keys, readings.file.tolist())]
    return np.array(is_copy) & readings.has_date
