"""Which points stand on the ground. The DEM is bent to those, and to no others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..stations.platforms import Platform
from ..stations.stations import Stations

# Flights and tunnels are told from the ground by the nearest of their stations, but for this share.
_CLOSEST_SHARE = 0.05


class Footing(NamedTuple):
    """A point that has no platform stands on dry ground if its height above the DEM lies between these, in m."""

    lowest: float = -np.inf
    highest: float = np.inf

    @classmethod
    def of(cls, stations: Stations) -> Footing:
        """Halfway to the survey's flights and tunnels, so that a prediction beside a station is made as that is."""

        def half_the_least(platform: Platform, distance: Array) -> float:
            distance = distance[(stations.platform == platform) & (distance > 0)]
            return float(np.quantile(distance, _CLOSEST_SHARE) / 2) if len(distance) else np.inf

        above = stations.height - stations.surface
        return cls(-half_the_least(Platform.UNDERGROUND, -above), half_the_least(Platform.AIR, above))

    def platforms(self, given: Array, height: Array, ground: Array, surface: Array) -> Array:
        """The `given` ones, and the others by their heights and those of the ground and the water, in m."""
        depth = surface - ground
        found = np.where(depth > 0, Platform.SEA_FLOOR, Platform.GROUND)
        found[height - ground > self.highest] = Platform.AIR
        found[height - ground < self.lowest] = Platform.UNDERGROUND
        # Nearer to the water's surface than the floor is, or above it: on a ship, or over one.
        found[(depth > 0) & (height - ground > depth / 2) & (depth > height - surface)] = Platform.WATER
        return np.where(given == Platform.UNKNOWN, found, given)


#: That of a survey without flights and tunnels.
ALL_ON_THE_GROUND = Footing()
