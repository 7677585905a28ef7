"""What the sound stations around a place lead one to expect there, whatever the run has removed or fitted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, spread_by_roots
from ..base.geometry import point_tree

#: With fewer stations than this, their scatter says nothing.
FEWEST = 8
# With the blunders that set the rates in causes.py, patches of 16 or 40, powers of 1 or 1.6, nuggets of 0.02 or 0.3
# and half or twice the slopes' SDs name as many causes rightly, to about 1%.
_PATCH = 24
# The variogram is distance to this power, with a nugget of this share of its value at the patch's usual spacing.
_POWER, _NUGGET = 1.3, 0.1
# In mGal/m, how far the local slope with height strays from the plate's: among neighbours, and at a single station.
_SLOPE_SD, _OWN_SLOPE_SD = 0.03, 0.015
_LEAST_HEIGHT_SD = 0.5


class Expected(NamedTuple):
    """Each has the shape (places,). Heights are in m, and 0 where the stations have none."""

    level: Array
    level_sd: Array
    height: Array
    height_sd: Array
    #: The level's rise per m of height above `height`, and its standard error.
    slope: Array
    slope_sd: Array

    def at(self, height: Array | float) -> tuple[Array, Array]:
        """The level of a station at this height, and its standard error."""
        rise = height - self.height
        return self.level + self.slope * rise, np.hypot(self.level_sd, self.slope_sd * rise)


class Surroundings:
    """Ordinary kriging of the stations' levels and heights, scaled by the leave-one-out residuals of each patch.

    A level is a value less the part that is known to follow height: for gravity, a simple Bouguer anomaly.
    """

    def __init__(self, rows: Array, xyz: Array, level: Array, height: Array, follows_height: bool) -> None:
        """`rows` are the sound ones of a table, whose other arrays have all rows. `xyz` is in km."""
        self._rows, self._xyz, self._level, self._height = rows, xyz, level, height
        self._tree = point_tree(xyz[rows])
        self._follows_height = follows_height

    def __len__(self) -> int:
        return len(self._rows)

    def nearest(self, xyz: Array, count: int, without: int) -> Array:
        """(places, up to `count`) rows, the nearest first, of which none is the row `without`."""
        count = min(count, len(self) - 1)
        rows = self._rows[self._tree.query(xyz, list(range(1, count + 2)))[1]]
        own_last = np.argsort(rows == without, axis=1, kind="stable")
        return np.take_along_axis(rows, own_last[:, :count], axis=1)

    def reaches(self, xyz: Array, km: float) -> Array:
        """Which of the places have a station within `km`."""
        return np.isfinite(self._tree.query(xyz, distance_upper_bound=km)[0])

    def expected(self, xyz: Array, without: int) -> Expected:
        return self.expected_from(xyz, self.nearest(xyz, _PATCH, without))

    def expected_from(self, xyz: Array, rows: Array) -> Expected:
        """At each of the places (places, 3), from its own `rows` (places, stations)."""
        count = rows.shape[1]
        offsets = self._xyz[rows] - xyz[:, None]
        squares = (offsets**2).sum(axis=2)
        between = squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.transpose(0, 2, 1)
        spacing_squared = squares.max(axis=1, keepdims=True) / count + 1e-12
        system = np.ones((len(xyz), count + 1, count + 1))
        variogram = (np.maximum(between, 0) / spacing_squared[:, :, None]) ** (_POWER / 2)
        system[:, :count, :count] = _NUGGET * np.eye(count) - variogram
        system[:, count, count] = 0
        inverse = np.linalg.inv(system)
        to_place = np.ones((len(xyz), count + 1))
        to_place[:, :count] = -((squares / spacing_squared) ** (_POWER / 2))
        weights = (inverse @ to_place[:, :, None])[:, :, 0]
        formal_sd = np.sqrt(_NUGGET - (weights * to_place).sum(axis=1))

        precision = inverse[:, :count, :count]
        root_diagonal = np.sqrt(np.diagonal(precision, axis1=1, axis2=2))
        level, height = self._level[rows], self._height[rows]
        level_t, height_t = ((precision @ each[:, :, None])[:, :, 0] / root_diagonal for each in (level, height))
        slope = slope_sd = np.zeros(len(xyz))
        if self._follows_height:
            variance = spread_by_roots(level_t, count) ** 2
            information = (height_t**2).sum(axis=1) / variance + 1 / _SLOPE_SD**2
            slope = (level_t * height_t).sum(axis=1) / variance / information
            slope_sd = np.sqrt(1 / information + _OWN_SLOPE_SD**2)
        return Expected(
            level=(weights[:, :count] * level).sum(axis=1),
            level_sd=formal_sd * spread_by_roots(level_t - slope[:, None] * height_t, count),
            height=(weights[:, :count] * height).sum(axis=1),
            height_sd=np.maximum(formal_sd * spread_by_roots(height_t, count), _LEAST_HEIGHT_SD),
            slope=slope,
            slope_sd=slope_sd,
        )
