"""How the values grow with height."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import rms
from ..base.progress import SILENT, Progress
from ..reference.removal import Removal
from .regression import patches_of, quick_misses, regression

#: A height slope is worth fitting if it leaves less than this share of the leave-one-out residuals.
SLOPE_HELPS = 0.9


class SlopeFit(NamedTuple):
    """In the values' unit per m. The leave-one-out RMS with and without it is that of a quick, untuned covariance."""

    slope: float
    rms_with: float
    rms_without: float

    @property
    def helps(self) -> bool:
        return self.rms_with < SLOPE_HELPS * self.rms_without


def slope_left(removal: Removal, trend: str, progress: Progress = SILENT) -> SlopeFit | None:
    """The slope that is left in the residuals beside this trend; None if the heights cannot give one."""
    removal = removal[removal.sound & (removal.stations.line < 0)]
    stations = removal.stations
    if len(stations) < 3:
        return None
    if np.isnan(stations.height).any() or np.ptp(stations.height) == 0 or not removal.first_kind.all():
        return None
    columns = [each - removal.trend_of(each, trend)(stations) for each in (removal.residual, stations.height)]
    patches = patches_of(stations, np.column_stack(columns), removal.spacing)
    fits = []
    for misses, variance in quick_misses(patches, removal.spacing, progress):
        of_values, of_heights = misses.T
        slope = regression(of_values, of_heights, variance).slope
        fits.append(SlopeFit(slope, rms(of_values - slope * of_heights), rms(of_values)))
    best = min(fits, key=lambda fit: fit.rms_with)
    return best._replace(rms_without=min(fit.rms_without for fit in fits))
