"""The line solver against the textbook's dense equations, written out here once more."""

from dataclasses import replace

import numpy as np
import pytest
from gravigrid.core.base.geometry import Points
from gravigrid.core.base.progress import SILENT
from gravigrid.core.covariance.multiscale import Multiscale
from gravigrid.core.lines import collocation, levelling
from gravigrid.core.lines.bumps import with_bumps
from gravigrid.core.lines.crossovers import crossings
from gravigrid.core.lines.filters import GAINS, REACH, node_weights
from gravigrid.core.lines.model import LineModel
from gravigrid.core.recipe.fitted import Bump, LineNoise
from helpers.lines import KM, flights, nodes_of, observations_of

NOISE = LineNoise(4.0, "butterworth", bias=4.0, drift=1.0, white=0.01, filtered=0.5, wander=(0.3,), wander_km=(3.0,))


def solved(survey, exact=True, bumps=()):
    """With bumps, the field's roughness changes from place to place too."""
    observations = with_bumps(observations_of(survey), bumps)
    step = observations.nodes.finest[0]
    model = LineModel(Multiscale((step, 3 * step, 9 * step), (0.5, 6.0, 40.0), 400.0, 40.0), (NOISE,), (1.0,))
    if bumps:
        nodes = observations.nodes
        observations = replace(observations, nodes=nodes._replace(roughness=rough, amplitudes=rough(nodes.points.xyz)))
    return levelling.Levelling(model, observations.filtered(model.noises), exact, SILENT)


def rough(xyz):
    return np.exp(np.outer(xyz[:, 2] / 10, [0.8, -0.4, 0.2]))


def field_covariance(kernel, first, second):
    squares = ((first.xyz[:, None] - second.xyz) ** 2).sum(axis=2)
    rise = (first.height[:, None] + second.height - 2 * kernel.floor) / 1e3
    terms = [
        c * d * d * (d + rise) / (squares + (d + rise) ** 2) ** 1.5 for d, c in zip(kernel.depths, kernel.variances)
    ]
    return sum(terms) + kernel.level


def dense(found):
    """F, and the covariance of the observations with all their noise."""
    seen = found.observations
    sampling = np.zeros((len(seen), len(seen.nodes.points)))
    for row, first in enumerate(seen.first_node):
        sampling[row, first + 1 - REACH : first + 1 + REACH] = seen.weights[row]
    unit = sampling / np.linalg.norm(sampling, axis=1, keepdims=True)
    slow = NOISE.bias + NOISE.drift * np.outer(seen.from_middle, seen.from_middle)
    slow += NOISE.wander[0] * np.exp(-((seen.along[:, None] - seen.along) ** 2) / (2 * 3.0**2))
    noise = (seen.line[:, None] == seen.line) * slow + NOISE.filtered * unit @ unit.T + NOISE.white * np.eye(len(seen))
    field = field_covariance(found.model.kernel, seen.nodes.points, seen.nodes.points)
    # The solver's guard against the rounding of single precision.
    noise += 1e-5 * sum(found.model.kernel.variances) * np.eye(len(seen))
    return sampling, sampling @ field @ sampling.T + noise


def targets(count=40):
    x, y = np.random.default_rng(0).uniform(-8, 8, (2, count))
    return Points.at(20 + x / KM, y / KM, np.linspace(400, 900, count))


@pytest.fixture
def small(monkeypatch):
    # With so many degrees of freedom the biases are normal.
    monkeypatch.setattr(levelling, "_FREEDOM", 1e9)
    return solved(flights(2, side=20, spacing=2.0, ties=2, heights=(400.0, 700.0)))


def test_predictions_and_errors_are_those_of_dense_collocation(small):
    sampling, covariance = dense(small)
    at, kernel = targets(), small.model.kernel
    cross = field_covariance(kernel, at, small.observations.nodes.points) @ sampling.T
    weights = np.linalg.solve(covariance, cross.T)
    estimate = collocation.LineCollocation(small).predict(at)
    assert estimate.values[:, 0] == pytest.approx(small.residual @ weights, abs=2e-3)
    formal = field_covariance(kernel, at, at).diagonal() - (cross * weights.T).sum(axis=1)
    # What is too short for the lines to see comes on top.
    assert (estimate.variance > formal - 1e-3).all() and (estimate.variance < formal + 0.5 / 12 + 1e-3).all()


def test_bumps_and_local_roughness_are_those_of_dense_collocation(small):
    found = solved(flights(2, side=20, spacing=2.0, ties=2, heights=(400.0, 700.0)), bumps=[Bump(50, 1.0, 8.0)])
    seen, kernel, at = found.observations, found.model.kernel, targets()

    def local(first, second):
        parts = [replace(kernel, depths=(d,), variances=(c,), level=0) for d, c in zip(kernel.depths, kernel.variances)]
        factors = zip(parts, rough(first.xyz).T, rough(second.xyz).T)
        return kernel.level + sum(np.outer(a, b) * field_covariance(part, first, second) for part, a, b in factors)

    sampling, covariance = dense(small)
    nodes = seen.nodes.points
    covariance += sampling @ (local(nodes, nodes) - field_covariance(kernel, nodes, nodes)) @ sampling.T
    bell = 8.0 * np.exp(-((np.arange(len(seen)) - 50.0) ** 2) / 2) * (seen.line == seen.line[50])
    covariance += np.outer(bell, bell) + np.diag(0.003 * bell**2)
    expected = local(at, nodes) @ sampling.T @ np.linalg.solve(covariance, found.residual)
    assert collocation.LineCollocation(found).predict(at).values[:, 0] == pytest.approx(expected, abs=5e-3)
    assert found.projected(seen.bumps)[0, 0] == pytest.approx(bell @ np.linalg.solve(covariance, bell), rel=2e-3)


def test_a_short_gap_is_left_out_as_if_it_had_never_been_flown(small):
    _, covariance = dense(small)
    gap = small.short_gaps[3]
    rest = np.delete(np.arange(len(covariance)), gap)
    weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[np.ix_(rest, gap)])
    assert small.gap_misses.miss[gap] == pytest.approx(small.residual[gap] - small.residual[rest] @ weights, abs=2e-3)


def test_a_line_is_left_out_as_if_it_had_never_been_flown(small):
    _, covariance = dense(small)
    for leg in small.legs[::4]:
        rest = np.delete(np.arange(len(covariance)), leg.index)
        weights = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[np.ix_(rest, leg.index)])
        assert leg.whole.miss == pytest.approx(small.residual[leg.index] - small.residual[rest] @ weights, abs=2e-3)
        variance = covariance[np.ix_(leg.index, leg.index)] - covariance[np.ix_(leg.index, rest)] @ weights
        assert leg.whole.variance == pytest.approx(variance.diagonal(), rel=2e-3)


def test_gradients_are_the_differences_of_the_field(small):
    solver, at = collocation.LineCollocation(small), targets(10)[1:]
    higher, lower = (Points(at.xyz, at.height + change, at.kind) for change in (20, -20))
    down = (solver.predict(lower).values - solver.predict(higher).values)[:, 0] / 0.04
    assert solver.gradients(at, SILENT).all.values[:, 2] == pytest.approx(down, abs=5e-3)


def test_blocks_tiles_and_the_lattice_come_close_to_one_system():
    survey = flights(3, side=36, spacing=0.8)
    exact, tiled = solved(survey), solved(survey, exact=False)
    assert len(tiled.blocks) > 2
    assert abs(tiled.beta - exact.beta).max() < 0.15 * np.sqrt(exact.covariance.diagonal()).min()
    assert abs(tiled.misses.miss - exact.misses.miss).max() < 0.1 * np.sqrt(exact.misses.variance.min())
    x, y = np.random.default_rng(0).uniform(-3, 3, (2, 3000))
    at = Points.at(20 + x / KM, y / KM, 500.0)
    found, wanted = collocation.LineCollocation(tiled).predict(at), collocation.LineCollocation(exact).predict(at[:50])
    assert abs(found.values[:50] - wanted.values).max() < 0.1 * np.sqrt(wanted.variance.min())
    assert found.variance[:50] == pytest.approx(wanted.variance, rel=0.05)


@pytest.mark.parametrize("shape", GAINS)
def test_a_filter_halves_its_wavelength(shape):
    weights = node_weights(np.array([7.0]), shape)[0]
    response = weights @ np.cos(2 * np.pi * (np.arange(-REACH, REACH) + 0.5) / 7)
    assert weights.sum() == pytest.approx(1) and response == pytest.approx(0.5 * np.sinc(2 / 7), abs=0.015)


def test_every_tie_crosses_every_line_once():
    found = crossings(nodes_of(flights(1, side=20, spacing=2.0, ties=2)))
    # The two outer lines meet the ties at their very ends, beyond their last nodes.
    assert len(found.line) == 2 * 9 and len({tuple(each) for each in found.line}) == 18
    assert sorted({*found.along.max(axis=1).round(1)} | {*found.along.min(axis=1).round(1)})[:4] == [2, 4, 6, 6.7]
