import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import point_tree, to_xyz
from gravigrid.core.predict.local_mean import LocalMeans
from helpers.surveys import held_out, new_mexico, random_field, scattered, scores, southern_africa, tracks


def held_out_misses(lon, lat, value, height, **options):
    out = held_out(len(lon), 1)
    found = gravigrid.fit(lon[~out], lat[~out], value[~out], height[~out], **options).predict(
        lon[out], lat[out], height[out]
    )
    return value[out] - found.predicted, found.error_total


@pytest.mark.parametrize(("slope", "most_rms", "most_score"), [("none", 6.57, 3.167), ("auto", 3.2, 2.443)])
def test_new_mexico_keeps_its_accuracy(data, slope, most_rms, most_score):
    lon, lat, value, height = new_mexico()
    miss, sigma = held_out_misses(lon, lat, value, height, height_slope=slope)
    # With heights, much of the mean square is one station's, whose height lies 170 m below its neighbours'.
    rms, score, inside = scores(miss, sigma)
    assert rms <= most_rms and score < most_score and 0.93 <= inside <= 0.97


def test_southern_africa_holds_its_band_in_calm_and_rough_ground(data):
    lon, lat, value, height = southern_africa(bouguer=True)
    miss, sigma = held_out_misses(lon, lat, value, height, quantity="bouguer")
    rms, score, inside = scores(miss, sigma)
    assert rms <= 4.14 and score < 2.826 - 0.05 and 0.93 <= inside <= 0.97
    out = held_out(len(lon), 1)
    around = point_tree(to_xyz(lon[~out], lat[~out])).query(to_xyz(lon[out], lat[out]), 15)[1]
    for third in np.array_split(np.argsort(value[~out][around].std(axis=1)), 3):
        assert 0.90 <= scores(miss[third], sigma[third])[2] <= 0.98


def test_errors_follow_the_roughness_and_stay_smooth():
    lon, lat, value, _ = scattered(3000, box=(10, 13, 45, 46), cl=5)
    value *= 0.1 + 0.9 / (1 + np.exp((11.5 - lon) * 12))
    field = gravigrid.fit(lon[:2000], lat[:2000], value[:2000], trend="none")
    found = field.predict(lon[2000:], lat[2000:])
    inside = abs(value[2000:] - found.predicted) < 1.96 * found.error_total
    calm, rough = lon[2000:] < 11, lon[2000:] > 12
    assert 0.9 < inside[calm].mean() < 0.995 and 0.9 < inside[rough].mean() < 0.995
    assert np.median(found.error[rough]) > 4 * np.median(found.error[calm])
    across = np.linspace(10, 13, 3000), 45.5
    factor = field._solution.calibration.field(to_xyz(across[0], np.full(3000, across[1])))
    assert abs(np.diff(np.log(factor))).max() < 0.06


def test_between_dense_tracks_it_does_as_well_as_the_true_covariance():
    lon, lat, value, truth = tracks(400)
    at = scattered(1000, box=(10.1, 11.9, 45.1, 46.4), seed=8)[:2]
    found = gravigrid.fit(lon, lat, value).predict(*at)
    known = gravigrid.fit(lon, lat, value, trend="none", covariance="gm3", c0=400, cl="12km", noise=0.5).predict(*at)
    rms, _, inside = scores(truth(*at) - found.predicted, found.error)
    assert rms < 1.25 * scores(truth(*at) - known.predicted, known.error)[0]
    assert inside > 0.88


def test_nothing_depends_on_the_unit():
    lon, lat, value, _ = scattered(90)
    large, small = (
        gravigrid.fit(lon, lat, value * scale, quantity="zeta").predict(lon + 0.02, lat) for scale in (1, 1e-3)
    )
    np.testing.assert_allclose(np.array(small) * 1e3, large, rtol=2e-3, atol=2e-3)


def test_the_height_slope_is_the_local_one_not_the_regional():
    lon, lat, bouguer, _ = scattered(800, cl=30)
    height = 1000 - 8 * bouguer + random_field(2, 150, seed=4)(lon, lat)
    value = bouguer + 0.1 * height
    assert np.polyfit(height, value, 1)[0] < 0.08
    assert float(gravigrid.fit(lon, lat, value, height, height_slope="auto").recipe.height_slope) == pytest.approx(
        0.1, abs=0.003
    )


def test_a_station_does_not_enter_its_own_local_mean():
    lon, lat, value, _ = scattered(2000)
    means, raised = LocalMeans(to_xyz(lon, lat), 2.5), value + 1000 * (np.arange(2000) == 7)
    change = np.subtract(*(means.at_stations(each[:, None], np.ones(2000), 5)[:, 0] for each in (raised, value)))
    assert abs(change[7]) < 0.05 < 20 < change.max()
