"""Whole runs on flights and cruises, against the closed form of their field."""

import json
from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid import Recipe, Source, load_recipe
from helpers.files import read_csv, read_raster, read_stations, write_raster
from helpers.lines import KM, cruises, flights
from helpers.solving import removal_of
from helpers.surveys import write_table
from helpers.terrain import spherical_cap


def small(seed=11, **options):
    return flights(seed, **{"side": 20, "spacing": 1.0, "ties": 3, "shallowest": 1.5, **options})


def written(path, survey):
    names = "lon", "lat", "value", "height", "line", "time"
    return Source(write_table(path, **{name: getattr(survey, name) for name in names}), "value", height="height")


def scores(field, survey, **where):
    lon, lat, height, truth = survey.truth(**where)
    at = field.predict(lon, lat, height)
    return np.sqrt(np.mean((truth - at.predicted) ** 2)), np.mean(abs(truth - at.predicted) < 1.96 * at.error)


def cells(folder, name):
    """The middle of a raster in degrees, with its cells in km east and north."""
    values, lon, lat = read_raster(folder / f"{name}.tif")
    x, y = (lon - 20) * KM, lat * KM
    inner = np.maximum(abs(x), abs(y)) < 8
    return x[inner], y[inner], values[inner]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """One line has a bump, and one is on another datum."""
    folder, survey = tmp_path_factory.mktemp("lines"), small()
    bump = 25 * np.exp(-((survey.lat * KM - 2) ** 2) / 2) * (survey.line == 107)
    survey = survey._replace(value=survey.value + bump + 14 * (survey.line == 113))
    recipe = Recipe((written(folder / "s.csv", survey),), cell="0.004deg", extras="dz,dx", upward="1km", realisations=2)
    gravigrid.run(recipe, folder / "out")
    return survey, folder / "out"


def test_the_maps_and_their_errors_are_true(run):
    survey, folder = run
    x, y, _ = cells(folder, "anomaly")
    truths = {
        ("anomaly", "error"): (survey.field(x, y, 0.5), 0.2),
        ("dz", "dz-error"): (survey.field.down_gradient(x, y, 0.5), 0.45),
        ("upward", "upward-error"): (survey.field(x, y, 1.5), 0.2),
    }
    for (name, of_error), (truth, share) in truths.items():
        miss = cells(folder, name)[2] - truth
        assert miss.std() < share * truth.std(), name
        assert np.mean(abs(miss) < 1.96 * cells(folder, of_error)[2]) > 0.88, name
    drawn = (cells(folder, "realisation-001")[2] - cells(folder, "anomaly")[2]) / cells(folder, "error")[2]
    assert 0.6 < drawn.std() < 1.4


def test_the_tables_tell_what_was_done_to_each_line(run):
    survey, folder = run
    lines, samples, crossovers = (read_csv(folder / f"{name}.csv") for name in ("lines", "levelled", "crossovers"))
    true = np.array([-survey.error[survey.line == each].mean() - 14 * (each == 113) for each in lines["line"]])
    assert np.mean(abs(lines["correction"] - true) < 2.5 * lines["correction_error"]) > 0.85
    assert lines["line"][lines["weighed_down"] == 1].tolist() == [107] and lines["suspect"].sum() <= 2
    assert len(samples["value"]) == len(survey.value)
    assert samples["levelled"] == pytest.approx(samples["value"] + samples["correction"], abs=1e-6)
    assert np.median(abs(crossovers["after"])) < 0.5 * np.median(abs(crossovers["before"]))
    assert len(json.loads((folder / "lines.geojson").read_text())["features"]) == 24
    page = (folder / "report.html").read_text("utf-8")
    assert "halves waves of" in page and "Each of the 24 lines was left out" in page and "line 107 from" in page


def test_the_recipe_repeats_the_run_without_a_search(run, tmp_path, monkeypatch):
    _, folder = run
    recipe = load_recipe(folder / "recipe.json")
    assert 3.3 < recipe.fitted.lines.noises[0].filter_km < 4.7
    monkeypatch.setattr("gravigrid.core.tuning.lines.fit_line_model", None)
    gravigrid.run(replace(recipe, extras=(), upward="", realisations=0), tmp_path)
    for name in ("anomaly", "error"):
        assert cells(tmp_path, name)[2] == pytest.approx(cells(folder, name)[2], abs=1e-4)


def test_blanking_follows_the_lines_between_their_nodes(run, tmp_path):
    recipe = replace(load_recipe(run[1] / "recipe.json"), extras=(), upward="", realisations=0, max_distance="300m")
    gravigrid.run(recipe, tmp_path)
    x, y, values = cells(tmp_path, "anomaly")
    off_line, off_tie = abs(x - x.round()), abs(y - 5 * (y / 5).round())
    assert np.isfinite(values[off_line < 0.28]).all() and np.isnan(values[np.minimum(off_line, off_tie) > 0.31]).all()


def test_tracks_without_names_are_levelled():
    survey = cruises(12, side=60, count=10, kind="gaussian", filter_km=5.0)
    field = gravigrid.fit(*survey[:4])
    rms, inside = scores(field, survey)
    assert "10 dense runs are taken as tracks" in field.warnings[0] and inside > 0.88
    assert rms < scores(gravigrid.fit(*survey[:4], line="none"), survey)[0] / 2


def test_what_lines_without_ties_cannot_tell_stays_in_the_errors():
    errors = []
    for ties in (0, 3):
        survey = small(ties=ties, bias=5.0)
        field = gravigrid.fit(*survey[:4], line=survey.line, time=survey.time, line_filter="67s")
        assert field.recipe.fitted.lines.noises[0].filter_km == pytest.approx(4.02) and scores(field, survey)[1] > 0.85
        errors.append(field.predict(*survey.truth()[:3]).error.mean())
    assert errors[0] > 1.05 * errors[1]


def test_flights_fill_the_empty_half_of_a_land_survey(tmp_path):
    survey = small(side=30, spacing=1.2)
    random = np.random.default_rng(0)
    x, y = random.uniform([-15, -15], [0, 15], (400, 2)).T
    land = 20 + x / KM, y / KM, survey.field(x, y) + random.normal(0, 0.2, 400), np.zeros(400)
    flown = survey.where(survey.lon > 20 - 3 / KM)
    names = [""] * 400 + flown.line.astype(str).tolist()
    joint = gravigrid.fit(*np.hstack([land, flown[:4]]), line=names, line_filter="4km")
    lon, lat, _, truth = survey.truth(height=0.0)
    alone, both = (field.predict(lon, lat) for field in (gravigrid.fit(*land), joint))
    for half, share in ((lon < 20 - 1 / KM, 1.02), (lon > 20 + 1 / KM, 0.5)):
        misses = [(each.predicted - truth)[half] for each in (alone, both)]
        assert np.linalg.norm(misses[1]) < share * np.linalg.norm(misses[0])
        assert np.mean(abs(misses[1]) < 1.96 * both.error[half]) > 0.88


@pytest.mark.parametrize("height", [400.0, 2000.0])
def test_a_flight_over_a_plateau_has_the_bouguer_anomaly_of_its_field(tmp_path, height):
    survey = small(heights=(height,), bias=0.2)
    dem = write_raster(tmp_path / "dem.tif", lambda x, y: 0 * x + 300, 19.8, 0.2, 0.002, (200, 200))
    flown = survey.value + 2670 * spherical_cap(0, 300, height)
    options = {"dem": dem, "terrain_radius": "40km", "line": survey.line, "line_filter": "4km"}
    field = gravigrid.fit(survey.lon, survey.lat, flown, survey.height, predict="complete-bouguer", **options)
    lon, lat, height, truth = survey.truth()
    miss = field.predict(lon, lat, height).predicted - truth
    assert abs(miss.mean()) < 0.3 and miss.std() < 1.2


def test_a_plain_has_no_residual_terrain_under_a_low_flight(tmp_path):
    dem = write_raster(tmp_path / "dem.tif", lambda x, y: 0 * x + 300, 19.8, 0.2, 0.002, (200, 200))
    stations = read_stations(written(tmp_path / "s.csv", small(heights=(420.0,))))
    removal = removal_of(stations, Recipe(dem=dem, terrain=True, terrain_window="5km"))
    assert abs(removal.terrain(removal.stations)).max() < 0.01


def test_other_covariances_take_levelled_points():
    survey = small()
    field = gravigrid.fit(*survey[:4], line=survey.line, line_filter="4km", covariance="gm3")
    rms, inside = scores(field, survey)
    assert rms < 1.2 and inside > 0.9 and field.recipe.errors == "formal"


def test_a_quasigeoid_from_flights_has_no_stripes():
    survey = small(side=40, spacing=2.0, bias=6.0)
    lon, lat, _, _ = survey.truth(100)
    model = gravigrid.synthesise(survey.lon, survey.lat, survey.height, 360)
    options = {"predict": "zeta", "trend": "egm:360", "line": survey.line, "line_filter": "4km"}
    found = [
        gravigrid.fit(survey.lon, survey.lat, model + survey.value - share * survey.error, survey.height, **options)
        for share in (0, 1)
    ]
    noisy, clean = (each.predict(lon, lat, 500.0) for each in found)
    assert np.std(noisy.predicted - clean.predicted) < 0.2 * np.std(clean.predicted)
    assert (abs(noisy.predicted - clean.predicted) < 2 * noisy.error).all()


def test_a_levelling_that_spoils_the_crossings_is_told(tmp_path, data):
    """The correction from a real cruise's soundings is rougher than its filtered gravity."""
    source = Source(str(data / "ships" / "ew0102.m77t.gz"), "FREEAIR")
    for line_filter, is_told in (("34km", True), ("8km", False)):
        recipe = Recipe((source,), predict="bouguer", cell="1deg", line_filter=line_filter)
        gravigrid.run(recipe, tmp_path / line_filter)
        assert ("agree less at their crossings" in (tmp_path / line_filter / "report.html").read_text()) == is_told
