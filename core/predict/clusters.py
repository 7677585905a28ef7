"""A binary tree of ever larger weighted means of neighbouring sites."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Sites

_BITS = 28
# A mean's extent is at most this many times its distance.
_OPENING = 1.3
# However little room there is, coarser means than this are halved.
_COARSEST = 2.0


class ClusterTree:
    """Nodes below `len(sites)` are the sites themselves; each later node is the mean of its two `children`."""

    def __init__(self, sites: Sites, xy: Array, progress: Progress = SILENT) -> None:
        count = self.site_count = len(sites)
        self.children, self._levels = _radix_tree(_morton_codes(xy, sites.points.kind), progress)

        def grown(leaves: Array) -> Array:
            return np.concatenate([leaves, np.zeros((count - 1, *leaves.shape[1:]), leaves.dtype)])

        xyz, height, kind = grown(sites.points.xyz), grown(sites.points.height), grown(sites.points.kind)
        values, weight, low, high = grown(sites.values), grown(1 / sites.variance), grown(xy), grown(xy)
        spread, members = np.zeros(2 * count - 1), grown(np.ones(count))
        for nodes in self._levels[::-1]:
            progress(0.5)
            a, b = self.children[nodes].T
            weight[nodes], members[nodes] = weight[a] + weight[b], members[a] + members[b]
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
        self._spacing = 1.4 * np.where(kind < 0, 0, self._extent) / np.sqrt(members)
        self._boxes = np.vstack([low.T, high.T])

    def cuts(self, low: Array, high: Array, unit: Array, inside: int, around: Array | int, reach: float) -> list[Array]:
        """For each box, in order, nodes that hold every site within `reach` km of it once.

        Sites in the box stand alone. Outside it, means grow with their distance, counted in `unit`s; and all are halved
        until there are about `around` more nodes than `inside`, or than the box holds.
        """
        box, nodes = np.arange(len(low)), np.full(len(low), self.site_count * (self.site_count > 1))
        (west, south), (east, north) = low.T, high.T

        def coarseness(box: Array, nodes: Array) -> Array:
            """Infinite for a mean that reaches into the box, -1 for a site in it, and NaN beyond the reach."""
            left, bottom, right, top = self._boxes[:, nodes]
            across, up = (
                np.maximum(west[box] - right, left - east[box]),
                np.maximum(south[box] - top, bottom - north[box]),
            )
            gap, size, is_mean = np.hypot(np.maximum(across, 0), np.maximum(up, 0)), unit[box], nodes >= self.site_count
            size = np.maximum(size, self._spacing[nodes])
            found = self._extent[nodes] / np.maximum(gap * gap / size, size / 2)
            found = np.maximum(
                found, np.minimum(self._extent[nodes] / (gap + size / 5 + 1e-12) / _OPENING, 1e3) ** 4 * _COARSEST
            )
            found = np.where(gap > 0, found, np.where(is_mean, np.inf, -1))
            return np.where(gap <= reach + 5 * unit[box], found, np.nan)

        coarse, limit = coarseness(box, nodes), np.full(len(low), _COARSEST)
        for _ in range(200):
            counts, alone = (np.bincount(box, each, len(low)) for each in (coarse >= 0, coarse < 0))
            room = np.maximum(alone, inside) + around - alone - counts
            # All that is coarser than the limit is halved, and then the limit falls for the boxes that have room.
            opened = coarse > limit[box]
            settled = (
                (np.bincount(box, opened, len(low)) == 0) & (room > 0) & (np.bincount(box, coarse > 0, len(low)) > 0)
            )
            if not (opened.any() or settled.any()):
                break
            limit[settled] /= 1.5
            opened = coarse > limit[box]
            new_box, new = box[opened].repeat(2), self.children[nodes[opened]].ravel()
            box, nodes = np.append(box[~opened], new_box), np.append(nodes[~opened], new)
            coarse = np.append(coarse[~opened], coarseness(new_box, new))
        box, nodes = box[~np.isnan(coarse)], nodes[~np.isnan(coarse)]
        found = np.split(nodes[np.lexsort((nodes, box))], np.cumsum(np.bincount(box, minlength=len(low)))[:-1])
        return [each if len(each) else np.array([0]) for each in found]

    def overview(self, most: int) -> tuple[Array, float]:
        """At most so many nodes, all of about one size, that hold every site once; and that size in km."""
        nodes = np.array([self.site_count * (self.site_count > 1)])
        while (size := self._extent[nodes].max()) > 0:
            opened = self._extent[nodes] >= size / 1.2
            if len(nodes) + opened.sum() > most:
                break
            nodes = np.concatenate([nodes[~opened], self.children[nodes[opened]].ravel()])
        return np.sort(nodes), 2 * float(size)

    def variance(self, kernel: Kernel, nodes: Array) -> Array:
        """The noise of each mean, plus how far the mean of the field may differ from its value at the centre."""
        thrice, variance = np.tile(nodes[nodes >= self.site_count], 3), self.nodes.variance[nodes]
        distances = self._radius[thrice] * np.repeat([0, 1, 2], len(thrice) // 3)
        at_zero, at_radius, across = kernel.apart(self.nodes.points[thrice], distances).reshape(3, -1)
        variance[nodes >= self.site_count] += np.maximum(1.5 * (at_zero - at_radius) + (across - at_radius) / 2, 0)
        return variance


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
