"""A network of occupations adjusted to its bases.

An occupation reads y = (1 + ε) g + offset + drift × hours + tares + e. Each loop has an offset and a drift, and each
meter its ε and a variance of e. A base is an observation of its g alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Array, rms
from ..base.errors import GravigridError
from .least_squares import LeastSquares

MOST_LOOPS = 2500
# In mGal: the SD of a base that is given without one, and that of an offset or a tare before the data.
_FIXED, _UNKNOWN = 1e-4, 1e4
# In mGal/h: the SD of a drift before the data, and that of a loop that does not close if no other loop tells.
_ANY_DRIFT, _USUAL_DRIFT = 30.0, 0.03
# The SD of ε before the data.
_ANY_SCALE = 1.0
# A scale is determined if its error is below this, or if it lies so many errors from 1. Meters are seldom calibrated
# better than to a few parts in 10,000.
_GOOD_SCALE, _SIGNIFICANT = 2e-4, 3.5
# The usual variance of an occupation counts as much as so many repeats.
_PRIOR_REPEATS = 1.0
_LEAST_SIGMA = 0.001
_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Network:
    """An array has one value for each occupation, by meter and in the order of time, unless it says otherwise."""

    #: The numbers from 0 of its station, its loop and its meter.
    station: Array
    loop: Array
    meter: Array
    #: In mGal, without the tide and at the mark.
    reading: Array
    #: Since the middle of its loop.
    hours: Array
    #: From the scatter of its readings.
    own_variance: Array
    #: What is added to that for a blunder or an exclusion. Such occupations estimate no variance.
    extra_variance: Array
    #: For each base: its station, its gravity and its SD.
    base_station: Array
    base_gravity: Array
    base_sigma: Array
    #: For each meter: the SD of an occupation as is usual for it, and whether its scale may be estimated.
    usual_sigma: Array
    may_scale: Array
    #: The indices of the occupations from which on a tare acts, to the end of their loops.
    tares: tuple[int, ...] = ()

    @property
    def loops(self) -> int:
        return int(self.loop[-1]) + 1

    @cached_property
    def part_of_station(self) -> Array:
        """For each station, the number of the part of the network to which loops join it. Exclusions join nothing."""
        stations = int(self.station.max()) + 1
        used = np.isfinite(self.extra_variance)
        size = stations + self.loops
        links = sparse.coo_matrix((np.ones(used.sum()), (self.station[used], stations + self.loop[used])), (size, size))
        return connected_components(links, directed=False)[1][:stations]

    @property
    def is_tied(self) -> Array:
        """For each station, whether loops join it to a base."""
        return np.isin(self.part_of_station, self.part_of_station[self.base_station])


class Model(NamedTuple):
    """What is settled before the last solution."""

    #: For each meter: the variance of an occupation, and whether its ε is estimated.
    variance: Array
    is_scaled: Array
    #: For each loop, the SD of its drift before the data, in mGal/h.
    drift_prior: Array
    #: For each station, roughly, which multiplies ε.
    gravity: Array


class Adjusted:
    """The solution under one model. Gravity is in mGal; the stations that are not tied have an arbitrary level."""

    def __init__(self, network: Network, model: Model) -> None:
        self.network = network
        self.model = model
        count = len(network.station)
        # Each part that is not tied is held at one of its stations.
        untied = np.flatnonzero(~network.is_tied)
        held = untied[np.unique(network.part_of_station[untied], return_index=True)[1]]
        self._held_values = np.append(network.base_gravity - network.base_gravity[0], np.zeros(len(held)))
        held_sigma = np.maximum(np.append(network.base_sigma, np.zeros(len(held))), _FIXED)
        #: Of each occupation, were it sound.
        self.variance: Array = model.variance[network.meter] + network.own_variance
        self._variance = np.append(self.variance + np.minimum(network.extra_variance, _UNKNOWN**2), held_sigma**2)
        design, prior = self._design(len(self._variance))
        station = np.concatenate([network.station, network.base_station, held])
        self.system = LeastSquares(station, design, self._variance, prior**2)

        # Less each loop's first reading, so that the offsets are no larger than the differences of gravity.
        starts = np.flatnonzero(np.diff(network.loop, prepend=-1))
        values = np.append(network.reading - network.reading[starts][network.loop], self._held_values)
        gravity, unknowns, residual = (each[:, 0] for each in self.system.solved(values[:, None]))
        self.gravity: Array = gravity + network.base_gravity[0]
        self.residual: Array = residual[:count]
        self._of_bases = residual[count : count + len(network.base_station)]
        edges = np.cumsum([network.loops, network.loops, len(model.variance)])
        #: By loop in mGal/h, by meter, and by tare in mGal; and their errors.
        _, self.drift, self.scale_error, self.tares = np.split(unknowns, edges)
        _, self.drift_sigma, self.scale_sigma, self.tare_sigma = np.split(
            np.sqrt(self.system.covariance.diagonal()), edges
        )

    def _design(self, rows: int) -> tuple[sparse.csr_matrix, Array]:
        """B, whose columns are the offsets, the drifts, each meter's ε and the tares; and their SDs before the data."""
        network, model = self.network, self.model
        count, loops, meters = len(network.station), network.loops, len(model.variance)
        own = np.arange(count)
        gravity = model.gravity[network.station]
        gravity = gravity - (np.bincount(network.loop, gravity) / np.bincount(network.loop))[network.loop]
        entries = [
            (own, network.loop, np.ones(count)),
            (own, loops + network.loop, network.hours),
            (own, 2 * loops + network.meter, gravity * model.is_scaled[network.meter]),
        ]
        for number, first in enumerate(network.tares):
            after = np.arange(first, np.searchsorted(network.loop, network.loop[first], side="right"))
            entries.append((after, np.full(len(after), 2 * loops + meters + number), np.ones(len(after))))
        row, column, value = map(np.concatenate, zip(*entries))
        prior = [np.full(loops, _UNKNOWN), model.drift_prior, np.full(meters, _ANY_SCALE)]
        prior.append(np.full(len(network.tares), _UNKNOWN))
        design = sparse.csr_matrix((value, (row, column)), (rows, 2 * loops + meters + len(network.tares)))
        design.eliminate_zeros()
        return design, np.concatenate(prior)

    @property
    def sigma(self) -> Array:
        """The standard error of each station's gravity."""
        return np.sqrt(self.system.station_variances)

    @property
    def weight(self) -> Array:
        return 1 / self._variance[: len(self.residual)]

    @property
    def redundancy(self) -> Array:
        return self.system.redundancy[: len(self.residual)]

    @property
    def freedom(self) -> float:
        """The number of repeats that test the sound occupations."""
        return float(self.redundancy[self.network.extra_variance == 0].sum())

    @property
    def is_closed(self) -> Array:
        """For each loop, whether repeats determine its drift."""
        return self.model.drift_prior == _ANY_DRIFT

    def left_out(self) -> tuple[Array, Array]:
        """Each occupation less what the others make of it, and the SD of that were it sound; NaN where none can."""
        redundancy = np.where(self.redundancy > 1e-6, self.redundancy, np.nan)
        of_others = (1 / redundancy - 1) / self.weight
        # Where the others know next to nothing, as under the prior of a drift, there is no test.
        of_others[of_others > 400 * np.maximum(self.variance, np.median(self.variance))] = np.nan
        return np.where(np.isnan(of_others), np.nan, self.residual / redundancy), np.sqrt(of_others + self.variance)

    def bases_left_out(self) -> tuple[Array, Array]:
        """The same for each base's given gravity."""
        rows = len(self.residual) + np.arange(len(self._of_bases))
        redundancy = np.where(self.system.redundancy[rows] > 1e-7, self.system.redundancy[rows], np.nan)
        return self._of_bases / redundancy, np.sqrt(self._variance[rows] / redundancy)

    def squares_with(self, changes: Array) -> Array:
        """The weighted sum of the squared residuals with each column of `changes` added to the readings."""
        padded = np.vstack([changes, np.zeros((len(self._held_values), changes.shape[1]))])
        moved = self.system.solved(padded)[2][: len(self.residual)]
        return self.weight @ (self.residual[:, None] + moved) ** 2


def adjusted(network: Network) -> Adjusted:
    """With the scales that are determined, the drifts of open loops, and the variances from the repeats."""
    if network.loops > MOST_LOOPS:
        raise GravigridError(f"There are {network.loops:,} loops; the limit is {MOST_LOOPS:,}. Check the times.")
    meters = len(network.usual_sigma)
    variance = network.usual_sigma**2
    model = Model(
        variance, np.zeros(meters, bool), np.full(network.loops, _ANY_DRIFT), np.zeros(network.station.max() + 1)
    )
    solution = Adjusted(network, model)
    model = model._replace(drift_prior=_drift_priors(solution), gravity=solution.gravity)
    if (model.drift_prior != _ANY_DRIFT).any():
        solution = Adjusted(network, model)
    if network.may_scale.any() and (meters > 1 or len(set(network.base_station.tolist())) > 1):
        solution = _with_scales(network, model._replace(gravity=solution.gravity))
    return _with_variances(solution)


def _drift_priors(solution: Adjusted) -> Array:
    """A loop that does not close drifts about as much as the meter's other loops do."""
    network = solution.network
    is_closed = solution.drift_sigma < _ANY_DRIFT / 30
    meter = network.meter[np.flatnonzero(np.diff(network.loop, prepend=-1))]
    prior = np.full(network.loops, _ANY_DRIFT)
    for each in np.unique(meter[~is_closed]):
        others = solution.drift[is_closed & (meter == each) & (solution.drift_sigma < _USUAL_DRIFT)]
        prior[~is_closed & (meter == each)] = np.hypot(rms(others) if len(others) else 0.0, _USUAL_DRIFT)
    return prior


def _with_scales(network: Network, model: Model) -> Adjusted:
    """The scales that the bases determine; or else those that the meter with the most occupations does."""

    def with_these(is_scaled: Array) -> Adjusted:
        solution = Adjusted(network, model._replace(is_scaled=is_scaled))
        # ε multiplies gravity, which it changes.
        for _ in range(3 if abs(solution.scale_error).max() > 1e-3 else 1):
            solution = Adjusted(network, solution.model._replace(gravity=solution.gravity))
        return _with_variances(solution)

    def determined(solution: Adjusted) -> Array:
        is_significant = abs(solution.scale_error) > _SIGNIFICANT * solution.scale_sigma
        return solution.model.is_scaled & ((solution.scale_sigma < _GOOD_SCALE) | is_significant)

    but_the_first = network.may_scale.copy()
    but_the_first[np.bincount(network.meter).argmax()] &= not network.may_scale.all()
    has_bases = np.ptp(network.base_gravity) > 0
    for candidates in [network.may_scale, but_the_first] if has_bases else [but_the_first]:
        if candidates.any():
            solution = with_these(candidates)
            found = determined(solution)
            if found.any():
                return solution if (found == candidates).all() else with_these(found)
    return Adjusted(network, model)


def _with_variances(solution: Adjusted) -> Adjusted:
    """Each meter's variance is scaled until its weighted squared residuals equal its share of the redundancy."""
    network = solution.network
    is_sound = network.extra_variance == 0
    for _ in range(_MOST_ROUNDS):
        variance = solution.model.variance
        repeats = np.bincount(network.meter, solution.redundancy * is_sound, len(variance)) + _PRIOR_REPEATS
        squares = np.bincount(network.meter, solution.weight * solution.residual**2 * is_sound, len(variance))
        # A variance from few repeats is too small on average for the next one, as in Student's t.
        found = (variance * squares + _PRIOR_REPEATS * network.usual_sigma**2) / repeats * (1 + 2 / (repeats + 2))
        found = np.maximum(found, _LEAST_SIGMA**2)
        if abs(np.log(found / variance)).max() < 0.03:
            break
        solution = Adjusted(network, solution.model._replace(variance=found))
    return solution


def with_extra_variance(network: Network, index: Array, extra: Array | float) -> Network:
    variance = network.extra_variance.copy()
    variance[index] = np.maximum(variance[index], extra)
    return replace(network, extra_variance=variance)
