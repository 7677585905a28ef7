"""Rasters through GDAL: formats, units, holes and scale."""

import gzip
import re
import zipfile

import numpy as np
import pytest
from gravigrid import GravigridError
from gravigrid.core.formats.holes import without_spikes
from gravigrid.core.formats.raster import Grid
from gravigrid.core.formats.raster_reader import read_raster
from helpers.files import GIVEN, command, write_raster, write_two_grids
from helpers.files import read_raster as read_result
from helpers.surveys import scattered, write_table
from osgeo import gdal

LON, LAT = np.array([10.2, 10.5, 10.8]), np.array([45.2, 45.6, 45.4])


def slope(x, y):
    """The sea in the north makes a binary file begin with zeros."""
    return np.maximum(0, 1000 * (45.9 - y)) + 0 * x


def sampled(address):
    return read_raster(str(address), LON, LAT).sample(LON, LAT)


@pytest.mark.parametrize(
    ("driver", "name"),
    [("SRTMHGT", "N45E010.hgt"), ("SRTMHGT", "n45e010.HGT"), ("EHdr", "a.flt"), ("ENVI", "a.dat"), ("ZMap", "a.zmap"),
     ("AAIGrid", "a.txt"), ("GSAG", "a.grd"), ("XYZ", "a.txt"), ("netCDF", "a.nc")],
)  # fmt: skip
def test_whatever_gdal_opens_is_a_raster(tmp_path, driver, name):
    count = 1201 if driver == "SRTMHGT" else 51
    cell = 1 / (count - 1)
    plain = write_raster(tmp_path / "plain.tif", slope, 10 - cell / 2, 46 + cell / 2, cell, (count, count))
    gdal.Translate(str(tmp_path / name), str(plain), format=driver)
    np.testing.assert_allclose(sampled(tmp_path / name), slope(LON, LAT), atol=0.5)


def test_a_usgs_dem_is_a_raster(tmp_path, root):
    """GDAL 3.6 wrote this one from `slope`. Current versions only read the format."""
    (tmp_path / "a.dem").write_bytes(gzip.decompress((root / "tests" / "stored" / "slope.dem.gz").read_bytes()))
    np.testing.assert_allclose(sampled(tmp_path / "a.dem"), slope(LON, LAT), atol=0.5)


def as_text(kind):
    rows = [" ".join(f"{slope(0, y):9.3f}" for _ in range(6)) for y in np.linspace(46, 45, 6)]
    if kind == "gxf":
        keys = {"POINTS": 6, "ROWS": 6, "PTSEPARATION": 0.2, "RWSEPARATION": 0.2, "XORIGIN": 10, "YORIGIN": 45}
        return ["Made by hand", *(f"#{key}\n{value}" for key, value in keys.items()), "#GRID", *rows[::-1]]
    if kind == "isg":
        keys = {"lat min": 44.9, "lat max": 46.1, "lon min": 9.9, "lon max": 11.1, "delta lat": 0.2, "delta lon": 0.2}
        keys |= {"nrows": 6, "ncols": 6, "nodata": -9999, "ISG format": "1.0"}
        head = ["model name : test", "units : meters", *(f"{key:11}= {value}" for key, value in keys.items())]
        return ["begin_of_head ======", *head, "end_of_head ======", *rows]
    head = {"asc": "ncols 6\nnrows 6\nxllcenter 10\nyllcenter 45\ncellsize 0.2", "gravsoft": "45 46 10 11 0.2 0.2"}
    return [head[kind], *rows]


@pytest.mark.parametrize("kind", ["gxf", "isg", "asc", "gravsoft"])
@pytest.mark.parametrize(
    ("encoding", "ending", "case"),
    [("ascii", "\n", str), ("utf-8-sig", "\r\n", str), ("utf-16", "\r\n", str), ("ascii", "\r", str),
     ("ascii", "\n", str.lower), ("ascii", "\r\n", str.upper)],
)  # fmt: skip
def test_text_grids_in_any_encoding_line_end_and_case(tmp_path, kind, encoding, ending, case):
    path = tmp_path / case(f"grid.{kind}")
    path.write_bytes(case("\n".join([*as_text(kind), ""])).replace("\n", ending).encode(encoding))
    np.testing.assert_allclose(sampled(path), slope(LON, LAT), atol=1e-3)


@pytest.mark.parametrize("kind", ["isg", "asc", "gravsoft"])
def test_gzipped_text_grids(tmp_path, kind):
    (tmp_path / f"grid.{kind}.gz").write_bytes(gzip.compress("\n".join([*as_text(kind), ""]).encode()))
    np.testing.assert_allclose(sampled(tmp_path / f"grid.{kind}.gz"), slope(LON, LAT), atol=1e-3)


def test_one_of_several_grids_in_a_netcdf_file_is_chosen_by_name(tmp_path):
    path = write_two_grids(tmp_path, slope)
    with pytest.raises(GravigridError, match="several grids: Band1, Band2") as refusal:
        sampled(path)
    offered = re.search("'(NETCDF.*)'", str(refusal.value))[1]
    np.testing.assert_allclose(sampled(offered), slope(LON, LAT), atol=1e-3)
    np.testing.assert_allclose(sampled(f"NETCDF:{path}:Band2"), -slope(LON, LAT), atol=1e-3)


def test_a_cut_off_text_raster_is_not_taken_for_a_table(tmp_path):
    (tmp_path / "a.asc").write_text("\n".join(as_text("asc")[:-2]))
    with pytest.raises(GravigridError, match=r"Cannot (open|read) the raster"):
        sampled(tmp_path / "a.asc")


@pytest.mark.parametrize(
    ("crs", "unit", "option", "size"),
    [("EPSG:4326", "ft", "", 0.3048), ("EPSG:4269+6360", "", "", 1200 / 3937), ("EPSG:4326+5715", "", "", -1),
     ("EPSG:4326", "um/s^2", "", 0.1), ("EPSG:4326", "m", "|unit=feet", 0.3048), ("EPSG:4326", "z", "", 1)],
)  # fmt: skip
@pytest.mark.parametrize("suffix", ["tif", "vrt"])
def test_declared_units(tmp_path, crs, unit, option, size, suffix):
    plain = write_raster(tmp_path / "plain.tif", lambda x, y: slope(x, y) / size)
    gdal.Translate(str(tmp_path / f"a.{suffix}"), str(plain), outputSRS=crs)
    dataset = gdal.Open(str(tmp_path / f"a.{suffix}"), gdal.GA_Update)
    dataset.GetRasterBand(1).SetUnitType(unit)
    del dataset
    np.testing.assert_allclose(sampled(f"{tmp_path}/a.{suffix}{option}"), slope(LON, LAT), rtol=1e-6)


def test_an_address_corrects_the_crs_and_the_nodata_and_leads_into_archives(tmp_path):
    path = write_raster(tmp_path / "a.tif", lambda x, y: np.where(y > 45.5, 7, slope(x, y)), crs="EPSG:3857")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(path, "a.tif")
    found = sampled(f"/vsizip/{tmp_path}/a.zip/a.tif|crs=EPSG:4326|nodata=-5,6:8")
    np.testing.assert_allclose(found, [700, np.nan, 500], rtol=1e-6)


@pytest.mark.parametrize("mark", [-999, -9999, -99, 999])
def test_a_mark_is_a_hole_only_where_it_stands_apart(mark):
    rows, columns = np.mgrid[:60, :60]
    floor = np.round(mark + 40 * np.sin(rows / 9) * np.cos(columns / 7))
    floor[40:50, 5:20] = mark
    np.testing.assert_array_equal(without_spikes(floor), floor)
    land = np.where(columns < 30, floor, 300.0 + 3 * rows)
    holes = ((rows == 5) & (columns == 40)) | ((rows > 30) & (columns > 45))
    np.testing.assert_array_equal(without_spikes(np.where(holes, mark, land)), np.where(holes, np.nan, land))


def test_cells_have_their_size_on_the_ground():
    north = 6378137 * np.log(np.tan(np.radians(75)))
    mercator = Grid("EPSG:3857", 0, north + 500, 1000, 1000, (10, 10)).cell_km(np.array([0.0]))
    np.testing.assert_allclose(mercator, 0.5, rtol=3e-3)
    np.testing.assert_allclose(
        Grid("EPSG:32632", 495e3, 5e6, 1000, 1000, (10, 10)).cell_km(np.array(3)), 1 / 0.9996, 1e-6
    )


@pytest.mark.parametrize(
    ("size", "level", "more"), [(1e-5, 0, ""), (1, 980_600, "--quantity gravity --predict gravity")]
)
def test_an_exported_gravsoft_grid_keeps_its_digits(tmp_path, size, level, more):
    lon, lat, value, _ = scattered(40)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, h=0 * lon, v=value * size + level)
    dem = write_raster(tmp_path / "dem.tif", lambda x, y: 0 * x)
    options = f"--value v --height h {GIVEN} {more} --cell 7min --formats gravsoft --dem"
    assert command("grid", table, options, dem, "-o", tmp_path / "out") == 0
    values, x, y = read_result(tmp_path / "out" / "anomaly.tif")
    found = read_raster(str(tmp_path / "out" / "anomaly.gri"), x.ravel(), y.ravel()).values
    np.testing.assert_allclose(found, values, rtol=1e-8)
