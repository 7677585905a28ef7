"""A smooth and costly function at many points, interpolated from the nodes of a lattice around them."""

from __future__ import annotations

from itertools import product
from typing import Callable

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, Points
from ..base.units import EARTH_RADIUS_KM
from ..recipe.quantities import KINDS

# The nodes that enter a point along x, y and height: the interpolation is cubic in the plane and quadratic in height.
_STENCIL = (4, 4, 3)
# A node's key is its flat index in an array of (kinds, columns, rows, levels), which is never allocated.
_KEY_SHAPE = (len(KINDS), 2**16, 2**16, 2**12)
# The column and the row of the plane's origin.
_MIDDLE = 2**15
# The sine of 84.9°. Nearer to a pole, north and east turn faster than a lattice can follow.
_POLAR_SINE = 0.996


def through_lattice(
    function: Callable[[Points], Array],
    points: Points,
    plane: Plane,
    step: float,
    lowest: float,
    level_m: float = 1000.0,
) -> Array:
    """`function(points)`, (points, columns), by Lagrange interpolation; or directly, if that takes fewer values.

    Nodes lie `step` km apart in the plane, on levels `level_m` apart from the height `lowest` in m. Each kind has its
    own.
    """
    level = np.maximum(points.height - lowest, 0) / level_m
    stencil = _STENCIL if level.any() else (*_STENCIL[:2], 1)
    position = np.column_stack([plane.project(points.xyz) / step + _MIDDLE, level])
    if (position < 0).any() or (position + _STENCIL >= _KEY_SHAPE[1:]).any():
        return function(points)
    # The first node of the stencil that has each point in its middle. Points in one cell share it.
    corner = np.maximum(np.floor(position - np.array(stencil) / 2 + 1), 0).astype(int)
    corner_keys = np.ravel_multi_index((points.kind, *corner.T), _KEY_SHAPE)
    cell_keys, cell_of_point = np.unique(corner_keys, return_inverse=True)

    offsets = np.array(list(product(*(range(count) for count in stencil))))
    offset_keys = np.ravel_multi_index((0, *offsets.T), _KEY_SHAPE)
    node_keys, nodes_of_cell = np.unique(cell_keys[:, None] + offset_keys, return_inverse=True)
    nodes_of_cell = nodes_of_cell.reshape(len(cell_keys), len(offsets))
    if len(node_keys) > len(points) or abs(points.xyz[:, 2]).max() > _POLAR_SINE * EARTH_RADIUS_KM:
        return function(points)

    at_nodes = function(_node_points(node_keys, plane, step, lowest, level_m))
    from_corner = position - corner
    x_weights = _lagrange_weights(from_corner[:, 0], stencil[0])
    y_weights = _lagrange_weights(from_corner[:, 1], stencil[1])
    height_weights = _lagrange_weights(from_corner[:, 2], stencil[2])
    interpolated = np.zeros((len(points), at_nodes.shape[1]))
    for (i, j, k), node_of_cell in zip(offsets, nodes_of_cell.T):
        weight = x_weights[i] * y_weights[j] * height_weights[k]
        interpolated += weight[:, None] * at_nodes[node_of_cell][cell_of_point]
    return interpolated


def _node_points(keys: Array, plane: Plane, step: float, lowest: float, level_m: float) -> Points:
    kind, column, row, level = np.unravel_index(keys, _KEY_SHAPE)
    xy = (np.column_stack([column, row]) - _MIDDLE) * step
    return Points(plane.positions(xy), lowest + level * level_m, kind)


def _lagrange_weights(position: Array, count: int) -> list[Array]:
    """For each node i = 0 … count − 1, its weight Π (x − j) / (i − j) over j ≠ i, at the positions x."""
    weights = []
    for i in range(count):
        factors = [(position - j) / (i - j) for j in range(count) if j != i]
        weights.append(np.prod([np.ones(len(position)), *factors], axis=0))
    return weights
