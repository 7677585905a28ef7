"""The heights of the cells, and of points that come without any."""

from __future__ import annotations

from functools import cached_property
from typing import Callable, cast

import numpy as np

from ..base.arrays import Array
from ..lines.field import DEEPEST_DESCENT
from ..reference.covariance_heights import Ground
from ..reference.scattered import Scattered
from ..reference.separation import ground_stations
from ..stations.platforms import SURELY_FLYING_M, Platform
from ..stations.stations import Places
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

    @property
    def level(self) -> float | None:
        """The one height in m of all targets off a DEM; None where they lie on the ground between the stations."""
        return self._plan.cell_height

    def without_dem(self, lon: Array, lat: Array) -> Array:
        return self._ground(lon, lat) if self.level is None else np.full(len(lon), self.level)

    def warnings(self, places: Places) -> list[str]:
        """For points that lie further above or below the stations than the covariance can take the field."""
        covariance = self._fit.covariance
        if not covariance.harmonic:
            return []
        if not covariance.reads_heights:
            return self._far_above(places)
        kernel = covariance.harmonic
        below = (kernel.floor or 0.0) - self._fit.points(places).height.min()
        if below < 1000 * DEEPEST_DESCENT * kernel.depths[0]:
            return []
        return [
            f"Points lie up to {below:,.0f} m below the lowest observation, and their errors leave out the short waves "
            "that grow on the way down. Give their lowest height as the grid height (--grid-height)."
        ]

    def _far_above(self, places: Places) -> list[str]:
        if self.needed_by or self._stations.in_layer_without_heights.any():
            return []
        above = float(places.height.max() - np.nanmax(self._stations.height))
        if above < SURELY_FLYING_M:
            return []
        return [
            f"Points lie up to {above:,.0f} m above the highest station, but are predicted as if on the ground. If "
            "they are in the air, give their height as the grid height (--grid-height)."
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

    @cached_property
    def _ground(self) -> Callable[[Array, Array], Array]:
        shown = ground_stations(self._stations) if self._plan.covariance.spectrum else self._stations[:0]
        if len(shown) > 2:
            return Scattered(shown, shown.height)
        return Ground(self._stations, None).between_stations
