"""The built-in relief where the user's DEMs have nothing: beyond their edges, in their holes and under a flat sea."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.geometry import local_axes, to_lon_lat
from ..base.progress import Progress
from ..base.units import EARTH_RADIUS_KM
from ..stations.stations import Stations
from . import earth_relief
from .dem import Dem

# What the DEMs of California, New Mexico and the Auvergne have beyond the built-in relief keeps 1/e of its correlation
# over 5.5 to 13 km.
_CORRELATION_KM = 8.0
# Below 0 and this near to the open sea, the built-in relief is a gulf or a strait.
_GULF_KM = 120.0
# The error is summed over sectors of rings, each of which is this many times as wide as the last.
_SECTORS, _RING_GROWTH, _INNERMOST_KM = 8, 2.0, 0.3


class Guess(NamedTuple):
    """By position, in m."""

    ground: Array
    surface: Array
    #: The standard error of the ground.
    error: Array


class _Edge(NamedTuple):
    """For some positions, the nearest ground that a DEM shows."""

    km: Array
    #: By how much it lies above the built-in relief, in m.
    excess: Array
    is_dry_basin: Array
    #: Whether the position itself lies on the DEM, at 0 m.
    is_flat_sea: Array


class Backdrop:
    """Near the DEMs it is bent to meet them, so that no wall stands at their edges or along their shores."""

    def __init__(self, dems: Sequence[Dem], has_water: bool) -> None:
        self._has_water = has_water
        self._shown = [_Shown(dem) for dem in dems if _Shown.any_in(dem)]

    def at(self, lon: Array, lat: Array) -> Guess:
        edge = self._nearest_edge(lon, lat)
        correlation = np.exp(-edge.km / _CORRELATION_KM)
        ground = earth_relief.heights().sample(lon, lat, cubic=True) + correlation * edge.excess
        is_sea = (ground < 0) & ~edge.is_dry_basin & self._has_water
        if is_sea.any():
            is_sea[is_sea] = earth_relief.km_from_open_sea(lon[is_sea], lat[is_sea]) < _GULF_KM
        error = earth_relief.unresolved(lon, lat) * np.sqrt(1 - correlation**2)
        # Under a flat sea only a depth is taken, so there the error counts as far as it reaches below the water.
        error = np.where(edge.is_flat_sea, np.clip(error - ground, 0, error), error)
        return Guess(ground, np.where(is_sea, 0.0, ground), error)

    def correction_error(self, places: Stations, radius_km: float, density: float, progress: Progress) -> Array:
        """By place, the standard error in mGal that its coarseness leaves in a terrain correction.

        A sector from r₁ to r₂ whose top lies z above or below the place adds Gρα (r₂ − r₁ + √(r₁² + z²) − √(r₂² + z²)).
        Its error is the change of that when |z| grows by the top's error. Those of the near sectors add up, since
        they are correlated, and those of the far ones add in squares. A station's own water depth pins the near ones.
        """
        count = int(np.ceil(np.log(max(radius_km / _INNERMOST_KM, 1)) / np.log(_RING_GROWTH)))
        edges_km = np.append(0, radius_km / _RING_GROWTH ** np.arange(count, -1, -1))
        inner = np.repeat(edges_km[:-1], _SECTORS) * 1e3
        outer = np.repeat(edges_km[1:], _SECTORS) * 1e3
        azimuth = np.tile(2 * np.pi * np.arange(_SECTORS) / _SECTORS, count + 1)
        offsets_km = (inner + outer)[:, None] / 2e3 * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        is_near = outer < 2e3 * _CORRELATION_KM
        unpinned = np.sqrt(1 - np.exp(-(inner + outer) / (1e3 * _CORRELATION_KM)))

        def sector(z: Array) -> Array:
            return np.hypot(inner, z) - np.hypot(outer, z)

        error = np.zeros(len(places))
        for part in progress.each(list(chunks(len(places), 2000))):
            xyz = places[part].points.xyz
            centres = xyz[:, None] + offsets_km @ local_axes(xyz)[:, :2]
            guess = self.at(*to_lon_lat(centres.reshape(-1, 3)))
            ground, surface, of_top = (each.reshape(len(xyz), -1) for each in guess)
            is_sounded = np.nan_to_num(places.water_depth[part, None]) > 0
            of_top = np.where(is_sounded, unpinned * of_top, of_top)
            drop = ((inner + outer) / 2) ** 2 / (2e3 * EARTH_RADIUS_KM)
            z = abs(ground - drop - places.height[part, None])
            contrast = np.where(surface > ground, density - earth.SEA_WATER, density)
            change = earth.G / earth.MGAL * contrast * 2 * np.pi / _SECTORS * (sector(z + of_top) - sector(z))
            error[part] = np.sqrt(change[:, is_near].sum(axis=1) ** 2 + (change[:, ~is_near] ** 2).sum(axis=1))
        return error

    def _nearest_edge(self, lon: Array, lat: Array) -> _Edge:
        nearest = _Edge(np.full(len(lon), np.inf), np.zeros(len(lon)), *np.zeros((2, len(lon)), bool))
        for shown in self._shown:
            edge = shown.nearest(lon, lat)
            is_nearer = edge.km < nearest.km
            nearest = _Edge(*(np.where(is_nearer, new, old) for new, old in zip(edge, nearest)))
        return nearest


class _Shown:
    """The ground that one DEM shows."""

    def __init__(self, dem: Dem) -> None:
        self._dem = dem
        self._grid = dem.overview.grid
        self._width_km, self._height_km = self._grid.middle_cell_km
        heights = dem.overview.values
        is_flat_sea = ndimage.binary_opening(heights == 0, np.ones((2, 2)))
        self._nearest_cell = ndimage.distance_transform_edt(
            np.isnan(heights) | is_flat_sea,
            (self._height_km, self._width_km),
            return_distances=False,
            return_indices=True,
        )

    @staticmethod
    def any_in(dem: Dem) -> bool:
        return bool(np.nan_to_num(dem.overview.values).any())

    def nearest(self, lon: Array, lat: Array) -> _Edge:
        row, column = np.nan_to_num(self._grid.index(lon, lat), nan=-1e9)
        own_row = np.clip(np.round(row), 0, self._grid.shape[0] - 1).astype(np.int64)
        own_column = np.clip(np.round(column), 0, self._grid.shape[1] - 1).astype(np.int64)
        shown_row, shown_column = self._nearest_cell[:, own_row, own_column]
        # From the edge of that cell, so that it is 0 all over the DEM.
        down_km = np.maximum(abs(row - shown_row) - 0.5, 0) * self._height_km
        across_km = np.maximum(abs(column - shown_column) - 0.5, 0) * self._width_km

        cells, which = np.unique(shown_row.astype(np.int64) * self._grid.shape[1] + shown_column, return_inverse=True)
        positions = self._grid.positions(*np.divmod(cells, self._grid.shape[1]))
        height = self._dem.overview.values.ravel()[cells]
        excess = np.nan_to_num(height - earth_relief.heights().sample(*positions, cubic=True))
        is_dry_basin = (height < -1) & (self._dem.water_level_at(*positions) < height)
        is_inside = (abs(row - own_row) <= 0.5) & (abs(column - own_column) <= 0.5)
        is_flat_sea = is_inside & (self._dem.overview.values[own_row, own_column] == 0)
        return _Edge(np.hypot(down_km, across_km), excess[which], is_dry_basin[which], is_flat_sea)
