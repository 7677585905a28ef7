"""Tables and polygons from any file: text by our own reader, everything else by GDAL."""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from shapely import wkb
from shapely.ops import unary_union

from ..base.addresses import file_name, split_address
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from . import crs
from .aseg_gdf2 import gdf2_pair, read_gdf2
from .delimited import read_text_table
from .gdal import Features, backend
from .isg import is_isg, read_isg_table
from .mgd77 import is_mgd77, read_mgd77
from .numbers import decimal_mark, looks_numeric
from .point_netcdf import SIGNATURES, read_point_netcdf
from .streams import can_stream, check_inflated, first_bytes, suffix_of, without_gz
from .table import Z_COLUMN, Table, is_units_row, usual_column
from .text import is_text

_TEXT_THAT_GDAL_READS = (".geojson", ".json", ".geojsonl", ".kml", ".gml", ".gpx", ".vrt", ".mif", ".tab", ".dxf")


class SeveralLayersError(GravigridError):
    def __init__(self, path: str, names: list[str]) -> None:
        super().__init__(f"Choose one of the layers or sheets of {path} (--layer): {', '.join(names)}.")
        self.names = names


def read_table(address: str, layer: str = "", progress: Progress = SILENT) -> Table:
    path, options = split_address(address)
    if can_stream(path) and not options.get("subset"):
        own = _by_own_reader(path, progress)
        if own is not None:
            return own
    features = _features(address, layer, progress)
    table = Table(file_name(address), features.names, features.columns, np.array(features.ids, np.int64), "feature")
    if features.geometries is None:
        return _as_sheet(table)
    points = []
    for row, shape in enumerate(features.geometries):
        if row % 2000 == 0:
            progress(0)
        points.append(_points(shape, table, row))
    return with_points(table, points, features.crs)


def _by_own_reader(path: str, progress: Progress) -> Table | None:
    """None for a file that is left to GDAL."""
    if pair := gdf2_pair(path):
        return read_gdf2(*pair, progress)
    start = first_bytes(path, 262)
    is_netcdf = start[:4] in SIGNATURES
    if start[257:] == b"ustar" or (is_netcdf and without_gz(path) != path):
        raise GravigridError(f"{file_name(path)} cannot be read as it is packed. Unpack it first.")
    if is_netcdf:
        return read_point_netcdf(path)
    if not is_text(path) or suffix_of(path) in _TEXT_THAT_GDAL_READS:
        return None
    if is_mgd77(path):
        return read_mgd77(path, progress)
    if is_isg(path):
        return read_isg_table(path)
    return read_text_table(path, progress)


def with_points(table: Table, points: Sequence[Sequence[tuple[float, ...]]], system: str) -> Table:
    """The table with a row for each point of each feature; a feature without any keeps one, at NaN."""
    repeats = [max(len(each), 1) for each in points]
    if sum(repeats) > len(repeats):
        index = np.repeat(np.arange(len(repeats)), repeats).tolist()
        table.rows, table.columns = table.rows[index], [[column[row] for row in index] for column in table.columns]
    nowhere = (np.nan,) * 3
    xyz = np.array([(*point, np.nan)[:3] for each in points for point in each or [nowhere]], float).reshape(-1, 3)
    if np.isfinite(xyz[:, 2]).any():
        table.names, table.columns = [*table.names, Z_COLUMN], [*table.columns, xyz[:, 2].tolist()]
    table.xy, table.crs = (xyz[:, 0], xyz[:, 1]), system
    return table


def read_polygons(address: str, site: str = "") -> tuple[Any, str]:
    """The union of a layer's polygons, and its CRS. `site` is the stations' site grid, if they have one."""
    name, features = file_name(address), _features(address, "", SILENT)
    shapes = [wkb.loads(bytes(each)) for each in features.geometries or () if each]
    polygons = [shape.buffer(0) for shape in shapes if shape.area > 0]
    if not polygons:
        raise GravigridError(f"{name} has no polygons.")
    system = crs.among_stations(features.crs, site, f"The mask {name}")
    if not system:
        raise GravigridError(f"The polygons in {name} have no CRS. Assign one to them.")
    return unary_union(polygons), system


def _features(address: str, layer: str, progress: Progress) -> Features:
    """Of the layer that is named, or else of the only one that holds data."""
    path, options = split_address(address)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_inflated(path, sum(each.file_size for each in archive.infolist()))
        path = "/vsizip/" * path.lower().endswith(".zip") + path
    elif without_gz(path) != path and not path.startswith("/vsi"):
        path = "/vsigzip/" + path
    names = backend().layer_names(path)
    numbered = {str(number): name for number, name in enumerate(names)}
    layer = layer or options.get("layername") or numbered.get(options.get("layerid", ""), options.get("layerid", ""))
    names = [name for name in names if name != "layer_styles"]
    wanted = [name for name in names if layer in ("", name)] or [
        name for name in names if name.lower() == layer.lower()
    ]
    if not wanted and layer:
        raise SeveralLayersError(path, names)
    read = {name: backend().read_features(path, name, options.get("subset", ""), progress) for name in wanted}
    filled = [name for name in wanted if read[name].ids]
    if not filled:
        raise GravigridError(f"{path} has no rows.")
    if len(filled) > 1:
        filled = [name for name in filled if _holds_data(read[name])] or filled
    if len(filled) > 1:
        raise SeveralLayersError(path, filled)
    return _of_type(read[filled[0]], options.get("geometrytype", ""))


def _holds_data(features: Features) -> bool:
    """A sheet of notes has at most a few numbers side by side."""
    rows = zip(*(column[:200] for column in features.columns))
    return bool(features.geometries) or sum(sum(looks_numeric(cell) for cell in row) >= 2 for row in rows) >= 3


def _of_type(features: Features, kind: str) -> Features:
    """QGIS offers a layer of mixed geometries as one layer for each type."""
    family = next((each for each in ("point", "line", "polygon") if each in kind.lower()), "")
    if not family or not features.geometries:
        return features
    shapes = features.geometries
    kept = [row for row, each in enumerate(shapes) if each and family in wkb.loads(bytes(each)).geom_type.lower()]
    ids, geometries, *columns = ([cells[row] for row in kept] for cells in (features.ids, shapes, *features.columns))
    return features._replace(columns=columns, ids=ids, geometries=geometries)


def _points(shape: bytes | None, table: Table, row: int) -> list[tuple[float, ...]]:
    geometry = wkb.loads(bytes(shape)) if shape else None
    if geometry is None or geometry.is_empty:
        return []
    if geometry.geom_type not in ("Point", "MultiPoint"):
        raise GravigridError(f"{table.where(row)} is a {geometry.geom_type}; stations must be points.")
    return [part.coords[0] for part in getattr(geometry, "geoms", [geometry]) if not part.is_empty]


def _as_sheet(table: Table) -> Table:
    """Without blank rows and a row of units; and where a title kept GDAL from seeing the header, with that header."""
    rows = [["" if cell is None or cell != cell else str(cell) for cell in row] for row in zip(*table.columns)]
    first = next((index for index, row in enumerate(rows) if sum(map(looks_numeric, row)) >= 2), 0)
    units = [row for row in rows[:first] if is_units_row(row)]
    if all(name.startswith("Field") for name in table.names[1:]):
        above = [row for row in rows[:first] if sum(map(bool, row)) > 1 and row not in units]
        named = [row for row in above if usual_column(row, "lat") is not None] or above
        table.has_header = bool(named)
        table.names = named[-1] if named else [str(index + 1) for index in range(len(table.names))]
    elif not units:
        first = 0
    table.units = dict(enumerate(units[-1])) if units else {}
    kept = [index for index in range(first, len(rows)) if any(rows[index]) and rows[index] != table.names]
    table.columns = [[column[index] for index in kept] for column in table.columns]
    table.rows, table.row_word = table.rows[kept], "row"
    table.decimal = decimal_mark([cell for column in table.columns for cell in column[:200] if isinstance(cell, str)])
    return table
