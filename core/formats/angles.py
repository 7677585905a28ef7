"""Longitudes and latitudes whose parts lie in several columns, or whose hemisphere is told apart from the number."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from .table import MINUTES, SECONDS, USUAL_NAMES, Table, words_in

_HEMISPHERES = {"ew": ("e", "east", "w", "west"), "ns": ("n", "north", "s", "south")}
# So many cells show whether a column holds the letters of hemispheres.
_SAMPLE = 50


class Angles(NamedTuple):
    #: Positive to the east or the north; NaN where there is none.
    degrees: Array
    notes: list[str]


def angles_in(table: Table, index: int, axis: str) -> Angles:
    """Read a column of angles with those that complete it. `axis` is 'ew' for longitudes and 'ns' for latitudes."""
    if part_columns(table, index - 1, axis):
        # A name above both the degrees and the minutes may have gone to the minutes.
        index -= 1
    name = table.names[index]
    degrees = table.numbers(index, axis)
    parts = part_columns(table, index, axis)
    letters = _hemisphere_column(table, index, index + len(parts), axis)
    notes = []
    if parts:
        degrees = _with_parts(table, degrees, index, parts)
        named = " and ".join(table.names[each] for each in parts)
        notes.append(f"{table.name}: converted column {name} to decimal degrees, with {named}.")
    elif pattern := _packing(table, index, degrees, letters is not None):
        degrees = _unpacked(table, degrees, pattern)
        notes.append(f"{table.name}: converted column {name} from {pattern} to decimal degrees.")

    negative = _HEMISPHERES[axis][2:]
    if letters is not None:
        return Angles(_with_letters(table, degrees, letters, axis), notes)
    explains_signs = _says(table, index, "|".join((*_HEMISPHERES[axis][:2], "neg(ative)?")))
    if _says(table, index, "|".join(negative)) and not explains_signs and (degrees > 0).any():
        if (degrees < 0).any():
            notes.append(
                f"{table.name}: by its name, column {name} counts to the {negative[1]}, so its negative values are "
                f"taken as {_HEMISPHERES[axis][1]}."
            )
        notes.append(f"{table.name}: converted column {name} from degrees {negative[1]}, as its name says.")
        degrees = -degrees
    return Angles(degrees, notes)


def part_columns(table: Table, index: int, axis: str) -> list[int]:
    """The columns of minutes, and of seconds, that follow one of whole degrees."""
    if not (_names_part(table, index, 1, MINUTES, "m") and _holds_whole_degrees(table, index, axis)):
        return []
    return [index + 1, index + 2] if _names_part(table, index, 2, SECONDS, "s") else [index + 1]


def _names_part(table: Table, index: int, further: int, spelling: str, letter: str) -> bool:
    """Whether the column so much `further` right is named for a part of this angle, as h_m and time_min are not."""
    if not 0 <= index < len(table.names) - further:
        return False
    own = words_in(table.names[index])
    words = words_in(table.names[index + further])
    if words == [*own[:1], letter] and len(own) > 1:
        return True
    others = {word for word in words if not re.fullmatch(spelling, word)}
    return _says(table, index + further, spelling) and others <= {*own, *USUAL_NAMES["lon"], *USUAL_NAMES["lat"]}


def _says(table: Table, index: int, spelling: str) -> bool:
    """Whether a column's name or unit has such a word."""
    if not 0 <= index < len(table.names):
        return False
    return any(re.fullmatch(spelling, word) for word in words_in(f"{table.names[index]} {table.units.get(index, '')}"))


def _holds_whole_degrees(table: Table, index: int, axis: str) -> bool:
    try:
        return not np.nansum(table.numbers(index, axis) % 1)
    except GravigridError:
        return False


def _with_parts(table: Table, degrees: Array, index: int, parts: list[int]) -> Array:
    size = abs(degrees)
    # Between 0 and 1 degree, the sign is that of '-0' or of the minutes.
    is_negative = np.array([text.startswith(("-", "−")) for text in table.texts(index)]) | (degrees < 0)
    for power, column in enumerate(parts, 1):
        part = table.numbers(column)
        if (abs(part) > 60).any():
            row = int((abs(part) > 60).argmax())
            raise GravigridError(f"{table.where(row)}, column {table.names[column]}: {part[row]:g} is beyond 60.")
        size = size + abs(part) / 60**power
        is_negative |= part < 0
    return np.where(is_negative, -size, size)


def _packing(table: Table, index: int, numbers: Array, has_letters: bool) -> str:
    """ddmm or ddmmss, if the name says that degrees and minutes are run together. So does a GPS beside its letters."""
    label = f"{table.names[index]} {table.units.get(index, '')}".lower()
    if not (abs(numbers) > 90).any():
        return ""
    if named := re.search("dd[ _]?mm([ _]?ss)?", label):
        return "ddmmss" if named[1] else "ddmm"
    if has_letters and np.nanmedian(abs(numbers)) > 360:
        return "ddmmss" if np.nanmedian(abs(numbers)) > 18_000 else "ddmm"
    return ""


def _unpacked(table: Table, numbers: Array, pattern: str) -> Array:
    rest, seconds = np.divmod(abs(numbers), 100) if pattern == "ddmmss" else (abs(numbers), np.zeros(len(numbers)))
    degrees, minutes = np.divmod(rest, 100)
    is_wrong = (minutes > 60) | (seconds > 60)
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise GravigridError(f"{table.where(row)}: {numbers[row]:g} is no angle as {pattern}.")
    return np.sign(numbers) * (degrees + minutes / 60 + seconds / 3600)


def _hemisphere_column(table: Table, first: int, last: int, axis: str) -> int | None:
    """One that holds nothing but this axis's letters, and stands beside the angle or is named for hemispheres."""
    named = [each for each in range(len(table.names)) if _says(table, each, f"{axis}|{axis[::-1]}|hemi?(sphere)?")]
    for index in (last + 1, first - 1, *named):
        if 0 <= index < len(table.names):
            cells = {str(cell or "").strip().lower() for cell in table.columns[index][:_SAMPLE]} - {""}
            if cells and cells <= set(_HEMISPHERES[axis]):
                return index
    return None


def _with_letters(table: Table, degrees: Array, index: int, axis: str) -> Array:
    letters = np.char.lower(table.texts(index).astype(str))
    is_positive = np.isin(letters, _HEMISPHERES[axis][:2])
    is_negative = np.isin(letters, _HEMISPHERES[axis][2:])
    is_wrong = np.isfinite(degrees) & ~is_negative & ~(is_positive & (degrees >= 0))
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise GravigridError(
            f"{table.where(row)}: '{table.texts(index)[row]}' in column {table.names[index]} is no hemisphere for the "
            f"angle {degrees[row]:g}. Correct it."
        )
    return np.where(is_negative, -abs(degrees), degrees)
