"""Gravity stations with all that reduces them: the density, the terrain around them and its roots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Array, rms
from ..base.earth import USUAL_DENSITY, curvature, plate_gradient
from ..base.errors import GravigridError
from ..base.geometry import point_tree
from ..base.memory import recalled
from ..base.progress import SILENT, Progress
from ..recipe.plan import ReductionPlan
from ..recipe.quantities import CONVERTIBLE, KINDS, QUANTITIES, steps_between
from ..stations.conversions import convert, height_gradient
from ..stations.platforms import Platform, plate_excess
from ..stations.stations import Places, Stations
from ..terrain.corrections import Terrain, terrain_corrections
from ..terrain.dem_errors import DemErrors
from ..terrain.distant import beyond_the_cap
from ..terrain.footing import Footing
from ..terrain.isostasy import airy_roots
from ..terrain.relief import Relief
from ..terrain.surface import Under
from ..terrain.water import water_density
from .base import Reference
from .geoid import geoid_heights

_NAMED = 3
# In kg/m³: from loose sediment to ultramafic rock, and the error of a guess between.
DENSITY_RANGE = (1200.0, 3500.0)
_GUESS_ERROR = 200.0
# A warning is given where the DEMs lack more than this share of the ground, or more than so many mGal of the roots.
_NEGLIGIBLE_SHARE = 0.005
_NEGLIGIBLE_MGAL = 0.1
# The sums miss closed forms and Newton integrals by up to this share of the relief's part of a correction, by this
# share of the flat layers' part, and by this many mGal.
_SUMS_OF_RELIEF, _SUMS_OF_LAYERS, _SUMS_MGAL = 0.01, 5e-4, 0.01
# The built-in relief gets a note where its coarseness leaves this many mGal in a correction.
_COARSE_MGAL = 0.5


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
    relief: Relief | None
    footing: Footing
    terrain: Terrain | None = None
    #: In mGal, what the built-in relief's coarseness leaves in each terrain correction.
    coarseness: Array | None = None
    roots: Roots | None = None
    search: DensitySearch | None = None

    @classmethod
    def of(cls, stations: Stations, plan: ReductionPlan, relief: Relief | None = None) -> Reduction:
        return cls(stations, plan, plan.density or USUAL_DENSITY, relief, Footing.of(stations))

    def __getitem__(self, index: Array) -> Reduction:
        terrain = self.terrain.of(index) if self.terrain else None
        roots = Roots(self.roots.attraction[index], self.roots.guessed[index]) if self.roots else None
        coarseness = None if self.coarseness is None else self.coarseness[index]
        return replace(self, given=self.given[index], terrain=terrain, coarseness=coarseness, roots=roots)

    def needs(self, step: str, target: str) -> Array:
        """Which stations take this step on their way to the target."""
        takes = [each in CONVERTIBLE and step in steps_between(each, target) for each in KINDS]
        return np.array(takes)[self.given.kind]

    def with_terrain(self, progress: Progress) -> Reduction:
        if self.terrain:
            return self
        relief = cast(Relief, self.relief)
        step = progress.part(0, 1, "Correcting for the terrain")
        terrain = terrain_corrections(relief, self.given, self.plan.radius_km, step.part(0, 0.9), footing=self.footing)
        if not relief.backdrop:
            return replace(self, terrain=terrain)
        # The built-in relief is too coarse to stand a station on.
        terrain = terrain._replace(gap=np.where(np.isnan(self._under.ground), np.nan, terrain.gap))
        given, radius_km = self.given, self.plan.radius_km
        coarseness = recalled(
            partial(relief.backdrop.correction_error, given, radius_km, self.density, step.part(0.9, 1)),
            lambda: ["coarseness", relief.digest, radius_km, self.density],
            (given.lon, given.lat, given.height, given.water_depth),
        )
        return replace(self, terrain=terrain, coarseness=coarseness)

    def with_roots(self, progress: Progress) -> Reduction:
        """For the present density, once there is terrain."""
        on_dem = ~self.off_dem
        roots = Roots(np.full(len(on_dem), np.nan), np.full(len(on_dem), np.nan))
        relief = cast(Relief, self.relief)
        places = self.given[on_dem]
        step = progress.part(0, 1, "Correcting for isostasy")
        crust_km, contrast = self.plan.crust_km, self.plan.contrast
        roots.attraction[on_dem], roots.guessed[on_dem] = airy_roots(
            relief, places, self.density, crust_km, contrast, step.part(0, 0.6)
        )
        if relief.backdrop:
            roots.attraction[on_dem] += beyond_the_cap(
                places, self.density, crust_km * 1e3, contrast, step.part(0.6, 1)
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
        no_plate = np.isnan(self.layers) & (self.needs("plate", target) != self.needs("terrain", target))
        if no_plate.any():
            reason = f"{reason}, or have" if lost.any() else "have"
            reason += " no DEM or depth of water under them"
            lost |= no_plate
        if not lost.any():
            return ready
        note = f"Skipped {lost.sum():,} stations that {reason}, first {self.given.describe_first(lost)}."
        return replace(ready, given=self.given.noting(note))[~lost]

    @property
    def off_dem(self) -> Array:
        return np.isnan(self.terrain.gap) if self.terrain else np.ones(len(self.given), bool)

    @cached_property
    def layers(self) -> Array:
        """By station, what the plate up to it attracts more than the flat layers there, in mGal; NaN if unknown."""
        given = self.given
        platform = np.where(given.platform == Platform.UNKNOWN, Platform.GROUND, given.platform)
        water = water_density(self.plan.relief.water_level)
        return plate_excess(platform, given.height, given.ground, given.surface, water).at(self.density)

    @cached_property
    def correction(self) -> Array:
        """What the cap up to each station attracts more than the real ground and water, in mGal; NaN if unknown.

        The user's own correction goes first. On water and under it, that is one of the simple Bouguer anomaly.
        """
        own = self.given.terrain_correction
        if self.plan.density is None:
            own = own * self.density / USUAL_DENSITY
        at_water = np.isin(self.given.platform, [Platform.WATER, Platform.SEA_FLOOR])
        own = own + np.where(at_water, self.layers, 0)
        if not self.terrain:
            return own
        of_dem = self.terrain.correction.at(self.density)
        # A measured depth knows the layers better than the DEM does, which keeps the relief around.
        is_sounded = np.nan_to_num(self.given.water_depth) > 0
        of_dem = of_dem + np.where(is_sounded, self.layers - self.terrain.of_layers.at(self.density), 0)
        return np.where(np.isnan(own) & ~self.off_dem, of_dem, own)

    def error_of_backdrop(self, target: str) -> Array:
        """By station, the standard error in mGal that the built-in relief leaves. Neighbours share it."""
        needs_terrain = self.needs("terrain", target) & np.isnan(self.given.terrain_correction)
        error = np.where(needs_terrain, self._coarseness_of_corrections, 0.0)
        has_dems_depth = (self.given.surface > self.given.ground) & ~(self.given.water_depth > 0)
        needs_depth = self.needs("plate", target) & ~needs_terrain & has_dems_depth
        if self.relief and self.relief.backdrop and needs_depth.any():
            per_metre = plate_gradient(self.density - self.relief.water_density)
            error[needs_depth] = per_metre * self._under.depth_error[needs_depth]
        return error

    def error_of_sums(self, target: str) -> Array:
        """By station, the standard error in mGal of summing the DEM in squares. Neighbours share that too."""
        if not self.terrain:
            return np.zeros(len(self.given))
        layers = self.terrain.of_layers.at(self.density)
        relief = self.terrain.correction.at(self.density) - layers
        error = np.sqrt((_SUMS_OF_RELIEF * relief) ** 2 + (_SUMS_OF_LAYERS * layers) ** 2 + _SUMS_MGAL**2)
        return np.where(self.needs("terrain", target) & np.isnan(self.given.terrain_correction), error, 0.0)

    @cached_property
    def _under(self) -> Under:
        given = self.given
        return cast(Relief, self.relief).around(given.lon, given.lat)(given.lon, given.lat)

    def _reduced_from(self, places: Places) -> Array:
        """The heights in m above the surface on which normal gravity is taken."""
        if not self.plan.on_ellipsoid:
            return places.height
        return places.height + geoid_heights(places.lon, places.lat, places.height)

    @cached_property
    def _heights(self) -> Array:
        return self._reduced_from(self.given)

    def converted_at(self, places: Places, values: Array, source: str, target: str) -> Array:
        """From a free-air or a simple Bouguer anomaly at any places to another quantity."""
        masses = {}
        if self.relief and "plate" in steps_between(source, target):
            ground, surface, _ = self.relief.around(places.lon, places.lat)(places.lon, places.lat)
            platform = self.footing.platforms(places.platforms, places.height, ground, surface)
            masses["layers"] = plate_excess(platform, places.height, ground, surface, self.relief.water_density).at(
                self.density
            )
        height = self._reduced_from(places)
        is_aloft = self._are_like_flights(places)
        return convert(values, source, target, places.lat, height, self.density, self.plan.standard, masses, is_aloft)

    def _are_like_flights(self, places: Places) -> Array | bool:
        """Which places lie nearer in height to the nearest station in the air than to the nearest other one."""
        aloft = self.given.aloft
        if aloft.all() or not aloft.any():
            return bool(aloft.any())
        apart = []
        for points in (self.given.points[aloft], self.given.points[~aloft]):
            apart.append(abs(places.height - points.height[point_tree(points.xyz).query(places.points.xyz)[1]]))
        return apart[0] < apart[1]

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
                self._heights[which],
                self.density,
                self.plan.standard,
                masses={"terrain": self.correction[which], "layers": self.layers[which], "root": roots[which]},
                is_aloft=given.aloft[which],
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
        error = np.hypot(self.error, self._coarseness_of_corrections)
        columns = {
            "terrain_correction": self.correction - np.nan_to_num(self.layers),
            "terrain_correction_sigma": np.where(np.isnan(self.correction), np.nan, error),
            "curvature": curvature(self._heights, self.density),
        }
        if self.roots:
            columns["isostatic_correction"] = self.roots.attraction
        if self.terrain:
            columns |= {"above_dem": self.terrain.gap, "height_suspect": self.suspects}
        return columns

    @property
    def _coarseness_of_corrections(self) -> Array:
        coarseness = 0.0 if self.coarseness is None else self.coarseness
        return np.where(np.isnan(self.given.terrain_correction) & ~self.off_dem, coarseness, 0.0)

    @cached_property
    def suspects(self) -> Array:
        return DemErrors.of(self.terrain).suspects(self.terrain) if self.terrain else np.zeros(len(self.given), bool)

    def warnings(self, in_result: bool) -> list[str]:
        """What the DEM lacks matters only if its corrections stay `in_result`."""
        warnings = self.height_warnings()
        if in_result:
            warnings += self._coverage_warnings()
        warnings += self._coarseness_warnings(in_result)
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
        if warnings and self.plan.relief.has_earth and not (self.relief.is_like_the_earth or self.given.site):
            warnings.append(
                f"The built-in relief does not continue the DEM ({name}), which lies far above or below it. Check the "
                "DEM's CRS and unit."
            )
        return warnings

    def _coarseness_warnings(self, in_result: bool) -> list[str]:
        error = self.error_of_backdrop(self.plan.target)
        if in_result:
            error = np.maximum(error, self._coarseness_of_corrections)
        is_large = error > _COARSE_MGAL
        if not is_large.any():
            return []
        return [
            f"The built-in relief, with nodes 18 km apart, stands in for ground or depths close to {is_large.sum():,} "
            f"stations. That leaves errors of up to {error.max():.1f} mGal, which are part of the stated ones. A DEM "
            "that reaches further, or has the sea floor, would remove them (--far-dem)."
        ]


@dataclass(frozen=True)
class Topography:
    """The reference that takes free-air anomalies to complete Bouguer anomalies."""

    relief: Relief
    footing: Footing
    radius_km: float
    density: float
    #: Minus those parts of it that a gravity model has removed.
    modelled: Sequence[Reference] = ()

    @property
    def name(self) -> str:
        beyond = ", beyond what the model holds" if self.modelled else ""
        return f"the topography of {self.relief.name} at {self.density:g} kg/m³{beyond}"

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        terrain = terrain_corrections(self.relief, places, self.radius_km, progress, quick=True, footing=self.footing)
        return self.given(places, terrain)

    def given(self, places: Places, terrain: Terrain) -> Array:
        """The free-air anomaly in mGal of a complete Bouguer anomaly of 0, at places whose terrain is known."""
        masses = {"terrain": terrain.correction.at(self.density)}
        start = sum((each(places) for each in self.modelled), np.zeros(len(places)))
        return convert(start, "complete-bouguer", "anomaly", places.lat, places.height, self.density, masses=masses)
