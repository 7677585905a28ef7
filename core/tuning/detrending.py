"""The remove step: from screened stations to the residuals that are collocated."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, rms
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..predict.base import Sites
from ..reference.assembly import given_references, residual_terrain
from ..reference.base import HeightSlope
from ..reference.polynomial import extrapolation
from ..reference.removal import WELL_DETERMINED, Removal
from ..stations.stations import Places
from .patches import sample_patches
from .topography import SLOPE_HELPS, less_topography, quick_misses, reduced, regression


def remove(removal: Removal, progress: Progress = SILENT) -> Removal:
    removal, progress = reduced(removal, progress.part(0, 0.3)), progress.part(0.3, 1)
    references = given_references(removal.stations, removal.settled, progress.part(0, 0.3, "Reading the references"))
    for index, reference in enumerate(references):
        removal = removal.less(reference, progress.part(0.3, 0.7).share(index, len(references), "Removing the model"))
    before, after = (np.std(each[removal.first_kind]) for each in (removal.remainders[0], removal.residual))
    if after > 1.2 * before:
        names = " and ".join(each.name for each in references)
        doubt = f"Removing {names} raised the SD from {before:.3g} to {after:.3g}. Check the quantity and its unit."
        removal = replace(removal, warnings=[*removal.warnings, doubt])
    return less_fitted(removal, progress.part(0.7, 1))


def less_fitted(removal: Removal, progress: Progress = SILENT) -> Removal:
    """Remove what is fitted to the stations: the topography or the terrain, the height slope and the trend."""
    recipe = removal.settled
    removal = less_topography(removal, progress.part(0, 0 if recipe.terrain else 0.9))
    if recipe.terrain:
        step = progress.part(0, 0.9, "Computing the terrain")
        terrain = residual_terrain(removal.stations, removal.residual, recipe, step.part(0, 0.3))
        warnings = [*removal.warnings, *terrain.coverage_warning(removal.stations, "stations")]
        removal = replace(removal.less(terrain, step.part(0.3, 1)), warnings=warnings)
    if removal.height_slope == "auto":
        fit = slope_left(removal, progress.part(0.9, 1, "Fitting the height slope"))
        if fit is None:
            raise GravigridError("All stations have the same height, so no height slope can be fitted.")
        removal = removal.less(HeightSlope(float(f"{fit.slope:.6g}")))
    elif recipe.height_slope != "none":
        removal = removal.less(HeightSlope(float(recipe.height_slope)))
    if (
        "poly" in recipe.trend
        and WELL_DETERMINED < (times := extrapolation(removal.stations, int(recipe.trend[4]))) < math.inf
    ):
        doubt = (
            f"The layout cannot determine a polynomial of order {recipe.trend[4]}: away from the stations it is "
            f"{times:.0f} times less certain than on an even survey, and may run wild. Set the trend to auto."
        )
        removal = replace(removal, warnings=[*removal.warnings, doubt])
    return removal if recipe.trend == "none" else removal.less(removal.trend_of(removal.residual))


class SlopeFit(NamedTuple):
    """The leave-one-out RMS with and without the slope is that of a quick, untuned covariance."""

    slope: float
    rms_with: float
    rms_without: float

    @property
    def helps(self) -> bool:
        return self.rms_with < SLOPE_HELPS * self.rms_without


def fit_slope(places: Places, values: Array, heights: Array, spacing: float, progress: Progress = SILENT) -> SlopeFit:
    """Regress the values' leave-one-out misses on those of the heights.

    The raw values would give the regional relation, which isostasy makes far smaller than the local one.
    """
    sites = Sites(places.points.flat(), np.column_stack([values, heights]), np.zeros(len(values)))
    patches, fits = sample_patches(sites, spacing), []
    for misses, variance in quick_misses(patches, spacing, progress):
        slope = regression(misses[:, 0], misses[:, 1], variance)[0]
        fits.append(SlopeFit(slope, rms(misses[:, 0] - slope * misses[:, 1]), rms(misses[:, 0])))
    best = min(fits, key=lambda fit: fit.rms_with)
    return best._replace(rms_without=min(fit.rms_without for fit in fits))


def slope_left(removal: Removal, progress: Progress = SILENT) -> SlopeFit | None:
    """The slope that is left in the residuals; None if the heights cannot give one."""
    stations, heights = removal.stations, removal.stations.height
    if np.isnan(heights).any() or np.ptp(heights) == 0 or not removal.first_kind.all():
        return None
    values, relief = (each - removal.trend_of(each)(stations) for each in (removal.residual, heights))
    return fit_slope(stations, values, relief, removal.spacing, progress)
