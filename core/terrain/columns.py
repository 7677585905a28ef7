"""The downward attraction of columns of rock around points, on a curved Earth, in m per unit of G and density.

A column from one height to another attracts as its area times the mean of 1 / distance over its top, less that over
its bottom. That mean is called the nearness of the face.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.units import EARTH_RADIUS_M
from .rings import Ring
from .squares import Stand, share_inside


class Columns:
    """The columns that stand on a ring's squares. Arrays are by row, column and point, in single precision."""

    def __init__(self, ring: Ring, stand: Stand, radius: float) -> None:
        steps = np.arange(-ring.last, ring.last + 1, dtype=np.float32)
        steps_down = steps[:, None, None]
        steps_across = steps[None, :, None]
        dx = (stand.dx * ring.size).astype(np.float32)
        dy = (stand.dy * ring.size).astype(np.float32)
        self._has_flat_tops = ring.size == 1

        #: The squared horizontal distance s² in m², of each square's centre and as a mean over the square.
        self.centre_squared = (steps_across * dx) ** 2 + (steps_down * dy) ** 2
        self.mean_squared = self.centre_squared + (dx**2 + dy**2) / 12
        # How much s² changes from one side of a square to the other: 2 y dy and 2 x dx.
        self._change_down = 2 * steps_down * dy**2
        self._change_across = 2 * steps_across * dx**2
        # How far the Earth has curved away below the point's horizon: s² / 2R.
        self._drop = self.mean_squared * np.float32(0.5 / EARTH_RADIUS_M)

        # The area that counts: none in the ring's hollow, and a share of the squares that the radius cuts.
        in_ring = np.maximum(abs(steps_down), abs(steps_across)) >= ring.first
        self._area = np.where(in_ring, dx * dy, np.float32(0))
        side = np.sqrt(dx * dy)
        if self.centre_squared.max() > max(radius - side.max(), 0) ** 2:
            self._area *= share_inside(radius - np.sqrt(self.centre_squared), side)

    def nearness(self, above: Array, variance: Array | float = 0.0, shrink: float = 1.0) -> Array:
        """In 1/m, of faces that lie `above` m higher than the point, and whose heights have this variance in m².

        The squared distance is shrink · s² + (above − s² / 2R)² + variance. `shrink` is below 1 for deep faces,
        since verticals converge downwards.
        """
        vertical_squared = (above - self._drop) ** 2 + variance
        change_down = shrink * self._change_down
        change_across = shrink * self._change_across
        if not self._has_flat_tops:
            # Squares slope as their neighbours say. Beside a cliff that could make the squared height negative on
            # one side, so its change is bounded.
            limit = 3 * vertical_squared
            slope_down, slope_across = np.gradient(vertical_squared, axis=(0, 1))
            change_down = change_down + _bounded(slope_down, limit)
            change_across = change_across + _bounded(slope_across, limit)
        return _mean_inverse_root(shrink * self.mean_squared + vertical_squared, change_down, change_across)

    def level_nearness(self) -> Array:
        """In 1/m, of faces on the sphere through the point, where the squared distance is s² + (s² / 2R)²."""
        derivative = 1 + self._drop * np.float32(1 / EARTH_RADIUS_M)
        distance_squared = self.mean_squared + self._drop**2
        return _mean_inverse_root(distance_squared, derivative * self._change_down, derivative * self._change_across)

    def integral(self, values: Array) -> Array:
        """Σ area · value over the ring, by point."""
        return (self._area * values).sum(axis=0).sum(axis=0)


def _bounded(values: Array, limit: Array) -> Array:
    return np.maximum(np.minimum(values, limit), -limit)


def _mean_inverse_root(mean: Array, change_down: Array, change_across: Array) -> Array:
    """The mean of 1 / √q over a square, from the mean of q and its changes from side to side.

    To second order it is (1 + 3/8 · var q / q²) / √q, and a linear change Δ has the variance Δ² / 12.
    """
    return (1 + (change_down**2 + change_across**2) / (32 * mean**2)) / np.sqrt(mean)
