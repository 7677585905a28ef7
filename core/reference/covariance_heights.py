"""The height at which a station, a line or a target enters a harmonic covariance. One rule serves all three.

Sources lie under the ground, however high that is. So where stations show the ground, they all count at 0, and
anything else at its height above them. Where none do, everything counts at its true height.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..stations.platforms import Platform
from ..stations.stations import Places, Stations
from ..terrain.relief import Relief
from .scattered import Scattered

# A height within this many errors of the ground that is interpolated between the stations lies on it.
_ON_GROUND = 2.0


class Ground:
    """The surface of the ground and the water: the DEM's, and off it that between the stations."""

    def __init__(self, stations: Stations, relief: Relief | None, least_clearance: float = 0.0) -> None:
        """Whatever lies less than `least_clearance` m above it is taken to be on it."""
        on_it = np.isin(stations.platform, [Platform.GROUND, Platform.WATER]) & np.isfinite(stations.height)
        self._between = Scattered(stations[on_it], stations.height[on_it]) if on_it.sum() > 2 else None
        self._relief = relief
        self._least_clearance = least_clearance

    def between_stations(self, lon: Array, lat: Array) -> Array:
        """Its height in m without the DEM; 0 if the stations have no heights."""
        return self._between(lon, lat) if self._between else np.zeros(len(lon))

    def clearance(self, places: Places) -> Array:
        """How many m each place lies above it: 0 within its uncertainty, and in full from twice that on."""
        ground = np.full(len(places), np.nan)
        uncertainty = np.full(len(places), self._least_clearance)
        if self._relief:
            ground = self._relief.around(places.lon, places.lat).top(places.lon, places.lat)
        is_off_dem = np.isnan(ground)
        lon, lat = places.lon[is_off_dem], places.lat[is_off_dem]
        ground[is_off_dem] = self.between_stations(lon, lat)
        if self._between and is_off_dem.any():
            uncertainty[is_off_dem] += _ON_GROUND * self._between.error(lon, lat)
        above = places.points.height - ground
        may_be_aloft = np.isin(places.platforms, [Platform.UNKNOWN, Platform.AIR])
        return np.where(may_be_aloft, np.maximum(np.minimum(above, 2 * (above - uncertainty)), 0), 0.0)


@dataclass(frozen=True)
class CovarianceHeights:
    """Planning makes it once for a run."""

    #: With it, heights count from the ground, and without it from sea level.
    ground: Ground | None = None
    #: The lowest of those heights, in m, at which anything is observed or is known to be wanted.
    floor: float = 0.0
    #: Whether a solution of points alone reads them, as that of lines always does. If not, it lies on one surface.
    serves_points: bool = False

    @property
    def floor_of_points(self) -> float | None:
        """The floor of a multiscale covariance of points, which without one ignores heights."""
        return self.floor if self.serves_points else None

    def points(self, places: Places) -> Points:
        """The places with their heights for the covariance, in m."""
        if self.ground is None:
            return places.points
        return replace(places.points, height=self.ground.clearance(places))


#: Of stations alone, whose covariance depends on their positions and not on their heights.
ON_ONE_SURFACE = CovarianceHeights()


def at_true_heights(stations: Stations, lowest_wanted: float, serves_points: bool) -> CovarianceHeights:
    """`lowest_wanted` is the lowest height in m at which the field will be predicted, or infinity."""
    return CovarianceHeights(None, min(float(stations.points.height.min()), lowest_wanted), serves_points)
