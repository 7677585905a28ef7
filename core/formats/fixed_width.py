"""Tables in columns of fixed width, as Fortran writes them: numbers may touch, and cells may be blank."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from .page_layout import Span

_TOUCHING = re.compile(r"[.,]\d*[-+]\d*[.,]?\d|\d[-+]\d+[.,]\d|[.,]\d{3,}[.,]\d")
_NUMBER = re.compile(r" *[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?| *(\*+|nan)?", re.IGNORECASE)
_TWO_DECIMALS = re.compile(r" *[-+]?\d*\.\d{3,}\.\d+")
_OTHER_THAN_NUMBERS = re.compile(r"[^-+.,\d ]")
_WIDEST = 1000


class Separated(NamedTuple):
    #: With a space between all cells of the rows.
    lines: list[str]
    #: Where the columns were.
    spans: list[Span]


def has_touching_numbers(lines: list[str]) -> bool:
    return any(_TOUCHING.search(line) for line in lines)


def separated(name: str, lines: list[str], used: list[int]) -> Separated | None:
    """None if the rows do not keep to fixed columns."""
    longest = max(len(lines[index]) for index in used)
    if longest > _WIDEST or any("\t" in lines[index] for index in used):
        return None
    text = "".join(lines[index].ljust(longest + 1) for index in used).encode("ascii", "replace")
    letters = np.frombuffer(text, np.uint8).reshape(len(used), -1)
    digits = _among(letters, b"0123456789")
    usual = digits[digits.sum(axis=1) >= np.median(digits.sum(axis=1)) / 2].mean(axis=0) > 0.6
    if usual.sum() < 3:
        return None
    # Titles, headers and Geosoft's line marks have no digits where the rows have them.
    is_row = digits[:, usual].mean(axis=1) > 0.5
    indices = np.array(used)[is_row].tolist()
    columns = _columns(name, [lines[index] for index in indices], letters[is_row], indices)
    result = list(lines)
    for index, *cells in zip(indices, *columns.values()):
        result[index] = " ".join(cells)
    return Separated(result, list(columns)) if columns else None


def _columns(name: str, rows: list[str], letters: Array, indices: list[int]) -> dict[Span, list[str]]:
    """From the stretches between the gaps that all rows share. Blank numbers are '*', and texts are in quotes."""
    edges = np.diff((letters != ord(" ")).any(axis=0), prepend=False).nonzero()[0].tolist()
    shortest = int(np.argmin(list(map(len, rows))))
    columns: dict[Span, list[str]] = {}
    text_start = text_stop = -2
    for start, stop in zip(edges[::2], edges[1::2]):
        cells = [row[start:stop].ljust(stop - start) for row in rows]
        parts, is_short = _numbers(cells, letters[:, start:stop]), len(rows[shortest]) < stop
        is_numeric = not any(_OTHER_THAN_NUMBERS.search(cell) for cell in cells)
        if is_short and is_numeric and _TOUCHING.search(cells[0]):
            raise GravigridError(
                f"{name}, line {indices[shortest] + 1}, is shorter than the others: it may be cut off."
            )
        if (parts and is_short) or (not parts and is_numeric and any(" " in cell.strip() for cell in cells)):
            return {}
        if not parts and all(map(_TWO_DECIMALS.fullmatch, cells)):
            raise GravigridError(
                f"{name}: in '{cells[0].strip()}' two columns touch in every row, so nothing shows where one ends. "
                "Put a space between them, or give their widths in an ASEG-GDF2 .dfn file."
            )
        left = start
        for part in parts:
            columns[left, left + len(part[0])] = [cell.strip(" *") or "*" for cell in part]
            left += len(part[0])
        if not parts:
            # What only some rows have, one space after a text, is its second word.
            if start == text_stop + 1 and not all(map(str.strip, cells)):
                start = text_start
                columns.popitem()
            columns[start, stop] = [f'"{row[start:stop].strip()}"' for row in rows]
            text_start, text_stop = start, stop
    return columns


def _numbers(cells: list[str], letters: Array) -> list[list[str]]:
    """The columns of right-aligned numbers in a stretch; none if it holds other things."""
    ends = _among(letters[:, :-1], b"0123456789.") & _among(letters[:, 1:], b" -+")
    cuts = [0, *(ends.any(axis=0).nonzero()[0] + 1).tolist(), letters.shape[1]]
    parts = [[cell[start:stop] for cell in cells] for start, stop in zip(cuts, cuts[1:])]
    marks = _among(letters, b".,").any(axis=0)
    # Numbers of one column have their decimal marks below one another.
    if any(marks[start:stop].sum() > 1 for start, stop in zip(cuts, cuts[1:])):
        return []
    if not all(_NUMBER.fullmatch(cell) for part in parts for cell in set(part)):
        return []
    for start, cut, stop in zip(cuts, cuts[1:], cuts[2:]):
        # A date, or an angle such as 34-12-30.5, has dashes between whole numbers in every row.
        if (letters[:, cut] == ord("-")).all() and not marks[start:stop].any():
            return []
    return parts


def _among(letters: Array, wanted: bytes) -> Array:
    table = np.zeros(256, bool)
    table[list(wanted)] = True
    return table[letters]
