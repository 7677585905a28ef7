"""Where a gravimeter can be, and the flat layers of rock, water and air under and over it."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..base import earth
from ..base.arrays import Array

#: The shore of the Dead Sea, in m.
LOWEST_LAND_M = -440.0
#: Tides, waves and a ship's antenna stay below this, in m.
HIGHEST_AFLOAT_M = 30.0
#: No survey is flown lower, and no station on the ground lies this far above a DEM, beyond what its slope explains.
LOWEST_FLIGHT_M, SURELY_FLYING_M = 20.0, 600.0
#: A boat keeps its height to this, in m, and an aircraft does not.
STEADY_AFLOAT_M = 1.0
#: Fewer points beside lines show neither the ground, nor a datum, nor a covariance of their own.
FEWEST_FOR_SURFACE = 20


class Platform(IntEnum):
    UNKNOWN = 0
    GROUND = 1
    AIR = 2
    WATER = 3
    SEA_FLOOR = 4
    UNDERGROUND = 5

    @classmethod
    def named(cls, word: str) -> Platform:
        """As the option has it."""
        return cls[word.upper().replace("-", "_")] if word else cls.UNKNOWN

    @property
    def word(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def where(self) -> str:
        places = "", "on the ground", "in the air", "on water", "on the sea floor", "underground"
        return places[self]


class Effect(NamedTuple):
    """In mGal: `rock` per kg/m³ of the terrain's density, and `water` for the water, which has its own."""

    rock: Array
    water: Array

    def at(self, density: float) -> Array:
        return density * self.rock + self.water

    def of(self, index: Array) -> Effect:
        """At some of the places."""
        return Effect(self.rock[index], self.water[index])


def stands_on_rock(platform: Array) -> Array:
    return (platform == Platform.GROUND) | (platform == Platform.SEA_FLOOR)


def plate_excess(platform: Array, height: Array, ground: Array, surface: Array, water_density: float) -> Effect:
    """How much more the Bouguer plate up to each station attracts than flat layers of rock and water do.

    Rock reaches up to `ground` and water from there to `surface`, all in m. With a and b the station's distances from
    these two, the excess is 2πG (ρ a − ρw (a − b)) on every platform. It is 0 on dry ground.
    """
    from_rock = np.where(stands_on_rock(platform), 0.0, abs(height - ground))
    from_surface = np.where(platform == Platform.GROUND, 0.0, abs(height - surface))
    return Effect(
        rock=earth.plate_gradient(1.0) * from_rock,
        water=earth.plate_gradient(water_density) * (from_surface - from_rock),
    )
