"""Rings of squares around points, and two ways to sum over one: at every point, or at nodes that the points share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable, NamedTuple

import numpy as np

from ..base.arrays import Array, chunks
from ..base.parallel import in_parallel
from ..base.progress import Progress
from .squares import HALF_WIDTH, HOLLOW, Level, Stand

# Bounds the size of the arrays that one thread works on.
_SQUARES_AT_ONCE = 80_000
# A node costs three sums, so nodes are used only if there are at least this many points for each.
_LEAST_POINTS_PER_NODE = 4
# A smaller bend of the terrain does not keep a point from using the nodes.
_NEGLIGIBLE_LIFT_M = 0.1
# A node's sums are made at the mean height of its points, and this many standard deviations above and below it.
_HEIGHT_SPAN_SIGMAS = 1.5
# Keeps those three heights apart over flat ground.
_LEAST_HEIGHT_VARIANCE_M2 = 1.0


class Ring(NamedTuple):
    """The squares of `size` × `size` cells that are from `first` to `last` steps away from a point's own."""

    size: int
    first: int
    last: int

    @property
    def inner_edge(self) -> float:
        """Its distance from the point, in cells."""
        return (self.first - 0.5) * self.size

    @property
    def points_at_once(self) -> int:
        return max(_SQUARES_AT_ONCE // (2 * self.last + 1) ** 2, 1)

    def finer(self) -> Ring:
        """The same ground, in squares a third as wide."""
        return Ring(self.size // 3, max(3 * self.first - 1, 0), 3 * self.last + 1)


@dataclass(frozen=True)
class BentStand(Stand):
    """Points to which the terrain is bent."""

    #: How far the terrain is raised under each point, and the distance at which that has faded out, in m.
    lift: Array
    bend_radius: Array
    #: The same for the surface, which over a point on the sea floor stays where it is.
    surface_lift: Array

    @classmethod
    def unbent(cls, stand: Stand) -> BentStand:
        lift, bend_radius, surface_lift = np.zeros((3, len(stand)))
        return cls(**vars(stand), lift=lift, bend_radius=bend_radius, surface_lift=surface_lift)


#: Levels by the size of their squares.
Levels = dict[int, Level]
#: Makes some sums over a ring, and returns them by sum and point.
RingSums = Callable[[Levels, Ring, BentStand], Array]


def rings_out_to(radius: float, stand: Stand, size: int, first: int) -> list[Ring]:
    """Ever coarser rings that reach `radius` m from every point. The innermost has this `size` and `first` step.

    The last ring is widened rather than followed by one whose squares would blur the radius.
    """
    radius_in_cells = radius / min(stand.dx.min(), stand.dy.min())
    widest_last_ring = 3 * HALF_WIDTH + 1
    rings = []
    while radius_in_cells / size > widest_last_ring:
        rings.append(Ring(size, first, HALF_WIDTH))
        size *= 3
        first = HOLLOW + 1
    last = max(int(radius_in_cells / size) + 1, first)
    rings.append(Ring(size, first, last))
    return rings


def in_parts(work: Callable[[BentStand], Array], stand: BentStand, size: int, progress: Progress) -> Array:
    """`work(stand)`, whose last axis is the points, computed in parallel for `size` points at a time."""
    parts = list(chunks(len(stand), size))
    return np.hstack(list(in_parallel(lambda part: work(stand[part]), parts, progress)))


def sum_at_points(sums: RingSums, levels: Levels, ring: Ring, stand: BentStand, progress: Progress) -> Array:
    """By sum and point."""
    return in_parts(lambda part: sums(levels, ring, part), stand, ring.points_at_once, progress)


def sum_by_nodes(sums: RingSums, levels: Levels, ring: Ring, stand: BentStand, progress: Progress) -> Array:
    """Like `sum_at_points`, but interpolated from nodes one square apart where that is less work.

    The interpolation is bilinear between the nodes, and a parabola through three heights at each.
    """
    nodes = _nodes_around(stand, ring.size)
    too_few_points = len(stand) < _LEAST_POINTS_PER_NODE * len(nodes.stand)
    if too_few_points or _is_particular_to_points(ring, stand):
        return sum_at_points(sums, levels, ring, stand, progress)

    mean_height, span = _height_ranges(nodes, stand.height)
    low = sum_at_points(sums, levels, ring, replace(nodes.stand, height=mean_height - span), progress.share(0, 3))
    middle = sum_at_points(sums, levels, ring, replace(nodes.stand, height=mean_height), progress.share(1, 3))
    high = sum_at_points(sums, levels, ring, replace(nodes.stand, height=mean_height + span), progress.share(2, 3))

    total = np.zeros((len(middle), len(stand)))
    for node, weight in zip(nodes.corners, nodes.weights):
        t = (stand.height - mean_height[node]) / span[node]
        total += weight * _parabola(low[:, node], middle[:, node], high[:, node], t)
    return total


def _is_particular_to_points(ring: Ring, stand: BentStand) -> bool:
    """Whether the ring holds terrain that is bent to one of the points."""
    is_bent = abs(stand.lift) > _NEGLIGIBLE_LIFT_M
    reaches_ring = stand.bend_radius > ring.inner_edge * np.minimum(stand.dx, stand.dy)
    return bool((is_bent & reaches_ring).any())


class _Nodes(NamedTuple):
    """Those nodes of a lattice that lie next to some points."""

    #: Each node has the cell sizes and the height of one of its points.
    stand: BentStand
    #: By corner and point: the four nodes around the point, as indices of `stand`, and their bilinear weights.
    corners: Array
    weights: Array


def _nodes_around(stand: BentStand, spacing: int) -> _Nodes:
    """On a lattice with a node every `spacing` cells."""
    row, down = np.divmod(stand.row / spacing, 1)
    column, across = np.divmod(stand.column / spacing, 1)
    weights = np.array([(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across])

    # The lattice's nodes are numbered row by row.
    width = int(np.ptp(column)) + 2
    upper_left = ((row - row.min()) * width + column - column.min()).astype(np.int64)
    numbers = np.array([upper_left, upper_left + 1, upper_left + width, upper_left + width + 1])
    used, first_use, corners = np.unique(numbers, return_index=True, return_inverse=True)
    first_point = first_use % len(stand)
    nodes = replace(
        stand[first_point],
        row=(used // width + row.min()) * spacing,
        column=(used % width + column.min()) * spacing,
        lift=np.zeros(len(used)),
        surface_lift=np.zeros(len(used)),
    )
    return _Nodes(nodes, corners.reshape(numbers.shape), weights)


def _height_ranges(nodes: _Nodes, height: Array) -> tuple[Array, Array]:
    """By node, in m: the mean height of its points, and how far above and below that its other sums are made."""
    node = nodes.corners.ravel()
    heights = np.tile(height, len(nodes.corners))
    count = np.bincount(node)
    mean = np.bincount(node, heights) / count
    variance = np.bincount(node, heights**2) / count - mean**2
    return mean, _HEIGHT_SPAN_SIGMAS * np.sqrt(np.maximum(variance, _LEAST_HEIGHT_VARIANCE_M2))


def _parabola(low: Array, middle: Array, high: Array, t: Array) -> Array:
    """Lagrange's parabola through the values at t = −1, 0 and 1."""
    return middle * (1 - t * t) + (high * (t + 1) + low * (t - 1)) * t / 2
