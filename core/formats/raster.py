"""The geometry of a raster, and a raster in memory that can be read at any position."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..base.arrays import Array, chunks
from ..base.errors import GravigridError
from ..base.geometry import to_lon_lat, to_xyz, wrap
from ..base.units import Unit
from . import crs

# A projection is computed at nodes this far apart, and between them by a spline that is good to a millimetre.
_NODE_KM = 10.0
_PAD = 8


@dataclass(frozen=True)
class Grid:
    """North-up cells, from the outer corner at `west` and `north`, in the unit of the CRS."""

    crs: str
    west: float
    north: float
    dx: float
    dy: float
    shape: tuple[int, int]

    @property
    def edges(self) -> tuple[float, float, float, float]:
        """West, east, south and north."""
        return self.west, self.west + self.shape[1] * self.dx, self.north - self.shape[0] * self.dy, self.north

    @property
    def transform(self) -> tuple[float, ...]:
        return self.west, self.dx, 0.0, self.north, 0.0, -self.dy

    @property
    def km_per_unit(self) -> float:
        return crs.km_per_unit(self.crs)

    def x(self, columns: Array) -> Array:
        return self.west + (columns + 0.5) * self.dx

    def y(self, rows: Array) -> Array:
        return self.north - (rows + 0.5) * self.dy

    def cell_km(self, rows: Array, columns: Array | None = None) -> tuple[Array, Array]:
        """The width and the height of cells on the ground, whatever the projection. By default in the middle column."""
        ones = np.ones(np.shape(rows))
        width, height = self.dx * self.km_per_unit * ones, self.dy * self.km_per_unit * ones
        if crs.is_geographic(self.crs):
            return width * np.maximum(np.cos(np.radians(self.y(rows))), 1e-3), height
        middle = (self.shape[1] - 1) / 2 * ones
        across, down = crs.ground_scale(self.crs, self.x(middle if columns is None else columns), self.y(rows))
        return width * across, height * down

    @property
    def middle_cell_km(self) -> tuple[float, float]:
        """The width and the height of a cell in the middle."""
        width, height = self.cell_km(np.array(self.shape[0] / 2))
        return float(width), float(height)

    def index(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Rows and columns with fractions; whole numbers are cell centres."""
        x, y = crs.transform(crs.WGS84, self.crs, lon, lat)
        if crs.is_geographic(self.crs):
            x = wrap(x, self.west + self.shape[1] * self.dx / 2)
        return (self.north - y) / self.dy - 0.5, (x - self.west) / self.dx - 0.5

    def nearest_cells(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """The rows and the columns, which for positions outside are those at the edge."""
        row, column = np.round(np.nan_to_num(self.index(lon, lat)))
        return np.clip(row, 0, self.shape[0] - 1).astype(np.int64), np.clip(column, 0, self.shape[1] - 1).astype(
            np.int64
        )

    def positions(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The longitudes and latitudes of cells; NaN outside the area of the CRS."""
        return crs.transform(self.crs, crs.WGS84, self.x(columns), self.y(rows))

    def xyz(self, rows: Array, columns: Array) -> Array:
        """The positions at all pairs of the given rows and columns, row by row."""
        x, y = self.x(columns), self.y(rows)
        if crs.is_wgs84(self.crs):
            meridian, parallel = to_xyz(np.zeros(len(y)), y), np.radians(x)
            ring, up = meridian[:, :1], meridian[:, 2:] + np.zeros(len(x))
            return np.stack([ring * np.cos(parallel), ring * np.sin(parallel), up], axis=-1).reshape(-1, 3)
        from scipy.interpolate import CubicSpline

        nodes = []
        for axis in (y, x):
            count = int(np.ptp(axis) * self.km_per_unit / _NODE_KM) + 4
            nodes.append(np.linspace(axis.min(), axis.max(), count) if count < len(axis) else axis)
        lon, lat = crs.transform(self.crs, crs.WGS84, *np.meshgrid(nodes[1], nodes[0]))
        if np.isnan(lon + lat).any():
            raise GravigridError("Part of the grid lies outside the area of its CRS. Check the extent and the CRS.")
        xyz = to_xyz(lon, lat)
        for number, (axis, sampled) in enumerate(zip((y, x), nodes)):
            if sampled is not axis:
                xyz = CubicSpline(sampled, xyz, axis=number)(axis)
        return xyz.reshape(-1, 3)

    def lon_lat(self, rows: slice) -> tuple[Array, Array]:
        """Of the centres of whole rows, row by row."""
        down, across = np.arange(rows.start, rows.stop), np.arange(self.shape[1])
        if crs.is_wgs84(self.crs):
            return np.tile(self.x(across), len(down)), np.repeat(self.y(down), len(across))
        return to_lon_lat(self.xyz(down, across))


@dataclass(frozen=True)
class Raster:
    """Values with NaN for holes. `unit` is the one that the file declared, from which they have been converted."""

    name: str
    grid: Grid
    values: Array
    unit: Unit | None = None

    def sample(self, lon: Array, lat: Array, cubic: bool = False, reach: float = 1.0) -> Array:
        """Interpolated values; NaN beside a hole, and more than `reach` cells beyond the outermost centres."""
        result = np.empty(len(lon))
        for part in chunks(len(lon), 200_000):
            position = np.nan_to_num(np.array(self.grid.index(lon[part], lat[part])), nan=-1e9)
            inside = np.clip(position, 0, np.array(self.values.shape)[:, None] - 1.0)
            values = self.at(inside[0], inside[1], cubic)
            if self.holes is not None:
                values[ndimage.map_coordinates(self.holes, inside, np.float32, order=1, mode="nearest") > 1e-3] = np.nan
            result[part] = np.where(abs(position - inside).max(axis=0) > reach, np.nan, values)
        return result

    def at(self, row: Array, column: Array, cubic: bool = False) -> Array:
        """Interpolated between the cells, with the holes filled."""
        layer, order, pad = (self._spline, 3, _PAD) if cubic else (self.filled, 1, 0)
        return ndimage.map_coordinates(layer, [row + pad, column + pad], float, order, "nearest", prefilter=False)

    @cached_property
    def holes(self) -> Array | None:
        holes = np.isnan(self.values)
        return holes.view(np.uint8) if holes.any() else None

    @cached_property
    def filled(self) -> Array:
        """With the nearest value in each hole."""
        if self.holes is None:
            return self.values
        if self.holes.all():
            raise GravigridError(f"{self.name} has no values around the stations.")
        return self.values[
            tuple(ndimage.distance_transform_edt(self.holes, return_distances=False, return_indices=True))
        ]

    @cached_property
    def _spline(self) -> Array:
        # Continuing the slope past the edges keeps the spline true up to them.
        return ndimage.spline_filter(np.pad(self.filled.astype(float), _PAD, "reflect", reflect_type="odd"))
