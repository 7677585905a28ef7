"""The notes on a survey and its run: worst first, one line each, with the whole text and the remedies at a click."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from qgis.gui import QgsScrollArea
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QFrame, QHBoxLayout, QLabel, QSizePolicy, QStyle, QWidget

from ..core.base.notes import Doubt, only_informs
from ..plugin.remedies import Remedy, in_the_docks_words, remedies_in
from ..plugin.translation import tr
from .widgets import ElidedLabel, column_of, explained, in_row, tool_button

# The list is as high as this many notes, or twice that while one is open.
_ROWS = 3
_PROBLEM, _DOUBT, _WARNING, _REMARK = range(4)
_ICONS = {
    _PROBLEM: QStyle.StandardPixmap.SP_MessageBoxCritical,
    _DOUBT: QStyle.StandardPixmap.SP_MessageBoxCritical,
    _WARNING: QStyle.StandardPixmap.SP_MessageBoxWarning,
    _REMARK: QStyle.StandardPixmap.SP_MessageBoxInformation,
}


class NoteList(QgsScrollArea):
    #: The `Remedy`, and the note that offered it.
    remedy_asked = pyqtSignal(object, str)

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[_Row] = []
        self._shown: list[tuple[int, str]] = []
        self.setWidgetResizable(True)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self.hide()

    def show_notes(self, problems: Sequence[str], notes: Sequence[str]) -> None:
        """`problems` have stopped something. All are as the core wrote them, with their flags."""
        ranked = {text: _rank(text) for text in notes if text} | dict.fromkeys(problems, _PROBLEM)
        shown = sorted(((rank, text) for text, rank in ranked.items()), key=lambda each: each[0])
        if shown == self._shown:
            return
        self._shown = shown
        self.rows = [_Row(rank, text) for rank, text in shown]
        for row in self.rows:
            row.remedy_asked.connect(self.remedy_asked)
            row.toggled.connect(partial(self._toggle, row))
        body = QWidget()
        layout = column_of(body, *self.rows)
        layout.setSpacing(0)
        layout.addStretch()
        # A row's own button may have asked for this, so the old rows must outlive the call.
        if old := self.takeWidget():
            old.setParent(self)
            old.hide()
            old.deleteLater()
        self.setWidget(body)
        self.setVisible(bool(self.rows))
        if problems:
            self._toggle(self.rows[0])
        self._fit()

    def texts(self) -> list[str]:
        return [row.text for row in self.rows]

    def _toggle(self, chosen: _Row) -> None:
        is_opening = not chosen.is_open
        for row in self.rows:
            row.set_open(is_opening and row is chosen)
        self._fit()
        self.widget().adjustSize()
        self.verticalScrollBar().setValue(chosen.y())

    def _fit(self) -> None:
        if not self.rows:
            return
        line = _Row.line_height(self)
        height = line * min(len(self.rows), _ROWS)
        for row in self.rows:
            if row.is_open:
                height = min(max(row.open_height(self.viewport().width()), height), 2 * _ROWS * line)
        self.setFixedHeight(height + 2 * self.frameWidth())


class _Row(QWidget):
    remedy_asked = pyqtSignal(object, str)
    toggled = pyqtSignal()

    def __init__(self, rank: int, note: str) -> None:
        super().__init__()
        self.text = in_the_docks_words(note)
        self.is_open = False
        icon = QLabel()
        side = self.fontMetrics().height()
        icon.setPixmap(self.style().standardIcon(_ICONS[rank]).pixmap(side, side))
        icon.setFixedSize(side, self.line_height(self))
        self._line = explained(ElidedLabel(self.text), self.text)
        self._whole = explained(QLabel(self.text), tr("Click to fold it"))
        self._whole.setTextFormat(Qt.TextFormat.PlainText)
        self._whole.setWordWrap(True)
        self._whole.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

        remedies = remedies_in(note)
        #: One for each remedy, under the whole text. A single one is also offered beside the single line.
        self.buttons = [self._button(each, note) for each in remedies]
        self._all_remedies = in_row(*self.buttons, None)
        # One that takes back what is usually right is offered only to who has read why.
        is_plain = len(remedies) == 1 and rank != _REMARK and remedies[0].option.name != "keep_blunders"
        brief = [self._button(remedies[0], note)] if is_plain else []
        self._folded = in_row(self._line, *brief, stretched=self._line)
        self._folded.setFixedHeight(self.line_height(self))
        texts = QWidget()
        column_of(texts, self._folded, self._whole, self._all_remedies).setSpacing(1)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(3, 0, 1, 0)
        layout.setSpacing(4)
        layout.addWidget(icon, 0, Qt.AlignmentFlag.AlignTop)
        layout.addWidget(texts, 1)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.set_open(False)

    @staticmethod
    def line_height(widget: QWidget) -> int:
        return int(widget.fontMetrics().height() + 6)

    def open_height(self, width: int) -> int:
        buttons = self._all_remedies.sizeHint().height() + 2 if self.buttons else 0
        return int(self._whole.heightForWidth(width - 3 * self.fontMetrics().height()) + buttons + 2)

    def set_open(self, is_open: bool) -> None:
        self.is_open = is_open
        self._folded.setVisible(not is_open)
        self._whole.setVisible(is_open)
        self._all_remedies.setVisible(is_open and bool(self.buttons))

    def mouseReleaseEvent(self, event: Any) -> None:
        self.toggled.emit()

    def mousePressEvent(self, event: Any) -> None:
        event.accept()

    def _button(self, remedy: Remedy, note: str) -> Any:
        tip = tr("Set this") if remedy.sets else tr("Go to this option")
        return tool_button(remedy.label, tip, lambda: self.remedy_asked.emit(remedy, note))


def _rank(note: str) -> int:
    if isinstance(note, Doubt):
        return _DOUBT
    return _REMARK if only_informs(note) else _WARNING
