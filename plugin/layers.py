"""From QGIS layers to the core's tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
    QgsWkbTypes,
)

from ..core.base.errors import GravigridError
from ..core.base.progress import Progress
from ..core.formats.crs import WGS84, is_local
from ..core.formats.table import Z_COLUMN, Table, naming_column, usual_column
from ..core.formats.vectors import with_points
from ..core.recipe.source import SOURCE_OPTIONS, Source
from ..core.stations.stations import MOST_STATIONS
from .compat import plain
from .folders import profile_folder, unused


def crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """As GDAL takes it; empty if there is none."""
    if not crs.isValid():
        return ""
    return crs.authid() if crs.authid().startswith(("EPSG:", "ESRI:")) else crs.toWkt()


#: The property of an imported layer that has the name of the user's table.
IMPORTED_FROM = "gravigrid/imported_from"


@dataclass
class Features:
    """What a task needs to read a layer without touching it. Make it on the main thread."""

    name: str
    source: Any
    fields: Any
    crs: str
    count: int
    request: QgsFeatureRequest
    #: Empty for a scratch or a database layer.
    file: str = ""

    @classmethod
    def of_layer(cls, layer: QgsVectorLayer, selected_only: bool = False) -> Features:
        request, count = QgsFeatureRequest(), layer.featureCount()
        if selected_only:
            count = layer.selectedFeatureCount()
            if not count:
                raise GravigridError(f"No feature of {layer.name()} is selected. Select some, or use them all.")
            request.setFilterFids(layer.selectedFeatureIds())
        stored = crs_text(layer.dataProvider().crs()) if layer.isValid() else ""
        system = crs_text(layer.crs()) or stored * is_local(stored)
        own_file = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
        file = layer.customProperty(IMPORTED_FROM) or own_file or ""
        return cls(layer.name(), QgsVectorLayerFeatureSource(layer), layer.fields(), system, count, request, file)

    @classmethod
    def of_source(cls, source: Any) -> Features:
        """From a Processing feature source."""
        crs = crs_text(source.sourceCrs())
        return cls(source.sourceName(), source, source.fields(), crs, source.featureCount(), QgsFeatureRequest())

    def table(self, columns: Source | None, progress: Progress) -> Table:
        """With the fields that `columns` names, or else all; in the order of the feature ids."""
        if self.count > MOST_STATIONS:
            raise GravigridError(f"{self.name} has {self.count:,} features; the limit is {MOST_STATIONS:,}.")
        names, request = self.fields.names(), QgsFeatureRequest(self.request)
        if columns:
            wanted = {columns.column(key) for key, each in SOURCE_OPTIONS.items() if each.kind == "column"}
            wanted.add(columns.row)
            usual = [usual_column(names, role) for role in ("line", "time") if not getattr(columns, role)]
            usual.append(None if columns.id else naming_column(names))
            wanted |= {names[index] for index in usual if index is not None}
            if wanted - {"", Z_COLUMN} <= set(names):
                names = [name for name in names if name in wanted]
                request.setSubsetOfAttributes(names, self.fields)
        indices = [self.fields.indexOf(name) for name in names]
        rows: list[tuple[Any, ...]] = []
        for feature in self.source.getFeatures(request):
            if len(rows) % 500 == 0:
                progress(min(len(rows) / max(self.count, 1), 1))
            values = feature.attributes()
            rows.append((feature.id(), self._points(feature), *[plain(values[index]) for index in indices]))
        if not rows:
            raise GravigridError(f"{self.name} has no features.")
        rows.sort(key=lambda row: row[0])
        ids, points, *cells = zip(*rows)
        table = Table(self.name, names, list(cells), np.array(ids, np.int64), "feature")
        return with_points(table, list(points), self.crs)

    def _points(self, feature: Any) -> Sequence[tuple[float, ...]]:
        geometry = feature.geometry()
        if geometry.isEmpty():
            return ()
        if geometry.type() != QgsWkbTypes.GeometryType.PointGeometry:
            raise GravigridError(f"{self.name} does not hold points.")
        parts = geometry.vertices() if geometry.isMultipart() else (geometry.vertexAt(0),)
        return tuple((part.x(), part.y(), part.z()) for part in parts)


def polygon_file(layer: QgsVectorLayer) -> str:
    """A file that the core can read. Scratch, filtered, edited and database layers are copied to one."""
    is_as_stored = not layer.subsetString() and not layer.isModified() and layer.crs() == layer.dataProvider().crs()
    if layer.providerType() == "ogr" and is_as_stored:
        return layer.source()
    profile_folder("imports").mkdir(parents=True, exist_ok=True)
    path = str(unused(profile_folder("imports"), "mask", ".gpkg"))
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.skipAttributeCreation = True
    error, message = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, layer.transformContext(), options)[:2]
    if error != QgsVectorFileWriter.WriterError.NoError:
        raise GravigridError(f"Cannot copy the mask {layer.name()}: {message}")
    return path


def address_of(layer: Any) -> str:
    """Its source; for a raster, with the CRS and the no-data values that the user has set on the layer."""
    provider, address = layer.dataProvider(), layer.source()
    if not isinstance(layer, QgsRasterLayer) or not layer.isValid():
        return address
    if layer.crs().isValid() and layer.crs() != provider.crs():
        address += f"|crs={crs_text(layer.crs())}"
    ranges = [(each.min(), each.max()) for each in provider.userNoDataValues(1)]
    declared, is_used = provider.sourceHasNoDataValue(1), provider.useSourceNoDataValue(1)
    if ranges or (declared and not is_used):
        # An open end of a range is NaN.
        texts = [f"{-np.inf if np.isnan(low) else low}:{np.inf if np.isnan(high) else high}" for low, high in ranges]
        address += "|nodata=" + ",".join(texts + [str(provider.sourceNoDataValue(1))] * (declared and is_used))
    return address


def drawn_as_stored(layer: Any) -> Any:
    """The layer, without its CRS if that is a site grid's. QGIS would fail to transform that, even to itself."""
    if is_local(crs_text(layer.crs())):
        layer.setCrs(QgsCoordinateReferenceSystem())
    return layer


def to_crs(point: Any, crs: QgsCoordinateReferenceSystem) -> Any:
    """A WGS 84 point in another CRS; None if it has no place there."""
    try:
        return QgsCoordinateTransform(QgsCoordinateReferenceSystem(WGS84), crs, QgsProject.instance()).transform(point)
    except QgsCsException:
        return None
