"""The best way to make free-air anomalies follow a DEM's relief: the whole topography, a height slope, or neither."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..base.arrays import Array
from ..base.geometry import station_spacing
from ..base.progress import Progress
from ..recipe.fitted import Route
from ..recipe.plan import ReferencePlan
from ..reference.assembly import modelled_topography
from ..reference.reduction import Reduction, Topography
from ..reference.removal import Removal
from ..terrain.corrections import Terrain
from ..terrain.relief import Relief
from .regression import patches_of, quick_misses, regression
from .slope import SLOPE_HELPS

# Once the topography is off, a slope only mends its density, and is taken from this many standard errors on. In 48
# samples of three surveys it cut the held-out miss by 9 to 18% above that (all at Clear Lake), and by under 2% below.
_SIGNIFICANT_SLOPE = 3.0
# Beyond this many stations, the terrain of a sample decides whether that of all is needed.
_MOST_TRIED = 15_000
# Up to a tenth of the stations are given up for want of heights.
_LEAST_WITH_HEIGHTS = 0.9
_NAMES = {
    Route(bouguer=False, slope=False): "Nothing",
    Route(bouguer=False, slope=True): "A height slope",
    Route(bouguer=True, slope=False): "The topography",
    Route(bouguer=True, slope=True): "The topography and a slope",
}


class _Trial(NamedTuple):
    """The mean absolute leave-one-out residual of a route in mGal, and its slope in standard errors."""

    left: float
    slope_in_errors: float = 0.0


def less_topography(removal: Removal, plan: ReferencePlan, known: Route | None, progress: Progress) -> Removal:
    """Turn free-air residuals into complete Bouguer ones, if that is asked for or predicts best."""
    if plan.topography == "none":
        return removal
    if plan.topography == "bouguer":
        return _by_way_of_bouguer(removal, plan, progress)

    stations = removal.stations
    missing = np.isnan(stations.height)
    if 1 - missing.mean() < _LEAST_WITH_HEIGHTS or stations.in_layer_without_heights.any():
        return removal.warning(
            f"{missing.sum():,} stations have no height (--height), so the anomalies cannot be made to follow the "
            "DEM's relief."
        )
    usable = removal
    if missing.any():
        note = f"Skipped {missing.sum():,} stations without a height, first {stations.describe_first(missing)}."
        usable = replace(removal[~missing], spacing=station_spacing(stations.points.xyz[~missing])).warning(note)
    usable = replace(usable, route=known) if known else _with_best_route(usable, plan, progress.part(0, 0.6))
    route = cast(Route, usable.route)
    if route.bouguer:
        return _by_way_of_bouguer(usable, plan, progress.part(0.6, 1))
    if route.slope:
        return usable
    return replace(removal, route=route, routes_tried=usable.routes_tried)


def _topography(removal: Removal, plan: ReferencePlan, reduction: Reduction) -> tuple[Topography, Array]:
    """The reference, and its values at the reduction's stations."""
    relief = cast(Relief, reduction.relief)
    modelled = modelled_topography(removal, plan)
    topography = Topography(relief, reduction.footing, reduction.plan.radius_km, reduction.density, modelled)
    return topography, topography.given(reduction.given, cast(Terrain, reduction.terrain))


def _by_way_of_bouguer(removal: Removal, plan: ReferencePlan, progress: Progress) -> Removal:
    reduction = removal.reduction.with_terrain(progress)
    reduction.require_cover()
    stations = removal.stations
    # Where the DEM's correction was undone to get the free-air anomaly, its error is in the sigma already.
    has_error = reduction.needs("terrain", "anomaly") & np.isnan(stations.terrain_correction)
    stations = replace(stations, sigma=np.hypot(stations.sigma, np.where(has_error, 0.0, reduction.dem_error)))
    removal = replace(removal, reduction=reduction, stations=stations).warning(*reduction.height_warnings())
    return removal.less_known(*_topography(removal, plan, reduction))


def _with_best_route(removal: Removal, plan: ReferencePlan, progress: Progress) -> Removal:
    if len(removal.stations) <= _MOST_TRIED:
        removal = replace(removal, reduction=removal.reduction.with_terrain(progress.part(0, 0.7)))
    trials = _tried_routes(removal, plan, progress.part(0.7, 1, "Trying the topography"))
    if not trials:
        return replace(removal, route=Route())
    left = {route: trial.left for route, trial in trials.items()}
    without = Route(bouguer=False, slope=left[Route(False, True)] < SLOPE_HELPS * left[Route(False, False)])
    is_significant = trials[Route(True, True)].slope_in_errors > _SIGNIFICANT_SLOPE
    by_bouguer = Route(bouguer=True, slope=is_significant and left[Route(True, True)] < left[Route(True, False)])
    best = by_bouguer if left[by_bouguer] <= left[without] else without
    return replace(removal, route=best, routes_tried={name: left[route] for route, name in _NAMES.items()})


def _tried_routes(removal: Removal, plan: ReferencePlan, progress: Progress) -> dict[Route, _Trial]:
    """Each route under the untuned covariance that suits it best; none if the DEM does not reach the stations."""
    # The patches first hold the stations' numbers, so that the terrain is computed for those stations alone.
    patches = patches_of(removal.stations, np.arange(len(removal.stations))[:, None], removal.spacing)
    used = np.unique(np.concatenate([each.sites.values[:, 0] for each in patches]))
    sample = removal.reduction[used].with_terrain(progress.part(0, 0.7))
    if sample.off_dem.all():
        return {}
    free_air = removal.residual[used]
    _, topography = _topography(removal, plan, sample)
    columns = np.column_stack([free_air, free_air - topography, sample.given.height])
    for index, patch in enumerate(patches):
        own = columns[used.searchsorted(patch.sites.values[:, 0])]
        patches[index] = replace(patch, sites=replace(patch.sites, values=own - own.mean(axis=0)))

    trials = dict.fromkeys(_NAMES, _Trial(np.inf))
    for misses, variance in quick_misses(patches, removal.spacing, progress.part(0.7, 1)):
        of_free_air, of_bouguer, of_height = misses.T
        for route in _NAMES:
            miss = of_bouguer if route.bouguer else of_free_air
            slope_in_errors = 0.0
            if route.slope:
                slope, error = regression(miss, of_height, variance)
                miss = miss - slope * of_height
                slope_in_errors = abs(slope) / max(error, 1e-300)
            trials[route] = min(trials[route], _Trial(float(abs(miss).mean()), slope_in_errors))
    return trials
