"""A group of options, with the advanced ones folded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QWidget

from ..core.recipe.option import Option
from ..plugin.translation import tr
from .editors import Editor, editor_for
from .widgets import Fold, Rows, column_of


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
        column_of(self, self.rows, self.fold)
        self.fold.setVisible(any(each.advanced for each in self._options.values()))

    def values(self) -> dict[str, Any]:
        return {name: editor.get() for name, editor in self.editors.items()}

    def set_values(self, values: Mapping[str, Any]) -> None:
        for name, editor in self.editors.items():
            if name in values:
                editor.put(values[name])

    def _changed(self) -> None:
        values = self.values()
        self.fold.set_count(
            sum(each.advanced and values[name] not in ("", each.default) for name, each in self._options.items())
        )
        self.changed.emit()
