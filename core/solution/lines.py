"""A solved survey with lines.

The joint solution J takes the points only as means, under one covariance. Their own solution L has their detail and
their local covariance. With S for J's solution of the points alone, J's error is ρ times S's and a part that no point
can tell of, where ρ = cov(J, S) / var S. So the result is J + ρ(L − S): L among the points, and J among the lines.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..base.arrays import Array, rms
from ..base.geometry import Points, point_tree
from ..base.progress import SILENT, Progress
from ..lines.collocation import Estimates
from ..lines.stretches import SUSPECT, bad_stretches
from ..stations.stations import Places
from ..tuning.lines import LineFit
from .line_calibration import LineCalibration
from .solution import Collocated, LeftOut, Solution, Suspects

# The lines fade out of the result between these multiples of the distance to so many of the nearest points.
_SCREENED, _SCREENING_POINTS = (1.5, 2.5), 12


@dataclass(frozen=True)
class LineSolution(Solution):
    """`unseen` and `means` are those of the lines' observations, which are the last of the `sites`."""

    line_calibration: LineCalibration | None = None
    of_points: Solution | None = None

    @property
    def lines(self) -> LineFit:
        return cast(LineFit, self.fit.lines)

    @property
    def varies(self) -> bool:
        return bool(self.of_points and self.of_points.varies)

    @property
    def weighed_down(self) -> Array:
        return self._by_station(self.lines.weighed_down[self._first :], ~self.fit.removal.sound[self._is_point])

    @property
    def unpredicted_share(self) -> float:
        """A lone track cannot be predicted from others, however sound it is. So its own neighbours are what counts."""
        levelling = self.lines.levelling
        residual = levelling.residual
        behind, ahead = (residual[levelling.observations.moved_along(shift)] for shift in (-1, 1))
        return rms((residual - (behind + ahead) / 2)[self._first :]) / max(rms(residual[self._first :]), 1e-300)

    def left_out(self) -> LeftOut:
        """A node has the residual of its observation with its whole line left out; a point that from other points."""
        miss, variance, _ = self.lines.levelling.misses
        if self.line_calibration:
            variance = self.line_calibration.variance
        of_points = self.of_points.left_out() if self.of_points else self._few_points_left_out
        return LeftOut(self._by_station(miss, of_points.miss), self._by_station(np.sqrt(variance), of_points.sigma))

    def suspects(self, threshold: float | None = None, progress: Progress = SILENT) -> Suspects:
        flagged = self.lines.weighed_down.copy()
        for stretch in bad_stretches(self.lines.levelling, threshold or SUSPECT):
            flagged[stretch.index] = True
        miss, sigma = self.left_out()
        standardised = miss / sigma
        of_points = self.weighed_down[self._is_point]
        if self.of_points:
            standardised[self._is_point], of_points = self.of_points.suspects(threshold, progress)
        return Suspects(standardised, self._by_station(flagged[self._first :], of_points))

    def collocated(self, places: Places, progress: Progress) -> Collocated:
        """Well inside the points and far from the lines, the result is the points' own, which is far quicker."""
        share = self._share_of_lines(places)
        near, far = np.flatnonzero(share > 0), np.flatnonzero(share < 1)
        found = np.zeros((2, len(places)))
        done = 0.8 if len(far) else 1.0
        if len(near):
            values, covariance = self.at_levels(places[near], [0.0], progress.part(0, done))
            found[:, near] = share[near] * np.array([values[:, 0], np.maximum(covariance[:, 0, 0], 0)])
        if self.of_points and len(far):
            residual, variance = self.of_points.collocated(places[far], progress.part(done, 1))
            found[:, far] += (1 - share[far]) * np.array([residual + self._mean_of_points(places[far]), variance])
        return Collocated(*found)

    def _share_of_lines(self, places: Places) -> Array:
        """From 1 where the lines may add to what the points know, smoothly to 0 where the points screen them off."""
        if not (self.of_points and self.lines.heights.ground):
            return np.ones(len(places))
        xyz = places.points.xyz
        to_points, _ = point_tree(self.of_points.sites.points.xyz).query(xyz, [_SCREENING_POINTS])
        to_lines, _ = point_tree(self.lines.nodes.points.xyz).query(xyz)
        ratio = to_lines / np.maximum(to_points[:, 0], 1e-9)
        screened = np.clip((ratio - _SCREENED[0]) / (_SCREENED[1] - _SCREENED[0]), 0, 1)
        # The points' own solution holds on their surface alone.
        screened[self.lines.points(places).height > 0] = 0
        return 1 - screened**2 * (3 - 2 * screened)

    def at_levels(self, places: Places, lifts_km: Sequence[float], progress: Progress) -> Estimates:
        """The residual field at these heights above the places, with the covariance of its errors."""
        count = len(lifts_km)
        targets = self.lines.points(places)
        # The points' own solution may hold on the ground alone, while a target lies above it.
        has_own_level = bool(self.of_points and not self.lines.heights.serves_points and targets.height.any())

        def levels(points: Points) -> list[Points]:
            lifted = [replace(points, height=points.height + 1000 * km) for km in lifts_km]
            # Last, the place at which the points' own solution holds.
            return [*lifted, points.flat()] if has_own_level else lifted

        share = 0.6 if self.of_points else 1.0
        joint = self.lines.collocation.at_levels(targets, levels, progress.part(0, share))
        values = joint.all.values[:, :count]
        covariance = joint.all.covariance[:, :count, :count]
        of_levelling = joint.of_levelling[:, :count, :count]
        if not self.of_points:
            return Estimates(values, self.calibrated(places, covariance, of_levelling))

        at = count if has_own_level else 0
        variance_of_alone = np.maximum(joint.points.covariance[:, at, at], 1e-300)
        rho = np.clip(joint.all.covariance[:, :count, at] / variance_of_alone[:, None], 0, 1)
        own = self.of_points.collocated(places, progress.part(share, 1))
        detail = own.residual + self._mean_of_points(places) - joint.points.values[:, at]
        squares = rho[:, :, None] * rho[:, None]
        beyond_points = self.calibrated(places, covariance - squares * variance_of_alone[:, None, None], of_levelling)
        return Estimates(values + rho * detail[:, None], beyond_points + squares * own.variance[:, None, None])

    def calibrated(self, places: Places, covariance: Array, of_levelling: Array) -> Array:
        """A formal covariance, (places, quantities, quantities), of which a part comes from the biases and drifts."""
        if not self.line_calibration:
            return covariance
        factor = self.line_calibration.of_field(places.points.xyz)[:, None, None]
        return factor * (covariance - of_levelling) + self.line_calibration.of_levelling * of_levelling

    def noise(self, places: Places) -> Array:
        """Of a sample on a new line, or of a new point where the nearest station is one."""
        _, nearest = point_tree(self.stations.points.xyz).query(places.points.xyz)
        station = self.stations[nearest]
        noise = np.array(self.fit.covariance.noise)[station.layer] ** 2
        on_line = station.is_node
        if on_line.any():
            noise[on_line] += station[on_line].of_lines("scatter") ** 2
        if self.of_points and not on_line.all():
            noise[~on_line] = self.of_points.noise(places[~on_line])
        return noise

    @property
    def _first(self) -> int:
        """The index of the lines' first observation."""
        return len(self.lines.levelling.observations) - len(self.unseen.variance)

    @property
    def _is_point(self) -> Array:
        return ~self.stations.is_node

    def _by_station(self, of_observations: Array, of_points: Array) -> Array:
        """From the values of the lines' observations, and those of the points."""
        found = np.empty(len(self.stations), of_observations.dtype)
        found[~self._is_point] = of_observations[self.lines.of_node - self._first]
        found[self._is_point] = of_points
        return found

    def _mean_of_points(self, places: Places) -> Array | float:
        removal = cast(Solution, self.of_points).fit.removal
        return 0.0 if removal.trend == "none" else removal.references[-1](places)

    @cached_property
    def _few_points_left_out(self) -> LeftOut:
        """Points that have no solution of their own, each against the lines and the other points."""
        points = self.fit.removal[self._is_point]
        if not len(points.stations):
            return LeftOut(np.zeros(0), np.zeros(0))
        found = self.collocated(points.stations, SILENT)
        noise = np.array(self.lines.model.of_points)[points.stations.layer] + points.stations.sigma**2
        # A residual is its leave-one-out one times the share of the noise that the solution has not taken up.
        kept = np.clip(1 - found.variance / noise, 1e-3, 1)
        return LeftOut((points.residual - found.residual) / kept, np.sqrt(noise / kept))
