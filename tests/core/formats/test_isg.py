import numpy as np
import pytest
from gravigrid import GravigridError, Source
from gravigrid.core.formats.raster_reader import read_raster
from helpers.files import HABITS, read_stations, reproject, write_lines

LON, LAT = np.array([-0.4, 0.1, 0.45]), np.array([45.6, 46.0, 46.3])


def geoid(lon, lat):
    return 50 + 2 * lon + 1.5 * (lat - 46)


def in_dms(angle):
    seconds = round(abs(angle) * 3600)
    return f"{'-' if angle < 0 else ''}{seconds // 3600}°{seconds // 60 % 60:02d}'{seconds % 60:02d}\""


def isg(step=0.25, size=9, edges=False, written="{:.6f}".format, metres=1.0, **changed):
    """Lines of a grid of nodes around 0°E 46°N, two columns wider than high."""
    lon, lat = step * (np.arange(size + 2) - (size + 1) / 2), 46 - step * (np.arange(size) - (size - 1) / 2)
    margin = step / 2 * edges
    limits = lat[-1] - margin, lat[0] + margin, lon[0] - margin, lon[-1] + margin, step, step
    names = "lat min", "lat max", "lon min", "lon max", "delta lat", "delta lon"
    keys = {"model name": "test", "data units": "meters", "EPSG code": "---", **dict(zip(names, map(written, limits)))}
    keys |= {"nrows": size, "ncols": size + 2, "nodata": "-9999.0000", "ISG format": "2.0"}
    keys |= {key.replace("_", " "): value for key, value in changed.items()}
    values = geoid(*np.meshgrid(lon, lat)) / metres
    values[0, 0] = -9999
    rows = [" ".join(f"{each:10.4f}" for each in row) for row in values]
    head = [f"{key:15}= {value}" for key, value in keys.items()]
    return ["A page of prose, 2020.", "", "begin_of_head ====", *head, "end_of_head ====", *rows]


def assert_right(path, lon=LON, lat=LAT):
    raster = read_raster(str(path), lon, lat)
    np.testing.assert_allclose(raster.sample(lon, lat), geoid(lon, lat), atol=3e-4)
    assert np.isnan(raster.values).sum() == 1


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("edges", [False, True])
@pytest.mark.parametrize(
    ("step", "size", "written"),
    [(0.25, 9, "{:.6f}".format), (1, 6, in_dms), (1 / 3, 7, in_dms), (1 / 60, 400, "{:.4f}".format),
     (0.013, 235, "{:.6f}".format), (1 / 7, 21, "{:.4f}".format)],
)  # fmt: skip
def test_the_counts_tell_nodes_from_edges(tmp_path, version, edges, step, size, written):
    assert_right(write_lines(tmp_path / "a.isg", isg(step, size, edges, written, ISG_format=version)))


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_feet_and_seconds_in_any_encoding_and_under_any_name(tmp_path, habit, case):
    lines = isg(written=in_dms, metres=0.3048, data_units="feet", EPSG_code=7912)
    assert_right(write_lines(tmp_path / "a.txt", map(case, lines), habit))


def test_another_ordering_and_a_projection(tmp_path):
    lines = isg(data_ordering="S-to-N, W-to-E")
    assert_right(write_lines(tmp_path / "a.isg", lines[:-9] + lines[:-10:-1]))
    head = "begin_of_head\ncoord type : projected\ncoord units : meters\nEPSG code : {}\nnorth min = 5000000\n"
    head += "north max = 5001000\neast min = 500000\neast max = 502000\ndelta north = 1000\ndelta east = 1000\n"
    head += "nrows = 2\nncols = 3\nISG format = 2.0\nend_of_head\n1 2 3\n4 5 6"
    lon, lat = reproject("EPSG:32632", "EPSG:4326", [501500], [5000000])
    for code, option in (("32632", ""), ("---", "|crs=EPSG:32632")):
        path = write_lines(tmp_path / f"{code}.isg", [head.format(code)])
        assert read_raster(f"{path}{option}", lon, lat).sample(lon, lat) == pytest.approx(5.5)
    with pytest.raises(GravigridError, match=r"\|crs="):
        read_raster(str(path), lon, lat)


def test_sparse_points_and_nodes_are_stations_and_a_grid(tmp_path):
    grid = write_lines(tmp_path / "grid.isg", isg(metres=0.3048, data_units="feet"))
    nodes = read_stations(Source(grid, "N", "geoid"))
    np.testing.assert_allclose(nodes.value, geoid(nodes.lon, nodes.lat), atol=1e-4)
    head = isg(data_format="sparse", data_ordering="lat, lon, N", nrows=98, ncols=3, delta_lat="---")[:-9]
    rows = [f"{in_dms(y)} {in_dms(x)} {n}" for x, y, n in zip(nodes.lon, nodes.lat, nodes.value)]
    sparse = write_lines(tmp_path / "sparse.isg", head + rows)
    assert_right(sparse)
    np.testing.assert_allclose(read_stations(Source(sparse, "N", "geoid")).lon, nodes.lon)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (isg()[:-1], "cut off"),
        ([*isg(), "1 2"], "more values"),
        ([*isg()[:-1], "1 x"], "line 26: 'x'"),
        (isg(lat_max=47.125), "neither as nodes nor as cells"),
        (isg(lat_max=47.25), "neither as nodes nor as cells"),
        (isg(nrows="---"), "does not give 'nrows'"),
        (isg(nrows=10**6, ncols=10**6), "limit"),
        (isg(data_ordering="by columns"), "data ordering"),
        (isg()[:5], "no ISG header"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, lines, message):
    with pytest.raises(GravigridError, match=message):
        read_raster(str(write_lines(tmp_path / "a.isg", lines)), LON, LAT)


@pytest.mark.parametrize("number", [1, 2])
def test_the_formats_own_examples(data, number):
    lon, lat = np.array([120, 121.0]), np.array([41, 40.0])
    raster = read_raster(str(data / "formats" / "isg" / f"example.{number}.isg"), lon, lat)
    np.testing.assert_allclose(raster.sample(lon, lat), [30.1234, 64.6666], atol=1e-4)


@pytest.mark.parametrize("values", ["N", "zeta"])
def test_an_ordering_that_names_only_the_values_is_the_usual_one(tmp_path, values):
    assert_right(write_lines(tmp_path / "g.isg", isg(data_ordering=values)))
