"""Stations wherever they can stand, on an Earth whose free-air anomalies are Newton integrals."""

import json
import warnings

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base import earth
from gravigrid.core.reference.geoid import geoid_heights
from helpers.files import FIXED, command, read_csv, read_raster, write_raster
from helpers.newton import COAST, DEPRESSION, LAKE, OCEAN, PLATEAU, SHELF, TROUGH, World, fading
from helpers.surveys import write_table
from osgeo import gdal

X, Y = np.random.default_rng(0).uniform(-6000, 6000, (2, 24))
SOME = np.arange(len(X)) < 6
# By name: the world, the stations' heights from those of its ground and surface, the options, and a part of the notes.
CASES = {
    "drape": (PLATEAU, lambda ground, top: top + 150, {}, "all in the air"),
    "low drape": (PLATEAU, lambda ground, top: top + 45, {"platform": "air"}, ""),
    "flight and walk": (PLATEAU, lambda ground, top: top + 400 * SOME, {}, "18 on the ground, 6 in the air"),
    "tunnel": (PLATEAU, lambda ground, top: top - 90, {"platform": "underground"}, ""),
    "mine under the sea level": (PLATEAU, lambda ground, top: 0 * top - 900, {"platform": "underground"}, ""),
    "ship and deep floor": (OCEAN, lambda ground, top: np.where(SOME, ground, 0), {}, "18 on water, 6 on the sea"),
    "deep floor": (OCEAN, lambda ground, top: ground, {}, "all on the sea floor"),
    "shallow floor": (SHELF, lambda ground, top: ground, {}, "all on the sea floor"),
    "deck": (SHELF, lambda ground, top: top + 8, {}, "all on water"),
    "coast": (COAST, lambda ground, top: top, {}, "on water"),
    "flight over a coast": (COAST, lambda ground, top: 0 * top + 700, {}, "all in the air"),
    "lake": (LAKE, lambda ground, top: top, {"water_level": 1135}, "The lake at 1135 m"),
    "lake floor": (LAKE, lambda ground, top: ground, {"water_level": 1135, "platform": "sea-floor"}, ""),
    "depression": (DEPRESSION, lambda ground, top: top, {}, "taken as dry land"),
    "open trough near the sea": (TROUGH, lambda ground, top: top, {}, "taken as dry land"),
    "drained sea": (SHELF._replace(level=-np.inf), lambda ground, top: top, {"water_level": "none"}, ""),
}


@pytest.fixture(scope="module")
def dems(tmp_path_factory):
    folder, made = tmp_path_factory.mktemp("dems"), {}

    def of(world):
        if world.lon not in made:
            fine, far = (folder / f"{world.lon}-{name}.tif" for name in ("fine", "far"))
            made[world.lon] = {"dem": world.dem(fine, 100, 18), "far_dem": world.dem(far, 1000, 185)}
        return made[world.lon]

    return of


def survey(world, height_of=lambda ground, top: top):
    height = height_of(world.ground(X, Y), world.surface(X, Y))
    return *world.degrees(X, Y), world.free_air(X, Y, height), height


def converted(*stations, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        columns = gravigrid.convert(*stations, **options)
    return columns, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("case", CASES)
def test_complete_bouguer_anomalies_are_zero_within_their_errors(dems, case):
    world, height_of, options, said = CASES[case]
    stations = survey(world, height_of)
    columns, notes = converted(*stations, **dems(world), **options)
    miss = abs(columns["complete_bouguer"])
    assert miss.max() < 0.15 and np.mean(miss < 2 * columns["complete_bouguer_sigma"]) > 0.8
    assert said in notes and "lie" not in notes.split() and not columns["height_suspect"].any()
    total = columns["bouguer"] - columns["curvature"] + columns["terrain_correction"]
    np.testing.assert_allclose(total, columns["complete_bouguer"], atol=1e-6)
    lon, lat, free_air, height = stations
    back = converted(lon, lat, columns["bouguer"], height, quantity="bouguer", **dems(world), **options)[0]
    np.testing.assert_allclose(back["free_air"], free_air, atol=1e-6)


@pytest.mark.parametrize("case", ["drape", "tunnel", "ship and deep floor", "deep floor", "lake"])
def test_free_air_anomalies_are_predicted_on_the_surface_and_beside_the_stations(dems, case):
    world, height_of, options, _ = CASES[case]
    field = gravigrid.fit(*survey(world, height_of), **dems(world), **options, topography="bouguer", **FIXED)
    x, y = X[:8] + 400, Y[:8] - 300
    ground, top = world.ground(x, y), world.surface(x, y)
    found = field.predict(*world.degrees(x, y)).predicted
    np.testing.assert_allclose(found, world.free_air(x, y, ground if case == "deep floor" else top), atol=0.4)
    height = height_of(world.ground(X + 400, Y - 300), world.surface(X + 400, Y - 300))[:8]
    found = field.predict(*world.degrees(x, y), height).predicted
    np.testing.assert_allclose(found, world.free_air(x, y, height), atol=0.4)


def test_residual_terrain_puts_ships_and_the_sea_floor_into_one_field(dems):
    lon, lat, free_air, height = survey(SHELF, lambda ground, top: np.where(SOME, ground, top))
    options = {"dem": dems(SHELF)["dem"], "terrain": True, "terrain_window": "30km", **FIXED}
    field = gravigrid.fit(lon, lat, free_air, height, **options | {"noise": 0.1})
    at_surface = field.predict(lon[SOME], lat[SOME]).predicted
    truth = SHELF.free_air(X[SOME], Y[SOME], np.zeros(SOME.sum()))
    assert abs(at_surface - truth).max() < 0.3 and abs(free_air[SOME] - truth).min() > 3


@pytest.mark.parametrize(
    ("world", "height_of", "question"),
    [
        (PLATEAU, lambda ground, top: top + 70, r"were flown.*--platform air"),
        (COAST, lambda ground, top: top + 55, r"--platform air.*geoid is at \+5\d m.*--height-datum ellipsoid"),
        (PLATEAU, lambda ground, top: top - 250, "underground"),
        (LAKE, lambda ground, top: top, "--water-level 1135"),
    ],
)
def test_what_the_dem_leaves_open_is_asked(dems, world, height_of, question):
    with pytest.raises(gravigrid.GravigridError, match=question):
        gravigrid.convert(*world.degrees(X, Y), X, height_of(world.ground(X, Y), world.surface(X, Y)), **dems(world))


def test_simple_bouguer_anomalies_replace_the_water_or_say_that_they_cannot(dems, tmp_path):
    lon, lat, free_air, height = survey(OCEAN)
    depth = -OCEAN.ground(X, Y)
    expected = free_air + earth.plate_gradient(2670 - 1030) * depth
    from_dem = converted(lon, lat, free_air, height, **dems(OCEAN))[0]
    from_column, notes = converted(lon, lat, free_air, np.nan, water_depth=np.where(SOME, np.nan, depth))
    np.testing.assert_allclose(from_dem["bouguer"], expected, atol=0.02)
    np.testing.assert_allclose(from_column["bouguer"], np.where(SOME, np.nan, expected))
    assert "no simple Bouguer anomaly" in notes
    for options in ({}, {"platform": "water"}):
        unreduced, notes = converted(lon, lat, free_air, height, **options)
        assert "leave the water as it is" in notes and (unreduced["bouguer"] == free_air).all()
    with pytest.raises(gravigrid.GravigridError, match="count downwards"):
        gravigrid.convert(lon, lat, free_air, height, water_depth=-depth)

    gravity = free_air + earth.normal_gravity(lat)
    field = gravigrid.fit(lon, lat, gravity, height, quantity="gravity", predict="gravity", **dems(OCEAN))
    assert abs(field.predict(lon, lat).predicted - gravity).max() < 2 < free_air.std()
    with pytest.raises(gravigrid.GravigridError, match="depth under every point"):
        gravigrid.fit(lon, lat, gravity, height, quantity="gravity", predict="gravity", water_depth=depth)


def test_a_sounding_mends_a_dem_that_is_too_shallow(tmp_path):
    lon, lat, free_air, height = survey(OCEAN)
    dem = OCEAN.dem(tmp_path / "d.tif", 1000, 185, lambda heights, x, y: heights + 200)
    alone, sounded = (
        converted(lon, lat, free_air, height, dem=dem, **options)[0]["complete_bouguer"]
        for options in ({}, {"water_depth": -OCEAN.ground(X, Y)})
    )
    assert abs(sounded).max() < 1 and abs(alone).min() > 13


def test_flights_need_a_dem_for_a_simple_bouguer_anomaly_and_take_the_rock_under_them(dems):
    lon, lat, free_air, height = survey(PLATEAU, lambda ground, top: top + 150)
    with pytest.raises(gravigrid.GravigridError, match="fill the air under"):
        gravigrid.fit(lon, lat, free_air, height, platform="air", predict="bouguer")
    found = converted(lon, lat, free_air, height, **dems(PLATEAU))[0]["bouguer"]
    np.testing.assert_allclose(found, free_air - earth.plate_gradient(2670) * (height - 150), atol=0.05)


def test_a_pit_below_the_base_station_of_a_site_stays_dry(tmp_path):
    site = World(0, 0, lambda x, y: -60 * fading(x - 150, y, 0.08))
    x, y = X / 100 - 30, Y / 100
    height = site.ground(x, y)
    table = write_table(tmp_path / "s.csv", x=x, y=y, h=height, v=site.free_air(x, y, height))
    dem = write_raster(tmp_path / "d.tif", site.ground, -500, 500, 4, (250, 250), 'LOCAL_CS["site",UNIT["metre",1]]')
    options = "--lon x --lat y --station-crs local --value v --height h --terrain-radius 400m --dem"
    assert command("convert", table, options, dem, "-o", tmp_path / "out.csv") == 0
    out = read_csv(tmp_path / "out.csv")
    assert abs(out["complete_bouguer"]).max() < 0.01 and out["terrain_correction"].max() > 0.1


@pytest.mark.parametrize("reduction", ["classic", "2005"])
def test_ellipsoidal_heights_of_stations_and_dem_at_a_coast(dems, tmp_path, reduction):
    lon, lat, free_air, height = survey(COAST)
    geoid = geoid_heights(lon, lat, height)
    # EGM2008's published geoid is 54 to 55 m there.
    assert abs(geoid - 54.5).max() < 1
    gravity = free_air + earth.normal_gravity(lat) - 0.3086 * height
    options = {"quantity": "gravity", "reduction": reduction, "far_dem": dems(COAST)["far_dem"]}
    expected = converted(lon, lat, gravity, height, dem=dems(COAST)["dem"], **options)[0]["complete_bouguer"]
    if reduction == "2005":
        # From the ellipsoid, the free-air term is larger, and so is the cap.
        expected = expected + (0.3086 - earth.plate_gradient(2670) - 0.0014) * geoid
    slope = np.linalg.lstsq(np.column_stack([X * 0 + 1, X, Y]), geoid, rcond=None)[0]
    dem = COAST.dem(tmp_path / "e.tif", 100, 18, lambda heights, x, y: heights + slope @ [1, 0, 0] + slope[1] * x)
    datums = {"height_datum": "ellipsoid", "dem_height_datum": "ellipsoid"}
    found, notes = converted(lon, lat, gravity, height + geoid, dem=dem, **datums, **options)
    np.testing.assert_allclose(found["complete_bouguer"], expected, atol=0.1)
    assert "on water" in notes
    notes = converted(lon, lat, gravity, height + geoid, dem=dem, height_datum="ellipsoid", **options)[1]
    assert "--dem-height-datum ellipsoid" in notes


def test_an_unresolved_datum_is_in_the_verdict_and_on_the_map(dems, tmp_path):
    lon, lat, free_air, height = survey(TROUGH)
    gravity = free_air + earth.normal_gravity(lat) - 0.3086 * height
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, g=gravity, h=height + geoid_heights(lon, lat, height))
    options = "--value g --quantity gravity --height h --predict complete-bouguer --cell 3km --far-dem"
    files = dems(TROUGH)["far_dem"], "--dem", dems(TROUGH)["dem"]
    assert command("grid", table, options, *files, "-o", tmp_path / "a") == 0
    report = (tmp_path / "a" / "report.html").read_text("utf-8")
    assert (
        'class="poor"' in report
        and "In doubt: the heights of s.csv lie 3" in report
        and "--height-datum ellipsoid" in report
    )
    assert "In doubt" in gdal.Open(str(tmp_path / "a" / "anomaly.tif")).GetMetadataItem("caveat")

    assert command("grid", table, options, *files, "--height-datum ellipsoid -o", tmp_path / "b") == 0
    assert "In doubt" not in (tmp_path / "b" / "report.html").read_text("utf-8")
    value, error = (read_raster(tmp_path / "b" / f"{name}.tif")[0] for name in ("anomaly", "error"))
    assert abs(value).max() < 0.1 and (abs(value) < 2 * error).mean() > 0.9
    assert json.loads((tmp_path / "b" / "recipe.json").read_text())["sources"][0]["height_datum"] == "ellipsoid"
    assert command("run", tmp_path / "b" / "recipe.json", "-o", tmp_path / "c") == 0
    np.testing.assert_array_equal(read_raster(tmp_path / "c" / "anomaly.tif")[0], value)


def test_points_to_predict_at_are_on_the_stations_datum_and_a_name_can_raise_the_doubt(tmp_path, capsys):
    lon, lat, free_air, height = survey(COAST, lambda ground, top: abs(ground))
    gravity = free_air + earth.normal_gravity(lat) - 0.3086 * height
    ellipsoidal = height + geoid_heights(lon, lat, height)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, g=gravity, h_ell=ellipsoidal, H=height)
    options = "--value g --quantity gravity --predict gravity --height h_ell --overwrite --at"
    found = []
    for more in ("--height-datum ellipsoid", "--height-datum ellipsoid --at-height H --at-height-datum sea-level", ""):
        assert command("predict", table, options, table, more, "-o", tmp_path / "out.csv") == 0
        assert ("by its name" in capsys.readouterr().err) == (not more)
        found.append(read_csv(tmp_path / "out.csv")["predicted"])
    np.testing.assert_allclose(found[0], found[1], atol=0.01)
    assert abs(found[0] - gravity).max() < 3


def test_a_canopy_is_noted(tmp_path):
    x, y = np.random.default_rng(1).uniform(-3000, 3000, (2, 60))
    flat = PLATEAU._replace(ground=lambda x, y: 1000 + x / 200)
    dem = flat.dem(tmp_path / "d.tif", 30, 4, lambda heights, x, y: heights + 22 * (np.sin(x / 500) > -0.3))
    notes = converted(*flat.degrees(x, y), x, flat.ground(x, y), dem=dem, terrain_radius="500m")[1]
    assert "about 22 m below the DEM" in notes and "canopy" in notes and "ellipsoid" not in notes
