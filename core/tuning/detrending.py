"""The remove step: from the stations' values to the residuals that are collocated."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..recipe.fitted import NOTHING_FITTED, FittedModel
from ..recipe.plan import Plan, ReferencePlan
from ..reference.assembly import given_references, residual_terrain
from ..reference.base import HeightSlope
from ..reference.polynomial import WELL_DETERMINED, extrapolation
from ..reference.removal import Removal
from ..reference.separation import GeoidSeparation
from ..stations.checks import check_count
from .blunders import screened
from .density import with_density
from .route import less_topography
from .slope import slope_left

# A reference that raises the SD by more than this is of another quantity or unit than the values.
_SUSPICIOUS_RISE = 1.2


def remove(start: Removal, plan: Plan, known: FittedModel = NOTHING_FITTED, progress: Progress = SILENT) -> Removal:
    physical = less_physical(start, plan, known, progress.part(0, 0.9))
    return less_empirical(physical, plan, known, progress.part(0.9, 1))


def less_physical(start: Removal, plan: Plan, known: FittedModel, progress: Progress) -> Removal:
    """Remove what comes from files: the reductions, a grid, a gravity model, and the topography or the terrain."""
    removal = reduced(start, plan, known, progress.part(0, 0.35))
    removal = _less_given(removal, plan.references, progress.part(0.35, 0.7))
    return less_relief(removal, plan.references, known, progress.part(0.7, 1))


def less_empirical(removal: Removal, plan: Plan, known: FittedModel, progress: Progress) -> Removal:
    """Find the gross blunders, and remove what is made from the values of the other stations."""
    references = plan.references
    has_slope = references.has_slope or bool(removal.route and removal.route.slope)
    removal = screened(removal, plan, has_slope, known.blunders, progress.part(0, 0.6, "Looking for blunders"))
    if references.separation:
        removal = removal.less(GeoidSeparation(removal.stations[removal.sound], removal.reduction.density))
    if has_slope:
        slope = known.height_slope if references.slope is None else references.slope
        if slope is None:
            slope = _fitted_slope(removal, references.trend, progress.part(0.6, 1, "Fitting the height slope"))
        removal = removal.less(HeightSlope(slope))
    return removal.warning(*_trend_warnings(removal, references.trend)).less_trend(references.trend)


def reduced(start: Removal, plan: Plan, known: FittedModel, progress: Progress) -> Removal:
    """With the reductions that take time: the terrain correction, the density and the roots."""
    target = plan.reduction.target
    reduction = start.reduction.ready_for(target, progress.part(0, 0.7))
    reduction = with_density(reduction, known.density, progress.part(0.7, 0.9))
    if reduction.needs("root", target).any():
        reduction = reduction.with_roots(progress.part(0.9, 1))
    warnings = reduction.warnings(in_result=bool(reduction.needs("terrain", target).any()))
    if reduction is start.reduction:
        return start.warning(*warnings)
    check_count(reduction.given, plan.references.trend)
    return Removal.of(reduction, start.spacing, start.heights).warning(*warnings)


def less_relief(removal: Removal, plan: ReferencePlan, known: FittedModel, progress: Progress) -> Removal:
    """Less residual terrain or the whole topography, if the plan has either."""
    if not plan.residual_terrain:
        return less_topography(removal, plan, known.route, progress)
    progress = progress.part(0, 1, "Computing the terrain")
    asked = replace(plan.residual_terrain, window_km=plan.residual_terrain.window_km or known.terrain_window_km)
    terrain = residual_terrain(removal, plan, asked, progress.part(0, 0.3))
    removal = removal.less(terrain, progress.part(0.3, 1))
    return removal.warning(*terrain.coverage_warning(removal.stations, "stations"))


def _less_given(removal: Removal, plan: ReferencePlan, progress: Progress) -> Removal:
    references = given_references(removal, plan, progress.part(0, 0.4, "Reading the references"))
    for index, reference in enumerate(references):
        removal = removal.less(reference, progress.part(0.4, 1).share(index, len(references), "Removing the model"))
    before = np.std(removal.stations.value[removal.first_kind])
    after = np.std(removal.residual[removal.first_kind])
    if after <= _SUSPICIOUS_RISE * before:
        return removal
    names = " and ".join(each.name for each in references)
    return removal.warning(
        f"Removing {names} raised the SD from {before:.3g} to {after:.3g}. Check the quantity and its unit."
    )


def _fitted_slope(removal: Removal, trend: str, progress: Progress) -> float:
    fit = slope_left(removal, trend, progress)
    if fit is None:
        raise GravigridError("All stations have the same height, so no height slope can be fitted.")
    return float(f"{fit.slope:.6g}")


def _trend_warnings(removal: Removal, trend: str) -> list[str]:
    if not trend.startswith("poly"):
        return []
    order = int(trend.removeprefix("poly"))
    times = extrapolation(removal.stations, order)
    if not WELL_DETERMINED < times < math.inf:
        return []
    return [
        f"The layout cannot determine a polynomial of order {order}: away from the stations it is {times:.0f} times "
        "less certain than on an even survey, and may run wild. Set the trend to auto."
    ]
