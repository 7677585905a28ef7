"""Every line's bias and drift, from the whole survey at once, and each line predicted from the others.

The residuals are y = Xβ + e. β holds the biases, the drifts and the surveys' datums, with the prior covariance Λ. e is
the field and the rest of the noise, with the covariance K. Given a W for which WᵀW = K⁻¹,

    Σ = ((WX)ᵀWX + Λ⁻¹)⁻¹,    β = Σ (WX)ᵀWy,    P = (K + XΛXᵀ)⁻¹ = WᵀW − WᵀWX Σ (WX)ᵀW.

A small survey has W = L⁻¹. A large one is cut into blocks, each of which is whitened given its neighbours in the
blocks before it (Vecchia's approximation). So a bias ties its whole line together, however many blocks that crosses.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import halves
from ..base.parallel import in_parallel
from ..base.progress import Progress
from .meetings import find_meetings
from .model import LineModel
from .neighbours import Neighbours
from .observations import Observations

# With so many in a block and given to it, the biases come within 0.15 of their errors of the exact ones.
_BLOCK, _GIVEN = 300, 500
# A bias is drawn from Student's t with so many degrees of freedom, so that a line on another datum is simply moved.
_FREEDOM = 4.0
_ROUNDS = 4
# A line with more observations than this is left out in legs, since the work grows with their cube.
_LONGEST_LEG = 200
#: A short gap in a line has so many observations. At sea that is about an hour.
SHORT_GAP = 8


class Block(NamedTuple):
    """Some rows of W."""

    #: The sorted indices of the observations that they take.
    columns: Array
    whitener: Array
    #: The indices of the unknowns in β that those depend on, and these columns of WX.
    unknowns: Array
    design: Array


class Misses(NamedTuple):
    """Residuals less their predictions, the variances of those, and the part of that which is their own noise."""

    miss: Array
    variance: Array
    noise: Array


class Leg(NamedTuple):
    """A line, or a part of a long one, when it is left out."""

    index: Array
    #: Its block of P, and its rows of Py.
    precision: Array
    weights: Array
    whole: Misses
    #: Once the straight line that fits them best is taken off.
    local: Misses


class Levelling:
    """In β, line ℓ has its bias at 2ℓ and its drift at 2ℓ + 1. The datums follow."""

    def __init__(self, model: LineModel, observations: Observations, exact: bool, progress: Progress) -> None:
        self.model = model
        self.observations = observations
        self.exact = exact
        self.residual = observations.residual
        self.neighbours = Neighbours(observations.centres.xyz, model.kernel.depths[0])
        self.design, self._usual_prior = _design(model, observations)
        self.blocks = list(in_parallel(self._block, self._cut(), progress.part(0, 0.7)))

        size = self.design.shape[1]
        normal = np.zeros((size, size))
        right_side = np.zeros(size)
        for block in self.blocks:
            normal[np.ix_(block.unknowns, block.unknowns)] += linalg.product(block.design.T, block.design)
            right_side[block.unknowns] += (block.whitener @ self.residual[block.columns]) @ block.design
        self._prior = self._usual_prior
        # Or a ridge along a line would make its bias look wild.
        largest_prior = np.maximum(self._usual_prior, _shown_sizes(observations, self.design) ** 2)
        for number in progress.part(0.7, 0.85).each(range(_ROUNDS)):
            if number:
                squares = self.beta**2 + self.covariance.diagonal()
                self._prior = np.minimum((_FREEDOM * self._usual_prior + squares) / (_FREEDOM + 1), largest_prior)
            root = linalg.invert_lower(linalg.cholesky(normal + np.diag(1 / self._prior)))
            #: Σ and β.
            self.covariance: Array = linalg.product(root.T, root)
            self.beta: Array = self.covariance @ right_side
        self.levelled = self.residual - self.design @ self.beta

        #: Py
        self.weights = np.zeros(len(observations))
        for block in self.blocks:
            self.weights[block.columns] += (block.whitener @ self.levelled[block.columns]) @ block.whitener
        self.legs = list(in_parallel(lambda leg: self._left_out(*leg), self._legs_in_blocks(), progress.part(0.85, 1)))

    @cached_property
    def misses(self) -> Misses:
        """Of all the lines' observations."""
        return Misses(*np.hstack([leg.whole for leg in self.legs]))

    @cached_property
    def local_misses(self) -> Misses:
        return Misses(*np.hstack([leg.local for leg in self.legs]))

    @cached_property
    def short_gaps(self) -> list[Array]:
        """The indices of all the lines' observations, in pieces of at most `SHORT_GAP` of one leg."""
        return [gap for leg in self.legs for gap in _in_gaps(leg.index)]

    @cached_property
    def gap_misses(self) -> Misses:
        """Of all the lines' observations, when one of the `short_gaps` is left out and the rest of its line stays.

        Their own noise is here that of the short waves alone, since the line has measured its slow errors.
        """
        found = []
        for leg in self.legs:
            for gap in _in_gaps(np.arange(len(leg.index))):
                covariance = np.linalg.inv(leg.precision[np.ix_(gap, gap)])
                found.append([covariance @ leg.weights[gap], covariance.diagonal()])
        miss, variance = np.hstack(found)
        own = self.observations[self.observations.line >= 0]
        noise = np.array([each.white + each.filtered for each in self.model.noises])[own.group] + own.variance
        return Misses(miss, np.maximum(variance, noise), noise)

    @property
    def bump_heights(self) -> Array:
        """At each observation, what the bumps of its line are estimated to add."""
        bumps = self.observations.bumps
        return bumps @ (bumps.T @ self.weights)

    @cached_property
    def wander(self) -> Array:
        """At each observation, what the slow noise of its line is estimated to add beyond the bias and the drift."""
        found = self.bump_heights
        line = self.observations.line
        for own in np.split(np.arange(len(line)), np.flatnonzero(np.diff(line)) + 1):
            if line[own[0]] >= 0:
                along = self.observations.along[own]
                noise = self.model.noises[self.observations.group[own[0]]]
                for part in chunks(len(own), 500):
                    squares = (along[part, None] - along) ** 2
                    for variance, length in zip(noise.wander, noise.wander_km):
                        found[own[part]] += variance * np.exp(-squares / (2 * length**2)) @ self.weights[own]
        return found

    @property
    def first_datum(self) -> int:
        """The index in β from which on it has the surveys' datums."""
        return 2 * (int(self.observations.line.max()) + 1)

    @property
    def datum_shift(self) -> Array:
        """What is taken off each observation for the datum of its survey."""
        return self.design[:, self.first_datum :] @ self.beta[self.first_datum :]

    @property
    def legs_by_group(self) -> list[list[Leg]]:
        """The legs of each group of lines that share a noise."""
        groups = self.observations.group[[leg.index[0] for leg in self.legs]]
        return [[leg for leg, own in zip(self.legs, groups) if own == group] for group in np.unique(groups)]

    def projected(self, columns: sparse.csr_matrix) -> Array:
        """AᵀPA for the matrix A of these `columns`, (observations, columns)."""
        count = columns.shape[1]
        found = np.zeros((count, count))
        with_design = np.zeros((count, len(self.beta)))
        for block in self.blocks:
            rows = columns[block.columns]
            used = np.unique(rows.indices)
            if len(used):
                whitened = linalg.product(block.whitener, rows[:, used].toarray())
                found[np.ix_(used, used)] += linalg.product(whitened.T, whitened)
                with_design[np.ix_(used, block.unknowns)] += linalg.product(whitened.T, block.design)
        return found - linalg.product(linalg.product(with_design, self.covariance), with_design.T)

    def design_of(self, index: Array) -> tuple[Array, Array]:
        """The unknowns on which these observations depend, and those columns of X."""
        rows = self.design[index]
        unknowns = np.unique(rows.indices)
        return unknowns, rows[:, unknowns].toarray()

    def _cut(self) -> list[tuple[Array, Array]]:
        """Each block's own observations, and those that it is given. The first block is spread over the survey."""
        xy = self.neighbours.xy
        if self.exact or len(xy) <= _BLOCK + _GIVEN:
            return [(np.arange(len(xy)), np.zeros(0, np.int64))]
        by_reach = np.argsort(-self.neighbours.stands_for, kind="stable")
        earlier = np.sort(by_reach[: _BLOCK + _GIVEN])
        blocks = [(earlier, np.zeros(0, np.int64))]
        for own in _halved(xy, np.sort(by_reach[_BLOCK + _GIVEN :])):
            blocks.append((own, self.neighbours.around(xy[own].min(axis=0), xy[own].max(axis=0), _GIVEN, earlier)))
            earlier = np.append(earlier, own)
        return blocks

    def _block(self, cut: tuple[Array, Array]) -> Block:
        own, given = cut
        columns = np.append(given, own)
        whitener = self.model.whitener(self.observations[columns])[len(given) :]
        if len(given):
            order = np.argsort(columns)
            columns, whitener = columns[order], whitener[:, order]
        unknowns, design = self.design_of(columns)
        return Block(columns, whitener, unknowns, linalg.product(whitener, design))

    def _legs_in_blocks(self) -> list[tuple[Array, list[Block]]]:
        """Each leg's indices, and the blocks that take any of them."""
        line = self.observations.line
        starts = []
        for first, count in zip(*np.unique(line, return_index=True, return_counts=True)[1:]):
            if line[first] >= 0:
                starts += np.linspace(first, first + count, -(-count // _LONGEST_LEG), False).astype(np.int64).tolist()
        blocks_of_leg = defaultdict(list)
        for block in self.blocks:
            for leg in np.unique(np.searchsorted(starts, block.columns, side="right") - 1):
                blocks_of_leg[leg].append(block)
        ends = [*starts[1:], len(line)]
        return [(np.arange(start, end), blocks_of_leg[leg]) for leg, (start, end) in enumerate(zip(starts, ends))]

    def _left_out(self, index: Array, blocks: list[Block]) -> Leg:
        """A group of observations misses by B⁻¹(Py) with the covariance B⁻¹, where B is its block of P."""
        unknowns = np.unique(np.concatenate([block.unknowns for block in blocks]))
        precision = np.zeros((len(index), len(index)))
        with_design = np.zeros((len(index), len(unknowns)))
        for block in blocks:
            taken = slice(*np.searchsorted(block.columns, [index[0], index[-1] + 1]))
            rows = block.columns[taken] - index[0]
            whitener = np.ascontiguousarray(block.whitener[:, taken].T)
            precision[np.ix_(rows, rows)] += linalg.product(whitener, whitener.T)
            with_design[np.ix_(rows, unknowns.searchsorted(block.unknowns))] += linalg.product(whitener, block.design)
        explained = linalg.product(with_design, self.covariance[np.ix_(unknowns, unknowns)])
        precision -= linalg.product(explained, with_design.T)
        covariance = np.linalg.inv(precision)

        # A line that is left out has not told us how wild its own bias and drift are.
        own = self.observations[index]
        bias_and_drift = slice(2 * own.line[0], 2 * own.line[0] + 2)
        design_squared = np.column_stack([np.ones(len(index)), own.from_middle**2])
        own_noise = self.model.noise(own, slice(None)) + np.diag(own.variance)
        noise = own_noise.diagonal()
        variance = covariance.diagonal()
        if len(index) == np.count_nonzero(self.observations.line == own.line[0]):
            variance = variance + design_squared @ (self._usual_prior - self._prior)[bias_and_drift]
        else:
            # The other legs have measured those two.
            noise = noise - design_squared @ self._usual_prior[bias_and_drift]
        weights = self.weights[index]
        miss = covariance @ weights
        straight = np.vander(own.from_middle, min(len(index) - 1, 2))
        off = np.eye(len(index)) - straight @ np.linalg.pinv(straight)
        local_variance, local_noise = ((off @ each * off).sum(axis=1) for each in (covariance, own_noise))
        local = Misses(off @ miss, np.maximum(local_variance, local_noise), local_noise)
        return Leg(index, precision, weights, Misses(miss, np.maximum(variance, noise), noise), local)


def _design(model: LineModel, observations: Observations) -> tuple[sparse.csr_matrix, Array]:
    """X, and the diagonal of Λ. The result is on the datum of the points, or with few of them of the first survey."""
    rows = np.flatnonzero(observations.line >= 0)
    line, survey, group = observations.line[rows], observations.survey[rows], observations.group[rows]
    surveys = np.unique(survey) if observations.has_datum_of_points else np.unique(survey)[1:]
    has_datum = np.isin(survey, surveys)
    first_datum = 2 * (line.max() + 1)
    datum = first_datum + surveys.searchsorted(survey[has_datum])
    values = np.concatenate([np.ones(len(rows)), observations.from_middle[rows], np.ones(len(datum))])
    places = np.concatenate([rows, rows, rows[has_datum]]), np.concatenate([2 * line, 2 * line + 1, datum])
    design = sparse.csr_matrix((values, places), (len(observations), first_datum + len(surveys)))

    bias = np.array([noise.bias for noise in model.noises])[group]
    prior = np.ones(design.shape[1])
    prior[2 * line] = bias
    prior[2 * line + 1] = np.array([noise.drift for noise in model.noises])[group]
    prior[datum] = model.datum_variance
    return design, prior


def _shown_sizes(observations: Observations, design: sparse.csr_matrix) -> Array:
    """For each unknown in β, how large direct evidence shows it to be: the median by which its lines differ from
    those that they meet, beyond what the field could explain."""
    meetings = find_meetings(observations, observations.residual).closest()
    excess = np.tile(np.maximum(abs(meetings.difference) - meetings.of_field, 0), 2)
    takes_part = design[np.append(meetings.own, meetings.other)].tocsc()
    meetings_of_unknown = np.split(takes_part.indices, takes_part.indptr[1:-1])
    return np.array([np.median(excess[rows]) if len(rows) else 0.0 for rows in meetings_of_unknown])


def _in_gaps(index: Array) -> list[Array]:
    return np.array_split(index, -(-len(index) // SHORT_GAP))


def _halved(xy: Array, index: Array) -> list[Array]:
    """Compact blocks of at most `_BLOCK`."""
    if len(index) <= _BLOCK:
        return [index]
    lower, upper = halves(xy, index)
    return _halved(xy, np.sort(lower)) + _halved(xy, np.sort(upper))
