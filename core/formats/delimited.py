"""Text tables: delimited or spaced, GRAVSOFT point files, Geosoft XYZ and ICGEM .gdf."""

from __future__ import annotations

import csv
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..base.arrays import chunks
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..base.units import declared_unit
from .fixed_width import has_touching_numbers, separated
from .numbers import BLANKS, decimal_mark, looks_numeric
from .page_layout import BRACKETED, Header, Span, column_spans, header_above, prose_length
from .table import USUAL_NAMES, Table, is_units_row, usual_column
from .text import read_lines

MOST_COLUMNS = 5_000
_MOST_LINES_IN_A_CELL = 200
_ROLES = ("lon", "lat", "height", "line", "time", "value")
_COMMENT_MARKS = "#%/!"
_LINES_AT_ONCE = 20_000
_DELIMITERS = ("\t", ";", "|", ",", " ")
_GEOSOFT_LINE = re.compile(r"(?:line|tie|base|test|trend|random|special)\s+[\w.:-]+", re.IGNORECASE)
# A cell that opens with a quotation mark and is not closed in its line, and the rest of one in a later line.
_CLOSED_CELL = re.compile(r'(^|[,;|\t]) *"(?:[^"]|"")*" *(?=[,;|\t]|$)')
_OPEN_CELL = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")*$')
_END_OF_CELL = re.compile(r'(?:[^"]|"")*" *(?:[,;|\t]|$)')
_FIELD = re.compile(r'"[^"]*"(?=\s|$)|\S+')


class _RaggedError(GravigridError):
    """The rows differ in their number of cells."""


def read_text_table(path: str | Path, progress: Progress = SILENT) -> Table:
    name, lines = Path(path).name, read_lines(path)
    gap, skipped = _gdf_header(lines)
    _join_quoted_breaks(lines)
    used = []
    for start in range(skipped, len(lines), _LINES_AT_ONCE):
        progress(0)
        used += [index for index, line in enumerate(lines[start : start + _LINES_AT_ONCE], start) if _has_content(line)]
    if not used:
        raise GravigridError(f"{name} has no rows.")
    _check_width(name, _sample(lines, used))
    used = used[prose_length([lines[index] for index in used]) :]
    sample = _sample(lines, used)
    fit = {each: _plausibility(sample, each) for each in _DELIMITERS}
    delimiter = max(fit, key=fit.__getitem__) if any(fit.values()) or "," in sample[-1] else " "
    spans: list[Span] = []
    if delimiter == " " and has_touching_numbers(sample):
        lines, spans = separated(name, lines, used) or (lines, spans)
    try:
        table = _table(name, lines, used, delimiter, spans, progress)
    except _RaggedError:
        fixed = separated(name, lines, used) if delimiter == " " else None
        if not fixed:
            raise
        table = _table(name, fixed.lines, used, delimiter, fixed.spans, progress)
    table.gap = gap
    return table


def _join_quoted_breaks(lines: list[str]) -> None:
    """A row whose quoted cells hold line breaks becomes one line. Its other lines are emptied, to keep the numbers."""
    for index in [index for index, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
        if not _has_content(lines[index]) and not lines[index].strip().endswith('"'):
            continue
        last = index
        while _OPEN_CELL.search(_CLOSED_CELL.sub(r"\1", lines[index])):
            following = range(last + 1, min(index + _MOST_LINES_IN_A_CELL + 1, len(lines)))
            end = next((each for each in following if '"' in lines[each].replace('""', "")), None)
            if end is None or not _END_OF_CELL.match(lines[end]):
                break
            lines[index] = " ".join(filter(None, [lines[index], *lines[last + 1 : end + 1]]))
            lines[last + 1 : end + 1] = [""] * (end - last)
            last = end


def _sample(lines: list[str], used: list[int]) -> list[str]:
    return [lines[index] for index in used[:12] + used[12 :: len(used) // 60 + 1]]


def _check_width(name: str, sample: list[str]) -> None:
    width = max(len(split(max(sample, key=len), each)) for each in _DELIMITERS)
    if width > MOST_COLUMNS:
        raise GravigridError(f"{name} has a row of {width:,} columns; the limit is {MOST_COLUMNS:,}.")


def _table(
    name: str, lines: list[str], used: list[int], delimiter: str, spans: list[Span], progress: Progress
) -> Table:
    """`spans` are the places of fixed columns, if the rows have been rewritten and no longer show them."""
    width = _usual_width([split(line, delimiter) for line in _sample(lines, used)])
    start = _first_row(name, lines, used, delimiter, width)
    names, notes = find_header(lines[: used[start]], lines[used[start]], delimiter, width)
    units, unit_notes = _find_units(lines[: used[start]], lines[used[start]], delimiter, width)
    header = _aligned_header(lines, used[start:], spans, width) if delimiter == " " else None
    aliases = {}
    if header and (not names or ((spans or len(header.lines) > 1) and _says_more(header, names))):
        # A name that one line gives the column alone stays in use.
        aliases = header.aliases | {
            each.casefold(): index for index, each in enumerate(names) if names.count(each) == 1
        }
        names, notes = header.names, []
        if header.units or not units:
            units, unit_notes = dict(enumerate(header.units)), []
    above = {tuple(_cells(line.lower(), delimiter)) for line in lines[: used[start]] if _has_content(line)}

    columns: list[list[str]] = [[] for _ in range(width)]
    numbers, surveys = [], []
    survey = next((lines[i].strip() for i in used[:start][::-1] if _GEOSOFT_LINE.fullmatch(lines[i].strip())), "")
    openings = {row[0] for row in above if row}
    for part in progress.each(list(chunks(len(used) - start, _LINES_AT_ONCE))):
        indices = used[start + part.start : start + part.stop]
        if plain := _plain_columns([lines[index] for index in indices], delimiter, width, openings):
            for column, own in zip(columns, plain):
                column.extend(own)
            numbers += [index + 1 for index in indices]
            surveys += [survey] * len(indices)
            continue
        block = []
        for index in indices:
            line = lines[index]
            if delimiter != " " and '"' in line and _in_quotes(line, delimiter):
                raise GravigridError(f"{name}, line {index + 1}: a quotation mark is never closed.")
            row = split(line, delimiter)
            if len(row) != width or row[0].strip().lower() in openings:
                if _GEOSOFT_LINE.fullmatch(line.strip()):
                    survey = line.strip()
                    continue
                if tuple(_cells(line.lower(), delimiter)) in above:
                    continue
                if len(row) < width or any(cell.strip() for cell in row[width:]):
                    raise _ragged(name, index, len(row), width)
            block.append(row)
            numbers.append(index + 1)
            surveys.append(survey)
        for column, cells in zip(columns, zip(*block)):
            column.extend(cells)

    decimal = decimal_mark([cell for column in columns for cell in column[:200]])
    labels = [(names and names[index]) or str(index + 1) for index in range(width)]
    if survey:
        # A file that has both marks and a column of its lines keeps that column's name for it.
        marks = "line_mark" if "line" in (label.casefold() for label in labels) else "line"
        labels, columns = [*labels, marks], [*columns, surveys]
    return Table(
        name,
        labels,
        list(columns),
        np.array(numbers),
        "line",
        bool(names),
        decimal,
        notes=notes + unit_notes,
        units=units,
        aliases=aliases,
    )


def _plain_columns(lines: list[str], delimiter: str, width: int, openings: set[str]) -> list[list[str]] | None:
    """Of lines that need no care one by one: each has `width` cells, no quotes, and no first cell among `openings`."""
    # The cell between two lines marks where each ends.
    text = f"{delimiter}\0{delimiter}".join(lines)
    cells = text.split(None if delimiter == " " else delimiter)
    step = width + 1
    if '"' in text or len(cells) != step * len(lines) - 1 or cells[width::step].count("\0") != len(lines) - 1:
        return None
    if openings.intersection(map(str.strip, map(str.lower, cells[::step]))):
        return None
    return [cells[column::step] for column in range(width)]


def _says_more(header: Header, names: list[str]) -> bool:
    """Than the names of one line, whose words may match the columns in number without standing above them."""
    is_aligned = names in header.lines or all(header.names)
    return is_aligned and len(_coordinates(header.names)) >= len(_coordinates(names))


def _aligned_header(lines: list[str], rows: list[int], spans: list[Span], width: int) -> Header | None:
    """The names that stand above the columns of a spaced table, if most columns have one."""
    if not spans:
        cells = [[cell.span() for cell in _FIELD.finditer(line)] for line in _sample(lines, rows)]
        spans = column_spans([row for row in cells if len(row) == width] or [[(0, 1)]])
    if len(spans) != width:
        return None
    above = [_uncommented(line) for line in lines[: rows[0]][-60:] if not _GEOSOFT_LINE.fullmatch(line.strip())]
    header = header_above(above, spans)
    return header if header and sum(map(bool, header.names)) > width / 2 else None


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        return [cell[1:-1] if cell[0] == cell[-1] == '"' else cell for cell in _FIELD.findall(line)]
    with suppress(csv.Error):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [line]


def _has_content(line: str) -> bool:
    text = line.strip(' \t\xa0,;|"')
    return bool(text) and (text[0] not in _COMMENT_MARKS or text[:4].lower() == "#n/a") and bool(text.strip("-=_ \t+|"))


def _in_quotes(line: str, delimiter: str) -> bool:
    """Whether a quoted cell runs on into the next line. A seconds mark inside a cell opens nothing."""
    return len(split(line + delimiter + "x", delimiter)) == len(split(line, delimiter))


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split(line, delimiter) if cell.strip()]


def _gdf_header(lines: list[str]) -> tuple[float, int]:
    """The gap value of an ICGEM grid, and the number of its header lines."""
    for index, line in enumerate(lines[:200]):
        if line.startswith("end_of_head"):
            gap = re.search(r"gapvalue\s+([-+\d.eE]+)", "\n".join(lines[:index]))
            return float(gap[1]) if gap else np.nan, index + 1
    return np.nan, 0


def _usual_width(rows: list[list[str]]) -> int:
    numeric = [row for row in rows if sum(map(looks_numeric, row)) >= 2] or rows
    return Counter(map(len, numeric)).most_common(1)[0][0]


def _plausibility(sample: list[str], delimiter: str) -> float:
    """Numbers per row when split so, with a bonus if a header has as many names."""
    rows = [split(line, delimiter) for line in sample]
    width = _usual_width(rows)
    counts = [sum(map(looks_numeric, row)) for row in rows if len(row) == width]
    if width < 2 or (delimiter == " " and any(";" in cell for row in rows[-2:] for cell in row)):
        return 0
    return sum(counts) / len(rows) + 20 * (0 in counts[:8] and max(counts) > 0 and delimiter != " ")


def _first_row(name: str, lines: list[str], used: list[int], delimiter: str, width: int) -> int:
    """The place in `used` of the first row of data, below any title and header."""
    typical = [split(lines[index], delimiter) for index in used[len(used) // 2 :][:15]]
    numeric = [
        column
        for column in range(width)
        if sum(len(row) == width and looks_numeric(row[column]) for row in typical) > len(typical) / 3
    ]
    for place, index in enumerate(used[:500]):
        row = split(lines[index], delimiter)
        count = sum(map(looks_numeric, row))
        if len(row) >= width and not any(cell.strip() for cell in row[width:]):
            plausible = sum(looks_numeric(row[each]) or row[each].strip().lower() in BLANKS for each in numeric)
            if (count > 1 and plausible > len(numeric) / 2) or (count and plausible == len(numeric)):
                return place
            # Straight under the names, a full row is data even if one of its few numbers is spoiled.
            above = split(lines[used[place - 1]], delimiter) if place and delimiter != " " else []
            is_under_names = len(above) == width > 2 and not any(map(looks_numeric, above))
            if is_under_names and count and plausible == len(numeric) - 1 and all(map(str.strip, [*above, *row])):
                return place
        elif (count >= 2 and count > len(row) / 2) or _has_run_of_numbers(row, max(len(numeric), 3)):
            raise _ragged(name, index, len(row), width)
    raise GravigridError(f"{name} has no rows of numbers.")


def _has_run_of_numbers(row: list[str], length: int) -> bool:
    """A row whose name has several words does, and a sentence does not."""
    return "1" * length in "".join(str(int(looks_numeric(cell))) for cell in row)


def _ragged(name: str, index: int, found: int, width: int) -> GravigridError:
    cause = "a cell is missing or the file is cut off" if found < width else "a cell holds the separator"
    return _RaggedError(f"{name}, line {index + 1}: {found} cells where the other rows have {width}; perhaps {cause}.")


def find_header(above: list[str], first_row: str, delimiter: str, width: int) -> tuple[list[str], list[str]]:
    """The names, or none; and a note if a header could not be matched to the columns."""
    fitting: list[tuple[int, bool, int, int, list[str]]] = []
    notes: list[str] = []
    for number, line in list(enumerate(above, 1))[-60:]:
        text = _uncommented(line)
        names = [name.strip() for name in split(text, delimiter)]
        while len(names) > width and not names[-1]:
            names.pop()
        if not re.search(r"[^\W\d_]", text) or sum(map(looks_numeric, names)) > len(names) / 2:
            continue
        if (fitting or notes) and is_units_row(names):
            continue
        if delimiter == " " and len(names) > width:
            names = _joined(text, names, first_row, width)
        if len(names) == width:
            known = sum(usual_column(names, role) is not None for role in _ROLES)
            # A comment that happens to have as many words is no header.
            if known or text == line or delimiter != " ":
                fitting.append((known, text == line, sum(map(bool, names)), number, names))
        elif _coordinates(names):
            notes = [f"The header on line {number} has {len(names)} names for {width} columns."]
    if not fitting or (notes and not max(fitting)[0]):
        return [], notes
    return max(fitting)[-1], []


def _uncommented(line: str) -> str:
    return re.sub(r"^\s*[#%/!]+", lambda mark: " " * len(mark[0]), line)


def _find_units(above: list[str], first_row: str, delimiter: str, width: int) -> tuple[dict[int, str], list[str]]:
    """By column, the entries of a row of units; and a note if such a row could not be matched to the columns."""
    for number, line in list(enumerate(map(_uncommented, above), 1))[:-6:-1]:
        cells = [word[0] for word in BRACKETED.finditer(line)] if delimiter == " " else split(line, delimiter)
        if not is_units_row(cells):
            continue
        if len(cells) == width or (delimiter != " " and len(cells) > 1):
            return dict(enumerate(cells[:width])), []
        # Columns without a unit leave gaps, so each unit belongs to the cell that it stands above.
        spans = [cell.span() for cell in _FIELD.finditer(first_row)]
        below = [
            [index for index, (start, stop) in enumerate(spans) if start < word.end() and word.start() < stop]
            for word in BRACKETED.finditer(line)
        ]
        if delimiter == " " and "  " in line and all(len(each) == 1 for each in below):
            return {each[0]: cell for each, cell in zip(below, cells)}, []
        if any(unit and unit.size != 1 for unit in map(declared_unit, cells)):
            return {}, [
                f"The units on line {number} do not match the columns and are not used (--unit, --height-unit)."
            ]
    return {}, []


def _coordinates(names: list[str]) -> list[int]:
    return [index for index in (usual_column(names, "lon"), usual_column(names, "lat")) if index is not None]


def _joined(line: str, words: list[str], first_row: str, width: int) -> list[str]:
    """The words of a spaced header joined into names, where only one way of doing so fits."""
    spaced = re.split(r"\s{2,}|\t", line.strip())
    if len(spaced) == width:
        return spaced
    with_units = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])*", line)
    if len(with_units) == width:
        return with_units
    cells = [match.span() for match in re.finditer(r"\S+", first_row)]
    aligned: list[list[str]] = [[] for _ in cells]
    for word in re.finditer(r"\S+", line):
        gaps = [max(start - word.end(), word.start() - stop) for start, stop in cells]
        aligned[gaps.index(min(gaps))].append(word[0])
    if "  " in first_row.strip() and len(aligned) == width and all(aligned):
        return [" ".join(each) for each in aligned]
    # Usual names stand alone; if the other words form a single run, that run is the name with spaces.
    alone = {*_coordinates(with_units), *(index for index, word in enumerate(with_units) if _stands_alone(word))}
    others = [index for index in range(len(with_units)) if index not in alone]
    runs = [index for index in others if index + 1 in others]
    if len(runs) == len(with_units) - width:
        for index in runs[::-1]:
            with_units[index : index + 2] = [" ".join(with_units[index : index + 2])]
        return with_units
    return words


def _stands_alone(word: str) -> bool:
    return word.lower() in (*USUAL_NAMES["height"], "id", "sigma")
