"""A smooth and costly function at many points, interpolated from the nodes of a lattice around them."""

from __future__ import annotations

from itertools import product
from typing import Callable

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, Points
from ..base.units import EARTH_RADIUS_KM
from ..recipe.quantities import KINDS

_LEVEL_M = 1000.0
# Of kinds, columns, rows and levels; and how many nodes of the last three enter a point.
_SHAPE, _NODES = (len(KINDS), 2**16, 2**16, 2**12), (4, 4, 3)
_MIDDLE = _SHAPE[1] // 2


def through_lattice(
    function: Callable[[Points], Array], points: Points, plane: Plane, step: float, lowest: float
) -> Array:
    """The function's rows. Nodes lie `step` km apart in the plane, on levels that begin at the height `lowest`."""
    level = np.maximum(points.height - lowest, 0) / _LEVEL_M
    position = np.column_stack([plane.project(points.xyz) / step + _MIDDLE, level])
    first = np.maximum(np.floor(position - np.array(_NODES) / 2 + 1), 0).astype(int)
    cells, cell = np.unique(np.ravel_multi_index((points.kind, *first.T), _SHAPE), return_inverse=True)
    offsets = np.array(list(product(*map(range, _NODES))))
    nodes, node = np.unique(cells[:, None] + np.ravel_multi_index((0, *offsets.T), _SHAPE), return_inverse=True)
    # Around a pole, north and east turn faster than a lattice can follow.
    if len(nodes) > len(points) or abs(points.xyz[:, 2]).max() > 0.996 * EARTH_RADIUS_KM:
        return function(points)
    kind, *xy, up = np.unravel_index(nodes, _SHAPE)
    found = function(Points(plane.positions((np.column_stack(xy) - _MIDDLE) * step), lowest + up * _LEVEL_M, kind))
    across, along, upwards = (_lagrange(each, count) for each, count in zip((position - first).T, _NODES))
    total = np.zeros((len(points), found.shape[1]))
    for (i, j, k), index in zip(offsets, node.reshape(len(cells), -1).T):
        total += (across[i] * along[j] * upwards[k])[:, None] * found[index][cell]
    return total


def _lagrange(position: Array, count: int) -> list[Array]:
    """The weights of the nodes 0, 1, 2…"""
    nodes = range(count)
    return [np.prod([(position - other) / (own - other) for other in nodes if other != own], axis=0) for own in nodes]
