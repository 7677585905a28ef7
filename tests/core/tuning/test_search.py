import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.geometry import Points
from gravigrid.core.covariance.models import Covariance
from gravigrid.core.predict.base import Sites
from gravigrid.core.tuning.patches import sample_patches
from gravigrid.core.tuning.surface import loo_surface
from helpers.dense import collocate
from helpers.surveys import scattered


def test_the_surface_equals_refitting():
    lon, lat, value, _ = scattered(50)
    patches = sample_patches(Sites(Points.at(lon, lat), value[:, None], np.zeros(50)), 10.0)
    surface = loo_surface(patches, Covariance("gm2", 300, 1), np.array([5.0, 20]), np.array([0.5, 1, 4]))
    others = ~np.eye(50, dtype=bool)
    misses = [
        value[i] - collocate(lon[k], lat[k], value[k], lon[i], lat[i], "gm2", 300, 20, 4)[0]
        for i, k in enumerate(others)
    ]
    assert surface.rms[1, 2] == pytest.approx(np.sqrt(np.mean(np.square(misses))))


@pytest.mark.parametrize("seed", range(2))
def test_a_single_model_finds_the_noise_and_its_length(seed):
    lon, lat, value, _ = scattered(900, box=(10, 13, 45, 47), seed=seed, noise=2)
    recipe = gravigrid.fit(lon, lat, value, trend="mean", covariance="gm3").recipe
    assert recipe.noise == pytest.approx(2, rel=0.2)
    assert float(recipe.cl[:-2]) == pytest.approx(12, rel=0.25) and recipe.adapt == "on"


def test_given_parameters_stay_and_rms_keeps_the_variance():
    lon, lat, value, _ = scattered(200)
    recipe = gravigrid.fit(lon, lat, value, trend="none", covariance="gm3", cl="9km", tune="rms").recipe
    assert (recipe.cl, recipe.adapt) == ("9km", "off")
    assert recipe.c0 == pytest.approx(np.mean(value**2), rel=1e-4)


def test_repeats_do_not_drive_the_noise_to_zero():
    lon, lat, value, _ = scattered(300, noise=3)
    assert gravigrid.fit(*(np.tile(each, 2) for each in (lon, lat, value)), covariance="gm3").recipe.noise > 2


def test_white_noise_and_an_edge_are_named():
    lon, lat, value, _ = scattered(300, noise=0)
    white = np.random.default_rng(0).normal(size=300)
    for covariance in ("auto", "gm3"):
        assert "Nothing correlated" in gravigrid.fit(lon, lat, white, covariance=covariance).warnings[0]
    assert "edge of the search" in gravigrid.fit(lon, lat, value, covariance="gm1").warnings[0]
