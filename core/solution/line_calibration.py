"""Errors that follow the place, learnt from whole lines that are left out.

Most of such a line's residual is its own bias and drift, which say nothing of the field around it. So the straight line
through its residuals is taken off, and the rest calibrates the field as the residuals of points do. What the levelling
leaves unknown is the same all over the survey, and is only widened, if the whole residuals ask for that.

A leg of a lone track is predicted from so far away that it says little of the ground close to the track. So short gaps
along the lines calibrate the field too.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import BAND_95, Array
from ..base.geometry import Points
from ..lines.levelling import Levelling, Misses
from ..predict.base import Estimate, Sites
from ..predict.local_mean import LocalMeans
from .calibration import FIELD, NOISE, Calibration


class LineCalibration:
    def __init__(self, levelling: Levelling, sound: Array, means: LocalMeans) -> None:
        """`sound` and `means` are those of the lines' observations."""
        whole, local = levelling.misses, levelling.local_misses
        centres = levelling.observations.centres[levelling.observations.line >= 0]
        self._local = _calibration(centres, local, whole.noise, sound, means)
        in_gaps = levelling.gap_misses
        self._in_gaps = _calibration(centres, in_gaps, in_gaps.noise, sound, means)

        factors = self._local.at_stations
        of_local = factors[:, FIELD] * (local.variance - local.noise) + factors[:, NOISE] * local.noise
        of_straight = np.maximum(whole.variance - local.variance, 0)
        #: The factor on the variance that comes from the biases and drifts.
        self.of_levelling = _widening(whole, of_local, of_straight, sound)
        #: Of each observation's residual when its line is left out.
        self.variance = of_local + self.of_levelling * of_straight

    def of_field(self, xyz: Array) -> Array:
        """The factor on the rest of the formal variance: the larger of those for whole lines and for short gaps."""
        return np.maximum(self._local.field(xyz), self._in_gaps.field(xyz))


def _calibration(centres: Points, misses: Misses, single: Array, sound: Array, means: LocalMeans) -> Calibration:
    sites = Sites(centres, misses.miss[:, None], misses.noise)
    unseen = Estimate(np.zeros((len(sites), 1)), misses.variance - misses.noise)
    return Calibration(sites, unseen, single, sound, True, means)


def _widening(whole: Misses, of_local: Array, of_straight: Array, sound: Array) -> float:
    """The least factor from 1 up that puts 95% of the residuals inside the band."""
    needed = ((whole.miss / BAND_95) ** 2 - of_local) / np.maximum(of_straight, 1e-3 * whole.variance)
    return float(np.clip(np.quantile(needed[sound], 0.95), 1, 10))
