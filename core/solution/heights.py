"""The heights of the cells, and of points that come without any."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..recipe.quantities import QUANTITIES
from ..reference.separation import Scattered, ground_stations
from ..terrain.surface import Surface
from ..tuning.fit import Fit


class TargetHeights:
    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._plan = fit.plan
        self._stations = fit.removal.stations

    @property
    def needed_by(self) -> str:
        """What makes the result depend strongly on them, if anything does. They cannot be guessed then."""
        if self._fit.removal.slope is not None:
            return "The height slope"
        if self._fit.removal.topography:
            return "The topography"
        return self._plan.needs_heights

    @cached_property
    def level(self) -> float | None:
        """The one height in m of all targets off a DEM; None where they lie on the ground between the stations."""
        if self._plan.grid_height is not None:
            return self._plan.grid_height
        is_level_surface = QUANTITIES[self._plan.result].is_level and self._fit.covariance.relates_quantities
        if is_level_surface and len(ground_stations(self._stations)) > 2:
            return None
        known = self._stations.height[np.isfinite(self._stations.height)]
        return round(float(known.mean()), 1) if len(known) else 0.0

    def without_dem(self, lon: Array, lat: Array) -> Array:
        return self._ground(lon, lat) if self.level is None else np.full(len(lon), self.level)

    def dem_around(self, lon: Array, lat: Array, margin_km: float = 0.0) -> Surface:
        plan = self._plan.references
        # Residual terrain is a spline, and a point that is not on it would count as under ground or in the air.
        order = self._fit.known.dem_spline_order or 3
        cubic = bool(plan.residual_terrain) and order == 3
        return Surface((plan.dem, plan.far_dem), self._stations, lon, lat, margin_km, cubic)

    @cached_property
    def _ground(self) -> Scattered:
        ground = ground_stations(self._stations)
        return Scattered(ground, ground.height)
