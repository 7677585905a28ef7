"""How the covariance and the height slope change over a survey, by the likelihood of small patches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.geometry import Plane
from ..base.linalg import product
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..covariance.local import NOISIER, SHAPE_SIZE, SHORTER, STATIONARY, Variation, metric
from ..covariance.models import Covariance
from ..covariance.multiscale import Multiscale
from ..predict.base import Sites
from ..predict.local_mean import LocalMeans
from ..recipe.unused import FEWEST_TO_ADAPT
from .stack import Stack, differences, partition, times

_PATCH = 32
_TURNS = (0.0, np.pi / 4)
_ROUNDS = 2
# How many nearby patches count as much as the mean at the next wider scale.
_PRIOR = 2.5
# For each column of a shape: what draws it towards the survey's covariance, as the information of one patch; and the
# size that it never reaches.
_RIDGE = np.array([0.6, 0.6, 0.6, 0.1])
_LIMITS = np.array([1.3, 0.6, 0.6, 3.5])
# Shapes are fitted where so many patches differ by this many times more than chance would have it.
_PATCHES_TESTED, _SIGNIFICANT = 200, 1.15
# A patch with this many times the usual variance holds a peak, and counts for more in proportion, up to a limit.
_ROUGH, _MOST_WEIGHT = 4, 30
# With a peak of this weight, the covariance is local whatever the test says.
_TELLING_PEAK = 3
_PATCHES_FOR_SLOPE = 300


class _Scores(NamedTuple):
    """For each patch: the gradient of its log-likelihood by its shape, the information of that, and its variance."""

    gradient: Array
    information: Array
    #: As a factor on the covariance, which each patch has free.
    scale: Array


def fit_shapes(
    sites: Sites, kernel: Multiscale | Covariance, spacing: float, sloping: bool, progress: Progress
) -> Variation:
    """Each patch asks for a step of Fisher scoring, and each place takes the mean of those around it."""
    if len(sites) < FEWEST_TO_ADAPT:
        return STATIONARY
    xyz = sites.points.xyz
    plane = Plane(xyz)
    xy = plane.project(xyz)
    patches = partition(xy, _PATCH)
    if not _differ(Stack(sites, patches[spread_indices(len(patches), _PATCHES_TESTED)], sloping), kernel, plane):
        return STATIONARY

    stack = Stack(sites, np.vstack([patches, *(partition(xy, _PATCH, turn) for turn in _TURNS[1:])]), sloping)
    centres = (xyz[stack.index] * stack.used[..., None]).sum(axis=1) / stack.used.sum(axis=1, keepdims=True)
    means = LocalMeans(centres, 2 * spacing)
    shapes = np.zeros((len(centres), SHAPE_SIZE))
    parts = stack.parts()
    edges = np.cumsum([len(part.index) for part in parts])[:-1]
    for number in range(_ROUNDS):
        work = list(zip(parts, np.split(shapes, edges)))
        found = in_parallel(
            lambda each: _scores(each[0], kernel, plane, each[1]), work, progress.share(number, _ROUNDS)
        )
        scores = _Scores(*(np.concatenate(column) for column in zip(*found)))
        # The normal equations of each patch, right side first, so that their local means can be solved.
        right_side = scores.gradient + times(scores.information, shapes)
        equations = np.column_stack([right_side, scores.information.reshape(len(centres), -1)])
        field = means.field(equations, _peak_weights(scores.scale), _PRIOR, _solved_shapes)
        shapes = field(centres)
    return Variation(plane, field)


def _differ(stack: Stack, kernel: Multiscale | Covariance, plane: Plane) -> bool:
    """Rao's score test of the patches' shapes."""
    scores = _scores(stack, kernel, plane, np.zeros((len(stack.index), SHAPE_SIZE)))
    inverse = np.linalg.inv(scores.information + np.diag(_RIDGE))
    statistic = (scores.gradient * times(inverse, scores.gradient)).sum()
    by_chance = np.einsum("pij,pji->", inverse, scores.information)
    is_significant = statistic >= _SIGNIFICANT * by_chance + np.sqrt(2 * by_chance)
    return bool(is_significant or _peak_weights(scores.scale).max() >= _TELLING_PEAK)


def _peak_weights(scale: Array) -> Array:
    """A patch far rougher than most holds a peak, which its calm neighbours must not smooth away."""
    return np.clip(scale / (_ROUGH * np.median(scale)), 1, _MOST_WEIGHT)


def _solved_shapes(equations: Array) -> Array:
    right_side = equations[..., :SHAPE_SIZE, None]
    information = equations[..., SHAPE_SIZE:].reshape(*equations.shape[:-1], SHAPE_SIZE, SHAPE_SIZE)
    shapes = np.linalg.solve(information + np.diag(_RIDGE), right_side)[..., 0]
    return _LIMITS * np.tanh(shapes / _LIMITS)


def _scores(stack: Stack, kernel: Multiscale | Covariance, plane: Plane, shapes: Array) -> _Scores:
    """At each patch's present shape.

    With Kₐ = ∂K/∂shapeₐ, w = Py and f degrees of freedom, the gradient is (f wᵀKₐw / yᵀPy − tr PKₐ) / 2, and the
    information (tr PKₐPKᵦ − tr PKₐ tr PKᵦ / f) / 2.
    """
    local = stack.xyz @ plane.axes.T
    warped = local[..., :2] @ metric(shapes)
    east = differences(warped[..., 0])
    north = differences(warped[..., 1])
    up = differences(local[..., 2]) * np.exp(shapes[:, SHORTER, None, None])
    squares = east * east + north * north + up * up
    covariance, by_square = kernel.of_squares(squares)
    noise = stack.noise * np.exp(shapes[:, NOISIER, None])
    solved = stack.solved(covariance, noise)

    derivatives = [
        2 * by_square * squares,
        2 * by_square * (east * east - north * north),
        4 * by_square * east * north,
        noise[:, :, None] * np.eye(noise.shape[1]),
    ]
    products = np.array([product(solved.precision, each) for each in derivatives])
    traces = np.einsum("apii->pa", products)
    quadratic = np.stack([(times(each, solved.weights) * solved.weights).sum(axis=1) for each in derivatives], axis=1)
    scale = solved.misfit / stack.freedom
    gradient = (quadratic / scale[:, None] - traces) / 2
    traces_of_pairs = np.einsum("apij,bpij->pab", products, products.transpose(0, 1, 3, 2).copy())
    information = (traces_of_pairs - traces[:, :, None] * traces[:, None] / stack.freedom[:, None, None]) / 2
    return _Scores(gradient, information, scale)


def slope_variance(sites: Sites, kernel: Multiscale | Covariance) -> float:
    """The variance of a place's own height slope about the survey's, with that of the survey's; per m².

    Each patch has its slope by generalised least squares, and their spread is the one of greatest likelihood.
    """
    xyz = sites.points.xyz
    patches = partition(Plane(xyz).project(xyz), 2 * _PATCH)
    stack = Stack(sites, patches[spread_indices(len(patches), _PATCHES_FOR_SLOPE)])
    solved = stack.solved(stack.covariance(kernel), stack.noise)
    heights = stack.centred(sites.points.height)
    information = np.maximum((times(solved.precision, heights) * heights).sum(axis=1), 1e-100)
    slopes = (solved.weights * heights).sum(axis=1) / information
    misfit = np.maximum(solved.misfit - slopes**2 * information, 1e-9 * solved.misfit)
    scale = misfit / np.maximum(stack.freedom - 1, 1)

    def cost(spread: float) -> float:
        weight = 1 / (scale * (1 / information + spread))
        mean = weight @ slopes / weight.sum()
        return weight @ (slopes - mean) ** 2 - np.log(weight).sum() + np.log(weight.sum())

    spread = min(np.append(0, np.geomspace(0.01, 1000, 30) / np.quantile(information, 0.75)), key=cost)
    return float(spread + 1 / np.sum(1 / (1 / information + spread)))
