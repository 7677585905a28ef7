"""The gradient of a survey's field, collocated from the stations like the field itself."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Callable, NamedTuple, cast

import numpy as np

from ..base import earth, linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Points, local_axes, to_lon_lat
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_M
from ..covariance.derivatives import gradient_covariances, some_components, unwrapped
from ..covariance.multiscale import Multiscale
from ..predict.system import System
from ..predict.tiled import TiledCollocation
from ..stations.stations import Places
from .solution import Solution

# Half the span of the differences that are taken of what was removed.
_STEP_KM = 0.1
_CACHED_ELEMENTS = 40_000


class Gradient(NamedTuple):
    """By place: towards true east, true north and down, per km; and the covariance matrix of their errors."""

    values: Array
    covariance: Array

    @property
    def errors(self) -> Array:
        return np.sqrt(np.maximum(np.einsum("pcc->pc", self.covariance), 0))


def unresolved_components(solution: Solution) -> int:
    """How many of the top rungs count as noise. With ever shallower ones, the gradient would grow without bound.

    The first lies above what the closest stations resolve. So may the second, unless it stands out from the noise.
    """
    return 1 + int(cast(Multiscale, solution.fit.kernel).variances[1] < np.median(solution.observations.variance))


def gradient_at(solution: Solution, places: Places, progress: Progress = SILENT) -> Gradient:
    """Of a harmonic solution."""
    points, columns = solution.fit.points(places), solution.sites.values.shape[1]
    evaluate, solver = (
        partial(_estimate, unresolved_components(solution)),
        cast(TiledCollocation, solution.solver.predictor),
    )
    rows = solver.blended(points, evaluate, progress.part(0, 0.9), stretched=False)
    rows = rows.reshape(len(places), 3, -1)
    values = rows[..., 0] + _differences(places, lambda at: solution.fit.removal.restored(at, progress.part(0.9, 0.9)))
    covariance = rows[..., columns:]
    if solution.trend_error:
        missed = _differences(places, solution.trend_error) - rows[..., 1:columns]
        covariance = covariance + np.einsum("pak,pbk->pab", missed, missed)
    if solution.calibration:
        covariance = covariance * solution.calibration.field(points.xyz)[:, None, None]
    scale = np.ones(values.shape) if solution.stations.site else _onto_ellipsoid(places.lat)
    return Gradient(values * scale, covariance * scale[:, :, None] * scale[:, None])


def _estimate(unresolved: int, system: System, targets: Points) -> Array:
    """For each target and component in turn: the value columns, and a row of the errors' covariance."""
    ladder, sites, found = some_components(unwrapped(system.kernel), slice(unresolved, None)), system.sites.points, []
    for part in chunks(len(targets), max(_CACHED_ELEMENTS // len(sites), 64)):
        cross, variances = gradient_covariances(ladder, targets[part], sites)
        rows = cross.reshape(-1, len(sites))
        values = linalg.product(rows, system.weights).reshape(*variances.shape, -1).swapaxes(0, 1)
        explained = system.whitened(rows).reshape(cross.shape)
        covariance = variances.T[:, None] * np.eye(3) - np.einsum("ats,bts->tab", explained, explained)
        found.append(np.concatenate([values, covariance], axis=2).reshape(len(values), -1))
    return np.concatenate(found)


def _differences(places: Places, function: Callable[[Places], Array]) -> Array:
    xyz, found = places.points.xyz, []
    axes, twice = local_axes(xyz), places[np.tile(np.arange(len(places)), 2)]
    steps = np.repeat([_STEP_KM, -_STEP_KM], len(places))
    for axis in range(3):
        if axis < 2:
            lon, lat = to_lon_lat(np.tile(xyz, (2, 1)) + steps[:, None] * np.tile(axes[:, axis], (2, 1)))
            moved = replace(twice, lon=lon, lat=lat)
        else:
            moved = replace(twice, height=twice.height - 1000 * steps)
        ahead, behind = np.split(function(moved), 2)
        found.append((ahead - behind) / (2 * _STEP_KM))
    return np.stack(found, axis=1)


def _onto_ellipsoid(lat: Array) -> Array:
    """The sphere's km in one of the ellipsoid's, for each component."""
    flatter = 1 - earth.ECCENTRICITY_SQUARED * np.sin(np.radians(lat)) ** 2
    east = EARTH_RADIUS_M / earth.SEMI_MAJOR * np.sqrt(flatter)
    return np.column_stack([east, east * flatter / (1 - earth.ECCENTRICITY_SQUARED), np.ones(len(lat))])
