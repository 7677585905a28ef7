"""The likely causes of suspects, and what becomes of the stations that a user keeps or excludes."""

from dataclasses import replace

import numpy as np
import pytest
from gravigrid.core.base.earth import normal_gravity
from gravigrid.core.base.progress import SILENT
from gravigrid.core.jobs.grid import run_into
from gravigrid.core.jobs.inputs import Inputs
from gravigrid.core.jobs.saved_run import open_run
from gravigrid.core.recipe.recipe import Recipe
from gravigrid.core.recipe.source import Source
from gravigrid.core.report.inspection import BLUNDERS, Inspector
from gravigrid.core.report.run_report import Review
from helpers.files import FIXED, read_csv
from helpers.planting import KINDS, causes_at, planted, real_survey, reviewed, ten_highest
from helpers.surveys import random_field, scattered, write_table


def hills(count=600):
    """Free-air anomalies over hills, on a Bouguer field that is smooth."""
    lon, lat, bouguer, _ = scattered(count, noise=0.3, cl=25)
    height = 700 + random_field(cl=9, deviation=150, seed=5)(lon, lat)
    value = bouguer + 0.1119 * height
    return {"lon": lon.round(5), "lat": lat.round(5), "value": value.round(2), "height": height.round(1)}


@pytest.fixture(scope="module")
def spoilt(tmp_path_factory):
    """The folder of a run, the true columns, and the row of each blunder."""
    true = hills()
    columns = {name: each.copy() for name, each in true.items()}
    value, height = columns["value"], columns["height"]
    rows = {"feet": 11, "point": 22, "sign": 33, "copied": 44, "peak": 55, "odd": 66}
    height[11] = round(height[11] / 0.3048, 1)
    value[22] *= 10
    value[33] *= -1
    for name in ("lon", "lat"):
        columns[name][44] = true[name][abs(true["height"] - height[44]).argmax()]
    height[55], value[55] = height[55] + 400, round(value[55] + 0.1119 * 400, 2)
    value[66] += 1234.5
    folder = tmp_path_factory.mktemp("spoilt")
    reviewed(folder, columns, predict="bouguer")
    return folder, true, columns, rows


def test_each_cause_is_named_with_the_number_that_mends_it(spoilt):
    folder, true, _, rows = spoilt
    inspector = Inspector(open_run(folder / "run", SILENT).review)
    found = {name: inspector.inspect(row) for name, row in rows.items()}
    causes = {"feet": "height", "point": "digit", "sign": "sign", "copied": "position", "odd": "unknown"}
    assert {name: each.cause for name, each in found.items()} == causes | {"peak": "sound"}
    assert f"been given in feet: {true['height'][11]:.1f} m" in found["feet"].headline
    assert f"{true['value'][22]:.2f}".rstrip("0") in found["point"].headline
    assert f"{true['value'][33]:.2f}".rstrip("0") in found["sign"].headline
    assert "weighed down" in found["odd"].details[-1] and found["copied"].km[0] == 0
    assert set(inspector.to_review()[:5]) == {rows[name] for name in causes}
    assert found["feet"].headline in (folder / "run" / "report.html").read_text("utf-8")


def test_a_peak_is_real_and_its_neighbours_are_the_nearest(spoilt, tmp_path):
    columns = spoilt[2]
    found = Inspector(reviewed(tmp_path, columns)).inspect(55)
    assert found.cause == "real" and "peak" in found.headline
    east, north = (columns["lon"] - columns["lon"][55]) * np.cos(np.radians(columns["lat"][55])), columns["lat"]
    km = 111.2 * np.hypot(east, north - north[55])
    assert found.neighbours.tolist() == np.argsort(km)[1:7].tolist()
    np.testing.assert_allclose(found.km, km[found.neighbours], rtol=0.01)


def test_neighbours_that_lean_the_same_way_make_a_feature_real(tmp_path):
    columns = hills()
    # Four more stations on a small body, which is strongest at the first of them.
    east, north = np.array([0, 0.006, -0.005, 0.001]), np.array([0, 0.001, 0.002, -0.005])
    added = {"lon": columns["lon"][5] + 0.02 + east, "lat": columns["lat"][5] + north, "height": np.full(4, 700.0)}
    added["value"] = scattered(600, noise=0.3, cl=25)[3](added["lon"], added["lat"]) + [14, 9.3, 9, 8.7]
    columns["value"] = (columns["value"] - 0.1119 * columns["height"]).round(2)
    columns = {name: np.append(each, added[name].round(5)) for name, each in columns.items()}
    found = Inspector(reviewed(tmp_path, columns, "bouguer")).inspect(600)
    assert found.cause == "real" and "lean the same way" in found.headline


def test_digits_are_those_of_the_file_whatever_its_unit_and_datum(tmp_path):
    columns = hills()
    gravity = columns["value"] + normal_gravity(columns["lat"]) - 0.3086 * columns["height"] + 14
    columns["value"] = (1000 * gravity).round(-1)
    true = columns["value"][9]
    columns["value"][9] += 100_000 if true // 100_000 % 10 < 9 else -100_000
    table = write_table(tmp_path / "s.csv", **columns)
    source = Source(table, "value", "gravity", "height", unit="ugal", gravity_datum="potsdam")
    review = run_into(Inputs(Recipe(sources=(source,), predict="bouguer")), tmp_path / "a", False, SILENT, False).review
    assert f"a wrong digit: {true:.0f} µGal" in Inspector(review).inspect(9).headline


def test_a_run_of_an_older_release_and_a_tiny_one_are_inspected(spoilt):
    review = open_run(spoilt[0] / "run", SILENT).review
    old = ("key", "name", "lon", "lat", "height", "value", "loo_miss", "loo_sigma", "standardised", "outlier")
    for rows in (slice(None), slice(64, 68)):
        stations = {name: review.stations[name][rows] for name in old}
        inspector = Inspector(Review(stations, {"unit": "mGal"}, review.findings, ""))
        worst = inspector.inspect(stations["key"].tolist().index("L1:68"))
        assert worst.cause == "unknown" and len(worst.neighbours) == min(6, len(stations["key"]) - 1)
        assert len(inspector.to_review()) == stations["outlier"].sum()


def test_a_large_t_that_is_not_flagged_is_explained(spoilt):
    review = open_run(spoilt[0] / "run", SILENT).review
    beside = Inspector(review).inspect(66).neighbours[0]
    review.stations["standardised"][beside] = 9
    for errors, words in ((1, "under the local one it misses by only 1.0"), (9, "station 68 misses by more")):
        review.stations["loo_miss"][beside] = errors * review.stations["loo_sigma"][beside]
        found = Inspector(review).inspect(beside)
        assert found.cause == "sound" and words in found.details[-1]


def test_excluded_stations_stay_in_the_results_and_kept_ones_keep_their_weight(tmp_path):
    lon, lat, value, _ = scattered(200)
    survey = np.arange(200) % 2
    value += 30 * survey
    value[[4, 8]] += 300
    lon[12] = -lon[12]
    source = Source(write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value, s=survey), "v", survey="s")
    recipe = Recipe(sources=(source,), covariance="gm3", offsets="remove", cell="0.1deg")
    decided = replace(recipe, exclude="L1:6,L1:9,L1:14", keep="L1:10,L1:999", reasons="L1:6=a <slip>; L1:10=seen")
    first = run_into(Inputs(decided), tmp_path / "a", False, SILENT)
    table, report = read_csv(tmp_path / "a" / "stations.csv"), (tmp_path / "a" / "report.html").read_text("utf-8")
    assert table["key"].tolist() == [f"L1:{row + 2}" for row in range(200)] and first.review.results["stations"] == 197
    assert np.flatnonzero(table["excluded"]).tolist() == [4, 7, 12] and np.flatnonzero(table["kept"]).tolist() == [8]
    assert table["reason"][[4, 8, 9]].tolist() == ["a <slip>", "seen", ""] and "a &lt;slip&gt;" in report
    assert not table["weighed_down"].any() and not table["outlier"][[4, 7, 12]].any()
    np.testing.assert_allclose(table["value"], value)
    assert np.isnan(table["loo_miss"][12]) and "kept key L1:999" in report
    assert Inspector(first.review).to_review()[-4:].tolist() == [8, 4, 7, 12]
    assert b"L1:" not in (tmp_path / "a" / "anomaly.tif").read_bytes()

    inputs = Inputs(replace(decided, reasons="L1:6=misread"))
    inputs.earlier = first.earlier
    second = run_into(inputs, tmp_path / "b", False, SILENT)
    assert second.earlier.solved.solution is first.earlier.solved.solution
    assert read_csv(tmp_path / "b" / "stations.csv")["reason"][4] == "misread"

    plain = run_into(Inputs(replace(recipe, exclude="L1:9")), tmp_path / "c", False, SILENT, False).review.stations
    assert len(plain["key"]) == 199 and np.flatnonzero(plain["weighed_down"]).tolist() == [4, 8]
    # Its survey's offset is taken off an excluded station too.
    assert abs(plain["loo_miss"][7]) < 3 * plain["loo_sigma"][7] < 20


def test_a_kept_station_is_not_left_out_as_misplaced(tmp_path):
    lon, lat, value, _ = scattered(100)
    lon[3] += 20
    columns = {"lon": lon, "lat": lat, "value": value, "height": 0 * lon}
    assert [reviewed(tmp_path, columns, keep=keep, **FIXED).results["stations"] for keep in ("", "L1:5")] == [99, 100]


def test_planted_blunders_in_clear_lake_are_named(data, tmp_path):
    survey = real_survey("Clear Lake, free-air", with_dem=True)
    kinds = survey.kinds[:10]
    columns, rows = planted(survey.columns, 200, kinds)
    review = reviewed(tmp_path, columns, survey.quantity, exclude="L1:2", **survey.options)
    assert sum(cause == KINDS[kind] for cause, kind in zip(causes_at(review, rows), kinds)) >= 8
    # The survey's own complete Bouguer anomaly is 6.67 mGal there.
    excluded = {name: column[0] for name, column in review.stations.items()}
    assert (
        excluded["excluded"] and excluded["value"] == pytest.approx(6.67, abs=1) and abs(excluded["standardised"]) < 3
    )


def test_the_mountains_of_new_mexico_are_no_blunders(data, tmp_path):
    survey = real_survey("New Mexico", with_dem=False)
    causes = causes_at(reviewed(tmp_path, survey.columns), ten_highest(survey))
    assert sum(cause in BLUNDERS for cause in causes) <= 1 and "real" in causes
