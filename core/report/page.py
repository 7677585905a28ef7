"""Findings as one self-contained HTML page. All text is escaped here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from .content import Findings, shown
from .svg import chart_svg

_MOST_ROWS = 200
_STYLE = (
    "body{font:15px/1.45 sans-serif;max-width:960px;margin:2em auto;padding:0 1em;color:#222;background:#fff}"
    "table{border-collapse:collapse;font-size:13px}td,th{padding:3px 10px;border-bottom:1px solid #ddd;text-align:left}"
    "div{overflow-x:auto}svg{max-width:100%;vertical-align:top;margin:6px}"
    ".warning{background:#fff3d6;padding:6px 10px;border-left:4px solid #e6a100}"
)


def write_report(path: Path, findings: Findings, maps: Sequence[str] = (), methods: str = "") -> None:
    """`maps` are finished SVG."""
    title = escape(findings.title)
    parts = [f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>']
    parts += [f"<h1>{title}</h1>", *(f"<p>{escape(text)}</p>" for text in findings.sentences)]
    parts += [*(f'<p class="warning">{escape(text)}</p>' for text in findings.warnings), *maps]
    parts += map(chart_svg, findings.charts)
    parts += [f"<h2>{escape(name)}</h2>{_table(columns)}" for name, columns in findings.tables.items() if columns]
    parts += [f"<h2>Methods</h2><p>{escape(methods)}</p>"] * bool(methods)
    path.write_text("\n".join([*parts, "</html>\n"]), encoding="utf-8")


def _table(columns: Mapping[str, Any]) -> str:
    rows = list(zip(*columns.values()))
    head = "".join(f"<th>{escape(name)}</th>" for name in columns)
    body = "\n".join(
        "<tr>" + "".join(f"<td>{escape(shown(cell))}</td>" for cell in row) + "</tr>" for row in rows[:_MOST_ROWS]
    )
    more = f"<p>The first {_MOST_ROWS} of {len(rows):,} rows.</p>" * (len(rows) > _MOST_ROWS)
    return f"<div><table><tr>{head}</tr>\n{body}</table></div>{more}"
