"""Kassim's selection of stations: growing rings, a maximum count, three of four quadrants, clusters merged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, cell_labels, local_axes, point_tree
from .base import Sites, merge

# Stations in one square of this share of the station spacing are merged into a cluster.
_CLUSTER_SIDE = 0.25
# A cluster is empty without its left-out site if less than this share of that site's weight remains, which is rounding.
_LEAST_REMAINDER = 1e-9
# A station that lies on a ring but for rounding is inside it.
_ON_RING_KM = 1e-9
# Sets of quadrants, with a bit for each, that hold three or all four.
_ENCLOSING = (0b0111, 0b1011, 0b1101, 0b1110, 0b1111)


@dataclass(frozen=True)
class Selection:
    """For each target a row of nearby stations, of which only the `used` ones count."""

    #: (targets, stations, 3): east, north and up from the target, in km.
    offset: Array
    #: (targets, stations, columns)
    values: Array
    #: (targets, stations): the noise variance; 1 for a station that is not used.
    variance: Array
    #: (targets, stations)
    used: Array
    #: (targets,): whether there are enough stations, in at least three quadrants.
    enclosed: Array

    @property
    def distance(self) -> Array:
        """(targets, stations), in km."""
        return np.sqrt(np.einsum("tkc,tkc->tk", self.offset, self.offset))


class _Candidates(NamedTuple):
    """For each target its nearest clusters, the nearest first. Every array begins with (targets, clusters)."""

    label: Array
    xyz: Array
    values: Array
    #: 1 / variance
    weight: Array


class Rings:
    """Rings widen by `step` km until they hold `fewest` stations in three quadrants, or `most` stations.

    `spacing` is the station spacing in km. Leave-one-out also leaves out the stations within `buffer` km.
    """

    def __init__(self, sites: Sites, spacing: float, step: float, fewest: int, most: int, buffer: float) -> None:
        self.sites = sites
        self._step = step
        self._fewest = fewest
        self._most = most
        self._buffer = buffer
        xyz = sites.points.xyz
        self._cluster_of_site = cell_labels(Plane(xyz).project(xyz), _CLUSTER_SIDE * spacing)
        self._clusters = merge(sites, self._cluster_of_site)
        self._tree = point_tree(self._clusters.points.xyz)

    def around(self, xyz: Array, left_out: Array | None = None) -> Selection:
        """The stations for targets (targets, 3). `left_out` gives for each the index of the site that it is."""
        if left_out is None:
            candidates = self._nearest(xyz, self._most)
            least_distance = 0.0
        else:
            candidates = self._nearest_without(xyz, left_out)
            least_distance = self._buffer
        offset = (candidates.xyz - xyz[:, None]) @ local_axes(xyz).transpose(0, 2, 1)
        distance = np.linalg.norm(offset, axis=2)
        allowed = (candidates.weight > 0) & (distance >= least_distance)
        count_so_far = np.cumsum(allowed, axis=1)
        allowed &= count_so_far <= self._most

        enough_so_far = _encloses_so_far(offset, allowed) & (count_so_far >= self._fewest)
        enclosed = enough_so_far.any(axis=1)
        last_needed = enough_so_far.argmax(axis=1)
        needed_distance = np.where(enclosed, distance[np.arange(len(xyz)), last_needed], np.inf)
        ring_radius = np.ceil(needed_distance / self._step) * self._step
        used = allowed & (distance <= ring_radius[:, None] + _ON_RING_KM)

        variance = 1 / np.where(used, candidates.weight, 1.0)
        # The columns that no target uses are dropped, which makes the systems smaller.
        width = int(np.flatnonzero(used.any(axis=0)).max(initial=0)) + 1
        return Selection(
            offset=offset[:, :width],
            values=candidates.values[:, :width],
            variance=variance[:, :width],
            used=used[:, :width],
            enclosed=enclosed,
        )

    def _nearest(self, xyz: Array, count: int) -> _Candidates:
        clusters = self._clusters
        _, label = self._tree.query(xyz, min(count, len(clusters)))
        label = label.reshape(len(xyz), -1)
        return _Candidates(label, clusters.points.xyz[label], clusters.values[label], 1 / clusters.variance[label])

    def _nearest_without(self, xyz: Array, left_out: Array) -> _Candidates:
        """The nearest clusters, with each target's own site taken out of the one that holds it.

        Without a member x of weight w, a mean m of weight W becomes m + (m − x) w / (W − w).
        """
        # The target's own cluster and those within the buffer may drop out, so as many more are fetched.
        spare = 1
        if self._buffer:
            spare += self._tree.query_ball_point(xyz, self._buffer, return_length=True).max()
        candidates = self._nearest(xyz, self._most + spare)

        target, column = np.nonzero(candidates.label == self._cluster_of_site[left_out, None])
        own = self.sites[left_out[target]]
        remaining_weight = candidates.weight[target, column] - 1 / own.variance
        has_others = remaining_weight >= _LEAST_REMAINDER / own.variance
        weight_ratio = np.zeros((len(own), 1))
        weight_ratio[has_others, 0] = 1 / (own.variance[has_others] * remaining_weight[has_others])
        candidates.xyz[target, column] += weight_ratio * (candidates.xyz[target, column] - own.points.xyz)
        candidates.values[target, column] += weight_ratio * (candidates.values[target, column] - own.values)
        candidates.weight[target, column] = np.where(has_others, remaining_weight, 0)
        return candidates


def _encloses_so_far(offset: Array, allowed: Array) -> Array:
    """(targets, stations): whether the allowed stations up to each lie in at least three quadrants of the target."""
    is_east = offset[..., 0] > 0
    is_north = offset[..., 1] > 0
    quadrant = np.where(is_east, 2, 0) + np.where(is_north, 1, 0)
    quadrant_bit = np.where(allowed, 1 << quadrant, 0)
    quadrants_so_far = np.bitwise_or.accumulate(quadrant_bit, axis=1)
    return np.isin(quadrants_so_far, _ENCLOSING)
