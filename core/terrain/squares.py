"""The ground around points as nested squares of cells, each three times as coarse as the one inside it.

Residual terrain and terrain corrections both sum over these. A point lies at the centre of its own squares, so every
level is read between its nodes.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from ..base.arrays import Array
from ..formats.raster import Grid
from ..stations.stations import Places

#: A level reaches this many of its squares from the point, and the next one begins beyond its own second.
HALF_WIDTH, HOLLOW = 7, 2
# A point more than this above the DEM's surface is in the air, and the terrain is not bent to it.
_ON_GROUND_M = 300.0
Part = TypeVar("Part", bound="Stand")


@dataclass(frozen=True)
class Stand:
    """Points: their place in the DEM, their height, and the size in m on the ground of the cells around them."""

    row: Array
    column: Array
    height: Array
    dx: Array
    dy: Array

    @classmethod
    def on(cls, grid: Grid, places: Places) -> Stand:
        row, column = grid.index(places.lon, places.lat)
        dx, dy = grid.cell_km(row, column)
        return cls(row, column, places.height, dx * 1e3, dy * 1e3)

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self: Part, index: Any) -> Part:
        return type(self)(*(getattr(self, each.name)[index] for each in fields(self)))


class Level(NamedTuple):
    """Means over squares of `size` DEM cells, stored every `stride` cells from the cell at `origin`.

    The layers begin with `surfaces` pairs of a height and its variance. Any others are plain means.
    """

    size: int
    stride: int
    layers: Array
    surfaces: int = 1
    origin: tuple[float, float] = (0, 0)

    def coarser(self) -> Level:
        step = self.size // self.stride
        layers = self.layers[:, ::step, ::step]
        means = ndimage.uniform_filter(layers, (1, 3, 3), mode="nearest")
        for index in range(0, 2 * self.surfaces, 2):
            squares = ndimage.uniform_filter(layers[index].astype(float) ** 2, 3, mode="nearest")
            means[index + 1] += np.maximum(squares - means[index].astype(float) ** 2, 0)
        return self._replace(size=3 * self.size, stride=self.size, layers=means)

    def around(self, stand: Stand, half_width: int) -> Array:
        """The squares around each point, by layer, row, column and point. Beyond the edges, the edges' values."""
        count, rows, columns = self.layers.shape
        steps = np.arange(-half_width, half_width + 1)[:, None] * (self.size // self.stride)
        sides = []
        for position, origin, nodes in zip((stand.row, stand.column), self.origin, (rows, columns)):
            before, share = np.divmod((position - origin) / self.stride, 1)
            index, share = before.astype(int) + steps, share.astype(self.layers.dtype)
            sides.append([(index.clip(0, nodes - 1), 1 - share), ((index + 1).clip(0, nodes - 1), share)])
        flat = self.layers.reshape(count, -1)
        total = np.zeros((count, len(steps), len(steps), len(stand)), flat.dtype)
        for (row, row_share), (column, column_share) in product(*sides):
            corner = flat.take((row * columns)[:, None] + column, axis=1, mode="clip")
            corner *= row_share * column_share
            total += corner
        return total

    def under(self, stand: Stand) -> Array:
        """Every layer at the points themselves."""
        return self.around(stand, 0)[:, 0, 0]


def bend(gap: Array) -> Array:
    """How far the terrain is raised under a point that lies `gap` above the DEM."""
    return gap * np.clip(2 - gap / _ON_GROUND_M, 0, 1)


def taper(share: Array) -> Array:
    """What is left of the bend at this share of its radius."""
    return np.maximum(1 - share**2, 0) ** 2
