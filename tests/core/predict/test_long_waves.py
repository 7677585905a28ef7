import numpy as np
import pytest
from gravigrid.core.base.geometry import Plane, Points
from gravigrid.core.covariance.spectral import SpectralKernel
from gravigrid.core.predict.base import Sites
from gravigrid.core.predict.exact import ExactCollocation
from gravigrid.core.predict.lattice import through_lattice
from gravigrid.core.predict.long_waves import TwoScaleCollocation
from gravigrid.core.recipe.quantities import KINDS

ANOMALY, ZETA, XI, ETA = (KINDS.index(each) for each in ("anomaly", "zeta", "xi", "eta"))


@pytest.fixture(scope="module")
def kernel():
    """Weak long waves, as a model's errors are, under strong short ones."""
    n = np.arange(7000.0)
    in_mgal = np.where(n > 2190, 0.03 * np.exp(-(n - 2190) / 1000), 0.004 * (n > 80))
    common = 2e-4 * np.exp(-((n / 360) ** 4)) * (n > 80)
    variances = in_mgal * (63.71 / np.maximum(n - 1, 1)) ** 2
    return SpectralKernel(variances, 2190, [ANOMALY, ZETA, XI, ETA], (0.0, 3000.0), 600.0, unshared=(0.0, common))


def test_two_scales_match_the_exact_solution_at_targets_and_at_left_out_marks(kernel):
    random = np.random.default_rng(0)
    lon, lat, height = random.uniform([0, 0, 0], [1.6, 1.6, 600], (2130, 3)).T
    points = Points.at(lon, lat, height, np.repeat([ANOMALY, ZETA], [2100, 30]))
    noise = np.repeat([1.0, 0.01**2], [2100, 30])
    values = np.linalg.cholesky(kernel.between(points, points) + np.diag(noise)) @ random.normal(size=(2130, 1))
    sites, targets = Sites(points, values, noise), Points.at(*random.uniform(-0.1, 1.7, (2, 150)), 300.0, ZETA)
    ours, exact = TwoScaleCollocation(sites, kernel, 2190), ExactCollocation(sites, kernel)
    found, expected = ours.predict(targets), exact.predict(targets)
    assert np.sqrt(np.mean((found.values - expected.values)[:, 0] ** 2 / expected.variance)) < 0.25
    np.testing.assert_allclose(np.sqrt(found.variance / expected.variance), 1, atol=0.25)
    found, expected = ((each.leave_one_out().values - values)[:, 0] for each in (ours, exact))
    for layer, tolerance in ((slice(2100), 0.03), (slice(2100, None), 0.15)):
        assert found[layer].std() == pytest.approx(expected[layer].std(), rel=tolerance)


def test_covariances_of_deflections_are_differences_of_the_height_anomalys(kernel):
    lon, lat = np.random.default_rng(1).uniform([10, 60], [10.5, 60.3], (12, 2)).T
    others, step = Points.at(lon[::-1], lat[::-1] + 0.01, 500.0, np.resize([ANOMALY, ZETA, XI, ETA], 12)), 0.002
    for kind, east, north in ((XI, 0, step), (ETA, step / np.cos(np.radians(lat)), 0)):
        behind, ahead = (
            kernel.between(Points.at(lon + sign * east, lat + sign * north, 200.0, ZETA), others) for sign in (-1, 1)
        )
        fall = np.degrees((behind - ahead) / (2 * np.radians(step) * 6371.2e3)) * 3600
        points = Points.at(lon, lat, 200.0, kind)
        scale = np.sqrt(np.outer(kernel.apart(points, 0.0), kernel.apart(others, 0.0)))
        assert abs(fall / scale).max() > 0.2
        np.testing.assert_allclose(kernel.between(points, others) / scale, fall / scale, atol=0.005)
        np.testing.assert_allclose(kernel.between(points, points).diagonal(), kernel.apart(points, 0.0), rtol=1e-5)


def test_a_lattice_gives_a_smooth_function_from_far_fewer_points():
    def function(points):
        asked.append(len(points))
        wave = np.sin(points.xyz[:, 1:2] / 9) * np.cos(points.xyz[:, 2:] / 13)
        return wave * np.exp(-points.height[:, None] / 5000) + points.kind[:, None]

    lon, lat, height = np.random.default_rng(0).uniform([0, 0, -300], [0.5, 0.5, 2500], (20_000, 3)).T
    points, asked = Points.at(lon, lat, height, np.resize([ANOMALY, ZETA], 20_000)), []
    found = through_lattice(function, points, Plane(points.xyz), 4.0, -300.0)
    np.testing.assert_allclose(found, function(points), atol=0.002)
    assert asked[0] < 4000
