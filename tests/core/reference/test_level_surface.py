"""What the ground adds to the level surface: deflections by terrain, and the separation of the geoid."""

import gravigrid
import numpy as np
import pytest
from gravigrid.core.formats.raster import Grid, Raster
from gravigrid.core.recipe.quantities import KINDS
from gravigrid.core.reference.separation import GeoidSeparation
from gravigrid.core.stations.stations import Places, Stations
from gravigrid.core.terrain.residual import ResidualTerrain
from helpers.files import reproject

ARC_SECONDS = np.degrees(1) * 3600


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32633"])
def test_terrain_deflects_the_plumb_line_as_a_sum_of_small_masses_does(crs):
    """At 60° N and 6° from its meridian, the UTM grid is turned by 5°."""

    def hills(lon, lat):
        x, y = (lon - 9) * 55_597, (lat - 60) * 111_195
        return 600 * np.exp(-((x - 900) ** 2 + (y + 500) ** 2 / 2) / 1500**2), x, y

    x, y = reproject("EPSG:4326", crs, [9.0], [60.0])[:, 0]
    dx, dy = (0.004, 0.002) if crs == "EPSG:4326" else (220, 220)
    grid = Grid(crs, x - 50 * dx, y + 50 * dy, dx, dy, (100, 100))
    heights = hills(*grid.lon_lat(slice(0, 100)))[0].reshape(100, 100)
    terrain = ResidualTerrain(Raster("", grid, heights), 0.3 * heights, 30, 2670)
    lon, lat = np.random.default_rng(0).uniform([8.97, 59.98], [9.06, 60.01], (5, 2)).T
    up, east, north = hills(lon, lat)
    offsets = (np.arange(-400, 400) + 0.5) * 20
    for quantity, axis in (("eta", 0), ("xi", 1)):
        expected = []
        for at in zip(up, east, north):
            away = np.meshgrid(offsets, offsets)
            top = hills(9 + (at[1] + away[0]) / 55_597, 60 + (at[2] + away[1]) / 111_195)[0]
            squared = away[0] ** 2 + away[1] ** 2
            sines = [(z - at[0]) / np.sqrt(squared + (z - at[0]) ** 2) for z in (top, 0.3 * top)]
            expected.append(-6.6743e-11 * 2670 * 400 * np.sum(away[axis] / squared * (sines[0] - sines[1])) / 9.819)
        found = terrain(Places(lon, lat, up, np.full(5, KINDS.index(quantity))))
        assert abs(found).max() > 1.5
        np.testing.assert_allclose(found, np.multiply(expected, ARC_SECONDS), atol=0.06)


def test_the_separation_follows_the_bouguer_anomaly_and_not_the_stations_heights():
    random = np.random.default_rng(0)
    lon, lat, height = random.uniform([10, 46, 200], [11, 47, 2500], (900, 3)).T
    stations = Stations.from_arrays(lon, lat, -100 - 50 * (lon - 10) + 0.11197 * height, height)
    kinds = np.array([KINDS.index(each) for each in ("geoid", "geoid", "zeta")])
    at = Places(np.array([10.5, 13, 10.5]), np.full(3, 46.5), np.full(3, 2000.0), kinds)
    separation = GeoidSeparation(stations, 2670)
    np.testing.assert_allclose(separation(at)[[0, 2]], [-125 * 2000 / 980_450, 0], atol=0.002)
    assert separation.error(at)[0] < 0.003 < 0.01 < separation.error(at)[1]
    with pytest.raises(gravigrid.GravigridError, match="needs gravity stations with their heights"):
        GeoidSeparation(Stations.from_arrays(lon, lat, height), 2670)
