"""A fine DEM, a coarse one and the built-in relief as one surface, with its water."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.addresses import split_address, tiles_of
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.memory import digest
from ..base.progress import Progress
from ..formats import crs
from ..formats.raster import Grid, Raster
from ..formats.raster_reader import read_grid
from ..recipe.plan import ReliefPlan
from ..stations.stations import Places, Stations
from . import earth_relief
from .backdrop import Backdrop
from .dem import Dem, Geoid
from .fine_dem import FineDem, Window, read_under
from .moments import Moments
from .squares import Heights, Layers, Level, Stand, beyond_edge, share_inside
from .surface import Surface
from .water import water_density

# Nearer to a pole, a DEM in longitude and latitude is refused.
_MOST_LATITUDE = 85
# The far DEM fills the squares of which the fine one covers less than this share: all but rounding.
_COMPLETE = 1 - 1e-6
# Stands for the row and column of a position where the far DEM's CRS does not hold.
_FAR_OUTSIDE = -1e9


class Relief:
    """`grid` has the fine DEM's cells, which go on beyond its edges."""

    def __init__(self, plan: ReliefPlan, stations: Stations, geoid: Geoid = None) -> None:
        """Of the `stations`, the positions, heights and given platforms count. `geoid` serves ellipsoidal DEMs."""
        lon = np.append(stations.lon, [lon for lon, _ in plan.far_corners])
        lat = np.append(stations.lat, [lat for _, lat in plan.far_corners])
        self._served = lon, lat
        is_ellipsoidal = plan.is_ellipsoidal or _says_ellipsoid(plan.dem)
        #: The finest first.
        self.dems = [Dem(plan.dem, stations, self._served, geoid if is_ellipsoidal else None)]
        if plan.far_dem:
            self.dems.append(
                Dem(plan.far_dem, stations, self._served, geoid if _says_ellipsoid(plan.far_dem) else None)
            )
        self.is_like_the_earth = self.dems[-1].is_like_the_earth
        self._has_backdrop = plan.has_earth and self.is_like_the_earth

        coarser = [earth_relief.heights()] if self.is_like_the_earth else []
        for dem in reversed(self.dems):
            dem.mend_by(coarser)
            if plan.has_water:
                dem.flood(plan.water_level, self.is_like_the_earth)
            coarser.insert(0, dem.overview)

        self.name = " and ".join(dem.name for dem in self.dems)
        #: In kg/m³.
        self.water_density = water_density(plan.water_level)
        self._has_water = plan.has_water
        self._fine = FineDem(self.dems[0], stations, stations.site)
        self.grid = self._fine.grid
        self._far_grid = read_grid(plan.far_dem, stations.lon, stations.lat, stations.site) if plan.far_dem else None

    @cached_property
    def backdrop(self) -> Backdrop | None:
        return Backdrop(self.dems, self._has_water) if self._has_backdrop else None

    @cached_property
    def digest(self) -> str:
        """The same for two reliefs only if they give the same sheets."""
        dems = [dem.digest for dem in self.dems]
        return digest(dems, self.grid, self._has_backdrop, self._has_water, self.water_density)

    def around(self, lon: Array, lat: Array, margin_km: float = 0.0, cubic: bool = False) -> Surface:
        return Surface(self.dems, [dem.read(lon, lat, margin_km) for dem in self.dems], self.backdrop, cubic)

    def as_rock(self, margin_km: float, density: float, widest: bool = False) -> Raster:
        """The fine or else the `widest` DEM around the survey. The far one fills its holes, and water is `pressed`."""
        dem = self.dems[-1 if widest else 0]
        raster = dem.read(*self._served, margin_km)
        rock = self.pressed(raster.values, dem.water_level(raster.grid), density)
        if raster.holes is not None and dem is not self.dems[-1]:
            holes = raster.holes > 0
            at = raster.grid.positions(*np.nonzero(holes))
            far = self.dems[-1]
            rock[holes] = self.pressed(far.read(*at).sample(*at), far.water_level_at(*at), density)
        return replace(raster, values=rock)

    def pressed(self, ground: Array, level: Array | float, density: float) -> Array:
        """The heights in m of rock that weighs as much as the ground with water up to `level`."""
        return ground + np.maximum(level - ground, 0) * (self.water_density / density)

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
        squares = window.on(self.grid, stride)
        if stride == 1:
            cells = self._fine.cells(window)
            level = self.dems[0].water_level(squares)
            if not self._needs_filling(cells):
                return _layers_of_cells(cells, level)
            moments = Moments.of(cells, level)
        else:
            moments = self._fine.moments(stride, window, progress)
        if len(self.dems) > 1 and (lacking := _lacking(moments)).any():
            _fill(moments, lacking, *_resampled(self.dems[1], squares, lacking))
        if self.backdrop and (lacking := _lacking(moments)).any():
            _fill(moments, lacking, *_guessed(self.backdrop, squares, lacking))
        return moments.layers()

    def _needs_filling(self, cells: Array) -> bool:
        """Whether the fine DEM's cells have holes, or a sea at 0 m whose depths another relief can give."""
        if np.isnan(cells).any():
            return True
        return (len(self.dems) > 1 or self._has_backdrop) and bool((cells == 0).any())


def _says_ellipsoid(address: str) -> bool:
    return any(split_address(tile)[1].get("height-datum") == "ellipsoid" for tile in tiles_of(address))


def _lacking(moments: Moments) -> Array:
    return (moments.coverage < _COMPLETE) | (moments.at_zero > 0)


def _fill(fine: Moments, lacking: Array, far: Moments, inside: Array) -> None:
    """In place, give a coarser relief the share of each square that the finer leaves, and the floor of its flat sea.

    `far` has its moments in the squares that are `lacking`, and `inside` the share of each that is inside its edges.
    """
    at_zero = fine.at_zero[lacking]
    fine.ground[lacking] += (far.ground - far.surface) * inside * at_zero
    fine.ground_squared[lacking] += (far.ground_squared - far.surface_squared) * inside * at_zero

    left = 1 - fine.coverage[lacking]
    fine.coverage[lacking] += far.coverage * inside * left
    fine.ground[lacking] += far.ground * inside * left
    fine.ground_squared[lacking] += far.ground_squared * inside * left
    fine.surface[lacking] += far.surface * inside * left
    fine.surface_squared[lacking] += far.surface_squared * inside * left
    # The sea stays flat where the coarser relief has it so too, or has nothing.
    fine.at_zero[lacking] = at_zero * (1 - far.coverage * inside) + (at_zero + left) * far.at_zero * inside


def _guessed(backdrop: Backdrop, squares: Grid, wanted: Array) -> tuple[Moments, Array]:
    """As `_resampled`, from the built-in relief at the squares' centres. It has nothing beyond a pole or the CRS."""
    lon, lat = squares.positions(*np.nonzero(wanted))
    inside = np.isfinite(lon) & (abs(lat) <= 90)
    ground, surface, _ = backdrop.at(np.where(inside, lon, 0), np.where(inside, lat, 0))
    ones = np.ones(len(lon))
    return Moments(ones, ground, ground**2, surface, surface**2, at_zero=0 * ones), inside.astype(float)


def _layers_of_cells(heights: Array, level: Array | float) -> Layers:
    ground = Heights.of_cells(heights)
    if (heights < level).any():
        return Layers(ground, surface=Heights.of_cells(np.maximum(heights, level)))
    return Layers(ground)


def _resampled(far: Dem, squares: Grid, wanted: Array) -> tuple[Moments, Array]:
    """A DEM's moments in the squares that the mask `wanted` picks, and the share of each inside the DEM's edges.

    They are taken over blocks of cells about as large as the squares, and interpolated to the squares' centres.
    """
    dem = read_under(squares, far)
    square_width, square_height = squares.middle_cell_km
    cell_width, cell_height = dem.grid.middle_cell_km
    block_rows = int(np.clip(square_height / cell_height, 1, dem.grid.shape[0]))
    block_columns = int(np.clip(square_width / cell_width, 1, dem.grid.shape[1]))
    in_blocks = Moments.of(dem.values, far.water_level(dem.grid), block_rows, block_columns)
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
    return Moments(coverage, ground, ground_squared, surface, surface_squared, at_positions(moments.at_zero))


def _is_within(grid: Grid, stand: Stand, margin: float) -> Array:
    """Which points lie on a grid, or at most `margin` m beyond its edges along each axis."""
    rows, columns = grid.shape
    beyond_rows = beyond_edge(stand.row, rows) * stand.dy
    beyond_columns = beyond_edge(stand.column, columns) * stand.dx
    return (beyond_rows <= margin) & (beyond_columns <= margin)
