"""The heights of the ground and the water at any position, from the DEMs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..formats.raster import Raster
from .backdrop import Backdrop
from .dem import Dem


class Under(NamedTuple):
    """By position, in m; NaN off the user's DEMs."""

    #: The top of the rock, which under water is the floor; and the top of the rock or the water.
    ground: Array
    surface: Array
    #: The standard error of a depth that is the built-in relief's, and 0 for all others.
    depth_error: Array


class Surface:
    """Around some positions. Each DEM serves where those before it have no height."""

    def __init__(self, dems: Sequence[Dem], rasters: Sequence[Raster], backdrop: Backdrop | None, cubic: bool) -> None:
        """`rasters` are the parts that were read of the `dems`. They are interpolated by a spline, or else linearly."""
        self._dems = dems
        self._rasters = rasters
        self._backdrop = backdrop
        self._cubic = cubic

    def __call__(self, lon: Array, lat: Array) -> Under:
        ground, surface = self._of_dems(lon, lat)
        depth_error = np.zeros(len(lon))
        flat = np.flatnonzero(ground == 0)
        if self._backdrop and len(flat):
            guess = self._backdrop.at(lon[flat], lat[flat])
            ground[flat] = guess.ground - guess.surface
            depth_error[flat] = np.where(ground[flat] < 0, guess.error, 0)
        return Under(ground, surface, depth_error)

    def top(self, lon: Array, lat: Array) -> Array:
        """Of the rock or the water alone."""
        return self._of_dems(lon, lat)[1]

    def _of_dems(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        ground = np.full(len(lon), np.nan)
        surface = ground.copy()
        for dem, raster in zip(self._dems, self._rasters):
            wanted = np.flatnonzero(np.isnan(ground) | (ground == 0))
            heights = raster.sample(lon[wanted], lat[wanted], self._cubic)
            top = np.maximum(heights, dem.water_level_at(lon[wanted], lat[wanted]))
            is_flat_sea = ground[wanted] == 0
            # Under a flat sea, only the depth of the water is taken. Land there is a blurred coast.
            depth = np.nan_to_num(np.where(heights == 0, 0, top - heights))
            ground[wanted] = np.where(is_flat_sea, -depth, heights)
            surface[wanted] = np.where(is_flat_sea, 0, top)
        return ground, surface

    def rise(self, lon: Array, lat: Array) -> Array:
        """By how many m the ground differs within a cell's distance, at most: what the DEM cannot be held to."""
        rise = np.full(len(lon), np.nan)
        for raster in self._rasters:
            wanted = np.isnan(rise) & np.isfinite(raster.sample(lon, lat))
            if wanted.any():
                row, column = raster.grid.index(lon[wanted], lat[wanted])
                steps = (-1, 0), (1, 0), (0, -1), (0, 1)
                around = np.array([raster.at(row + down, column + across) for down, across in steps])
                rise[wanted] = abs(around - raster.at(row, column)).max(axis=0)
        return rise
