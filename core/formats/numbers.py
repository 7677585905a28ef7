"""Numbers, angles and no-data marks as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Callable

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError

BLANKS = {"", "*", "-", "--", "?", ".", "–", "—", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nodata", "\\n"}
_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?")
# By decimal mark. The same sign parts all thousands, so that '979 000,123' has three decimals.
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?"),
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([nsew]?)\s*([-+]?){_PART}(?:[°º˚d:\s-]+(?:{_PART}(?:['′’m:\s-]+(?:{_PART}\s*(?:\"|″|”|''|′′)?)?)?)?)?\s*([nsew]?)"
)


def _tidy(cell: Any) -> str:
    text = "" if cell is None else str(cell).strip().lower()
    return re.sub("[\xa0\u202f\u2009]", " ", re.sub(r"[−–](?=[\d.,])", "-", text)).removeprefix("'")


def looks_numeric(cell: str) -> bool:
    """Whether a cell is one number or a marked angle, and so not a name or several numbers."""
    text = _tidy(cell)
    if _PLAIN.fullmatch(text) or (" " not in text and any(each.fullmatch(text) for each in _GROUPED.values())):
        return not text.endswith(",")
    return bool(re.search("[°º˚:]|^[nsew].*[.]|[nsew]$", text) and _ANGLE.fullmatch(text))


def decimal_mark(cells: Sequence[Any]) -> str | None:
    """The mark that the cells prove, if they agree. '1,234' proves nothing."""
    proven: set[str] = set()
    for text in map(_tidy, cells):
        marks = [mark for mark in ".," if (_PLAIN.fullmatch(text) and mark in text) or _GROUPED[mark].fullmatch(text)]
        proven.update(marks if len(marks) == 1 else ())
    return proven.pop() if len(proven) == 1 else None


def parse_numbers(cells: Sequence[Any], where: Callable[[int], str], mark: str | None = None, axis: str = "") -> Array:
    """Floats, NaN for blanks. `mark` is the file's decimal mark; `axis` is 'ew' or 'ns' for an angle."""
    if mark != ",":
        with suppress(ValueError, TypeError):
            return np.array(cells, dtype=float)
    mark = decimal_mark(cells[:2000]) or mark
    if mark == ",":
        with suppress(ValueError, TypeError):
            return np.array(";".join(cells).replace(".", "x").replace(",", ".").split(";"), float).reshape(len(cells))
    numbers = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            numbers[index] = cell if isinstance(cell, (int, float)) else _number(_tidy(cell), mark, axis)
        except ValueError as error:
            raise GravigridError(f"{where(index)}: '{cell}' {error}.") from None
    return numbers


def _number(text: str, mark: str | None, axis: str) -> float:
    if text in BLANKS:
        return np.nan
    if _PLAIN.fullmatch(text):
        grouping = _GROUPED["," if "." in text else "."].fullmatch(text)
        if grouping and not axis and (mark or ".") not in text:
            raise ValueError(
                "is ambiguous: is that a decimal mark or a thousands separator? Save it without the latter"
            )
        return float(text.replace(",", ".").replace("d", "e"))
    for decimal, pattern in _GROUPED.items():
        if pattern.fullmatch(text):
            return float(re.sub(rf"[^-\d{decimal}]", "", text).replace(",", "."))
    angle = _ANGLE.fullmatch(text) if axis else None
    if not angle or text.endswith("-"):
        raise ValueError("is not a number")
    before, sign, *parts, after = angle.groups()
    # In 12d30m15s the last letter marks the seconds.
    hemisphere = before + ("" if after == "s" and "m" in text else after)
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if hemisphere not in ("", *axis):
        raise ValueError(f"is not a {'longitude' if axis == 'ew' else 'latitude'}; are the two swapped?")
    if minutes >= 60 or seconds > 60 or (sign == "-" and hemisphere in ("n", "e")):
        raise ValueError("is not a valid angle")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if sign == "-" or hemisphere in ("s", "w") else 1)


SENTINELS = (-999, -999.25, -999.9, -999.99, 9999, -9999, 9999.9, -9999.9, 9999.99, -9999.99, 9999.999, -9999.999,
              99999, -99999, 99999.9, -99999.9, 99999.99, -99999.99, 999999, -999999, 9999999, -9999999, -32767,
              -32768, 32767)  # fmt: skip

# These can be real, so they count as missing only where they lie far from all else, or fill a column.
_POSSIBLE_SENTINELS = (999, 999.9, 999.99, -99, -99.9, -99.99, 99.99, -88.8888)


def without_sentinels(values: Array) -> Array:
    single = np.clip(values, -1e30, 1e30).astype(np.float32)
    missing = np.isin(single, np.float32(SENTINELS)) | (abs(single) > 1e15)
    doubtful = np.isin(single, np.float32(_POSSIBLE_SENTINELS))
    others = values[np.isfinite(values) & ~missing & ~doubtful]
    for mark in np.unique(single[doubtful]):
        is_mark = single == mark
        # A flight may keep to 999 m, but nothing that is measured comes out as −99 again and again.
        is_repeated = mark < 0 and is_mark.sum() >= 3
        if len(others):
            gap = max(others.min() - mark, mark - others.max())
            is_far = gap > np.ptp(others) / (10 if is_repeated else 2)
        else:
            is_far = is_repeated
        missing |= is_mark & is_far
    return np.where(missing, np.nan, values)
