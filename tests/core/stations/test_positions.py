"""Site grids, and extents that miss the stations."""

import json

import numpy as np
import pytest
from helpers.files import GIVEN, command, read_csv, read_raster, write_raster
from helpers.surveys import scattered, write_table
from osgeo import gdal

SITE = "--value v --station-crs local --trend none --covariance gm1 --c0 4 --cl 30m --noise 0.1 --errors formal"
LOCAL_CS = 'LOCAL_CS["mine",UNIT["metre",1]]'


def site(folder, east=0, north=0, name="s.csv", seed=0):
    x, y = np.random.default_rng(seed).uniform(0, 80, (2, 60))
    return write_table(folder / name, x=x + east, y=y + north, h=x / 4, v=np.sin(x / 15) + y / 40 + x / 40)


@pytest.mark.parametrize(("east", "north"), [(0, 0), (-40, 10_460), (32_500_000, 7_200_000)])
def test_a_site_grid_keeps_its_coordinates_and_its_scale(tmp_path, east, north):
    table = site(tmp_path, east, north)
    dem = write_raster(tmp_path / "dem.tif", lambda x, y: (x - east) / 4, east - 9, north + 91, 2, (50, 50), LOCAL_CS)
    options = f"{SITE} --height h --height-slope 0.1 --cell 4m --contours 0.5 --dem"
    assert command("grid", table, options, dem, "-o", tmp_path / "out") == 0
    assert command("run", tmp_path / "out" / "recipe.json", "-o", tmp_path / "again") == 0
    values, x, y = read_raster(tmp_path / "again" / "anomaly.tif")
    given, written = read_csv(table), read_csv(tmp_path / "out" / "stations.csv")
    np.testing.assert_allclose([written["x"], written["y"]], [given["x"], given["y"]], rtol=0, atol=0.01)

    # The same collocation in the plane, with the correlation falling to 1/e at CL.
    def covariance(x, y):
        return 4 * np.exp(-np.hypot(x[..., None] - given["x"], y[..., None] - given["y"]) / 30)

    left = given["v"] - 0.1 * given["h"]
    weights = np.linalg.solve(covariance(given["x"], given["y"]) + 0.01 * np.eye(60), left)
    np.testing.assert_allclose(values, covariance(x, y) @ weights + (x - east) / 40, atol=2e-3)
    assert gdal.Open(str(tmp_path / "out" / "anomaly.tif")).GetSpatialRef().IsLocal()
    line = json.loads((tmp_path / "out" / "contours.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert (abs(np.array(line) - [east + 40, north + 40]) < 45).all()


def test_further_layers_points_and_masks_share_the_site_grid(tmp_path):
    tables = site(tmp_path, 420), site(tmp_path, 510, name="t.csv", seed=1)
    assert command("predict", *tables, SITE, "--offsets none --at", tables[1], "-o", tmp_path / "p.csv") == 0
    predicted = read_csv(tmp_path / "p.csv")
    np.testing.assert_allclose(predicted["predicted"], predicted["v"], atol=0.05)
    (tmp_path / "mask.csv").write_text('n,WKT\n1,"POLYGON ((420 0, 460 0, 460 80, 420 80, 420 0))"')
    assert command("grid", *tables, SITE, "--cell 5m --mask", tmp_path / "mask.csv", "-o", tmp_path / "out") == 0
    values, x, _ = read_raster(tmp_path / "out" / "anomaly.tif")
    np.testing.assert_array_equal(np.isfinite(values), x < 460)


@pytest.mark.parametrize("option", ["--trend egm:90", "--crs EPSG:32632", "--dem dem.tif", "--predict gravity"])
def test_what_needs_a_place_on_the_earth_is_refused_on_a_site(tmp_path, monkeypatch, capsys, option):
    monkeypatch.chdir(tmp_path)
    write_raster("dem.tif", lambda x, y: 0 * x, -1, 1)
    assert command("grid", site(tmp_path), SITE, "--height h", option, "-o out") == 1
    assert "site grid" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--crs EPSG:32632 --cell 1km --region 10/11/45/46", "fit them as degrees"),
        ("--crs EPSG:3857 --cell 1km --region 10/11/45/46", "fit them as degrees"),
        ("--region 45/46/10/11", "km from the nearest station. Check its order"),
        ("--region 370.2/370.4/45.2/45.4", ""),
        ("--region 9.7/9.9/45/45.2", ""),
    ],
)
def test_an_extent_far_from_the_stations_is_refused(tmp_path, capsys, options, message):
    lon, lat, value, _ = scattered(60)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value)
    assert command("grid", table, "--value v", GIVEN, options, "-o", tmp_path / "out") == bool(message)
    assert message in capsys.readouterr().err
