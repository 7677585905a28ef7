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
_KEY_SHAPE = (len(KINDS), 2**20, 2**20, 2**12)
# The column and the row of the plane's origin.
_MIDDLE = 2**19
# The sine of 84.9°. Nearer to a pole, north and east turn faster than a lattice can follow.
_POLAR_SINE = 0.996


def through_lattice(
    function: Callable[[Points], Array], points: Points, plane: Plane, step: float, lowest: float
) -> Array:
    """`function(points)`, (points, columns), from a lattice with levels 1,000 m apart."""
    lattice = Interpolation(points, plane, step, lowest, 1000.0)
    return lattice(function(lattice.nodes))


class Interpolation:
    """Lagrange's, from `nodes` to the points. The nodes are the points themselves, if that takes fewer values.

    They lie `step` km apart in the plane, on levels `level_m` apart from the height `lowest` in m. Each kind has its
    own.
    """

    def __init__(self, points: Points, plane: Plane, step: float, lowest: float, level_m: float) -> None:
        self.nodes = points
        self._is_direct = True
        level = np.maximum(points.height - lowest, 0) / level_m
        self._stencil = _STENCIL if level.any() else (*_STENCIL[:2], 1)
        position = np.column_stack([plane.project(points.xyz) / step + _MIDDLE, level])
        is_off_lattice = (position < 0).any() or (position + _STENCIL >= _KEY_SHAPE[1:]).any()
        if is_off_lattice or abs(points.xyz[:, 2]).max() > _POLAR_SINE * EARTH_RADIUS_KM:
            return
        # The first node of the stencil that has each point in its middle. Points in one cell share it.
        corner = np.maximum(np.floor(position - np.array(self._stencil) / 2 + 1), 0).astype(np.int64)
        self._from_corner = position - corner
        corner_keys = np.ravel_multi_index((points.kind, *corner.T), _KEY_SHAPE)
        cell_keys, self._cell_of_point = np.unique(corner_keys, return_inverse=True)

        self._offsets = np.array(list(product(*(range(count) for count in self._stencil))))
        offset_keys = np.ravel_multi_index((0, *self._offsets.T), _KEY_SHAPE)
        node_keys, nodes_of_cell = np.unique(cell_keys[:, None] + offset_keys, return_inverse=True)
        self._nodes_of_cell = nodes_of_cell.reshape(len(cell_keys), len(self._offsets))
        if len(node_keys) <= len(points):
            self._is_direct = False
            kind, column, row, levels = np.unravel_index(node_keys, _KEY_SHAPE)
            xy = (np.column_stack([column, row]) - _MIDDLE) * step
            self.nodes = Points(plane.positions(xy), lowest + levels * level_m, kind)

    def __call__(self, at_nodes: Array) -> Array:
        """From (nodes, columns) to (points, columns)."""
        if self._is_direct:
            return at_nodes
        x_weights, y_weights, height_weights = map(_lagrange_weights, self._from_corner.T, self._stencil)
        interpolated = np.zeros((len(self._cell_of_point), at_nodes.shape[1]))
        for (i, j, k), node_of_cell in zip(self._offsets, self._nodes_of_cell.T):
            weight = x_weights[i] * y_weights[j] * height_weights[k]
            interpolated += weight[:, None] * at_nodes[node_of_cell][self._cell_of_point]
        return interpolated


def _lagrange_weights(position: Array, count: int) -> list[Array]:
    """For each node i = 0 … count − 1, its weight Π (x − j) / (i − j) over j ≠ i, at the positions x."""
    weights = []
    for i in range(count):
        factors = [(position - j) / (i - j) for j in range(count) if j != i]
        weights.append(np.prod([np.ones(len(position)), *factors], axis=0))
    return weights
