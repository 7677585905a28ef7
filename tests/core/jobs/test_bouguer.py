"""From observed gravity and a DEM to anomalies and grids, on a survey whose masses are summed prism by prism."""

import json
from types import SimpleNamespace

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base import earth
from gravigrid.core.formats import raster_reader
from gravigrid.core.recipe.document import from_document
from gravigrid.core.stations.stations import Stations
from helpers.files import FIXED, command, read_csv, read_raster
from helpers.solving import removal_of, solution_of
from helpers.surveys import write_table
from helpers.terrain import METRES, every_prism, mountains, write_dem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DENSITY, NEAR = 2400, {"terrain_radius": "3km"}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder, generator = tmp_path_factory.mktemp("survey"), np.random.default_rng(0)
    ground = 100 + mountains(121, 100, 0.3, seed=4, power=2.2)
    row, column = 30 + np.array(np.divmod(generator.permutation(61**2)[:260], 61))
    x, y, height = (column - 60) * 100.0, (60 - row) * 100.0, ground[row, column]
    terrain = np.array([every_prism(ground, 100, *each, 3000) for each in zip(x, y, height)]) * DENSITY / 2670
    bouguer = -20 + 8 * np.exp(-(x**2 + (y - 500) ** 2) / 2500**2) + generator.normal(0, 0.05, len(x))
    free_air = bouguer + earth.plate_gradient(DENSITY) * height + earth.curvature(height, DENSITY) - terrain
    lon, lat = x / METRES, y / METRES
    gravity = free_air + earth.normal_gravity(lat) - 0.3086 * height
    columns = {"lon": lon, "lat": lat, "h": height, "g": gravity, "fa": free_air, "cba": bouguer, "tc": terrain}
    dem = write_dem(folder / "dem.tif", ground, 100, 121)
    return SimpleNamespace(**columns, columns=columns, dem=dem, table=write_table(folder / "s.csv", **columns))


def converted(survey, values, quantity, **options):
    return gravigrid.convert(survey.lon, survey.lat, values, survey.h, quantity=quantity, **options)


def test_convert_adds_the_corrections_and_names_a_wrong_height(survey, tmp_path, capsys):
    wrong = {**survey.columns, "h": survey.h + 150 * (np.arange(260) == 7), "lon": np.append(survey.lon[:-1], 1.0)}
    options = f"--value g --quantity gravity --height h --density {DENSITY} --terrain-radius 3km --dem {survey.dem}"
    assert command("convert", write_table(tmp_path / "s.csv", **wrong), options, "-o", tmp_path / "out.csv") == 0
    out, right = read_csv(tmp_path / "out.csv"), ~np.isin(np.arange(260), [7, 259])
    # Flat-topped prisms are steps around a station, where the near zone is a slope.
    assert abs(out["complete_bouguer"] - survey.cba)[right].max() < 0.5 < survey.tc.std()
    total = out["bouguer"] - out["curvature"] + out["terrain_correction"]
    np.testing.assert_allclose(out["complete_bouguer"], total, atol=1e-6)
    np.testing.assert_allclose(out["isostatic"], total - out["isostatic_correction"], atol=1e-6)
    assert np.flatnonzero(out["height_suspect"] == 1).tolist() == [7]
    assert np.nanargmax(out["complete_bouguer_sigma"]) == 7 and not out["bouguer_sigma"].any()
    assert np.isnan(out["complete_bouguer"][259]) and np.isfinite(out["bouguer"][259])
    notes = capsys.readouterr().err
    assert "(+150 m)" in notes and "off the DEM" in notes and "isostatic correction is a guess" in notes


def test_a_dem_that_ends_too_soon_is_told(survey):
    field = gravigrid.fit(
        survey.lon, survey.lat, survey.fa, survey.h, dem=survey.dem, predict="complete-bouguer", **FIXED
    )
    assert any(
        "lacks up to 100% of the ground within 166.7 km" in each and "leave out" in each for each in field.warnings
    )


@pytest.mark.parametrize("reduction", ["classic", "2005"])
def test_every_quantity_leads_back_to_gravity(survey, reduction):
    options = {"dem": survey.dem, "reduction": reduction, **NEAR}
    columns = converted(survey, survey.g, "gravity", **options)
    for quantity in ("bouguer", "complete-bouguer", "isostatic"):
        back = converted(survey, columns[quantity.replace("-", "_")], quantity, **options)
        np.testing.assert_allclose(back["gravity"], survey.g, atol=1e-6, rtol=0)


def test_the_standard_of_2005_and_old_formulas_give_their_published_values():
    def at(quantity="gravity", value=980_000, **options):
        return gravigrid.convert(0, 45, value, 1000, quantity=quantity, **options)

    # At 45°: γ is 980,619.920 on GRS80, 980,619.05 by the formula of 1967 and 980,629.39 by that of 1930.
    new = at(reduction="2005")
    assert new["free_air"] == pytest.approx(-619.920 + 308.477 + 0.779, abs=0.002)
    assert new["free_air"] - new["bouguer"] == pytest.approx(111.969 + 1.111, abs=0.002)
    assert at("anomaly", 0, normal_gravity="1967")["free_air"] == pytest.approx(-0.87, abs=0.01)
    assert at("anomaly", 0, normal_gravity=1930, gravity_datum="potsdam")["free_air"] == pytest.approx(-4.53, abs=0.01)
    assert at(normal_gravity="1930", gravity_datum="potsdam")["gravity"] == 979_986


def test_own_corrections_replace_the_dems_and_it_fills_their_gaps(survey):
    own = converted(survey, survey.fa, "anomaly", terrain_correction=survey.tc, density=DENSITY)
    np.testing.assert_allclose(own["complete_bouguer"], survey.cba, atol=1e-6)
    some = np.where(np.arange(260) < 9, np.nan, 77.0)
    mixed = converted(survey, survey.fa, "anomaly", terrain_correction=some, dem=survey.dem, density=DENSITY, **NEAR)
    np.testing.assert_allclose(mixed["terrain_correction"], np.where(np.isnan(some), survey.tc, 77), atol=0.5)
    assert "isostatic" not in own and "complete_bouguer" not in converted(survey, survey.fa, "anomaly")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predict": "complete-bouguer"}, "needs a DEM.*own terrain corrections"),
        ({"quantity": "complete-bouguer", "predict": "isostatic"}, "needs a DEM"),
        ({"quantity": "isostatic", "trend": "egm:180", "dem": "dem.tif"}, "isostatic anomalies"),
        ({"quantity": "bouguer", "density": "auto"}, "needs observed gravity or free-air"),
        ({"topography": "bouguer"}, "needs a DEM"),
        ({"far_dem": "far.tif"}, "beside a fine one"),
        ({"density": "heavy"}, "not a number or auto"),
    ],
)
def test_what_cannot_be_reduced_is_refused(survey, options, message):
    options = {**options, **({"dem": survey.dem} if "dem" in options else {})}
    with pytest.raises(gravigrid.GravigridError, match=message):
        gravigrid.fit(survey.lon, survey.lat, survey.fa, survey.h, **options)


def test_the_density_is_found_reported_and_replayed(survey, tmp_path):
    options = "--value g --quantity gravity --height h --predict complete-bouguer --density auto --terrain-radius 3km"
    assert command("grid", survey.table, options, "--cell 500m --dem", survey.dem, "-o", tmp_path / "a") == 0
    assert json.loads((tmp_path / "a" / "recipe.json").read_text())["density"] == pytest.approx(DENSITY, abs=30)
    stations, report = read_csv(tmp_path / "a" / "stations.csv"), (tmp_path / "a" / "report.html").read_text("utf-8")
    np.testing.assert_allclose(stations["terrain_correction"], survey.tc, atol=0.5)
    assert "residuals by density" in report and "Terrain correction (mGal)" in report
    assert command("run", tmp_path / "a" / "recipe.json", "-o", tmp_path / "b") == 0
    np.testing.assert_allclose(*(read_raster(tmp_path / each / "anomaly.tif")[0] for each in "ab"), atol=1e-4)


@pytest.mark.parametrize("relief", [0, 0.004])
def test_low_relief_cannot_tell_the_density(survey, relief):
    height, wrong = 100 + relief * survey.h, np.random.default_rng(1).normal(0, 0.3, 260) * bool(relief)
    free_air = survey.cba + earth.plate_gradient(DENSITY) * height + 0.3086 * wrong
    field = gravigrid.fit(survey.lon, survey.lat, free_air, height + wrong, predict="bouguer", density="auto", **FIXED)
    assert field.recipe.density == 2670 and any("too low" in each for each in field.warnings)


def test_free_air_anomalies_go_by_way_of_bouguer_anomalies_where_that_is_better(survey):
    def fitted(values, **options):
        field = gravigrid.fit(survey.lon[:180], survey.lat[:180], values[:180], survey.h[:180], **NEAR | options)
        found = field.predict(survey.lon[180:], survey.lat[180:], survey.h[180:])
        return field.recipe, found.predicted - values[180:], found.error_total

    recipe, miss, error = fitted(survey.fa, dem=survey.dem)
    assert recipe.topography == "bouguer" and np.mean(abs(miss) < 2 * error) > 0.85
    assert miss.std() < 0.5 * fitted(survey.fa, dem=survey.dem, height_slope="auto")[1].std()
    options = {name: each for name, each in vars(recipe).items() if name != "sources"}
    np.testing.assert_allclose(fitted(survey.fa, **options)[1], miss, atol=1e-4)
    sloping, level = (fitted(survey.cba + slope * survey.h, dem=survey.dem)[0] for slope in (0.1, 0))
    assert sloping.topography == level.topography == level.height_slope == "none"
    assert float(sloping.height_slope) == pytest.approx(0.1, abs=0.002)
    np.testing.assert_array_equal(fitted(survey.fa, dem=survey.dem, **FIXED)[1], fitted(survey.fa, **FIXED)[1])


def test_a_slope_mends_a_wrong_density_and_is_not_taken_by_chance(survey):
    def slope(which, values, density):
        places = survey.lon[which], survey.lat[which]
        recipe = gravigrid.fit(*places, values[which], survey.h[which], dem=survey.dem, density=density, **NEAR).recipe
        assert recipe.topography == "bouguer"
        return recipe.height_slope

    too_much = earth.plate_gradient(2670 - DENSITY)
    assert float(slope(slice(None), survey.fa, 2670)) == pytest.approx(-too_much, rel=0.3)
    noisy = survey.fa + np.random.default_rng(1).normal(0, 0.2, 260)
    assert [slope(slice(first, None, 5), noisy, DENSITY) for first in range(5)] == ["none"] * 5


def test_clear_lake_takes_a_significant_slope_that_gains_little_in_the_quick_trial(data):
    """In this fold it gains 1% there, and 8% on the held-out stations: an RMS of 0.96 mGal for 1.04."""
    table = np.genfromtxt(data / "clear-lake" / "gravity.csv", delimiter=",", skip_header=1)
    lon, lat, free_air, bouguer = table[np.isfinite(table[:, 8])].T[[2, 3, 8, 9]]
    height = (free_air - bouguer) / 0.1119
    out = np.random.default_rng(0).permutation(len(lon)) % 5 == 1
    field = gravigrid.fit(lon[~out], lat[~out], free_air[~out], height[~out], dem=data / "clear-lake" / "dem-3s.tif")
    miss = field.predict(lon[out], lat[out], height[out]).predicted - free_air[out]
    assert np.sqrt(np.mean(miss**2)) < 1.0


def test_a_free_air_grid_is_restored_on_the_dem_from_complete_bouguer_anomalies(survey, tmp_path):
    options = f"--value cba --quantity complete-bouguer --height h --predict anomaly --density {DENSITY}"
    cells = f"--terrain-radius 3km --snap {survey.dem} --dem {survey.dem}"
    assert command("grid", survey.table, options, cells, "-o", tmp_path / "out") == 0
    values, lon, lat = read_raster(tmp_path / "out" / "anomaly.tif")
    nearest = [np.hypot(lon - x, lat - y).argmin() for x, y in zip(survey.lon, survey.lat)]
    assert abs(values.ravel()[nearest] - survey.fa).max() < 0.6


def test_a_models_share_of_the_topography_is_not_removed_twice(tmp_path):
    def ground(x, y):
        return 1500 + 700 * np.cos(np.pi * (x + 300e3) / 300e3) + 200 * np.sin(x / 4e3) * np.sin(y / 5e3)

    x, y = np.random.default_rng(0).uniform(-100e3, 100e3, (2, 200))
    lon, lat, height = x / METRES, y / METRES, ground(x, y)
    value = gravigrid.synthesise(lon, lat, height, 180) + 0.112 * 200 * np.sin(x / 4e3) * np.sin(y / 5e3)
    recipe = gravigrid.Recipe(
        trend="egm:180", topography="bouguer", dem=write_dem(tmp_path / "d.tif", ground, 2000, 300)
    )
    removal = removal_of(Stations.from_arrays(lon, lat, value, height), recipe)
    assert removal.topography and removal.residual.std() < 3


def test_a_few_stations_without_heights_are_skipped_and_many_keep_the_dem_out(survey):
    for count, note, route in ((5, "Skipped 5 stations", True), (100, "100 stations have no height", False)):
        stations = Stations.from_arrays(
            survey.lon, survey.lat, survey.fa, np.append([np.nan] * count, survey.h[count:])
        )
        removal = removal_of(stations, gravigrid.Recipe(dem=survey.dem, **NEAR))
        assert bool(removal.topography) == route and any(note in each for each in removal.warnings)
        assert len(removal.stations) == 260 - count * route


def test_residual_terrain_stands_its_points_on_the_spline_except_in_released_recipes(survey):
    options = {"dem": survey.dem, "terrain": True, "terrain_window": "5km", **FIXED}
    released = from_document({"format": "gravigrid-recipe", "version": 1, **options}, "a recipe")
    stations, between = (
        Stations.from_arrays(survey.lon, survey.lat, survey.fa, survey.h),
        (survey.lon + 4e-4, survey.lat),
    )
    dem = raster_reader.read_raster(survey.dem, *between)
    for recipe, cubic in ((released, False), (gravigrid.Recipe(**options), True)):
        np.testing.assert_allclose(
            solution_of(stations, recipe).heights.dem_around(*between)(*between), dem.sample(*between, cubic)
        )
