"""What differs on Windows: integers beyond 32 bits, the code page and the console. These run on every system."""

import io
import json
import os
import subprocess
import sys

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import cell_labels
from gravigrid.core.base.progress import SILENT
from gravigrid.core.covariance.spectral import ring_weights
from gravigrid.core.jobs.saved_run import open_run
from gravigrid.core.predict.radix_tree import radix_tree
from gravigrid.core.recipe.quantities import KINDS
from gravigrid.core.solution.statistics import verdicts
from helpers.files import FIXED, GIVEN, command, read_csv, read_raster
from helpers.surveys import scattered, write_table
from osgeo import gdal
from scipy import stats

FIRST_ID = 5_000_000_000


@pytest.mark.parametrize("is_copy", [False, True])
def test_feature_ids_beyond_32_bits_name_their_stations(tmp_path, is_copy):
    lon, lat, value, _ = scattered(40)
    ids = FIRST_ID + np.arange(40, dtype=np.int64)
    if is_copy:
        table = write_table(tmp_path / "s.csv", feature=ids, lon=lon, lat=lat, v=value)
        source = gravigrid.Source(table, "v", row="feature")
    else:
        features = [
            {"type": "Feature", "id": fid, "properties": {"v": v}, "geometry": {"type": "Point", "coordinates": [x, y]}}
            for fid, x, y, v in zip(ids.tolist(), lon, lat, value)
        ]
        (tmp_path / "s.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        gdal.VectorTranslate(str(tmp_path / "s.gpkg"), str(tmp_path / "s.geojson"), options="-preserve_fid")
        source = gravigrid.Source(str(tmp_path / "s.gpkg"), "v")
    gravigrid.run(gravigrid.Recipe((source,), exclude=f"L1:{FIRST_ID + 7}", **FIXED), tmp_path / "out")
    stations = open_run(tmp_path / "out", SILENT).review.stations
    assert sorted(stations["key"]) == [f"L1:{each}" for each in ids]
    assert stations["value"][stations["excluded"]] == pytest.approx([value[7]])


def test_more_squares_than_32_bits_count_keep_their_labels_apart():
    # With 65,536 rows, the numbers of the first two squares are 2³² apart.
    xy = np.array([[0, 0], [65_536, 0], [0, 65_535], [0.25, 0.25]])
    assert cell_labels(xy, 1.0).tolist() == [0, 2, 1, 0]


def test_the_radix_tree_splits_by_the_highest_bits_of_its_codes():
    random = np.random.default_rng(0)
    xy, kind = random.uniform(0, 100, (70_000, 2)), random.integers(0, 2, 70_000)
    tree = radix_tree(xy, kind, SILENT)

    def sites_under(node):
        nodes, sites = np.array([node]), []
        while len(nodes):
            sites.append(nodes[nodes < len(xy)])
            nodes = tree.children[nodes[nodes >= len(xy)]].ravel()
        return np.sort(np.concatenate(sites))

    for number, half in enumerate(tree.children[tree.root]):
        np.testing.assert_array_equal(sites_under(half), np.flatnonzero(kind == number))
        south, north = (xy[sites_under(each), 1] for each in tree.children[half])
        assert south.max() < north.min() == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("quantity", KINDS)
def test_degrees_whose_squares_pass_32_bits_have_weights_that_run_on_smoothly(quantity):
    kind = KINDS.index(quantity)
    weights = ring_weights((kind, kind), (0.0, 0.0), 60_000)[40_000:]
    np.testing.assert_allclose(weights[1:] / weights[:-1], 1, atol=1e-3)


def test_a_million_residuals_have_the_statistics_of_scipy():
    miss = np.random.default_rng(0).normal(size=1_000_000)
    found = {each.test: each.p for each in verdicts(miss, np.ones(len(miss)))}
    assert found["Skewness"] == pytest.approx(stats.skewtest(miss).pvalue)
    assert found["Kurtosis"] == pytest.approx(stats.kurtosistest(miss).pvalue)
    assert 0.01 < found["Normality"] < 1 and 0.01 < found["Outliers"] <= 1


def test_names_outside_the_code_page_pass_through_a_run_and_its_replay(tmp_path):
    folder = tmp_path / "Łódź 重力"
    folder.mkdir()
    lon, lat, value, _ = scattered(40)
    rows = "".join(f"Ж{number},{x},{y},{v}\n" for number, (x, y, v) in enumerate(zip(lon, lat, value)))
    (folder / "Δg.csv").write_text("name,lon,lat,Δg\n" + rows, encoding="utf-8")
    options = f"--value Δg --id name {GIVEN} --formats cog,gtg,surfer -o".split()
    line = [sys.executable, "-m", "gravigrid.core.cli", "grid", folder / "Δg.csv", *options, folder / "wyniki ś"]
    ended = subprocess.run(line, env={**os.environ, "PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert ended.returncode == 0 and b"Wrote" in ended.stdout, ended.stderr
    assert "Ж7" in read_csv(folder / "wyniki ś" / "stations.csv")["name"]
    assert command("run", folder / "wyniki ś" / "recipe.json", "-o", tmp_path / "again") == 0
    np.testing.assert_array_equal(
        *(read_raster(each / "anomaly.tif") for each in (folder / "wyniki ś", tmp_path / "again"))
    )


@pytest.mark.parametrize(("name", "is_western"), [("Müller", True), ("重力", False)])
def test_netcdf_is_written_under_any_name_or_the_reason_is_told(tmp_path, capsys, name, is_western):
    lon, lat, value, _ = scattered(40)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value)
    status = command("grid", table, "--value v --formats netcdf", GIVEN, "-o", tmp_path / name)
    if sys.platform == "win32" and not is_western:
        assert status == 1 and "only letters of the system's language" in capsys.readouterr().err
    else:
        np.testing.assert_allclose(*(read_raster(tmp_path / name / each) for each in ("anomaly.nc", "anomaly.tif")))


def test_a_console_gets_its_progress_without_escape_sequences(tmp_path, monkeypatch):
    console = io.StringIO()
    console.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", console)
    lon, lat, value, _ = scattered(40)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value)
    assert command("grid", table, "--value v", GIVEN, "-o", tmp_path / "out") == 0
    shown = ""
    for text in console.getvalue().rpartition("\n")[2].split("\r"):
        shown = text + shown[len(text) :]
    assert "% Gridding" in console.getvalue() and "\033" not in console.getvalue() and not shown.strip()
