"""A binary tree of ever larger weighted means of neighbouring sites.

A cut through the tree is a set of nodes that holds each site once. A tile takes a cut that is fine near it and coarse
far away, as in the Barnes-Hut method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Sites
from .radix_tree import radix_tree

# The kind of a node that holds several kinds. Their mean is of no use, so it gets an infinite extent and is halved.
_MIXED = -1
# n sites that fill a square with the half diagonal e lie √2 e / √n apart.
_SIDE_PER_EXTENT = 1.4
# However little room a cut has, means of a greater coarseness than this are halved.
_COARSEST = 2.0
# A mean reaches that coarseness at the latest when its extent is this many times its distance from the box.
_OPENING_RATIO = 1.3
# While a cut has room for more nodes, its limit on the coarseness is divided by this.
_TIGHTENING = 1.5
# The coarseness that marks a site inside the box.
_INSIDE = -1
# Nodes are kept this many of the box's station spacings beyond the covariance's reach.
_REACH_MARGIN = 5
# Ends the refinement of the cuts even if some still have room.
_MOST_PASSES = 200
# An overview halves at once all nodes whose extent is within this factor of the largest.
_SIMILAR_EXTENT = 1.2


class _Boxes(NamedTuple):
    """Rectangles in the plane, with one value in km for each in every field."""

    west: Array
    south: Array
    east: Array
    north: Array

    @classmethod
    def between(cls, low: Array, high: Array) -> _Boxes:
        """From the lower left and upper right corners, (boxes, 2)."""
        return cls(west=low[:, 0], south=low[:, 1], east=high[:, 0], north=high[:, 1])

    def take(self, index: Array) -> _Boxes:
        return _Boxes(self.west[index], self.south[index], self.east[index], self.north[index])

    def gap_to(self, others: _Boxes) -> Array:
        """The distance in km from each box to its counterpart; 0 where they touch."""
        gap_x = np.maximum(self.west - others.east, others.west - self.east)
        gap_y = np.maximum(self.south - others.north, others.south - self.north)
        return np.hypot(np.maximum(gap_x, 0), np.maximum(gap_y, 0))


class ClusterTree:
    """Of sites at the plane positions `xy`, (sites, 2) in km.

    `nodes` holds first the sites themselves. Each later node is the mean of its two children with weights of
    1 / variance.
    """

    def __init__(self, sites: Sites, xy: Array, progress: Progress = SILENT) -> None:
        self._site_count = len(sites)
        self._tree = radix_tree(xy, sites.points.kind, progress)
        #: `_radius` is the weighted RMS distance in km of a node's sites from their mean.
        self.nodes, self._radius = self._means(sites, progress)
        self._bounds, members = self._bounding_boxes(xy, progress)
        width = self._bounds.east - self._bounds.west
        depth = self._bounds.north - self._bounds.south
        half_diagonal = np.sqrt(width**2 + depth**2) / 2
        is_mixed = self.nodes.points.kind == _MIXED
        #: Of each node in km: half the diagonal of its bounds, and the typical distance between its sites.
        self._extent = np.where(is_mixed, np.inf, half_diagonal)
        self._spacing = np.where(is_mixed, 0, _SIDE_PER_EXTENT * half_diagonal / np.sqrt(members))

    def cuts(self, low: Array, high: Array, unit: Array, inside: int, around: Array | int, reach: float) -> list[Array]:
        """For each box, the sorted nodes of a cut that holds every site within `reach` km of it.

        `low` and `high` are the boxes' corners, (boxes, 2), and `unit` their station spacings, (boxes,), all in km.
        Sites in a box stand alone, and outside it the means grow with their distance. The coarsest are halved until
        the cut has about `around` nodes more than `inside`, or than the box holds if that is more.
        """
        count = len(low)
        boxes = _Boxes.between(low, high)
        limit = np.full(count, _COARSEST)
        # All cuts are refined together, as one list of entries with a box, a node and a coarseness each.
        box = np.arange(count)
        node = np.full(count, self._tree.root)
        coarseness = self._coarseness(node, boxes, unit, reach)

        def per_box(is_counted: Array) -> Array:
            return np.bincount(box, is_counted, count)

        for _ in range(_MOST_PASSES):
            sites_inside = per_box(coarseness == _INSIDE)
            other_nodes = per_box(coarseness >= 0)
            has_room = sites_inside + other_nodes < np.maximum(sites_inside, inside) + around
            has_means = per_box(coarseness > 0) > 0
            meets_limit = per_box(coarseness > limit[box]) == 0
            can_tighten = meets_limit & has_room & has_means
            if meets_limit.all() and not can_tighten.any():
                break
            limit[can_tighten] /= _TIGHTENING

            halved = coarseness > limit[box]
            child_box = box[halved].repeat(2)
            child = self._tree.children[node[halved]].ravel()
            child_coarseness = self._coarseness(child, boxes.take(child_box), unit[child_box], reach)
            box = np.append(box[~halved], child_box)
            node = np.append(node[~halved], child)
            coarseness = np.append(coarseness[~halved], child_coarseness)

        in_reach = ~np.isnan(coarseness)
        return _nodes_by_box(box[in_reach], node[in_reach], count)

    def overview(self, most: int) -> tuple[Array, float]:
        """The sorted nodes of a cut of at most so many, all of about one size; and the largest's diagonal in km."""
        nodes = np.array([self._tree.root])
        while (largest := self._extent[nodes].max()) > 0:
            halved = self._extent[nodes] >= largest / _SIMILAR_EXTENT
            if len(nodes) + halved.sum() > most:
                break
            nodes = np.concatenate([nodes[~halved], self._tree.children[nodes[halved]].ravel()])
        return np.sort(nodes), 2 * float(largest)

    def variance(self, kernel: Kernel, nodes: Array, scale: Array) -> Array:
        """(nodes,): the noise variance of each node, plus the error of taking a mean for the field at its centre.

        A mean of radius r is modelled as two points at ±r. For the field f with the covariance C,
        Var[(f(−r) + f(r)) / 2 − f(0)] = 3/2 C(0) − 2 C(r) + 1/2 C(2r), written here in differences. Each node's
        distances are multiplied by its `scale`.
        """
        is_mean = nodes >= self._site_count
        means = nodes[is_mean]
        points = self.nodes.points[means]
        radius = scale[is_mean] * self._radius[means]
        at_zero, at_radius, at_diameter = (kernel.apart(points, times * radius) for times in (0, 1, 2))
        representation_error = 1.5 * (at_zero - at_radius) + 0.5 * (at_diameter - at_radius)
        variance = self.nodes.variance[nodes]
        variance[is_mean] += np.maximum(representation_error, 0)
        return variance

    def _coarseness(self, nodes: Array, boxes: _Boxes, box_spacing: Array, reach: float) -> Array:
        """(nodes,): each node's extent, relative to what suits its distance from its own one of the `boxes`.

        It is 0 for a site outside the box, `_INSIDE` for one in it, infinite for a mean that reaches into it, and NaN
        for a node out of reach.
        """
        gap = boxes.gap_to(self._bounds.take(nodes))
        extent = self._extent[nodes]
        spacing = np.maximum(box_spacing, self._spacing[nodes])
        # Nearer stations screen those behind them, so a mean may grow with the square of its distance.
        by_distance = extent / np.maximum(gap * gap / spacing, spacing / 2)
        # That alone would let a far mean grow wider than its distance. This term equals _COARSEST at the opening
        # ratio, and the fourth power makes it negligible below. The cap keeps it finite.
        ratio = extent / (gap + spacing / 5 + 1e-12)
        by_ratio = _COARSEST * np.minimum(ratio / _OPENING_RATIO, 1e3) ** 4
        if_touching = np.where(nodes >= self._site_count, np.inf, _INSIDE)
        coarseness = np.where(gap > 0, np.maximum(by_distance, by_ratio), if_touching)
        return np.where(gap <= reach + _REACH_MARGIN * box_spacing, coarseness, np.nan)

    def _means(self, sites: Sites, progress: Progress) -> tuple[Sites, Array]:
        """Every node as a site, and its radius in km."""
        xyz = _with_inner_nodes(sites.points.xyz)
        height = _with_inner_nodes(sites.points.height)
        kind = _with_inner_nodes(sites.points.kind)
        values = _with_inner_nodes(sites.values)
        weight = _with_inner_nodes(1 / sites.variance)
        squared_radius = np.zeros(len(weight))
        for nodes in reversed(self._tree.levels):
            progress(0.5)
            left, right = self._tree.children[nodes].T
            weight[nodes] = weight[left] + weight[right]
            left_share = weight[left] / weight[nodes]
            right_share = 1 - left_share
            for quantity in (xyz, height, values, squared_radius):
                quantity[nodes] = (left_share * quantity[left].T + right_share * quantity[right].T).T
            # The law of total variance: to the mean scatter within the halves, add that between them.
            rise_km = 1e-3 * (height[left] - height[right])
            squared_distance = ((xyz[left] - xyz[right]) ** 2).sum(axis=1) + rise_km**2
            squared_radius[nodes] += left_share * right_share * squared_distance
            kind[nodes] = np.where(kind[left] == kind[right], kind[left], _MIXED)
        return Sites(Points(xyz, height, kind), values, 1 / weight), np.sqrt(squared_radius)

    def _bounding_boxes(self, xy: Array, progress: Progress) -> tuple[_Boxes, Array]:
        """The bounds of every node's sites, and their number."""
        low = _with_inner_nodes(xy)
        high = _with_inner_nodes(xy)
        members = _with_inner_nodes(np.ones(len(xy)))
        for nodes in reversed(self._tree.levels):
            progress(0.5)
            left, right = self._tree.children[nodes].T
            low[nodes] = np.minimum(low[left], low[right])
            high[nodes] = np.maximum(high[left], high[right])
            members[nodes] = members[left] + members[right]
        return _Boxes.between(low, high), members


def _with_inner_nodes(of_sites: Array) -> Array:
    """An array with a row for each of n sites, followed by rows of zeros for the n − 1 inner nodes."""
    of_inner_nodes = np.zeros((len(of_sites) - 1, *of_sites.shape[1:]), of_sites.dtype)
    return np.concatenate([of_sites, of_inner_nodes])


def _nodes_by_box(box: Array, node: Array, count: int) -> list[Array]:
    """Entries (box, node) as the sorted nodes of each of `count` boxes."""
    order = np.lexsort((node, box))
    ends = np.cumsum(np.bincount(box, minlength=count))
    cuts = np.split(node[order], ends[:-1])
    # A system cannot be empty, so a box with nothing in reach gets the first site, whose effect is negligible.
    return [cut if len(cut) else np.array([0]) for cut in cuts]
