"""The downward attraction of columns of rock around points, on a curved Earth, in m per unit of G and density.

A column from one height to another attracts as the mean of 1 / distance over its top, less that over its bottom.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base.arrays import Array
from ..base.units import EARTH_RADIUS_M
from .squares import HOLLOW, Level, Stand, taper


class Ring(NamedTuple):
    """The squares of `size` cells that are from `first` to `last` steps away from a point."""

    size: int
    first: int
    last: int

    def finer(self) -> Ring:
        """The same ground."""
        return Ring(self.size // 3, max(3 * self.first - 1, 0), 3 * self.last + 1)


class Squares:
    """A ring around some points, by row, column and point. `area` is 0 in its hollow and beyond `radius`."""

    def __init__(self, ring: Ring, stand: Stand, radius: float) -> None:
        steps = np.arange(-ring.last, ring.last + 1, dtype=np.float32)[:, None]
        dx, dy = ((each * ring.size).astype(np.float32) for each in (stand.dx, stand.dy))
        self._down, self._across = 2 * steps[:, None] * dy**2, 2 * steps * dx**2
        # The DEM's own cells have flat tops; larger squares slope as their neighbours say.
        self._is_cells = ring.size == 1
        self.squared = (steps * dx) ** 2 + (steps[:, None] * dy) ** 2
        self.area = (np.maximum(abs(steps), abs(steps[:, None])) >= ring.first) * (dx * dy)
        side = np.sqrt(dx * dy)
        if self.squared.max() > max(radius - side.max(), 0) ** 2:
            self.area *= np.clip((radius - np.sqrt(self.squared)) / side + 0.5, 0, 1)
        # The mean over each square of the squared distance, and how far the Earth has curved away there.
        self.spread = self.squared + (dx**2 + dy**2) / 12
        self.drop = self.spread * np.float32(0.5 / EARTH_RADIUS_M)

    def nearness(self, above: Array, variance: Array | float = 0.0, shrink: float = 1.0) -> Array:
        """The mean of 1 / distance over faces that lie `above` the point, to second order in the squares' size."""
        vertical = (above - self.drop) ** 2 + variance
        total, limit = shrink * self.spread + vertical, 3 * vertical
        if self._is_cells:
            return _mean_nearness(total, shrink * self._down, shrink * self._across)
        # A square that is never negative cannot change by much more than itself; a cliff next door could say so.
        down, across = (np.maximum(np.minimum(each, limit), -limit) for each in np.gradient(vertical, axis=(0, 1)))
        return _mean_nearness(total, down + shrink * self._down, across + shrink * self._across)

    def level_nearness(self) -> Array:
        """The same for the sphere through the point."""
        growth = 1 + self.drop * np.float32(1 / EARTH_RADIUS_M)
        return _mean_nearness(self.spread + self.drop**2, growth * self._down, growth * self._across)

    def summed(self, values: Array) -> Array:
        return (self.area * values).sum(axis=0).sum(axis=0)


def _mean_nearness(squared: Array, down: Array, across: Array) -> Array:
    """From the mean of the squared distance, and its change from side to side."""
    return (1 + (down**2 + across**2) / (32 * squared**2)) / np.sqrt(squared)


def _rays() -> tuple[Array, Array, Array]:
    """Gauss points along the sides of the near zone, in cells down and across, and the length that each stands for."""
    half = HOLLOW + 0.5
    along, weights = np.polynomial.legendre.leggauss(4)
    ones = np.ones(len(along))
    down, across = np.concatenate([along, along, ones, -ones]), np.concatenate([ones, -ones, along, along])
    return half * down, half * across, half * np.tile(weights, 4)


_DOWN, _ACROSS, _LENGTH = _rays()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
# Crowded towards the point, where a small height above the ground makes the integrand turn.
_ALONG, _ALONG_WEIGHTS = ((_NODES + 1) / 2) ** 2, _WEIGHTS * (_NODES + 1) / 2


def near_zone(cells: Level, stand: Stand, bent: Array, bend_radius: Array, radius: float) -> tuple[Array, Array]:
    """The terrain correction of the hollow of the first ring for each surface, along rays, and the ground's slope."""
    length = np.hypot(_DOWN * stand.dy[:, None], _ACROSS * stand.dx[:, None])
    angle = _LENGTH / length**2
    angle *= 2 * np.pi / angle.sum(axis=1, keepdims=True)
    share = np.minimum(radius / length, 1)[:, :, None] * _ALONG
    distance = length[:, :, None] * share
    at = [
        (position - origin)[:, None, None] + steps[:, None] * share
        for position, origin, steps in zip((stand.row, stand.column), cells.origin, (_DOWN, _ACROSS))
    ]
    lift = bent[:, None, None] * taper(distance / bend_radius[:, None, None]) - stand.height[:, None, None]
    heights = [
        ndimage.map_coordinates(each, at, float, 1, "nearest") for each in cells.layers[: 2 * cells.surfaces : 2]
    ]
    pull = 1 - distance / np.sqrt(distance**2 + (np.array(heights) + lift) ** 2)
    slope = (heights[0][:, :, 3] - heights[0][:, :, 0]) / (distance[:, :, 3] - distance[:, :, 0])
    return ((pull @ _ALONG_WEIGHTS) * np.minimum(length, radius) * angle).sum(axis=2), np.sqrt((slope**2).mean(axis=1))
