"""The field's components, the lines' noise and their filters, by likelihood over patches of pieces of lines.

The unknowns θ are the logarithms of variances: the components', then each group of lines' parts, then each layer's.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Callable, NamedTuple

import numpy as np

from ..base import linalg
from ..base.arrays import Array, spread_indices
from ..base.geometry import point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..lines.field import PatchField
from ..lines.filters import GAINS
from ..lines.limits import Limits
from ..lines.model import LineModel
from ..lines.noise import DRIFT, WHITE, correlations, variances_of, with_variances
from ..lines.observations import Observations
from .likelihood import FREEDOM, Cost, minimised, normal_prior, power_law_rows, summed

_PATCH = 150
# A patch's own scale of variance is known beforehand as well as from so many observations. The first lets no bad
# stretch sway the fit, but gives the calmest patches' variances, and lets a patch's noise grow beyond its limit.
_FREEDOM_ROBUST, _FREEDOM_FIRM = FREEDOM, 400.0
# At the finest level, for each group of lines; and at each wider one.
_FINE_PATCHES, _WIDE_PATCHES = 14, 6
# A fine patch reaches at least so many observations along a line from its middle. Each level reaches 3 times as far.
_REACH, _WIDER = 7, 3
# A wide patch takes runs of so many observations.
_RUN = 3
# The SD of the prior on each of the noise's θ about its first guess. It only keeps them finite.
_NOISE_SD = 4.0
# A limit on the logarithm of a variance gives way by about this much.
_LIMIT_SD = 0.05
# Under a filter, the shallowest components cannot be told from the lines' short-wave noise, and would amplify it. So
# from each of so many to the next, θ rises by at least this, as if the field's mean square change grew with distance.
# That brought Victoria's lines, when one is left out, from 1.23 to 1.14 mGal.
_STEEP_STEPS, _LEAST_STEP = 2, 1.1
# A filter's wavelength is sought between so many nodes, in about such steps of its logarithm.
_FILTER_NODES, _FILTER_STEP = (3.0, 13.0), 0.27
# Once one shape has found it, a gentler one is sought between these multiples. In a Gaussian filter of 6 km, the
# cosine finds 3.2 to 3.6 km.
_NEARBY = (0.9, 2.0)
# If a shape costs this much more than a steeper one, no gentler one is tried. On Kauring the second costs 80 more.
_HOPELESS = 30.0
# Too long a filter does harm, so one is taken only if the logarithm of the likelihood gains this much.
_FILTER_GAIN = 4.0
# A fit ends when its cost falls by less than this, which is small beside that gain.
_SETTLED = 0.2
# Where the two fits agreed within this factor, the RMS of their maps differed by up to 3%.
_ALIKE = 1.5


class _Piece(NamedTuple):
    observations: Observations
    field: PatchField


class LineModels(NamedTuple):
    """Two fits with the same filters."""

    #: That of the usual patch, against which bad stretches stand out; and that of all patches, which predicts.
    robust: LineModel
    firm: LineModel

    @property
    def agree(self) -> bool:
        """Whether the field's components and each group's whole noise are much the same in both."""
        first, second = ([*each.kernel.variances, *(noise.total for noise in each.noises)] for each in self)
        return bool(abs(np.log(np.divide(first, second))).max() < np.log(_ALIKE))


def fit_line_model(
    observations: Observations, guess: LineModel, limits: tuple[Limits, ...], sought: list[int], progress: Progress
) -> LineModels:
    """There are `limits` for each group of lines. The filters of the groups that are `sought` are fitted too."""

    def prepared(patches: list[Array]) -> list[_Piece]:
        pieces = [observations[patch] for patch in patches]
        return list(in_parallel(lambda piece: _Piece(piece, PatchField(guess.kernel, piece)), pieces))

    fine = {group: prepared(_fine_patches(observations, group)) for group in np.unique(observations.group).tolist()}
    wide = prepared(_wide_patches(observations))
    prior = _Prior(guess, limits, float(np.var(observations.residual)))
    model = guess
    for number, group in enumerate(sought):
        step = progress.part(0, 0.8).share(number, len(sought))
        model = _with_best_filter(observations, model, group, fine[group], prior, step)
    patches = [patch for each in fine.values() for patch in each] + wide
    robust, _ = _fitted(model, patches, prior, _FREEDOM_ROBUST, progress.part(0.8, 0.9))
    firm, _ = _fitted(robust, patches, prior, _FREEDOM_FIRM, progress.part(0.9, 1))
    return LineModels(robust, firm)


def _with_best_filter(
    observations: Observations, model: LineModel, group: int, patches: list[_Piece], prior: _Prior, progress: Progress
) -> LineModel:
    """With the shape and the wavelength of greatest likelihood. One that the model has was given, and stays."""
    tried: list[tuple[LineModel, float]] = []

    def cost(filter_km: float, shape: str) -> float:
        progress(min(len(tried) / 12, 1))
        start = min(tried, key=lambda each: each[1])[0] if tried else model
        noises = list(start.noises)
        noises[group] = noises[group]._replace(filter_km=float(f"{filter_km:.3g}"), shape=shape)
        tried.append(_fitted(replace(start, noises=tuple(noises)), patches, prior, _FREEDOM_ROBUST, SILENT))
        return tried[-1][1]

    def best() -> tuple[LineModel, float]:
        return min(tried, key=lambda each: each[1])

    if given_km := model.noises[group].filter_km:
        for shape in GAINS:
            cost(given_km, shape)
        return best()[0]
    node_km = observations.nodes.finest[observations.first_node[observations.group == group][0]]
    shortest, longest = node_km * np.array(_FILTER_NODES)
    longest = min(longest, prior.limits[group].filter_km)
    if longest <= shortest:
        return model
    without = cost(0.0, "gaussian")
    span = shortest, longest
    for shape in GAINS:
        least = _least_along(partial(cost, shape=shape), *span)
        if least > min(best()[1] + _HOPELESS, without - _FILTER_GAIN / 2):
            break
        span = np.clip(best()[0].noises[group].filter_km * np.array(_NEARBY), shortest, longest)
    found, least = best()
    # Lines that are smoother than any filter could make them owe that to deep sources. 3% is for rounding.
    is_beyond_limit = found.noises[group].filter_km > 0.97 * prior.limits[group].filter_km
    return tried[0][0] if is_beyond_limit or least > without - _FILTER_GAIN else found


def _least_along(cost: Callable[[float], float], shortest: float, longest: float) -> float:
    """The least cost of a wavelength: upwards in even steps until it rises, and then at the vertex of a parabola."""
    steps = round(np.log(longest / shortest) / _FILTER_STEP)
    logs = np.linspace(np.log(shortest), np.log(longest), steps + 1)
    costs: list[float] = []
    for log in logs:
        costs.append(cost(np.exp(log)))
        if len(costs) > 2 and costs[-1] > costs[-2] + _FILTER_GAIN:
            break
    if len(costs) > 2:
        middle = int(np.clip(np.argmin(costs), 1, len(costs) - 2))
        around = slice(middle - 1, middle + 2)
        bend, slope, _ = np.polyfit(logs[around], costs[around], 2)
        if bend > 0 and logs[0] < -slope / (2 * bend) < logs[-1]:
            costs.append(cost(np.exp(-slope / (2 * bend))))
    return min(costs)


def _variances(model: LineModel) -> Array:
    return np.concatenate([model.kernel.variances, *map(variances_of, model.noises), model.of_points])


def _edges(model: LineModel) -> Array:
    """Where in θ each group's parts begin, and last where the layers' do."""
    return np.cumsum([len(model.kernel.depths), *(len(variances_of(noise)) for noise in model.noises)])


def _with(model: LineModel, variances: Array) -> LineModel:
    of_field, *of_groups, of_points = np.split(variances, _edges(model))
    return LineModel(
        replace(model.kernel, variances=tuple(of_field.tolist()), level=float(of_field.sum())),
        tuple(with_variances(noise, own) for noise, own in zip(model.noises, of_groups)),
        tuple(of_points.tolist()),
    )


class _Prior:
    def __init__(self, guess: LineModel, limits: tuple[Limits, ...], variance: float) -> None:
        self.limits = limits
        self._edges = _edges(guess)
        logs = np.log(_variances(guess))
        components = len(guess.kernel.depths)
        rows, expected = power_law_rows(components, len(logs))
        of_noise = np.eye(len(logs))[components:] / _NOISE_SD
        self._normal = normal_prior(np.vstack([rows, of_noise]), np.append(expected, of_noise @ logs))
        self.least = np.full(len(logs), np.log(1e-9 * variance))
        #: A patch's own level is as good as unknown.
        self.level = 10 * variance

    def cost(self, logs: Array) -> Cost:
        """That of the normal prior, and of every limit that is exceeded."""
        costs = [self._normal(logs)]
        for start, stop, limits in zip(self._edges, self._edges[1:], self.limits):
            variances = np.zeros(len(logs))
            variances[start:stop] = np.exp(logs[start:stop])
            variances[start + WHITE] = 0
            variances[start + DRIFT] /= 12
            shares = variances / variances.sum()
            excess = np.log(variances.sum() / limits.error**2)
            costs.append(_beyond_limit(excess, shares, np.diag(shares) - np.outer(shares, shares)))
        for k in range(min(_STEEP_STEPS, self._edges[0] - 2)):
            slope = np.zeros(len(logs))
            slope[k : k + 2] = 1, -1
            costs.append(_beyond_limit(slope @ logs + _LEAST_STEP, slope, 0.0))
        return summed(costs)


def _beyond_limit(excess: float, slope: Array, bend: Array | float) -> Cost:
    """An excess above 0 costs as a normal error would. `slope` and `bend` are its first and second derivatives by θ."""
    if excess <= 0:
        return Cost(0.0, np.zeros_like(slope), np.zeros((len(slope), len(slope))))
    weight = 1 / _LIMIT_SD**2
    return Cost(weight * excess**2 / 2, weight * excess * slope, weight * (np.outer(slope, slope) + excess * bend))


def _fitted(
    model: LineModel, patches: list[_Piece], prior: _Prior, freedom: float, progress: Progress
) -> tuple[LineModel, float]:
    """With the model's filters; and the cost that is left."""
    terms = list(in_parallel(lambda patch: _Patch(patch, model, prior.level, freedom), patches))
    costs = []

    def posterior(logs: Array) -> Cost:
        costs.append(summed([prior.cost(logs), *in_parallel(lambda each: each(np.exp(logs)), terms)]))
        return costs[-1]

    logs = minimised(posterior, np.log(_variances(model)), prior.least, progress, _SETTLED)
    return _with(model, np.exp(logs)), min(each.value for each in costs)


class _Patch:
    """K is a fixed matrix plus the sum of some others times their variances. The cost is that of likelihood.py."""

    def __init__(self, piece: _Piece, model: LineModel, level: float, freedom: float) -> None:
        self._freedom = freedom
        observations = piece.observations.filtered(model.noises)
        count = len(observations)
        self._values = observations.residual - observations.residual.mean()
        matrices = piece.field.by_component(observations)
        unknowns = list(range(len(matrices)))
        edges = _edges(model)
        for group in np.unique(observations.group).tolist():
            own = np.flatnonzero(observations.group == group)
            if group < len(model.noises):
                parts = dict(enumerate(correlations(observations[own], model.noises[group]), edges[group]))
            else:
                parts = {edges[-1] + group - len(model.noises): np.eye(len(own))}
            for unknown, correlation in parts.items():
                unknowns.append(unknown)
                matrices.append(np.zeros((count, count)))
                matrices[-1][np.ix_(own, own)] = correlation
        self._unknowns = np.array(unknowns)
        self._matrices = np.array(matrices)
        # Each survey of lines may have a datum of its own.
        same_survey = observations.survey[:, None] == observations.survey
        self._fixed = level * same_survey + np.diag(observations.variance)
        self._fixed += (observations.bumps @ observations.bumps.T).toarray()

    def __call__(self, every_variance: Array) -> Cost:
        variances = every_variance[self._unknowns]
        flat = self._matrices.reshape(len(variances), -1)
        lower = linalg.cholesky(self._fixed + np.einsum("k,kn->n", variances, flat).reshape(self._fixed.shape))
        log_determinant = 2 * np.log(lower.diagonal()).sum()
        root = linalg.invert_lower(lower)
        precision = linalg.product(root.T, root)
        weights = precision @ self._values

        freedom = self._freedom + len(weights) - 1
        scale = (self._freedom + weights @ self._values) / freedom

        moved = variances[:, None] * np.einsum("kij,j->ki", self._matrices, weights)
        traces = variances * np.einsum("kn,n->k", flat, precision.ravel())
        shares = moved @ weights / scale
        gradient = np.zeros(len(every_variance))
        gradient[self._unknowns] = (traces - shares) / 2
        information = np.zeros((len(gradient), len(gradient)))
        own = moved @ precision @ moved.T / scale - np.outer(shares, shares) / (freedom + 2)
        information[np.ix_(self._unknowns, self._unknowns)] = own / 2
        return Cost((log_determinant + freedom * np.log(scale)) / 2, gradient, information)


def _fine_patches(observations: Observations, group: int) -> list[Array]:
    """Around observations of this group: whole pieces of the lines that pass closest, of any group."""
    xyz = observations.centres.xyz
    own = np.flatnonzero(observations.group == group)
    tree = point_tree(xyz)
    count = min(_FINE_PATCHES, -(-len(own) // (_PATCH // 2)))
    patches = []
    for seed in own[spread_indices(len(own), count)]:
        to_fill, _ = tree.query(xyz[seed], [min(_PATCH, len(xyz))])
        radius = max(1.001 * to_fill[0], 2 * _REACH * observations.step[seed])
        near = np.sort(tree.query_ball_point(xyz[seed], radius))
        distance = np.linalg.norm(xyz[near] - xyz[seed], axis=1)
        patches.append(_whole_pieces(observations, near, distance))
    return patches


def _wide_patches(observations: Observations) -> list[Array]:
    """Ever wider ones, of short runs along some lines, which see the deep components, the drifts and the biases."""
    xyz = observations.centres.xyz
    extent = np.linalg.norm(np.ptp(xyz, axis=0))
    generator = np.random.default_rng(0)
    tree = point_tree(xyz)
    radius = 2 * _REACH * np.median(observations.step[observations.line >= 0])
    stride = 1
    patches = []
    while radius < extent:
        radius *= _WIDER
        stride *= _WIDER
        for seed in generator.choice(len(xyz), min(_WIDE_PATCHES, len(xyz) // _PATCH + 1), replace=False):
            near = np.sort(tree.query_ball_point(xyz[seed], radius))
            # Thinned no further than it takes to get pieces of about ten lines into the patch.
            per_line = len(near) / len(np.unique(observations.line[near]))
            every = int(np.clip(10 * per_line / _PATCH, 1, stride))
            near = near[(near - seed) // _RUN % every == 0]
            patches.append(_whole_pieces(observations, near, generator.random(len(near)), by_first=True))
    return patches


def _whole_pieces(observations: Observations, near: Array, rank: Array, by_first: bool = False) -> Array:
    """A patch from the sorted indices `near`. Each line comes whole, by its least `rank` or that of its first."""
    line = observations.line[near]
    is_first = np.append(True, (np.diff(line) != 0) | (line[1:] < 0))
    starts = np.flatnonzero(is_first)
    of_piece = rank[starts] if by_first else np.minimum.reduceat(rank, starts)
    order = np.argsort(of_piece[np.cumsum(is_first) - 1], kind="stable")
    return np.sort(near[order[:_PATCH]])
