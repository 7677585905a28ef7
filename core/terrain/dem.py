"""One of the user's DEMs as it is used: above sea level, mended, and with its water."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Callable, Optional

import numpy as np
from scipy import ndimage

from ..base.addresses import file_name, tiles_of
from ..base.arrays import Array, spread_indices
from ..base.earth import CAP_RADIUS_M, HIGHEST_GEOID_M
from ..base.geometry import wrap
from ..base.memory import digest
from ..base.notes import Doubt
from ..formats import crs
from ..formats.digests import files_digest, files_of_raster
from ..formats.raster import Grid, Raster
from ..formats.raster_reader import read_raster
from ..stations.stations import Stations
from . import earth_relief, flaws
from .water import DRY, TIDE_M, Waters, find_waters

#: Gives the geoid's height above the ellipsoid in m, from longitudes, latitudes and rough heights.
Geoid = Optional[Callable[[Array, Array, Array], Array]]

# What needs the whole picture is decided on at most this many cells, which takes a few tenths of a second.
_OVERVIEW_CELLS = 1_000_000
# Smooth things, such as the geoid and a coarser DEM, are taken at this many nodes along each side of those.
_LATTICE_NODES = 150
# A DEM is no picture of the Earth if most of it lies this far outside the range of the built-in relief around it. The
# Rhône at Visp lies 650 m below that range.
_UNLIKE_THE_EARTH_M = 1500.0
# A lone island stands higher above that range: Pitcairn by 2,800 m, and Banaba by 3,800.
_HIGHEST_ISLAND_M = 4200.0
# A cubic warp blends this many cells with the zeros beside them.
_BLENDED_CELLS = 2


class Dem:
    """`overview` has the mended heights around the stations, thinned out. `notes` say what was mended."""

    def __init__(self, address: str, stations: Stations, around: tuple[Array, Array], geoid: Geoid) -> None:
        """It is to serve the longitudes and latitudes `around`. With a `geoid`, its heights are ellipsoidal."""
        self.address = address
        self.name = file_name(address)
        self.notes: list[str] = []
        self._stations = stations
        self._geoid: Raster | None = None
        self._false_zeros: Raster | None = None
        self._flat_sea: tuple[float, float] | None = None
        self.waters: Waters | None = None

        window = read_raster(address, *around, CAP_RADIUS_M / 1e3, stations.site)
        window, voids, spikes = _without_voids_and_spikes(window)
        if voids:
            self.notes.append(f"{voids:,} cells of {self.name} are voids or were resampled from voids, and are holes.")
        if spikes:
            self.notes.append(f"{spikes:,} cells of {self.name} are spikes or pits, and are levelled.")
        step = int(np.ceil(np.sqrt(window.values.size / _OVERVIEW_CELLS)))
        self._cells_per_node = step**2
        self.overview = _thinned(window, step)
        if geoid:
            lattice = self._lattice
            lon, lat = lattice.grid.lon_lat(slice(0, lattice.grid.shape[0]))
            heights = geoid(lon, lat, np.maximum(np.nan_to_num(lattice.values.ravel()), 0))
            self._geoid = replace(lattice, values=heights.reshape(lattice.grid.shape))
            self.overview = self._above_sea_level(self.overview)
            self.notes.append(f"Converted {self.name} from the ellipsoid to sea level, by {-heights.mean():+.1f} m.")

    @cached_property
    def is_like_the_earth(self) -> bool:
        """A DEM on a site grid is not, nor one that is made up or has the wrong CRS."""
        heights = self._lattice.values
        known = np.flatnonzero(np.isfinite(heights))
        if self._stations.site or not len(known):
            return False
        cells = np.unravel_index(known[spread_indices(len(known), 1000)], heights.shape)
        lowest, highest = earth_relief.height_range(*self._lattice.grid.positions(*cells))
        outside = abs(heights[cells] - np.clip(heights[cells], lowest, highest))
        # The sea may be shown flat, and zeros may stand for no data.
        is_near_zero = abs(heights[cells]) <= TIDE_M
        if not is_near_zero.all() and np.median(outside[~is_near_zero]) > _HIGHEST_ISLAND_M:
            return False
        outside[is_near_zero] = 0
        return bool(np.median(outside) < _UNLIKE_THE_EARTH_M)

    @cached_property
    def digest(self) -> str:
        """Of its files, and of all that was found of it. Ask only once it is mended and flooded."""
        files = [files_digest(files_of_raster(tile)) for tile in tiles_of(self.address)]
        found = [each.values if each else None for each in (self.overview, self._geoid, self._false_zeros)]
        return digest(self.address, files, self.overview.grid, *found, self._flat_sea, self._level)

    def mend_by(self, coarser: list[Raster]) -> None:
        """Find the zeros that are no sea, and a sea that is not at 0. `coarser` are other reliefs, the finest first."""
        heights = self.overview.values
        other, coast_km = self._coarser_heights(coarser)
        if not coarser and not (abs(self._stations.height) < TIDE_M).any():
            # With nothing to compare, and no station to show that there is ground at 0 m, the walls alone decide.
            other[:] = np.inf
        cell_km = np.sqrt(np.prod(self.overview.grid.middle_cell_km))
        is_false = flaws.false_zeros(heights, other, coast_km / cell_km)
        if is_false.any():
            self._false_zeros = replace(self.overview, values=ndimage.binary_dilation(is_false, iterations=2))
            self.notes.append(
                f"About {is_false.sum() * self._cells_per_node:,} cells of {self.name} are 0 where there is no sea, "
                "as a warp or a missing tile leaves them, and are holes."
            )
        self._take_flat_sea(flaws.flat_sea(heights, other))
        self.overview = self._mended(self.overview)

    def flood(self, water_level: float | None, is_earth: bool) -> None:
        """Find its water. `water_level` is the user's, in m."""
        self.waters = find_waters(self.overview, self._stations, water_level, is_earth)

    def read(self, lon: Array, lat: Array, margin_km: float = 0.0) -> Raster:
        """The ground in m above sea level, at least around these positions. A flat sea is at exactly 0."""
        raster = _without_voids_and_spikes(read_raster(self.address, lon, lat, margin_km, self._stations.site))[0]
        return self._mended(self._above_sea_level(raster))

    def water_level(self, grid: Grid) -> Array | float:
        """By cell of a grid in the DEM's CRS, the height in m up to which there is water, or `DRY`."""
        if not self.has_water:
            return DRY
        return _on_cells(replace(self.overview, values=self._level), grid)

    def water_level_at(self, lon: Array, lat: Array) -> Array:
        if not self.has_water:
            return np.full(len(lon), DRY)
        return self._level[self.overview.grid.nearest_cells(lon, lat)].astype(float)

    @cached_property
    def has_water(self) -> bool:
        return self.waters is not None and bool((self.waters.level > DRY).any())

    @property
    def _level(self) -> Array:
        return self.waters.level if self.waters else np.full(self.overview.grid.shape, DRY)

    @cached_property
    def _lattice(self) -> Raster:
        return _thinned(self.overview, max(self.overview.grid.shape) // _LATTICE_NODES + 1)

    def _coarser_heights(self, coarser: list[Raster]) -> tuple[Array, Array]:
        """By cell of the overview: the other reliefs' heights in m, and how many km their coast may be off."""
        grid = self._lattice.grid
        heights = np.full(grid.shape, np.nan)
        coast_km = np.full(grid.shape, np.inf)
        for relief in coarser:
            unknown = np.isnan(heights)
            heights[unknown] = relief.sample(*grid.positions(*np.nonzero(unknown)))
            coast_km[unknown] = 2 * relief.grid.dy * relief.grid.km_per_unit
        coast_km = np.maximum(coast_km, 2 * grid.dy * grid.km_per_unit)
        cells = self.overview.grid
        return _on_cells(Raster("", grid, heights), cells), _on_cells(Raster("", grid, coast_km), cells)

    def _take_flat_sea(self, band: tuple[float, float] | None) -> None:
        if band is None or band == (0, 0):
            return
        level = (band[0] + band[1]) / 2
        if abs(level) <= TIDE_M / 2:
            self._flat_sea = band
            self.notes.append(f"{self.name} shows the sea flat at {level:.1f} m, which is taken as sea level.")
        elif abs(level) < HIGHEST_GEOID_M and (level > 0 or band[0] == band[1]):
            self.notes.append(
                Doubt(
                    f"{self.name} shows the sea flat at {level:.0f} m, so its heights seem to be ellipsoidal. If so, "
                    "set the DEM's height datum to Ellipsoid (--dem-height-datum ellipsoid).",
                    f"the DEM has the sea at {level:.0f} m",
                )
            )

    def _above_sea_level(self, raster: Raster) -> Raster:
        if self._geoid is None:
            return raster
        row, column = _rows_and_columns(self._geoid.grid, raster.grid)
        geoid = self._geoid.at(*np.meshgrid(row, column, indexing="ij"))
        # An exact 0 is a mark, for the sea or for no data.
        return replace(raster, values=np.where(raster.values == 0, 0, raster.values - geoid))

    def _mended(self, raster: Raster) -> Raster:
        """Without the false zeros, and with the flat sea at 0."""
        heights = raster.values
        if self._false_zeros is not None:
            is_hole = (heights == 0) & _on_cells(self._false_zeros, raster.grid)
            if is_hole.any():
                is_hole = ndimage.binary_dilation(is_hole, np.ones((3, 3)), _BLENDED_CELLS)
            heights = np.where(is_hole, np.nan, heights)
        if self._flat_sea is not None:
            heights = np.where((heights >= self._flat_sea[0]) & (heights <= self._flat_sea[1]), 0, heights)
        return replace(raster, values=heights)


def _without_voids_and_spikes(raster: Raster) -> tuple[Raster, int, int]:
    """With the numbers of cells of each."""
    cell_m = 1e3 * max(raster.grid.middle_cell_km)
    heights = raster.values
    if not flaws.has_high_steps(heights, cell_m):
        return raster, 0, 0
    is_void = flaws.smeared_voids(heights, cell_m)
    heights, spikes = flaws.without_spikes(np.where(is_void, np.nan, heights), cell_m)
    return replace(raster, values=heights), int(is_void.sum()), spikes


def _thinned(raster: Raster, step: int) -> Raster:
    """Every so many cells along both axes, as they are: a mean would blur the zeros and the shores."""
    grid = raster.grid
    values = raster.values[::step, ::step].copy()
    shift = (step - 1) / 2
    west = grid.west - shift * grid.dx
    north = grid.north + shift * grid.dy
    return Raster(raster.name, Grid(grid.crs, west, north, step * grid.dx, step * grid.dy, values.shape), values)


def _rows_and_columns(source: Grid, target: Grid) -> tuple[Array, Array]:
    """In `source`, with fractions, of the rows and of the columns of a grid in the same CRS."""
    x = target.x(np.arange(target.shape[1]))
    if crs.is_geographic(source.crs):
        x = wrap(x, source.west + source.shape[1] * source.dx / 2)
    y = target.y(np.arange(target.shape[0]))
    return (source.north - y) / source.dy - 0.5, (x - source.west) / source.dx - 0.5


def _on_cells(source: Raster, target: Grid) -> Array:
    """The nearest values on a grid in the same CRS."""
    row, column = _rows_and_columns(source.grid, target)
    row = np.clip(np.round(row), 0, source.grid.shape[0] - 1).astype(np.int64)
    column = np.clip(np.round(column), 0, source.grid.shape[1] - 1).astype(np.int64)
    return source.values[np.ix_(row, column)]
