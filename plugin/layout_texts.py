"""The words on a sheet: its title block, how far to trust the map, and the methods. Lengths are in mm."""

from __future__ import annotations

from datetime import date
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsProject

from ..core.base.notes import caveat
from ..core.report.run_report import Review
from . import layout_items as items
from .layout_items import Box
from .translation import tr

_CREDITS_WIDTH = 74
# In points. Where the smallest size does not do, the last caveats are left to the report.
_LARGEST, _SMALLEST = 8.0, 5.5
_GAP = 1.2


def add_title_block(layout: Any, title: str, review: Review, coordinates: str, box: Box) -> None:
    """With the date on which the sheet is made, and the author of the project if it has one."""
    heading = box._replace(width=box.width - _CREDITS_WIDTH)
    credits = box._replace(left=heading.left + heading.width, width=_CREDITS_WIDTH)
    items.add_frame(layout, tr("Title block"), heading)
    items.add_frame(layout, tr("Frame of the credits"), credits)
    lines = [tr("Date: {date}").format(date=date.today().isoformat())]
    if author := QgsProject.instance().metadata().author():
        lines.insert(0, tr("Author: {name}").format(name=author))
    texts = (
        (tr("Survey"), review.results.get("survey", ""), Box(box.left + 2, box.top + 1.5, heading.width - 4, 7), 14),
        (tr("Title"), title, Box(box.left + 2, box.top + 9, heading.width - 4, 7), 12),
        (
            tr("Credits"),
            "\n".join([*lines, coordinates]),
            Box(credits.left + 2, box.top + 1.5, credits.width - 4, 14),
            8,
        ),
    )
    for index, (name, text, room, most) in enumerate(texts):
        is_bold = index == 0
        items.add_label(layout, name, text, room, items.largest_size(text, room, most, is_bold), is_bold)


class _Paragraph(NamedTuple):
    name: str
    text: str
    bold: bool = False


def add_texts(layout: Any, review: Review, is_faded: bool, room: Box) -> None:
    """The report's verdict and caveats, and the methods, one under the other and as large as fits."""
    caveats = review.results.get("verdict", {}).get("caveats", [])
    for shown in range(len(caveats), -1, -1):
        paragraphs = _paragraphs(review, shown, is_faded)
        if _height(paragraphs, room.width, _SMALLEST) <= room.height:
            break
    sizes = np.arange(_LARGEST, 4, -0.25).tolist()
    points = next((each for each in sizes if _height(paragraphs, room.width, each) <= room.height), sizes[-1])
    top = room.top
    for each in paragraphs:
        height = _height([each], room.width, points)
        items.add_label(layout, each.name, each.text, room._replace(top=top, height=height), points, each.bold)
        top += height


def _paragraphs(review: Review, caveats_shown: int, is_faded: bool) -> list[_Paragraph]:
    """A run of an older release has no verdict, and may have no methods."""
    verdict = review.results.get("verdict", {})
    caveats = verdict.get("caveats", [])
    listed = caveats[:caveats_shown]
    if caveats_shown < len(caveats):
        listed.append(tr("The report has {count} more.").format(count=len(caveats) - caveats_shown))
    reasons = verdict.get("reasons", [])
    if is_faded:
        reasons = [*reasons, tr("The map is paler where it is uncertain.")]
    paragraphs = [
        _Paragraph(tr("Verdict"), verdict.get("headline") or caveat(review.findings.warnings), bold=True),
        _Paragraph(tr("Reliability"), " ".join(reasons)),
        _Paragraph(tr("Caveats"), "\n".join(f"• {each}" for each in listed)),
        _Paragraph(tr("Heading"), tr("Methods") if review.findings.methods else "", bold=True),
        _Paragraph(tr("Methods"), review.findings.methods),
    ]
    return [each for each in paragraphs if each.text]


def _height(paragraphs: list[_Paragraph], width: float, points: float) -> float:
    return sum(items.text_height(each.text, width, points, each.bold) + _GAP for each in paragraphs)
