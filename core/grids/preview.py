"""A coarse first look at a survey, from some of its stations and a guessed covariance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import spread_indices
from ..base.geometry import Points
from ..formats.raster import Grid
from ..planning.planned import Planned
from ..predict.base import Sites
from ..predict.system import System
from ..recipe.quantities import KINDS
from ..stations.thinning import one_per_cell
from ..tuning.likelihood import first_guess
from .geotiffs import Rasters

_CELLS, _STATIONS = 70, 600


def preview(planned: Planned, grid: Grid) -> Rasters | None:
    """None where the stations do not hold the result yet."""
    start, result = planned.start, planned.plan.result
    stations = start.stations[(start.stations.kind == KINDS.index(result)) & np.isfinite(start.stations.value)]
    if len(stations) < 12:
        return None
    stations = stations[spread_indices(len(stations), 50_000)]
    kept = one_per_cell(stations.points.xyz, start.spacing * np.sqrt(max(len(stations) / _STATIONS, 1)) / 2)
    stations = stations[kept[spread_indices(len(kept), _STATIONS)]]
    middle = np.median(stations.value)
    # So that a gross blunder does not take all the colours.
    limit = 3 * np.quantile(abs(stations.value - middle), 0.9)
    sites = Sites(
        stations.points.flat(), np.clip(stations.value - middle, -limit, limit)[:, None], np.zeros(len(stations))
    )
    kernel, noise = first_guess(sites, None)
    system = System.solved(kernel, replace(sites, variance=sites.variance + noise**2 + 1e-4 * kernel.c0))
    rows, columns = (max(round(size * _CELLS / max(grid.shape)), 2) for size in grid.shape)
    coarse = replace(
        grid, dx=grid.dx * grid.shape[1] / columns, dy=grid.dy * grid.shape[0] / rows, shape=(rows, columns)
    )
    values, variance = system.estimate(Points.at(*coarse.lon_lat(slice(0, rows)))).T.reshape(2, rows, columns)
    layers = {"anomaly": middle + values, "error": np.sqrt(np.maximum(variance, 0))}
    return Rasters(coarse, replace(planned.choices, predict=result).products, layers)
