"""Residual terrain: the effect on each quantity of the masses between a DEM and a smooth reference surface."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Callable

import numpy as np
from scipy import ndimage

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.errors import GravigridError
from ..base.memory import digest, recalled
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..formats.raster import Raster
from ..recipe.quantities import KINDS, QUANTITIES
from ..stations.platforms import Platform
from ..stations.stations import Places
from .residual_masses import PlacedStand, ResidualMasses
from .squares import Stand

# This many places are one thread's task.
_PLACES_AT_ONCE = 200
# A step of this length, some 10 m, shows in which direction north or east lies on the DEM.
_DIRECTION_STEP_DEGREES = 1e-4


def moving_average(dem: Raster, window_km: float) -> Array:
    """The mean height in a square window around each cell, whose sides are rounded to odd numbers of cells."""
    width_km, height_km = dem.grid.middle_cell_km
    half_rows = round(window_km / height_km / 2)
    half_columns = round(window_km / width_km / 2)
    return ndimage.uniform_filter(dem.filled, (2 * half_rows + 1, 2 * half_columns + 1), mode="nearest")


class ResidualTerrain:
    """`smooth` holds the reference heights on the DEM's cells. Holes, and all beyond the DEM, have no mass.

    `density` is in kg/m³. `window_km` only records the moving average that made `smooth`, if one did. `platforms`
    says where places are. The DEM is bent to those on the ground, which without it are all.
    """

    def __init__(
        self,
        dem: Raster,
        smooth: Array,
        radius_km: float,
        density: float,
        progress: Progress = SILENT,
        window_km: float = 0.0,
        platforms: Callable[[Places], Array] | None = None,
    ) -> None:
        self.name = f"residual terrain of {dem.name}"
        self.radius_km = radius_km
        self.window_km = window_km
        self._dem = dem
        self._smooth = smooth
        self._density = density
        self._platforms = platforms
        self._masses = ResidualMasses(dem, smooth, radius_km, progress)

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        """The effect at each place, in the unit of its quantity."""
        if (places.kind == KINDS.index("trr")).any():
            raise GravigridError("Residual terrain is not computed for the radial gradient.")
        is_on_ground = self._platforms(places) == Platform.GROUND if self._platforms else np.ones(len(places), bool)
        parts = list(chunks(len(places), _PLACES_AT_ONCE))

        def compute() -> Array:
            effects = in_parallel(lambda part: self._effects(places[part], is_on_ground[part]), parts, progress)
            return np.concatenate([np.zeros(0), *effects])

        columns = places.lon, places.lat, places.height, places.kind, is_on_ground
        return recalled(compute, lambda: ["residual terrain", self._digest], columns)

    def coverage_warning(self, places: Places, what: str) -> list[str]:
        """Where the DEM does not cover the radius around the places, which the text calls `what`."""
        return self._edge_warning(places, what) + self._hole_warning()

    @cached_property
    def _digest(self) -> str:
        return digest(self._dem.grid, self._dem.values, self._smooth, self.radius_km, self._density)

    def _effects(self, places: Places, is_on_ground: Array) -> Array:
        effects = np.empty(len(places))
        for name in places.quantities:
            which = places.kind == KINDS.index(name)
            effects[which] = self._effect(places[which], is_on_ground[which], name)
        return effects

    def _effect(self, places: Places, is_on_ground: Array, name: str) -> Array:
        """On one quantity, in its unit."""
        quantity = QUANTITIES[name]
        stand = PlacedStand(**vars(Stand.on(self._dem.grid, places)), is_on_ground=is_on_ground)
        if quantity.towards:
            # The level surface rises towards the masses, and a deflection is its fall.
            per_g_and_density = -self._attraction_towards(quantity.towards, places, stand)
        elif quantity.is_height:
            per_g_and_density = self._masses.potential(stand)
        elif name == "disturbance":
            per_g_and_density = self._masses.disturbance(stand)
        else:
            per_g_and_density = self._masses.anomaly(stand)

        in_si = earth.G * self._density * per_g_and_density
        if quantity.is_level:
            # Bruns's formula.
            in_si /= earth.normal_gravity(places.lat, places.height) * earth.MGAL
        return in_si / quantity.si

    def _attraction_towards(self, towards: str, places: Places, stand: PlacedStand) -> Array:
        """The attraction to the "north" or "east", in m per unit of G and density."""
        # The DEM's rows and columns need not run east and south.
        if towards == "north":
            moved = replace(places, lat=places.lat + _DIRECTION_STEP_DEGREES)
        else:
            moved = replace(places, lon=places.lon + _DIRECTION_STEP_DEGREES)
        ahead = Stand.on(self._dem.grid, moved)
        step_x = (ahead.column - stand.column) * stand.dx
        step_y = (ahead.row - stand.row) * stand.dy
        attraction = self._masses.horizontal_attraction(stand)
        return (attraction.x * step_x + attraction.y * step_y) / np.hypot(step_x, step_y)

    def _edge_warning(self, places: Places, what: str) -> list[str]:
        grid = self._dem.grid
        rows, columns = grid.shape
        row, column = grid.index(places.lon, places.lat)
        width_km, height_km = grid.cell_km(row, column)
        km_to_edge = {
            "north": (row + 0.5) * height_km,
            "south": (rows - 0.5 - row) * height_km,
            "west": (column + 0.5) * width_km,
            "east": (columns - 0.5 - column) * width_km,
        }
        extensions = []
        for side, km in km_to_edge.items():
            if km.min() < self.radius_km:
                extensions.append(f"{self.radius_km - km.min():.0f} km to the {side}")
        if not extensions:
            return []
        km_to_nearest_edge = np.min(list(km_to_edge.values()), axis=0)
        count = (km_to_nearest_edge < self.radius_km).sum()
        return [
            f"The DEM {self._dem.name} does not cover the terrain radius of {self.radius_km:g} km around {count:,} of "
            f"{len(places):,} {what}. Extend it by {', '.join(extensions)}."
        ]

    def _hole_warning(self) -> list[str]:
        holes = self._dem.holes
        if holes is None:
            return []
        row, column = np.unravel_index(holes.argmax(), holes.shape)
        x = self._dem.grid.x(column)
        y = self._dem.grid.y(row)
        return [
            f"The DEM {self._dem.name} has {int(holes.sum()):,} holes, the first at {x:.7g}, {y:.7g}. "
            "They count as lying on the smooth surface."
        ]
