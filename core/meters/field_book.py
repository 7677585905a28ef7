"""A field book that was typed into a table, and the table that turns a dial's readings into mGal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.notes import Doubt
from ..formats.table import Table
from ..formats.times import midnight, times_in
from .clocks import DAY_S
from .columns import column_named, station_column
from .marks import positions_in
from .readings import MeterFile, Reading, check_count, skipped_note

_READING = r"(meter |counter |dial |gravimeter )?(reading|rdg)s?( \w+)?|counter|dial"
# A spreadsheet's days from 1955 to 2100, and its number for 1 January 1970.
_SPREADSHEET_DAYS, _DAYS_TO_1970 = (20_000, 73_000), 25_569
# A counter's unit is about 1 mGal, or 0.07 on a model D. A table outside these has its columns in another order.
_FACTORS = (0.01, 1.5)


def is_field_book(table: Table) -> bool:
    """Whether it has readings and their times, and no gravity or anomaly that was already made of them."""
    if column_named(table, r".*\b(anomaly|anom|bouguer|free ?air|faa|cba|sba|observed|obs|gobs)\b.*") is not None:
        return False
    has_times = column_named(table, r".*\b(time|hour|date|datetime|utc)\b.*") is not None
    return has_times and column_named(table, _READING) is not None


def read_field_book(table: Table, dial_tables: list[Table], system: str) -> MeterFile:
    """`system` is the CRS of any positions in it. With several `dial_tables`, each meter takes the one named for it."""
    check_count(table.name, len(table))
    column = column_named(table, _READING, r"(grav|gravity|g|value)( \w+)?")
    if column is None:
        raise GravigridError(
            f"{table.name} is no file of a CG-5, a CG-6 or a Burris meter, and as a field book it needs a column "
            f"'reading'. {table.describe_columns()}"
        )
    stations = table.texts(station_column(table))
    counter = table.numbers(column)
    time, notes = _times(table)
    meters = _texts(table, r"(gravi)?meter( id| no| name| number)?|instrument|serial")
    is_off = np.isin(np.char.lower(_texts(table, "active|used?").astype(str)), ["0", "0.0", "no", "false", "n"])
    is_blank = ~is_off & (np.isnan(counter + time) | (stations == ""))
    notes += skipped_note(table.name, table.rows[is_off].tolist(), "are marked as not active")
    notes += skipped_note(table.name, table.rows[is_blank].tolist(), "lack a name, a time or a value")
    used = np.flatnonzero(~is_off & ~is_blank)
    if not len(used):
        raise GravigridError(f"{table.name} has no readings.")

    unit = table.unit(column)
    gravity = counter * (unit.size if unit and unit.base == "mGal" else 1.0)
    if dial_tables:
        for meter in np.unique(meters[used]):
            own = used[meters[used] == meter]
            gravity[own] = _in_mgal(table, own, counter[own], _table_of(meter, dial_tables, len(set(meters[used]))))
    elif not unit:
        text = f"{table.name}: the readings are taken as mGal. If they are a counter's, give its table (--dial-table)."
        notes.append(Doubt(text, "the readings may be a counter's"))
    places = positions_in(table, system, is_needed=False)
    notes += places.notes
    loops = _texts(table, r"loop( id| no| number)?")
    lines = _texts(table, r"line( id| no| number)?")
    sensor_heights = _sensor_heights(table)
    readings = [
        Reading(
            int(table.rows[row]),
            stations[row],
            meters[row] or "unnamed",
            time[row],
            gravity[row],
            line=lines[row],
            loop=loops[row],
            sensor_height=sensor_heights[row],
            dial=counter[row] if dial_tables else np.nan,
            lon=places.lon[row],
            lat=places.lat[row],
            height=places.height[row],
            is_from_book=True,
        )
        for row in used.tolist()
    ]
    return MeterFile(readings, notes)


def _texts(table: Table, spelling: str) -> Array:
    column = column_named(table, spelling)
    return np.full(len(table), "", object) if column is None else table.texts(column)


def _sensor_heights(table: Table) -> Array:
    column = column_named(table, r"(instrument|instr|inst|sensor|meter) (height|ht|h)( \w+)?|hi")
    if column is None:
        return np.zeros(len(table))
    unit = table.unit(column)
    return np.nan_to_num(table.numbers(column)) * (unit.size if unit else 1.0)


def _times(table: Table) -> tuple[Array, list[str]]:
    """In seconds, from one column, from a date and a time, or from the year to the minute in a column each."""
    parts = [
        column_named(table, each) for each in ("year|yyyy", "month", "day", "hours?|hh", "min(ute)?s?", "sec(ond)?s?")
    ]
    if None not in parts[:5]:
        year, month, day, hour, minute, second = (
            np.zeros(len(table)) if index is None else table.numbers(index) for index in parts
        )
        midnights = np.array(list(map(midnight, np.where(year < 100, year + 2000, year), month, day)))
        is_wrong = np.isfinite(year + month + day) & (np.isnan(midnights) | (hour > 24) | (minute > 60))
        if is_wrong.any():
            raise GravigridError(f"{table.where(int(is_wrong.argmax()))}: there is no such date or time.")
        return midnights + 3600 * hour + 60 * minute + np.nan_to_num(second), []

    date = column_named(table, r"date( utc| local)?")
    clock = column_named(table, r"(date ?time|timestamp|time|utc)\b.*", r".*\btime\b.*")
    if clock is None and date is None:
        raise GravigridError(f"{table.name} needs a column 'time', for the drift. {table.describe_columns()}")
    if clock is not None and date is not None:
        days = [text.replace("T", " ").removesuffix(" 00:00:00") for text in table.texts(date)]
        stamps = [f"{day} {text}" if day and text else "" for day, text in zip(days, table.texts(clock))]
        table = replace(table, columns=[stamps if index == clock else each for index, each in enumerate(table.columns)])
    column = clock if clock is not None else date or 0
    seconds, has_unit, notes = times_in(table, column)
    if has_unit or notes:
        return seconds, list(notes)
    if (
        _SPREADSHEET_DAYS[0] < np.nanmin(seconds)
        and np.nanmax(seconds) < _SPREADSHEET_DAYS[1]
        and np.nansum(seconds % 1)
    ):
        return DAY_S * (seconds - _DAYS_TO_1970), []
    raise GravigridError(
        f"The times in column {table.names[column]} of {table.name} are bare numbers. Write them as 2024-03-19 14:05, "
        "or put their unit into the column's name, as in time_minutes."
    )


def _table_of(meter: str, dial_tables: list[Table], meters: int) -> Table:
    if len(dial_tables) == 1 and meters == 1:
        return dial_tables[0]
    named = [each for each in dial_tables if meter and meter.casefold() in each.name.casefold()]
    if len(named) != 1:
        raise GravigridError(
            f"Each meter has a dial table of its own. Give one whose file is named for '{meter}' (--dial-table)."
        )
    return named[0]


def _in_mgal(book: Table, rows: Array, counter: Array, dial_table: Table) -> Array:
    """The table's columns are the counter's reading, its value in mGal, and perhaps the factor for that interval."""
    if len(dial_table.names) < 2 or len(dial_table) < 2:
        raise GravigridError(f"The dial table {dial_table.name} needs a counter's readings and their values in mGal.")
    steps, values = dial_table.numbers(0), dial_table.numbers(1)
    is_known = np.isfinite(steps + values)
    steps, values = steps[is_known], values[is_known]
    is_rising = len(steps) > 1 and (np.diff(steps) > 0).all()
    factors = np.diff(values) / np.diff(steps) if is_rising else np.zeros(1)
    if not (_FACTORS[0] < factors.min() and factors.max() < _FACTORS[1] and np.ptp(factors) < 0.02 * factors.min()):
        raise GravigridError(
            f"The dial table {dial_table.name} does not rise evenly. It needs the counter's readings in its first "
            "column and their values in mGal in the second; check it for a typing error."
        )
    factors = np.append(factors, factors[-1])
    if len(dial_table.names) > 2:
        # The printed factors have more digits than the differences of the values.
        printed = dial_table.numbers(2)[is_known]
        factors = np.where(abs(printed / factors - 1) < 1e-3, printed, factors)
    is_outside = (counter < steps[0]) | (counter > 2 * steps[-1] - steps[-2])
    if is_outside.any():
        first = int(is_outside.argmax())
        raise GravigridError(f"{book.where(rows[first])}: {counter[first]:g} lies outside the table {dial_table.name}.")
    interval = np.searchsorted(steps, counter, side="right") - 1
    return values[interval] + (counter - steps[interval]) * factors[interval]
