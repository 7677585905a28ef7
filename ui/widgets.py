"""Small pieces that the dock's parts share."""

from __future__ import annotations

from html import escape
from typing import Any, Callable

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)


def narrow(combo: Any) -> Any:
    """So that a long item does not widen the dock."""
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    combo.setMinimumContentsLength(6)
    combo.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return combo


def explained(widget: Any, tip: str) -> Any:
    # As rich text, a tooltip wraps.
    widget.setToolTip(f"<p>{escape(tip)}</p>")
    return widget


def button(text: str, tip: str, slot: Callable[[], Any]) -> QPushButton:
    made = explained(QPushButton(text), tip)
    made.setAutoDefault(False)
    made.clicked.connect(lambda: slot())
    return made


def tool_button(text: str, tip: str, slot: Callable[[], Any], icon: str = "") -> QToolButton:
    """`icon` names one of QGIS's own."""
    made = explained(QToolButton(), tip)
    made.setText(text)
    made.clicked.connect(lambda: slot())
    if icon:
        made.setIcon(QgsApplication.getThemeIcon(icon))
        made.setAutoRaise(True)
        made.setToolButtonStyle(
            Qt.ToolButtonStyle.ToolButtonTextBesideIcon if text else Qt.ToolButtonStyle.ToolButtonIconOnly
        )
    return made


def in_row(*parts: QWidget | None) -> QWidget:
    """None is a stretch."""
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        layout.addStretch() if part is None else layout.addWidget(part)
    return row


def column_of(owner: QWidget, *parts: QWidget) -> QVBoxLayout:
    layout = QVBoxLayout(owner)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        layout.addWidget(part)
    return layout


class Note(QLabel):
    """Wrapped plain text that takes no room while it is empty."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)
        self.hide()

    def say(self, *lines: str, warning: bool = False) -> None:
        self.setText("\n".join(line for line in lines if line))
        self.setStyleSheet("QLabel { background: #fff3d6; color: #222; padding: 4px }" if warning else "")
        self.setVisible(bool(self.text()))


class Rows(QWidget):
    """Labelled controls, whose labels line up from one group to the next."""

    def __init__(self) -> None:
        super().__init__()
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(3)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str, widget: QWidget, tip: str) -> None:
        explained(widget, tip)
        if label:
            name = explained(QLabel(label), tip)
            name.setMinimumWidth(max(name.sizeHint().width(), name.fontMetrics().horizontalAdvance("n" * 11)))
            self._layout.addRow(name, widget)
        else:
            self._layout.addRow(widget)

    def enable_row(self, widget: QWidget, enabled: bool, tip: str) -> None:
        for part in (widget, self._layout.labelForField(widget)):
            if part is not None:
                explained(part, tip).setEnabled(enabled)

    def show_row(self, widget: QWidget, shown: bool) -> None:
        for part in (widget, self._layout.labelForField(widget)):
            if part is not None:
                part.setVisible(shown)


class Fold(QWidget):
    """Rows that stay folded until they are asked for. The title counts those that are set."""

    def __init__(self, title: str, tip: str) -> None:
        super().__init__()
        self._title, self.rows = title, Rows()
        self.toggle = tool_button(title, tip, lambda: self.set_open(self.rows.isHidden()))
        self.toggle.setAutoRaise(True)
        self.toggle.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.toggle.setIconSize(self.toggle.iconSize() * 0.6)
        column_of(self, self.toggle, self.rows)
        self.set_open(False)

    def set_open(self, opened: bool) -> None:
        self.rows.setVisible(opened)
        self.toggle.setArrowType(Qt.ArrowType.DownArrow if opened else Qt.ArrowType.RightArrow)

    def set_count(self, count: int) -> None:
        self.toggle.setText(f"{self._title} ({count})" if count else self._title)
