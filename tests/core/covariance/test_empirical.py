import numpy as np
import pytest
from gravigrid.core.base.geometry import station_spacing, to_xyz
from gravigrid.core.covariance.empirical import EmpiricalCovariance, empirical_covariance, fit_model
from gravigrid.core.covariance.models import Covariance
from helpers.dense import CORRELATIONS
from helpers.surveys import RADIUS, chords, new_mexico, scattered


def test_auto_and_cross_covariance_equal_all_pairs():
    lon, lat, value, _ = scattered(300)
    ring = np.round(2 * RADIUS * np.arcsin(chords(lon, lat, lon, lat) / (2 * RADIUS)) / 7)
    products, xyz = np.outer(value, value), to_xyz(lon, lat)
    auto = empirical_covariance(xyz, value, 7.0, 6)
    cross = empirical_covariance(xyz[:100], value[:100], 7.0, 6, (xyz[100:], value[100:]))
    for index in range(6):
        pairs = np.triu(ring == index, 1)
        assert (auto.pairs[index], auto.covariance[index]) == pytest.approx((pairs.sum(), products[pairs].mean()))
        assert cross.covariance[index] == pytest.approx(products[:100, 100:][ring[:100, 100:] == index].mean())
    assert auto.variance == pytest.approx(np.mean(value**2))


def test_empcov_is_reproduced(data):
    lon, lat, value, _ = new_mexico()
    ecf = empirical_covariance(to_xyz(lon, lat), value, np.radians(RADIUS) / 6, 5)
    # EMPCOV counts each station's square in the first ring.
    counts = ecf.pairs + np.eye(5)[0] * len(value)
    covariances = (ecf.covariance * ecf.pairs + np.eye(5)[0] * len(value) * ecf.variance) / counts
    np.testing.assert_allclose(covariances, [856.10, 585.96, 387.04, 230.87, 124.59], atol=0.011)
    np.testing.assert_allclose(counts, [17381, 107436, 185882, 245795, 289702], atol=1)


def test_a_sampled_survey_gives_the_same_function():
    lon, lat, value, _ = scattered(20_000, box=(10, 16, 43, 47))
    sampled, whole = (empirical_covariance(to_xyz(lon, lat), value, 4.0, rings) for rings in (31, 10))
    np.testing.assert_allclose(sampled.covariance[:10], whole.covariance, atol=0.06 * whole.variance)
    np.testing.assert_allclose(sampled.pairs[:10], whole.pairs, rtol=0.1)


@pytest.mark.parametrize("model", CORRELATIONS)
def test_fit_recovers_each_model(model):
    distance = np.arange(1.0, 20) * 3
    ecf = EmpiricalCovariance(distance, 90 * CORRELATIONS[model](distance / 14), np.full(19, 500), 99.0, 3.0)
    covariance, noise = fit_model(ecf, model)
    assert (covariance.c0, covariance.cl, noise) == pytest.approx((90, 14, 3), rel=0.02)
    assert CORRELATIONS[model](Covariance(model, 1, 14).half_distance / 14) == pytest.approx(0.5, abs=1e-3)


def test_spacing_is_that_of_a_lattice_whatever_tracks_cross_it():
    lon, lat = (each.ravel() for each in np.meshgrid(np.arange(30) * 0.1, np.arange(30) * 0.1))
    track = np.linspace(0.5, 2, 20_000)
    assert station_spacing(to_xyz(lon, lat)) == pytest.approx(11.1, rel=0.1)
    assert station_spacing(to_xyz(np.append(lon, track), np.append(lat, track))) == pytest.approx(11.1, rel=0.2)
