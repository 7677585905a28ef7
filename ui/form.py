"""A group of options: a few on the page, and the others in a window of their own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QDialog, QVBoxLayout, QWidget

from ..core.recipe.option import Option
from ..plugin.translation import tr
from .editors import Editor, editor_for
from .widgets import Rows, button, column_of, in_row

_WINDOW_WIDTH = 420


class Form(QWidget):
    """The owner puts the button `more` where it likes."""

    changed = pyqtSignal()

    def __init__(
        self,
        options: Iterable[Option],
        special: Mapping[str, Editor] | None = None,
        title: str = "",
        front: Sequence[str | tuple[str, ...]] | None = None,
    ) -> None:
        """`special` has the editors that are not made from their option alone.

        `front` names the options on the page, by default those that are not advanced. Several in a tuple share a row.
        """
        super().__init__()
        self._options = {each.name: each for each in options}
        self.editors = {name: (special or {}).get(name) or editor_for(each) for name, each in self._options.items()}
        self.rows = Rows()
        self.more_rows = Rows()
        if front is None:
            front = [name for name, each in self._options.items() if not each.advanced]
        #: For each option on the page, the widget of its row.
        self._in_front: dict[str, QWidget] = {}
        for entry in front:
            self._add_row(self.rows, (entry,) if isinstance(entry, str) else entry)
        behind = [name for name in self._options if name not in self._in_front]
        for name in behind:
            self._add_row(self.more_rows, (name,))
        for editor in self.editors.values():
            for signal in editor.signals:
                signal.connect(self._changed)

        self._title = title or tr("More")
        self.window_of_more = QDialog(self)
        self.window_of_more.setWindowTitle(f"Gravigrid: {self._title}")
        close = button(tr("Close"), tr("What is set here counts at once"), self.window_of_more.close)
        layout = QVBoxLayout(self.window_of_more)
        layout.addWidget(self.more_rows)
        layout.addWidget(in_row(None, close))
        self.window_of_more.setMinimumWidth(_WINDOW_WIDTH)
        self.more = button(f"{self._title}…", tr("Options that are seldom needed"), self.open_more)
        column_of(self, self.rows)

    def values(self) -> dict[str, Any]:
        return {name: editor.get() for name, editor in self.editors.items()}

    def set_values(self, values: Mapping[str, Any]) -> None:
        for name, editor in self.editors.items():
            if name in values:
                editor.put(values[name])

    def is_set(self, name: str) -> bool:
        return self.editors[name].get() not in ("", self._options[name].default)

    def open_more(self) -> None:
        self.window_of_more.show()
        self.window_of_more.raise_()

    def show_when_needed(self, needed: Mapping[str, bool]) -> None:
        """Of rows on the page. One that is set stays in sight, and so does one that is being edited."""
        for name, is_needed in needed.items():
            is_shown = is_needed or self.is_set(name) or self.editors[name].widget.hasFocus()
            self.rows.show_row(self._in_front[name], is_shown)

    def reveal(self, name: str) -> None:
        if name in self._in_front:
            self.rows.show_row(self._in_front[name], True)
        else:
            self.open_more()
        self.editors[name].widget.setFocus()

    def grey_unused(self, reasons: Mapping[str, str]) -> None:
        for name, option in self._options.items():
            widget = self.editors[name].widget
            # An automatic value can have an effect where a number has none. And nobody is stopped while typing.
            is_grey = name in reasons and not widget.hasFocus() and (self.is_set(name) or not option.or_auto)
            tip = tr("No effect: {reason}.").format(reason=tr(reasons[name])) if is_grey else tr(option.help)
            (self.rows if name in self._in_front else self.more_rows).enable_row(widget, not is_grey, tip)

    def _add_row(self, rows: Rows, names: tuple[str, ...]) -> None:
        first = self._options[names[0]]
        widget = self.editors[first.name].widget
        label = "" if first.kind == "flag" else tr(first.label)
        if len(names) > 1:
            widget = in_row(*(self.editors[name].widget for name in names))
            for name in names:
                self.editors[name].widget.setToolTip(f"{tr(self._options[name].label)}: {tr(self._options[name].help)}")
        rows.add(label, widget, tr(first.help))
        if rows is self.rows:
            self._in_front |= dict.fromkeys(names, widget)

    def _changed(self) -> None:
        count = sum(self.is_set(name) for name in self._options if name not in self._in_front)
        self.more.setText(f"{self._title} ({count})…" if count else f"{self._title}…")
        self.changed.emit()
