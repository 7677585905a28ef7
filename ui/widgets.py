"""Small pieces that the dock's parts share."""

from __future__ import annotations

from html import escape
from typing import Any, Callable

from qgis.core import QgsApplication
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QEvent, QObject, Qt
from qgis.PyQt.QtGui import QPainter, QPalette
from qgis.PyQt.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QToolButton,
    QVBoxLayout,
    QWidget,
)


class _WheelGuard(QObject):
    """Keeps the wheel from changing a box that it only passes over."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Wheel or watched.hasFocus():
            return False
        event.ignore()
        return True


def guard_from_wheel(widget: QWidget) -> None:
    """The widget if it is a box, and the boxes in it."""
    for box in (widget, *widget.findChildren((QComboBox, QAbstractSpinBox))):
        if isinstance(box, (QComboBox, QAbstractSpinBox)) and box.focusPolicy() != Qt.FocusPolicy.StrongFocus:
            box.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            box.installEventFilter(_WheelGuard(box))


def slanted_while_empty(edit: QLineEdit) -> QLineEdit:
    """An empty box shows a default or a found value. A dark theme may draw that as bright as a typed one."""

    def follow(text: str) -> None:
        edit.setStyleSheet("" if text else "QLineEdit { font-style: italic }")

    edit.textChanged.connect(follow)
    follow(edit.text())
    return edit


def narrow(combo: Any) -> Any:
    """So that a long item does not widen the dock."""
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    combo.setMinimumContentsLength(6)
    combo.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    guard_from_wheel(combo)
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


def in_row(*parts: QWidget | None, stretched: QWidget | None = None) -> QWidget:
    """None is a stretch. `stretched` is the part that takes the room that is left."""
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        if part is None:
            layout.addStretch()
        else:
            layout.addWidget(part, int(part is stretched))
    return row


def column_of(owner: QWidget, *parts: QWidget) -> QVBoxLayout:
    layout = QVBoxLayout(owner)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        layout.addWidget(part)
    return layout


class Note(QLabel):
    """Wrapped plain text. A warning takes no room while it is empty."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(1)

    def say(self, *lines: str, warning: bool = False) -> None:
        self.setText("\n".join(line for line in lines if line))
        self.setStyleSheet("QLabel { background: #fff3d6; color: #222; padding: 4px }" if warning else "")
        self.setVisible(bool(self.text()) or not warning)


class Rows(QWidget):
    """Labelled controls, whose labels line up from one group to the next."""

    def __init__(self) -> None:
        super().__init__()
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(3)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, label: str, widget: QWidget, tip: str) -> None:
        if tip:
            explained(widget, tip)
        guard_from_wheel(widget)
        if label:
            name = explained(QLabel(label), tip)
            name.setMinimumWidth(max(name.sizeHint().width(), name.fontMetrics().horizontalAdvance("n" * 13)))
            self._layout.addRow(name, widget)
        else:
            self._layout.addRow(widget)

    def relabel(self, widget: QWidget, label: str) -> None:
        self._layout.labelForField(widget).setText(label)

    def enable_row(self, widget: QWidget, enabled: bool, tip: str) -> None:
        for part in (widget, self._layout.labelForField(widget)):
            if part is not None:
                explained(part, tip).setEnabled(enabled)

    def show_row(self, widget: QWidget, shown: bool) -> None:
        for part in (widget, self._layout.labelForField(widget)):
            if part is not None:
                part.setVisible(shown)


class ElidedLabel(QLabel):
    """One line of plain text, cut short where the room ends."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setText(text)

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.setPen(self.palette().color(QPalette.ColorRole.WindowText))
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
        painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, text)


class LayerLink:
    """Follows some signals of one layer, until it is given another or the layer is deleted."""

    def __init__(self, **slots: Callable[[], None]) -> None:
        """`slots` are by the names of the layer's signals."""
        self.layer: Any = None
        self._slots = {**slots, "willBeDeleted": self.release}

    def follow(self, layer: Any) -> None:
        self.release()
        self.layer = layer
        if layer is not None:
            for name, slot in self._slots.items():
                getattr(layer, name).connect(slot)

    def release(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and not sip.isdeleted(layer):
            for name, slot in self._slots.items():
                getattr(layer, name).disconnect(slot)
