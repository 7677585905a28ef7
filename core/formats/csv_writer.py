"""Tables of results as CSV."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import chunks
from ..base.progress import SILENT, Progress
from .numbers import looks_numeric


def write_csv(path: Path, columns: Mapping[str, Any], progress: Progress = SILENT, exact: bool = False) -> None:
    """Numbers get ten digits, or with `exact` all of them; NaN is left empty."""
    count = len(next(iter(columns.values())))
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, columns))
        for part in progress.each(list(chunks(count, 10_000))):
            cells = [_cells(column[part], "%r" if exact else "%.10g") for column in columns.values()]
            text, rows = "\n".join(map(",".join, zip(*cells))) + "\n", len(cells[0])
            # Joining is quicker, and right unless a cell needs quotes.
            plain = (text.count(","), text.count("\n")) == (rows * (len(cells) - 1), rows)
            if plain and len(cells) > 1 and '"' not in text and "\r" not in text:
                file.write(text)
            else:
                writer.writerows(zip(*cells))


def as_text(cell: Any) -> str:
    """The cell so that no spreadsheet takes it for a formula."""
    text = "" if cell is None else str(cell)
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") and not looks_numeric(text) else text


def _cells(column: Any, style: str) -> list[str]:
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        return (((style + ",") * len(column)) % tuple(column.tolist())).replace("nan", "").split(",")[:-1]
    if isinstance(column, np.ndarray) and column.dtype.kind in "iub":
        return list(map(str, column.astype(int).tolist()))
    known = {cell: as_text(cell) for cell in set(map(str, column))}
    return ["" if cell is None or cell != cell else known[str(cell)] for cell in column]
