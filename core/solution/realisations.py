"""Equally likely errors of a map, by conditional simulation.

A field is drawn from the multiscale covariance and observed at the stations with their noise. What collocation then
misses of it is a draw of the error, with the error's correlation from place to place.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, Points
from ..base.progress import SILENT, Progress
from ..covariance.derivatives import Waves
from ..covariance.multiscale import Multiscale
from ..predict.tiled import TiledCollocation
from ..stations.stations import Places
from .solution import Solution

#: So many share their waves and one solution, each with amplitudes of its own.
BATCH = 25


class Realisations:
    """One batch, of a solution with a multiscale covariance. It depends on the seed and its number alone."""

    def __init__(self, solution: Solution, seed: int, batch: int, progress: Progress = SILENT) -> None:
        random = np.random.default_rng([seed, batch])
        sites = solution.sites
        self._fit = solution.fit
        self._kernel = cast(Multiscale, solution.fit.covariance.harmonic)
        self._plane = Plane(sites.points.xyz)
        self._waves = Waves.drawn(self._kernel, BATCH, random)
        noise = np.sqrt(sites.variance)[:, None] * random.standard_normal((len(sites), BATCH))
        observed = replace(sites, values=self._drawn(sites.points, progress.part(0, 0.5)) + noise)
        self._solver = TiledCollocation(observed, self._kernel, progress=progress.part(0.5, 1))

    def at(self, places: Places, progress: Progress = SILENT) -> Array:
        """(places, realisations), in standard errors."""
        points = self._fit.points(places)
        estimate = self._solver.predict(points, progress.part(0, 0.5))
        misses = self._drawn(points, progress.part(0.5, 1)) - estimate.values
        return misses / np.sqrt(np.maximum(estimate.variance, 1e-12 * self._kernel.c0))[:, None]

    def _drawn(self, points: Points, progress: Progress) -> Array:
        return self._waves(self._plane.project(points.xyz), self._kernel.rise(points), progress)
