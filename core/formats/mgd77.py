"""NOAA's formats for cruises: MGD77T with tabs, and the older MGD77 of fixed width. Both get MGD77T's column names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.errors import GravigridError
from ..base.progress import Progress
from .delimited import split
from .numbers import decimal_mark, looks_numeric
from .streams import beside, suffix_of
from .table import Table, check_rows
from .text import first_text, read_lines
from .times import midnight


class _Field(NamedTuple):
    """Where MGD77 has it: from the column `first` to `last`, counted from 1, with so many implied decimals."""

    first: int
    last: int
    #: None for a text.
    decimals: int | None = 0
    unit: str = ""


# In the order of MGD77T. None is a field that MGD77 lacks.
_FIELDS = {
    "SURVEY_ID": _Field(2, 9, None),
    "TIMEZONE": _Field(10, 12),
    "DATE": _Field(13, 20),
    "TIME": _Field(21, 27, 3),
    "LAT": _Field(28, 35, 5, "degrees"),
    "LON": _Field(36, 44, 5, "degrees"),
    "POS_TYPE": _Field(45, 45),
    "NAV_QUALCO": _Field(120, 120),
    "BAT_TTIME": _Field(46, 51, 4),
    "CORR_DEPTH": _Field(52, 57, 1, "m"),
    "BAT_CPCO": _Field(58, 59),
    "BAT_TYPCO": _Field(60, 60),
    "BAT_QUALCO": None,
    "MAG_TOT": _Field(61, 66, 1),
    "MAG_TOT2": _Field(67, 72, 1),
    "MAG_RES": _Field(73, 78, 1),
    "MAG_RESSEN": _Field(79, 79),
    "MAG_DICORR": _Field(80, 84, 1),
    "MAG_SDEPTH": _Field(85, 90),
    "MAG_QUALCO": None,
    "GRA_OBS": _Field(91, 97, 1, "mGal"),
    "EOTVOS": _Field(98, 103, 1, "mGal"),
    "FREEAIR": _Field(104, 108, 1, "mGal"),
    "GRA_QUALCO": None,
    "LINEID": _Field(109, 113, None),
    "POINTID": _Field(114, 119, None),
}
# Records of type 3, from before 1998, have hundredths of hours and two digits of the year.
_BEFORE_1998 = {"TIMEZONE": _Field(10, 14, 2), "DATE": _Field(15, 20)}
_RECORD_LENGTH, _HEADER_LENGTH, _HEADER_LINES = 120, 80, 24
# An editor may have trimmed the last fields where they are blank, but the free-air anomaly must be whole.
_SHORTEST_RECORD = 108
_FIXED_START = re.compile(r"[14].{8}MGD77(?!T)|[35].{8}[-+ \d]{99}.{0,12}$", re.IGNORECASE)
_NEEDED = {"SURVEY_ID", "TIMEZONE", "DATE", "TIME", "LAT", "LON"}
# A heading may stand below a title of so many lines.
_MOST_TITLE_LINES = 20
# The places of some fields in a header record of MGD77T, counted from 0.
_FORMAT, _PLATFORM, _FORMULA, _DATUM = 1, 8, 46, 48
# The codes of a submersible, an aircraft, and instruments on land, on the sea floor or in deep tow.
_NOT_AFLOAT = ("2", "3", "5", "6", "7", "8")
_OLD_FORMULAS = {
    "1": "Heiskanen's normal gravity of 1924, which no option converts",
    "2": "the normal gravity of 1930 (--normal-gravity 1930)",
    "3": "the normal gravity of 1967 (--normal-gravity 1967)",
}
_OLD_DATUMS = {"1": "a local datum, which no option converts", "2": "the Potsdam datum (--gravity-datum potsdam)"}
# Bad, suspected by the contributor, and suspected by the data centre. 1 to 3 are good, fair and poor.
_BAD_CODES = (4, 5, 6)
_QUALITY_OF = {"FREEAIR": "GRA_QUALCO", "GRA_OBS": "GRA_QUALCO", "CORR_DEPTH": "BAT_QUALCO"}
# A time is compared with those of so many later records. Minutes 1 to 9 that were written as 10 to 90 need nine.
_LOOK_AHEAD = 10


class _Cruise(NamedTuple):
    """What its header says, in the format's codes."""

    name: str
    platform: str
    formula: str
    datum: str


def is_mgd77(path: str) -> bool:
    """By its first lines; MGD77T without a heading, by its name."""
    lines = first_text(path).lstrip().split("\n")[:_MOST_TITLE_LINES]
    is_named = suffix_of(path) in (".m77t", ".mgd77t")
    return is_named or bool(_FIXED_START.match(lines[0])) or any(map(_heading_delimiter, lines))


def read_mgd77(path: str, progress: Progress) -> Table:
    """With TIME in UTC, and the further columns LINE and HEIGHT. Values that are flagged as bad are set apart."""
    name, lines = Path(path).name, read_lines(path)
    check_rows(name, len(lines))
    table, cruises = _parsed(name, lines, progress)
    if not len(table):
        raise GravigridError(f"{name} has no data records. Those of a header file are in the .m77t or .a77 beside it.")
    for suffix in (".h77t", ".h77"):
        if not cruises and (header := beside(path, suffix)):
            cruises = _parsed(Path(header).name, read_lines(header), progress)[1]
    table.units = {table.index(key): each.unit for key, each in _FIELDS.items() if each and key in table.names}
    table.columns[table.index("TIME")] = _in_utc(table, progress)
    _set_flagged_apart(table)
    surveys = table.texts(table.index("SURVEY_ID"))
    numbered = table.texts(table.index("LINEID")) if "LINEID" in table.names else [""] * len(table)
    table.add("LINE", [line or survey or "cruise" for line, survey in zip(numbered, surveys)])
    if not any(each.platform in _NOT_AFLOAT for each in cruises):
        table.add("HEIGHT", ["0"] * len(table))
    table.roles = {"survey": table.index("SURVEY_ID"), "line": table.index("LINE"), "time": table.index("TIME")}
    if "CORR_DEPTH" in table.names:
        table.roles["water_depth"] = table.index("CORR_DEPTH")
    table.notes += filter(None, (_reference_note(name, each) for each in cruises))
    return table


def _heading_delimiter(line: str) -> str:
    """Of a heading of MGD77T's header or data, which a spreadsheet may have saved; empty for any other line."""
    for delimiter in "\t,;|":
        names = {cell.strip().upper() for cell in split(line, delimiter)}
        if len(names) > 1 and ("FORMAT_77" in names or (names >= _NEEDED and names & _QUALITY_OF.keys())):
            return delimiter
    return ""


def _parsed(name: str, lines: list[str], progress: Progress) -> tuple[Table, list[_Cruise]]:
    first = next((line for line in lines if line.strip()), "")
    return (_fixed if _FIXED_START.match(first) else _tabbed)(name, lines, progress)


def _tabbed(name: str, lines: list[str], progress: Progress) -> tuple[Table, list[_Cruise]]:
    """Headings and header records may come anywhere, since cruises are joined into one file."""
    start = next((index for index, line in enumerate(lines[:_MOST_TITLE_LINES]) if _heading_delimiter(line)), 0)
    delimiter = _heading_delimiter(lines[start]) or "\t"
    if any(re.search(r"\t\d{8}\t", line) for line in lines[:start]):
        # What stands above the first heading is a cruise without one, and no title.
        start = 0
    names = list(_FIELDS)
    rows: list[list[str]] = []
    numbers, cruises = [], []
    for number, line in enumerate(lines[start:], start + 1):
        if number % 20_000 == 0:
            progress(number / len(lines) / 2)
        row = [cell.strip() for cell in split(line, delimiter)]
        while row and not row[-1]:
            row.pop()
        kind = row[_FORMAT].upper() if len(row) > _FORMAT else ""
        if not row or row[0].startswith("#") or kind == "FORMAT_77":
            continue
        if kind.startswith("MGD77"):
            row += [""] * _DATUM
            cruises.append(_Cruise(row[0], row[_PLATFORM], row[_FORMULA], row[_DATUM]))
        elif kind.isidentifier() and _NEEDED.issubset(map(str.upper, row)):
            if rows and [cell.upper() for cell in row] != names:
                raise GravigridError(f"{name}, line {number}: other columns than above. Read the cruises one by one.")
            names = [cell.upper() for cell in row]
        elif len(row) == len(_FIELDS) and row[4].upper().startswith("LAT") and row[5].upper().startswith("LON"):
            # The format lets a heading have names of its own.
            continue
        elif len(row) > len(names):
            raise GravigridError(f"{name}, line {number}: {len(row):,} cells where MGD77T has at most {len(names)}.")
        elif not rows and not any(map(looks_numeric, row)):
            raise GravigridError(
                f"{name}, line {number}, is neither a record of MGD77T, whose cells are parted by tabs, nor a heading "
                f"with {', '.join(sorted(_NEEDED))}. If it is another table, give the file another suffix."
            )
        else:
            rows.append(row + [""] * (len(names) - len(row)))
            numbers.append(number)
    decimal = decimal_mark([cell for row in rows[:200] for cell in row[1:]])
    return Table(name, names, list(zip(*rows)), np.array(numbers), decimal=decimal), cruises


def _fixed(name: str, lines: list[str], progress: Progress) -> tuple[Table, list[_Cruise]]:
    records, numbers, cruises = [], [], []
    header: list[str] = []
    for number, line in enumerate(lines, 1):
        if header or (line[9:14].upper() == "MGD77"):
            if line[:1] in "35" and len(line.rstrip()) >= _SHORTEST_RECORD:
                raise GravigridError(f"{name}, line {number}: a header of MGD77 has 24 lines of 80 characters.")
            header.append(line.ljust(_HEADER_LENGTH))
            if len(header) == _HEADER_LINES:
                cruises.append(_Cruise(header[0][1:9].strip(), header[1][39], header[13][5], header[13][23]))
                header = []
        elif line.strip():
            if line[0] not in "35" or not _SHORTEST_RECORD <= len(line.rstrip()) <= _RECORD_LENGTH:
                raise GravigridError(
                    f"{name}, line {number}, is no record of MGD77, which begins with 5 and has 120 characters. The "
                    "file is cut off or damaged: get it again, or delete that line."
                )
            records.append(line)
            numbers.append(number)
    table = Table(name, [], [], np.array(numbers))
    for key in progress.part(0, 0.5).each(list(_FIELDS)):
        layouts = {"5": _FIELDS[key], "3": _BEFORE_1998.get(key, _FIELDS[key])}
        table.add(key, _column(table, key, records, layouts))
    return table, cruises


def _column(table: Table, key: str, records: list[str], layouts: dict[str, _Field | None]) -> list[str]:
    """`layouts` has the field for each type of record."""
    cells = []
    for row, record in enumerate(records):
        field = layouts[record[0]]
        try:
            cell = _cell(record[field.first - 1 : field.last], field) if field else ""
        except ValueError:
            raise GravigridError(f"{table.where(row)}: {key} is not a number, so the record is damaged.") from None
        if key == "DATE" and record[0] == "3" and cell:
            cell = "19" + cell.zfill(6)
        cells.append(cell)
    return cells


def _cell(text: str, field: _Field) -> str:
    """With its decimal point. A field that is filled with nines, but for a sign, is unused."""
    is_signed = field.decimals is not None and len(text) > 2 and text[0] in "+- "
    if not text.strip() or not text[is_signed:].strip("9"):
        return ""
    if field.decimals is None:
        return text.strip()
    # The parts of a date or a time, and a number after its sign, may be padded with blanks.
    number = int(text.replace(" ", "0").lstrip("0") or 0)
    return f"{number / 10**field.decimals:.{field.decimals}f}"


def _in_utc(table: Table, progress: Progress) -> list[str]:
    """From DATE as yyyymmdd, TIME as hhmm.mmm, and TIMEZONE, the hours to add. Empty where they give no time."""
    zones, dates, clocks = (table.numbers(table.index(key)) for key in ("TIMEZONE", "DATE", "TIME"))
    days, which = np.unique(np.nan_to_num(dates), return_inverse=True)
    midnights = np.array([midnight(day // 10_000, day // 100 % 100, day % 100) for day in days.tolist()])[which]
    seconds = midnights + 3600 * (np.nan_to_num(zones) + clocks // 100) + 60 * (clocks % 100)
    # Rounding may bring the minutes to 60, and the hours to 24.
    is_valid = np.isfinite(seconds) & (clocks >= 0) & (clocks <= 2400) & (clocks % 100 <= 60) & ~(abs(zones) > 24)
    seconds[~is_valid] = np.nan
    # Records are in the order of their times. A wrong time would move its sample along the track.
    surveys = table.texts(table.index("SURVEY_ID"))
    for ahead in range(1, _LOOK_AHEAD + 1):
        is_valid[:-ahead] &= ~((seconds[:-ahead] > seconds[ahead:]) & (surveys[:-ahead] == surveys[ahead:]))
    progress(0.8)
    if not is_valid.all():
        table.notes.append(
            f"{table.name}: {(~is_valid).sum():,} rows have no time, or one that is out of order, the first on line "
            f"{table.rows[is_valid.argmin()]}. Their lines are ordered by their rows."
        )
    moments = np.round(np.nan_to_num(seconds) * 1000).astype("int64").astype("datetime64[ms]")
    stamps = np.datetime_as_string(moments).tolist()
    return [stamp.removesuffix(".000") + "Z" if valid else "" for stamp, valid in zip(stamps, is_valid)]


def _set_flagged_apart(table: Table) -> None:
    """Empties the values that are flagged, or whose position is. A further column keeps them all."""
    for key, quality in _QUALITY_OF.items():
        if key not in table.names:
            continue
        flags = [each for each in ("NAV_QUALCO", quality) if each in table.names]
        is_bad = np.zeros(len(table), bool)
        for flag in flags:
            is_bad |= np.isin(table.numbers(table.index(flag)), _BAD_CODES)
        index = table.index(key)
        cells: Sequence[str] = table.columns[index]
        count = sum(bool(cells[row]) for row in np.flatnonzero(is_bad))
        if count:
            table.add(f"{key}_ALL", cells, table.units[index])
            table.columns[index] = ["" if bad else cell for cell, bad in zip(cells, is_bad)]
            table.notes.append(
                f"{table.name}: {count:,} values of {key} are left out, since {' or '.join(flags)} flags them as bad "
                f"or suspect. The column {key}_ALL has them too."
            )


def _reference_note(name: str, cruise: _Cruise) -> str:
    old = [each for each in (_OLD_FORMULAS.get(cruise.formula), _OLD_DATUMS.get(cruise.datum)) if each]
    if not old:
        return ""
    return (
        f"{name}: by its header, {cruise.name} has {' and '.join(old)}. Its values are converted only if you choose "
        "that normal gravity or gravity datum."
    )
