"""Tables of results as CSV."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import chunks
from ..base.progress import SILENT, Progress
from .numbers import looks_numeric

# What may begin a formula, or needs quotes.
_NEEDS_CARE = re.compile('[-=+@,"\r\n]')


def write_csv(path: Path, columns: Mapping[str, Any], progress: Progress = SILENT, exact: bool = False) -> None:
    """Numbers get ten digits, or with `exact` all of them; NaN is left empty."""
    count = len(next(iter(columns.values())))
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(map(as_text, columns))
        for part in progress.each(list(chunks(count, 10_000))):
            file.write(_rows([column[part] for column in columns.values()], "%r" if exact else "%.10g"))


def as_text(cell: Any) -> str:
    """The cell so that no spreadsheet takes it for a formula."""
    text = "" if cell is None else str(cell)
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") and not looks_numeric(text) else text


def _rows(columns: list[Any], number_style: str) -> str:
    """All cells go through one format, which takes a third of the time that joining them does."""
    styles = []
    cells = np.empty((len(columns[0]), len(columns)), object)
    for index, column in enumerate(columns):
        kind = column.dtype.kind if isinstance(column, np.ndarray) else "O"
        if kind == "f" and not np.isnan(column).any():
            style, cells[:, index] = number_style, column
        elif kind == "f":
            style, cells[:, index] = "%s", [number_style % each if each == each else "" for each in column.tolist()]
        elif kind in "iub":
            style, cells[:, index] = "%d", column
        else:
            style, cells[:, index] = "%s", _texts(column)
        styles.append(style)
    if len(columns) == 1:
        # An empty line would be no row.
        cells[cells == ""] = '""'
    return ((",".join(styles) + "\n") * len(cells)) % tuple(cells.ravel().tolist())


def _texts(column: Any) -> list[str]:
    texts = ["" if cell is None or cell != cell else str(cell) for cell in column]
    if not _NEEDS_CARE.search("".join(texts)):
        return texts
    known = {text: _quoted(as_text(text)) for text in set(texts)}
    return [known[text] for text in texts]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text
