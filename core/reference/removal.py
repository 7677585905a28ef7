"""Stations, and what is left of their values as references are removed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.geometry import dense_spacing, station_spacing
from ..base.progress import SILENT, Progress
from ..recipe.quantities import CONVERTIBLE, KINDS, QUANTITIES
from ..recipe.recipe import Recipe
from ..stations.dem_check import checked_against_rasters
from ..stations.positions import require_earth
from ..stations.screening import collocated_gravity, collocated_kind, result_quantity, screened
from ..stations.stations import Places, Stations
from ..terrain.residual import ResidualTerrain
from .automatic import with_marks_on_the_ground, with_physical_defaults
from .base import HeightSlope, Reference
from .polynomial import Constant, Polynomial, extrapolation
from .reduction import Reduction, Topography
from .separation import GeoidSeparation, Scattered, ground_stations

#: A polynomial is determined while it is less than this many times as uncertain as on an even survey.
WELL_DETERMINED = 3.0


class Route(NamedTuple):
    """Whether the topography and a height slope are worth removing, and the mean miss in mGal of each way."""

    bouguer: bool
    slope: bool
    misses: dict[str, float]


@dataclass(frozen=True)
class Removal:
    """The stations less their references. `result` is the quantity to predict, and `spacing` is in km."""

    recipe: Recipe
    result: str
    stations: Stations
    references: Sequence[Reference]
    #: The stations' values, and what is left after each reference.
    remainders: Sequence[Array]
    spacing: float
    reduction: Reduction
    warnings: Sequence[str] = ()
    route: Route | None = None

    @property
    def residual(self) -> Array:
        return self.remainders[-1]

    @property
    def unit(self) -> str:
        """Of the first layer."""
        return QUANTITIES[self.stations.quantities[0]].unit

    @property
    def first_kind(self) -> Array:
        """Which stations hold the first layer's quantity."""
        return self.stations.kind == self.stations.kind[0]

    @property
    def target_kind(self) -> int:
        return collocated_kind(self.stations, self.result)

    @property
    def gravity(self) -> str:
        """The quantity that gravity stations are reduced to."""
        return next((each for each in self.stations.quantities if each in CONVERTIBLE), "anomaly")

    @property
    def settled(self) -> Recipe:
        """For references, which need the density as a number."""
        return replace(self.recipe, density=self.reduction.density)

    @property
    def height_slope(self) -> str:
        """The recipe's, or auto if the route has one."""
        return "auto" if self.route and self.route.slope else self.recipe.height_slope

    @property
    def topography(self) -> Topography | None:
        return next((each for each in self.references if isinstance(each, Topography)), None)

    @cached_property
    def trend(self) -> str:
        """The recipe's, with auto settled. The ladder's long rungs take a polynomial's place."""
        if self.recipe.trend != "auto":
            return self.recipe.trend
        orders = [order for order in (2, 1) if len(self.stations) >= 5 * (order + 1) * (order + 2) / 2] * (
            not self.recipe.is_ladder
        )
        return next(
            (f"poly{order}" for order in orders if extrapolation(self.stations, order) < WELL_DETERMINED), "mean"
        )

    @cached_property
    def densest(self) -> float:
        """The spacing in the survey's dense parts, in km."""
        return dense_spacing(self.stations.points.xyz)

    @property
    def slope(self) -> float | None:
        return next((each.slope for each in self.references if isinstance(each, HeightSlope)), None)

    @property
    def terrain(self) -> ResidualTerrain | None:
        return next((each for each in self.references if isinstance(each, ResidualTerrain)), None)

    @cached_property
    def ground(self) -> Scattered | None:
        """The stations' heights, where the level surface is wanted on the ground and no grid height is given."""
        if not (QUANTITIES[self.result].is_level and self.recipe.is_physical and self.recipe.grid_height is None):
            return None
        ground = ground_stations(self.stations)
        return Scattered(ground, ground.height) if len(ground) > 2 else None

    @property
    def needs_heights(self) -> str:
        """What makes the result depend strongly on the targets' heights, if anything does."""
        uses = {
            "The height slope": self.height_slope != "none",
            "The topography": self.topography,
            "Residual terrain": self.recipe.terrain,
            "Converting the result": KINDS[self.target_kind] != self.result,
        }
        return next((use for use, used in uses.items() if used), "")

    def with_options(self, **options: Any) -> Removal:
        """For a trial of other choices on the same residuals."""
        return replace(self, recipe=replace(self.recipe, **options))

    def only(self, which: Array) -> Removal:
        stations, remainders = self.stations[which], [each[which] for each in self.remainders]
        spacing = station_spacing(stations.points.xyz)
        return replace(self, stations=stations, remainders=remainders, spacing=spacing, reduction=self.reduction[which])

    def less(self, reference: Reference, progress: Progress = SILENT) -> Removal:
        return self.less_known(reference, reference(self.stations, progress))

    def less_known(self, reference: Reference, values: Array) -> Removal:
        unknown = np.isnan(values)
        if unknown.any():
            index = int(unknown.argmax())
            raise GravigridError(
                f"There is no value of {reference.name} at {unknown.sum():,} of {len(values):,} stations, first "
                f"{self.stations.describe(index)} ({self.stations.lon[index]:.4f}, {self.stations.lat[index]:.4f}): "
                "it has holes or does not reach there."
            )
        return replace(
            self, references=[*self.references, reference], remainders=[*self.remainders, self.residual - values]
        )

    def refitted(self, shift: Array | float = 0.0, slope: float | None = None) -> Removal:
        """With `shift` off the stations' values, or with another height slope; and the trend fitted anew."""
        dropped = (self.trend != "none") + (slope is not None)
        references = self.references[: len(self.references) - dropped]
        left = replace(
            self, references=references, remainders=[each - shift for each in self.remainders[: len(references) + 1]]
        )
        left = left if slope is None else left.less(HeightSlope(slope))
        return left if self.trend == "none" else left.less(self.trend_of(left.residual))

    def restored(self, places: Places, progress: Progress = SILENT) -> Array:
        count = len(self.references)
        parts = (each(places, progress.share(index, count)) for index, each in enumerate(self.references))
        return sum(parts, np.zeros(len(places)))

    def restored_variance(self, places: Places) -> Array | float:
        """Of those references that know their error."""
        return sum(each.error(places) ** 2 for each in self.references if isinstance(each, GeoidSeparation))

    def trend_of(self, values: Array) -> Reference:
        order = self.trend
        return Polynomial(self.stations, values, int(order[4])) if "poly" in order else Constant(self.stations, values)


def begin(stations: Stations, recipe: Recipe) -> Removal:
    """The stations as they will be used, with nothing removed yet. Values that await a DEM's corrections are NaN."""
    result = result_quantity(stations, recipe)
    stations = with_marks_on_the_ground(stations, recipe, result)
    recipe, chosen = with_physical_defaults(recipe, stations, result)
    if recipe.degree or recipe.high_band:
        require_earth(stations, "A gravity model")
    if QUANTITIES[result].is_absolute or stations.marked("is_absolute").any():
        require_earth(stations, "Normal gravity")
    reduction = Reduction.of(
        checked_against_rasters(screened(stations, recipe, result).noting(*chosen), recipe), recipe
    )
    stations = reduction.to(collocated_gravity(stations, recipe, result))
    return Removal(recipe, result, stations, [], [stations.value], station_spacing(stations.points.xyz), reduction)
