"""Which of a DEM's basins hold water. Ground below sea level may as well be a dry depression, a polder or a pit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base import earth
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..formats.raster import Raster
from ..stations.platforms import LOWEST_LAND_M, Platform
from ..stations.stations import Stations
from . import earth_relief

#: The level of the water where there is none.
DRY = -np.inf
#: Polders lie down to 7 m below the sea, and a DEM may be off by as much. Only deeper ground tells of water by itself.
SHALLOW_M = 15.0
#: A level within this of 0 is the sea's, with its tides. Any other is a lake's.
TIDE_M = 10.0

# Stations on shallow ground keep it dry this far around them, since a DEM seldom shows the dikes.
_POLDER_KM = 5.0
# A basin is the open sea's if it comes this near to that in the built-in relief. No fjord reaches further inland than
# the second distance.
_AT_SEA_KM, _LONGEST_FJORD_KM = 30.0, 220.0
# A basin that is closed in the DEM is a pit, unless it is as large as the built-in relief can show.
_LARGEST_PIT_KM2 = earth_relief.NODE_KM**2
# The water reaches this many cells beyond its basin, since the finer cells that these stand for may be lower.
_SHORE_CELLS = 2


class Waters(NamedTuple):
    #: By cell, the height in m up to which water would stand there, or `DRY`.
    level: Array
    #: The lowest ground in m that is taken to be dry, but at most 0; and the area of the lake in km².
    lowest_dry: float
    lake_km2: float


class _Standing(NamedTuple):
    """The stations that lie on a DEM: their cells, their heights, the DEM's there, and the platforms as given."""

    cells: tuple[Array, Array]
    height: Array
    ground: Array
    platform: Array

    @classmethod
    def on(cls, dem: Raster, stations: Stations) -> _Standing:
        ground = dem.sample(stations.lon, stations.lat, reach=0.5)
        known = np.isfinite(ground + stations.height)
        own = stations[known]
        return cls(dem.grid.nearest_cells(own.lon, own.lat), own.height, ground[known], own.platform)

    def in_water(self, level: float) -> Array:
        """Which are said to be on water or under it, or plainly float at this level."""
        floats = (abs(self.height - level) < TIDE_M) & (self.height - self.ground > SHALLOW_M)
        is_said = np.isin(self.platform, [Platform.WATER, Platform.SEA_FLOOR])
        return is_said | (floats & (self.platform == Platform.UNKNOWN))

    def on_floor(self, platform: Platform) -> Array:
        """Which of those with this platform lie well below sea level, and nearer to the ground than to that."""
        is_deep = (self.height < -SHALLOW_M) & (self.height < self.ground / 2)
        return is_deep & (self.platform == platform)


def water_density(water_level: float | None) -> float:
    """In kg/m³. Beside a lake, a distant sea counts as fresh too."""
    return earth.SEA_WATER if water_level is None or abs(water_level) <= TIDE_M else earth.FRESH_WATER


def find_waters(dem: Raster, stations: Stations, water_level: float | None, is_earth: bool) -> Waters:
    """`water_level` is the one that the user gave. `is_earth` says whether the built-in relief may be consulted."""
    standing = _Standing.on(dem, stations)
    cell_width, cell_height = dem.grid.middle_cell_km
    is_tidal = water_level is not None and abs(water_level) <= TIDE_M
    sea_level = water_level if water_level is not None and is_tidal else 0.0
    level = np.full(dem.grid.shape, DRY, np.float32)

    basins = _Basins(dem, dem.values < sea_level, cell_width * cell_height, is_earth)
    is_sea = _is_sea(basins, standing, sea_level, is_tidal, bool(stations.site))
    level[basins.cells_of(is_sea)] = sea_level

    lake_km2 = 0.0
    if water_level is not None and not is_tidal:
        lake = _lake(dem, standing, water_level, cell_width * cell_height, is_earth)
        level[lake] = water_level
        lake_km2 = float((lake & (dem.values < water_level)).sum() * cell_width * cell_height)

    on_polder = (standing.height < sea_level - 1) & (standing.height >= -SHALLOW_M) & (standing.ground >= -SHALLOW_M)
    on_polder &= np.isin(standing.platform, [Platform.UNKNOWN, Platform.GROUND]) & (standing.ground < sea_level)
    if on_polder.any() and is_sea.any():
        is_far = np.ones(dem.grid.shape, bool)
        is_far[standing.cells[0][on_polder], standing.cells[1][on_polder]] = False
        is_near = ndimage.distance_transform_edt(is_far, (cell_height, cell_width)) < _POLDER_KM
        level[is_near & (dem.values >= -SHALLOW_M) & (level == sea_level)] = DRY
    return Waters(level, float(np.nanmin(dem.values[level == DRY], initial=0.0)), lake_km2)


class _Basins:
    """The connected parts of some low ground. Arrays by basin begin with a 0th, which stands for the other cells."""

    def __init__(self, dem: Raster, is_low: Array, cell_km2: float, is_earth: bool) -> None:
        self._dem = dem
        self.label, count = ndimage.label(is_low, np.ones((3, 3)))
        self._size = count + 1
        self.km2 = self.count(is_low) * cell_km2
        self.is_earth = is_earth

    def count(self, which: Array) -> Array:
        """By basin, how many of the marked cells it has."""
        return np.bincount(self.label[which & (self.label > 0)], minlength=self._size)

    def holds(self, standing: _Standing, which: Array) -> Array:
        """By basin, how many of the marked stations lie over it."""
        counts = np.bincount(self.label[standing.cells][which], minlength=self._size)
        counts[0] = 0
        return counts

    def deeper_than(self, depth: float) -> Array:
        return self.count(self._dem.values < -depth) > 0

    def is_open(self) -> Array:
        """Whether it runs out of the DEM, over an edge or into a hole."""
        return self.count(ndimage.binary_dilation(np.isnan(self._dem.values), border_value=1)) > 0

    def in_the_earths_relief(self) -> tuple[Array, Array]:
        """By basin: its distance in km from the open sea, and the share of it that is below 0 there too."""
        low = np.flatnonzero(self.label)
        # One cell of each basin, and enough of the large ones.
        first = low[np.unique(self.label.ravel()[low], return_index=True)[1]]
        sample = np.union1d(first, low[:: len(low) // 5000 + 1])
        lon, lat = self._dem.grid.positions(*np.unravel_index(sample, self.label.shape))
        label = self.label.ravel()[sample]
        km = np.full(self._size, np.inf)
        np.fmin.at(km, label, earth_relief.km_from_open_sea(lon, lat))
        is_low = earth_relief.heights().sample(lon, lat) < 0
        share = np.bincount(label, is_low, self._size) / np.maximum(np.bincount(label, minlength=self._size), 1)
        return km, share

    def cells_of(self, chosen: Array) -> Array:
        """Those of the chosen basins, and of their shores."""
        cells = chosen[self.label] & (self.label > 0)
        if not cells.any():
            return cells
        return ndimage.binary_dilation(cells, np.ones((3, 3)), _SHORE_CELLS, self.label == 0)


def _is_sea(basins: _Basins, standing: _Standing, level: float, is_given: bool, is_site: bool) -> Array:
    """By basin. What the stations show goes before what the map suggests."""
    in_water = basins.holds(standing, standing.in_water(level))
    on_dry_floor = basins.holds(standing, standing.on_floor(Platform.GROUND))
    on_some_floor = basins.holds(standing, standing.on_floor(Platform.UNKNOWN))
    if is_given:
        return (basins.km2 > 0) & (in_water >= on_dry_floor)
    if is_site:
        is_said = standing.platform != Platform.UNKNOWN
        return basins.holds(standing, standing.in_water(level) & is_said) > 0

    is_deep = basins.deeper_than(SHALLOW_M)
    seems_sea = is_deep & basins.is_open() & (on_some_floor == 0)
    if basins.is_earth and is_deep.any():
        km, share_below_zero = basins.in_the_earths_relief()
        # What the built-in relief shows as a basin of its own is a depression. A fjord is too narrow to show.
        seems_sea &= (km < _LONGEST_FJORD_KM) & (share_below_zero < 0.25)
        seems_sea |= is_deep & (km < _AT_SEA_KM) & (basins.is_open() | (basins.km2 > _LARGEST_PIT_KM2))
    # No dry land is so deep, so there any station afloat shows that the others are on the sea floor.
    floats = (in_water > on_some_floor) | ((in_water > 0) & basins.deeper_than(-LOWEST_LAND_M))
    return (seems_sea | floats) & (in_water >= on_dry_floor)


def _lake(dem: Raster, standing: _Standing, level: float, cell_km2: float, is_earth: bool) -> Array:
    """The cells of the basins below `level` that have stations on their water, or else of the nearest closed one."""
    # The opening cuts an outlet that is narrower than three cells, as one through a dam is.
    is_low = ndimage.binary_opening(dem.values < level, np.ones((3, 3)))
    basins = _Basins(dem, is_low, cell_km2, is_earth)
    is_lake = basins.holds(standing, standing.in_water(level)) > 0
    if not is_lake.any():
        is_lake = _nearest_basin(basins, standing, level)
    if is_earth and is_lake.any() and (is_lake & basins.is_open() & (basins.in_the_earths_relief()[0] == 0)).any():
        raise GravigridError(
            f"In the DEM {dem.name}, water at {level:g} m (--water-level) would run out to the sea. Check the level. "
            "If it is that of the sea above the ellipsoid, set the height datum instead (--height-datum)."
        )
    return basins.cells_of(is_lake)


def _nearest_basin(basins: _Basins, standing: _Standing, level: float) -> Array:
    """By basin, whether most of the stations lie nearest to it, among those with none on their floor."""
    is_candidate = (basins.km2 > 0) & (basins.holds(standing, standing.height < level - TIDE_M) == 0)
    if (is_candidate & ~basins.is_open()).any():
        is_candidate &= ~basins.is_open()
    if not (is_candidate.any() and len(standing.height)):
        return np.zeros(len(basins.km2), bool)
    row, column = ndimage.distance_transform_edt(
        ~is_candidate[basins.label], return_distances=False, return_indices=True
    )
    nearest = basins.label[row[standing.cells], column[standing.cells]]
    # A pond among the stations is not the lake beside them.
    votes = np.bincount(nearest, minlength=len(basins.km2)) * basins.km2
    return np.arange(len(votes)) == votes.argmax()
