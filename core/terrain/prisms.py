"""The attraction and potential of right rectangular prisms, per unit of G and density.

Coordinates are in m from the point of computation, z upwards. A prism's effect is that of its top face less that
of its bottom face.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..base.arrays import Array

Corner = Callable[[Array, Array, Array], Array]


def face(west: Array, east: Array, south: Array, north: Array, z: Array, corner: Corner) -> Array:
    """The effect that `corner` stands for, of a column that reaches up to z; apart from a constant."""
    z = np.where(abs(z) < 1e-6, 1e-6, z)
    return corner(east, north, z) - corner(west, north, z) - corner(east, south, z) + corner(west, south, z)


def downwards(x: Array, y: Array, z: Array) -> Array:
    r = np.sqrt(x * x + y * y + z * z)
    return x * np.arcsinh(y / np.hypot(x, z)) + y * np.arcsinh(x / np.hypot(y, z)) - z * np.arctan(x * y / (z * r))


def along_x(x: Array, y: Array, z: Array) -> Array:
    return -downwards(y, z, x)


def along_y(x: Array, y: Array, z: Array) -> Array:
    return -downwards(z, x, y)


def potential(x: Array, y: Array, z: Array) -> Array:
    r = np.sqrt(x * x + y * y + z * z)
    total = np.zeros(r.shape)
    for a, b, c in ((x, y, z), (y, z, x), (z, x, y)):
        total += a * b * np.arcsinh(c / (np.hypot(a, b) + 1e-12)) - c * c / 2 * np.arctan2(
            a * b * np.sign(c), abs(c) * r
        )
    return total


def tilt(half_sides: Array, z: Array) -> Array:
    """The attraction along x and y, per unit of slope, of tilting a face that lies about z above or below the point."""
    other = half_sides[::-1]
    return 4 * other * np.arcsinh(half_sides / other) * (1 + z * z / (half_sides * other)) ** -1.5
