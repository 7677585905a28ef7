"""One page of the dock."""

from __future__ import annotations

from typing import Any

from qgis.gui import QgsScrollArea
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QFrame, QWidget

from ..core.recipe.choices import OPTIONS
from ..core.recipe.option import Option
from .form import Form
from .widgets import column_of


def options_in(*steps: str) -> list[Option]:
    return [each for each in OPTIONS.values() if each.step in steps]


class Page(QgsScrollArea):
    """It is laid out to fit a laptop's screen, and scrolls only on a smaller one. `changed` follows every input."""

    changed = pyqtSignal()
    form: Form
    #: The page of the manual that Help opens, and the heading on it.
    in_manual = "tutorial.md", ""

    def __init__(self, title: str, tip: str) -> None:
        super().__init__()
        self.title = title
        self.tip = tip
        #: Whether an input has changed since the results that it shows were made.
        self.is_stale = False
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)

    def fill(self, *parts: QWidget, growing: QWidget | None = None) -> None:
        """`growing` is the part that takes the room that is left."""
        body = QWidget()
        layout = column_of(body, *parts)
        layout.setContentsMargins(4, 4, 4, 2)
        if growing is None:
            layout.addStretch()
        else:
            layout.setStretchFactor(growing, 1)
        self.setWidget(body)

    def values(self) -> dict[str, Any]:
        return self.form.values()

    def set_values(self, values: dict[str, Any]) -> None:
        self.form.set_values(values)
