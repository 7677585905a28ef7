"""The gradient of a survey's field, collocated from the stations like the field itself.

Components are towards true east, true north and down, per km.
"""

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
from ..covariance.derivatives import gradient_covariances, some_components
from ..covariance.local import LocalKernel
from ..covariance.multiscale import Multiscale
from ..predict.system import System, SystemPredictor
from ..recipe.quantities import QUANTITIES
from ..stations.stations import Places
from .lines import LineSolution
from .solution import Solution

# Half the span of the differences that are taken of what was removed.
_STEP_KM = 0.1
# So many covariances stay in the processor's cache.
_CACHED_ELEMENTS = 40_000


class Gradient(NamedTuple):
    #: (places, 3)
    values: Array
    #: Of their errors: (places, 3, 3).
    covariance: Array

    @property
    def errors(self) -> Array:
        return np.sqrt(np.maximum(np.einsum("pcc->pc", self.covariance), 0))


def unresolved_components(solution: Solution) -> int:
    """How many of the top components count as noise. With ever shallower ones, the gradient would grow without bound.

    The first lies above what the closest stations resolve. So may the second, unless it stands out from the noise.
    """
    if isinstance(solution, LineSolution):
        # Lines have only the components that their nodes resolve.
        return 0
    second = cast(Multiscale, solution.fit.covariance.harmonic).variances[1]
    return 2 if second < np.median(solution.observations.variance) else 1


def gradient_at(solution: Solution, places: Places, progress: Progress = SILENT) -> Gradient:
    """Of a harmonic solution."""
    if isinstance(solution, LineSolution):
        values, covariance = _from_lines(solution, places, progress)
    else:
        values, covariance = _from_points(solution, places, progress)
    values = values + _differences(places, solution.fit.removal.restored)
    if solution.stations.site:
        return Gradient(values, covariance)
    scale = _onto_ellipsoid(places.lat)
    return Gradient(values * scale, covariance * scale[:, :, None] * scale[:, None])


def _from_points(solution: Solution, places: Places, progress: Progress) -> Gradient:
    """Of the residual field."""
    points = solution.fit.points(places)
    systems = cast(SystemPredictor, solution.solver.systems)
    estimate = partial(_estimate, unresolved_components(solution), QUANTITIES[solution.plan.result].falloff)
    rows = systems.evaluated(points, estimate, progress, isotropic=True)
    collocated, covariance = np.split(rows.reshape(len(places), 3, -1), [-3], axis=2)
    if solution.trend_error:
        missed = _differences(places, solution.trend_error) - collocated[..., 1:]
        covariance = covariance + np.einsum("pak,pbk->pab", missed, missed)
    if solution.calibration:
        covariance = covariance * solution.calibration.field(points.xyz)[:, None, None]
    return Gradient(collocated[..., 0], covariance)


def _from_lines(solution: LineSolution, places: Places, progress: Progress) -> Gradient:
    """Of the residual field. The points' own solution enters as it does into the field, with one ρ for all three."""
    share = 0.6 if solution.of_points else 1.0
    points = solution.lines.points(places)
    joint, alone, of_levelling = solution.lines.collocation.gradients(points, progress.part(0, share))
    covariance = solution.calibrated(places, joint.covariance, of_levelling)
    if not solution.of_points:
        return Gradient(joint.values, covariance)
    own = _from_points(solution.of_points, places, progress.part(share, 1))
    rho = np.clip(np.einsum("pcc->p", joint.covariance) / np.einsum("pcc->p", alone.covariance), 0, 1)[:, None]
    values = joint.values + rho * (own.values - alone.values)
    return Gradient(values, (1 - rho[..., None]) * covariance + rho[..., None] ** 2 * own.covariance)


def _estimate(unresolved: int, falloff: int, system: System, targets: Points) -> Array:
    """For each target and component in turn: the value columns, and a row of the errors' covariance."""
    kernel = cast("Multiscale | LocalKernel", system.kernel).as_multiscale()
    resolved = some_components(kernel, slice(unresolved, None))
    sites = system.sites.points
    found = []
    for part in chunks(len(targets), max(_CACHED_ELEMENTS // len(sites), 64)):
        # By component, target and site; and by component and target.
        cross, variances = gradient_covariances(resolved, targets[part], sites, falloff)
        rows = cross.reshape(-1, len(sites))
        values = linalg.product(rows, system.weights).reshape(*variances.shape, -1).swapaxes(0, 1)
        explained = system.whitened(rows).reshape(*variances.shape, -1)
        covariance = variances.T[:, None] * np.eye(3) - np.einsum("ats,bts->tab", explained, explained)
        found.append(np.concatenate([values, covariance], axis=2).reshape(len(values), -1))
    return np.concatenate(found)


def _differences(places: Places, function: Callable[[Places], Array]) -> Array:
    """The gradient of a function by central differences: (places, 3), and then the function's own columns."""
    twice = places[np.tile(np.arange(len(places)), 2)]
    steps = np.repeat([_STEP_KM, -_STEP_KM], len(places))
    xyz = twice.points.xyz
    east, north, _ = np.moveaxis(local_axes(xyz), 1, 0)
    moved = []
    for direction in (east, north):
        lon, lat = to_lon_lat(xyz + steps[:, None] * direction)
        moved.append(replace(twice, lon=lon, lat=lat))
    moved.append(replace(twice, height=twice.height - 1000 * steps))
    found = []
    for each in moved:
        ahead, behind = np.split(function(each), 2)
        found.append((ahead - behind) / (2 * _STEP_KM))
    return np.stack(found, axis=1)


def _onto_ellipsoid(lat: Array) -> Array:
    """The sphere's radius over the ellipsoid's radius of curvature, for each component: (places, 3)."""
    w_squared = 1 - earth.ECCENTRICITY_SQUARED * np.sin(np.radians(lat)) ** 2
    prime_vertical = earth.SEMI_MAJOR / np.sqrt(w_squared)
    meridian = prime_vertical * (1 - earth.ECCENTRICITY_SQUARED) / w_squared
    return np.column_stack([EARTH_RADIUS_M / prime_vertical, EARTH_RADIUS_M / meridian, np.ones(len(lat))])
