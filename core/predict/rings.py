"""Kassim's selection of stations: growing rings, a maximum count, three of four quadrants, clusters merged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, cell_labels, local_axes, point_tree
from .base import Sites, merge

_CLUSTER = 0.25  # of the station spacing


@dataclass(frozen=True)
class Selection:
    """For each target a row of stations, of which the `used` ones count. `offset` is east, north and up in km."""

    offset: Array
    values: Array
    variance: Array
    used: Array
    #: Whether the used stations lie in three quadrants.
    enclosed: Array

    @property
    def distance(self) -> Array:
        return np.sqrt(np.einsum("tkc,tkc->tk", self.offset, self.offset))


class Rings:
    """Rings widen by `step` km until they hold `fewest` stations in three quadrants, or `most` stations."""

    def __init__(self, sites: Sites, spacing: float, step: float, fewest: int, most: int, buffer: float) -> None:
        self.sites, self._step, self._fewest, self._buffer = sites, step, fewest, buffer
        xyz = sites.points.xyz
        self._labels = cell_labels(Plane(xyz).project(xyz), _CLUSTER * spacing)
        self._clusters = merge(sites, self._labels)
        self._tree = point_tree(self._clusters.points.xyz)
        self._most = most

    def around(self, xyz: Array, left_out: Array | None = None) -> Selection:
        """`left_out` gives for each target the site that it is, which is then not used."""
        spare = 0
        if left_out is not None:
            spare = 1 + (
                self._tree.query_ball_point(xyz, self._buffer, return_length=True).max() if self._buffer else 0
            )
        nearest = self._tree.query(xyz, min(self._most + spare, len(self._clusters)))[1].reshape(len(xyz), -1)
        clusters = self._clusters
        position, values, weight = (
            clusters.points.xyz[nearest],
            clusters.values[nearest],
            1 / clusters.variance[nearest],
        )
        if left_out is not None:
            target, place = np.nonzero(nearest == self._labels[left_out, None])
            own = self.sites[left_out[target]]
            rest = weight[target, place] - 1 / own.variance
            rest[rest < 1e-9 / own.variance] = 0
            share = np.where(rest > 0, 1 / (own.variance * np.maximum(rest, 1e-300)), 0)[:, None]
            position[target, place] += share * (position[target, place] - own.points.xyz)
            values[target, place] += share * (values[target, place] - own.values)
            weight[target, place] = rest
        offset = (position - xyz[:, None]) @ local_axes(xyz).transpose(0, 2, 1)
        distance = np.linalg.norm(offset, axis=2)
        allowed = (weight > 0) & (distance >= (self._buffer if left_out is not None else 0))
        count = np.cumsum(allowed, axis=1)
        allowed &= count <= self._most
        quadrant = 1 << (2 * (offset[..., 0] > 0) + (offset[..., 1] > 0))
        seen = np.bitwise_or.accumulate(quadrant * allowed, axis=1)
        enough = np.isin(seen, (7, 11, 13, 14, 15)) & (count >= self._fewest)
        needed = np.where(enough.any(axis=1), distance[np.arange(len(xyz)), enough.argmax(axis=1)], np.inf)
        used = allowed & (distance <= (np.ceil(needed / self._step) * self._step)[:, None] + 1e-9)
        width = slice(0, int(np.flatnonzero(used.any(axis=0)).max(initial=0)) + 1)
        variance = 1 / np.where(used, weight, 1.0)
        return Selection(offset[:, width], values[:, width], variance[:, width], used[:, width], enough.any(axis=1))
