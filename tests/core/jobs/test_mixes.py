"""Surveys of mixed rows, from the file to the prediction."""

import json

import gravigrid
import numpy as np
import pytest
from gravigrid import GravigridError, Recipe, Source
from gravigrid.core.base.earth import normal_gravity
from helpers.files import command
from helpers.lines import KM, Masses, flights
from helpers.mixes import mix, scores_of
from helpers.surveys import write_table

FIELD = Masses(2, 0.4, 3)


def test_random_mixes_are_honest_on_the_ground_and_aloft_and_gain_by_sound_data(tmp_path):
    inside, shares = [], []
    for seed in range(1, 7):
        mixed = mix(seed, tmp_path)
        whole, before = (scores_of(mixed, len(mixed.layers) - fewer) for fewer in (0, 1))
        inside.append(whole.inside)
        shares.append(whole.rms / before.rms)
        assert whole.inside.min() > 70 and shares[-1].max() < 1.3, mixed.description
    assert np.mean(inside, axis=0).min() > 88 and np.mean(shares, axis=0).max() < 1


def set_ups(fix_km, seed=0):
    """150 set-ups with an error of 0.03 mGal each, and four readings that scatter by 0.002."""
    draw = np.random.default_rng(seed)
    x, y = (
        each.ravel() + draw.uniform(-0.02, 0.02, 150) for each in np.meshgrid(np.arange(15) / 10, np.arange(10) / 10)
    )
    true = FIELD(x - 0.7, y - 0.5) / 20
    value = np.repeat(true + draw.normal(0, 0.03, 150), 4) + draw.normal(0, 0.002, 600)
    lon, lat = (np.repeat([x, y], 4, axis=1) + draw.normal(0, fix_km, (2, 600))) / KM
    return (lon, lat, value), (x / KM, y / KM, true)


@pytest.mark.parametrize("fix_km", [0.0, 0.003])
def test_four_readings_give_the_map_and_the_errors_of_their_mean(fix_km):
    readings, (lon, lat, true) = set_ups(fix_km)
    found = gravigrid.fit(*readings).predict(lon, lat)
    of_means = gravigrid.fit(*(each.reshape(-1, 4).mean(axis=1) for each in readings)).predict(lon, lat)
    assert found.predicted == pytest.approx(of_means.predicted, abs=0.005)
    assert found.error == pytest.approx(of_means.error, rel=0.1)
    assert np.mean(abs(found.predicted - true) < 1.96 * found.error) > 0.85


@pytest.mark.parametrize("size", [0.3, 3.0])
def test_a_bad_set_up_is_flagged_whole_and_a_bad_reading_alone(tmp_path, size):
    (lon, lat, value), _ = set_ups(0.003)
    bad = [268, 269, 270, 271, 410]
    value[bad] += size
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value)
    assert command("check", table, "--value v -o", tmp_path / "out") == 0
    stations = np.genfromtxt(tmp_path / "out" / "stations.csv", delimiter=",", names=True)
    assert np.flatnonzero(stations["outlier"]).tolist() == bad
    assert np.flatnonzero(stations["weighed_down"]).tolist() == bad or size < 1


def test_gravity_aloft_is_reduced_with_normal_gravity_at_its_height():
    # GRS80's closed formula gives 978,679.03 mGal at 45° and 6,300 m, by way of its series to the third order.
    at_sea_level, gradient = 980_619.9203, 0.3085492
    ratio = 6300 / 6_378_137
    expected = at_sea_level - gradient * 6300 + at_sea_level * (3 * ratio**2 - 4 * ratio**3)
    with pytest.warns(UserWarning, match="no simple Bouguer"):
        aloft = gravigrid.convert([0], [45], [expected], [6300], quantity="gravity", platform="air")
    on_ground = gravigrid.convert([0], [45], [expected], [6300], quantity="gravity")
    assert aloft["free_air"] == pytest.approx(0, abs=0.06) and on_ground["free_air"] == pytest.approx(3.2, abs=0.1)


def test_a_high_flight_is_known_by_its_lines_and_gives_its_gravity_back(tmp_path):
    survey = flights(1, side=40, spacing=8.0, ties=1, step=0.5, heights=(6300.0,), bias=0.05, noise=0.05)
    gravity = survey.value + normal_gravity(survey.lat, 6300.0)
    table = write_table(
        tmp_path / "s.csv", lon=survey.lon, lat=survey.lat, g=gravity, h=survey.height, line=survey.line
    )
    options = "--value g --height h --quantity gravity"
    assert command("convert", table, options, "-o", tmp_path / "c.csv") == 0
    converted = np.genfromtxt(tmp_path / "c.csv", delimiter=",", names=True)
    assert converted["free_air"] == pytest.approx(survey.value, abs=1e-3)
    assert (
        command("predict", table, options, "--predict gravity --trend egm:2 --at", table, "-o", tmp_path / "p.csv") == 0
    )
    assert np.median(abs(np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)["predicted"] - gravity)) < 0.3


def test_a_geoid_from_flights_lies_on_the_ground():
    survey = flights(1, side=40, spacing=8.0, ties=1, step=0.5, heights=(3000.0,))
    lon, lat = survey.lon - 126, survey.lat + 34
    value = survey.value / 5 + gravigrid.synthesise(lon, lat, 3000.0, "2:120")
    field = gravigrid.fit(lon, lat, value, survey.height, line=survey.line, predict="geoid", trend="egm:120")
    found = field.predict([-106.0], [34.0])
    assert found.predicted == pytest.approx(gravigrid.synthesise([-106.0], [34.0], 0, "2:120", "zeta"), abs=0.6)
    assert 1400 < field._solution.heights.without_dem(np.array([-106.0]), np.array([34.0]))[0] < 2200


@pytest.mark.parametrize("north_per_east", [0.0, 0.7])
def test_one_straight_traverse_is_checked_and_predicted_along(tmp_path, capsys, north_per_east):
    x = np.linspace(-1, 1, 81)
    lon, lat, true = x / KM, north_per_east * x / KM, FIELD(x, north_per_east * x)
    value = true + np.random.default_rng(0).normal(0, 0.05, 81)
    found = gravigrid.fit(lon[::2], lat[::2], value[::2]).predict(lon[1::2], lat[1::2])
    assert (
        np.std(found.predicted - true[1::2]) < 0.08
        and np.mean(abs(found.predicted - true[1::2]) < 2 * found.error) > 0.8
    )
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value)
    assert command("check", table, "--value v -o", tmp_path / "checked") == 0
    with pytest.raises(GravigridError, match="predict at points along it"):
        gravigrid.run(Recipe((Source(table, "v"),)), tmp_path / "grid")


@pytest.mark.parametrize(("pole", "system"), [(-1, "EPSG:3031"), (1, "EPSG:3413")])
def test_a_polar_survey_gets_a_polar_crs_and_a_stored_one_keeps_its_degrees(tmp_path, capsys, pole, system):
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 60))
    lon, lat = np.degrees(np.arctan2(x, y)), pole * (90 - np.hypot(x, y))
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=FIELD(x, y))
    assert command("grid", table, "--value v -o", tmp_path / "polar") == 0
    said = capsys.readouterr()
    assert gravigrid.load_recipe(tmp_path / "polar" / "recipe.json").crs == system
    assert system in said.err and f"° {'S' if pole < 0 else 'N'} to " in said.out.splitlines()[0]

    assert command("grid", table, "--value v --cell 0.5deg -o", tmp_path / "degrees") == 0
    document = json.loads((tmp_path / "degrees" / "recipe.json").read_text(encoding="utf-8"))
    assert document["crs"] == "EPSG:4326"
    document["filled"].append({"option": "cell", "chosen": "", "found": "0.5deg"})
    (tmp_path / "stored.json").write_text(json.dumps({**document, "version": 3}), encoding="utf-8")
    assert gravigrid.run(gravigrid.load_recipe(tmp_path / "stored.json"), tmp_path / "again").crs == "EPSG:4326"


def test_points_far_above_stations_are_told_of():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 60))
    with pytest.warns(UserWarning, match="as if on the ground"):
        gravigrid.fit(x / KM, y / KM, FIELD(x, y), 100 + x).predict([0], [0], [3000])
