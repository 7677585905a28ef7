"""Gross blunders: stations so far off that they would bend the map, and the fit."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, point_tree
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..covariance.models import Covariance
from ..covariance.multiscale import Multiscale
from ..predict.base import Sites
from .stack import Stack, partition

# In local standard errors. Real peaks look like blunders, and reach about 10.
_GROSS = 12.0
# Against the scale that is left without the next two as well, since blunders side by side hide one another.
_GROSS_IN_COMPANY = 50.0
_CANDIDATE = 0.4
_PATCH, _CLOSE = 48, 12
_MOST_CANDIDATES = 3000


def gross_misses(observations: Sites, kernel: Multiscale | Covariance, sloping: bool, progress: Progress) -> Array:
    """The miss of each gross blunder, and 0 for all other stations."""
    xyz, gross = observations.points.xyz, np.zeros(len(observations))
    if len(xyz) < 12:
        return gross
    index, tree = partition(Plane(xyz).project(xyz), _PATCH), None
    for number in range(4):
        parts = Stack(observations, np.where(gross[index] != 0, -1, index), sloping).parts()
        found = in_parallel(lambda part: _worst(part, kernel, _PATCH), parts, progress.share(number, 4))
        worst, sizes, _ = (np.concatenate(each) for each in zip(*found))
        rows = np.argsort(-sizes)[: min((sizes > _CANDIDATE).sum(), _MOST_CANDIDATES)]
        if not len(rows):
            break
        # At a patch's edge a station has half its neighbours, so each candidate is judged in a patch around it.
        tree, worst = tree or point_tree(xyz), worst[rows]
        around = tree.query(xyz[worst], min(_PATCH, len(xyz)))[1]
        parts = Stack(observations, np.where(gross[around] != 0, -1, around), sloping).parts()
        found = in_parallel(lambda part: _worst(part, kernel, _CLOSE), parts)
        worst, sizes, misses = (np.concatenate(each) for each in zip(*found))
        gross[worst[sizes > 1]] = misses[sizes > 1]
        index = index[rows[sizes > 1]]
        if not len(index):
            break
    return gross


def _scale(standardised: Array, used: Array) -> Array:
    """From the misses' square roots, which other blunders hardly sway."""
    roots = (np.sqrt(abs(standardised)) * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    return (roots / 0.822) ** 2 + 1e-9


def _worst(stack: Stack, kernel: Multiscale | Covariance, close: int) -> tuple[Array, Array, Array]:
    """The worst of each patch's first `close` stations, how many times gross it is, and its miss.

    A blunder spoils its neighbours' misses too, but by less than its own. It is judged by what they are without it.
    """
    solved = stack.solved(stack.covariance(kernel), stack.observations.variance[stack.index])
    rows, used, scales = np.arange(len(stack.index)), stack.used.copy(), []
    first = place = abs(solved.standardised[:, :close]).argmax(axis=1)
    size = abs(solved.standardised[rows, first])
    miss = solved.weights[rows, first] / np.maximum(solved.precision[rows, first, first], 1e-300)
    for _ in range(3):
        used[rows, place] = False
        column = solved.precision[rows, place]
        share = column / np.maximum(column[rows, place], 1e-300)[:, None]
        weights = (solved.weights - solved.weights[rows, place, None] * share) * used
        solved = solved._replace(precision=solved.precision - column[:, :, None] * share[:, None], weights=weights)
        rest = solved.standardised
        # Calm ground close by must not condemn what is ordinary for the wider patch, nor the other way round.
        scales.append(np.maximum(_scale(rest, used), _scale(rest[:, :close], used[:, :close])))
        place = abs(rest).argmax(axis=1)
    return stack.index[rows, first], size / np.minimum(_GROSS * scales[0], _GROSS_IN_COMPANY * scales[-1]), miss
