"""GDAL through rasterio and pyogrio, with the functions of gdal_osgeo."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

import numpy as np
import rasterio
import rasterio.shutil
import rasterio.warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.enums import Resampling
from rasterio.errors import RasterioError
from rasterio.transform import Affine
from rasterio.windows import Window

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import Progress
from .gdal import Features, RasterInfo, Variable, failure, several_grids


@contextmanager
def _checked(doing: str) -> Iterator[None]:
    try:
        with rasterio.Env(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (RasterioError, CPLE_BaseError, ValueError, RuntimeError) as error:
        raise failure(doing, error) from error


def _reference(crs: str) -> Any:
    with _checked(f"use the CRS '{crs[:60]}'"):
        if "://" in crs.partition("[")[0]:
            raise ValueError("it is not known")
        return CRS.from_user_input(crs)


def crs_wkt(crs: str) -> str:
    return _reference(crs).to_wkt()


def crs_wkt2(crs: str) -> str:
    return _reference(crs).to_wkt(version="WKT2_2019")


def describe_crs(crs: str) -> tuple[bool, float]:
    reference = _reference(crs)
    if reference.is_geographic:
        return True, float(np.degrees(reference.units_factor[1]))
    if not reference.is_projected:
        raise GravigridError(f"The CRS '{crs[:60]}' is neither geographic nor projected.")
    return False, reference.linear_units_factor[1]


def transform(source: str, target: str, x: Array, y: Array) -> tuple[Array, Array]:
    references = _reference(source), _reference(target)
    try:
        with rasterio.Env():
            result = np.array(rasterio.warp.transform(*references, x.tolist(), y.tolist()))
    except CPLE_BaseError:
        if len(x) == 1:
            return np.full(1, np.inf), np.full(1, np.inf)
        halves = [transform(source, target, x[part], y[part]) for part in np.array_split(np.arange(len(x)), 2)]
        result = np.hstack(halves)
    return result[0], result[1]


def raster_info(path: str) -> RasterInfo:
    with _checked(f"open the raster {path}"), rasterio.open(path) as dataset:
        if not dataset.count:
            raise several_grids(path, dataset.tags(ns="SUBDATASETS"))
        crs = dataset.crs.to_wkt() if dataset.crs else ""
        band = dataset.scales[0], dataset.offsets[0], dataset.units[0] or ""
        return RasterInfo(dataset.shape, dataset.transform.to_gdal(), crs, *band, dataset.driver)


def raster_files(path: str) -> list[str]:
    with _checked(f"open the raster {path}"), rasterio.open(path) as dataset:
        return list(dataset.files)


def read_window(path: str, rows: slice, columns: slice, shape: tuple[int, int], raw: bool = False) -> Array:
    with _checked(f"read the raster {path}"), rasterio.open(path) as dataset:
        window = Window.from_slices(rows, columns)
        resampling = Resampling.nearest if raw else Resampling.average
        data = dataset.read(1, window=window, out_shape=shape, resampling=resampling, masked=not raw)
        return np.ma.filled(data if data.dtype == np.float64 else data.astype(np.float32), np.nan)


@contextmanager
def create_geotiff(
    path: str, info: RasterInfo, dtype: str, nodata: float, unit: str, tags: dict[str, str]
) -> Iterator[Callable[[int, Array], None]]:
    height, width = info.shape
    layout = {"crs": _reference(info.crs), "transform": Affine.from_gdal(*info.transform), "BIGTIFF": "IF_SAFER"}
    with _checked(f"write {path}"):
        dataset = rasterio.open(path, "w", "GTiff", width, height, 1, dtype=dtype, nodata=nodata, **layout)
        dataset.update_tags(**tags)
        dataset.units = (unit,)

    def write(first_row: int, rows: Array) -> None:
        with _checked(f"write {path}"):
            dataset.write(rows.astype(dtype), 1, window=Window(0, first_row, width, len(rows)))

    try:
        yield write
    finally:
        with _checked(f"write {path}"):
            dataset.close()
    # rasterio only logs a failure to flush, as on a full disk, so the end of the file is read back.
    read_window(path, slice(height - 1, height), slice(0, width), (1, width))


def tag_band(path: str, tags: dict[str, str]) -> None:
    with _checked(f"write {path}"), rasterio.open(path, "r+") as dataset:
        dataset.update_tags(1, **tags)


def copy_raster(source: str, target: str, driver: str, options: dict[str, str], progress: Progress) -> None:
    progress(0)
    with _checked(f"write {target}"):
        rasterio.shutil.copy(source, target, driver=driver, **options)


def layer_names(path: str) -> list[str]:
    import pyogrio

    with _checked(f"open {path}"):
        return [name for name, _ in pyogrio.list_layers(path)]


def read_features(path: str, name: str, where: str, progress: Progress) -> Features:
    import pyogrio.raw

    progress(0)
    with _checked(f"read {path}"):
        meta, ids, geometries, columns = pyogrio.raw.read(path, layer=name, where=where or None, return_fids=True)
    shapes = list(geometries) if geometries is not None and any(geometries) else None
    cells = [column.tolist() for column in columns]
    return Features(list(meta["fields"]), cells, ids.tolist(), shapes, meta["crs"] or "")


def read_variables(path: str, check_size: Callable[[int], None]) -> dict[str, Variable]:
    # Neither rasterio nor pyogrio offers GDAL's multidimensional arrays.
    import netCDF4

    variables = {}
    try:
        with netCDF4.Dataset(path) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            for name, each in dataset.variables.items():
                # The last dimension of a text of fixed length counts its letters.
                has_letters = each.dtype == "S1" and each.ndim > 0
                dimensions = each.dimensions[:-1] if has_letters else each.dimensions
                if len(dimensions) > 1 or (each.dtype is not str and each.dtype.kind not in "iufS"):
                    continue
                check_size(len(each) if dimensions else 0)
                values = each[:] if dimensions else np.array([each[...]])
                if each.dtype == "S1":
                    values = [row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in values]
                variables[name] = Variable(dimensions, vars(each), values)
    except (OSError, RuntimeError) as error:
        raise GravigridError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from error
    return variables
