"""The heights of the cells, and of points that come without any."""

from __future__ import annotations

from functools import cached_property
from typing import Callable, cast

import numpy as np

from ..base.arrays import Array
from ..lines.field import DEEPEST_DESCENT
from ..recipe.quantities import QUANTITIES
from ..reference.separation import Scattered, ground_stations
from ..stations.platforms import Platform
from ..stations.stations import Places, Stations
from ..terrain.relief import Relief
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
        if self._lies_on_points:
            return None if len(self._points_with_heights) > 2 else 0.0
        known = self._stations.height[np.isfinite(self._stations.height)]
        return round(float(known.mean()), 1) if len(known) else 0.0

    def without_dem(self, lon: Array, lat: Array) -> Array:
        return self._ground(lon, lat) if self.level is None else np.full(len(lon), self.level)

    def descent_warning(self, places: Places) -> list[str]:
        """For points so far below all the lines that the shallowest component cannot be continued down to them."""
        lines = self._fit.lines
        if not (lines and self._plan.lines.is_joint):
            return []
        kernel = lines.model.kernel
        below = (kernel.floor or 0.0) - lines.points(places).height.min()
        if below < 1000 * DEEPEST_DESCENT * kernel.depths[0]:
            return []
        return [
            f"Points lie up to {below:,.0f} m below the lowest line, and their errors leave out the short waves that "
            "grow on the way down. Give their lowest height as the grid height (--grid-height)."
        ]

    def dem_around(self, lon: Array, lat: Array, margin_km: float = 0.0) -> Callable[[Array, Array], Array]:
        """Gives the heights of the ground or the water; those of the sea floor for a survey that was made there."""
        plan = self._plan.references
        # Residual terrain is a spline, and a point that is not on it would count as under ground or in the air.
        order = self._fit.known.dem_spline_order or 3
        cubic = bool(plan.residual_terrain) and order == 3
        surface = cast(Relief, self._fit.removal.reduction.relief).around(lon, lat, margin_km, cubic)
        platform = self._stations.platform
        if np.count_nonzero(platform == Platform.SEA_FLOOR) > np.count_nonzero(platform == Platform.WATER):
            return lambda lon, lat: surface(lon, lat).ground
        return surface.top

    @property
    def _lies_on_points(self) -> bool:
        """Whether flights are continued down to the points beside them."""
        lines = self._fit.lines
        return bool(lines and self._plan.lines.is_joint and lines.clearance.is_above_points)

    @property
    def _points_with_heights(self) -> Stations:
        return self._stations[~self._stations.is_node & np.isfinite(self._stations.height)]

    @cached_property
    def _ground(self) -> Scattered:
        ground = self._points_with_heights if self._lies_on_points else ground_stations(self._stations)
        return Scattered(ground, ground.height)
