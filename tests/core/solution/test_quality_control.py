from dataclasses import replace

import numpy as np
import pytest
from gravigrid.core.base.geometry import point_tree
from gravigrid.core.recipe.recipe import Recipe
from gravigrid.core.solution.statistics import summary, verdicts
from gravigrid.core.stations.stations import Stations, combine
from helpers.dense import CORRELATIONS
from helpers.files import FIXED
from helpers.solving import left_out, solution_of, suspects
from helpers.surveys import chords, new_mexico, scattered
from scipy import stats


def test_planted_blunders_are_flagged_in_new_mexico(data):
    stations, random = Stations.from_arrays(*new_mexico()), np.random.default_rng(0)
    planted, value = random.choice(len(stations), 30, replace=False), stations.value.copy()
    value[planted] += 10 * random.choice([-1, 1], 30) * left_out(solution_of(stations, Recipe()))[1][planted]
    flagged = suspects(solution_of(replace(stations, value=value), Recipe()))[1]
    assert flagged[planted].sum() >= 27
    assert np.delete(flagged, planted).mean() < 0.01


def test_a_blunder_spares_its_neighbours_and_rough_ground_is_not_flagged():
    lon, lat, value, _ = scattered(1500, box=(10, 13, 45, 46), cl=6)
    value *= 0.2 + 1.8 / (1 + np.exp((12 - lon) * 6))
    blunder = int(np.argmin(np.hypot(lon - 10.7, lat - 45.5)))
    value[blunder] += 60
    stations = Stations.from_arrays(lon, lat, value)
    standardised, flagged = suspects(solution_of(stations, Recipe(covariance="gm3")))
    around = point_tree(stations.points.xyz).query(stations.points.xyz[blunder], 15)[1][1:]
    assert flagged[blunder] and standardised[blunder] > 10
    assert not flagged[around].any() and flagged.sum() <= 3


def test_offsets_equal_generalised_least_squares_with_repeats():
    lon, lat, value, _ = scattered(200)
    lon[120:130], lat[120:130], value[120:130] = lon[:10], lat[:10], value[:10] + np.linspace(-1, 1, 10)
    second = np.arange(200) >= 120
    value += 5 * second
    stations = combine([Stations.from_arrays(lon[which], lat[which], value[which]) for which in (~second, second)])
    (offset,) = solution_of(stations, Recipe(trend="none", **FIXED)).offsets
    inverse = np.linalg.inv(400 * CORRELATIONS["gm3"](chords(lon, lat, lon, lat) / 12) + np.eye(200))
    design = np.column_stack([np.ones(200), second])
    covariance = np.linalg.inv(design.T @ inverse @ design)
    assert offset.value == pytest.approx((covariance @ design.T @ inverse @ value)[1])
    assert offset.error == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.25)


def test_a_planted_offset_is_recovered_and_removed(data):
    lon, lat, value, height = new_mexico()
    second = (np.random.default_rng(0).random(len(lon)) < 0.5) & (lon > -106.8)
    layers = [Stations.from_arrays(lon[k], lat[k], (value + 5 * second)[k], height[k]) for k in (~second, second)]
    solution = solution_of(combine(layers), Recipe(height_slope="auto", offsets="remove"))
    (offset,) = solution.offsets
    assert abs(offset.value - 5) < 2 * offset.error < 0.6
    assert abs(solution.left_out()[0][solution.stations.layer == 1].mean()) < 0.3


@pytest.mark.parametrize("count", [60, 400])
def test_the_tests_reject_at_their_nominal_rate(count):
    samples = np.random.default_rng(count).normal(size=(300, count))
    rates = np.mean([[verdict.rejected for verdict in verdicts(sample, np.ones(count))] for sample in samples], axis=0)
    assert len(rates) == 6
    np.testing.assert_allclose(rates, 0.05, atol=0.035)


def test_each_fault_gets_its_verdict():
    normal, ones = np.random.default_rng(3).normal(size=500), np.ones(500)

    def said(miss):
        return " ".join(verdict.sentence for verdict in verdicts(miss, ones) if verdict.rejected)

    assert "optimistic" in said(2 * normal) and "pessimistic" in said(normal / 2)
    assert "too low" in said(normal + 0.5) and "largest residual" in said(np.append(normal[1:], 7))
    assert all(word in said(np.exp(normal)) for word in ("skewed", "not normally", "more frequent"))
    figures = summary(np.array([1.0, -3.0]), np.array([2.0, 2.0]))
    assert [figures[key] for key in ("mean", "s", "rms", "t_percent", "s_t")] == pytest.approx(
        [-1, 8**0.5, 5**0.5, 50, 2**0.5]
    )


@pytest.mark.parametrize("count", [20, 300, 50_000])
@pytest.mark.parametrize("power", [0.3, 1, 1.2])
def test_the_probabilities_equal_scipys(count, power):
    miss = np.random.default_rng(count).normal(0.01, 1, count)
    miss = np.sign(miss) * abs(miss) ** power
    found = {each.test: each.p for each in verdicts(miss, np.ones(count))}
    expected = stats.ttest_1samp(miss, 0), stats.skewtest(miss), stats.kurtosistest(miss)
    assert [found[name] for name in ("Bias", "Skewness", "Kurtosis")] == pytest.approx([each[1] for each in expected])
