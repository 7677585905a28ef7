"""The noise of lines: a sum of parts, each with a correlation along the line and a variance for each group."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..base.arrays import Array
from ..recipe.fitted import LineNoise
from .observations import Observations

#: The parts in the order of `variances_of`. The wanders come after them.
BIAS, DRIFT, WHITE, FILTERED, FIRST_WANDER = range(5)
# The first wander's length in nodes, and each one's over the one before.
_SHORTEST_WANDER, _WANDER_RATIO = 3.0, 4.0
_LINES_AT_ONCE = 16


def wander_lengths(node_km: float, line_km: float) -> tuple[float, ...]:
    """In km. Beyond a third of a line's length, a wander is its bias and its drift."""
    lengths = _SHORTEST_WANDER * node_km * _WANDER_RATIO ** np.arange(5)
    return tuple(lengths[lengths < line_km / 3].tolist())


def variances_of(noise: LineNoise) -> Array:
    return np.array([noise.bias, noise.drift, noise.white, noise.filtered, *noise.wander])


def with_variances(noise: LineNoise, variances: Array) -> LineNoise:
    bias, drift, white, filtered, *wander = variances.tolist()
    return noise._replace(bias=bias, drift=drift, white=white, filtered=filtered, wander=tuple(wander))


def correlations(observations: Observations, noise: LineNoise) -> Iterator[Array]:
    """Of each part in turn, between observations of one group."""
    same_line = (observations.line[:, None] == observations.line).astype(float)
    yield same_line
    yield same_line * np.outer(observations.from_middle, observations.from_middle)
    yield np.eye(len(observations))
    yield _of_filtered(observations)
    squares = (observations.along[:, None] - observations.along) ** 2
    for length in noise.wander_km:
        yield same_line * np.exp(-np.minimum(squares / (2 * length**2), 50))


def _of_filtered(observations: Observations) -> Array:
    """The correlation of white noise at the nodes, once it has been through the filter."""
    _, sampling = observations.sampling()
    covariance = (sampling @ sampling.T).toarray()
    deviations = np.sqrt(covariance.diagonal())
    return covariance / np.outer(deviations, deviations)


def noise_covariance(
    observations: Observations, noises: Sequence[LineNoise], of_points: Sequence[float], parts: slice
) -> Array:
    """Of these `parts` of the lines' noise. `of_points` is the variance of each layer's points.

    The observations' bumps are always included.
    """
    is_point = observations.line < 0
    covariance = np.zeros((len(observations), len(observations)))
    points = np.flatnonzero(is_point)
    covariance[points, points] = np.array(of_points)[observations.group[points] - len(noises)]
    # Lines share no noise, so they are taken a few at a time.
    batch = observations.group * (observations.line.max() + 1) + observations.line // _LINES_AT_ONCE
    for each in np.unique(batch[~is_point]):
        own = np.flatnonzero((batch == each) & ~is_point)
        group = observations.group[own[0]]
        terms = list(zip(variances_of(noises[group]), correlations(observations[own], noises[group])))
        covariance[np.ix_(own, own)] = sum(variance * correlation for variance, correlation in terms[parts])
    if observations.bumps.nnz:
        covariance += (observations.bumps @ observations.bumps.T).toarray()
    return covariance
