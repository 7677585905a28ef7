"""Collocation in tiles, for any number of stations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.geometry import Points, point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Estimate, Predictor, Sites, assemble, compact_groups
from .exact import leave_out
from .neighbourhood import TILE_STATIONS, Neighbourhoods, System


@dataclass
class _Predicting:
    kernel: Kernel
    probes: Points
    positions: Array

    def arrange(self, singles: Array, means: Array) -> Array:
        self.distance = cdist(self.probes.xyz, self.positions[singles]).min(axis=0)
        return np.concatenate([singles[np.argsort(self.distance)], means])

    def sensitivity(self, system: System) -> tuple[Array, float]:
        rows = linalg.whiten(system.lower, self.kernel.between(self.probes, system.points, system.lower.dtype))
        prior = self.kernel.apart(self.probes, 0.0)
        # Far from all stations, a small share of the large error would still show as a seam; so the error is capped.
        self._error = np.sqrt(np.clip(prior - linalg.row_squares(rows), 1e-7 * prior, prior / 25)).astype(rows.dtype)
        return rows / self._error[:, None], (self._error**2 / prior).min()

    def surprise(self, points: Points, explained: Array) -> Array:
        return self.kernel.between(points, self.probes, explained.dtype) / self._error - explained


@dataclass
class _LeavingOut:
    """With the left-out sites placed late in the system, their part of K⁻¹ needs only the last corner of L."""

    left_out: Array
    noise: Array
    prior: Array

    def arrange(self, singles: Array, means: Array) -> Array:
        others = np.setdiff1d(singles, self.left_out, assume_unique=True)
        self.first = len(others)
        return np.concatenate([others, self.left_out, means])

    def inverse_factor(self, lower: Array) -> Array:
        corner = lower[self.first :, self.first :]
        return linalg.whiten(corner, np.eye(len(self.left_out), len(corner), dtype=lower.dtype)).T

    def sensitivity(self, system: System) -> tuple[Array, float]:
        self.lead_inverse = self.inverse_factor(system.lower)
        rows = np.zeros((len(self.left_out), len(system.nodes)), system.lower.dtype)
        rows[:, self.first :] = self.lead_inverse.T
        precision = linalg.row_squares(rows)
        return rows / np.sqrt(precision)[:, None], ((1 / precision - self.noise) / self.prior).min()

    def surprise(self, points: Points, explained: Array) -> Array:
        return explained


class TiledCollocation(Predictor):
    """Values come for each kernel side by side; the error and the neighbourhoods are those of the first kernel."""

    block_size = 4096
    blends = True

    def __init__(
        self, sites: Sites, kernels: Sequence[Kernel], buffer: float = 0.0, progress: Progress = SILENT
    ) -> None:
        self._sites, self._kernels, self._buffer = sites, kernels, buffer
        self._neighbourhoods = Neighbourhoods(sites, kernels[0], progress)
        self._tree = point_tree(sites.points.xyz)
        groups = compact_groups(sites.points, self._crowding_of_sites, TILE_STATIONS)
        self._left_out = assemble(groups, in_parallel(self._leave_out, groups, progress))
        smallest_variance = np.min(self._left_out.variance / (1 + self._left_out.variance / sites.variance))
        if all(kernel.depends_on_position_alone for kernel in kernels):
            self.smooth_step = _smooth_step(kernels[0], sites.points[:1], smallest_variance)

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        return self._left_out

    def crowding(self, centres: Array, radii: Array) -> Array:
        return self._neighbourhoods.crowding(centres, radii)

    def groups(self, targets: Points) -> list[Array]:
        return compact_groups(targets, self.crowding, self.block_size)

    def block(self, targets: Points, core: Array | None = None) -> Estimate:
        lead, around = self._kernels[0], self._neighbourhoods
        probes, nodes = around.first_cut(targets if core is None else targets[core], scattered=core is None)
        purpose = _Predicting(lead, probes, around.clusters.nodes.points.xyz)
        system, sensitivity = around.solve(nodes, purpose)
        used = len(system.nodes)
        if core is not None and len(targets) > 2 * used and not around.tight[system.nodes].any():
            # On a raster the variance, which converges far sooner than the value, can do without the outer nodes.
            among_targets = (purpose.distance <= 1.5 * cdist(probes.xyz, targets.xyz).min(axis=0).max()).sum()
            used = max((np.cumsum(sensitivity[:, ::-1] ** 2, axis=1).max(axis=0) > 3e-3).sum(), among_targets, 1)
        weights = [linalg.solve(lower, system.values) for lower in self._factors(system)]
        values = np.empty((len(targets), len(weights), system.values.shape[1]))
        variance = np.array(lead.apart(targets, 0.0))
        for part in chunks(len(targets), 1_000_000 // len(system.nodes)):
            for index, kernel in enumerate(self._kernels):
                cross = kernel.between(targets[part], system.points, weights[index].dtype)
                values[part, index] = linalg.product(cross, weights[index])
                if index == 0:
                    variance[part] -= linalg.row_squares(linalg.whiten(system.lower[:used, :used], cross[:, :used]))
        return Estimate(values.reshape(len(targets), -1), np.maximum(variance, 0))

    def _crowding_of_sites(self, centres: Array, radii: Array) -> Array:
        """Around sites that are left out, no stations can be taken as their mean."""
        return self._tree.query_ball_point(centres, 1.4 * radii, return_length=True) / (2.5 * TILE_STATIONS)

    def _leave_out(self, group: Array) -> Estimate:
        around, left_out = self._neighbourhoods, group
        if self._buffer:
            near = self._tree.query_ball_point(self._sites.points.xyz[group], self._buffer)
            left_out = np.concatenate([group, np.setdiff1d(np.concatenate(near), group)])
        sites = self._sites[left_out]
        purpose = _LeavingOut(left_out, sites.variance, around.kernel.apart(sites.points, 0.0))
        system = around.solve(around.first_cut(self._sites.points[group], self._buffer)[1], purpose)[0]
        own = slice(purpose.first, purpose.first + len(left_out))
        parts = []
        for lower in self._factors(system):
            inverse = purpose.lead_inverse if lower is system.lower else purpose.inverse_factor(lower)
            parts.append(leave_out(sites, linalg.solve(lower, system.values)[own], inverse, self._buffer))
        return Estimate(np.hstack([part.values for part in parts])[: len(group)], parts[0].variance[: len(group)])

    def _factors(self, system: System) -> Iterator[Array]:
        yield system.lower
        for kernel in self._kernels[1:]:
            yield self._neighbourhoods.factor(kernel, system)


def _smooth_step(kernel: Kernel, point: Points, smallest_variance: float) -> float:
    """The widest spacing, in km, of samples from which a spline gives the covariance to 1% of the error variance."""
    nodes, between = np.arange(-6.5, 7), np.linspace(0, 2, 9)
    step = kernel.reach / 20
    for _ in range(80):
        sampled, true = (kernel.apart(point[np.zeros(len(at), int)], step * abs(at)) for at in (nodes, between))
        if abs(CubicSpline(nodes, sampled)(between) - true).max() < 0.01 * smallest_variance:
            return step
        step *= 0.85
    return 0.0
