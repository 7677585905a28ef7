"""A binary tree of ever larger weighted means of neighbouring sites."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Array
from ..base.geometry import Plane, Points
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Sites

_BITS = 19
_START_LEVEL = 7
_OPENING = 0.6
_TIGHT = 0.1  # of the variance of the mean


class ClusterTree:
    """Nodes below `len(sites)` are the sites themselves; each later node is the mean of its two `children`."""

    def __init__(self, sites: Sites, progress: Progress = SILENT) -> None:
        count = self.site_count = len(sites)
        local = sites.points.xyz @ Plane(sites.points.xyz).axes.T
        self.children, self._levels = _radix_tree(_morton_codes(local, sites.points.kind), progress)

        def grown(leaves: Array) -> Array:
            return np.concatenate([leaves, np.zeros((count - 1, *leaves.shape[1:]), leaves.dtype)])

        xyz, height, kind = grown(sites.points.xyz), grown(sites.points.height), grown(sites.points.kind)
        values, weight, low, high = grown(sites.values), grown(1 / sites.variance), grown(local), grown(local)
        spread, self._count = np.zeros(2 * count - 1), grown(np.ones(count))
        for nodes in self._levels[::-1]:
            progress(0.5)
            a, b = self.children[nodes].T
            weight[nodes], self._count[nodes] = weight[a] + weight[b], self._count[a] + self._count[b]
            share = weight[a] / weight[nodes]
            for field in (xyz, height, values, spread):
                field[nodes] = (share * field[a].T + (1 - share) * field[b].T).T
            apart = ((xyz[a] - xyz[b]) ** 2).sum(axis=1) + (1e-3 * (height[a] - height[b])) ** 2
            spread[nodes] += share * (1 - share) * apart
            low[nodes], high[nodes] = np.minimum(low[a], low[b]), np.maximum(high[a], high[b])
            kind[nodes] = np.where(kind[a] == kind[b], kind[a], -1)
        self.nodes = Sites(Points(xyz, height, kind), values, 1 / weight)
        self._radius = np.sqrt(spread)
        self._extent = np.where(kind < 0, np.inf, np.linalg.norm(high - low, axis=1) / 2)
        self._middle = (low + high) / 2 @ Plane(sites.points.xyz).axes
        self._root = self._start = np.array([count if count > 1 else 0])
        for _ in range(_START_LEVEL):
            self._start = self.split(self._start, self._start >= count)

    def split(self, nodes: Array, which: Array) -> Array:
        return np.concatenate([nodes[~which], self.children[nodes[which]].ravel()])

    def cut(self, probes: Array, alone: float, near: float, reach: float, tight: Array) -> Array:
        """Nodes that hold each site within `reach` km of the probes once.

        Sites within `alone` km stand alone, and within `near` km only `tight` nodes are means. Further out, a mean's
        extent is small against its distance.
        """
        nodes, accepted = self._start, []
        while len(nodes):
            distance = cdist(probes, self._middle[nodes]).min(axis=0)
            extent = self._extent[nodes]
            gap = distance - extent
            coarse = ~tight[nodes] & ((gap <= near) | (extent > _OPENING * distance))
            coarse = (coarse | (gap <= alone)) & (nodes >= self.site_count)
            wanted = gap <= near + reach
            accepted.append(nodes[wanted & ~coarse])
            nodes = self.children[nodes[wanted & coarse]].ravel()
        chosen = np.concatenate(accepted)
        return chosen if len(chosen) else np.array([0])

    def tight(self, kernel: Kernel) -> tuple[Array, Array]:
        """Which nodes are many sites so close that the field hardly differs among them; and the cut that they make."""
        tight = np.zeros(len(self.nodes), bool)
        many = np.flatnonzero((self._count >= 4) & (self.nodes.points.kind >= 0))
        points = self.nodes.points[many]
        tight[many] = (
            kernel.apart(points, 0.0) - kernel.apart(points, self._radius[many]) < _TIGHT * self.nodes.variance[many]
        )
        nodes = self._root
        while (opened := (nodes >= self.site_count) & ~tight[nodes]).any():
            nodes = self.split(nodes, opened)
        return tight, nodes

    def variance(self, kernel: Kernel, nodes: Array) -> Array:
        """The noise of each mean, plus how far the mean of the field may differ from its value at the centre."""
        points, radius = self.nodes.points[nodes], self._radius[nodes]
        at_zero, at_radius, across = (kernel.apart(points, times * radius) for times in (0, 1, 2))
        return self.nodes.variance[nodes] + np.maximum(1.5 * (at_zero - at_radius) + (across - at_radius) / 2, 0)

    def roughness(self, kernel: Kernel, variance: Array) -> Array:
        """For each node, the largest squared difference of two halves within it, in units of the model's variance."""
        largest, (points, values) = np.zeros(len(variance)), (self.nodes.points, self.nodes.values[:, 0])
        for level in self._levels[::-1]:
            nodes = level[points.kind[level] >= 0]
            a, b = self.children[nodes].T
            apart = np.linalg.norm(points.xyz[a] - points.xyz[b], axis=1)
            expected = (
                2 * (kernel.apart(points[nodes], 0.0) - kernel.apart(points[nodes], apart)) + variance[a] + variance[b]
            )
            largest[nodes] = np.max([(values[a] - values[b]) ** 2 / expected, largest[a], largest[b]], axis=0)
        return largest


def _morton_codes(local: Array, kind: Array) -> Array:
    """Numbers whose order keeps each kind, and within it each cube of space, together."""
    shifted = local - local.min(axis=0)
    cells = (shifted * ((2**_BITS - 1) / max(shifted.max(), 1e-9))).astype(np.int64)
    spaced = np.zeros(2**_BITS, np.int64)
    for bit in range(_BITS):
        spaced[2**bit : 2 ** (bit + 1)] = spaced[: 2**bit] | 1 << 3 * bit
    return (spaced[cells] << np.arange(3)).sum(axis=1) | kind.astype(np.int64) << 3 * _BITS


def _radix_tree(codes: Array, progress: Progress) -> tuple[Array, list[Array]]:
    """The children of every node, and the inner nodes level by level from the root."""
    count = len(codes)
    order = np.argsort(codes, kind="stable")
    codes = codes[order]
    children = np.zeros((2 * count - 1, 2), np.int64)
    powers = np.int64(1) << np.arange(63)
    levels: list[Array] = []
    start, stop = np.array([0]), np.array([count])
    next_node = count
    while count > 1 and len(start):
        progress(0)
        nodes = next_node + np.arange(len(start))
        next_node += len(start)
        levels.append(nodes)
        differing = codes[start] ^ codes[stop - 1]
        bit = np.maximum(np.searchsorted(powers, differing, side="right") - 1, 0)
        middle = np.where(differing > 0, np.searchsorted(codes, codes[stop - 1] >> bit << bit), (start + stop) // 2)
        start, stop = np.column_stack([start, middle]).ravel(), np.column_stack([middle, stop]).ravel()
        inner = stop - start > 1
        children[nodes] = np.where(inner, next_node + np.cumsum(inner) - 1, order[start]).reshape(-1, 2)
        start, stop = start[inner], stop[inner]
    return children, levels
