"""The ground around points as nested squares of cells, each three times as coarse as the one inside it.

Residual terrain and terrain corrections both sum over these. A point lies at the centre of its own squares, so their
heights are interpolated between the nodes at which a level stores them.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Callable, NamedTuple, TypeVar

import numpy as np
from scipy import ndimage

from ..base.arrays import Array
from ..formats.raster import Grid
from ..stations.stations import Places

#: A level reaches this many of its squares to each side of the point's own: 15 × 15 in all.
HALF_WIDTH = 7
#: The next level leaves out this many of its own, since those 5 × 5 are the same ground.
HOLLOW = 2
# Up to this height above the DEM a point is on the ground, and from twice this height it is in the air.
_ON_GROUND_M = 300.0

AnyStand = TypeVar("AnyStand", bound="Stand")


@dataclass(frozen=True)
class Stand:
    """Where points stand on a DEM. Every field has one value per point."""

    #: With fractions; whole numbers are cell centres.
    row: Array
    column: Array
    #: In m.
    height: Array
    #: The sides of the cells around the point, in m on the ground: from column to column, and from row to row.
    dx: Array
    dy: Array

    @classmethod
    def on(cls, grid: Grid, places: Places) -> Stand:
        row, column = grid.index(places.lon, places.lat)
        dx_km, dy_km = grid.cell_km(row, column)
        return cls(row, column, places.height, dx_km * 1e3, dy_km * 1e3)

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self: AnyStand, index: Any) -> AnyStand:
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))


class Heights(NamedTuple):
    """The mean height of squares in m, and the variance of the heights inside each in m²."""

    mean: Array
    variance: Array

    @classmethod
    def of_cells(cls, heights: Array) -> Heights:
        """A DEM's own cells, which show no relief inside them."""
        mean = np.ascontiguousarray(heights, np.float32)
        return cls(mean, np.zeros_like(mean))

    def map(self, change: Callable[[Array], Array]) -> Heights:
        return Heights(change(self.mean), change(self.variance))


class Layers(NamedTuple):
    """What is known of some squares, as arrays of one shape. Single precision, for speed."""

    #: The top of the rock, which at sea is the floor.
    ground: Heights
    #: The top of the rock or the water. None if there is no sea.
    surface: Heights | None = None
    #: The share of each square that the DEMs cover. None if they cover all.
    coverage: Array | None = None
    #: The mean height in m of the reference surface. Only residual terrain has one.
    smooth: Array | None = None

    def map(self, change: Callable[[Array], Array]) -> Layers:
        """With the same change made to every array."""
        return Layers(
            ground=self.ground.map(change),
            surface=None if self.surface is None else self.surface.map(change),
            coverage=None if self.coverage is None else change(self.coverage),
            smooth=None if self.smooth is None else change(self.smooth),
        )


class Level(NamedTuple):
    """Means over squares of `size` × `size` DEM cells, whose centres are the nodes of a lattice."""

    size: int
    #: The distance between nodes, in cells. Where it is less than the size, the squares overlap.
    stride: int
    #: By row and column of the nodes.
    layers: Layers
    #: The place of the first node in the DEM.
    first_row: float = 0.0
    first_column: float = 0.0

    def coarser(self) -> Level:
        """Squares of 3 × 3 of these, with nodes as far apart as these are wide."""
        step = self.size // self.stride
        abutting = self.layers.map(lambda layer: layer[::step, ::step])
        layers = Layers(
            ground=_pooled(abutting.ground),
            surface=None if abutting.surface is None else _pooled(abutting.surface),
            coverage=None if abutting.coverage is None else _mean_of_nine(abutting.coverage),
            smooth=None if abutting.smooth is None else _mean_of_nine(abutting.smooth),
        )
        return self._replace(size=3 * self.size, stride=self.size, layers=layers)

    def around(self, stand: Stand, half_width: int) -> Layers:
        """The squares up to `half_width` steps from each point, by row, column and point.

        They are interpolated bilinearly. Beyond the edges of the level, they have the edges' values.
        """
        row_count, column_count = self.layers.ground.mean.shape
        offsets = np.arange(-half_width, half_width + 1) * (self.size // self.stride)
        rows = _neighbours((stand.row - self.first_row) / self.stride, offsets, row_count)
        columns = _neighbours((stand.column - self.first_column) / self.stride, offsets, column_count)
        corners = []
        for row, row_weight in rows:
            for column, column_weight in columns:
                flat_index = (row * column_count)[:, None] + column
                corners.append((flat_index, row_weight * column_weight))

        def interpolated(layer: Array) -> Array:
            total = np.zeros((len(offsets), len(offsets), len(stand)), np.float32)
            for flat_index, weight in corners:
                values = layer.take(flat_index, mode="clip")
                values *= weight
                total += values
            return total

        return self.layers.map(interpolated)

    def under(self, stand: Stand) -> Layers:
        """The square that is centred on each point, by point."""
        return self.around(stand, 0).map(lambda layer: layer[0, 0])


def _mean_of_nine(layer: Array) -> Array:
    return ndimage.uniform_filter(layer, 3, mode="nearest")


def _pooled(heights: Heights) -> Heights:
    """Over 3 × 3 squares, by the law of total variance: the mean of the variances plus the variance of the means."""
    mean = _mean_of_nine(heights.mean)
    # In double precision, since the two terms nearly cancel.
    variance_of_means = _mean_of_nine(heights.mean.astype(float) ** 2) - mean.astype(float) ** 2
    variance = _mean_of_nine(heights.variance)
    variance += np.maximum(variance_of_means, 0)
    return Heights(mean, variance)


def _neighbours(position: Array, offsets: Array, node_count: int) -> list[tuple[Array, Array]]:
    """Linear interpolation along one axis, at each position plus each whole offset, both counted in nodes.

    For the node before and the node after: its index by offset and point, and its weight by point.
    """
    whole, fraction = np.divmod(position, 1)
    fraction = fraction.astype(np.float32)
    index = whole.astype(np.int64) + offsets[:, None]
    before = np.clip(index, 0, node_count - 1)
    after = np.clip(index + 1, 0, node_count - 1)
    return [(before, 1 - fraction), (after, fraction)]


def beyond_edge(position: Array, count: int) -> Array:
    """By how many cells a row or column with a fraction lies outside the `count` that a grid has; negative inside."""
    middle = (count - 1) / 2
    return abs(position - middle) - count / 2


def share_inside(distance_to_edge: Array, side: Array) -> Array:
    """The share of a square that lies inside a straight edge, from how far inside it the square's centre lies."""
    return np.clip(distance_to_edge / side + 0.5, 0, 1)


def bend(gap: Array) -> Array:
    """How far the terrain is raised under a point that lies `gap` above the DEM, both in m.

    By the whole gap for a point on or under the ground, and not at all for one in the air.
    """
    share_on_ground = np.clip(2 - gap / _ON_GROUND_M, 0, 1)
    return gap * share_on_ground


def taper(share: Array) -> Array:
    """What is left of the bend at this share s of its radius: the biweight (1 − s²)², and 0 beyond."""
    return np.maximum(1 - share**2, 0) ** 2
