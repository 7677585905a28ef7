"""A choice among the project's layers of stations. Unlike QGIS's own box, it never moves on to another one unasked."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from qgis.core import QgsApplication, QgsProject, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox

from ..plugin.results import is_result
from .widgets import narrow


def station_layers(leaving: Collection[str] = ()) -> list[Any]:
    """The project's point layers that no run made, by name. `leaving` are the ids of those that are being removed."""
    found = []
    for layer in QgsProject.instance().mapLayers().values():
        is_points = isinstance(layer, QgsVectorLayer) and layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
        if is_points and layer.id() not in leaving and not is_result(layer):
            found.append(layer)
    return sorted(found, key=lambda layer: layer.name().lower())


class LayerBox(QComboBox):
    #: The layer that the user picked.
    chosen = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        narrow(self)
        self.activated.connect(lambda _: self.chosen.emit(QgsProject.instance().mapLayer(self.currentData())))

    def show_layers(self, current: Any, leaving: Collection[str] = ()) -> None:
        self.clear()
        for layer in station_layers(leaving):
            self.addItem(QgsApplication.getThemeIcon("mIconPointLayer.svg"), layer.name(), layer.id())
        self.setCurrentIndex(-1 if current is None else self.findData(current.id()))
