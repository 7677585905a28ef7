"""Tables and polygons from any file: text by our own reader, everything else by GDAL."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from shapely import wkb
from shapely.ops import unary_union

from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from .delimited import read_text_table
from .gdal import Features, backend
from .numbers import decimal_mark, looks_numeric
from .table import Z_COLUMN, Table, usual_column
from .text import is_text

_TEXT_THAT_GDAL_READS = (".geojson", ".json", ".geojsonl", ".kml", ".gml", ".gpx", ".vrt", ".mif", ".tab", ".dxf")


def read_table(path: str, layer: str = "", progress: Progress = SILENT) -> Table:
    if _is_text_table(path):
        return read_text_table(path, progress)
    features = _features(path, layer, progress)
    table = Table(Path(path).name, features.names, features.columns, np.array(features.ids, int), "feature")
    if features.geometries is None:
        return _as_sheet(table)
    points = []
    for row, shape in enumerate(features.geometries):
        if row % 2000 == 0:
            progress(0)
        points.append(_points(shape, table, row))
    return with_points(table, points, features.crs)


def sheet_names(path: str) -> list[str]:
    return [] if _is_text_table(path) else [name for name in backend().layer_names(path) if name != "layer_styles"]


def _is_text_table(path: str) -> bool:
    return not Path(path).is_dir() and is_text(path) and Path(path).suffix.lower() not in _TEXT_THAT_GDAL_READS


def with_points(table: Table, points: Sequence[Sequence[tuple[float, ...]]], crs: str) -> Table:
    """The table with a row for each point of each feature; a feature without any keeps one, at NaN."""
    repeats = [max(len(each), 1) for each in points]
    if sum(repeats) > len(repeats):
        index = np.repeat(np.arange(len(repeats)), repeats).tolist()
        table.rows, table.columns = table.rows[index], [[column[row] for row in index] for column in table.columns]
    nowhere = (np.nan,) * 3
    xyz = np.array([(*point, np.nan)[:3] for each in points for point in each or [nowhere]], float).reshape(-1, 3)
    if np.isfinite(xyz[:, 2]).any():
        table.names, table.columns = [*table.names, Z_COLUMN], [*table.columns, xyz[:, 2].tolist()]
    table.xy, table.crs = (xyz[:, 0], xyz[:, 1]), crs
    return table


def read_polygons(source: str) -> tuple[Any, str]:
    """The union of a layer's polygons, and its CRS. QGIS names a layer as 'path|layername=name'."""
    path, _, layer = source.partition("|layername=")
    features = _features(path, layer, SILENT)
    shapes = [wkb.loads(bytes(each)) for each in features.geometries or () if each]
    polygons = [shape.buffer(0) for shape in shapes if shape.area > 0]
    if not polygons:
        raise GravigridError(f"{path} has no polygons.")
    if not features.crs:
        raise GravigridError(f"The polygons in {path} have no CRS. Assign one to them.")
    return unary_union(polygons), features.crs


def _features(path: str, layer: str, progress: Progress) -> Features:
    names = sheet_names(path)
    if layer in names:
        return backend().read_features(path, layer, progress)
    if not layer:
        filled = [each for each in (backend().read_features(path, name, progress) for name in names) if each.ids]
        if len(filled) == 1:
            return filled[0]
        if not filled:
            raise GravigridError(f"{path} has no rows.")
    raise GravigridError(f"Choose one of the layers or sheets of {path} (--layer): {', '.join(names)}.")


def _points(shape: bytes | None, table: Table, row: int) -> list[tuple[float, ...]]:
    geometry = wkb.loads(bytes(shape)) if shape else None
    if geometry is None or geometry.is_empty:
        return []
    if geometry.geom_type not in ("Point", "MultiPoint"):
        raise GravigridError(f"{table.where(row)} is a {geometry.geom_type}; stations must be points.")
    return [part.coords[0] for part in getattr(geometry, "geoms", [geometry]) if not part.is_empty]


def _as_sheet(table: Table) -> Table:
    """Without blank rows; and where a title kept GDAL from seeing the header, with that header."""
    rows = [["" if cell is None or cell != cell else str(cell) for cell in row] for row in zip(*table.columns)]
    first = 0
    if all(name.startswith("Field") for name in table.names[1:]):
        first = next((index for index, row in enumerate(rows) if sum(map(looks_numeric, row)) >= 2), 0)
        above = [row for row in rows[:first] if sum(map(bool, row)) > 1]
        named = [row for row in above if usual_column(row, "lat") is not None] or above
        table.has_header = bool(named)
        table.names = named[-1] if named else [str(index + 1) for index in range(len(table.names))]
    kept = [index for index in range(first, len(rows)) if any(rows[index]) and rows[index] != table.names]
    table.columns = [[column[index] for index in kept] for column in table.columns]
    table.rows, table.row_word = table.rows[kept], "row"
    table.decimal = decimal_mark([cell for column in table.columns for cell in column[:200] if isinstance(cell, str)])
    return table
