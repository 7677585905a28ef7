"""Gross blunders: stations so far off that they would bend the map, and the fit."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, point_tree
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..covariance.ladder import Ladder
from ..covariance.models import Covariance
from ..predict.base import Sites
from .stack import Solved, Stack, partition

# In local standard errors. Real peaks look like blunders, and reach about 10.
_GROSS = 12.0
_CANDIDATE = 5.0
_PATCH, _SCALE_FROM = 48, 30
_MOST_CANDIDATES = 3000


def gross_misses(observations: Sites, kernel: Ladder | Covariance, sloping: bool, progress: Progress) -> Array:
    """The miss of each gross blunder, and 0 for all other stations."""
    xyz, gross = observations.points.xyz, np.zeros(len(observations))
    if len(xyz) < 12:
        return gross
    index, tree = partition(Plane(xyz).project(xyz), _PATCH), None
    for number in range(4):
        parts = Stack(observations, np.where(gross[index] != 0, -1, index), sloping).parts()
        sizes = np.concatenate(list(in_parallel(lambda part: _sizes(part, kernel), parts, progress.share(number, 4))))
        # A blunder spoils its neighbours' misses too, but by less than its own.
        rows = np.argsort(-sizes.max(axis=1))[:_MOST_CANDIDATES]
        rows = rows[sizes[rows].max(axis=1) > _CANDIDATE]
        if not len(rows):
            break
        tree = tree or point_tree(xyz)
        worst = index[rows, sizes[rows].argmax(axis=1)]
        around = tree.query(xyz[worst], min(_PATCH, len(xyz)))[1]
        parts = Stack(observations, np.where(gross[around] != 0, -1, around), sloping).parts()
        found, misses = (np.concatenate(each) for each in zip(*in_parallel(lambda part: _judged(part, kernel), parts)))
        gross[found[misses != 0]] = misses[misses != 0]
        index = index[rows[misses != 0]]
        if not len(index):
            break
    return gross


def _solved(stack: Stack, kernel: Ladder | Covariance) -> Solved:
    return stack.solved(stack.covariance(kernel), stack.observations.variance[stack.index])


def _scale(standardised: Array, used: Array) -> Array:
    """From the misses' square roots, which other blunders hardly sway."""
    roots = (np.sqrt(abs(standardised)) * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    return (roots / 0.822) ** 2 + 1e-9


def _sizes(stack: Stack, kernel: Ladder | Covariance) -> Array:
    """Each patch's worst miss, over the scale of its other misses once that station is gone; 0 for the others."""
    solved = _solved(stack, kernel)
    worst = abs(solved.standardised).argmax(axis=1)
    is_worst = np.arange(stack.index.shape[1]) == worst[:, None]
    return abs(solved.standardised) * is_worst / _scale(_without(solved, worst), stack.used & ~is_worst)[:, None]


def _without(solved: Solved, place: Array) -> Array:
    """The standardised misses when one station of each patch is left out for good."""
    rows = np.arange(len(place))
    column = solved.precision[rows, place]
    share = column / np.maximum(column[rows, place], 1e-300)[:, None]
    precision = np.einsum("pii->pi", solved.precision)
    left = np.maximum(precision - column * share, 1e-9 * precision + 1e-300)
    return (solved.weights - solved.weights[rows, place, None] * share) / np.sqrt(left)


def _judged(stack: Stack, kernel: Ladder | Covariance) -> tuple[Array, Array]:
    """Each patch lists its stations from a candidate outwards. Gives the worst near that, and its miss if gross."""
    solved, rows = _solved(stack, kernel), np.arange(len(stack.index))
    worst = abs(solved.standardised[:, : _SCALE_FROM // 2]).argmax(axis=1)
    others = stack.used & (np.arange(stack.index.shape[1]) != worst[:, None])
    rest = _without(solved, worst)
    # Calm ground close by must not condemn a station that is ordinary for the wider patch, nor the other way round.
    scale = np.maximum(*(_scale(rest[:, :count], others[:, :count]) for count in (_SCALE_FROM // 3, _PATCH)))
    size, miss = (
        solved.standardised[rows, worst],
        solved.weights[rows, worst] / np.maximum(solved.precision[rows, worst, worst], 1e-300),
    )
    return stack.index[rows, worst], miss * (abs(size) > _GROSS * scale)
