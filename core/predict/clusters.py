"""A binary tree of ever larger weighted means of neighbouring sites."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Sites

_BITS = 28
# A mean's extent is at most this many times its distance from a tile.
_OPENING = 1.5


class ClusterTree:
    """Nodes below `len(sites)` are the sites themselves; each later node is the mean of its two `children`."""

    def __init__(self, sites: Sites, xy: Array, progress: Progress = SILENT) -> None:
        count = self.site_count = len(sites)
        self.children, self._levels = _radix_tree(_morton_codes(xy, sites.points.kind), progress)

        def grown(leaves: Array) -> Array:
            return np.concatenate([leaves, np.zeros((count - 1, *leaves.shape[1:]), leaves.dtype)])

        xyz, height, kind = grown(sites.points.xyz), grown(sites.points.height), grown(sites.points.kind)
        values, weight, low, high = grown(sites.values), grown(1 / sites.variance), grown(xy), grown(xy)
        spread = np.zeros(2 * count - 1)
        for nodes in self._levels[::-1]:
            progress(0.5)
            a, b = self.children[nodes].T
            weight[nodes] = weight[a] + weight[b]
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
        self._boxes = np.vstack([low.T, high.T])

    def split(self, nodes: Array, which: Array) -> Array:
        return np.concatenate([nodes[~which], self.children[nodes[which]].ravel()])

    def cuts(self, low: Array, high: Array, unit: Array, margin: float, reach: float) -> list[Array]:
        """For each box, nodes that hold every site within `reach` km of it once.

        Sites in the box stand alone. Means grow with their distance from it, to one `unit` across at `margin` units.
        """
        box, nodes, accepted = np.arange(len(low)), np.full(len(low), self.site_count * (self.site_count > 1)), []
        (west, south), (east, north) = low.T, high.T
        while len(nodes):
            left, bottom, right, top = self._boxes[:, nodes]
            across, up = (
                np.maximum(west[box] - right, left - east[box]),
                np.maximum(south[box] - top, bottom - north[box]),
            )
            gap, size = np.hypot(np.maximum(across, 0), np.maximum(up, 0)), unit[box]
            allowed = np.maximum(np.minimum((gap / margin) ** 2 / (2 * size), _OPENING * gap), size / 5) * (gap > 0)
            coarse = (self._extent[nodes] >= allowed) & (nodes >= self.site_count)
            wanted = gap <= reach + margin * size
            accepted.append((box[wanted & ~coarse], nodes[wanted & ~coarse]))
            box, nodes = box[wanted & coarse].repeat(2), self.children[nodes[wanted & coarse]].ravel()
        box, nodes = (np.concatenate(each) for each in zip(*accepted))
        found = np.split(nodes[np.argsort(box, kind="stable")], np.cumsum(np.bincount(box, minlength=len(low)))[:-1])
        return [each if len(each) else np.array([0]) for each in found]

    def variance(self, kernel: Kernel, nodes: Array) -> Array:
        """The noise of each mean, plus how far the mean of the field may differ from its value at the centre."""
        points, radius = self.nodes.points[nodes], self._radius[nodes]
        at_zero, at_radius, across = (kernel.apart(points, times * radius) for times in (0, 1, 2))
        return self.nodes.variance[nodes] + np.maximum(1.5 * (at_zero - at_radius) + (across - at_radius) / 2, 0)


def _morton_codes(xy: Array, kind: Array) -> Array:
    """Numbers whose order keeps each kind, and within it each square of the plane, together."""
    shifted = xy - xy.min(axis=0)
    cells = (shifted * ((2**_BITS - 1) / max(shifted.max(), 1e-9))).astype(np.int64)
    for step in (16, 8, 4, 2, 1):
        cells = (cells | cells << step) & (2**64 - 1) // (2**step + 1)
    return cells[:, 0] | cells[:, 1] << 1 | kind.astype(np.int64) << 2 * _BITS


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
