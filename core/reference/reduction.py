"""Gravity stations with all that reduces them: the density, the terrain around them and its roots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Array, rms
from ..base.earth import CAP_RADIUS_M, USUAL_DENSITY, curvature
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..base.units import length_km
from ..recipe.quantities import CONVERTIBLE, KINDS, QUANTITIES
from ..recipe.recipe import Recipe
from ..stations.conversions import convert, height_gradient, steps_between
from ..stations.stations import Places, Stations
from ..terrain.corrections import Terrain, terrain_corrections
from ..terrain.dem_errors import DemErrors
from ..terrain.isostasy import airy_roots
from ..terrain.relief import Relief
from ..terrain.surface import sea_level
from .base import Reference

_NAMED = 3


class DensitySearch(NamedTuple):
    """The density with the least leave-one-out misses, in kg/m³, and their RMS at other `densities`."""

    best: float
    error: float
    densities: Array
    rms: Array

    @property
    def is_telling(self) -> bool:
        """From loose sediment to ultramafic rock, and closer than a guess."""
        return 1200 < self.best < 3500 and self.error < 200


@dataclass(frozen=True)
class Reduction:
    """`given` are in the quantities in which they were read. The `with_` methods add what takes time."""

    given: Stations
    recipe: Recipe
    density: float
    relief: Relief | None = None
    terrain: Terrain | None = None
    #: Their attraction, and the part of it from beyond the DEMs.
    roots: Array | None = None
    search: DensitySearch | None = None

    @classmethod
    def of(cls, stations: Stations, recipe: Recipe) -> Reduction:
        return cls(stations, recipe, USUAL_DENSITY if recipe.density == "auto" else float(recipe.density))

    def __getitem__(self, index: Array) -> Reduction:
        roots = None if self.roots is None else self.roots[:, index]
        return replace(self, given=self.given[index], terrain=self.terrain and self.terrain.of(index), roots=roots)

    @property
    def radius_km(self) -> float:
        return length_km(self.recipe.terrain_radius) if self.recipe.terrain_radius else CAP_RADIUS_M / 1e3

    def needs(self, step: str, target: str) -> Array:
        """Which stations take this step on their way to the target."""
        takes = [each in CONVERTIBLE and step in steps_between(each, target) for each in KINDS]
        return np.array(takes)[self.given.kind]

    def with_relief(self) -> Reduction:
        given, recipe = self.given, self.recipe
        return replace(
            self, relief=self.relief or Relief(recipe.dem, recipe.far_dem, given, sea_level(given), given.site)
        )

    def with_terrain(self, progress: Progress) -> Reduction:
        if self.terrain:
            return self
        relief, step = cast(Relief, self.with_relief().relief), progress.part(0, 1, "Correcting for the terrain")
        return replace(self, relief=relief, terrain=terrain_corrections(relief, self.given, self.radius_km, step))

    def with_roots(self, progress: Progress) -> Reduction:
        """For the present density, once there is terrain."""
        crust, contrast = length_km(self.recipe.crust_thickness), self.recipe.density_contrast
        step = progress.part(0, 1, "Correcting for isostasy")
        roots, on_dem = np.full((2, len(self.given)), np.nan), ~self.off_dem
        roots[:, on_dem] = airy_roots(
            cast(Relief, self.relief), self.given[on_dem], self.density, crust, contrast, step
        )
        return replace(self, roots=roots)

    def require_dem(self, target: str) -> None:
        rooted, has_own = self.needs("root", target).any(), np.isfinite(self.given.terrain_correction).any()
        if not self.recipe.dem and (rooted or (self.needs("terrain", target).any() and not has_own)):
            instead = "" if rooted else ", or the column of your own terrain corrections (--terrain-correction)"
            label = QUANTITIES[target].label
            raise GravigridError(f"Converting the stations to '{label}' needs a DEM (--dem){instead}.")

    def require_cover(self) -> None:
        if self.off_dem.all():
            raise GravigridError("All the stations lie off the DEM or in its holes. Check its extent and CRS.")

    def ready_for(self, target: str, progress: Progress) -> Reduction:
        """With the terrain if the target needs it, and without the stations that can have no correction."""
        self.require_dem(target)
        lost = self.needs("root", target) | self.needs("terrain", target) & np.isnan(self.given.terrain_correction)
        ready, reason = self, "have no terrain correction"
        if self.recipe.dem and lost.any():
            ready = self.with_terrain(progress)
            ready.require_cover()
            lost, reason = lost & ready.off_dem, "lie off the DEM or in its holes"
        if not lost.any():
            return ready
        note = f"Skipped {lost.sum():,} stations that {reason}, first {self.given.describe(int(lost.argmax()))}."
        return replace(ready, given=self.given.noting(note))[~lost]

    @property
    def off_dem(self) -> Array:
        return np.isnan(self.terrain.gap) if self.terrain else np.ones(len(self.given), bool)

    @cached_property
    def correction(self) -> Array:
        """The user's own where there is one, and NaN where there is none at all."""
        own = self.given.terrain_correction
        if self.recipe.density == "auto":
            own = own * self.density / USUAL_DENSITY
        if not self.terrain:
            return own
        return np.where(np.isnan(own) & ~self.off_dem, self.terrain.correction.at(self.density), own)

    @cached_property
    def dem_error(self) -> Array:
        """Of the DEM's corrections. Off the DEM, a whole correction is missing."""
        if not self.terrain:
            return np.zeros(len(self.given))
        error = DemErrors.of(self.terrain).error(self.terrain, self.density)
        return np.where(self.off_dem, rms(self.terrain.correction.at(self.density)), error)

    @property
    def error(self) -> Array:
        """The user's own corrections are taken as exact."""
        return self.dem_error * np.isnan(self.given.terrain_correction)

    def to(self, target: str) -> Stations:
        """The stations with gravity and its anomalies turned into one quantity; NaN where a correction lacks."""
        given, density = self.given, self.density
        value, sigma, kind = given.value.copy(), given.sigma.copy(), given.kind.copy()
        masses = {"terrain": self.correction, "root": value * np.nan if self.roots is None else self.roots[0]}
        for quantity in set(given.quantities) & set(CONVERTIBLE):
            which = given.kind == KINDS.index(quantity)
            own = {name: each[which] for name, each in masses.items()}
            at = given.lat[which], given.height[which]
            value[which] = convert(value[which], quantity, target, *at, density, self.recipe.reduction, own)
            # Anomalies owe their height error to observed gravity, which does not have it.
            sigma[which] = np.hypot(sigma[which], self.recipe.height_sigma * height_gradient(target, density))
            kind[which] = KINDS.index(target)
        return replace(given, value=value, sigma=np.hypot(sigma, self.error * self.needs("terrain", target)), kind=kind)

    def columns(self) -> dict[str, Array]:
        """Each station's corrections, for a table of the stations."""
        columns = {
            "terrain_correction": self.correction,
            "terrain_correction_sigma": np.where(np.isnan(self.correction), np.nan, self.error),
            "curvature": curvature(self.given.height, self.density),
        }
        columns |= {} if self.roots is None else {"isostatic_correction": self.roots[0]}
        if self.terrain:
            columns |= {"above_dem": self.terrain.gap, "height_suspect": self.suspects}
        return columns

    @cached_property
    def suspects(self) -> Array:
        return DemErrors.of(self.terrain).suspects(self.terrain) if self.terrain else np.zeros(len(self.given), bool)

    def warnings(self, in_result: bool) -> list[str]:
        """What the DEM lacks matters only if its corrections stay `in_result`."""
        warnings = self.height_warnings() + (self._coverage_warnings() if in_result else [])
        if self.search and not self.search.is_telling:
            found = f" It gives {self.search.best:,.0f} ± {self.search.error:,.0f} kg/m³." * (self.search.error < 5000)
            warnings.append(
                f"The relief among the stations is too low, or their heights too uncertain, to tell the density.{found}"
                f" {self.density:g} kg/m³ is used."
            )
        return warnings

    def height_warnings(self) -> list[str]:
        if not (self.terrain and self.suspects.any()):
            return []
        suspects, gap = np.flatnonzero(self.suspects), self.terrain.gap
        worst = suspects[np.argsort(-abs(gap[suspects]))][:_NAMED]
        named = ", ".join(f"{self.given.describe(each)} ({gap[each]:+,.0f} m)" for each in worst)
        return [
            f"The DEM contradicts the height of {len(suspects):,} of the stations, most of all {named}. Check "
            "their heights and positions; the column height_suspect marks them."
        ]

    def _coverage_warnings(self) -> list[str]:
        if not (self.terrain and self.relief):
            return []
        warnings, name = [], self.relief.name
        short = (self.terrain.uncovered > 0.005) & ~self.off_dem & np.isnan(self.given.terrain_correction)
        if short.any():
            left = self.terrain.left_out.at(self.density)[short]
            warnings.append(
                f"The DEM ({name}) lacks up to {self.terrain.uncovered[short].max():.0%} of the ground within "
                f"{self.radius_km:.4g} km of {short.sum():,} stations. If that ground goes on as at the DEM's edges, "
                f"their terrain corrections leave out {left.mean():.2f} mGal on average and up to "
                f"{left[abs(left).argmax()]:.2f}; mountains or deep sea there would make it more. Give a far DEM "
                "(--far-dem) that covers it."
            )
        if self.roots is not None and (beyond := abs(self.roots[1][~self.off_dem]).max(initial=0)) > 0.1:
            warnings.append(
                f"Up to {beyond:.1f} mGal of the isostatic correction is a guess: it comes from beyond the DEM "
                f"({name}), where the ground is taken to go on as at its edges."
            )
        if self.relief.sea < -10:
            warnings.append(
                f"Stations lie as low as {self.relief.sea:,.0f} m, so the DEM is taken as dry land down to that "
                "height, and as sea only below it."
            )
        return warnings


@dataclass(frozen=True)
class Topography:
    """The reference that takes free-air anomalies to complete Bouguer anomalies."""

    relief: Relief
    radius_km: float
    density: float
    #: Minus those parts of it that a gravity model has removed.
    modelled: Sequence[Reference] = ()

    @property
    def name(self) -> str:
        beyond = ", beyond what the model holds" * bool(self.modelled)
        return f"the topography of {self.relief.name} at {self.density:g} kg/m³{beyond}"

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return self.given(places, terrain_corrections(self.relief, places, self.radius_km, progress, quick=True))

    def given(self, places: Places, terrain: Terrain) -> Array:
        masses = {"terrain": terrain.correction.at(self.density)}
        start = sum((each(places) for each in self.modelled), np.zeros(len(places)))
        return convert(start, "complete-bouguer", "anomaly", places.lat, places.height, self.density, masses=masses)
