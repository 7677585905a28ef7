import json
import re

import gravigrid
import numpy as np
import pytest
from gravigrid.core.formats.isg import read_isg_grid
from helpers.files import command, printed_by, read_raster
from helpers.surveys import scattered, write_table
from osgeo import gdal

GIVEN = "--trend poly1 --covariance gm3 --c0 0.01 --cl 20km --noise 0.01 --errors formal --value v"


def geoid_grid(tmp_path, options, west=2.0, scale=1.0):
    """So steep that half a cell would show as centimetres."""
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 40))
    value = scale * (48 + 7 * x - 11 * y + 0.1 * np.sin(9 * x))
    table = write_table(tmp_path / "marks.csv", lon=west + x, lat=y - 34, v=value)
    assert command("grid", table, GIVEN, options, "-o", tmp_path / "out") == 0
    return tmp_path / "out"


def read_isg(path):
    """As `read_raster`, by the letter of version 2.0: the limits are the outermost nodes."""
    head, rows = re.split("end_of_head.*", path.read_text())
    given = {key.strip(): float(number) for key, number in re.findall(r"(?m)^(.*)= +([-.\d]+)$", head)}
    lon = given["lon min"] + given["delta lon"] * np.arange(given["ncols"])
    lat = given["lat max"] - given["delta lat"] * np.arange(given["nrows"])
    assert (lon[-1], lat[-1]) == pytest.approx((given["lon max"], given["lat min"]), abs=1e-9)
    values = np.loadtxt(rows.splitlines())
    return np.where(values == given["nodata"], np.nan, values), *np.meshgrid(lon, lat)


@pytest.mark.parametrize(("cell", "west"), [("0.05deg", 2.0), ("1min", -106.3), ("0.013deg", 179.5)])
def test_proj_converts_heights_with_the_gtg_and_the_isg_is_read_back(tmp_path, cell, west):
    folder = geoid_grid(tmp_path, f"--quantity zeta --formats gtg,isg --hull --cell {cell}", west)
    expected = np.array(read_raster(folder / "anomaly.tif"))
    for found in (read_isg(folder / "anomaly.isg"), read_raster(folder / "anomaly.gtg.tif")):
        np.testing.assert_allclose(found[0], expected[0], atol=1e-5)
        np.testing.assert_allclose(found[1:], expected[1:], atol=1e-8)
    ours = read_isg_grid(str(folder / "anomaly.isg"))[0]
    np.testing.assert_allclose(ours.grid.transform, gdal.Open(str(folder / "anomaly.tif")).GetGeoTransform(), atol=1e-9)
    squares = (expected[:, 1:, 1:] + expected[:, :-1, 1:] + expected[:, 1:, :-1] + expected[:, :-1, :-1]) / 4
    geoid, lon, lat = squares[:, np.isfinite(squares[0])][:, ::17]
    points = "".join(f"{x} {y} 500 0\n" for x, y in zip(lon, lat))
    assert not list(folder.glob("*.vrt")) + list(folder.glob("*.xml"))
    applied = printed_by("cct", "-d", "5", "+proj=vgridshift", "+grids=./anomaly.gtg.tif", folder=folder, given=points)
    np.testing.assert_allclose(np.loadtxt(applied.splitlines())[:, 2], 500 - geoid, atol=1e-4)


def test_the_headers_say_what_the_grids_are(tmp_path):
    folder = geoid_grid(tmp_path, "--quantity geoid --formats gtg,isg --cell 0.1deg")
    values, errors = (gdal.Open(str(folder / f"{name}.gtg.tif")) for name in ("anomaly", "error"))
    assert values.GetMetadataItem("TYPE") == "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
    assert values.GetMetadataItem("AREA_OR_POINT") == "Point" and values.GetSpatialRef().IsGeographic()
    assert values.GetRasterBand(1).GetDescription() == "geoid_undulation" and errors.GetMetadataItem("TYPE") is None
    text = (folder / "anomaly.isg").read_text()
    # What current GDAL needs to find the whole header.
    assert text.index("model name") < 1000 and text.index("nrows") > 1024
    header = text.splitlines()
    assert {"data type      : geoid", "model type     : geometric", "ISG format     =         2.0"} <= set(header)
    np.testing.assert_allclose(read_isg(folder / "error.isg"), read_raster(folder / "error.tif"), atol=1e-5)
    assert gravigrid.load_recipe(folder / "recipe.json").formats == ("gtg", "isg")


def test_derived_rasters_are_exported_with_their_own_units(tmp_path, capsys):
    lon, lat, value, _ = scattered(60)
    table, folder = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value), tmp_path / "out"
    options = "--value v --cell 0.1deg --hull --extras dz,residual --realisations 1 --formats netcdf,isg -o"
    assert command("grid", table, options, folder) == 0
    assert "Geodetic TIFF" in "".join(capsys.readouterr())
    units = {"anomaly": "mGal", "dz": "mGal/km", "dz-significance": "1", "realisation-001": "mGal"}
    for name, unit in units.items():
        expected = read_raster(folder / f"{name}.tif")
        np.testing.assert_allclose(read_raster(folder / f"{name}.nc"), expected, atol=1e-9)
        np.testing.assert_allclose(read_isg(folder / f"{name}.isg"), expected, atol=1e-5)
        assert gdal.Open(str(folder / f"{name}.nc")).GetRasterBand(1).GetUnitType() == unit
    assert "data units     : mGal/km" in (folder / "dz.isg").read_text()
    listed = json.loads((folder / "recipe.json").read_text())["files"]
    assert sorted(listed) == sorted(each.name for each in folder.iterdir())
    for name in units:
        values = read_raster(folder / f"{name}.tif")[0]
        limits = np.array(printed_by("gmt", "grdinfo", "-Cn", f"{name}.nc", folder=folder).split()[4:6], float)
        np.testing.assert_allclose(limits, [np.nanmin(values), np.nanmax(values)], 1e-6)


def test_a_gravsoft_grid_keeps_the_digits_of_small_values(tmp_path):
    folder = geoid_grid(tmp_path, "--formats gravsoft --cell 0.1deg", scale=1e-5)
    written = np.array((folder / "anomaly.gri").read_text().split()[6:], np.float32)
    np.testing.assert_array_equal(written, read_raster(folder / "anomaly.tif")[0].ravel())
