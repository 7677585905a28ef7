"""Gross blunders, stray rows, and maps that rest on little."""

import json

import gravigrid
import numpy as np
import pytest
from helpers.files import command, read_csv, read_raster
from helpers.surveys import chords, scattered, write_table

LON, LAT, VALUE, _ = scattered(300, box=(-107, -105.5, 33, 34))
AT = scattered(500, box=(-107, -105.5, 33, 34), seed=9)[:2]


@pytest.mark.parametrize("options", [{}, {"covariance": "gm3"}])
def test_gross_blunders_do_not_bend_the_map(options):
    wrong = [7, np.argsort(chords(LON[7:8], LAT[7:8], LON, LAT)[0])[2], 200]
    value = VALUE.copy()
    value[wrong] += [900, 300, -60]
    field, clean = (
        gravigrid.fit(LON, LAT, value, **options),
        gravigrid.fit(*np.delete([LON, LAT, VALUE], wrong, 1), **options),
    )
    found, expected = field.predict(*AT), clean.predict(*AT)
    assert np.flatnonzero(field._solution.weighed_down[field._solution.stations.as_read]).tolist() == sorted(wrong)
    assert (abs(found.predicted - expected.predicted) < expected.error).all()
    assert np.median(found.error / expected.error) == pytest.approx(1, abs=0.15)


def test_they_are_named_everywhere_and_one_option_keeps_them(tmp_path, capsys):
    table = write_table(tmp_path / "s.csv", lon=LON, lat=LAT, v=VALUE + 500 * (np.arange(300) == 7))
    assert command("grid", table, "--value v -o", tmp_path / "a") == 0
    assert "gross blunders, and left out of the scores: station 9 " in capsys.readouterr().err
    assert np.flatnonzero(read_csv(tmp_path / "a" / "stations.csv")["weighed_down"]).tolist() == [7]
    assert "station 9 " in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    assert command("grid", table, "--value v --keep-blunders -o", tmp_path / "b") == 0
    assert not read_csv(tmp_path / "b" / "stations.csv")["weighed_down"].any()


def test_a_real_peak_is_not_flattened():
    lon, lat, value, _ = scattered(900, noise=0.3)
    value = value / 4 + 60 * (1 + (chords(lon[:1], lat[:1], lon, lat)[0] / 4) ** 2) ** -1.5
    field = gravigrid.fit(lon, lat, value)
    assert not field._solution.weighed_down.any() and field.predict(lon[0], lat[0]).predicted > value[0] - 6


@pytest.mark.parametrize(
    ("lon", "lat", "cause"),
    [
        ([0, 0, 0], [0, 0, 0], "zero"),
        (-LON[:12], LAT[:12], "longitude's sign"),
        (LON[:1], -LAT[:1], "latitude's sign"),
        ([-96.3], [33.5], "no other station"),
    ],
)
def test_stray_rows_are_named_and_change_nothing(lon, lat, cause):
    field = gravigrid.fit(np.append(LON, lon), np.append(LAT, lat), np.append(VALUE, np.arange(len(lon))))
    assert f"Left out {len(lon)} " in field.warnings[0] and cause in field.warnings[0]
    np.testing.assert_array_equal(field.predict(*AT), gravigrid.fit(LON, LAT, VALUE).predict(*AT))


def test_swapped_rows_go_but_a_second_site_and_a_wide_net_stay():
    lon, lat, value, _ = scattered(200)
    assert (
        "swapped"
        in gravigrid.fit(np.append(lon, lat[:4]), np.append(lat, lon[:4]), np.append(value, value[:4])).warnings[0]
    )
    for box in ((20, 20.2, 45, 45.2), (0, 20, 38, 52)):
        more = scattered(12, box, seed=3)[:3]
        assert len(gravigrid.fit(*map(np.append, (lon, lat, value), more))._solution.stations) == 212


def test_a_map_that_rests_on_little_says_so_and_dense_parts_are_resolved(tmp_path, capsys):
    found = {}
    dense = scattered(600, box=(-106.3, -106.2, 33.5, 33.6))[:3]
    for name, stations in {
        "even": (LON, LAT, VALUE),
        "road": np.array([LON, LAT, VALUE])[:, abs(LON + 107 - 1.5 * (LAT - 33)) < 0.15],
        "mixed": map(np.append, (LON, LAT, VALUE), dense),
    }.items():
        table = write_table(tmp_path / f"{name}.csv", **dict(zip(("lon", "lat", "v"), stations)))
        assert command("grid", table, "--value v -o", tmp_path / name) == 0
        found[name] = json.loads((tmp_path / name / "recipe.json").read_text())["results"]
        assert ("rest on little" in capsys.readouterr().err) == (name == "road")
    assert found["even"]["untested_share"] < 0.05 < 0.4 < found["road"]["untested_share"]
    assert found["even"]["block_rms"] > 1.3 * found["even"]["loo_rms"]
    lon = read_raster(tmp_path / "mixed" / "anomaly.tif")[1]
    assert lon[0, 1] - lon[0, 0] < 0.004 and lon.size <= 400_000


def test_a_point_without_a_position_is_left_empty_and_spoils_no_other():
    field = gravigrid.fit(LON, LAT, VALUE, solver="tiled")
    alone = field.predict([-106], [33.5]).predicted[0]
    np.testing.assert_allclose(field.predict([np.nan, -106], [33.5, 33.5]).predicted, [np.nan, alone])
    with pytest.raises(gravigrid.GravigridError, match="None of the points to predict at has a position"):
        field.predict([np.nan], [33.5])
