import json
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from helpers.dense import collocate, quadratic
from helpers.files import GIVEN, command, printed_by, read_csv, read_raster, write_raster
from helpers.surveys import chords, scattered, write_table
from osgeo import gdal
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import Delaunay

LON, LAT, VALUE, _ = scattered(150)


def grid(tmp_path, *options, name="out"):
    table = write_table(tmp_path / "s.csv", lon=LON, lat=LAT, v=VALUE + 9 * LON)
    assert command("grid", table, "--value v", GIVEN, *options, "-o", tmp_path / name) == 0
    return tmp_path / name


@pytest.mark.parametrize(
    "layout",
    [
        ["--cell 0.03deg --region=10.2/11/45.1/45.6"],
        ["--cell 900m --crs EPSG:32632"],
        ["--cell 3km --crs", Path("+proj=laea +lat_0=45 +lon_0=10 +units=us-ft")],
    ],
)
def test_cells_equal_a_dense_solve(tmp_path, layout):
    folder = grid(tmp_path, *layout)
    (values, lon, lat), error = read_raster(folder / "anomaly.tif"), read_raster(folder / "error.tif")[0]
    trend = np.linalg.lstsq(quadratic(LON, LAT), VALUE + 9 * LON, rcond=None)[0]
    expected = collocate(LON, LAT, VALUE + 9 * LON - quadratic(LON, LAT) @ trend, lon, lat)
    np.testing.assert_allclose(values.ravel(), expected[0] + quadratic(lon, lat) @ trend, atol=1e-3)
    np.testing.assert_allclose(error.ravel(), expected[1], atol=1e-3)


def test_the_cell_is_kept_the_extent_grows_and_the_file_describes_itself(tmp_path):
    dataset = gdal.Open(str(grid(tmp_path, "--cell 0.03deg --region 10.2/11/45.1/45.6") / "anomaly.tif"))
    assert dataset.GetGeoTransform() == pytest.approx((10.2, 0.03, 0, 45.61, 0, -0.03))
    assert (dataset.RasterXSize, dataset.RasterYSize) == (27, 17)
    band, tags = dataset.GetRasterBand(1), dataset.GetMetadata()
    assert (band.GetUnitType(), band.GetNoDataValue(), dataset.GetSpatialRef().GetAuthorityCode(None)) == (
        "mGal",
        -99999,
        "4326",
    )
    assert (tags["covariance"], tags["cl"], tags["trend"]) == ("gm3", "12km", "poly2")


def test_every_format_is_read_back_by_another_program(tmp_path):
    folder = grid(tmp_path, "--cell 0.05deg --hull --formats cog,netcdf,surfer,gtx,gravsoft")
    for name in ("anomaly", "error"):
        expected = read_raster(folder / f"{name}.tif")
        for suffix in ("cog.tif", "nc", "grd", "gtx"):
            np.testing.assert_allclose(read_raster(folder / f"{name}.{suffix}"), expected, atol=1e-5)
        numbers = np.array((folder / f"{name}.gri").read_text().split(), float)
        np.testing.assert_allclose(numbers[:6], [45.025, 45.975, 10.025, 11.475, 0.05, 0.05])
        np.testing.assert_allclose(numbers[6:], np.nan_to_num(expected[0], nan=9999).ravel(), atol=1e-4)
    assert gdal.Open(str(folder / "anomaly.cog.tif")).GetMetadata("IMAGE_STRUCTURE")["LAYOUT"] == "COG"
    for name in ("error.nc", "error.grd"):
        listed = printed_by("gmt", "grd2xyz", name, folder=folder)
        np.testing.assert_allclose(
            np.loadtxt(listed.splitlines()).T[[2, 0, 1]], np.reshape(expected, (3, -1)), atol=1e-5
        )


def test_a_fitted_geoid_is_applied_by_proj(tmp_path, data):
    marks, model = data / "auvergne" / "gnss-levelling.dat", data / "auvergne" / "geoid-model.xyz"
    lat, lon, geoid = np.loadtxt(marks).T
    table = write_table(tmp_path / "marks.csv", lon=lon, lat=lat, h=geoid + 500, H=np.full(75, 500))
    options = "--value h --minus H --quantity zeta --trend poly1 --cell 0.01deg --region 1.5/4.5/45/47"
    assert command("grid", table, options, "--formats gtx --reference", model, "-o", tmp_path / "out") == 0
    assert json.loads((tmp_path / "out" / "recipe.json").read_text())["results"]["loo_rms"] < 0.035
    points = "".join(f"{x} {y} {500 + n} 0\n" for x, y, n in zip(lon, lat, geoid))
    applied = printed_by("cct", "+proj=vgridshift", "+grids=./anomaly.gtx", folder=tmp_path / "out", given=points)
    misfit = np.loadtxt(applied.splitlines())[:, 2] - 500
    assert abs(misfit.mean()) < 0.005 and misfit.std() < 0.03


def test_blanking(tmp_path):
    triangle = {"type": "Polygon", "coordinates": [[[10, 45], [11.003, 45], [10, 46.003], [10, 45]]]}
    (tmp_path / "mask.geojson").write_text(json.dumps(triangle))
    error, lon, lat = read_raster(grid(tmp_path, "--region 9.8/11.8/44.8/46.2") / "error.tif")
    nearest = chords(lon.ravel(), lat.ravel(), LON, LAT).min(axis=1).reshape(lon.shape)
    cases = [
        (["--mask", tmp_path / "mask.geojson"], (lon > 10) & (lat > 45) & (lon + lat < 56.003)),
        (["--max-distance 6km"], nearest <= 6),
        (["--max-error 2"], error <= 2),
        (["--hull"], Delaunay(np.column_stack([LON, LAT])).find_simplex(np.dstack([lon, lat])) >= 0),
    ]
    for index, (options, kept) in enumerate(cases):
        values = read_raster(grid(tmp_path, "--region 9.8/11.8/44.8/46.2", *options, name=str(index)) / "anomaly.tif")[
            0
        ]
        assert (np.isfinite(values) != kept).mean() <= 0.005 * (options == ["--hull"])


def test_snapping_takes_the_crs_cells_and_alignment(tmp_path):
    other = write_raster(tmp_path / "other.tif", lambda x, y: x, 600_123, 5_000_456, 2500, (3, 3), "EPSG:32632")
    west, dx, _, north, _, dy = gdal.Open(str(grid(tmp_path, "--snap", other) / "anomaly.tif")).GetGeoTransform()
    assert (dx, dy, (west - 600_123) % 2500, (north - 5_000_456) % 2500) == (2500, -2500, 0, 0)


def test_contours_hillshade_residual_and_reference(tmp_path):
    folder = grid(tmp_path, "--cell 0.01deg --contours 10 --extras hillshade,residual,reference")
    (values, lon, lat), residual, reference, shade = (
        read_raster(folder / f"{name}.tif") for name in ("anomaly", "residual", "reference", "hillshade")
    )
    np.testing.assert_allclose(residual[0] + reference[0], values, atol=1e-4)
    down, across = np.gradient(values)
    assert np.corrcoef(shade[0].ravel(), (down + across / 0.7).ravel())[0, 1] > 0.9
    surface = RegularGridInterpolator((lat[::-1, 0], lon[0]), values[::-1], bounds_error=False, fill_value=None)
    features = json.loads((folder / "contours.geojson").read_text())["features"]
    assert len(features) > 5
    for feature in features:
        np.testing.assert_allclose(
            surface(np.fliplr(feature["geometry"]["coordinates"])), feature["properties"]["level"], atol=1e-3
        )


def test_heights_come_from_the_dem_and_its_holes_are_named(tmp_path, capsys):
    def height(x, y):
        return 500 + 300 * (x - 10) + 200 * (y - 45)

    dem = write_raster(
        tmp_path / "dem.tif", lambda x, y: np.where(np.hypot(x - 10.5, y - 45.5) < 0.05, np.nan, height(x, y))
    )
    at_stations = height(LON, LAT) + np.random.default_rng(0).normal(0, 90, 150)
    table = write_table(tmp_path / "h.csv", lon=LON, lat=LAT, h=at_stations, v=VALUE + 0.1 * at_stations)
    options = ["grid", table, "--value v --height h --height-slope 0.1 --trend none", GIVEN, "-o", tmp_path / "out"]
    assert command(*options) == 1 and "Give a DEM" in capsys.readouterr().err
    assert command(*options, "--dem", dem) == 0 and "the DEM dem.tif has holes" in capsys.readouterr().err
    values, lon, lat = read_raster(tmp_path / "out" / "anomaly.tif")
    expected = collocate(LON, LAT, VALUE, lon, lat)[0].reshape(lon.shape) + 0.1 * height(lon, lat)
    assert 0 < np.isnan(values).mean() < 0.03 and np.nanmax(abs(values - expected)) < 1e-3


@pytest.mark.parametrize(
    ("box", "layout"),
    [((179, 181, -18, -17), ""), ((0, 360, -90, -89.3), "--cell 0.5deg"), ((0, 360, 89.3, 90), "--crs EPSG:3413")],
)
def test_surveys_across_180_degrees_and_over_a_pole(tmp_path, box, layout):
    lon, lat, value, truth = scattered(500, box, noise=0.1, cl=25)
    table = write_table(tmp_path / "s.csv", lon=(lon + 180) % 360 - 180, lat=lat, v=value)
    assert command("grid", table, "--value v --covariance gm3", layout, "-o", tmp_path / "out") == 0
    values, x, y = read_raster(tmp_path / "out" / "anomaly.tif")
    assert values.size < 30_000 and np.median(abs(values.ravel() - truth(x.ravel(), y.ravel()))) < 0.5


def test_the_report_is_self_contained_and_users_text_stays_text(tmp_path):
    rows = [f'{x},{y},{v + 99 * (n == 0)},"=cmd<script>{n % 2}"' for n, (x, y, v) in enumerate(zip(LON, LAT, VALUE))]
    # Windows allows no angle brackets in a name. Their entities would not survive unescaped either.
    name = "&lt;img src=x&gt;.csv" if sys.platform == "win32" else "<img src=x>.csv"
    (tmp_path / name).write_text("\n".join(["lon,lat,v,who", *rows, "10,45,,a"]))
    options = "--value v --survey who --id who --covariance gm3 -o"
    assert command("grid", tmp_path / name, options, tmp_path / "out") == 0
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    assert not {tag for tag, _ in tags} & {"script", "img", "link"} and [tag for tag, _ in tags].count("svg") >= 6
    assert all(each["xlink:href"].startswith("data:") for tag, each in tags if tag == "image")
    for expected in ("=cmd<script>", f"{name}: skipped 1", "Methods", "Kurtosis", "--noise", "stationary"):
        assert expected in " ".join(texts)
    assert read_csv(tmp_path / "out" / "stations.csv")["name"][0] == "'=cmd<script>0"
