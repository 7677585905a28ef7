"""The residuals as the searches and the plots take them: without gross blunders, as an ECF or in patches."""

from __future__ import annotations

import numpy as np

from ..base.arrays import rms
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..covariance.empirical import EmpiricalCovariance, default_rings, empirical_covariance
from ..predict.base import Sites
from ..reference.removal import Removal
from ..stations.thinning import one_per_cell
from .patches import Patch, sample_patches

# Stations in a square of a third of the spacing are a track or a cluster. They are thinned if that takes 30% of all.
_DENSE, _WORTH_THINNING, _FEWEST_THINNED = 3, 0.7, 20
_FEWEST_RINGS, _MOST_RINGS = 6, 200


def check_not_explained(removal: Removal) -> None:
    if rms(removal.residual[removal.sound]) <= 1e-9 * rms(removal.stations.value):
        raise GravigridError(
            "The trend explains the values exactly, so no covariance can be tuned. Choose a lower trend."
        )


def residual_ecf(removal: Removal, interval_km: float | None, progress: Progress = SILENT) -> EmpiricalCovariance:
    """Of the stations that hold the first layer's quantity."""
    which = removal.first_kind & removal.sound
    xyz = removal.stations.points.xyz[which]
    values = removal.residual[which]
    thinned = one_per_cell(xyz, removal.spacing / _DENSE)
    if _FEWEST_THINNED < len(thinned) < _WORTH_THINNING * len(xyz):
        # Dense tracks must not outvote the net around them.
        xyz, values = xyz[thinned], values[thinned]
    interval, rings = default_rings(xyz, removal.spacing)
    if interval_km:
        rings = int(np.clip(rings * interval / interval_km, _FEWEST_RINGS, _MOST_RINGS))
        interval = interval_km
    return empirical_covariance(xyz, values, interval, rings, progress=progress)


def residual_patches(removal: Removal, buffer_km: float) -> list[Patch]:
    """With the stations' own variances only."""
    stations = removal.stations
    sites = Sites(stations.points.flat(), removal.residual[:, None], stations.sigma**2)
    return sample_patches(sites[removal.sound], removal.spacing, buffer_km)
