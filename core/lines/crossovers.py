"""Where lines cross. Nothing is estimated from these; they show what the levelling did."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, point_tree
from ..stations.nodes import segments
from ..stations.stations import Stations

# The sine of 15°. Repeated lines weave across one another at smaller angles, which are no crossings.
_LEAST_SINE = 0.26


class Crossings(NamedTuple):
    #: (crossings, 3) in km.
    xyz: Array
    #: (crossings, 2): the two lines, and the place along each in km.
    line: Array
    along: Array


def crossings(nodes: Stations) -> Crossings:
    """Of the straight segments between neighbouring nodes."""
    xyz = nodes.points.xyz
    xy = Plane(xyz).project(xyz)
    start, end = segments(nodes)
    direction = xy[end] - xy[start]
    length = np.linalg.norm(direction, axis=1)
    pairs = np.zeros((0, 2), np.int64)
    if len(start):
        pairs = point_tree(xy[start] + direction / 2).query_pairs(length.max(), output_type="ndarray")
    first, second = pairs[np.lexsort(pairs.T[::-1])].T
    sine = _cross(direction[first], direction[second])
    is_oblique = abs(sine) > _LEAST_SINE * length[first] * length[second]
    is_oblique &= start[second] != end[first]
    first, second, sine = first[is_oblique], second[is_oblique], sine[is_oblique]

    between = xy[start[second]] - xy[start[first]]
    shares = np.column_stack([_cross(between, direction[second]), _cross(between, direction[first])]) / sine[:, None]
    meet = ((shares >= 0) & (shares < 1)).all(axis=1)
    shares = shares[meet]
    node = np.column_stack([start[first], start[second]])[meet]
    place = xyz[node[:, 0]] + shares[:, :1] * (xyz[end[first][meet]] - xyz[node[:, 0]])
    return Crossings(place, nodes.line[node], nodes.along[node] + shares * nodes.step[node])


def _cross(left: Array, right: Array) -> Array:
    return left[:, 0] * right[:, 1] - left[:, 1] * right[:, 0]
