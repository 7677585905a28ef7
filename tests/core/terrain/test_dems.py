"""DEMs as people have them, and the built-in relief around them."""

import warnings

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import to_xyz
from gravigrid.core.base.progress import SILENT
from gravigrid.core.formats.raster_reader import read_raster
from gravigrid.core.recipe.document import from_document, load_recipe
from gravigrid.core.stations.stations import Places
from gravigrid.core.terrain import earth_relief, flaws
from gravigrid.core.terrain.distant import beyond_the_cap
from helpers.files import GIVEN, command, write_raster
from helpers.files import read_raster as read_result
from helpers.newton import COAST, PLATEAU, World
from helpers.surveys import write_table
from helpers.terrain import METRES, mountains
from osgeo import gdal
from scipy import ndimage

X, Y = np.random.default_rng(0).uniform(-3000, 3000, (2, 12))


def converted(world, x=X, y=Y, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        columns = gravigrid.convert(*world.degrees(x, y), x, world.surface(x, y), **options)
    return columns, " ".join(str(each.message) for each in caught)


def void(mark, smear):
    def change(heights, x, y):
        share = ndimage.uniform_filter(1.0 * (np.hypot(x - 4200, y - 500) < 500), smear)
        return heights * (1 - share) + mark * share

    return change


def spiked(heights, x, y):
    heights[150:152, 140:142] += 900
    heights[110, 180] -= 500
    return heights


FLAWS = {
    "warped corners": (lambda heights, x, y: heights * (abs(x) + abs(y) < 9000), "are 0 where there is no sea"),
    "blended corners": (lambda h, x, y: h * np.clip((9000 - abs(x) - abs(y)) / 90, 0, 1), "0 where there is no sea"),
    "missing tile": (lambda heights, x, y: heights * ((x < 4000) | (y < 0)), "are 0 where there is no sea"),
    "smeared -32768": (void(-32768, 3), "resampled from voids"),
    "smeared -9999": (void(-9999, 5), "resampled from voids"),
    "smeared 32767": (void(32767, 2), "resampled from voids"),
    "spikes": (spiked, "5 cells of flawed.tif are spikes"),
}


@pytest.mark.parametrize("has_far_dem", [True, False])
@pytest.mark.parametrize("flaw", FLAWS)
def test_flaws_are_mended_and_counted(tmp_path, flaw, has_far_dem):
    change, said = FLAWS[flaw]
    options = {"terrain_radius": "12km", "far_dem": PLATEAU.dem(tmp_path / "far.tif", 400, 30) * has_far_dem}
    clean, silence = converted(PLATEAU, dem=PLATEAU.dem(tmp_path / "clean.tif", 100, 15), **options)
    mended, notes = converted(PLATEAU, dem=PLATEAU.dem(tmp_path / "flawed.tif", 100, 15, change), **options)
    assert said in notes and "cells of" not in silence
    miss = abs(mended["terrain_correction"] - clean["terrain_correction"])
    assert miss.max() < (0.03 if has_far_dem else 0.25)


@pytest.mark.parametrize(("cell", "slope"), [(10, 0.9), (30, 0.7), (90, 0.6), (900, 0.25)])
def test_the_wildest_sound_relief_has_no_flaws_nor_have_its_fjords(cell, slope):
    heights = mountains(400, cell, slope, seed=cell, power=1.7).round()
    heights = np.maximum(heights - np.quantile(heights, 0.2), 0)
    assert not flaws.smeared_voids(heights, cell).any() and flaws.without_spikes(heights, cell)[1] == 0
    assert not flaws.false_zeros(heights, heights * 0 + 800, heights * 0 + 37_000 / cell).any()


@pytest.mark.parametrize("sea", [-0.5, 1.5, "noisy"])
def test_a_sea_near_zero_gets_the_far_dems_depths(tmp_path, sea):
    def flat(heights, x, y):
        level = np.random.default_rng(0).normal(0.3, 0.4, heights.shape) if sea == "noisy" else sea
        return np.where(heights < 0, level, heights)

    options = {"far_dem": COAST.dem(tmp_path / "far.tif", 300, 40), "terrain_radius": "30km"}
    whole = converted(COAST, X + 5000, dem=COAST.dem(tmp_path / "whole.tif", 100, 20), **options)[0]
    found, notes = converted(COAST, X + 5000, dem=COAST.dem(tmp_path / "d.tif", 100, 20, flat), **options)
    np.testing.assert_allclose(found["terrain_correction"], whole["terrain_correction"], atol=0.03)
    assert "shows the sea flat at" in notes


def test_tiles_are_one_dem_and_others_are_refused(tmp_path, capsys):
    whole = PLATEAU.dem(tmp_path / "whole.tif", 100, 8)
    tiles = []
    for number, window in enumerate(([0, 0, 91, 160], [90, 0, 85, 81], [90, 80, 85, 80])):
        tiles += ["--dem", tmp_path / f"{number}.tif"]
        gdal.Translate(str(tiles[-1]), whole, srcWin=window)
    lon, lat = PLATEAU.degrees(X, Y)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=X / 100, h=PLATEAU.ground(X, Y))
    options = f"--value v --height h --topography bouguer --terrain-radius 4km --cell 1km {GIVEN} -o"
    assert command("grid", table, *tiles, options, tmp_path / "a") == 0
    assert command("grid", table, "--dem", whole, options, tmp_path / "b") == 0
    assert command("run", tmp_path / "a" / "recipe.json", "-o", tmp_path / "c") == 0
    a, b, c = (read_result(tmp_path / each / "anomaly.tif")[0] for each in "abc")
    np.testing.assert_allclose([a, c], [b, b], atol=1e-4)
    assert len(load_recipe(tmp_path / "a" / "recipe.json").dem.splitlines()) == 3
    coarse = PLATEAU.dem(tmp_path / "coarse.tif", 300, 20)
    assert command("grid", table, "--dem", whole, "--dem", coarse, options, tmp_path / "d") == 1
    assert "--far-dem" in capsys.readouterr().err


@pytest.mark.parametrize("layout", ["cells", "nodes", "nodes from 0", "tiles"])
def test_a_dem_has_no_seam_at_180_degrees(tmp_path, layout):
    def heights(lon, lat):
        return 1500 + 900 * np.sin(np.radians(lon) * 200) * np.cos(lat * 3)

    def written(name, west, columns):
        return write_raster(tmp_path / name, heights, west, 2.025, 0.05, (81, columns))

    def corrections(lon, dem):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return gravigrid.convert(lon, 0.1, 0, heights(lon, 0.1), dem=dem, far_dem="none")["terrain_correction"]

    seam = 0 if layout == "nodes from 0" else -180
    west = seam if layout == "cells" else seam - 0.025
    if layout == "tiles":
        dem = [written("w.tif", 176.975, 61), written("e.tif", west, 61)]
    else:
        dem = written("d.tif", west, 7200 if layout == "cells" else 7201)
    lon = (seam + np.array([-0.07, 0.01]) + 180) % 360 - 180
    plain = written("p.tif", west - 3, 121)
    np.testing.assert_allclose(corrections(lon, dem), corrections(lon, plain), atol=0.01)
    seen = read_raster(gravigrid.Recipe(dem=dem).dem, lon[:1], np.zeros(1), 100).sample(lon + 0.5, np.zeros(2), True)
    np.testing.assert_allclose(seen, heights(lon + 0.5, 0), atol=0.1)


def test_the_built_in_relief_is_etopo1(data):
    np.testing.assert_array_equal(earth_relief.heights().values, read_result(data / "models" / "ETOPO1-10min.tif")[0])


def test_the_open_sea_is_told_from_depressions():
    seas = {"Black": (34, 43), "Baltic": (19.5, 56), "Red": (38.5, 20), "Hudson": (-85, 60), "North": (3, 56)}
    basins = {"Caspian": (51, 42), "Salton": (-115.8, 33.3), "Dead": (35.5, 31.5), "Danakil": (40.4, 14.1)}
    assert not earth_relief.km_from_open_sea(*np.array(list(seas.values())).T).any()
    assert earth_relief.km_from_open_sea(*np.array(list(basins.values())).T).min() > 50


def test_the_built_in_relief_continues_a_dem_with_errors_that_cover_what_it_misses(tmp_path):
    """The world is that relief with hills that it cannot show, as high as those of the real ground there."""
    detail = mountains(256, 1500, 1, seed=3, power=1.4)
    detail -= ndimage.gaussian_filter(detail, 5, mode="wrap")
    detail *= earth_relief.unresolved(np.array([-71.0]), np.array([-30.0]))[0] / detail.std()

    def ground(x, y):
        smooth = earth_relief.heights().sample(*map(np.ravel, world.degrees(x, y)), cubic=True).reshape(x.shape)
        return smooth + ndimage.map_coordinates(detail, [y / 1500, x / 1500], mode="grid-wrap")

    world = World(-71, -30, ground, 0)
    x, y = 4 * X, 4 * Y
    whole = converted(world, x, y, dem=world.dem(tmp_path / "whole.tif", 500, 190))[0]
    small = world.dem(tmp_path / "small.tif", 500, 14)
    (found, notes), alone = converted(world, x, y, dem=small), converted(world, x, y, dem=small, far_dem="none")[0]
    miss, before = (abs(each["terrain_correction"] - whole["terrain_correction"]) for each in (found, alone))
    assert miss.mean() < before.mean() / 5 and (miss < 2 * found["terrain_correction_sigma"]).all()
    assert "lacks" not in notes and abs(found["isostatic"] - whole["isostatic"]).max() < 2


def test_ships_over_a_flat_sea_get_the_built_in_depths_and_their_error(tmp_path):
    ocean = World(-20, 10, lambda x, y: 0 * x)
    dem = ocean.dem(tmp_path / "d.tif", 500, 20)
    columns, notes = converted(ocean, dem=dem)
    depth = -earth_relief.heights().sample(*ocean.degrees(X, Y), cubic=True)
    np.testing.assert_allclose(columns["bouguer"] - X, 0.06877 * depth, rtol=1e-3)
    assert "stands in for ground or depths" in notes and columns["bouguer_sigma"].min() > 3
    field = gravigrid.fit(*ocean.degrees(X, Y), X / 1e4, 0, dem=dem, predict="complete-bouguer")
    assert field.predict(*ocean.degrees(X, Y)).error.min() > 3
    assert "leave the water as it is" in converted(ocean, dem=dem, far_dem="none")[1]


def test_the_rest_of_the_earth_is_the_sum_over_all_its_nodes():
    grid, heights = earth_relief.GRID, earth_relief.heights().values[:, :-1].ravel().astype(float)
    lon, lat = (each.ravel() for each in np.meshgrid(grid.x(np.arange(2160)), grid.y(np.arange(1081))))
    at = Places(np.array([-122.73, 86.9]), np.array([38.87, 28.0]), np.array([500.0, 5000]), np.zeros(2, int))
    load = heights * np.where(heights < 0, 1640, 2670)
    mass = load * (METRES / 6) ** 2 * np.cos(np.radians(lat))
    up, expected = to_xyz(lon, lat) / 6371, []
    for own, height in zip(at.points.xyz / 6371, at.height):
        share = np.clip((np.arccos(np.minimum(up @ own, 1)) * 6371 - 166.735) / 17 + 0.5, 0, 1)
        total = 0.0
        for sign, level in ((1, heights / 2), (-1, -30e3 - load / 800)):
            offset = own * (6371e3 + height) - up * (6371e3 + level)[:, None]
            total += sign * np.sum(share * mass * (offset @ own) / np.linalg.norm(offset, axis=1) ** 3)
        expected.append(6.6743e-6 * total)
    assert abs(expected[1]) > 30
    np.testing.assert_allclose(beyond_the_cap(at, 2670, 30e3, 400, SILENT), expected, atol=0.15, rtol=0.005)


def test_stored_recipes_keep_their_far_zone():
    def stored(**settings):
        return from_document({"format": "gravigrid-recipe", "version": 2, **settings}, "a recipe")

    old = stored(dem="a.tif", far_dem="b.tif")
    assert (old.far_dem, old.earth_relief) == ("b.tif", "none") and stored().earth_relief == "auto"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_clear_lake_with_one_dem_has_the_corrections_of_the_usgs(data):
    table = np.genfromtxt(data / "clear-lake" / "gravity.csv", delimiter=",", skip_header=1)
    lon, lat, free_air, bouguer, terrain, complete, isostatic = table[np.isfinite(table[:, 8])].T[[2, 3, *range(8, 13)]]
    options = {"dem": data / "clear-lake" / "dem-3s.tif", "crust_thickness": "25km"}
    ours = gravigrid.convert(lon, lat, free_air, (free_air - bouguer) / 0.1119, **options)
    miss = ours["terrain_correction"] - terrain
    assert abs(miss.mean()) < 0.2 and miss.std() < 0.35
    assert np.std(ours["isostatic_correction"] - (complete - isostatic)) < 0.35
