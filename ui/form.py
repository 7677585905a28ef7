"""A group of options, with the advanced ones folded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QWidget

from ..core.recipe.option import Option
from ..plugin.translation import tr
from .editors import Editor, editor_for
from .widgets import Fold, Note, Rows, button, column_of, in_row


class Form(QWidget):
    changed = pyqtSignal()

    def __init__(
        self, options: Iterable[Option], special: Mapping[str, Editor] | None = None, fold_title: str = ""
    ) -> None:
        """`special` has the editors that are not made from their option alone."""
        super().__init__()
        self._options = {each.name: each for each in options}
        self.rows, self.fold = Rows(), Fold(fold_title or tr("Advanced"), tr("Options that are seldom needed"))
        self.editors = {name: (special or {}).get(name) or editor_for(each) for name, each in self._options.items()}
        for name, each in self._options.items():
            rows = self.fold.rows if each.advanced else self.rows
            rows.add("" if each.kind == "flag" else tr(each.label), self.editors[name].widget, tr(each.help))
            for signal in self.editors[name].signals:
                signal.connect(self._changed)
        self._set_in_vain: list[str] = []
        self.unused_note = Note()
        self.clear_unused = button(tr("Clear"), tr("Put these options back to their defaults"), self._clear_unused)
        self.clear_unused.hide()
        column_of(self, self.rows, self.fold, self.unused_note, in_row(self.clear_unused, None))
        self.fold.setVisible(any(each.advanced for each in self._options.values()))

    def values(self) -> dict[str, Any]:
        return {name: editor.get() for name, editor in self.editors.items()}

    def set_values(self, values: Mapping[str, Any]) -> None:
        for name, editor in self.editors.items():
            if name in values:
                editor.put(values[name])

    def show_unused(self, reasons: Mapping[str, str], set_in_vain: Iterable[str]) -> None:
        """Grey the options that have no effect, and name those of them that are set."""
        self._set_in_vain = [name for name in set_in_vain if name in self._options]
        for name, option in self._options.items():
            widget = self.editors[name].widget
            # An automatic value can have an effect where a number has none. And nobody is stopped while typing.
            is_grey = name in reasons and not widget.hasFocus() and (name in self._set_in_vain or not option.or_auto)
            tip = tr("No effect: {reason}.").format(reason=tr(reasons[name])) if is_grey else tr(option.help)
            (self.fold.rows if option.advanced else self.rows).enable_row(widget, not is_grey, tip)
        text = tr("{option} has no effect: {reason}.")
        lines = [
            text.format(option=tr(self._options[name].label), reason=tr(reasons[name])) for name in self._set_in_vain
        ]
        self.unused_note.say(*lines, warning=True)
        self.clear_unused.setVisible(bool(lines))

    def _clear_unused(self) -> None:
        self.set_values({name: self._options[name].default for name in self._set_in_vain})

    def _changed(self) -> None:
        values = self.values()
        self.fold.set_count(
            sum(each.advanced and values[name] not in ("", each.default) for name, each in self._options.items())
        )
        self.changed.emit()
