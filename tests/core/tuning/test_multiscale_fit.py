"""The default on uneven layouts, with repeats, and with a grain."""

from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from helpers.layouts import LAYOUTS, cut, inverse_square, plane_km
from helpers.surveys import random_field, scattered, tracks


def all_scales(lon, lat, seed):
    return sum(random_field(cl, cl**0.7, 10 * seed + n)(lon, lat) for n, cl in enumerate((1, 3, 9, 27)))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_uneven_layouts_beat_inverse_squares_and_hold_their_band(layout):
    shares, inside = [], []
    for seed in range(6):
        lon, lat = scattered(3000, seed=seed)[:2]
        value, xy = (
            all_scales(lon, lat, seed) + np.random.default_rng(seed).normal(0, 0.2, 3000),
            plane_km(lon, lat, 45.5),
        )
        kept, others = cut(xy, layout, seed)
        found = gravigrid.fit(lon[kept], lat[kept], value[kept]).predict(lon[others], lat[others])
        miss, plain = (
            value[others] - each for each in (found.predicted, inverse_square(xy[kept], value[kept], xy[others]))
        )
        shares.append(np.sqrt(np.mean(miss**2) / np.mean(plain**2)))
        inside.append(np.mean(abs(miss) < 1.96 * found.error_total))
    assert np.mean(shares) < 1 and max(shares) < 1.5 and np.mean(inside) > 0.88


def test_the_noise_c0_and_cl_are_found_and_can_be_given():
    lon, lat, value, _ = scattered(900, box=(10, 13, 45, 47), noise=2)
    recipe = gravigrid.fit(lon, lat, value).recipe
    assert (recipe.covariance, recipe.trend) == ("ladder", "mean") and recipe.noise == pytest.approx(2, rel=0.2)
    # Half of GM3 is left at 2.33 times its CL, or 28 km. The multiscale covariance has a longer tail.
    assert 200 < recipe.c0 < 800 and 20 < float(recipe.cl[:-2]) < 45
    stretched = gravigrid.fit(
        lon, lat, value, **vars(replace(recipe, c0=100.0, cl="9km"))
    )._solution.fit.covariance.apparent
    assert (stretched.c0, stretched.cl) == pytest.approx((100, 9), rel=2e-3)


@pytest.mark.parametrize("covariance", ["auto", "gm3"])
def test_repeats_inform_the_noise_and_copies_do_not(covariance):
    lon, lat, value, _ = scattered(150, noise=0, cl=4)
    twice = np.tile(lon, 2), np.tile(lat, 2)
    repeated = np.tile(value, 2) + np.random.default_rng(0).normal(0, 3, 300)
    assert gravigrid.fit(*twice, repeated, covariance=covariance).recipe.noise == pytest.approx(3, rel=0.3)
    once = gravigrid.fit(lon, lat, repeated[:150], covariance=covariance)
    copied = gravigrid.fit(*twice, np.tile(repeated[:150], 2), covariance=covariance)
    assert copied.recipe.noise == pytest.approx(once.recipe.noise, rel=0.25)
    assert copied.predict(lon, lat).error.mean() == pytest.approx(once.predict(lon, lat).error.mean(), rel=0.2)


def test_a_net_keeps_its_noise_beside_quiet_tracks():
    lon, lat, _, truth = tracks(300)
    random, net = np.random.default_rng(0), np.arange(250)
    lon, lat = np.append(lon, lon[:80]), np.append(lat, lat[:80])
    noise = np.where((np.arange(len(lon)) < len(lon) - 80 - 1350) | (np.arange(len(lon)) >= len(lon) - 80), 1.5, 0.02)
    field = gravigrid.fit(lon, lat, truth(lon, lat) + random.normal(0, noise))
    assert 1.2 < np.median(field.predict(lon[net], lat[net]).error_total) < 2.5
    assert np.median(field.predict(lon[-600:-100], lat[-600:-100]).error_total) < 0.05


def test_a_grain_that_turns_is_followed():
    lon, lat = scattered(1500, box=(10, 12, 45, 46))[:2]
    field, east = random_field(5, seed=3), 1 / (1 + np.exp((11 - lon) * 20))
    value = (
        east * field(lon / 4, lat) + (1 - east) * field(lon, lat / 4) + np.random.default_rng(0).normal(0, 0.3, 1500)
    )
    local, stationary = (
        np.std(
            value[1000:]
            - gravigrid.fit(lon[:1000], lat[:1000], value[:1000], adapt=adapt).predict(lon[1000:], lat[1000:])[0]
        )
        for adapt in ("auto", "off")
    )
    assert local < 0.9 * stationary


def test_a_polynomial_that_a_road_cannot_fix_is_named_and_is_in_the_errors():
    lon, lat = scattered(3000)[:2]
    value = all_scales(lon, lat, 1)
    kept, others = cut(plane_km(lon, lat, 45.5), "one road", 0)
    stations = lon[kept], lat[kept], value[kept]
    for covariance in ("auto", "gm2"):
        field = gravigrid.fit(*stations, trend="poly2", covariance=covariance)
        found = field.predict(lon[others], lat[others])
        assert "cannot determine" in field.warnings[0]
        assert np.mean(abs(value[others] - found.predicted) < 1.96 * found.error_total) > 0.75
    assert gravigrid.fit(*stations, covariance="gm2").recipe.trend == "mean"
    assert gravigrid.fit(lon[:99], lat[:99], value[:99], covariance="gm2").recipe.trend == "poly2"


def test_the_slopes_uncertainty_is_in_the_errors():
    lon, lat, value, _ = scattered(200)
    height = 100 + np.random.default_rng(0).normal(0, 2, 200)
    found = gravigrid.fit(lon, lat, value + 0.1 * height, height, height_slope="auto").predict(10.7, 45.5, [100, 1100])
    assert found.error[1] > 10 * found.error[0] and abs(np.diff(found.predicted)[0] - 100) < 3 * found.error[1]
