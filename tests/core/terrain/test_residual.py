import gravigrid
import numpy as np
import pytest
from gravigrid.core.formats.raster import Grid, Raster
from gravigrid.core.recipe.recipe import Recipe
from gravigrid.core.stations.stations import Places, Stations
from gravigrid.core.terrain import prisms
from gravigrid.core.terrain.band_limited import BandLimitedPlate
from gravigrid.core.terrain.residual import ResidualTerrain
from helpers.files import FIXED, write_raster
from helpers.solving import removal_of
from helpers.surveys import new_mexico, random_field, scattered

PLATE = 0.111969
GRID = Grid("EPSG:4326", -1.0, 1.0, 0.005, 0.005, (400, 400))


def places(lon, lat, height, kind=1):
    lon, lat, height = np.broadcast_arrays(*map(np.atleast_1d, (lon, lat, height)))
    return Places(lon * 1.0, lat * 1.0, height * 1.0, np.full(len(lon), kind))


def test_a_prism_equals_the_sum_of_its_point_masses():
    edges = np.array([[-30.0, 170], [50, 130], [-220, -60]])
    x, y, z = np.meshgrid(*(low + (np.arange(60) + 0.5) * (high - low) / 60 for low, high in edges))
    mass, r = np.prod(np.diff(edges)) / 60**3, np.sqrt(x * x + y * y + z * z)
    for potential, expected in ((False, -z / r**3), (True, 1 / r)):
        corner = prisms.potential if potential else prisms.downwards
        top, bottom = (prisms.face(*edges[:2].reshape(4, 1), np.array([level]), corner) for level in edges[2, ::-1])
        assert top - bottom == pytest.approx(mass * expected.sum(), rel=1e-3)


@pytest.mark.parametrize("height", [300, -300])
def test_a_plateau_and_a_basin_give_the_bouguer_plate(height):
    dem = Raster("", GRID, np.full(GRID.shape, 1000.0 + height))
    effect = ResidualTerrain(dem, np.full(GRID.shape, 1000.0), 60, 2670)(places(0.001, 0.002, 1000 + height))
    assert effect == pytest.approx(PLATE * height, rel=0.01)


def test_hills_equal_the_sum_of_all_their_prisms():
    lon, lat = GRID.lon_lat(slice(0, 400))
    hills = 300 * np.exp(-((lon - 0.05) ** 2 + lat**2) / 0.002) + 500 * np.exp(
        -((lon + 0.2) ** 2 + (lat - 0.1) ** 2) / 0.01
    )
    terrain = ResidualTerrain(Raster("", GRID, hills.reshape(400, 400)), np.zeros((400, 400)), 80, 2670)
    x, y, half = lon * 111195, lat * 111195, 0.0025 * 111195
    for kind, scale in ((1, 1e5), (2, 1 / 9.777)):
        top, bottom = (
            prisms.face(
                x - half, x + half, y - half, y + half, z - 1200, prisms.potential if kind == 2 else prisms.downwards
            ).sum()
            for z in (hills, 0 * hills)
        )
        assert terrain(places(0, 0, 1200, kind)) == pytest.approx(6.6743e-11 * 2670 * scale * (top - bottom), rel=0.02)


def test_tc_is_matched_and_the_uncovered_sides_are_named(data):
    folder = data / "new-mexico"
    recipe = Recipe(trend="none", terrain=True, dem=folder / "dem.gri", terrain_reference=folder / "dem-reference.gri")
    removal = removal_of(Stations.from_arrays(*new_mexico()), recipe)
    tc = np.subtract(*(np.loadtxt(folder / name)[:, 5] for name in ("gravity-egm96.dat", "gravity-egm96-rtm.dat")))
    difference = removal.stations.value - removal.residual - tc
    assert abs(difference.mean()) < 0.1 and difference.std() < 0.3
    assert "41 km to the north" in removal.warnings[0]


def test_terrain_is_removed_and_restored_with_the_best_window(tmp_path):
    relief = random_field(2, 200, seed=3)
    dem = write_raster(
        tmp_path / "dem.tif",
        lambda x, y: 1500 + relief(x.ravel(), y.ravel()).reshape(x.shape),
        cell=0.01,
        shape=(200, 250),
    )
    lon, lat, smooth, _ = scattered(500, noise=0.2, cl=40)
    height = 1500 + relief(lon, lat)
    value = smooth + PLATE * relief(lon, lat)
    field = gravigrid.fit(lon[:400], lat[:400], value[:400], height[:400], terrain=True, dem=dem, covariance="gm3")
    assert np.std(field.predict(lon[400:], lat[400:], height[400:]).predicted - value[400:]) < 1.5
    assert float(field.recipe.terrain_window[:-2]) >= 50


def test_the_low_pass_keeps_long_waves_and_drops_short_ones():
    lon = GRID.lon_lat(slice(0, 400))[0].reshape(400, 400)
    dem = Raster("", GRID, 1000 + 200 * np.cos(2 * np.pi * lon / 2) + 300 * np.cos(2 * np.pi * lon / 0.25))
    at = np.linspace(-0.4, 0.4, 9)
    found = BandLimitedPlate(dem, 2, 360, 2670)(places(at, 0, 0))
    np.testing.assert_allclose(found, -PLATE * (1000 + 200 * np.cos(np.pi * at)), atol=1)


def test_bouguer_anomalies_need_a_dem_or_a_grid_for_a_model(tmp_path):
    lon, lat, _, _ = scattered(60)
    value = gravigrid.synthesise(lon, lat, 0, 180) - PLATE * 800
    with pytest.raises(gravigrid.GravigridError, match="free-air.*DEM.*ICGEM"):
        gravigrid.fit(lon, lat, value, quantity="bouguer", trend="egm:180")
    flat = write_raster(tmp_path / "flat.tif", lambda x, y: 800 + 0 * x)
    stations = Stations.from_arrays(lon, lat, value, quantity="bouguer")
    assert abs(removal_of(stations, Recipe(trend="egm:180", dem=flat, **FIXED)).remainders[2]).max() < 0.01
    with_grid = removal_of(stations, Recipe(trend="egm:180", reference=flat))
    assert [each.name for each in with_grid.references] == ["the grid flat.tif", "mean"]
