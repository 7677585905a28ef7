"""A fine DEM and a coarse one as one surface."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.addresses import file_name
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..formats import crs
from ..formats.raster import Grid, Raster
from ..formats.raster_reader import read_grid
from ..stations.stations import Places
from .fine_dem import FineDem, Window, read_under
from .moments import Moments
from .squares import Heights, Layers, Level, Stand, beyond_edge, share_inside

# Nearer to a pole, a DEM in longitude and latitude is refused.
_MOST_LATITUDE = 85
# The far DEM fills the squares of which the fine one covers less than this share: all but rounding.
_COMPLETE = 1 - 1e-6
# Stands for the row and column of a position where the far DEM's CRS does not hold.
_FAR_OUTSIDE = -1e9


class Relief:
    """`grid` has the fine DEM's cells, which go on beyond its edges. Water stands up to the height `sea` in m."""

    def __init__(
        self, dem: str, far_dem: str, around: Places, sea: float, site: str = "", in_air_from: float = np.inf
    ) -> None:
        self.name = " and ".join(file_name(path) for path in (dem, far_dem) if path)
        self.sea = sea
        #: A point more than this many m above the ground is known to be in the air.
        self.in_air_from = in_air_from
        self._site = site
        self._fine = FineDem(dem, around, sea, site)
        self.grid = self._fine.grid
        self._far_dem = far_dem
        self._far_grid = read_grid(far_dem, around.lon, around.lat, site) if far_dem else None

    def reaches(self, places: Places, radius: float) -> Array:
        """Which places may have ground within `radius` m. The others can lie where the DEM's CRS does not hold."""
        stand = Stand.on(self.grid, places)
        near = _is_within(self.grid, stand, radius)
        if self._far_grid is not None:
            near_far_dem = _is_within(self._far_grid, Stand.on(self._far_grid, places), radius)
            near |= near_far_dem & np.isfinite(stand.dx + stand.dy)
        if crs.is_geographic(self.grid.crs) and (abs(places.lat[near]) > _MOST_LATITUDE).any():
            raise GravigridError(
                f"Beyond {_MOST_LATITUDE}° of latitude, terrain corrections need the DEM in a polar projection."
            )
        return near & np.isfinite(stand.row + stand.column)

    def resolution(self, places: Places, stand: Stand) -> Array:
        """The side in m of the cells of the DEM that each place lies on. `stand` has the places on `grid`."""
        fine_side = np.sqrt(stand.dx * stand.dy)
        if self._far_grid is None:
            return fine_side
        on_far_dem = Stand.on(self._far_grid, places)
        far_side = np.sqrt(on_far_dem.dx * on_far_dem.dy)
        return np.where(_is_within(self.grid, stand, 0), fine_side, np.fmax(fine_side, far_side))

    def sheet(self, stride: int, window: Window, progress: Progress) -> Level:
        """Abutting squares of `stride` cells, in a window that counts such squares."""
        to_centre = (stride - 1) / 2
        return Level(
            size=stride,
            stride=stride,
            layers=self._layers(stride, window, progress),
            first_row=window.rows.start * stride + to_centre,
            first_column=window.columns.start * stride + to_centre,
        )

    def _layers(self, stride: int, window: Window, progress: Progress) -> Layers:
        if stride == 1:
            cells = self._fine.cells(window)
            if not self._needs_filling(cells):
                return _layers_of_cells(cells, self.sea)
            moments = Moments.of(cells, self.sea)
        else:
            moments = self._fine.moments(stride, window, progress)
        if self._far_dem:
            self._fill_from_far_dem(moments, window.on(self.grid, stride))
        return moments.layers()

    def _needs_filling(self, cells: Array) -> bool:
        """Whether the fine DEM's cells have holes, or a sea at 0 m whose depths the far DEM can give."""
        if np.isnan(cells).any():
            return True
        return bool(self._far_dem and (cells == 0).any())

    def _fill_from_far_dem(self, fine: Moments, squares: Grid) -> None:
        """In place, give the far DEM the share of each square that the fine one leaves, and the floor of its sea."""
        lacking = (fine.coverage < _COMPLETE) | (fine.at_zero > 0)
        if not lacking.any():
            return
        far_dem = read_under(squares, self._far_dem, self._site)
        far, inside = _resampled(far_dem, self.sea, squares, lacking)

        # Where the fine DEM has the sea at 0 m, the ground goes down by the far DEM's depth of water.
        at_zero = fine.at_zero[lacking]
        fine.ground[lacking] += (far.ground - far.surface) * inside * at_zero
        fine.ground_squared[lacking] += (far.ground_squared - far.surface_squared) * inside * at_zero

        left = 1 - fine.coverage[lacking]
        fine.coverage[lacking] += far.coverage * inside * left
        fine.ground[lacking] += far.ground * inside * left
        fine.ground_squared[lacking] += far.ground_squared * inside * left
        fine.surface[lacking] += far.surface * inside * left
        fine.surface_squared[lacking] += far.surface_squared * inside * left


def _layers_of_cells(heights: Array, sea: float) -> Layers:
    ground = Heights.of_cells(heights)
    if heights.min() < sea:
        return Layers(ground, surface=Heights.of_cells(np.maximum(heights, sea)))
    return Layers(ground)


def _resampled(dem: Raster, sea: float, squares: Grid, wanted: Array) -> tuple[Moments, Array]:
    """A DEM's moments in the squares that the mask `wanted` picks, and the share of each inside the DEM's edges.

    They are taken over blocks of cells about as large as the squares, and interpolated to the squares' centres.
    """
    square_width, square_height = squares.cell_km(np.array(squares.shape[0] / 2))
    cell_width, cell_height = dem.grid.cell_km(np.array(dem.grid.shape[0] / 2))
    block_rows = int(np.clip(square_height / cell_height, 1, dem.grid.shape[0]))
    block_columns = int(np.clip(square_width / cell_width, 1, dem.grid.shape[1]))
    in_blocks = Moments.of(dem.values, sea, block_rows, block_columns)
    blocks = replace(
        dem.grid, dx=dem.grid.dx * block_columns, dy=dem.grid.dy * block_rows, shape=in_blocks.ground.shape
    )

    lon, lat = squares.lon_lat(slice(0, squares.shape[0]))
    position = blocks.index(lon[wanted.ravel()], lat[wanted.ravel()])
    row, column = np.nan_to_num(position, nan=_FAR_OUTSIDE)
    height_in_blocks = square_height / block_rows / cell_height
    width_in_blocks = square_width / block_columns / cell_width
    inside = share_inside(-beyond_edge(row, blocks.shape[0]), height_in_blocks)
    inside *= share_inside(-beyond_edge(column, blocks.shape[1]), width_in_blocks)
    has_variance = block_rows > 1 or block_columns > 1
    return _interpolated(in_blocks, blocks, row, column, has_variance), inside


def _interpolated(moments: Moments, grid: Grid, row: Array, column: Array, has_variance: bool) -> Moments:
    """Moments on a grid, bilinearly at some positions. Without variance, they are points on the DEM's surface."""

    def at_positions(moment: Array) -> Array:
        return Raster("", grid, moment).at(row, column)

    coverage = at_positions(moments.coverage)
    ground = at_positions(moments.ground)
    surface = at_positions(moments.surface)
    if has_variance:
        ground_squared = at_positions(moments.ground_squared)
        surface_squared = at_positions(moments.surface_squared)
    else:
        divisor = np.maximum(coverage, 1e-9)
        ground_squared = ground**2 / divisor
        surface_squared = surface**2 / divisor
    # No further DEM could give depths, so heights of 0 m are taken as they are.
    return Moments(coverage, ground, ground_squared, surface, surface_squared, at_zero=np.zeros(len(row)))


def _is_within(grid: Grid, stand: Stand, margin: float) -> Array:
    """Which points lie on a grid, or at most `margin` m beyond its edges along each axis."""
    rows, columns = grid.shape
    beyond_rows = beyond_edge(stand.row, rows) * stand.dy
    beyond_columns = beyond_edge(stand.column, columns) * stand.dx
    return (beyond_rows <= margin) & (beyond_columns <= margin)
