import numpy as np
import pytest
from gravigrid.core.base import earth
from gravigrid.core.base.errors import Cancelled, GravigridError
from gravigrid.core.base.progress import Progress
from gravigrid.core.formats.raster import Grid, Raster
from gravigrid.core.stations.stations import Places
from gravigrid.core.terrain import fine_dem
from gravigrid.core.terrain.isostasy import airy_roots
from gravigrid.core.terrain.residual import ResidualTerrain
from helpers.files import reproject, write_raster
from helpers.terrain import (
    METRES,
    RADIUS,
    beside_cliff,
    cone_top,
    corrections,
    every_prism,
    mountains,
    places,
    relief_of,
    spherical_cap,
    write_dem,
)


def hill(x, y):
    return 200 + 900 * np.exp(-((x - 1500) ** 2 + (y + 700) ** 2 / 2) / 2500**2)


@pytest.mark.parametrize(("height", "base", "cell"), [(1000, 1000, 30), (500, 5000, 90)])
def test_the_top_of_a_cone(tmp_path, height, base, cell):
    dem = write_dem(tmp_path / "d.tif", lambda x, y: np.maximum(height * (1 - np.hypot(x, y) / base), 0), cell, 151)
    found = corrections(dem, places(0, 0, height), base / 1e3).correction.at(2670)
    assert found == pytest.approx(cone_top(height, base), rel=0.02)


def test_the_foot_and_the_top_of_a_cliff(tmp_path):
    dem, away = write_dem(tmp_path / "d.tif", lambda x, y: 400.0 * (x > 0), 10, 600), np.array([50, 130, 350, 900])
    found = corrections(dem, places([*-away, *away], 3, np.repeat([0, 400], 4)), 2).correction.at(2670)
    np.testing.assert_allclose(found, [beside_cliff(400, each, 2000) for each in away] * 2, rtol=0.02)


@pytest.mark.parametrize("ground", [1000, -3000])
def test_a_plateau_a_sea_and_their_roots_are_spherical_caps(tmp_path, ground):
    dem = write_dem(tmp_path / "d.tif", lambda x, y: ground + 0 * x, 2000, 180)
    at = places(100, 200, max(ground, 0) + np.array([0, 2000]))
    caps = [2670 * spherical_cap(max(ground, 0), z, z) + 1640 * spherical_cap(min(ground, 0), 0, z) for z in at.height]
    np.testing.assert_allclose(corrections(dem, at, 166.735).correction.at(2670), caps, rtol=2e-3, atol=5e-3)
    root = ground * (2670 if ground > 0 else 1640) / 400
    # The root has the load's mass, in a column that narrows downwards.
    caps = [-400 * spherical_cap(-30e3 - root, -30e3, z) / (1 - (30e3 + root / 2) / RADIUS) ** 2 for z in at.height]
    np.testing.assert_allclose(airy_roots(relief_of(dem, at), at, 2670, 30, 400)[0], caps, rtol=5e-3)


def test_the_roots_of_ranges_are_the_sum_of_their_point_masses(tmp_path):
    def ranges(x, y):
        return 1200 + 700 * np.sin(x / 23e3 + 1) * np.cos(y / 31e3) + 400 * np.sin((x - y) / 9e3)

    dem = write_dem(tmp_path / "d.tif", ranges, 2000, 220)
    x, y = np.random.default_rng(0).uniform(-40e3, 40e3, (2, 1000))
    at = places(x, y, ranges(x, y))
    found = airy_roots(relief_of(dem, at), at, 2670, 30, 400)[0]
    east, north = np.mgrid[-166e3:167e3:2e3, -166e3:167e3:2e3].reshape(2, -1)
    cosine = np.cos(np.hypot(east, north) / RADIUS)
    area = 4e6 * (np.hypot(east, north) < 166_735)
    expected = []
    for station in range(12):
        thickness = ranges(x[station] + east, y[station] + north) * 2670 / 400
        source = RADIUS - 30e3 - thickness * np.linspace(0.05, 0.95, 10)[:, None]
        own = RADIUS + at.height[station]
        downwards = (own - source * cosine) / (own**2 + source**2 - 2 * own * source * cosine) ** 1.5
        expected.append(-400 * earth.G / earth.MGAL * (area * thickness * downwards.mean(axis=0)).sum())
    np.testing.assert_allclose(found[:12], expected, rtol=2e-3)
    assert np.std(found[:12] - expected) < 0.05


def test_the_curvature_is_the_cap_less_the_plate():
    heights = np.array([10.0, 500, 2000, 6000])
    caps = [2670 * spherical_cap(0, each, each) for each in heights]
    np.testing.assert_allclose(earth.curvature(heights, 2670) + earth.plate_gradient(2670) * heights, caps, atol=1e-3)


def test_mountains_equal_the_sum_of_all_their_prisms(tmp_path):
    heights, (row, column) = mountains(360, 50, 0.25, seed=1), np.random.default_rng(0).integers(165, 195, (2, 8))
    dem, stations = write_dem(tmp_path / "d.tif", heights, 50, 360), ((column - 179.5) * 50, (179.5 - row) * 50)
    at = places(*stations, heights[row, column])
    found = np.subtract(*(corrections(dem, at, km).correction.at(2670) for km in (8, 0.4)))
    summed = [
        np.subtract(*(every_prism(heights, 50, *each, m) for m in (8e3, 400))) for each in zip(*stations, at.height)
    ]
    assert np.mean(summed) > 1
    np.testing.assert_allclose(found, summed, atol=0.05)


def test_the_near_zone_is_bent_to_the_station_but_not_to_an_aircraft(tmp_path):
    dem = write_dem(tmp_path / "d.tif", lambda x, y: 500 + 0 * x, 30, 300)
    terrain = corrections(dem, places(0, 0, [480, 520, 1500]), 4)
    np.testing.assert_allclose(terrain.gap, [-20, 20, 1000])
    # Unbent, 20 m of air or rock would make 2.2 mGal.
    np.testing.assert_array_less(terrain.correction.at(2670), [0.25, 0.25, np.inf])
    assert terrain.correction.at(2670)[2] == pytest.approx(2670 * spherical_cap(500, 1500, 1500, 4e3), rel=5e-3)


def test_a_far_dem_fills_what_the_fine_one_lacks_and_what_both_lack_is_told(tmp_path, monkeypatch):
    monkeypatch.setattr(fine_dem, "_PIECE", (81, 162))
    x, y = np.array([[0, 900, 6000, 40_000], [0, -500, 0, 0]])
    at, far = places(x, y, hill(x, y)), write_dem(tmp_path / "far.tif", hill, 200, 250)
    whole = corrections(write_dem(tmp_path / "whole.tif", hill, 50, 900), at, 15).correction.at(2670)
    fine = write_dem(tmp_path / "fine.tif", lambda x, y: np.where(abs(x + 700) < 100, np.nan, hill(x, y)), 50, 120)
    both, alone = corrections(fine, at, 15, far), corrections(fine, at, 15)
    np.testing.assert_allclose(both.correction.at(2670)[:3], whole[:3], rtol=0.01, atol=0.02)
    np.testing.assert_allclose(both.resolution[:3], [50, 50, 200], rtol=1e-3)
    assert both.uncovered[:3].max() < 1e-3 and np.isnan(both.gap).tolist() == [False, False, False, True]
    assert alone.uncovered[0] == pytest.approx(1 - 6 * 5.8 / (np.pi * 15**2), abs=0.005)
    np.testing.assert_allclose(alone.left_out.at(2670)[:2], (whole - alone.correction.at(2670))[:2], rtol=0.5)


@pytest.mark.parametrize(
    ("crs", "cell", "lon", "lat"),
    [
        ("EPSG:3857", 200, 10, 60),
        ("EPSG:2232", 330, -105, 39),
        ("EPSG:4326", 0.0007, 15, 78),
        ("EPSG:4326", 0.001, 180, -17),
    ],
)
def test_the_dems_crs_does_not_matter(tmp_path, crs, cell, lon, lat):
    def heights(x, y):
        east, north = (each.reshape(x.shape) for each in reproject(crs, "EPSG:4326", x.ravel(), y.ravel()))
        return hill(((east - lon + 180) % 360 - 180) * METRES * np.cos(np.radians(north)), (north - lat) * METRES)

    (x,), (y,) = reproject("EPSG:4326", crs, np.array([lon]), np.array([lat]))
    shape = 140, 640 if lat > 70 else 140
    dem = write_raster(tmp_path / "d.tif", heights, x - cell * shape[1] / 2, y + cell * 70, cell, shape, crs)
    at = Places(np.array([lon - 360.0 * (lon == 180)]), np.array([lat * 1.0]), np.array([hill(0, 0)]), np.zeros(1, int))
    plain = corrections(write_dem(tmp_path / "p.tif", hill, 50, 220), places(0, 0, hill(0, 0)), 4.5)
    assert corrections(str(dem), at, 4.5).correction.at(2670) == pytest.approx(plain.correction.at(2670), rel=0.015)


def test_residual_terrain_takes_the_scale_of_web_mercator():
    def effect(grid):
        lon, lat = (each.reshape(grid.shape) for each in grid.lon_lat(slice(0, grid.shape[0])))
        dem = Raster("", grid, hill((lon - 10) * METRES / 2, (lat - 60) * METRES))
        at = Places(np.array([10.0]), np.array([60.0]), np.array([hill(0, 0)]), np.zeros(1, int))
        return ResidualTerrain(dem, np.zeros(grid.shape), 5, 2670)(at)

    mercator = Grid("EPSG:3857", 1_099_000, 8_414_000, 200, 200, (140, 140))
    assert effect(mercator) == pytest.approx(effect(Grid("EPSG:4326", 9.86, 60.07, 0.002, 0.001, (140, 140))), abs=0.2)


def test_a_dem_of_the_whole_earth_has_no_seam(tmp_path):
    def world(name, shift):
        def heights(x, y):
            return 3000 * np.cos(np.radians(x - shift) * 180) ** 2 + 1000 * np.sin(np.radians(x - shift) * 120)

        return str(write_raster(tmp_path / name, heights, -180, 2, 0.05, (80, 7200)))

    found = [
        corrections(world(f"{lon}.tif", lon), Places(*np.array([[lon], [0], [3000]]), np.zeros(1, int)), 166.735)
        for lon in (0.0, 179.9)
    ]
    assert found[1].correction.at(2670) == pytest.approx(found[0].correction.at(2670), rel=0.01)
    assert found[1].uncovered < 1e-3


def test_dense_places_share_the_outer_rings_and_can_be_cancelled(tmp_path):
    heights = mountains(300, 50, 0.25, seed=2)
    x, y = (each.ravel() for each in np.meshgrid(*[np.arange(-20, 20) * 50 + 25.0] * 2))
    dem, at = write_dem(tmp_path / "d.tif", heights, 50, 300), places(x, -y, heights[130:170, 130:170].ravel())
    exact, quick = (corrections(dem, at, 6, quick=each).correction.at(2670) for each in (False, True))
    assert 0 < abs(quick - exact).max() < 0.1
    with pytest.raises(Cancelled):
        corrections(dem, at, 6, progress=Progress(lambda fraction, _: fraction > 0.3))


def test_places_far_from_the_dem_get_nothing_and_the_poles_are_refused(tmp_path):
    dem = str(write_raster(tmp_path / "d.tif", lambda x, y: 0 * x, 499_000, 1000, 50, (40, 40), "EPSG:32632"))
    at = Places(np.array([9.0, 100, -171, 9]), np.array([0.0, 0, -45, 90]), np.zeros(4), np.zeros(4, int))
    terrain = corrections(dem, at, 0.8)
    assert np.isnan(terrain.gap).tolist() == [False, True, True, True] and terrain.uncovered.tolist() == [0, 1, 1, 1]
    with pytest.raises(GravigridError, match="polar projection"):
        corrections(str(write_raster(tmp_path / "p.tif", lambda x, y: 0 * x, 0, 90, 0.5, (20, 40))), at, 10)


def test_a_far_dem_gives_the_depths_where_the_fine_one_has_the_sea_at_zero(tmp_path):
    at, far = places([-2000, 500], 0, [0, 50]), write_dem(tmp_path / "far.tif", lambda x, y: x / 10, 300, 100)
    land = write_dem(tmp_path / "land.tif", lambda x, y: np.maximum(x / 10, 0), 50, 500)
    whole = corrections(write_dem(tmp_path / "whole.tif", lambda x, y: x / 10, 50, 500), at, 9).correction.at(2670)
    assert whole[0] > 13 > 2 > corrections(land, at, 9).correction.at(2670)[0]
    np.testing.assert_allclose(corrections(land, at, 9, far).correction.at(2670), whole, rtol=0.01)
