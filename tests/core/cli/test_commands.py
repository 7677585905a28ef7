import json
import subprocess
import sys

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base import earth
from helpers.dense import collocate
from helpers.files import GIVEN, command, contents, read_csv, write_raster
from helpers.surveys import random_field, scattered, write_table

LON, LAT, VALUE, _ = scattered(120)
HEIGHT = 900 + random_field(4, 250, seed=2)(LON, LAT)
OBSERVED = earth.normal_gravity(LAT) + VALUE - (0.3086 - 0.111969) * HEIGHT


@pytest.fixture
def table(tmp_path):
    return write_table(
        tmp_path / "s.csv", lon=LON, lat=LAT, h=HEIGHT, v=VALUE, g=OBSERVED, one=LON * 0 + 1, line=LON * 2
    )


def test_predict_keeps_every_row_in_order(tmp_path, table):
    (tmp_path / "at.csv").write_text("name;Latitude;Longitude;error\nb;45,5;10,5;x\nnowhere;;;y\na;45,2;11;z\n")
    assert (
        command(
            "predict", table, "--value 4 --trend none", GIVEN, "--at", tmp_path / "at.csv", "-o", tmp_path / "p.csv"
        )
        == 0
    )
    found, (predicted, error) = read_csv(tmp_path / "p.csv"), collocate(LON, LAT, VALUE, [10.5, 11], [45.5, 45.2])
    assert list(found["name"]) == ["b", "nowhere", "a"] and list(found["error_input"]) == list("xyz")
    for name, expected in (("predicted", predicted), ("error", error), ("error_total", np.hypot(error, 1))):
        np.testing.assert_allclose(found[name], np.insert(expected, 1, np.nan), atol=1e-6)


def test_synth_and_an_egm_trend_restore_the_model_and_its_constant(tmp_path, table):
    assert command("synth", table, "--degree 2:180 --quantity disturbance -o", tmp_path / "m.csv") == 0
    model = read_csv(tmp_path / "m.csv")["model"]
    np.testing.assert_allclose(model, gravigrid.synthesise(LON, LAT, HEIGHT, 180, "disturbance"), atol=1e-6)
    field = gravigrid.fit(
        LON, LAT, model + 7, HEIGHT, quantity="disturbance", trend="egm:180", covariance="gm3", c0=1, cl="5km", noise=1
    )
    far = 30, 20, 2500
    assert field.predict(*far).predicted == pytest.approx(gravigrid.synthesise(*far, 180, "disturbance") + 7, abs=1e-3)


def test_grs80_and_the_conversions(tmp_path, table):
    np.testing.assert_allclose(
        earth.normal_gravity(np.array([0, 45, 90])), [978032.67715, 980619.9203, 983218.63685], atol=1e-3
    )
    assert (
        command("convert", table, "--value g --quantity gravity --height h --height-sigma 2 -o", tmp_path / "c.csv")
        == 0
    )
    found = read_csv(tmp_path / "c.csv")
    np.testing.assert_allclose([found["bouguer"], found["free_air"] - 0.111969 * HEIGHT], [VALUE] * 2, atol=1e-3)
    assert (found["free_air_sigma"][0], found["bouguer_sigma"][0]) == pytest.approx((0.6172, 0.3933), abs=1e-4)
    assert command("convert", table, "--value v --quantity bouguer --height h -o", tmp_path / "back.csv") == 0
    np.testing.assert_allclose(read_csv(tmp_path / "back.csv")["gravity"], OBSERVED, atol=1e-3)


def test_gravity_and_corrections_along_a_levelling_line(tmp_path, table):
    lon, lat, height = (
        np.linspace(10.2, 11, 6),
        np.linspace(45.2, 45.7, 6),
        np.array([300.0, 700, 1500, 1200, 900, 950]),
    )
    line = write_table(tmp_path / "line.csv", lon=lon, lat=lat, h=height)
    options = "--value g --quantity gravity --height h --trend none --levelling"
    assert command("predict", table, options, GIVEN, "--at", line, "-o", tmp_path / "p.csv") == 0
    found, (bouguer, error) = read_csv(tmp_path / "p.csv"), collocate(LON, LAT, VALUE, lon, lat)
    g = bouguer + earth.normal_gravity(lat) - (0.3086 - 0.111969) * height
    np.testing.assert_allclose(found["predicted"], g, atol=2e-3)
    trapezoid = (np.append(np.diff(height), 0) + np.append(0, np.diff(height))) / 2 / 980619.92
    assert found["dynamic_correction_sum"][-1] == pytest.approx(trapezoid @ (g - 980619.92), abs=1e-6)
    assert found["gravity_correction_sum"][-1] == pytest.approx(trapezoid @ (bouguer + 0.111969 * height), abs=1e-6)
    assert found["gravity_correction_error"][-1] == pytest.approx(np.linalg.norm(trapezoid * error), rel=1e-4)


def test_thin_and_check(tmp_path, table):
    assert command("thin", table, "--spacing 30km -o", tmp_path / "t.csv") == 0
    kept = read_csv(tmp_path / "t.csv")["v"]
    assert 12 <= len(kept) <= 20 and np.isin(kept.round(6), VALUE.round(6)).all()
    assert command("check", table, "--value v --exclude L1:2,L1:3", GIVEN, "-o", tmp_path / "c") == 0
    checked = read_csv(tmp_path / "c" / "stations.csv")
    assert checked["key"][checked["excluded"] == 1].tolist() == ["L1:2", "L1:3"]
    assert not (tmp_path / "c" / "anomaly.tif").exists()


@pytest.mark.parametrize(
    "options",
    [
        "--height-slope auto --survey side --offsets remove",
        "--method weighted-mean --covariance gm2",
        "--trend egm:120 --covariance tscherning-rapp --predict zeta --terrain",
    ],
)
def test_a_recipe_reproduces_the_rasters_without_tuning(tmp_path, options):
    lon, lat, value, _ = scattered(350)
    height = 900 + random_field(4, 250, seed=2)(lon, lat)
    value += 30 * np.sin(25 * lon) + 0.1 * height + 4 * (np.arange(350) % 2)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, h=height, v=value, side=np.arange(350) % 2)
    dem = write_raster(tmp_path / "dem.tif", lambda x, y: 900 + 300 * np.sin(9 * x) * np.cos(11 * y))
    assert command("grid", table, "--value v --height h --dem", dem, options, "-o", tmp_path / "first") == 0
    stages = set()
    gravigrid.run(
        gravigrid.load_recipe(tmp_path / "first" / "recipe.json"),
        tmp_path / "second",
        progress=lambda _, stage: stages.add(stage),
    )
    assert "Tuning the covariance" not in stages
    for name in ("anomaly.tif", "error.tif", "stations.csv"):
        assert contents(tmp_path / "first")[name] == contents(tmp_path / "second")[name]


def test_the_first_recipe_format_still_runs_and_a_newer_one_is_refused(tmp_path, table, root, capsys):
    document = json.loads((root / "tests" / "stored" / "recipe-1.json").read_text())
    (tmp_path / "r.json").write_text(json.dumps(document))
    assert command("run", tmp_path / "r.json", "-o", tmp_path / "out") == 0
    saved = json.loads((tmp_path / "out" / "recipe.json").read_text())
    recipe = gravigrid.load_recipe(tmp_path / "out" / "recipe.json")
    for key in set(document) - {"sources", "results", "version", "files"}:
        assert (saved[key] if key in saved else json.loads(json.dumps(getattr(recipe, key)))) == document[key], key
    for change, message in (
        ({"version": 99}, "newer Gravigrid"),
        ({"nosie": 1}, "unknown setting 'nosie'"),
        ({"c0": "x"}, "not a number"),
    ):
        (tmp_path / "r.json").write_text(json.dumps(document | change))
        assert command("run", tmp_path / "r.json", "-o", tmp_path / "other") == 1
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--value g", "observed gravity, not an anomaly"),
        ("--value v --quantity gravity", "about 980,000"),
        ("--value g --quantity gravity", "needs the stations' heights"),
        ("--value one", "same value"),
        ("--value v --lat line", "collinear"),
        ("--value v --lon lat --lat lon", "swapped"),
        ("--value v --cell 7", "not a length"),
        ("--value v --cell 1m", "the limit is"),
        ("--value v --region 11/10/45/46", "reversed"),
        ("--value v --crs EPSG:999999", "CRS"),
        ("--value v --trend egm:720 --model EGM96", "ends at degree 360"),
        ("--value v --trend cubic", "not one of"),
        ("--value v --noise -1", "below the least"),
        ("--value v --predict zeta --covariance gm3", "degree-variance covariance"),
        ("--value v --covariance kaula", "egm:N"),
        ("--value v --crs EPSG:32632 --formats gtx", "in degrees"),
        ("--value v --dem nothing.tif", "does not exist"),
        ("--value v --bogus", "unrecognized"),
        ("", "Choose the value column"),
    ],
)
def test_an_error_is_one_line_that_names_the_cause(tmp_path, table, capsys, options, message):
    assert command("grid", table, options, "-o", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not (tmp_path / "out").exists()


def test_too_few_stations():
    with pytest.raises(gravigrid.GravigridError, match="Too few stations: 6 are usable.*lower trend"):
        gravigrid.fit(LON[:6], LAT[:6], VALUE[:6], trend="poly2")
    assert np.isfinite(gravigrid.fit(LON[:6], LAT[:6], VALUE[:6]).predict(10.5, 45.5)).all()


def test_the_core_imports_neither_qt_nor_qgis():
    script = (
        "import gravigrid.core, importlib, pkgutil, sys\n"
        "for each in pkgutil.walk_packages(gravigrid.core.__path__, 'gravigrid.core.'):\n"
        "    each.name.endswith(('rasterio', '__main__')) or importlib.import_module(each.name)\n"
        "print(len(sys.modules), [name for name in sys.modules if name.startswith(('qgis', 'PyQt', 'pyqtgraph'))])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.endswith(
        " []\n"
    )
