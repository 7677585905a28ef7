"""The ladder's variances and the noise, by restricted likelihood over patches at every level of thinning."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.geometry import Plane, point_tree
from ..base.linalg import NotPositiveDefinite
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..covariance.multiscale import Multiscale, component
from ..predict.base import Sites
from ..stations.thinning import one_per_cell
from .stack import FREEDOM, Stack, partition

_RATIO = 3.0
# Of the survey's extent. A deeper rung acts as a plane, whose tilt a road or two sites would carry far too far.
_DEEPEST = 0.45
_PATCH, _MOST_PATCHES = 64, 32
# The prior, on logarithms of variances: how far one step between rungs differs from the next, and what the steps are on
# average. It carries the fit through scales that the layout does not sample.
_BEND, _STEP, _STEP_SPREAD = 1.3, 1.2, 1.0


class Scales(NamedTuple):
    ladder: Multiscale
    noise: float


def ladder_depths(xyz: Array) -> Array:
    """From below the distance between neighbours to the survey's own size."""
    sample = xyz[spread_indices(len(xyz), 2000)]
    nearest = point_tree(xyz).query(sample, min(len(xyz), 6))[0]
    nearest = np.where(nearest > 1e-5, nearest, np.inf).min(axis=1)
    extent = float(np.linalg.norm(np.ptp(xyz, axis=0)))
    shallowest = float(np.clip(np.quantile(np.minimum(nearest, extent), 0.25) / 1.5, extent / 1e5, extent / 20))
    deepest = _DEEPEST * extent
    return deepest / _RATIO ** np.arange(max(np.ceil(np.log(deepest / shallowest) / np.log(_RATIO)), 2), -1, -1)


def first_guess(observations: Sites, floor: float | None) -> Scales:
    """A power law of the right size, which is enough to tell a gross blunder by."""
    depths = ladder_depths(observations.points.xyz)
    shares = np.exp(_STEP * (np.arange(len(depths)) - len(depths) + 2.0))
    spread = np.subtract(*np.quantile(observations.values[:, 0], [0.9, 0.1])) / 2.56 or observations.values[:, 0].std()
    variances = max(spread, 1e-100) ** 2 * shares
    return Scales(
        Multiscale(tuple(depths.tolist()), tuple(variances.tolist()), floor=floor), float(np.sqrt(variances[1] / 3))
    )


def fit_scales(observations: Sites, guess: Scales, noise: float | None, sloping: bool, progress: Progress) -> Scales:
    """`observations` have their own variances only. A `noise` that is given stays."""
    depths = np.array(guess.ladder.depths)
    stacks = [part for level in _levels(observations, depths) for part in Stack(observations, level, sloping).parts()]
    likelihood = _Likelihood(stacks, guess.ladder, noise)
    logs = np.log([*guess.ladder.variances, guess.noise**2])
    least = np.log(Multiscale.LEAST_NOISE * np.var(observations.values[:, 0]))
    best, damping = likelihood(logs), 0.1
    for _ in progress.each(range(30)):
        step = -np.linalg.solve(best.information + damping * np.eye(len(logs)), best.gradient)
        tried = logs + step / max(abs(step).max() / 3, 1)
        tried[-1] = max(tried[-1], least)
        found = likelihood(tried)
        gain = best.cost - found.cost
        logs, best, damping = (tried, found, damping / 3) if gain > 0 else (logs, best, 10 * damping + 1)
        if abs(gain) < 0.03:
            break
    # Errors are mean squares, so a variance that is poorly known is raised towards its mean.
    doubt = np.diag(np.linalg.inv(best.information + 1e-3 * np.eye(len(logs))))
    variances = np.exp(logs + np.minimum(doubt / 4, 1))
    if noise is None and not observations.variance.any():
        variances *= best.scale
    ladder = replace(guess.ladder, variances=tuple(variances[:-1].tolist()))
    return Scales(ladder, float(np.sqrt(variances[-1])) if noise is None else noise)


def _levels(observations: Sites, depths: Array) -> Iterator[Array]:
    """Patches of the stations, and of ever fewer of them, so that each scale is seen by patches of its own size."""
    xyz = observations.points.xyz
    xy, kept = Plane(xyz).project(xyz), np.arange(len(xyz))
    count = math.inf
    for size in (0.0, *depths):
        kept = kept[one_per_cell(xyz[kept], size)] if size else kept
        if 8 <= len(kept) < count / 2.5 or not size:
            count, rows = len(kept), partition(xy[kept], _PATCH)
            rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_PATCHES)).astype(int)]
            yield np.where(rows < 0, -1, kept[rows])
            if len(rows) == 1:
                return


class _Value(NamedTuple):
    """Minus the logarithm of the posterior, with its derivatives; and the patches' typical scale of variance."""

    cost: float
    gradient: Array
    information: Array
    scale: float


class _Likelihood:
    """Of the logarithms of the rungs' variances and the noise's. Each patch has a Student-t scale of its own."""

    def __init__(self, stacks: list[Stack], ladder: Multiscale, noise: float | None) -> None:
        self._noise, self._stacks = noise, []
        for stack in stacks:
            rise = ladder.rise(stack.observations.points)[stack.index] if ladder.floor is not None else np.zeros((1, 1))
            rungs = [component(stack.squares, depth, rise[:, :, None] + rise[:, None]) for depth in ladder.depths]
            self._stacks.append((stack, np.array(rungs)))
        count = len(ladder.depths)
        steps = np.diff(np.eye(count, count + 1), axis=0)
        # The noise is weakly tied to the shallowest rung, from which a sparse survey cannot tell it.
        tie = (np.eye(count + 1)[-1] - np.eye(count + 1)[0]) / 3
        self._prior = np.vstack([np.diff(steps, axis=0) / _BEND, steps / (_STEP_SPREAD * np.sqrt(count - 1)), tie])
        self._expected = np.concatenate(
            [np.zeros(count - 2), np.full(count - 1, _STEP / (_STEP_SPREAD * np.sqrt(count - 1))), [0.0]]
        )

    def __call__(self, logs: Array) -> _Value:
        try:
            parts = list(in_parallel(lambda each: self._of_stack(*each, np.exp(logs)), self._stacks))
        except NotPositiveDefinite:
            return _Value(math.inf, logs, logs, 1.0)
        cost, gradient, information, scale, patches = (sum(each) for each in zip(*parts))
        off = self._prior @ logs - self._expected
        return _Value(
            cost + off @ off / 2,
            gradient + off @ self._prior,
            information + self._prior.T @ self._prior,
            np.exp(scale / patches),
        )

    def _of_stack(self, stack: Stack, rungs: Array, variances: Array) -> tuple[Any, ...]:
        noise = variances[-1] if self._noise is None else max(self._noise**2, 1e-9 * variances[:-1].sum())
        solved = stack.solved(
            np.einsum("k,kpij->pij", variances[:-1], rungs), noise + stack.observations.variance[stack.index]
        )
        weights, total = solved.weights, FREEDOM + stack.freedom
        scale = (FREEDOM + solved.misfit) / total
        free = variances * np.append(np.ones(len(rungs)), self._noise is None)
        moved = np.concatenate([np.einsum("kpij,pj->kpi", rungs, weights), weights[None]]) * free[:, None, None]
        traces = (
            np.append(np.einsum("kpij,pij->k", rungs, solved.precision), np.einsum("pii->", solved.precision)) * free
        )
        shares = np.einsum("kpi,pi->kp", moved, weights) / scale
        # The average of the observed and the expected information needs no product of matrices.
        information = np.einsum(
            "kpi,lpi->kl", moved / scale[:, None], np.einsum("pij,lpj->lpi", solved.precision, moved)
        )
        information -= (shares / (total + 2)) @ shares.T
        cost = (solved.log_determinant + total * np.log(scale)).sum()
        return cost / 2, (traces - shares.sum(axis=1)) / 2, information / 2, np.log(scale).sum(), len(scale)
