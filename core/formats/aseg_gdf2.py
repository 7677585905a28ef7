"""ASEG-GDF2: a .dat file of rows, whose columns a .dfn file defines."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np

from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from .delimited import MOST_COLUMNS
from .streams import beside, suffix_of
from .table import Table, check_rows
from .text import read_lines

_NUMBER = re.compile(r" *([-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|\*+|nan)?", re.IGNORECASE)
_END_MARK = re.compile(r"(?:[ \t][^\w\s.+-]|[,;\t]) *$")
# The type of the rows. Fields that name no type belong to it too, and one definition may use both ways.
_DATA = "DATA"
_WHOLE = re.compile(r"[-+]?\d+|")
# Cuts a line into its cells.
_Cut = Callable[[str], list[str]]


class _Field(NamedTuple):
    name: str
    #: Fortran's letter: A for text, X for a gap, and I, F, E or D for numbers.
    kind: str
    width: int
    #: Of an F format; 0 for any other.
    decimals: int
    null: str
    unit: str


def gdf2_pair(path: str) -> tuple[str, str] | None:
    """The data and the definition, if the path is one of such a pair."""
    suffix = suffix_of(path)
    pair = (
        (path, beside(path, ".dfn")) if suffix == ".dat" else (beside(path, ".dat"), path) if suffix == ".dfn" else None
    )
    return pair if pair and all(pair) else None


def read_gdf2(data: str, definition: str, progress: Progress) -> Table:
    name, records = Path(data).name, _records(definition)
    record = max(records, key=lambda each: (each == _DATA, len(records[each])))
    others = tuple({"COMM", *records} - {record})
    fields = [each for each in records[record] if each.name.upper() != "RT"]
    kept = [each for each in fields if each.kind != "X"]
    layouts = list(_layouts_with_ends(fields))
    numbered = [
        (number, line)
        for number, line in enumerate(read_lines(data), 1)
        if line.strip() and not _is_other_record(line, others, layouts, kept)
    ]
    if not numbered:
        raise GravigridError(f"{name} has no rows.")
    check_rows(name, len(numbered))
    lines = _without_record_type([line for _, line in numbered], record, len(fields) < len(records[record]))
    furthest = 0
    for cut in layouts:
        rows = _fitting(lines, cut, kept, progress)
        if len(rows) == len(lines):
            table = Table(name, [], [], np.array([number for number, _ in numbered]))
            for cells, each in zip(zip(*rows), kept):
                _add_column(table, cells, each)
            return table
        furthest = max(furthest, len(rows))
    if 0 < furthest == len(lines) - 1:
        remedy = "It is the last, so the file seems to be cut off: get it again, or delete that line."
    else:
        remedy = "Correct the line or the definition."
    raise GravigridError(
        f"{name}, line {numbered[furthest][0]}, does not have the {len(kept)} columns that {Path(definition).name} "
        f"defines, neither at their widths nor between separators. {remedy}"
    )


def _is_other_record(line: str, types: tuple[str, ...], layouts: list[_Cut], fields: list[_Field]) -> bool:
    """A row that begins with a name such as Common1 is no comment, since it has the columns of the data."""
    if not line.upper().startswith(types):
        return False
    if line.split()[0].upper() in types or fields[0].kind != "A":
        return True
    return not any(_fitting([line], cut, fields, SILENT) for cut in layouts)


def _without_record_type(lines: list[str], record: str, is_defined: bool) -> list[str]:
    """The type is often not written although it `is_defined` as a field, and a name may begin as DataHill does."""
    if all((line.upper() if is_defined else line).startswith(record) for line in lines):
        return [line[4:] for line in lines]
    return [line[4:] if line.split()[0].upper() == record else line for line in lines]


def _add_column(table: Table, cells: tuple[str, ...], field: _Field) -> None:
    """As in Fortran, numbers that fill their field without a point have the decimals that the format gives."""
    values = _without_nulls(cells, field)
    is_fixed = all(len(cell) == field.width for cell in cells)
    if field.decimals and is_fixed and any(values) and all(_WHOLE.fullmatch(each) for each in values):
        written = next(each for each in values if each)
        values = [f"{int(each) / 10**field.decimals:.{field.decimals}f}" if each else "" for each in values]
        read = next(each for each in values if each)
        table.notes.append(
            f"{table.name}: column {field.name} has no decimal points, so by its format F{field.width}."
            f"{field.decimals} {written} is read as {read}. If that is wrong, make the format I{field.width}."
        )
    table.add(field.name, values, field.unit)


def _records(path: str) -> dict[str, list[_Field]]:
    """The fields of each type of record."""
    records: dict[str, list[_Field]] = {}
    for number, line in enumerate(read_lines(path), 1):
        head = re.match(r"\s*DEFN[^;]*?\bRT\s*=\s*(\w*)[^;]*;", line, re.IGNORECASE)
        for part in line[head.end() :].split(";") if head else ():
            if not head or not part.strip() or re.fullmatch(r"\s*END\s+DEFN\s*", part, re.IGNORECASE):
                continue
            found = re.match(
                r"\s*([^:]+?)(?:\*\d+)?\s*:\s*(\d*)([AIFEDGLX])(\d*)(?:\.(\d+))?\s*(?:[:,]|$)", part, re.IGNORECASE
            )
            if not found or int(found[2] or 1) > MOST_COLUMNS:
                raise GravigridError(
                    f"{Path(path).name}, line {number}: '{part.strip()}' is not a field as in 'BA:F9.2'."
                )
            name, count, kind = found[1], int(found[2] or 1), found[3].upper()
            rest = part[found.end() :]
            null, unit = (re.search(rf"\b{key}\s*[=:]\s*([^:,]*)", rest, re.IGNORECASE) for key in ("NULL", "UNITS?"))
            decimals = int(found[5] or 0) if kind == "F" else 0
            details = kind, int(found[4] or 1), decimals, null[1].strip() if null else "", unit[1] if unit else ""
            names = [name] if count == 1 else [f"{name}[{index + 1}]" for index in range(count)]
            fields = records.setdefault(head[1].upper() or _DATA, [])
            fields.extend(_Field(each, *details) for each in names)
            if len(fields) > MOST_COLUMNS:
                raise GravigridError(f"{Path(path).name} defines more than the limit of {MOST_COLUMNS:,} columns.")
    if not set(records) - {"COMM"}:
        raise GravigridError(f"{Path(path).name} defines no columns. Move it away if it is no ASEG-GDF2 definition.")
    return records


def _layouts(fields: list[_Field]) -> Iterator[_Cut]:
    """Ways to cut a line into cells. Many files do not keep to their own widths."""
    ends = list(accumulate(each.width for each in fields))
    spans = [(end - each.width, end) for end, each in zip(ends, fields) if each.kind != "X"]

    def by_width(line: str) -> list[str]:
        return (
            [] if "\t" in line or line[ends[-1] :].strip() else [line.ljust(stop)[start:stop] for start, stop in spans]
        )

    yield by_width
    yield lambda line: [] if line[:4].strip() else by_width(line[4:])
    # With the leading spaces lost.
    yield lambda line: by_width(" " * (ends[0] - len(line.split()[0])) + line.lstrip())
    for separator in ("\t", ",", ";", None):
        yield lambda line, at=separator: [cell.strip() for cell in line.split(at)]  # type: ignore[misc]


def _layouts_with_ends(fields: list[_Field]) -> Iterator[_Cut]:
    """The same, and then for records that end in a mark which no field defines, such as a star or a separator."""
    yield from _layouts(fields)
    for cut in _layouts(fields):
        yield lambda line, cut=cut: cut(_END_MARK.sub("", line))  # type: ignore[misc]


def _fitting(lines: list[str], cut: _Cut, fields: list[_Field], progress: Progress) -> list[Any]:
    """The rows up to the first that lacks a number where one belongs."""
    numeric = [index for index, each in enumerate(fields) if each.kind not in "AL"]
    rows: list[list[str]] = []
    for line in lines:
        if len(rows) % 5000 == 0:
            progress(len(rows) / len(lines))
        row = cut(line)
        if len(row) != len(fields) or not all(_NUMBER.fullmatch(row[index]) for index in numeric):
            break
        rows.append(row)
    return rows


def _without_nulls(cells: tuple[str, ...], field: _Field) -> list[str]:
    def value(text: str) -> Any:
        is_number = field.kind not in "AL" and _NUMBER.fullmatch(text) and re.search(r"\d", text)
        return float(text.lower().replace("d", "e")) if is_number else text

    null = value(field.null)
    return ["" if value(cell) == null else cell for cell in (each.strip(" *") for each in cells)]
