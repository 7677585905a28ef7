"""The potential and attraction of the masses between a DEM and a smooth surface, per unit of G and density.

The 3 × 3 cells around a point are prisms, and the squares further out are vertical lines of mass. Lengths are in m
from the point: x along the DEM's rows, y down its columns, and z upwards. A point at the depth d below the smooth
surface lies inside the smooth Earth, whose outer field is continued down to it by the harmonic correction: −2πd² in
the potential, and its derivatives in the attraction.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Array
from ..base.progress import Progress
from ..base.units import EARTH_RADIUS_M
from ..formats.raster import Raster
from . import prisms
from .squares import HALF_WIDTH, HOLLOW, Heights, Layers, Level, Stand, bend, beyond_edge, share_inside, taper

# The prisms fill the point's own cell and this many to each side, with this many along a cell's side: 9 × 9 in all.
_PRISM_CELLS = 1
_PRISMS_PER_CELL = 3
# The bend of the terrain fades out at the prisms' edge.
_BEND_RADIUS_CELLS = _PRISM_CELLS + 0.5
# Bounds the levels where the cells narrow to nothing, as they do at a pole.
_MOST_LEVELS = 12


@dataclass(frozen=True)
class PlacedStand(Stand):
    #: Whether the DEM is bent to the point.
    is_on_ground: Array


class Horizontal(NamedTuple):
    """The components of an attraction or a slope, by point."""

    x: Array
    y: Array


class _Lines(NamedTuple):
    """The vertical lines of mass that stand for one level's squares, by point and square.

    A square acts as a line a little nearer than its centre. To second order in its side a, the mean over the square
    is had by taking a² / 12 off s² in 1 / s and in x / s³, and a² / 4 in 1 / s³.
    """

    #: Of the whole square, and of its part that lies within the radius and on the DEM, in m².
    area: Array
    counted_area: Array
    x: Array
    y: Array
    #: s² = x² + y².
    distance_squared: Array
    #: The z of the ground and of the smooth surface, and the variance of the ground inside the square in m².
    top: Array
    bottom: Array
    variance: Array

    def potential(self) -> Array:
        """By point, in m²: Σ area · [asinh(z / s)] from the bottom to the top."""
        distance = np.sqrt(self.distance_squared - self.area / 12)
        per_area = np.arcsinh(self.top / distance) - np.arcsinh(self.bottom / distance)
        return (self.counted_area * per_area).sum(axis=1)

    def downward_attraction(self) -> Array:
        """By point, in m: Σ area · [1 / √(s² + z²)] from the bottom to the top."""
        squared = self.distance_squared - self.area / 4
        per_area = 1 / np.sqrt(squared + self.top**2 + self.variance) - 1 / np.sqrt(squared + self.bottom**2)
        return (self.counted_area * per_area).sum(axis=1)

    def horizontal_attraction(self) -> Horizontal:
        """By point, in m: Σ area · (x, y) / s² · [z / √(s² + z²)] from the bottom to the top."""
        squared = self.distance_squared - self.area / 12
        sine_of_top = self.top / np.sqrt(squared + self.top**2)
        sine_of_bottom = self.bottom / np.sqrt(squared + self.bottom**2)
        per_metre = self.counted_area / squared * (sine_of_top - sine_of_bottom)
        return Horizontal((per_metre * self.x).sum(axis=1), (per_metre * self.y).sum(axis=1))


class ResidualMasses:
    """`smooth` holds the reference heights on the DEM's cells. Holes, and all beyond the DEM, have no mass."""

    def __init__(self, dem: Raster, smooth: Array, radius_km: float, progress: Progress) -> None:
        heights = np.where(np.isnan(dem.values), smooth, dem.values).astype(np.float32)
        self._ground = replace(dem, values=heights)
        self._radius = radius_km * 1e3
        cells = Layers(Heights.of_cells(heights), smooth=np.ascontiguousarray(smooth, np.float32))
        self._cells = Level(size=1, stride=1, layers=cells)

        first_and_last_row = np.array([0, dem.grid.shape[0] - 1])
        narrowest_km = np.min(dem.grid.cell_km(first_and_last_row))
        level = self._cells
        self._levels = [level]
        while (HALF_WIDTH + 0.5) * level.size * narrowest_km < radius_km and len(self._levels) < _MOST_LEVELS:
            progress(0)
            level = level.coarser()
            self._levels.append(level)

    def potential(self, stand: PlacedStand) -> Array:
        """T by point, in m²."""
        smooth = _smooth(self._cells.under(stand))
        of_lines = sum(lines.potential() for lines in self._lines(stand))
        of_prisms = self._prisms(stand, smooth, prisms.potential)
        harmonic_correction = -2 * np.pi * self._depth(stand, smooth) ** 2
        return of_lines + of_prisms + harmonic_correction

    def disturbance(self, stand: PlacedStand) -> Array:
        """δg = −∂T/∂z by point, in m."""
        return self._downward_attraction(stand, self._lines(stand))

    def anomaly(self, stand: PlacedStand) -> Array:
        """Δg = δg − 2T / R by point, in m. The small second term has the potential of the lines alone."""
        all_lines = self._lines(stand)
        potential = sum(lines.potential() for lines in all_lines)
        return self._downward_attraction(stand, all_lines) - 2 * potential / EARTH_RADIUS_M

    def horizontal_attraction(self, stand: PlacedStand) -> Horizontal:
        """∂T/∂x and ∂T/∂y by point, in m."""
        attraction = self._horizontal_attraction_of_prisms(stand)
        for lines in self._lines(stand):
            of_lines = lines.horizontal_attraction()
            attraction = Horizontal(attraction.x + of_lines.x, attraction.y + of_lines.y)
        return attraction

    def _downward_attraction(self, stand: PlacedStand, all_lines: list[_Lines]) -> Array:
        smooth = _smooth(self._cells.under(stand))
        of_lines = sum(lines.downward_attraction() for lines in all_lines)
        of_prisms = self._prisms(stand, smooth, prisms.downwards)
        harmonic_correction = -4 * np.pi * self._depth(stand, smooth)
        return of_lines + of_prisms + harmonic_correction

    def _horizontal_attraction_of_prisms(self, stand: PlacedStand) -> Horizontal:
        """With the harmonic correction. The prism under the point is level, so the tilts of its faces are added."""
        cells = self._cells.around(stand, 1).map(lambda layer: layer.astype(float))
        ground_slope = _central_slope(cells.ground.mean, stand)
        smooth_slope = _central_slope(_smooth(cells), stand)
        ground = cells.ground.mean[1, 1]
        smooth = _smooth(cells)[1, 1]
        gap = stand.height - ground
        top = stand.is_on_ground * bend(gap) - gap
        bottom = smooth - stand.height
        half_x = stand.dx / (2 * _PRISMS_PER_CELL)
        half_y = stand.dy / (2 * _PRISMS_PER_CELL)
        harmonic_correction_per_slope = -4 * np.pi * self._depth(stand, smooth)

        along_x = self._prisms(stand, smooth, prisms.along_x, smooth_slope)
        along_x += ground_slope.x * prisms.tilt(half_x, half_y, top)
        along_x += smooth_slope.x * (harmonic_correction_per_slope - prisms.tilt(half_x, half_y, bottom))

        along_y = self._prisms(stand, smooth, prisms.along_y, smooth_slope)
        along_y += ground_slope.y * prisms.tilt(half_y, half_x, top)
        along_y += smooth_slope.y * (harmonic_correction_per_slope - prisms.tilt(half_y, half_x, bottom))
        return Horizontal(along_x, along_y)

    def _prisms(
        self, stand: PlacedStand, smooth: Array, corner: prisms.Corner, slope: Horizontal | None = None
    ) -> Array:
        """By point, the effect that `corner` stands for, of the prisms around it.

        Their tops lie on a spline of the DEM that is bent to the point's height. Their bottoms lie at the height
        `smooth`, or on the plane through it that has this `slope`.
        """
        per_side = (2 * _PRISM_CELLS + 1) * _PRISMS_PER_CELL
        in_cells = (np.arange(per_side) - per_side // 2) / _PRISMS_PER_CELL
        down = np.repeat(in_cells, per_side)
        across = np.tile(in_cells, per_side)
        central_prism = len(down) // 2

        # By point and prism.
        point = stand[:, None]
        top = self._ground.at(point.row + down, point.column + across, cubic=True)
        gap = point.height - top[:, central_prism, None]
        top += point.is_on_ground * bend(gap) * taper(np.hypot(down, across) / _BEND_RADIUS_CELLS)
        x = across * point.dx
        y = down * point.dy
        half_x = point.dx / (2 * _PRISMS_PER_CELL)
        half_y = point.dy / (2 * _PRISMS_PER_CELL)
        sides = (x - half_x, x + half_x, y - half_y, y + half_y)
        of_tops = prisms.face(*sides, top - point.height, corner)

        bottom = smooth[:, None] - point.height
        if slope is None:
            # Level bottoms make one face.
            edge_x = per_side * half_x
            edge_y = per_side * half_y
            of_bottoms = prisms.face(-edge_x, edge_x, -edge_y, edge_y, bottom, corner)
        else:
            of_bottoms = prisms.face(*sides, bottom + slope.x[:, None] * x + slope.y[:, None] * y, corner)
        return (of_tops.sum(axis=1) - of_bottoms.sum(axis=1)) * self._coverage(stand.row, stand.column)

    def _depth(self, stand: PlacedStand, smooth: Array) -> Array:
        """How far each point lies below the smooth surface, in m; 0 above it, and beyond the DEM."""
        return np.maximum(smooth - stand.height, 0) * self._coverage(stand.row, stand.column)

    def _lines(self, stand: PlacedStand) -> list[_Lines]:
        return [self._lines_of(level, stand) for level in self._levels]

    def _lines_of(self, level: Level, stand: PlacedStand) -> _Lines:
        """The squares of a level that finer ones do not cover, and that may lie within the radius of some point."""
        size = level.size
        steps_down, steps_across = np.mgrid[-HALF_WIDTH : HALF_WIDTH + 1, -HALF_WIDTH : HALF_WIDTH + 1]
        hollow = _PRISM_CELLS if size == 1 else HOLLOW
        outside_hollow = np.maximum(abs(steps_down), abs(steps_across)) > hollow
        least_distance = np.hypot(steps_down * stand.dy.min(), steps_across * stand.dx.min()) * size
        used = outside_hollow & (least_distance < self._radius + size * stand.dy.max())
        down = steps_down[used] * size
        across = steps_across[used] * size

        # By point and square.
        point = stand[:, None]
        layers = level.around(stand, HALF_WIDTH).map(lambda layer: layer[used].T)
        x = across * point.dx
        y = down * point.dy
        distance_squared = x * x + y * y
        area = point.dx * point.dy * size**2
        counted = share_inside(self._radius - np.sqrt(distance_squared), np.sqrt(area))
        counted *= self._coverage(point.row + down, point.column + across)
        # The Earth curves away below the point's horizon by s² / 2R.
        horizon = point.height + distance_squared / (2 * EARTH_RADIUS_M)
        return _Lines(
            area=area,
            counted_area=area * counted,
            x=x,
            y=y,
            distance_squared=distance_squared,
            top=layers.ground.mean - horizon,
            bottom=_smooth(layers) - horizon,
            variance=layers.ground.variance,
        )

    def _coverage(self, row: Array, column: Array) -> Array:
        """1 on the DEM, and 0 beyond its edges."""
        rows, columns = self._ground.grid.shape
        on_dem = (beyond_edge(row, rows) <= 0) & (beyond_edge(column, columns) <= 0)
        return on_dem.astype(float)


def _smooth(layers: Layers) -> Array:
    """The heights of the smooth surface, which all the levels here have."""
    return cast(Array, layers.smooth)


def _central_slope(heights: Array, stand: PlacedStand) -> Horizontal:
    """By central differences, from the 3 × 3 heights around points, by row, column and point."""
    return Horizontal(
        x=(heights[1, 2] - heights[1, 0]) / (2 * stand.dx),
        y=(heights[2, 1] - heights[0, 1]) / (2 * stand.dy),
    )
