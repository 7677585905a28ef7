from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base import linalg
from gravigrid.core.covariance.models import MODELS
from gravigrid.core.jobs.solving import solve
from gravigrid.core.recipe.covariances import MODEL_LABELS
from gravigrid.core.recipe.recipe import Recipe
from gravigrid.core.stations.stations import Stations
from helpers.dense import collocate
from helpers.files import FIXED
from helpers.solving import left_out
from helpers.surveys import chords, scattered


def solved(lon, lat, value, sigma=0.0, **options):
    return solve(Stations.from_arrays(lon, lat, value, sigma=sigma), Recipe(**{**FIXED, "trend": "none", **options}))


def test_every_model_can_be_chosen():
    assert list(MODELS) == list(MODEL_LABELS)


@pytest.mark.parametrize("model", MODELS)
def test_prediction_with_sigmas_and_repeats_equals_a_dense_solve(model):
    lon, lat, value, _ = scattered(150)
    lon[:10], lat[:10] = lon[10], lat[10]
    sigma = np.random.default_rng(1).uniform(0, 3, len(lon))
    at = scattered(60, seed=5)[:2]
    found = gravigrid.fit(lon, lat, value, sigma=sigma, trend="none", **{**FIXED, "covariance": model}).predict(*at)
    expected = collocate(lon, lat, value, *at, model, noise=np.hypot(1, sigma))
    np.testing.assert_allclose(found[:2], expected, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"solver": "tiled"}, {"buffer": "8km"}, {"buffer": "8km", "solver": "tiled"}])
def test_closed_form_leave_one_out_equals_refitting(options):
    lon, lat, value, _ = scattered(90)
    lon[0], lat[0] = lon[1], lat[1]
    miss, sigma = left_out(solved(lon, lat, value, **options).solution)
    far = chords(lon, lat, lon, lat) > (8 if "buffer" in options else 0)
    refits = np.array([collocate(lon[k], lat[k], value[k], lon[i], lat[i]) for i, k in enumerate(far)])[..., 0]
    tolerance = 0.02 if "solver" in options else 1e-8
    np.testing.assert_allclose(miss, value - refits[:, 0], atol=tolerance)
    np.testing.assert_allclose(sigma, np.hypot(refits[:, 1], 1), atol=tolerance)


def test_distance_limit_equals_a_solve_of_the_stations_within_it():
    lon, lat, value, _ = scattered(400)
    at_lon, at_lat = np.random.default_rng(2).uniform([10.5, 45.4], [10.7, 45.6], (80, 2)).T
    run = solved(lon, lat, value, limit="20km")
    found = gravigrid.Field(run).predict(np.append(at_lon, 20), np.append(at_lat, 45))
    within = chords(at_lon, at_lat, lon, lat) <= 20
    expected = [collocate(lon[k], lat[k], value[k], x, y) for k, x, y in zip(within, at_lon, at_lat)]
    np.testing.assert_allclose(np.array(found[:2]).T, [*np.array(expected)[..., 0], [0, 20]], atol=1e-8)
    near = (chords(lon[:1], lat[:1], lon, lat)[0] <= 20) & (np.arange(400) > 0)
    assert left_out(run.solution)[0][0] == pytest.approx(
        value[0] - collocate(lon[near], lat[near], value[near], lon[0], lat[0])[0][0]
    )


@pytest.mark.parametrize("seed", range(4))
def test_result_does_not_depend_on_order_or_longitude(seed):
    lon, lat, value, _ = scattered(120, seed=seed)
    order, turn = np.random.default_rng(seed).permutation(120), [169.3, -11, 349, 260][seed]
    plain = gravigrid.fit(lon, lat, value, **FIXED).predict(lon + 0.01, lat)
    moved = (lon[order] + turn + 180 * (seed == 0)) % 360 - 180 * (seed == 0)
    turned = gravigrid.fit(moved, lat[order], value[order], **FIXED).predict((lon + 0.01 + turn) % 360, lat)
    np.testing.assert_allclose(plain, turned, atol=1e-6)


def test_zero_noise_passes_through_the_stations():
    lon, lat, value, _ = scattered(80)
    found = gravigrid.fit(lon, lat, value, **{**FIXED, "covariance": "gm1", "noise": 0}).predict(lon, lat)
    np.testing.assert_allclose(found.predicted, value, atol=1e-5)


def test_exact_solver_refuses_before_taking_memory():
    lon, lat = np.random.default_rng(0).uniform(0, 5, (2, 21_000))
    with pytest.raises(gravigrid.GravigridError, match="at most 20,000"):
        solve(Stations.from_arrays(lon, lat, lon * lat), replace(Recipe(**FIXED), solver="exact"))


@pytest.mark.parametrize("size", [1, 7, 600, 1100])
def test_factor_and_inverse_match_numpy(size):
    root = np.random.default_rng(size).normal(size=(size, size + 50))
    lower = linalg.cholesky(root @ root.T)
    np.testing.assert_allclose(lower, np.linalg.cholesky(root @ root.T), atol=1e-9)
    np.testing.assert_allclose(linalg.invert_lower(lower.copy()) @ lower, np.eye(size), atol=1e-9)


def test_direct_product_takes_any_layout():
    matrix = np.random.default_rng(0).normal(size=(30, 30))
    views = [matrix, matrix.T, matrix[::-1], matrix[:, ::-1], np.broadcast_to(matrix[0], (30, 30)), matrix.astype("f")]
    for left in views:
        for right in views:
            for a, b in (
                (left[:9, 3:], right[3:, :11]),
                (left[:1], right),
                (left[:, :1], right[:1]),
                (left, right[:, :1]),
            ):
                np.testing.assert_allclose(linalg.gemm(a, b), a @ b, atol=1e-4)
