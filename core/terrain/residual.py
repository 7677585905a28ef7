"""The effect of the masses between a DEM and a smooth reference surface.

The innermost of the squares around a point are prisms; the others are vertical lines of mass.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.errors import GravigridError
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_M
from ..formats.raster import Raster
from ..recipe.quantities import KINDS, QUANTITIES
from ..stations.stations import Places
from . import prisms
from .squares import HALF_WIDTH, HOLLOW, Level, Stand, bend, taper


def moving_average(dem: Raster, window_km: float) -> Array:
    width, height = dem.grid.cell_km(np.array(dem.grid.shape[0] / 2))
    size = [2 * round(float(window_km / step) / 2) + 1 for step in (height, width)]
    return ndimage.uniform_filter(dem.filled, size, mode="nearest")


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
        self._levels = [Level(1, 1, np.stack([heights, np.zeros_like(heights), smooth.astype(np.float32)]))]
        narrowest = min(np.min(each) for each in dem.grid.cell_km(np.array([0, dem.grid.shape[0] - 1])))
        while (HALF_WIDTH + 0.5) * self._levels[-1].size * narrowest < radius_km and len(self._levels) < 12:
            progress(0)
            self._levels.append(self._levels[-1].coarser())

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
        effect = np.empty(len(places))
        for name in places.quantities:
            which, quantity = places.kind == KINDS.index(name), QUANTITIES[name]
            at = places[which]
            stand = Stand.on(self._dem.grid, at)
            value = -self._sideways(stand, at, quantity.towards) if quantity.towards else self._upright(stand, name)
            gravity = earth.normal_gravity(at.lat, at.height) * earth.MGAL if quantity.is_level else 1
            effect[which] = earth.G * self._density * value / (gravity * quantity.si)
        return effect

    def _upright(self, stand: Stand, quantity: str) -> Array:
        """The potential for a height, and else the anomaly or disturbance; per unit of G and density."""
        smooth = self._levels[0].under(stand)[2]
        # Below the reference surface a point lies inside the smooth Earth, whose field is continued down to it.
        depth = np.maximum(smooth - stand.height, 0)
        attraction, potential = np.zeros((2, len(stand)))
        for mass, area, x, y, top, variance, bottom in self._lines(stand):
            # A square attracts as a line that lies a little nearer than its centre.
            near, distance = x * x + y * y - area / 4, np.sqrt(x * x + y * y - area / 12)
            attraction += (mass * (1 / np.sqrt(near + top**2 + variance) - 1 / np.sqrt(near + bottom**2))).sum(axis=1)
            potential += (mass * (np.arcsinh(top / distance) - np.arcsinh(bottom / distance))).sum(axis=1)
        if QUANTITIES[quantity].is_height:
            return potential + self._prisms(stand, smooth, prisms.potential) - 2 * np.pi * depth**2
        attraction += self._prisms(stand, smooth, prisms.downwards) - 4 * np.pi * depth
        return attraction - 2 * potential / EARTH_RADIUS_M * (quantity != "disturbance")

    def _sideways(self, stand: Stand, places: Places, towards: str) -> Array:
        """The attraction to the north or east, per unit of G and density."""
        north, east = (1e-4 * (towards == each) for each in ("north", "east"))
        ahead = Stand.on(self._dem.grid, replace(places, lon=places.lon + east, lat=places.lat + north))
        # The DEM's rows and columns need not run east and south.
        direction = np.array([(ahead.column - stand.column) * stand.dx, (ahead.row - stand.row) * stand.dy])
        cells, sides = self._levels[0].around(stand, 1).astype(float), np.array([stand.dx, stand.dy])
        slopes = np.stack([cells[:, 1, 2] - cells[:, 1, 0], cells[:, 2, 1] - cells[:, 0, 1]], axis=1) / (2 * sides)
        ground, _, smooth = cells[:, 1, 1]
        pull = np.array([self._prisms(stand, smooth, each, slopes[2]) for each in (prisms.along_x, prisms.along_y)])
        # The prism under the point is level, so its tilt is added apart.
        gap = stand.height - ground
        pull += slopes[0] * prisms.tilt(sides / 6, gap - bend(gap))
        pull -= slopes[2] * (
            prisms.tilt(sides / 6, smooth - stand.height) + 4 * np.pi * (smooth - stand.height).clip(0)
        )
        for mass, area, x, y, top, _, bottom in self._lines(stand):
            near = x * x + y * y - area / 12
            share = mass / near * (top / np.sqrt(near + top**2) - bottom / np.sqrt(near + bottom**2))
            pull += [(share * x).sum(axis=1), (share * y).sum(axis=1)]
        return (pull * direction).sum(axis=0) / np.hypot(*direction)

    def _prisms(self, stand: Stand, smooth: Array, corner: prisms.Corner, slope: Array | None = None) -> Array:
        """The 3 × 3 cells around each point, as 9 × 9 prisms under a spline that is bent to the point's height.

        The smooth surface under them is level, unless its slope along the rows and columns is given.
        """
        down, across = (each.ravel() / 3 for each in np.mgrid[-4:5, -4:5])
        stand, bottom = stand[:, None], (smooth - stand.height)[:, None]
        top = self._surface.at(stand.row + down, stand.column + across, cubic=True)
        top += bend(stand.height - top[:, len(down) // 2, None]) * taper(np.hypot(down, across) / 1.5)
        x, y, half_x, half_y = across * stand.dx, down * stand.dy, stand.dx / 6, stand.dy / 6
        sides = x - half_x, x + half_x, y - half_y, y + half_y
        if slope is None:
            below = prisms.face(-9 * half_x, 9 * half_x, -9 * half_y, 9 * half_y, bottom, corner)
        else:
            below = prisms.face(*sides, bottom + slope[0, :, None] * x + slope[1, :, None] * y, corner)
        total = prisms.face(*sides, top - stand.height, corner).sum(axis=1) - below.sum(axis=1)
        return total * self._inside(stand.row, stand.column)[:, 0]

    def _lines(self, stand: Stand) -> Iterator[tuple[Array, ...]]:
        """By level, then point and square: the area that counts, the whole area, x, y, top, its variance, bottom."""
        down, across = np.mgrid[-HALF_WIDTH : HALF_WIDTH + 1, -HALF_WIDTH : HALF_WIDTH + 1]
        points, stand = stand, stand[:, None]
        for each in self._levels:
            size = each.size
            ring = np.maximum(abs(down), abs(across)) > (1 if size == 1 else HOLLOW)
            ring &= (
                np.hypot(down * stand.dy.min(), across * stand.dx.min()) * size < self._radius + size * stand.dy.max()
            )
            row, column = stand.row + down[ring] * size, stand.column + across[ring] * size
            area, x, y = stand.dx * stand.dy * size**2, across[ring] * size * stand.dx, down[ring] * size * stand.dy
            squared = x * x + y * y
            within = np.clip((self._radius - np.sqrt(squared)) / np.sqrt(area) + 0.5, 0, 1) * self._inside(row, column)
            top, variance, bottom = each.around(points, HALF_WIDTH)[:, ring].swapaxes(1, 2)
            level = stand.height + squared / (2 * EARTH_RADIUS_M)
            yield area * within, area, x, y, top - level, variance, bottom - level

    def _inside(self, row: Array, column: Array) -> Array:
        rows, columns = self._dem.grid.shape
        return (abs(row - (rows - 1) / 2) <= rows / 2) & (abs(column - (columns - 1) / 2) <= columns / 2)
