"""The frame of one step of the dock."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QFrame, QVBoxLayout, QWidget

from ..core.recipe.choices import OPTIONS
from ..core.recipe.option import Option
from ..plugin.translation import tr
from .form import Form
from .widgets import Note, column_of, tool_button


def options_in(step: str) -> list[Option]:
    return [each for each in OPTIONS.values() if each.step == step]


class Step(QFrame):
    """A heading that folds its body. `changed` is emitted when an input changes."""

    changed = pyqtSignal()
    form: Form

    def __init__(self, title: str, tip: str, opened: bool = True) -> None:
        super().__init__()
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self._title, self.has_results, self.is_stale = title, False, False
        self._body, self._stale, self.summary, self.warning = QWidget(), Note(), Note(), Note()
        self._heading = tool_button(title, tip, lambda: self.set_open(self._body.isHidden()))
        self._heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self._heading.setStyleSheet("QToolButton { border: none; font-weight: bold }")
        self._heading.setIconSize(self._heading.iconSize() * 0.7)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 3, 6, 5)
        layout.setSpacing(3)
        layout.addWidget(self._heading)
        layout.addWidget(self._body)
        self.set_open(opened)

    def fill(self, inputs: list[QWidget], results: list[QWidget]) -> None:
        column_of(self._body, *inputs, self._stale, self.summary, self.warning, *results)

    def set_open(self, opened: bool) -> None:
        self._body.setVisible(opened)
        self._heading.setArrowType(Qt.ArrowType.DownArrow if opened else Qt.ArrowType.RightArrow)

    def values(self) -> dict[str, Any]:
        return self.form.values()

    def set_values(self, values: dict[str, Any]) -> None:
        self.form.set_values(values)

    def mark(self, stale: bool) -> None:
        self.is_stale = stale and self.has_results
        self._stale.say(tr("Out of date: an input has changed since.") * self.is_stale, warning=True)
        self._heading.setText(self._title + tr(" (out of date)") * self.is_stale)
        self.summary.setEnabled(not self.is_stale)

    def report(self, summary: list[str], warnings: list[str]) -> None:
        self.summary.say(*summary)
        self.warning.say(*warnings, warning=True)
        self.has_results = bool(summary)
        self.mark(stale=False)

    def clear(self) -> None:
        self.report([], [])
