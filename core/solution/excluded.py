"""The stations that were excluded by hand, against the solution of the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.errors import Cancelled, GravigridError
from ..base.geometry import point_tree
from ..base.progress import Progress
from ..planning.platforms import with_platforms
from ..reference.reduction import Reduction
from ..stations.platforms import Platform
from ..stations.stations import Stations
from .solution import Solution

# A station is predicted within so many spacings of a used one. Further off it would have DEMs read for nothing.
_REACH = 20


def excluded_columns(solution: Solution, excluded: Stations, progress: Progress) -> dict[str, Array]:
    """Their value, residual, loo_miss, loo_sigma, standardised and dem_height; NaN where one cannot be had.

    A station may have been excluded because the run refused it, so none of them stops a run here.
    """
    removal = solution.fit.removal
    names = ("value", "residual", "loo_miss", "loo_sigma", "standardised", "dem_height")
    columns = {name: np.full(len(excluded), np.nan) for name in names}
    columns["value"] = _unreduced(removal.reduction, excluded).to(solution.plan.reduction.target).value
    km, nearest = point_tree(removal.stations.points.xyz).query(excluded.points.xyz)
    is_near = km < _REACH * removal.spacing
    if not is_near.any():
        return columns
    platform = np.where(excluded.platform == Platform.UNKNOWN, removal.stations.platform[nearest], excluded.platform)
    # Their places in the columns travel with them, since a reduction skips those that it cannot make.
    near = replace(excluded, platform=platform, sequence=np.arange(len(excluded)))[is_near]
    try:
        near = with_platforms(near, removal.reduction.relief, solution.plan.reduction.relief, must_know=False)
        columns["dem_height"][near.sequence] = near.surface
        near = _reduced(removal.reduction, near, progress.part(0, 0.5))
        columns["value"][near.sequence] = near.value
        for name, values in _against(solution, near, progress.part(0.5, 1)).items():
            columns[name][near.sequence] = values
    except GravigridError as error:
        if isinstance(error, Cancelled):
            raise
    return columns


def _unreduced(reduction: Reduction, stations: Stations) -> Reduction:
    """Of other stations, with the run's density and DEM."""
    return replace(reduction, given=stations, terrain=None, coarseness=None, roots=None)


def _reduced(of_run: Reduction, stations: Stations, progress: Progress) -> Stations:
    target = of_run.plan.target
    reduction = _unreduced(of_run, stations).ready_for(target, progress.part(0, 0.7))
    if reduction.needs("root", target).any():
        reduction = reduction.with_roots(progress.part(0.7, 1))
    return reduction.to(target)


def _against(solution: Solution, stations: Stations, progress: Progress) -> dict[str, Array]:
    removal = solution.fit.removal
    if not len(stations):
        return {}
    places = replace(stations, height=np.nan_to_num(stations.height))
    residual = stations.value - _offsets(solution, stations) - removal.restored(places, progress.part(0, 0.5))
    if solution.heights.needed_by:
        residual[np.isnan(stations.height)] = np.nan
    predicted, variance = solution.collocated(places, progress.part(0.5, 1))
    noise = solution.noise(places)
    for kind in set(stations.kind.tolist()).intersection(removal.stations.kind.tolist()) - {solution.plan.target_kind}:
        noise[stations.kind == kind] = solution.observations.variance[removal.stations.kind == kind].mean()
    miss, sigma = residual - predicted, np.sqrt(variance + noise)
    return {"residual": residual, "loo_miss": miss, "loo_sigma": sigma, "standardised": miss / sigma}


def _offsets(solution: Solution, stations: Stations) -> Array:
    """What `level_surveys` has taken off the used stations of the same surveys."""
    used, taken = solution.stations, np.zeros(len(stations))
    has_datum = stations.marked("is_level") & solution.fit.covariance.relates_quantities
    for offset in solution.offsets:
        if offset.relative_to:
            applies = (stations.survey == offset.survey) & (has_datum | (solution.plan.offsets == "remove"))
        else:
            applies = stations.kind == used.kind[used.survey == offset.survey][0]
        taken[applies] += offset.value
    return taken
