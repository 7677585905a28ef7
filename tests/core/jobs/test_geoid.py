"""From gravity to a geoid with nothing chosen but the result, on a world that EGM96 and buried masses make."""

import json

import gravigrid
import numpy as np
import pytest
from gravigrid.core.planning.planned import plan_run
from gravigrid.core.stations.stations import Stations, combine
from helpers.files import command, read_csv, read_raster, write_raster
from helpers.surveys import new_mexico, write_table

COLUMNS = "--value v --height h"


def ground(lon, lat):
    return 1200 + 700 * np.sin(2 * lon) * np.cos(3 * lat)


def truth(lon, lat, quantity):
    """EGM96 with 60 masses 30 km down, in twos of opposite sign so that they have no long waves."""
    random, height = np.random.default_rng(0), ground(lon, lat)
    centres, size = np.tile(random.uniform([9, -1], [13, 3], (30, 2)), (2, 1)), np.repeat([4e4, -4e4], 30)
    centres = centres + random.normal(0, 0.15, (60, 2))
    east, north = (lon[:, None] - centres[:, 0]) * 111_195, (lat[:, None] - centres[:, 1]) * 111_195
    up = height[:, None] + 30e3
    r = np.sqrt(east**2 + north**2 + up**2)
    effect = {
        "anomaly": (up / r**3 - 2 / r / 6371e3) * 1e5,
        "zeta": 1 / r / 9.78,
        "xi": np.degrees(north / r**3 / 9.78) * 3600,
        "eta": np.degrees(east / r**3 / 9.78) * 3600,
    }[quantity]
    return gravigrid.synthesise(lon, lat, height, quantity=quantity) + effect @ (3 * size)


def layer(folder, quantity, count, seed, offset=0.0, noise=0.0):
    random = np.random.default_rng(seed)
    lon, lat = random.uniform([9, -1], [13, 3], (count, 2)).T
    value = truth(lon, lat, quantity) + offset + random.normal(0, noise, count)
    return write_table(folder / f"{quantity}.csv", lon=lon, lat=lat, h=ground(lon, lat), v=value)


def test_a_geoid_fitted_to_marks_says_what_it_chose_and_replays(tmp_path, capsys):
    files = layer(tmp_path, "anomaly", 700, 1, noise=0.3), layer(tmp_path, "zeta", 30, 2, 0.8, 0.01)
    options = "--quantity anomaly --quantity zeta --predict geoid --model EGM96 --cell 0.25deg --region 10/12/0/2"
    assert command("grid", *files, COLUMNS, options, "-o", tmp_path / "out") == 0
    assert "Chosen automatically: EGM96 to degree 360; the Tscherning-Rapp" in capsys.readouterr().err
    geoid, lon, lat = (each.ravel() for each in read_raster(tmp_path / "out" / "anomaly.tif"))
    separation = (truth(lon, lat, "anomaly") - 0.11197 * ground(lon, lat)) * ground(lon, lat) / 978_000
    miss = geoid - truth(lon, lat, "zeta") - separation - 0.8
    assert np.sqrt(np.mean(miss**2)) < 0.05 < 0.1 < separation.std()
    assert np.sqrt(np.mean((miss / read_raster(tmp_path / "out" / "error.tif")[0].ravel()) ** 2)) < 1.5
    saved = json.loads((tmp_path / "out" / "recipe.json").read_text())
    (marks,) = saved["results"]["marks"]
    assert (saved["trend"], marks["marks"]) == ("egm:360", 30) and marks["mean"] == pytest.approx(0.8, abs=0.1)
    report = (tmp_path / "out" / "report.html").read_text()
    assert all(words in report for words in ("tide-free", "zero-degree term", "four-parameter surface"))
    assert command("run", tmp_path / "out" / "recipe.json", "-o", tmp_path / "again") == 0
    np.testing.assert_array_equal(read_raster(tmp_path / "again" / "anomaly.tif")[0].ravel(), geoid)


def test_deflections_in_a_datum_of_their_own_improve_sparse_gravity(tmp_path):
    files = layer(tmp_path, "anomaly", 60, 1, noise=0.3), layer(tmp_path, "xi", 250, 2, 2.0, 0.1)
    files += (layer(tmp_path, "eta", 250, 2, -3.0, 0.1),)
    (tmp_path / "at").mkdir()
    at, misses = layer(tmp_path / "at", "anomaly", 100, 3), []
    for used, kinds in ((files[:1], ["anomaly"]), (files, ["anomaly", "xi", "eta"])):
        options = "--trend egm:360 --covariance tscherning-rapp --overwrite --quantity " + " --quantity ".join(kinds)
        assert command("predict", *used, COLUMNS, options, "--at", at, "-o", tmp_path / "p.csv") == 0
        found = read_csv(tmp_path / "p.csv")
        misses.append(np.std(found["predicted"] - found["v"]))
    assert misses[1] < 0.5 * misses[0]


def test_the_dem_is_used_for_terrain_only_if_it_is_finer_than_the_survey(tmp_path):

    lon, lat = np.random.default_rng(0).uniform([10, 45], [11, 46], (400, 2)).T
    stations = Stations.from_arrays(lon, lat, lon - lat, ground(lon, lat))
    for cell in (0.02, 0.1):
        dem = write_raster(tmp_path / f"{cell}.tif", ground, cell=cell)
        chosen = plan_run(stations, gravigrid.Recipe(predict="zeta", dem=dem)).choices
        assert (chosen.trend, chosen.model, chosen.terrain) == ("egm:2190", "EGM2008", cell == 0.02)


def test_a_geoid_from_marks_alone_cannot_become_a_quasigeoid():
    lon, lat = np.random.default_rng(0).uniform(0, 1, (2, 20))
    with pytest.raises(gravigrid.GravigridError, match="needs gravity stations with their heights"):
        gravigrid.fit(lon, lat, 40 + lon, quantity="geoid", predict="zeta", model="EGM96")


def test_new_mexico_from_two_choices_and_a_dem(data):
    lat, lon, height, zeta = np.loadtxt(data / "new-mexico" / "zeta-egm96.dat", usecols=(1, 2, 3, 4)).T
    found = gravigrid.fit(*new_mexico(), predict="zeta", dem=data / "new-mexico" / "dem.gri").predict(lon, lat, height)
    sd = np.std(zeta - found.predicted, ddof=1)
    assert sd <= 0.033 and sd / 2 < found.error.mean() < 2 * sd


def test_marks_without_heights_stand_on_the_ground_except_in_a_released_recipe():
    lon, lat = np.random.default_rng(0).uniform([10, 45], [11, 46], (400, 2)).T
    marks = Stations.from_arrays(lon[:9] + 0.01, lat[:9], lat[:9], quantity="zeta")
    stations = combine([Stations.from_arrays(lon, lat, lon - lat, ground(lon, lat)), marks])
    now, released = (
        plan_run(stations, gravigrid.Recipe(predict="zeta", **fit)).start.stations
        for fit in ({}, {"factors": (0, 1, 2, 0)})
    )
    np.testing.assert_allclose(now.height[now.as_read][-9:], ground(marks.lon, marks.lat), atol=40)
    assert not released.height[-9:].any()
