"""The heights at which a survey with lines is collocated."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Points
from ..lines.observations import Observations
from ..recipe.plan import Plan
from ..reference.separation import Scattered
from ..stations.stations import Places, Stations
from ..terrain.relief import Relief

# A height within this many errors of the ground that is interpolated between the stations lies on it.
_ON_GROUND = 2.0


class Clearance:
    """Lines alone count at their true heights, and so does everything that is continued to a grid height.

    Otherwise the points beside them lie on one surface, as they do without lines, and a line at its height above that.
    """

    def __init__(self, stations: Stations, plan: Plan, relief: Relief | None) -> None:
        self._relief = relief
        self._stations = stations
        self._plan = plan
        points = stations[~stations.is_node]
        self.is_above_points = len(points) > 2 and plan.covariance.level is None
        known = points[np.isfinite(points.height) & ~points.aloft]
        self._ground = Scattered(known, known.height) if len(known) > 2 else None
        self._is_flown = bool(stations.aloft.any())

    def points(self, places: Places) -> Points:
        points = replace(places.points, kind=np.zeros(len(places), np.int64))
        if not self.is_above_points:
            return points
        if not self._is_flown:
            return points.flat()
        return replace(points, height=np.maximum(points.height - self._ground_under(places), 0))

    def of_stations(self, points: Stations) -> Points:
        """Of the points beside the lines."""
        return points.points.flat() if self.is_above_points else points.points

    def floor(self, observations: Observations) -> float:
        """In m: the lowest height at which anything is observed, or is known to be wanted."""
        if self.is_above_points:
            return 0.0
        lowest = [float(observations.nodes.points.height.min())]
        if self._plan.covariance.level is not None:
            lowest.append(self._plan.covariance.level)
        if self._relief:
            lowest.append(float(np.nanmin(self._on_dem(self._stations), initial=np.inf)))
        return min(lowest)

    def _on_dem(self, places: Places) -> Array:
        return cast(Relief, self._relief).around(places.lon, places.lat).top(places.lon, places.lat)

    def _ground_under(self, places: Places) -> Array:
        ground = np.zeros(len(places))
        if self._ground:
            ground = self._ground(places.lon, places.lat) + _ON_GROUND * self._ground.error(places.lon, places.lat)
        if not self._relief:
            return ground
        on_dem = self._on_dem(places)
        return np.where(np.isnan(on_dem), ground, on_dem)
