"""The effect of the masses between a DEM and a smooth reference surface.

Around each point lie nested squares of cells, each three times as coarse as the one inside it. The innermost are
prisms; the others are vertical lines of mass.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.errors import GravigridError
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_M
from ..formats.raster import Raster
from ..recipe.quantities import KINDS
from ..stations.stations import Places
from . import prisms

_HALF_WIDTH = 7
# A point more than this above the DEM's surface is in the air, and the terrain is not bent to it.
_ON_GROUND_M = 300.0


def moving_average(dem: Raster, window_km: float) -> Array:
    width, height = dem.grid.cell_km(np.array(dem.grid.shape[0] / 2))
    size = [2 * round(float(window_km / step) / 2) + 1 for step in (height, width)]
    return ndimage.uniform_filter(dem.filled, size, mode="nearest")


class _Level(NamedTuple):
    """Means over squares of `size` DEM cells, stored every `stride` cells: height, its variance, reference height."""

    size: int
    stride: int
    layers: Array


@dataclass(frozen=True)
class _Stand:
    """Points as columns: their place in the DEM, their height, and the size in m of the cells around them."""

    row: Array
    column: Array
    height: Array
    dx: Array
    dy: Array


class ResidualTerrain:
    """`smooth` holds the reference heights on the DEM's cells. Holes, and all beyond the DEM, have no mass."""

    def __init__(
        self,
        dem: Raster,
        smooth: Array,
        radius_km: float,
        density: float,
        progress: Progress = SILENT,
        window_km: float = 0.0,
    ) -> None:
        self.radius_km, self.window_km = radius_km, window_km
        self.name = f"residual terrain of {dem.name}"
        self._dem, self._radius, self._density = dem, radius_km * 1e3, density
        heights = np.where(np.isnan(dem.values), smooth, dem.values).astype(np.float32)
        self._surface = replace(dem, values=heights)
        self._levels = [_Level(1, 1, np.stack([heights, np.zeros_like(heights), smooth.astype(np.float32)]))]
        narrowest = min(np.min(each) for each in dem.grid.cell_km(np.array([0, dem.grid.shape[0] - 1])))
        while (_HALF_WIDTH + 0.5) * self._levels[-1].size * narrowest < radius_km and len(self._levels) < 12:
            progress(0)
            size, stride, layers = self._levels[-1]
            if size > 1:
                layers, stride = layers[:, ::3, ::3], stride * 3
            means = ndimage.uniform_filter(layers, (1, 3, 3), mode="nearest")
            squares = ndimage.uniform_filter(layers[0].astype(float) ** 2, 3, mode="nearest")
            means[1] += np.maximum(squares - means[0].astype(float) ** 2, 0)
            self._levels.append(_Level(size * 3, stride, means))

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        if (places.kind == KINDS.index("trr")).any():
            raise GravigridError("Residual terrain is not computed for the radial gradient.")
        parts = list(chunks(len(places), 200))
        return np.concatenate([np.zeros(0), *in_parallel(lambda part: self._effect(places[part]), parts, progress)])

    def coverage_warning(self, places: Places, what: str) -> list[str]:
        """Where the DEM does not cover the radius."""
        row, column = self._dem.grid.index(places.lon, places.lat)
        width, height = self._dem.grid.cell_km(row, column)
        rows, columns = self._dem.grid.shape
        room = {
            "north": (row + 0.5) * height,
            "south": (rows - 0.5 - row) * height,
            "west": (column + 0.5) * width,
            "east": (columns - 0.5 - column) * width,
        }
        radius = self._radius / 1e3
        short = {side: radius - km.min() for side, km in room.items() if km.min() < radius}
        warnings = []
        if short:
            count = (np.min(list(room.values()), axis=0) < radius).sum()
            sides = ", ".join(f"{km:.0f} km to the {side}" for side, km in short.items())
            warnings.append(
                f"The DEM {self._dem.name} does not cover the terrain radius of {radius:g} km around {count:,} of "
                f"{len(places):,} {what}. Extend it by {sides}."
            )
        if self._dem.holes is not None:
            near = int(self._dem.holes.argmax() // columns), int(self._dem.holes.argmax() % columns)
            x, y = self._dem.grid.x(np.array(near[1])), self._dem.grid.y(np.array(near[0]))
            warnings.append(
                f"The DEM {self._dem.name} has {int(self._dem.holes.sum()):,} holes, the first at {x:.7g}, {y:.7g}. "
                "They count as lying on the smooth surface."
            )
        return warnings

    def _effect(self, places: Places) -> Array:
        row, column = self._dem.grid.index(places.lon, places.lat)
        width, height = self._dem.grid.cell_km(row, column)
        stand = _Stand(
            row[:, None], column[:, None], places.height[:, None], width[:, None] * 1e3, height[:, None] * 1e3
        )
        is_zeta = places.marked("is_height")
        constant = earth.G * self._density
        smooth = _bilinear(self._levels[0].layers, stand.row, stand.column)[2]
        # Below the reference surface a point lies inside the smooth Earth, whose field is continued down to it.
        depth = np.maximum(smooth - stand.height, 0)[:, 0]
        attraction, potential = self._lines(stand)
        if is_zeta.any():
            potential += self._prisms(stand, smooth, potential=True) - 2 * np.pi * depth**2
        if not is_zeta.all():
            attraction += self._prisms(stand, smooth, potential=False) - 4 * np.pi * depth
            attraction -= 2 * potential / EARTH_RADIUS_M * (places.kind != KINDS.index("disturbance"))
        zeta = potential / earth.normal_gravity(places.lat, places.height)
        return constant / earth.MGAL * np.where(is_zeta, zeta, attraction)

    def _prisms(self, stand: _Stand, smooth: Array, potential: bool) -> Array:
        """The 3 × 3 cells around each point, as 9 × 9 prisms under a spline that is bent to the point's height."""
        down, across = (each.ravel() / 3 for each in np.mgrid[-4:5, -4:5])
        top = self._surface.at(stand.row + down, stand.column + across, cubic=True)
        gap = stand.height - top[:, len(down) // 2, None]
        on_ground = np.clip(2 - gap / _ON_GROUND_M, 0, 1)
        top += gap * on_ground * np.maximum(1 - (np.hypot(down, across) / 1.5) ** 2, 0) ** 2
        x, y, half_x, half_y = across * stand.dx, down * stand.dy, stand.dx / 6, stand.dy / 6
        tops = prisms.face(x - half_x, x + half_x, y - half_y, y + half_y, top - stand.height, potential)
        edge_y = 9 * half_y
        bottom = prisms.face(-9 * half_x, 9 * half_x, -edge_y, edge_y, smooth - stand.height, potential)
        return (tops.sum(axis=1) - bottom[:, 0]) * self._inside(stand.row, stand.column)[:, 0]

    def _lines(self, stand: _Stand) -> tuple[Array, Array]:
        attraction, potential = np.zeros((2, len(stand.row)))
        down, across = (
            each.ravel() for each in np.mgrid[-_HALF_WIDTH : _HALF_WIDTH + 1, -_HALF_WIDTH : _HALF_WIDTH + 1]
        )
        for size, stride, layers in self._levels:
            ring = np.maximum(abs(down), abs(across)) > (1 if size == 1 else 2)
            ring &= (
                np.hypot(down * stand.dy.min(), across * stand.dx.min()) * size < self._radius + size * stand.dy.max()
            )
            row, column = stand.row + down[ring] * size, stand.column + across[ring] * size
            area = stand.dx * stand.dy * size**2
            squared = (down[ring] * size * stand.dy) ** 2 + (across[ring] * size * stand.dx) ** 2
            mass = (
                area
                * np.clip((self._radius - np.sqrt(squared)) / np.sqrt(area) + 0.5, 0, 1)
                * self._inside(row, column)
            )
            steps = down[ring] * size // stride, across[ring] * size // stride
            top, variance, bottom = _bilinear(layers, stand.row / stride, stand.column / stride, *steps)
            level = stand.height + squared / (2 * EARTH_RADIUS_M)
            top, bottom = top - level, bottom - level
            # A square attracts as a line that lies a little nearer than its centre.
            near = squared - area / 4
            attraction += (mass * (1 / np.sqrt(near + top**2 + variance) - 1 / np.sqrt(near + bottom**2))).sum(axis=1)
            distance = np.sqrt(squared - area / 12)
            potential += (mass * (np.arcsinh(top / distance) - np.arcsinh(bottom / distance))).sum(axis=1)
        return attraction, potential

    def _inside(self, row: Array, column: Array) -> Array:
        rows, columns = self._dem.grid.shape
        return (abs(row - (rows - 1) / 2) <= rows / 2) & (abs(column - (columns - 1) / 2) <= columns / 2)


def _bilinear(layers: Array, row: Array, column: Array, down: Array | int = 0, across: Array | int = 0) -> Array:
    """Every layer at whole steps from each position, which all share their weights."""
    _, rows, columns = layers.shape
    total, flat = np.zeros(1, layers.dtype), layers.reshape(len(layers), -1)
    for i, j in product((np.floor(row), np.floor(row) + 1), (np.floor(column), np.floor(column) + 1)):
        index = np.clip(i.astype(int) + down, 0, rows - 1) * columns + np.clip(j.astype(int) + across, 0, columns - 1)
        total = total + flat.take(index, axis=1) * ((1 - abs(row - i)) * (1 - abs(column - j))).astype(layers.dtype)
    return total
