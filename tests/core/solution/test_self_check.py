"""A map against its own observations, their range and a plain spline; and the safer model that takes its place."""

import json

import gravigrid
import numpy as np
import pytest
from gravigrid import Recipe, Source
from gravigrid.core.base.geometry import Plane, gap_width, station_spacing, to_xyz
from gravigrid.core.base.linalg import NotPositiveDefinite
from gravigrid.core.jobs import solving
from gravigrid.core.predict.plain_spline import PlainSpline
from helpers.files import read_raster
from helpers.lines import KM, Masses, over_plane, parallel
from helpers.surveys import scattered, write_table

MASSES = Masses(100, 12.0, 1)


def crowded():
    """Smooth rows 250 m apart on lines 12 km apart, each with a bias. One line is there twice, 300 m off."""
    survey = over_plane([*parallel(96, 12, 2), [(0.3, -48), (0.3, 48)]], MASSES, step=0.25)
    biases = np.random.default_rng(0).normal(0, 5, 12)
    return survey._replace(value=(survey.value + biases[survey.line - 100]).round(2))


def gridded(folder, lon, lat, value, **options):
    source = Source(write_table(folder / "s.csv", lon=lon, lat=lat, v=value), "v", line="none")
    gravigrid.run(Recipe((source,), cell="0.03deg", **options), folder / "out")
    results = json.loads((folder / "out" / "recipe.json").read_text(encoding="utf-8"))["results"]
    return results, (folder / "out" / "report.html").read_text(encoding="utf-8")


def test_the_plain_spline_is_the_linear_one_through_the_medians():
    random = np.random.default_rng(0)
    xyz, at = (to_xyz(*random.uniform(10, 11, (2, count))) for count in (25, 8))
    values = random.normal(size=25)
    xy, target = (Plane(xyz).project(each) for each in (xyz, at))
    matrix = np.ones((26, 26))
    matrix[:25, :25], matrix[25, 25] = np.linalg.norm(xy[:, None] - xy, axis=2), 0
    weights = np.linalg.solve(matrix, np.append(values, 0))
    expected = np.linalg.norm(target[:, None] - xy, axis=2) @ weights[:25] + weights[25]
    # Each position is there three times, once with a blunder.
    spline = PlainSpline(np.tile(xyz, (3, 1)), np.concatenate([values, values, values + 99]), np.zeros(75, int), 1e-3)
    assert spline.at(at) == pytest.approx(expected, abs=0.03)


def test_the_gaps_are_those_between_lines_however_close_their_rows():
    lon, lat, _, _ = scattered(2000)
    net, lines = to_xyz(lon, lat), to_xyz(*over_plane(parallel(200, 12, 2), MASSES, step=0.25)[:2])
    assert gap_width(net, station_spacing(net)) < 1.5 * station_spacing(net)
    assert 6 < gap_width(lines, station_spacing(lines)) < 17


@pytest.mark.parametrize("seed", range(6))
def test_sound_surveys_pass(seed):
    lon, lat, value, _ = scattered([12, 40, 300][seed % 3], seed=seed, noise=[0.1, 8.0][seed % 2])
    field = gravigrid.fit(lon, lat, value)
    assert len(field._solution.checks) == 4 and not any("self-check" in note for note in field.warnings)


def test_lines_taken_for_points_give_no_wild_map_and_the_recipe_repeats_it(tmp_path):
    survey = crowded()
    results, page = gridded(tmp_path, *survey[:3])
    values, lon, lat = read_raster(tmp_path / "out" / "anomaly.tif")
    miss = values - MASSES((lon.ravel() - 20) * KM, lat.ravel() * KM).reshape(values.shape)
    assert np.sqrt(np.mean(miss**2)) < 7 and abs(values).max() < 1.2 * abs(survey.value).max()
    assert "A safer model was used" in page and "held against" in page.lower()
    assert not any(each["fails"] for each in results["self_check"])

    gravigrid.run(gravigrid.load_recipe(tmp_path / "out" / "recipe.json"), tmp_path / "again")
    np.testing.assert_array_equal(read_raster(tmp_path / "again" / "anomaly.tif")[0], values)
    assert "A safer model was used" in (tmp_path / "again" / "report.html").read_text(encoding="utf-8")


def test_a_chosen_model_that_fails_stays_and_the_verdict_is_red(tmp_path):
    lon, lat, value, _ = scattered(300, noise=0.1, cl=30.0)
    results, page = gridded(tmp_path, lon, lat, value, covariance="gauss", c0=400, cl="1km", noise=60, trend="mean")
    assert results["verdict"]["grade"] == "poor" and "misses its own observations" in results["verdict"]["headline"]
    assert "A safer model" not in page and "leave them to the default" in page


def test_if_the_safer_model_fails_too_the_verdict_is_red(tmp_path, monkeypatch):
    monkeypatch.setattr("gravigrid.core.solution.self_check._OF_RANGE", -1.0)
    monkeypatch.setattr("gravigrid.core.solution.self_check._WORSE", 0.01)
    results, page = gridded(tmp_path, *scattered(200)[:3])
    assert results["verdict"]["grade"] == "poor" and "A safer model fails too" in page


def test_only_a_chosen_model_is_ever_called_singular(monkeypatch):
    solve_fit = solving.solve_fit

    def singular_unless_safer(fit, progress):
        if not fit.plan.covariance.is_safer:
            raise NotPositiveDefinite
        return solve_fit(fit, progress)

    monkeypatch.setattr(solving, "solve_fit", singular_unless_safer)
    assert "cannot be solved for. A safer model" in gravigrid.fit(*scattered(200)[:3]).warnings[-1]
    with pytest.raises(gravigrid.GravigridError, match="singular"):
        gravigrid.fit(*scattered(200)[:3], covariance="gm3")
