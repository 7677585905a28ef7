"""What is collocated in a survey with lines: one observation for every two nodes, and the points beside the lines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Callable, NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from ..base.geometry import Points
from ..predict.base import Sites
from ..recipe.fitted import LineNoise
from ..stations.platforms import FEWEST_FOR_SURFACE
from ..stations.stations import Stations
from .filters import REACH, node_weights

_SPAN = np.arange(1 - REACH, REACH + 1)


class Nodes(NamedTuple):
    """The nodes of all unbroken runs in turn, each run with REACH more at either end; and the points."""

    points: Points
    #: What was removed from each, but not yet through the filter.
    removed: Array
    #: The depth in km of the shallowest component that they see. Any shallower one is part of their noise.
    finest: Array
    #: Gives the factors (n, components) on the amplitudes of the covariance's components at positions (n, 3); and
    #: those factors at the nodes. Without them the covariance is the same everywhere.
    roughness: Callable[[Array], Array] | None = None
    amplitudes: Array | None = None


@dataclass(frozen=True)
class Observations:
    """Points come first, and then the lines' observations, by line and along it. Each array has one row for each."""

    nodes: Nodes
    centres: Points
    #: The mean of its nodes' values, before anything was removed.
    given: Array
    #: Of its own white noise, beyond that of its group.
    variance: Array
    #: The index of its line, or −1.
    line: Array
    #: Of those that share a noise: the lines' groups, and after them the layers of points.
    group: Array
    survey: Array
    #: In km: its place along its line, and the distance between its nodes.
    along: Array
    step: Array
    #: Its line's speed over the usual one of its group, since a filter works in time.
    pace: Array
    #: Its distance from the middle of its line, over the usual length of its group's lines.
    from_middle: Array
    #: The index of the first of its two nodes.
    first_node: Array
    #: (observations, 2 REACH): the weights of the nodes around it.
    weights: Array
    #: (observations, bumps): U, where UUᵀ is the covariance that bad stretches add to the noise.
    bumps: sparse.csr_matrix

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, index: Any) -> Observations:
        return replace(self, **{each.name: getattr(self, each.name)[index] for each in fields(self)[1:]})

    @property
    def residual(self) -> Array:
        """The values have been through the filter, and so must what is removed from them."""
        return self.given - (self.weights * self.nodes.removed[self.first_node[:, None] + _SPAN]).sum(axis=1)

    @property
    def has_datum_of_points(self) -> bool:
        """Whether there are enough points for the lines to be put on their datum."""
        return np.count_nonzero(self.line < 0) >= FEWEST_FOR_SURFACE

    def moved_along(self, count: int) -> Array:
        """For each observation, the index of that `count` further on its line. It stops at a gap or an end."""
        first, last = self._ends_of_runs
        return np.clip(np.arange(len(self)) + count, first, last)

    @cached_property
    def _ends_of_runs(self) -> tuple[Array, Array]:
        """The indices of the first and the last observation of each one's unbroken run. A point is a run by itself."""
        is_first = np.append(True, (np.diff(self.first_node) > 2) | (self.line[:-1] < 0))
        starts = np.flatnonzero(is_first)
        run = np.cumsum(is_first) - 1
        return starts[run], np.append(starts[1:], len(self))[run] - 1

    def filtered(self, noises: Sequence[LineNoise]) -> Observations:
        """With the weights of each group's filter."""
        weights = self.weights.copy()
        for group, noise in enumerate(noises):
            own = (self.group == group) & (self.line >= 0)
            if own.any():
                weights[own] = node_weights(noise.filter_km * self.pace[own] / self.step[own], noise.shape)
        return replace(self, weights=weights)

    def sampling(self, used: Array | None = None) -> tuple[Array, sparse.csr_matrix]:
        """The indices of the nodes that count, and F, (observations, those nodes), which takes their field to ours.

        They may be given, sorted, as `used`.
        """
        rows, columns = np.nonzero(self.weights)
        nodes = self.first_node[rows] + _SPAN[columns]
        if used is None:
            used = np.unique(nodes)
        return used, sparse.csr_matrix(
            (self.weights[rows, columns], (rows, used.searchsorted(nodes))), (len(self), len(used))
        )

    def within_reach(self) -> Observations:
        """With a weight on every node that any filter could take."""
        return replace(self, weights=np.where(self.line[:, None] >= 0, 1.0, self.weights))


class Gathered(NamedTuple):
    observations: Observations
    #: For each node of the stations, the index of its observation.
    of_node: Array


def gathered(nodes: Stations, at: Points, removed: Array, residual: Array, points: Sites, layer: Array) -> Gathered:
    """Of the lines' `nodes`, which lie `at` these points, and of further `points` with their residuals and `layer`."""
    order = np.lexsort((nodes.along, nodes.line))
    nodes, at, removed, given = nodes[order], at[order], removed[order], (residual + removed)[order]
    is_first = np.append(True, (np.diff(nodes.line) != 0) | (np.diff(nodes.along) > 1.001 * nodes.step[1:]))
    run = np.cumsum(is_first) - 1
    starts = np.flatnonzero(is_first)
    ends = np.append(starts[1:], len(nodes)) - 1
    opens_pair = (np.arange(len(nodes)) - starts[run]) % 2 == 0
    # A run that has lost a node ends in a pair that overlaps the one before.
    opening = np.flatnonzero(opens_pair)
    right = np.minimum(opening + 1, ends[run[opening]])
    left = np.maximum(right - 1, starts[run[opening]])

    def middle(column: Array) -> Array:
        return (column[left] + column[right]) / 2

    def then(of_points: Any, of_lines: Array) -> Array:
        return np.concatenate([np.broadcast_to(of_points, (len(points), *of_lines.shape[1:])), of_lines])

    group = nodes.of_lines("group")
    finest = nodes.of_lines("node_km")
    nearest, beyond = _carried_on(starts, ends)
    inner = np.clip(nearest - np.sign(beyond), starts[run[nearest]], ends[run[nearest]])
    xyz = at.xyz[nearest] + abs(beyond)[:, None] * (at.xyz[nearest] - at.xyz[inner])
    all_nodes = Nodes(
        _points(then(points.points.xyz, xyz), then(points.points.height, at.height[nearest])),
        removed=then(0.0, removed[nearest]),
        finest=then(0.0, finest[nearest]),
    )
    along = middle(nodes.along)
    observations = Observations(
        all_nodes,
        _points(then(points.points.xyz, middle(at.xyz)), then(points.points.height, middle(at.height))),
        given=then(points.values[:, 0], middle(given)),
        variance=then(points.variance, middle(nodes.sigma**2) / 2),
        line=then(-1, nodes.line[left]),
        group=then(nodes.line_groups + layer, group[left]),
        survey=then(-1, nodes.survey[left]),
        along=then(0.0, along),
        step=then(0.0, nodes.step[left]),
        pace=then(1.0, _paces(nodes.of_lines("speed"), group)[left]),
        from_middle=then(0.0, _from_middle(along, nodes.step[left], nodes.line[left], group[left])),
        first_node=then(np.arange(len(points)), len(points) + left + REACH * (2 * run[left] + 1)),
        weights=then((_SPAN == 0).astype(float), node_weights(np.zeros(len(left)), "gaussian")),
        bumps=sparse.csr_matrix((len(points) + len(left), 0)),
    )
    of_node = np.empty(len(nodes), np.int64)
    of_node[order] = len(points) + np.cumsum(opens_pair) - 1
    return Gathered(observations, of_node)


def _points(xyz: Array, height: Array) -> Points:
    return Points(xyz, height, np.zeros(len(xyz), np.int64))


def _carried_on(starts: Array, ends: Array) -> tuple[Array, Array]:
    """For the runs with REACH more nodes at either end: the nearest true node, and the steps from that."""
    wanted = np.concatenate([np.arange(start - REACH, end + REACH + 1) for start, end in zip(starts, ends)])
    sizes = ends - starts + 1 + 2 * REACH
    nearest = np.clip(wanted, np.repeat(starts, sizes), np.repeat(ends, sizes))
    return nearest, wanted - nearest


def _paces(speed: Array, group: Array) -> Array:
    pace = np.ones(len(speed))
    for each in np.unique(group):
        timed = (group == each) & (speed > 0)
        if timed.any():
            # Wind changes a speed by less. More than this is a fault of the times.
            pace[timed] = np.clip(speed[timed] / np.median(speed[timed]), 2 / 3, 3 / 2).round(2)
    return pace


def _from_middle(along: Array, step: Array, line: Array, group: Array) -> Array:
    _, first, label, counts = np.unique(line, return_index=True, return_inverse=True, return_counts=True)
    last = first + counts - 1
    lengths = along[last] - along[first] + 2 * step[first]
    usual = np.zeros(len(first))
    for each in np.unique(group):
        usual[group[first] == each] = np.median(lengths[group[first] == each])
    return (along - (along[first] + along[last])[label] / 2) / usual[label]
