"""Running the command line, and reading what it wrote with other programs' eyes."""

import csv
import subprocess
import sys

import numpy as np
import pytest
from gravigrid.core.base.progress import SILENT
from gravigrid.core.cli import main
from gravigrid.core.jobs.inputs import Inputs
from gravigrid.core.recipe.recipe import Recipe
from osgeo import gdal, osr
from scipy.io import netcdf_file

GIVEN = "--covariance gm3 --c0 400 --cl 12km --noise 1 --errors formal"
FIXED = {"covariance": "gm3", "c0": 400, "cl": "12km", "noise": 1, "errors": "formal"}
#: Encodings and line ends.
HABITS = [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]


def command(*parts):
    """Strings are split at spaces; paths are not."""
    return main([word for part in parts for word in (part.split() if isinstance(part, str) else [str(part)])])


def printed_by(*line, folder, given=None):
    """What a program of GMT or PROJ prints. On Windows the test ends here as skipped."""
    if sys.platform == "win32":
        pytest.skip(f"{line[0]} is installed on Linux alone")
    return subprocess.run(line, cwd=folder, input=given, capture_output=True, text=True, check=True).stdout


def write_lines(path, lines, habit=HABITS[0]):
    path.write_bytes((habit[1].join(lines) + habit[1]).encode(habit[0]))
    return path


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


def write_two_grids(folder, function):
    """A netCDF file with the function as Band1, and its negative as Band2."""
    bands = [write_raster(folder / "a.tif", function), write_raster(folder / "b.tif", lambda x, y: -function(x, y))]
    gdal.Translate(str(folder / "two.nc"), gdal.BuildVRT("", list(map(str, bands)), separate=True))
    return folder / "two.nc"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def assert_kept(stored, now):
    """Later formats may add settings."""
    if isinstance(stored, dict):
        for key, each in stored.items():
            assert_kept(each, now[key])
    elif isinstance(stored, list):
        for pair in zip(stored, now, strict=True):
            assert_kept(*pair)
    else:
        assert now == stored


def read_stations(*sources):
    return Inputs(Recipe(sources)).read(SILENT)


def write_cf_points(path):
    """Four points on two trajectories, with a variable for each of CF's ways to mark a value as missing."""
    tenths = {"scale_factor": np.float64(0.1)}
    variables = {
        "a": ("f8", [140, 141, 142, 143], {"standard_name": "longitude"}),
        "b": ("f8", [-30, -32, -31, -33], {"units": "degrees_north"}),
        "level": ("f4", [10, 20, 30, 40], {"units": "m", "positive": "DOWN", "axis": "Z"}),
        "t": ("f8", [0, 0.5, 1, 1.5], {"standard_name": "time", "units": "hours since 2020-01-01"}),
        "short": ("i2", [10, 20, 30, -32767], tenths),
        "long": ("i4", [979500000, 979500020, 979500040, -2147483647], {"scale_factor": np.float64(1e-3)}),
        "near_fill": ("i4", [979500000, 979500020, 979500040, 979500032], {"_FillValue": np.int32(979500032)}),
        "ranged": ("f4", [0.1, 2, 3, -888], {"valid_range": np.float32([0.1, 500])}),
        "packed_range": ("i2", [10, 20, 30, 101], {**tenths, "valid_max": np.int16(100)}),
        "unpacked_range": ("i2", [10, 200, 300, 1001], {**tenths, "valid_max": np.float32(100)}),
        "missing": ("f8", [1, 2, -77.7, -5], {"missing_value": np.float32([-77.7, -5])}),
        "unsigned": ("i2", [1, 40000 - 65536, 3, -1], {"_Unsigned": "true", "_FillValue": np.int16(-1)}),
        "byte": ("i1", [1, -127, 3, 4], {}),
    }
    with netcdf_file(path, "w") as file:
        for name, size in {"obs": 4, "track": 2, "letters": 4}.items():
            file.createDimension(name, size)

        def add(name, dimensions, values, attributes):
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)

        def letters(*texts):
            return np.array([text.encode() for text in texts], "S4").view("S1").reshape(-1, 4)

        for name, (kind, values, attributes) in variables.items():
            add(name, ["obs"], np.array(values, kind), attributes)
        add("station", ["obs", "letters"], letters("A1", "B ", "Ü3", "D444"), {})
        add("cruise", ["track", "letters"], letters("one", "two"), {"cf_role": "trajectory_id"})
        add("sizes", ["track"], np.int32([3, 1]), {"sample_dimension": "obs"})
    return path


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
