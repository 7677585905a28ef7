"""The attraction and potential of right rectangular prisms, per unit of G and density: in m and in m².

Coordinates are in m from the point of computation, z upwards. The closed forms are Nagy's, as functions of one corner,
with asinh in place of his logarithms: the terms by which they differ cancel between the corners. A prism's effect is
that of its top face less that of its bottom face.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..base.arrays import Array

#: The antiderivative of an effect over x, y and z, at a corner.
Corner = Callable[[Array, Array, Array], Array]

# A face is kept this far from the point's own level, where the corner functions would divide by 0.
_LEAST_Z_M = 1e-6
# Likewise added to a corner's distance from an axis.
_TINY_M = 1e-12


def face(west: Array, east: Array, south: Array, north: Array, z: Array, corner: Corner) -> Array:
    """The effect that `corner` stands for, of a column that reaches up to z; apart from a constant."""
    z = np.where(abs(z) < _LEAST_Z_M, _LEAST_Z_M, z)
    return corner(east, north, z) - corner(west, north, z) - corner(east, south, z) + corner(west, south, z)


def downwards(x: Array, y: Array, z: Array) -> Array:
    """The corner function of the downward attraction, −∫∫∫ z / r³."""
    r = np.sqrt(x * x + y * y + z * z)
    return x * np.arcsinh(y / np.hypot(x, z)) + y * np.arcsinh(x / np.hypot(y, z)) - z * np.arctan(x * y / (z * r))


def along_x(x: Array, y: Array, z: Array) -> Array:
    """The corner function of the attraction along x, ∫∫∫ x / r³."""
    return -downwards(y, z, x)


def along_y(x: Array, y: Array, z: Array) -> Array:
    """The corner function of the attraction along y, ∫∫∫ y / r³."""
    return -downwards(z, x, y)


def potential(x: Array, y: Array, z: Array) -> Array:
    """The corner function of the potential, ∫∫∫ 1 / r.

    It is the sum of ab · asinh(c / √(a² + b²)) − c² / 2 · atan(ab / cr) over the three cyclic orders of x, y and z.
    """
    r = np.sqrt(x * x + y * y + z * z)
    total = np.zeros(r.shape)
    for a, b, c in ((x, y, z), (y, z, x), (z, x, y)):
        logarithm = np.arcsinh(c / (np.hypot(a, b) + _TINY_M))
        # atan(ab / cr), in a form that holds at c = 0 too.
        angle = np.arctan2(a * b * np.sign(c), abs(c) * r)
        total += a * b * logarithm - c * c / 2 * angle
    return total


def tilt(half_along: Array, half_across: Array, z: Array) -> Array:
    """The attraction along an axis, per unit of slope along it, of tilting a face about its centre.

    The face has the half sides a along the axis and b across it, and its centre lies z above or below the point. At
    z = 0 that is ∫∫ x² / r³ = 4b · asinh(a / b). The factor (1 + z² / ab)^(−3/2) approximates how it fades with z.
    """
    at_own_level = 4 * half_across * np.arcsinh(half_along / half_across)
    return at_own_level * (1 + z * z / (half_along * half_across)) ** -1.5
