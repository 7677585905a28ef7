"""Gravity stations with all that reduces them: the density, the terrain around them and its roots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Array, rms
from ..base.earth import USUAL_DENSITY, curvature
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..recipe.plan import ReductionPlan
from ..recipe.quantities import CONVERTIBLE, KINDS, QUANTITIES, steps_between
from ..stations.conversions import convert, height_gradient
from ..stations.stations import Places, Stations
from ..terrain.corrections import Terrain, terrain_corrections
from ..terrain.dem_errors import DemErrors
from ..terrain.isostasy import airy_roots
from ..terrain.relief import Relief
from ..terrain.surface import Surface, sea_level
from .base import Reference

_NAMED = 3
# In kg/m³: from loose sediment to ultramafic rock, and the error of a guess between.
DENSITY_RANGE = (1200.0, 3500.0)
_GUESS_ERROR = 200.0
# A warning is given where the DEMs lack more than this share of the ground, or more than so many mGal of the roots.
_NEGLIGIBLE_SHARE = 0.005
_NEGLIGIBLE_MGAL = 0.1
# No survey is flown lower. A line that is, is a boat's on a lake.
_LEAST_CLEARANCE_M = 20.0


class DensitySearch(NamedTuple):
    """The density with the least leave-one-out residuals, in kg/m³, and their RMS at other `densities`."""

    best: float
    error: float
    densities: Array
    rms: Array

    @property
    def is_telling(self) -> bool:
        return DENSITY_RANGE[0] < self.best < DENSITY_RANGE[1] and self.error < _GUESS_ERROR


class Roots(NamedTuple):
    """The attraction of the isostatic roots at each station in mGal, and the part of it from beyond the DEMs."""

    attraction: Array
    guessed: Array


@dataclass(frozen=True)
class Reduction:
    """`given` are in the quantities in which they were read. The `with_` methods add what takes time."""

    given: Stations
    plan: ReductionPlan
    #: In kg/m³. Until it has been searched for, the usual one.
    density: float
    relief: Relief | None = None
    terrain: Terrain | None = None
    roots: Roots | None = None
    search: DensitySearch | None = None

    @classmethod
    def of(cls, stations: Stations, plan: ReductionPlan) -> Reduction:
        return cls(stations, plan, plan.density or USUAL_DENSITY)

    def __getitem__(self, index: Array) -> Reduction:
        terrain = self.terrain.of(index) if self.terrain else None
        roots = Roots(self.roots.attraction[index], self.roots.guessed[index]) if self.roots else None
        return replace(self, given=self.given[index], terrain=terrain, roots=roots)

    def needs(self, step: str, target: str) -> Array:
        """Which stations take this step on their way to the target."""
        takes = [each in CONVERTIBLE and step in steps_between(each, target) for each in KINDS]
        return np.array(takes)[self.given.kind]

    def with_relief(self) -> Reduction:
        if self.relief:
            return self
        given = self.given
        dems = self.plan.dem, self.plan.far_dem
        return replace(self, relief=Relief(*dems, given, sea_level(given), given.site, self.in_air_from))

    @cached_property
    def in_air_from(self) -> float:
        """In m above the ground: half the clearance of the lowest flights. The DEM is not bent to anything higher."""
        flown = self.given[self.given.aloft]
        if not len(flown):
            return np.inf
        ground = Surface((self.plan.dem, self.plan.far_dem), self.given, flown.lon, flown.lat, 0.0, cubic=False)
        clearance = flown.height - ground(flown.lon, flown.lat)
        clearance = clearance[clearance > _LEAST_CLEARANCE_M]
        return float(np.quantile(clearance, 0.05) / 2) if len(clearance) else np.inf

    def with_terrain(self, progress: Progress) -> Reduction:
        if self.terrain:
            return self
        relief = cast(Relief, self.with_relief().relief)
        step = progress.part(0, 1, "Correcting for the terrain")
        return replace(self, relief=relief, terrain=terrain_corrections(relief, self.given, self.plan.radius_km, step))

    def with_roots(self, progress: Progress) -> Reduction:
        """For the present density, once there is terrain."""
        on_dem = ~self.off_dem
        roots = Roots(np.full(len(on_dem), np.nan), np.full(len(on_dem), np.nan))
        roots.attraction[on_dem], roots.guessed[on_dem] = airy_roots(
            cast(Relief, self.relief),
            self.given[on_dem],
            self.density,
            self.plan.crust_km,
            self.plan.contrast,
            progress.part(0, 1, "Correcting for isostasy"),
        )
        return replace(self, roots=roots)

    def require_dem(self, target: str) -> None:
        if self.plan.dem:
            return
        demand = f"Converting the stations to '{QUANTITIES[target].label}' needs a DEM (--dem)"
        if self.needs("root", target).any():
            raise GravigridError(f"{demand}.")
        if self.needs("terrain", target).any() and np.isnan(self.given.terrain_correction).all():
            raise GravigridError(f"{demand}, or the column of your own terrain corrections (--terrain-correction).")

    def require_cover(self) -> None:
        if self.off_dem.all():
            raise GravigridError("All the stations lie off the DEM or in its holes. Check its extent and CRS.")

    def ready_for(self, target: str, progress: Progress) -> Reduction:
        """With the terrain if the target needs it, and without the stations that can have no correction."""
        self.require_dem(target)
        lacks_correction = self.needs("terrain", target) & np.isnan(self.given.terrain_correction)
        lost = self.needs("root", target) | lacks_correction
        ready = self
        reason = "have no terrain correction"
        if self.plan.dem and lost.any():
            ready = self.with_terrain(progress)
            ready.require_cover()
            lost &= ready.off_dem
            reason = "lie off the DEM or in its holes"
        if not lost.any():
            return ready
        note = f"Skipped {lost.sum():,} stations that {reason}, first {self.given.describe_first(lost)}."
        return replace(ready, given=self.given.noting(note))[~lost]

    @property
    def off_dem(self) -> Array:
        return np.isnan(self.terrain.gap) if self.terrain else np.ones(len(self.given), bool)

    @cached_property
    def correction(self) -> Array:
        """The user's own where there is one, and NaN where there is none at all."""
        own = self.given.terrain_correction
        if self.plan.density is None:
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
        return np.where(np.isnan(self.given.terrain_correction), self.dem_error, 0.0)

    def to(self, target: str) -> Stations:
        """The stations with gravity and its anomalies turned into one quantity; NaN where a correction lacks."""
        given = self.given
        value = given.value.copy()
        sigma = given.sigma.copy()
        kind = given.kind.copy()
        roots = self.roots.attraction if self.roots else np.full(len(given), np.nan)
        # Anomalies owe their height error to observed gravity, which does not have it.
        from_height = self.plan.height_sigma * height_gradient(target, self.density)
        for quantity in set(given.quantities) & set(CONVERTIBLE):
            which = given.kind == KINDS.index(quantity)
            value[which] = convert(
                value[which],
                quantity,
                target,
                given.lat[which],
                given.height[which],
                self.density,
                self.plan.standard,
                masses={"terrain": self.correction[which], "root": roots[which]},
            )
            sigma[which] = np.hypot(sigma[which], from_height)
            kind[which] = KINDS.index(target)
        from_terrain = np.where(self.needs("terrain", target), self.error, 0.0)
        return replace(given, value=value, sigma=np.hypot(sigma, from_terrain), kind=kind)

    @property
    def measured(self) -> Array:
        """The values as a survey's filter has seen them: as given, but observed gravity as anomalies."""
        is_absolute = self.given.marked("is_absolute")
        return (
            np.where(is_absolute, self.to("anomaly").value, self.given.value) if is_absolute.any() else self.given.value
        )

    def columns(self) -> dict[str, Array]:
        """Each station's corrections, for a table of the stations."""
        columns = {
            "terrain_correction": self.correction,
            "terrain_correction_sigma": np.where(np.isnan(self.correction), np.nan, self.error),
            "curvature": curvature(self.given.height, self.density),
        }
        if self.roots:
            columns["isostatic_correction"] = self.roots.attraction
        if self.terrain:
            columns |= {"above_dem": self.terrain.gap, "height_suspect": self.suspects}
        return columns

    @cached_property
    def suspects(self) -> Array:
        return DemErrors.of(self.terrain).suspects(self.terrain) if self.terrain else np.zeros(len(self.given), bool)

    def warnings(self, in_result: bool) -> list[str]:
        """What the DEM lacks matters only if its corrections stay `in_result`."""
        warnings = self.height_warnings()
        if in_result:
            warnings += self._coverage_warnings()
        if self.search and not self.search.is_telling:
            found = ""
            if self.search.error < 5000:
                found = f" It gives {self.search.best:,.0f} ± {self.search.error:,.0f} kg/m³."
            warnings.append(
                f"The relief among the stations is too low, or their heights too uncertain, to tell the density.{found}"
                f" {self.density:g} kg/m³ is used."
            )
        return warnings

    def height_warnings(self) -> list[str]:
        if not (self.terrain and self.suspects.any()):
            return []
        suspects = np.flatnonzero(self.suspects)
        gap = self.terrain.gap
        worst = suspects[np.argsort(-abs(gap[suspects]))][:_NAMED]
        named = ", ".join(f"{self.given.describe(each)} ({gap[each]:+,.0f} m)" for each in worst)
        return [
            f"The DEM contradicts the height of {len(suspects):,} of the stations, most of all {named}. Check "
            "their heights and positions; the column height_suspect marks them."
        ]

    def _coverage_warnings(self) -> list[str]:
        if not (self.terrain and self.relief):
            return []
        warnings = []
        name = self.relief.name
        short = (self.terrain.uncovered > _NEGLIGIBLE_SHARE) & ~self.off_dem & np.isnan(self.given.terrain_correction)
        if short.any():
            left = self.terrain.left_out.at(self.density)[short]
            warnings.append(
                f"The DEM ({name}) lacks up to {self.terrain.uncovered[short].max():.0%} of the ground within "
                f"{self.plan.radius_km:.4g} km of {short.sum():,} stations. If that ground goes on as at the DEM's "
                f"edges, their terrain corrections leave out {left.mean():.2f} mGal on average and up to "
                f"{left[abs(left).argmax()]:.2f}; mountains or deep sea there would make it more. Give a far DEM "
                "(--far-dem) that covers it."
            )
        if self.roots and (beyond := abs(self.roots.guessed[~self.off_dem]).max(initial=0)) > _NEGLIGIBLE_MGAL:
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
        beyond = ", beyond what the model holds" if self.modelled else ""
        return f"the topography of {self.relief.name} at {self.density:g} kg/m³{beyond}"

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return self.given(places, terrain_corrections(self.relief, places, self.radius_km, progress, quick=True))

    def given(self, places: Places, terrain: Terrain) -> Array:
        """The free-air anomaly in mGal of a complete Bouguer anomaly of 0, at places whose terrain is known."""
        masses = {"terrain": terrain.correction.at(self.density)}
        start = sum((each(places) for each in self.modelled), np.zeros(len(places)))
        return convert(start, "complete-bouguer", "anomaly", places.lat, places.height, self.density, masses=masses)
