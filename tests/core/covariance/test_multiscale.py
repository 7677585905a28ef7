import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import Points
from gravigrid.core.covariance.multiscale import Multiscale, component
from helpers.surveys import chords, scattered

DEPTHS, VARIANCES = (0.5, 4.0, 30.0), (2.0, 50.0, 300.0)


def summed(distance):
    return sum(size * (1 + (distance / depth) ** 2) ** -1.5 for depth, size in zip(DEPTHS, VARIANCES))


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-5), (np.float32, 0.1)])
def test_the_tables_equal_the_formula(dtype, tolerance):
    lon, lat = scattered(300, box=(10, 10.5, 45, 45.3))[:2]
    points = Points.at(lon, lat)
    found = Multiscale(DEPTHS, VARIANCES).between(points, points, dtype)
    np.testing.assert_allclose(found, summed(chords(lon, lat, lon, lat)), atol=tolerance)


def test_a_rung_is_harmonic():
    def at(x, y, z):
        return component(x * x + y * y, 3.0, z)

    here, steps = np.array([1.3, -2.1, 0.7]), 1e-3 * np.eye(3)
    bends = [(at(*here + step) + at(*here - step) - 2 * at(*here)) / 1e-6 for step in steps]
    assert abs(sum(bends)) < 1e-4 * max(map(abs, bends))


def test_formal_predictions_equal_a_dense_solve():
    lon, lat, value, _ = scattered(150)
    field = gravigrid.fit(lon, lat, value, rungs=(DEPTHS, VARIANCES, None), noise=1, errors="formal")
    at = lon[:20] + 0.03, lat[:20]
    level = sum(VARIANCES)
    cross = summed(chords(lon, lat, *at)) + level
    weights = np.linalg.solve(summed(chords(lon, lat, lon, lat)) + level + np.eye(150), cross)
    found = field.predict(*at)
    np.testing.assert_allclose(found.predicted, value.mean() + (value - value.mean()) @ weights, atol=1e-4)
    np.testing.assert_allclose(found.error, np.sqrt(2 * level - (weights * cross).sum(axis=0)), atol=1e-4)
