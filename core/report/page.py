"""Findings as one self-contained HTML page. All text is escaped here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from numbers import Real
from pathlib import Path
from typing import Any

from .content import Findings
from .svg import chart_svg
from .verdict import Assessment
from .wording import heading, shown

MOST_ROWS, _MOST_OPEN_ROWS = 200, 20
_STYLE = """
body{font:15px/1.5 sans-serif;max-width:960px;margin:2em auto;padding:0 1em;color:#222;background:#fff}
h1{margin-bottom:.4em}h2{margin-top:1.6em;border-bottom:1px solid #ccc}h3{font-size:15px;margin:1.4em 0 .4em}
h2,h3{break-after:avoid}svg,tr{break-inside:avoid}li{margin:.3em 0}summary{cursor:pointer;color:#2b6a9b}
table{border-collapse:collapse;font-size:13px}th{vertical-align:bottom;border-bottom:1px solid #888}
td,th{padding:3px 10px;text-align:left}td{border-bottom:1px solid #ddd}.number{text-align:right}
div{overflow-x:auto}svg{max-width:100%;height:auto;vertical-align:top;margin:6px}
section,.warning{padding:6px 14px;border-left:5px solid}section p{margin:.5em 0}section b{font-size:17px}
.good{background:#edf7f1;border-color:#1a9f6e}.fair,.warning{background:#fff3d6;border-color:#e6a100}
.poor{background:#fde9e7;border-color:#d73027}
@media print{body{margin:0;font-size:13px}svg[width="460"]{width:47%}}
"""


def write_report(
    path: Path, findings: Findings, maps: Sequence[str] = (), assessment: Assessment | None = None, survey: str = ""
) -> None:
    """`maps` are finished SVG. With an assessment, the findings' own sentences come after the maps."""
    title = escape(f"{survey}: {findings.title}" if survey else findings.title)
    sentences = [f"<p>{escape(text)}</p>" for text in findings.sentences]
    parts = [f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>']
    parts += ['<meta name="viewport" content="width=device-width">', f"<h1>{title}</h1>"]
    if assessment:
        parts += _opening(assessment, findings.warnings)
    else:
        parts += [*sentences, *(f'<p class="warning">{escape(text)}</p>' for text in findings.warnings)]
    parts += _section("Maps" if len(maps) > 1 else "Map", maps)
    parts += _section("Methods", [f"<p>{escape(findings.methods)}</p>"] * bool(findings.methods))
    tables = [
        f"<h3>{escape(name)}</h3>{_table(columns, findings.unit)}"
        for name, columns in findings.tables.items()
        if columns
    ]
    parts += _section("Figures", [*sentences * bool(assessment), *tables])
    parts += _section("Plots", [chart_svg(each) for each in findings.charts])
    path.write_text("\n".join([*parts, "</html>\n"]), encoding="utf-8")


def _opening(assessment: Assessment, warnings: Sequence[str]) -> list[str]:
    items = "".join(f"<li>{escape(text)}</li>" for text in [*warnings, *map(" ".join, assessment.to_check)])
    return [
        f'<section class="{assessment.grade}"><p><b>{escape(assessment.headline)}</b></p>',
        f"<p>{escape(' '.join(assessment.reasons))}</p></section>",
        *_section("What to check", [f"<ul>{items}</ul>" if items else "<p>The checks found nothing.</p>"]),
    ]


def _section(title: str, parts: Sequence[str]) -> list[str]:
    return [f"<h2>{title}</h2>", *parts] if parts else []


def _table(columns: Mapping[str, Any], unit: str) -> str:
    """A long table shows its first rows, and folds the others away."""
    count = len(next(iter(columns.values())))
    if count <= 2 * _MOST_OPEN_ROWS:
        return _rows(columns, unit, slice(None))
    rest = f"Rows {_MOST_OPEN_ROWS + 1} to {min(count, MOST_ROWS)} of {count:,}"
    return (
        f"{_rows(columns, unit, slice(_MOST_OPEN_ROWS))}<details><summary>{rest}</summary>"
        f"{_rows(columns, unit, slice(_MOST_OPEN_ROWS, MOST_ROWS))}</details>"
    )


def _rows(columns: Mapping[str, Any], unit: str, which: slice) -> str:
    cells = []
    for name, column in columns.items():
        look = ' class="number"' * (len(column) > 0 and isinstance(column[0], Real))
        body = (f"<td{look}>{escape(shown(name, cell))}</td>" for cell in column[which])
        cells.append([f"<th{look}>{escape(heading(name, unit))}</th>", *body])
    return "<div><table>" + "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells)) + "</table></div>"
