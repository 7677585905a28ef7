"""One layer of stations, with its fields."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsWkbTypes
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QCheckBox, QWidget

from ..core.formats.table import Z_COLUMN, usual_column
from ..core.recipe.quantities import likely_quantity
from ..core.recipe.source import NO_LINES, SOURCE_OPTIONS, Source
from ..plugin.compat import plain
from ..plugin.translation import tr
from .editors import Editor
from .form import Form
from .widgets import Rows, column_of, explained, in_row, narrow, tool_button

_NOT_VALUES = ("lon", "lat", "height")
_OF_ONE_LAYER = ("unit", "height_unit", "height_datum", "platform", "normal_gravity", "gravity_datum")


class StationLayer(QWidget):
    changed = pyqtSignal()
    removed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._watched: Any = None
        self.layers = narrow(QgsMapLayerComboBox())
        self.layers.setFilters(QgsMapLayerProxyModel.Filter.PointLayer)
        self.selected_only = explained(QCheckBox(tr("Selected features only")), tr("Use only the selected stations"))
        self.use_z = explained(QCheckBox(tr("Heights from Z")), tr("Take the heights, in m, from the points' Z"))
        self.as_points = explained(
            QCheckBox(tr("Rows are separate stations")), tr("Do not look for flight lines or ship tracks in this layer")
        )
        self.remove = tool_button("", tr("Leave this layer out"), self.removed.emit, "symbologyRemove.svg")
        options = [each for each in SOURCE_OPTIONS.values() if each.step == "source"]
        self.fields = {each.name: narrow(QgsFieldComboBox()) for each in options if each.kind == "column"}
        special = {
            name: Editor(box, box.currentField, box.setField, (box.fieldChanged,)) for name, box in self.fields.items()
        }
        self.form = Form(options, special, tr("More fields"))
        self.form.rows.add("", in_row(self.selected_only, self.use_z), "")
        self.form.rows.add("", self.as_points, "")
        top = Rows()
        top.add(tr("Layer"), in_row(self.layers, self.remove), tr("A layer of points, in any CRS"))
        column_of(self, top, self.form)
        for box in self.fields.values():
            box.setAllowEmptyFieldName(True)
        self.layers.layerChanged.connect(self._take_layer)
        self.fields["value"].fieldChanged.connect(self._guess_quantity)
        for signal in (self.form.changed, self.selected_only.toggled, self.use_z.toggled, self.as_points.toggled):
            signal.connect(self.changed)
        self.as_points.toggled.connect(self.fields["line"].setDisabled)
        self._take_layer()

    @property
    def layer(self) -> Any:
        return self.layers.currentLayer()

    def source(self) -> Source:
        values = self.form.values()
        if self.use_z.isChecked():
            values["height"] = Z_COLUMN
        if self.as_points.isChecked():
            values["line"] = NO_LINES
        return Source(**values)

    def set_source(self, layer: Any, source: Source, selected_only: bool) -> None:
        self.layers.setLayer(layer)
        self.form.set_values(vars(source))
        self.use_z.setChecked(source.height == Z_COLUMN)
        self.as_points.setChecked(source.line == NO_LINES)
        self.selected_only.setChecked(selected_only)

    def release(self) -> None:
        """Stop following the layer."""
        if self._watched is not None:
            self._watched.dataChanged.disconnect(self.changed)
            self._watched.crsChanged.disconnect(self.changed)
            self._watched.layerModified.disconnect(self.changed)
            self._watched.selectionChanged.disconnect(self._selection_changed)
            self._watched.willBeDeleted.disconnect(self.release)
        self._watched = None

    def _take_layer(self) -> None:
        layer = self.layer
        if layer is not None and layer is self._watched:
            return
        self.release()
        for box in self.fields.values():
            box.setLayer(layer)
            box.setField("")
        self.form.set_values({name: SOURCE_OPTIONS[name].default for name in _OF_ONE_LAYER})
        has_z = bool(layer and QgsWkbTypes.hasZ(layer.wkbType()))
        self.use_z.setVisible(has_z)
        self.use_z.setChecked(False)
        self.as_points.setChecked(False)
        if layer is not None:
            self._watched = layer
            for signal in (layer.dataChanged, layer.crsChanged, layer.layerModified):
                signal.connect(self.changed)
            layer.selectionChanged.connect(self._selection_changed)
            layer.willBeDeleted.connect(self.release)
            self._guess_fields(layer)
        self.changed.emit()

    def _selection_changed(self) -> None:
        if self.selected_only.isChecked():
            self.changed.emit()

    def _guess_fields(self, layer: Any) -> None:
        names = layer.fields().names()
        found = {role: usual_column(names, role) for role in (*_NOT_VALUES, "value")}
        taken = {names[index] for role, index in found.items() if index is not None and role in _NOT_VALUES}
        numeric = [
            each.name() for each in layer.fields() if each.isNumeric() and each.name() not in {*taken, "fid", "id"}
        ]
        self.fields["value"].setField(names[found["value"]] if found["value"] is not None else "".join(numeric[-1:]))
        self.fields["height"].setField(names[found["height"]] if found["height"] is not None else "")

    def _guess_quantity(self, name: str) -> None:
        if not name or self.layer is None:
            return
        sample = [plain(value) for value in self.layer.uniqueValues(self.layer.fields().indexOf(name), 5)]
        self.form.set_values({"quantity": likely_quantity(name, sample)})
