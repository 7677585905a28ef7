import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import Points
from gravigrid.core.predict.base import Sites
from gravigrid.core.predict.rings import Rings
from gravigrid.core.recipe.choices import METHODS
from gravigrid.core.recipe.recipe import Recipe
from gravigrid.core.stations.stations import Stations
from helpers.dense import collocate
from helpers.files import FIXED
from helpers.solving import left_out, solution_of
from helpers.surveys import RADIUS, chords, scattered, unit_vectors

AT = np.array([10.31]), np.array([0.28])
# So wide a ring takes in every station, up to the most allowed.
ALL = {**FIXED, "trend": "none", "ring": "500km", "most_stations": 50}


def lattice():
    random = np.random.default_rng(0)
    lon, lat = np.array(np.meshgrid(np.arange(7), np.arange(7))).reshape(2, -1) * 0.1 + random.uniform(
        -0.02, 0.02, (2, 49)
    )
    return lon + 10, lat, 30 * np.sin(5 * lon) * np.cos(4 * lat) + random.normal(0, 1, 49)


def design(lon, lat, side):
    up = unit_vectors(*AT)[0]
    east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
    x, y = (RADIUS / 30 * unit_vectors(lon, lat) @ axis for axis in (east, np.cross(up, east)))
    return np.polynomial.polynomial.polyvander2d(x, y, [side - 1] * 2)


@pytest.mark.parametrize("side", [3, 4, 5])
def test_surface_is_least_squares_with_its_formal_error(side):
    lon, lat, value = lattice()
    found = gravigrid.fit(lon, lat, value, **ALL, method="surface", terms=side**2).predict(*AT)
    matrix = design(lon, lat, side)
    coefficients, squares = np.linalg.lstsq(matrix, value, rcond=None)[:2]
    assert found.predicted == pytest.approx(coefficients[0], abs=1e-4)
    assert found.error == pytest.approx(
        np.sqrt(squares / (49 - side**2) * np.linalg.inv(matrix.T @ matrix)[0, 0]), rel=1e-4
    )


def test_weighted_mean_propagates_the_noise_alone():
    lon, lat, value = lattice()
    weights = chords(*AT, lon, lat)[0] ** -3.5
    found = gravigrid.fit(lon, lat, value, **ALL, method="weighted-mean", exponent=3.5).predict(*AT)
    np.testing.assert_allclose(
        np.ravel(found[:2]), np.array([weights @ value, np.linalg.norm(weights)]) / weights.sum()
    )


def test_rings_collocation_and_the_combined_method():
    lon, lat, value = lattice()
    plain = gravigrid.fit(lon, lat, value, **ALL, solver="rings").predict(*AT)
    np.testing.assert_allclose(plain[:2], collocate(lon, lat, value, *AT), atol=1e-6)
    matrix = design(lon, lat, 3)
    coefficients = np.linalg.lstsq(matrix, value, rcond=None)[0]
    combined = gravigrid.fit(lon, lat, value, **ALL, method="combined").predict(*AT)
    assert combined.predicted == pytest.approx(
        coefficients[0] + collocate(lon, lat, value - matrix @ coefficients, *AT)[0], abs=1e-5
    )
    assert combined.error >= plain.error


@pytest.mark.parametrize("method", ["surface", "weighted-mean", "combined"])
def test_leave_one_out_equals_removing_the_station(method):
    lon, lat, value = lattice()
    options = {**ALL, "method": method, "exponent": 2, "ring": "7km"}
    miss = left_out(solution_of(Stations.from_arrays(lon, lat, value), Recipe(**options)))[0]
    without = gravigrid.fit(*(np.delete(each, 24) for each in (lon, lat, value)), **options).predict(lon[24], lat[24])
    assert miss[24] == pytest.approx(value[24] - without.predicted)


def test_rings_grow_until_three_quadrants_and_merge_clusters():
    east = np.array([[1.2, 1.2], [1.201, 1.2], [2, 1], [1, -1], [2, -2], [-7, 1], [-12, -1]]) / 111.2
    sites = Sites(Points.at(*east.T), np.arange(7.0)[:, None], np.ones(7))
    selection = Rings(sites, 2.0, 5.0, 2, 50, 0.0).around(Points.at(np.zeros(1), np.zeros(1)).xyz)
    assert sorted(selection.values[selection.used][:, 0]) == [0.5, 2, 3, 4, 5]
    assert not Rings(sites, 2.0, 5.0, 2, 3, 0.0).around(Points.at(np.zeros(1), np.zeros(1)).xyz).enclosed[0]


@pytest.mark.parametrize("method", METHODS)
def test_calibrated_errors_hold_for_every_method(method):
    lon, lat, value, _ = scattered(2400, seed=3)
    found = gravigrid.fit(lon[:1200], lat[:1200], value[:1200], covariance="gm3", method=method).predict(
        lon[1200:], lat[1200:]
    )
    assert 0.92 < np.mean(abs(value[1200:] - found.predicted) < 1.96 * found.error_total) < 0.98
