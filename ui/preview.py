"""A run's first look, shown over the map until the results come. It never enters the project."""

from __future__ import annotations

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsMapRendererParallelJob, QgsMapSettings, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPixmap

from ..core.formats.gdal import RasterInfo, backend
from ..core.grids.geotiffs import NODATA, Rasters
from ..core.recipe.choices import OPTIONS
from ..core.report.qml import colour_style
from ..plugin import styles
from ..plugin.layers import drawn_as_stored
from ..plugin.translation import tr


class Preview(QObject):
    #: The rasters, from a task's thread.
    arrived = pyqtSignal(object)

    def __init__(self, canvas: Any, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self._wanted = canvas, False
        self.item: Any = None
        self.arrived.connect(self._show)

    def expect(self) -> None:
        self.clear()
        self._wanted = True

    def clear(self) -> None:
        if self.item is not None:
            self._canvas.extentsChanged.disconnect(self.clear)
            self._canvas.scene().removeItem(self.item)
        self.item, self._wanted = None, False

    def _show(self, rasters: Rasters) -> None:
        if not self._wanted or self.item is not None:
            return
        # Without it the run is only less entertaining, and the results report their own failures.
        with suppress(Exception), tempfile.TemporaryDirectory() as folder:
            picture = self._picture(rasters, str(Path(folder) / "preview.tif"))
            self.item = self._canvas.scene().addPixmap(picture)
            self.item.setOpacity(0.8)
            self._canvas.extentsChanged.connect(self.clear)

    def _picture(self, rasters: Rasters, path: str) -> QPixmap:
        grid = rasters.grid
        with backend().create_geotiff(
            path, RasterInfo(grid.shape, grid.transform, grid.crs, 1.0, 0.0), "float32", NODATA, "", {}
        ) as write:
            write(0, rasters.previews["anomaly"])
        layer, settings = drawn_as_stored(QgsRasterLayer(path, "")), QgsMapSettings(self._canvas.mapSettings())
        styles.style_raster(layer, {"": colour_style(rasters, "anomaly", OPTIONS["colours"].default)})
        settings.setLayers([layer])
        settings.setBackgroundColor(QColor(0, 0, 0, 0))
        job = QgsMapRendererParallelJob(settings)
        job.start()
        job.waitForFinished()
        image = job.renderedImage()
        painter = QPainter(image)
        label = painter.boundingRect(image.rect(), Qt.AlignmentFlag.AlignLeft, tr(" Coarse preview ")).translated(8, 8)
        painter.fillRect(label, QColor("white"))
        painter.drawText(label, Qt.AlignmentFlag.AlignCenter, tr("Coarse preview"))
        painter.end()
        return QPixmap.fromImage(image)
