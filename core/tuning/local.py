"""How the covariance and the height slope change over a survey, by the likelihood of small patches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.geometry import Plane
from ..base.linalg import product
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..covariance.local import NOISIER, SHORTER, STATIONARY, Variation, metric
from ..covariance.models import Covariance
from ..covariance.multiscale import Multiscale
from ..predict.base import Sites
from ..predict.local_mean import LocalMeans
from .stack import Stack, partition, times

_PATCH = 32
_TURNS = (0.0, np.pi / 4)
_ROUNDS = 2
# How many nearby patches count as much as the mean at the next wider scale.
_PRIOR = 2.5
# What draws each column of a shape towards the survey's covariance, as the information of one patch.
_RIDGE = np.array([0.6, 0.6, 0.6, 0.1])
_LIMITS = np.array([1.3, 0.6, 0.6, 3.5])
# Shapes are fitted where patches differ by this many times more than chance would have it.
_WORTHWHILE = 1.15
# Fewer stations seldom cover an area, and a road or two cannot tell a direction.
_FEWEST = 150


def fit_shapes(
    sites: Sites, kernel: Multiscale | Covariance, spacing: float, sloping: bool, progress: Progress
) -> Variation:
    """Each patch asks for a step of Fisher scoring, and each place takes the mean of those around it."""
    if len(sites) < _FEWEST:
        return STATIONARY
    xyz = sites.points.xyz
    plane = Plane(xyz)
    xy = plane.project(xyz)
    index = partition(xy, _PATCH)
    sample = Stack(sites, index[spread_indices(len(index), 200)], sloping)
    score, information, scale = _scores(sample, kernel, plane, np.zeros((len(sample.index), 4)))
    weighted = np.linalg.solve(information + np.diag(_RIDGE), np.concatenate([score[..., None], information], axis=2))
    chance = np.einsum("pii->", weighted[..., 1:])
    if (score * weighted[..., 0]).sum() < _WORTHWHILE * chance + np.sqrt(2 * chance) and _say(scale).max() < 3:
        return STATIONARY

    whole = Stack(sites, np.vstack([index, *(partition(xy, _PATCH, turn) for turn in _TURNS[1:])]), sloping)
    centres = (xyz[whole.index] * whole.used[..., None]).sum(axis=1) / whole.used.sum(axis=1, keepdims=True)
    means = LocalMeans(centres, 2 * spacing)
    shapes, parts = np.zeros((len(centres), 4)), whole.parts()
    edges = np.cumsum([len(part.index) for part in parts])[:-1]
    for number in range(_ROUNDS):
        work = list(zip(parts, np.split(shapes, edges)))
        found = in_parallel(
            lambda each: _scores(each[0], kernel, plane, each[1]), work, progress.share(number, _ROUNDS)
        )
        score, information, scale = (np.concatenate(each) for each in zip(*found))
        asked = np.column_stack([score + times(information, shapes), information.reshape(len(score), -1)])
        field = means.field(asked, _say(scale), _PRIOR, _shape)
        shapes = field(centres)
    return Variation(plane, field)


def _say(scale: Array) -> Array:
    """A patch far rougher than most holds a peak, which its calm neighbours must not smooth away."""
    return np.clip(scale / (4 * np.median(scale)), 1, 30)


def _shape(mean: Array) -> Array:
    information = mean[..., 4:].reshape(*mean.shape[:-1], 4, 4) + np.diag(_RIDGE)
    return _LIMITS * np.tanh(np.linalg.solve(information, mean[..., :4, None])[..., 0] / _LIMITS)


def _scores(stack: Stack, kernel: Multiscale | Covariance, plane: Plane, shapes: Array) -> tuple[Array, Array, Array]:
    """The derivatives of each patch's log-likelihood by its shape, their information, and its scale, which is free."""
    local = stack.xyz @ plane.axes.T
    east, north = (axis[:, :, None] - axis[:, None] for axis in np.moveaxis(local[..., :2] @ metric(shapes), -1, 0))
    up = (local[:, :, None, 2] - local[:, None, :, 2]) * np.exp(shapes[:, SHORTER, None, None])
    squares = east * east + north * north + up * up
    covariance, slope = kernel.of_squares(squares)
    noise = stack.observations.variance[stack.index] * np.exp(shapes[:, NOISIER, None])
    solved = stack.solved(covariance, noise)
    changes = [2 * slope * each for each in (squares, east * east - north * north, 2 * east * north)]
    changes.append(noise[:, :, None] * np.eye(noise.shape[1]))
    turned = np.array([product(solved.precision, each) for each in changes])
    traces = np.einsum("kpii->pk", turned)
    shares = np.stack([(times(each, solved.weights) * solved.weights).sum(axis=1) for each in changes], axis=1)
    score = (shares * (stack.freedom / solved.misfit)[:, None] - traces) / 2
    products = np.einsum("kpij,lpij->pkl", turned, turned.transpose(0, 1, 3, 2).copy())
    information = (products - traces[:, :, None] * traces[:, None] / stack.freedom[:, None, None]) / 2
    # One wild station must not decide for its whole patch.
    limit = 3 * np.sqrt(np.maximum(np.einsum("pii->pi", information), 0))
    return np.clip(score, -limit, limit), information, solved.misfit / stack.freedom


class Slopes(NamedTuple):
    """The height slope that is left in the values, and the variance of a place's own slope about it."""

    mean: float
    variance: float


def fit_slopes(sites: Sites, kernel: Multiscale | Covariance) -> Slopes:
    """By generalised least squares in each patch. The variance includes that of the mean."""
    xyz = sites.points.xyz
    index = partition(Plane(xyz).project(xyz), 2 * _PATCH)
    stack = Stack(sites, index[spread_indices(len(index), 300)])
    solved, heights = (
        stack.solved(stack.covariance(kernel), sites.variance[stack.index]),
        stack.centred(sites.points.height),
    )
    information = np.maximum((times(solved.precision, heights) * heights).sum(axis=1), 1e-100)
    slopes = (solved.weights * heights).sum(axis=1) / information
    scale = np.maximum(solved.misfit - slopes**2 * information, 1e-9 * solved.misfit) / np.maximum(stack.freedom - 1, 1)

    def pooled(spread: float) -> tuple[float, Slopes]:
        weight = 1 / (scale * (1 / information + spread))
        mean = float(weight @ slopes / weight.sum())
        cost = weight @ (slopes - mean) ** 2 - np.log(weight).sum() + np.log(weight.sum())
        return cost, Slopes(mean, spread + 1 / float((weight * scale).sum()))

    return min(map(pooled, np.append(0, np.geomspace(0.01, 1000, 30) / np.quantile(information, 0.75))))[1]
