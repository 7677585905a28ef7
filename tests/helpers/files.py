"""Running the command line, and reading what it wrote with other programs' eyes."""

import csv

import numpy as np
from gravigrid.core.base.progress import SILENT
from gravigrid.core.cli import main
from gravigrid.core.jobs.inputs import Inputs
from gravigrid.core.recipe.recipe import Recipe
from osgeo import gdal, osr

GIVEN = "--covariance gm3 --c0 400 --cl 12km --noise 1 --errors formal"
FIXED = {"covariance": "gm3", "c0": 400, "cl": "12km", "noise": 1, "errors": "formal"}


def command(*parts):
    """Strings are split at spaces; paths are not."""
    return main([word for part in parts for word in (part.split() if isinstance(part, str) else [str(part)])])


def read_csv(path):
    with open(path, encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    columns = {}
    for name, cells in zip(names, zip(*rows)):
        try:
            columns[name] = np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            columns[name] = np.array(cells)
    return columns


def read_raster(path):
    """Values with NaN for nodata, and the longitude and latitude of each cell's centre."""
    dataset = gdal.Open(str(path))
    band, (west, dx, _, north, _, dy) = dataset.GetRasterBand(1), dataset.GetGeoTransform()
    shape = dataset.RasterYSize, dataset.RasterXSize
    values = np.frombuffer(band.ReadRaster(buf_type=gdal.GDT_Float64)).reshape(shape).copy()
    values[np.isclose(values, band.GetNoDataValue() or np.inf)] = np.nan
    x, y = np.meshgrid(west + dx * (np.arange(shape[1]) + 0.5), north + dy * (np.arange(shape[0]) + 0.5))
    reference = dataset.GetSpatialRef()
    if reference is not None and reference.IsProjected():
        x, y = (each.reshape(shape) for each in reproject(reference.ExportToWkt(), "EPSG:4326", x.ravel(), y.ravel()))
    return values, x, y


def reproject(source, target, x, y):
    references = [osr.SpatialReference(), osr.SpatialReference()]
    for reference, text in zip(references, (source, target)):
        reference.SetFromUserInput(text)
        reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return np.array(osr.CoordinateTransformation(*references).TransformPoints(np.column_stack([x, y]).tolist())).T[:2]


def write_raster(path, function, west=9.5, north=46.5, cell=0.02, shape=(100, 130), crs="EPSG:4326"):
    """Of `function(x, y)` at the cells' centres; NaN becomes nodata."""
    x, y = np.meshgrid(west + cell * (np.arange(shape[1]) + 0.5), north - cell * (np.arange(shape[0]) + 0.5))
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), shape[1], shape[0], 1, gdal.GDT_Float32)
    dataset.SetGeoTransform([west, cell, 0, north, 0, -cell])
    reference = osr.SpatialReference()
    reference.SetFromUserInput(crs)
    dataset.SetSpatialRef(reference)
    dataset.GetRasterBand(1).SetNoDataValue(-12345)
    values = np.nan_to_num(function(x, y), nan=-12345).astype(np.float32)
    dataset.GetRasterBand(1).WriteRaster(0, 0, shape[1], shape[0], values.tobytes())
    dataset.FlushCache()
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def read_stations(*sources):
    return Inputs(Recipe(sources)).read(SILENT)


def write_point_netcdf(path, lon, lat, free_air):
    """In the layout of Geoscience Australia's ground gravity."""
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path))
    group, text = dataset.GetRootGroup(), gdal.ExtendedDataType.CreateString()
    point, flags = (group.CreateDimension(name, "", "", size) for name, size in (("point", len(lon)), ("gridflag", 2)))
    group.CreateMDArray("gridflag", [flags], text).Write(["used", "not used"])
    for name, values, kind, unit in (
        ("latitude", lat, gdal.GDT_Float64, "degrees_north"),
        ("longitude", lon, gdal.GDT_Float64, "degrees_east"),
        ("freeair", free_air, gdal.GDT_Float32, "um/s^2"),
        ("gridflag_index", np.ones(len(lon)), gdal.GDT_Int16, ""),
    ):
        array = group.CreateMDArray(name, [point], gdal.ExtendedDataType.Create(kind))
        array.SetNoDataValueDouble(-99999.9 if unit else -99)
        array.SetUnit(unit)
        array.Write(np.array(values, float).tobytes(), buffer_datatype=gdal.ExtendedDataType.Create(gdal.GDT_Float64))
    return path
