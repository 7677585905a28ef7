import numpy as np
import pytest
from gravigrid import GravigridError, Recipe
from gravigrid.core.planning.planned import plan_run
from gravigrid.core.stations.stations import Stations
from helpers.files import write_raster

#: Mean height, relief and the stations' scatter around the DEM.
LANDS = {"mountains": (1500, 600, 60), "hills": (200, 80, 8), "lowland": (14, 12, 1.5), "plateau": (1200, 2, 3)}


def notes(tmp_path, land, in_dem=lambda h: h, at_stations=lambda h: h, **options):
    mean, relief, scatter = land
    random = np.random.default_rng(0)
    lon, lat = random.uniform([10, 45], [11, 46], (200, 2)).T

    def ground(x, y):
        return mean + relief * np.sin(7 * x) * np.cos(5 * y)

    dem = write_raster(tmp_path / "dem.tif", lambda x, y: in_dem(ground(x, y)))
    stations = Stations.from_arrays(lon, lat, lon, at_stations(ground(lon, lat) + random.normal(0, scatter, 200)))
    return " ".join(plan_run(stations, Recipe(dem=str(dem), **options)).start.stations.notes)


@pytest.mark.parametrize("land", LANDS.values(), ids=LANDS)
def test_feet_and_signs_are_refused_and_agreement_passes(tmp_path, land):
    assert not notes(tmp_path, land)
    with pytest.raises(GravigridError, match="DEM seems to be in feet"):
        notes(tmp_path, land, in_dem=lambda h: h / 0.3048)
    with pytest.raises(GravigridError, match="heights seem to be in feet"):
        notes(tmp_path, land, at_stations=lambda h: h / 0.3048)
    with pytest.raises(GravigridError, match="differ in sign"):
        notes(tmp_path, land, in_dem=np.negative)


@pytest.mark.parametrize("offset", [32, -28])
@pytest.mark.parametrize("land", ["hills", "lowland", "plateau"])
def test_ellipsoidal_heights_are_reported_even_where_they_look_like_feet_or_a_sign(tmp_path, land, offset):
    # Without terrain the run goes on, whatever the platform.
    found = notes(tmp_path, LANDS[land], at_stations=lambda h: h + offset, topography="none")
    assert "ellipsoidal" in found and f"m {'above' if offset > 0 else 'below'}" in found


def test_flights_and_ships_pass_but_water_depths_do_not(tmp_path):
    assert "all in the air" in notes(tmp_path, LANDS["hills"], at_stations=lambda h: 0 * h + 656)
    assert "all in the air" in notes(tmp_path, LANDS["hills"], at_stations=lambda h: h + 456)
    sea, coast = (-300, 200, 10), (100, 400, 10)
    assert "all on water" in notes(tmp_path, sea, at_stations=lambda h: 0 * h)
    assert "water depths" in notes(tmp_path, sea)
    assert "water depths" in notes(tmp_path, sea, in_dem=lambda h: 0 * h, at_stations=abs)
    with pytest.raises(GravigridError, match="water depths"):
        notes(tmp_path, (-40, 1, 2), at_stations=abs)
    for land in (sea, coast):
        with pytest.raises(GravigridError, match=r"sign.*water depth"):
            notes(tmp_path, land, at_stations=abs)
