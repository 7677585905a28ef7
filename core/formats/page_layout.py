"""Tables that are laid out for the eye: below a page of prose, with names that stand above their columns."""

from __future__ import annotations

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..base.units import declared_unit
from .numbers import looks_numeric
from .table import is_units_row

#: Where a column lies in a line: its first character, and the one after its last.
Span = tuple[int, int]

_NUMBER = re.compile(r"\d+(?:\.\d*)?")
_WORD = re.compile(r"[^\W\d_]{2,}")
_QUOTED = re.compile(r'"[^"]*"')
# Two fractions or two long numbers with no word or punctuation between them, as coordinates stand in a row.
_SIDE_BY_SIDE = re.compile(r"\d[.,]\d+[NSEW]?[\s+-]+\d+[.,]\d|\d{5}[\s+-]+\d{5}")
_PHRASE = re.compile(r"\S+(?: \S+)*")
#: A word, or words in brackets.
BRACKETED = re.compile(r"[(\[][^)\]]*[)\]]|\S+")
# Two lines of names and one of units.
_MOST_HEADER_LINES = 3
# Some pages.
_MOST_PROSE_LINES = 2000
# The rows that tell what a row is like, and how many such lines in succession begin the table.
_TYPICAL_ROWS, _RUN = 15, 3


class Header(NamedTuple):
    #: For each line of names from the top, its words above each column.
    lines: list[list[str]]
    units: list[str]

    @property
    def names(self) -> list[str]:
        return [" ".join(filter(None, parts)) for parts in zip(*self.lines)]

    @property
    def aliases(self) -> dict[str, int]:
        """The parts of names that stand above one column only, in lower case."""
        parts = [(part.casefold(), index) for line in self.lines for index, part in enumerate(line) if part]
        return {part: index for part, index in parts if all(index == other for each, other in parts if each == part)}


def prose_length(lines: list[str]) -> int:
    """How many of the lines stand above the table and its header. Never one that could be a row."""
    typical = list(takewhile(lambda line: len(_NUMBER.findall(line)) >= 2, reversed(lines[-_TYPICAL_ROWS:])))
    if not typical:
        return 0
    numbers = np.median([len(_NUMBER.findall(line)) for line in typical])
    words = max(len(_WORD.findall(line)) for line in typical)
    top = lines[:_MOST_PROSE_LINES]
    # A row may have blank cells, and a longer name than those at the end.
    is_like_row = [len(_NUMBER.findall(line)) >= numbers / 2 and len(_WORD.findall(line)) <= words + 3 for line in top]
    start = next((index for index in range(len(top)) if all(is_like_row[index : index + _RUN])), 0)
    start = next((index for index, line in enumerate(top[:start]) if _may_be_row(line, typical)), start)
    return max(start - _MOST_HEADER_LINES, 0)


def _may_be_row(line: str, typical: list[str]) -> bool:
    """However many of its cells are blank, and however long its texts are."""
    for delimiter in "\t;|,":
        width = min(_QUOTED.sub("", row).count(delimiter) for row in typical) + 1
        cells = line.replace('"', "").split(delimiter)
        if 2 < width <= len(cells) and sum(map(looks_numeric, cells)) >= 2:
            return True
    return bool(_SIDE_BY_SIDE.search(line))


def column_spans(rows: list[list[Span]]) -> list[Span]:
    """From the places of the cells in rows of one width; none unless the cells stand below one another."""
    starts, stops = np.array(rows).T
    spans = list(zip(starts.min(axis=1).tolist(), stops.max(axis=1).tolist()))
    return spans if all(left[1] <= right[0] for left, right in zip(spans, spans[1:])) else []


def header_above(above: list[str], spans: list[Span]) -> Header | None:
    """From the lines that stand together above the first row, as far up as their words keep to the columns."""
    lines: list[list[str]] = []
    units: list[str] = []
    for line in reversed(above):
        if not re.search(r"[^\W_]|°", line):
            # Blank lines and rules may part the header from the rows, and end it at the top.
            if lines:
                break
            continue
        cells = _above_columns(line, spans)
        if not cells or cells in lines or len(lines) + bool(units) == _MOST_HEADER_LINES:
            break
        if _has_only_units(cells) and not lines and not units:
            units = cells
        else:
            lines.insert(0, cells)
    return Header(lines, units) if lines else None


def _above_columns(line: str, spans: list[Span]) -> list[str]:
    """The words above each column; none for a line of prose or a title."""
    cells: list[list[str]] = [[] for _ in spans]
    phrases = list(_PHRASE.finditer(line))
    for phrase in phrases:
        covered = [index for index, span in enumerate(spans) if _overlap(phrase.span(), span) > 0]
        for word in BRACKETED.finditer(line, *phrase.span()):
            # A name that is wider than its numbers stays whole, even where it comes nearer to the next column.
            place = word.span() if len(covered) > 1 else phrase.span()
            cells[max(covered or range(len(spans)), key=lambda index: _overlap(place, spans[index]))].append(word[0])
    names = [" ".join(each) for each in cells]
    # Names stand apart. The words of a sentence run on across the columns, and a title has numbers of its own.
    is_sentence = len(phrases) <= max(sum(map(bool, names)) / 2, 1) and not is_units_row(names)
    is_title = re.search(r"[:=]\s", line) or any(looks_numeric(name) and "." not in name for name in names)
    return [] if is_sentence or is_title or "\t" in line else names


def _has_only_units(cells: list[str]) -> bool:
    """And not the second halves of some names as well. Units that are unknown here are short, or in brackets."""
    others = [cell for cell in cells if not declared_unit(cell)]
    return is_units_row(cells) and all(len(cell) <= 3 or cell[0] in "([" for cell in others)


def _overlap(first: Span, second: Span) -> int:
    """In characters; negative for a gap."""
    return min(first[1], second[1]) - max(first[0], second[0])
