"""One layer of stations, with its fields."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsExpression, QgsFeatureRequest, QgsWkbTypes
from qgis.gui import QgsFieldComboBox
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QWidget

from ..core.formats.table import Z_COLUMN, naming_column, usual_column
from ..core.recipe.quantities import likely_quantity
from ..core.recipe.source import NO_LINES, SOURCE_OPTIONS, Source
from ..plugin.compat import plain
from ..plugin.surveys import SurveyLayer
from ..plugin.translation import tr
from .editors import Editor
from .form import Form
from .layer_box import LayerBox
from .widgets import LayerLink, Rows, column_of, explained, in_row, narrow, tool_button

_NOT_VALUES = ("lon", "lat", "height")


class StationLayer(QWidget):
    changed = pyqtSignal()
    #: The layer's id, when its features have been edited.
    edited = pyqtSignal(str)
    added = pyqtSignal()
    removed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._link = LayerLink(
            dataChanged=self._note_edit,
            crsChanged=self._note_edit,
            layerModified=self._note_edit,
            selectionChanged=self._selection_changed,
            nameChanged=self.show_layers,
        )
        #: In a copy of a recipe's stations, the field that has their keys.
        self._row_field = ""
        self.layers = LayerBox()
        self.selected_only = explained(QCheckBox(tr("Selected features only")), tr("Use only the selected stations"))
        self.use_z = explained(QCheckBox(tr("Heights from Z")), tr("Take the heights, in m, from the points' Z"))
        self.as_points = explained(
            QCheckBox(tr("Rows are separate stations")), tr("Do not look for flight lines or ship tracks in this layer")
        )
        self.add = tool_button("", tr("Use another layer in this survey too"), self.added.emit, "symbologyAdd.svg")
        self.remove = tool_button("", tr("Leave this layer out"), self.removed.emit, "symbologyRemove.svg")
        options = [each for each in SOURCE_OPTIONS.values() if each.step == "source"]
        self.fields = {each.name: narrow(QgsFieldComboBox()) for each in options if each.kind == "column"}
        special = {
            name: Editor(box, box.currentField, box.setField, (box.fieldChanged,)) for name, box in self.fields.items()
        }
        self.form = Form(options, special, tr("More fields"), ["value", "quantity", ("height", "height_datum")])
        self.form.more_rows.add("", self.use_z, "")
        self.form.more_rows.add("", self.as_points, "")
        top = Rows()
        top.add(tr("Layer"), in_row(self.layers, self.add, self.remove), tr("A layer of points, in any CRS"))
        column_of(self, top, self.form, in_row(self.selected_only, None, self.form.more))
        for box in self.fields.values():
            box.setAllowEmptyFieldName(True)
        self.fields["value"].activated.connect(self._guess_quantity)
        for signal in (self.form.changed, self.selected_only.toggled, self.use_z.toggled, self.as_points.toggled):
            signal.connect(self.changed)
        self.as_points.toggled.connect(self.fields["line"].setDisabled)
        self.show_layers()

    @property
    def layer(self) -> Any:
        return self._link.layer

    def source(self) -> Source:
        values = self.form.values()
        if self.use_z.isChecked():
            values["height"] = Z_COLUMN
        if self.as_points.isChecked():
            values["line"] = NO_LINES
        return Source(**values, row=self._row_field)

    def chosen(self) -> SurveyLayer:
        return SurveyLayer(self.layer.id(), self.source(), self.selected_only.isChecked())

    def set_source(self, layer: Any, source: Source | None, selected_only: bool = False) -> None:
        """Without a `source`, the fields are guessed."""
        self._link.follow(layer)
        self.show_layers()
        for box in self.fields.values():
            box.setLayer(layer)
        given = source or (_guessed_source(layer) if layer is not None else Source())
        self._row_field = given.row
        self.form.set_values(vars(given))
        self.use_z.setEnabled(layer is not None and QgsWkbTypes.hasZ(layer.wkbType()))
        self.use_z.setChecked(given.height == Z_COLUMN)
        self.as_points.setChecked(given.line == NO_LINES)
        self.selected_only.setChecked(selected_only)
        self.changed.emit()

    def feature(self, row: int) -> Any:
        """The station whose key ends in this number; None if it is gone."""
        request = QgsFeatureRequest(row)
        if self._row_field:
            request = QgsFeatureRequest().setFilterExpression(
                f"{QgsExpression.quotedColumnRef(self._row_field)} = {row}"
            )
        return next(self.layer.getFeatures(request), None)

    def show_layers(self) -> None:
        self.layers.show_layers(self.layer)

    def release(self) -> None:
        self._link.release()

    def _note_edit(self) -> None:
        self.edited.emit(self.layer.id())

    def _selection_changed(self) -> None:
        if self.selected_only.isChecked():
            self._note_edit()

    def _guess_quantity(self) -> None:
        if name := self.fields["value"].currentField():
            self.form.set_values({"quantity": _quantity_of(self.layer, name)})


def _guessed_source(layer: Any) -> Source:
    names = layer.fields().names()
    found = {role: names[index] for role in (*_NOT_VALUES, "value") if (index := usual_column(names, role)) is not None}
    naming = naming_column(names)
    name = "" if naming is None else names[naming]
    taken = {"fid", "id", name, *(found.get(role) for role in _NOT_VALUES)}
    numeric = [each.name() for each in layer.fields() if each.isNumeric() and each.name() not in taken]
    value = found.get("value") or "".join(numeric[-1:])
    quantity = _quantity_of(layer, value) if value else ""
    return Source(value=value, quantity=quantity, height=found.get("height", ""), id=name)


def _quantity_of(layer: Any, field: str) -> str:
    return likely_quantity(field, [plain(value) for value in layer.uniqueValues(layer.fields().indexOf(field), 5)])
