"""GDAL through its own bindings. Their exception mode is global and belongs to QGIS, so both modes are handled."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

import numpy as np
from osgeo import gdal, osr

from ..base.arrays import Array, chunks
from ..base.errors import GravigridError
from ..base.progress import Progress
from .gdal import Features, RasterInfo, Variable, failure, several_grids

_local = threading.local()
_VALIDATION = "GDAL_XML_VALIDATION"


@contextmanager
def _checked(doing: str) -> Iterator[None]:
    failures: list[str] = []
    # GDAL would check a vector VRT with libxml2, which crashes if another thread closes a GeoPackage meanwhile.
    validation = gdal.GetThreadLocalConfigOption(_VALIDATION, None)
    gdal.SetThreadLocalConfigOption(_VALIDATION, "NO")
    gdal.PushErrorHandler(lambda level, _, message: failures.append(message) if level >= gdal.CE_Failure else None)
    try:
        yield
    except (RuntimeError, AttributeError) as error:
        # Without exceptions, a failed call returns None, and using that is what raises.
        failures.append(str(error) if isinstance(error, RuntimeError) else "it is missing or of an unknown format")
    finally:
        gdal.PopErrorHandler()
        gdal.SetThreadLocalConfigOption(_VALIDATION, validation)
    if failures:
        raise failure(doing, failures[0])


def _reference(crs: str) -> Any:
    reference = osr.SpatialReference()
    with _checked(f"use the CRS '{crs[:60]}'"):
        if "://" in crs.partition("[")[0] or reference.SetFromUserInput(crs):
            raise RuntimeError("it is not known")
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def crs_wkt(crs: str) -> str:
    return _reference(crs).ExportToWkt()


def crs_wkt2(crs: str) -> str:
    """In the newer form, which has the area of use."""
    return _reference(crs).ExportToWkt(["FORMAT=WKT2_2018"])


def describe_crs(crs: str) -> tuple[bool, float]:
    """Whether it is geographic, and the metres or degrees in its unit."""
    reference = _reference(crs)
    if reference.IsGeographic():
        return True, float(np.degrees(reference.GetAngularUnits()))
    if not reference.IsProjected():
        raise GravigridError(f"The CRS '{reference.GetName()}' is neither geographic nor projected.")
    return False, reference.GetLinearUnits()


def transform(source: str, target: str, x: Array, y: Array) -> tuple[Array, Array]:
    # A transformation must stay on its thread.
    known = _local.__dict__.setdefault("transformations", {})
    if (source, target) not in known:
        with _checked("transform between the two CRSs"):
            known[source, target] = osr.CoordinateTransformation(_reference(source), _reference(target))
    result = np.full((len(x), 2), np.inf)
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        for part in chunks(len(x), 20_000):
            result[part] = _transformed(known[source, target], np.column_stack([x[part], y[part]]).tolist())
    finally:
        gdal.PopErrorHandler()
    return result[:, 0], result[:, 1]


def _transformed(transformation: Any, points: list[list[float]]) -> Array:
    try:
        return np.array(transformation.TransformPoints(points))[:, :2]
    except RuntimeError:
        if len(points) == 1:
            return np.full((1, 2), np.inf)
        return np.vstack([_transformed(transformation, [point]) for point in points])


def raster_info(path: str) -> RasterInfo:
    with _checked(f"open the raster {path}"):
        dataset = gdal.Open(path)
        if not dataset.RasterCount:
            raise several_grids(path, dataset.GetMetadata("SUBDATASETS"))
        band = dataset.GetRasterBand(1)
        shape = dataset.RasterYSize, dataset.RasterXSize
        scale, offset = band.GetScale() or 1.0, band.GetOffset() or 0.0
        placement = dataset.GetGeoTransform(), dataset.GetProjection()
        return RasterInfo(shape, *placement, scale, offset, band.GetUnitType(), dataset.GetDriver().ShortName)


def raster_files(path: str) -> list[str]:
    """All that GDAL reads of a raster: its header, its tiles and the like."""
    with _checked(f"open the raster {path}"):
        return list(gdal.Open(path).GetFileList() or ())


def read_window(path: str, rows: slice, columns: slice, shape: tuple[int, int], raw: bool = False) -> Array:
    """The first band in a window, averaged down to `shape`, with NaN for nodata. `raw` only picks stored values."""
    with _checked(f"read the raster {path}"):
        dataset = gdal.Open(path)
        band = dataset.GetRasterBand(1)
        window = columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start, shape[1], shape[0]
        kind, dtype = (band.DataType, "f8") if band.DataType == gdal.GDT_Float64 else (gdal.GDT_Float32, "f4")
        data = band.ReadRaster(*window, kind, resample_alg=gdal.GRIORA_NearestNeighbour if raw else gdal.GRIORA_Average)
        valid = True if raw else np.frombuffer(band.GetMaskBand().ReadRaster(*window, gdal.GDT_Byte), np.uint8)
    return np.where(valid, np.frombuffer(data, dtype), np.nan).reshape(shape)


@contextmanager
def create_geotiff(
    path: str, info: RasterInfo, dtype: str, nodata: float, unit: str, tags: dict[str, str]
) -> Iterator[Callable[[int, Array], None]]:
    """Yields `write(first_row, rows)`."""
    doing = f"write {path}"
    with _checked(doing):
        kind = {"float32": gdal.GDT_Float32, "float64": gdal.GDT_Float64, "uint8": gdal.GDT_Byte}[dtype]
        dataset = gdal.GetDriverByName("GTiff").Create(path, *info.shape[::-1], 1, kind, ["BIGTIFF=IF_SAFER"])
        dataset.SetGeoTransform(info.transform)
        dataset.SetSpatialRef(_reference(info.crs))
        dataset.SetMetadata(tags)
        dataset.GetRasterBand(1).SetNoDataValue(nodata)
        dataset.GetRasterBand(1).SetUnitType(unit)

    def write(first_row: int, rows: Array) -> None:
        with _checked(doing):
            dataset.GetRasterBand(1).WriteRaster(0, first_row, *rows.shape[::-1], rows.astype(dtype).tobytes())
            dataset.FlushCache()

    try:
        yield write
    finally:
        with _checked(doing):
            dataset = None


def tag_band(path: str, tags: dict[str, str]) -> None:
    """Add to the metadata of a raster's first band."""
    with _checked(f"write {path}"):
        dataset = gdal.Open(path, gdal.GA_Update)
        for key, text in tags.items():
            dataset.GetRasterBand(1).SetMetadataItem(key, text)
        dataset.FlushCache()


def copy_raster(source: str, target: str, driver: str, options: dict[str, str], progress: Progress) -> None:
    creation = [f"{key}={value}" for key, value in options.items()]
    _cancellable(
        f"write {target}",
        lambda callback: gdal.GetDriverByName(driver).CreateCopy(target, gdal.Open(source), 0, creation, callback),
        progress,
    )


def copy_vector(source: Any, target: str, progress: Progress, **options: Any) -> None:
    _cancellable(
        f"write {target}", lambda callback: gdal.VectorTranslate(target, source, callback=callback, **options), progress
    )


def _cancellable(doing: str, work: Callable[[Any], Any], progress: Progress) -> None:
    raised: list[GravigridError] = []

    def callback(fraction: float, *_: Any) -> int:
        try:
            progress(fraction)
        except GravigridError as error:
            raised.append(error)
        return not raised

    try:
        with _checked(doing):
            work(callback).FlushCache()
    finally:
        if raised:
            raise raised[0]


def layer_names(path: str) -> list[str]:
    with _checked(f"open {path}"):
        dataset = gdal.OpenEx(path, gdal.OF_VECTOR)
        count = dataset.GetLayerCount()
    return [dataset.GetLayer(index).GetName() for index in range(count)]


def read_features(path: str, name: str, where: str, progress: Progress) -> Features:
    with _checked(f"read {path}"):
        dataset = gdal.OpenEx(path, gdal.OF_VECTOR)
        layer = dataset.GetLayerByName(name)
        layer.SetAttributeFilter(where or None)
        names = [each.GetName() for each in layer.schema]
        rows, ids, geometries = [], [], []
        for count, feature in enumerate(layer):
            if count % 2000 == 0:
                progress(0)
            geometry = feature.GetGeometryRef()
            rows.append([feature.GetField(index) for index in range(len(names))])
            ids.append(feature.GetFID())
            geometries.append(None if geometry is None else bytes(geometry.GetLinearGeometry().ExportToWkb()))
        reference = layer.GetSpatialRef()
    columns = list(zip(*rows)) or [() for _ in names]
    crs = reference.ExportToWkt() if reference else ""
    return Features(names, list(columns), ids, geometries if any(geometries) else None, crs)


def read_variables(path: str, check_size: Callable[[int], None]) -> dict[str, Variable]:
    """Those of a netCDF file that have at most one dimension, not counting the letters of a text.

    A scalar has no dimension and one value. `check_size` gets the length of each before it is read.
    """
    variables = {}
    with _checked(f"read {path}"):
        dataset = gdal.OpenEx(path, gdal.OF_MULTIDIM_RASTER)
        group = dataset.GetRootGroup()
        for name in group.GetMDArrayNames(["SHOW_ALL=YES"]):
            array = group.OpenMDArray(name)
            dimensions = tuple(each.GetName() for each in array.GetDimensions())
            if len(dimensions) > 1:
                continue
            check_size(array.GetTotalElementsCount())
            attributes = {each.GetName(): _attribute(each) for each in array.GetAttributes(["SHOW_ALL=YES"])}
            kind = _numpy_type(array)
            if not array.GetTotalElementsCount():
                values = []
            elif kind:
                values = np.frombuffer(array.Read(), kind)
            elif array.GetDataType().GetClass() == gdal.GEDTC_STRING:
                values = array.Read()
            else:
                continue
            variables[name] = Variable(dimensions, attributes, values)
    return variables


def _numpy_type(item: Any) -> str:
    """Of an array or an attribute; empty unless it holds real numbers."""
    if item.GetDataType().GetClass() != gdal.GEDTC_NUMERIC:
        return ""
    name = gdal.GetDataTypeName(item.GetDataType().GetNumericDataType()).lower().replace("byte", "uint8")
    return "" if name.startswith("c") else name


def _attribute(attribute: Any) -> Any:
    kind = _numpy_type(attribute)
    return np.frombuffer(attribute.ReadAsRaw(), kind).squeeze() if kind else attribute.Read()
