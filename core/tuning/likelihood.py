"""The multiscale covariance and the noise, by restricted likelihood over patches at every level of thinning.

The unknowns θ are the logarithms of the components' variances, and last that of the noise's.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Callable, NamedTuple

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.geometry import Plane, point_tree
from ..base.linalg import NotPositiveDefinite
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..covariance.multiscale import Multiscale, component
from ..predict.base import Sites
from ..stations.thinning import one_per_cell
from .stack import PAD, Stack, partition

# Each component is this many times as deep as the one before.
RATIO = 3.0
# Of the survey's extent. A deeper component acts as a plane, whose tilt a road or two sites would carry far too far.
DEEPEST = 0.45
# The shallowest lies this many times closer than the lower quartile of the distances between neighbours.
_BELOW_NEIGHBOURS = 1.5
_PATCH = 64
_MOST_PATCHES = 32
# A level of thinning is used if it has this many times fewer stations than the last, and at least so many.
_THINNER, _FEWEST_IN_LEVEL = 2.5, 8
#: A patch's own scale of variance is known beforehand as well as from this many stations.
FREEDOM = 4.0
# The prior on θ, which carries the fit through scales that the layout does not sample. It is a power law: the mean step
# from one component to the next, the SD of that mean, and the SD of one step against the next.
STEP, _STEP_SD, _BEND_SD = 1.2, 1.0, 1.3
# The SD of the noise's θ against the shallowest component's, from which a sparse survey cannot tell it.
_NOISE_SD = 3.0
# The search ends when the log-likelihood changes by less than this, which is far below what one station decides.
_SETTLED = 0.03
_MOST_STEPS = 30
_LONGEST_STEP = 3.0


class Scales(NamedTuple):
    kernel: Multiscale
    #: A standard deviation.
    noise: float


def component_depths(xyz: Array) -> Array:
    """In km, from below the distance between neighbours to the survey's own size."""
    extent = float(np.linalg.norm(np.ptp(xyz, axis=0)))
    distances, _ = point_tree(xyz).query(xyz[spread_indices(len(xyz), 2000)], min(len(xyz), 6))
    # Repeats, within a centimetre, are no neighbours.
    nearest = np.where(distances > 1e-5, distances, extent).min(axis=1)
    shallowest = np.clip(np.quantile(nearest, 0.25) / _BELOW_NEIGHBOURS, extent / 1e5, extent / 20)
    deepest = DEEPEST * extent
    steps = max(np.ceil(np.log(deepest / shallowest) / np.log(RATIO)), 2)
    return deepest / RATIO ** np.arange(steps, -1, -1)


def first_guess(observations: Sites, floor: float | None) -> Scales:
    """The prior's power law, with the values' robust variance in the last component but one."""
    depths = component_depths(observations.points.xyz)
    values = observations.values[:, 0]
    low, high = np.quantile(values, [0.1, 0.9])
    # Those quantiles of a normal distribution are 2.56 SD apart.
    deviation = max((high - low) / 2.56 or values.std(), 1e-100)
    variances = deviation**2 * np.exp(STEP * (np.arange(len(depths)) - (len(depths) - 2)))
    kernel = Multiscale(tuple(depths.tolist()), tuple(variances.tolist()), floor=floor)
    return Scales(kernel, float(np.sqrt(variances[1] / 3)))


def fit_scales(
    observations: Sites,
    guess: Scales,
    noise: float | None,
    sloping: bool,
    progress: Progress,
    most_patches: int = _MOST_PATCHES,
) -> Scales:
    """`observations` have their own variances only. A `noise` that is given stays."""
    terms = [
        _PatchTerms(part, guess.kernel, noise)
        for patches in _levels(observations, guess.kernel.depths, most_patches)
        for part in Stack(observations, patches, sloping).parts()
    ]
    prior = power_law_prior(len(guess.kernel.depths))

    def posterior(logs: Array) -> Cost:
        return summed([prior(logs), *in_parallel(lambda each: each(np.exp(logs)), terms)])

    start = np.log([*guess.kernel.variances, guess.noise**2])
    least = np.full(len(start), -np.inf)
    least[-1] = np.log(Multiscale.LEAST_NOISE * np.var(observations.values[:, 0]))
    variances = np.exp(minimised(posterior, start, least, progress))
    kernel = replace(guess.kernel, variances=tuple(variances[:-1].tolist()))
    return Scales(kernel, float(np.sqrt(variances[-1])) if noise is None else noise)


class Cost(NamedTuple):
    """Minus the logarithm of a probability, with its gradient and its information matrix by θ."""

    value: float
    gradient: Array
    information: Array


def summed(costs: list[Cost]) -> Cost:
    return Cost(*(sum(column) for column in zip(*costs)))


def minimised(
    cost: Callable[[Array], Cost], start: Array, least: Array, progress: Progress, settled: float = _SETTLED
) -> Array:
    """By Fisher scoring, damped as Levenberg and Marquardt do. No unknown goes below its `least`."""
    logs = start
    best = cost(logs)
    damping = 0.1
    for _ in progress.each(range(_MOST_STEPS)):
        step = -np.linalg.solve(best.information + damping * np.eye(len(logs)), best.gradient)
        tried = np.maximum(logs + step / max(abs(step).max() / _LONGEST_STEP, 1), least)
        try:
            found = cost(tried)
        except NotPositiveDefinite:
            found = best._replace(value=math.inf)
        gain = best.value - found.value
        if gain > 0:
            logs, best = tried, found
            damping /= 3
        else:
            damping = 10 * damping + 1
        if abs(gain) < settled:
            break
    return logs


def normal_prior(rows: Array, expected: Array) -> Callable[[Array], Cost]:
    """The prior under which `rows` @ θ is `expected`, with independent errors of 1."""

    def cost(logs: Array) -> Cost:
        off = rows @ logs - expected
        return Cost(off @ off / 2, off @ rows, rows.T @ rows)

    return cost


def power_law_rows(components: int, unknowns: int) -> tuple[Array, Array]:
    """The rows and expected values of the prior on the components, which come first among the unknowns."""
    steps = np.diff(np.eye(components, unknowns), axis=0)
    bends = np.diff(steps, axis=0)
    step_sd = _STEP_SD * np.sqrt(len(steps))
    expected = np.concatenate([np.zeros(len(bends)), np.full(len(steps), STEP / step_sd)])
    return np.vstack([bends / _BEND_SD, steps / step_sd]), expected


def power_law_prior(components: int) -> Callable[[Array], Cost]:
    rows, expected = power_law_rows(components, components + 1)
    unknowns = np.eye(components + 1)
    noise_against_shallowest = (unknowns[-1] - unknowns[0]) / _NOISE_SD
    return normal_prior(np.vstack([rows, noise_against_shallowest]), np.append(expected, 0.0))


def _levels(observations: Sites, depths: tuple[float, ...], most_patches: int) -> Iterator[Array]:
    """Patches of the stations, and of ever fewer of them, so that each scale is seen by patches of its own size."""
    xyz = observations.points.xyz
    xy = Plane(xyz).project(xyz)
    kept = np.arange(len(xyz))
    patches = _some_patches(xy, kept, most_patches)
    yield patches
    last_count = len(kept)
    for depth in depths:
        if len(patches) == 1:
            return
        kept = kept[one_per_cell(xyz[kept], depth)]
        if _FEWEST_IN_LEVEL <= len(kept) < last_count / _THINNER:
            patches = _some_patches(xy, kept, most_patches)
            yield patches
            last_count = len(kept)


def _some_patches(xy: Array, kept: Array, most: int) -> Array:
    patches = partition(xy[kept], _PATCH)
    patches = patches[np.linspace(0, len(patches) - 1, min(len(patches), most)).astype(np.int64)]
    return np.where(patches == PAD, PAD, kept[patches])


class _PatchTerms:
    """The cost of a stack of patches, each with a Student-t scale of its own.

    With ν = FREEDOM, f degrees of freedom and s = (ν + yᵀPy) / (ν + f), a patch costs (log |K| + (ν + f) log s) / 2.
    """

    def __init__(self, stack: Stack, kernel: Multiscale, noise: float | None) -> None:
        self._stack = stack
        self._noise = noise
        rise = kernel.rise(stack.observations.points)[stack.index]
        rises = rise[:, :, None] + rise[:, None] if kernel.reads_heights else 0.0
        #: (components, patches, stations, stations)
        self._correlations = np.array([component(stack.squares, depth, rises) for depth in kernel.depths])

    def __call__(self, variances: Array) -> Cost:
        stack = self._stack
        of_components = variances[:-1]
        if self._noise is None:
            noise = free_noise = variances[-1]
        else:
            noise = max(self._noise**2, 1e-9 * of_components.sum())
            free_noise = 0.0
        solved = stack.solved(np.einsum("k,kpij->pij", of_components, self._correlations), noise + stack.noise)
        freedom = FREEDOM + stack.freedom
        scale = (FREEDOM + solved.misfit) / freedom
        value = (solved.log_determinant + freedom * np.log(scale)).sum() / 2

        # With Kₖ = ∂K/∂θₖ and w = Py: Kₖw by unknown, patch and station; tr(PKₖ); and wᵀKₖw / s by unknown and patch.
        factors = np.append(of_components, free_noise)
        of_weights = np.einsum("kpij,pj->kpi", self._correlations, solved.weights)
        moved = factors[:, None, None] * np.concatenate([of_weights, solved.weights[None]])
        traces = np.einsum("kpij,pij->k", self._correlations, solved.precision)
        traces = factors * np.append(traces, np.einsum("pii->", solved.precision))
        shares = np.einsum("kpi,pi->kp", moved, solved.weights) / scale
        gradient = (traces - shares.sum(axis=1)) / 2

        # The average of the observed and the expected information, wᵀKₖPKₗw / 2s, needs no product of matrices.
        whitened = np.einsum("pij,lpj->lpi", solved.precision, moved)
        information = np.einsum("kpi,lpi->kl", moved / scale[:, None], whitened)
        information -= (shares / (freedom + 2)) @ shares.T
        return Cost(value, gradient, information / 2)
