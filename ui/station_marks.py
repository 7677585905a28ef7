"""The values and heights of a station and its neighbours, written over the map. They never enter the project."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsPointXY, QgsRectangle
from qgis.gui import QgsMapCanvasItem
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QPen

from ..core.formats import crs
from ..core.report.inspection import Inspection
from ..core.report.run_report import Review
from ..plugin.layers import to_crs

# The map shows this many times the distance of the furthest neighbour to each side.
_ROOM = 1.8
_OWN, _NEIGHBOUR = "#ffd400", "#ffffff"


class StationMarks:
    def __init__(self, canvas: Any) -> None:
        self._canvas = canvas
        self.item: _Labels | None = None

    def show_station(self, review: Review, row: int, inspection: Inspection, zoom: bool) -> None:
        self.clear()
        stations = review.stations
        labels = []
        for each in (row, *inspection.neighbours):
            point = self._on_map(stations["lon"][each], stations["lat"][each], review.site)
            height = stations["height"][each]
            text = f"{stations['value'][each]:.5g}" + (f"\n{height:.0f} m" if np.isfinite(height) else "")
            if point is not None:
                labels.append((point, text))
        if len(labels) <= len(inspection.neighbours):
            return
        if zoom:
            centre = labels[0][0]
            reach = _ROOM * max(centre.distance(point) for point, _ in labels)
            if reach:
                self._canvas.setExtent(QgsRectangle.fromCenterAndSize(centre, 2 * reach, 2 * reach))
            self._canvas.setCenter(centre)
            self._canvas.refresh()
        self.item = _Labels(self._canvas, labels)
        self._canvas.destinationCrsChanged.connect(self.clear)

    def clear(self) -> None:
        if self.item is not None:
            self._canvas.destinationCrsChanged.disconnect(self.clear)
            self._canvas.scene().removeItem(self.item)
        self.item = None

    def _on_map(self, lon: float, lat: float, site: str) -> Any:
        if site:
            x, y = crs.transform(crs.WGS84, site, np.array([lon]), np.array([lat]))
            return QgsPointXY(x[0], y[0])
        return to_crs(QgsPointXY(lon, lat), self._canvas.mapSettings().destinationCrs())


class _Labels(QgsMapCanvasItem):
    """`labels` are points in the map's CRS with their texts, the station's own first."""

    def __init__(self, canvas: Any, labels: list[tuple[Any, str]]) -> None:
        super().__init__(canvas)
        self._canvas = canvas
        self.labels = labels

    def updatePosition(self) -> None:
        self.prepareGeometryChange()
        self.update()

    def boundingRect(self) -> QRectF:
        return QRectF(self._canvas.rect())

    def paint(self, painter: Any, *_: Any) -> None:
        painter.setRenderHint(painter.RenderHint.Antialiasing)
        places = [self.toCanvasCoordinates(point) for point, _ in self.labels]
        taken = [QRectF(place - QPointF(4, 4), place + QPointF(4, 4)) for place in places]
        for number, (place, (_, text)) in enumerate(zip(places, self.labels)):
            size = painter.boundingRect(QRectF(), Qt.AlignmentFlag.AlignLeft, text).adjusted(0, 0, 6, 2)
            box = _free_box(size, place, taken)
            taken.append(box)
            painter.setPen(QPen(QColor("#222222"), 1))
            painter.setBrush(QColor(_NEIGHBOUR if number else _OWN))
            painter.drawLine(place, box.center())
            painter.drawEllipse(place, 4, 4)
            painter.drawRect(box)
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


def _free_box(size: QRectF, place: QPointF, taken: list[QRectF]) -> QRectF:
    """The nearest place for a label that covers no other, or else the furthest that was tried."""
    box = QRectF(size)
    for distance in (0.75, 1.5, 2.3):
        for right, down in ((1, -1), (-1, -1), (1, 1), (-1, 1)):
            box.moveCenter(place + QPointF(right * distance * size.width(), down * distance * size.height()))
            if not any(box.intersects(other) for other in taken):
                return box
    return box
