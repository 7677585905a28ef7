"""All that bears on one station: the likely cause, its neighbours, and its own columns."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from qgis.PyQt.QtWidgets import QTextBrowser

from ..core.report.inspection import Inspection
from ..core.report.run_report import Review
from ..plugin.compat import plain
from ..plugin.translation import tr
from .widgets import explained


class StationCard(QTextBrowser):
    def __init__(self) -> None:
        super().__init__()
        explained(self, tr("The station that is selected. Scroll for its neighbours and its own columns."))
        self.setMinimumHeight(4 * self.fontMetrics().height())

    def say(self, text: str) -> None:
        self.setPlainText(text)

    def show_station(self, review: Review, row: int, inspection: Inspection, feature: Any) -> None:
        """`feature` is the station in the user's layer, or None."""
        stations = review.stations
        unit = review.results.get("unit", "")
        rows = [[tr("Station"), tr("km"), tr("Value ({unit})").format(unit=unit), tr("Height (m)"), "t"]]
        for each, km in zip([row, *inspection.neighbours], [0.0, *inspection.km]):
            numbers = (km, 2), (stations["value"][each], 2), (stations["height"][each], 1)
            cells = [_decimals(*number) for number in (*numbers, (stations["standardised"][each], 1))]
            rows.append([str(stations["name"][each]), *cells])
        parts = [
            f"<b>{escape(str(stations['name'][row]))}: {escape(inspection.headline)}</b>",
            f"<p style='margin: 2px 0'>{escape(' '.join(inspection.details))}</p>",
            _table(rows, bold_rows=2),
        ]
        if feature is not None:
            values = ("" if plain(value) is None else str(plain(value)) for value in feature.attributes())
            parts.append(_own_columns(list(zip(feature.fields().names(), values))))
        self.setHtml("".join(parts))


def _decimals(value: float, count: int) -> str:
    return f"{value:.{count}f}".replace("-", "−") if np.isfinite(value) else ""


def _own_columns(columns: Sequence[tuple[str, str]]) -> str:
    """Names and values, two pairs to a row."""
    cells = [f"<td><i>{escape(name)}</i></td><td>{escape(value)}</td>" for name, value in columns]
    rows = [f"<tr>{''.join(cells[first : first + 2])}</tr>" for first in range(0, len(cells), 2)]
    return f"<hr><table width='100%' cellspacing='0'>{''.join(rows)}</table>"


def _table(rows: Sequence[Sequence[str]], bold_rows: int) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "th" if number < bold_rows else "td"
        lines.append("<tr>" + "".join(f"<{tag} align='right'>{escape(cell)}</{tag}>" for cell in row) + "</tr>")
    return f"<table width='100%' cellspacing='0'>{''.join(lines)}</table>"
