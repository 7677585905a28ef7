"""The remove step: from stations to the residuals that are collocated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array
from .errors import GravigridError
from .geometry import station_spacing
from .progress import SILENT, Progress
from .quantities import QUANTITIES
from .recipe import Recipe
from .reference.assembly import given_references, residual_terrain
from .reference.base import Reference
from .reference.height_slope import HeightSlope, SlopeFit, fit_slope
from .reference.polynomial import Constant, Polynomial
from .screening import result_quantity, screened
from .stations import Places, Stations


@dataclass(frozen=True)
class Reduction:
    """`recipe` has the choices made so far filled in; `spacing` is in km."""

    recipe: Recipe
    stations: Stations
    references: Sequence[Reference]
    #: The stations' values, and what is left after each reference.
    remainders: Sequence[Array]
    spacing: float
    warnings: Sequence[str] = ()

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

    def less(self, reference: Reference, progress: Progress = SILENT) -> Reduction:
        values = reference(self.stations, progress)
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

    def restored(self, places: Places, progress: Progress = SILENT) -> Array:
        count = len(self.references)
        parts = (each(places, progress.share(index, count)) for index, each in enumerate(self.references))
        return sum(parts, np.zeros(len(places)))

    def trend_of(self, values: Array) -> Reference:
        order = self.recipe.trend
        return Polynomial(self.stations, values, int(order[4])) if "poly" in order else Constant(self.stations, values)

    def slope_fit(self, progress: Progress = SILENT) -> SlopeFit | None:
        """The slope that is left in the residuals; None if the heights cannot give one."""
        heights = self.stations.height
        if np.isnan(heights).any() or np.ptp(heights) == 0 or not self.first_kind.all():
            return None
        values, relief = (each - self.trend_of(each)(self.stations) for each in (self.residual, heights))
        return fit_slope(self.stations, values, relief, self.spacing, progress)


def begin(stations: Stations, recipe: Recipe) -> Reduction:
    """With nothing removed yet."""
    recipe = replace(recipe, predict=result_quantity(stations, recipe))
    stations = screened(stations, recipe)
    return Reduction(recipe, stations, [], [stations.value], station_spacing(stations.points.xyz))


def reduce(stations: Stations, recipe: Recipe, progress: Progress = SILENT) -> Reduction:
    reduction = begin(stations, recipe)
    references = given_references(reduction.stations, recipe, progress.part(0, 0.3, "Reading the references"))
    for index, reference in enumerate(references):
        reduction = reduction.less(
            reference, progress.part(0.3, 0.7).share(index, len(references), "Removing the model")
        )
    before, after = (np.std(each[reduction.first_kind]) for each in (reduction.remainders[0], reduction.residual))
    if after > 1.2 * before:
        names = " and ".join(each.name for each in references)
        doubt = f"Removing {names} raised the SD from {before:.3g} to {after:.3g}. Check the quantity and its unit."
        reduction = replace(reduction, warnings=[doubt])
    return less_fitted(reduction, progress.part(0.7, 1))


def less_fitted(reduction: Reduction, progress: Progress = SILENT) -> Reduction:
    """Remove what is fitted to the stations: the terrain with its window, the height slope and the trend."""
    recipe = reduction.recipe
    if recipe.terrain:
        step = progress.part(0, 0.9, "Computing the terrain")
        terrain, recipe = residual_terrain(reduction.stations, reduction.residual, recipe, step.part(0, 0.3))
        warnings = [*reduction.warnings, *terrain.coverage_warning(reduction.stations, "stations")]
        reduction = replace(reduction.less(terrain, step.part(0.3, 1)), warnings=warnings)
    if recipe.height_slope == "auto":
        fit = reduction.slope_fit(progress.part(0.9, 1, "Fitting the height slope"))
        if fit is None:
            raise GravigridError("All stations have the same height, so no height slope can be fitted.")
        recipe = replace(recipe, height_slope=f"{fit.slope:.6g}", local_slope=True)
    if recipe.height_slope != "none":
        reduction = reduction.less(HeightSlope(float(recipe.height_slope)))
    if recipe.trend != "none":
        reduction = reduction.less(reduction.trend_of(reduction.residual))
    return replace(reduction, recipe=recipe)
