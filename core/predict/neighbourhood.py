"""Which stations, and which means of stations, a tile is solved with.

A tile takes the stations in and around it one by one, and those further away as ever larger means. If the means
matter, it asks of each how much the error variance would fall if it were split in two, and splits until the gain is
negligible. So the neighbourhood follows the data: it reaches across gaps, averages dense tracks, and widens for
smooth models.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, chunks, spread_indices
from ..base.geometry import Points, point_tree
from ..base.progress import SILENT, Progress
from ..covariance.models import Kernel
from .base import Sites
from .clusters import ClusterTree
from .exact import factorise

# Splitting stops when all splits together would take less than this share off the error variance. Its square root
# is about the RMS difference from the exact solution, as a share of the predicted error.
_TOLERANCE = 1e-4
_MOST_NODES = 2000
# Degree-variance covariances ring without end, so the gain falls too slowly to be worth chasing beyond this size.
_MOST_RINGING_NODES = 1200
# Single precision, at twice the speed, serves while a new observation's variance and the field's error variance stay
# above these shares of the signal's.
_LEAST_PIVOT, _LEAST_ERROR = 4e-4, 5e-5
# About as many stations lie in the circle around a tile.
TILE_STATIONS = 300
# A mean is watched more closely if its stations differ by more than this many times the model's variance.
_USUAL_ROUGHNESS = 10


@dataclass(frozen=True)
class System:
    nodes: Array
    points: Points
    values: Array
    lower: Array


class Purpose(Protocol):
    """What a tile is solved for, which decides what a good neighbourhood is."""

    def arrange(self, singles: Array, means: Array) -> Array:
        """The order of the nodes in the system; the means come last."""

    def sensitivity(self, system: System) -> tuple[Array, float]:
        """A row per probe: the change of its prediction, in standard errors, per whitened observation.

        Also the least error variance of the field at a probe, as a share of the signal's variance.
        """

    def surprise(self, points: Points, explained: Array) -> Array:
        """Covariance of new observations with the probes' errors, from the part that the system explains."""


class Neighbourhoods:
    def __init__(self, sites: Sites, kernel: Kernel, progress: Progress = SILENT) -> None:
        self.kernel = kernel
        self.clusters = ClusterTree(sites, progress)
        self.tight, units = self.clusters.tight(kernel)
        self._tree = point_tree(self.clusters.nodes.points.xyz[units])
        real = np.flatnonzero(self.clusters.nodes.points.kind >= 0)
        self._variance = np.zeros(len(self.clusters.nodes))
        for part in progress.each(list(chunks(len(real), 200_000))):
            self._variance[real[part]] = self.clusters.variance(kernel, real[part])
        self._screens, self._precision = self._pilot(
            replace(self.clusters.nodes[units], variance=self._variance[units])
        )
        # A tile with its margin reaches this many times its own radius, and has room for this many stations.
        self._reach = 1 + float(np.clip(np.sqrt(self._screens[1] / TILE_STATIONS), 0.7, 1))
        self._room = self._reach**2 * TILE_STATIONS
        self._weight = np.maximum(self.clusters.roughness(kernel, self._variance) / _USUAL_ROUGHNESS, 1)

    def crowding(self, centres: Array, radii: Array) -> Array:
        return self._tree.query_ball_point(centres, self._reach * radii, return_length=True) / self._room

    def first_cut(self, targets: Points, buffer: float | None = None, scattered: bool = False) -> tuple[Points, Array]:
        """Well-spread targets that stand for all of them, and the nodes to start from. Leaving out has a `buffer`."""
        low, high = targets.xyz.min(axis=0), targets.xyz.max(axis=0)
        centre = (low + high) / 2
        radius = float(cdist(centre[None], targets.xyz).max())
        # Scattered targets get no help from a neighbouring tile, so each needs a probe close by.
        box = max(radius / (7.5 if scattered else 3.5), 1e-9)
        offsets = (targets.xyz - low) / box
        boxes = offsets.astype(int)
        central = np.argsort(linalg.row_squares(offsets - boxes - 0.5))
        probes = targets[central[np.unique((boxes @ [1, 16, 256])[central], return_index=True)[1]]]
        counts = [min(int(count) + 1, self._tree.n) for count in (self._screens[int(buffer is None)], self._room)]
        screening, full = self._tree.query(centre, counts)[0]
        margin = min(screening, max(full - 0.8 * radius, 0.2 * radius))
        cover = float(cdist(probes.xyz, targets.xyz).min(axis=0).max()) + 1e-9
        margin += cover * scattered
        alone = -np.inf if buffer is None else cover + buffer
        return probes, self.clusters.cut(probes.xyz, alone, max(margin, cover), self.kernel.reach, self.tight)

    def solve(self, nodes: Array, purpose: Purpose) -> tuple[System, Array]:
        """The system of a neighbourhood that is good enough, and its sensitivity."""
        clusters, precision = self.clusters, self._precision
        most = _MOST_NODES if self.kernel.depends_on_position_alone else _MOST_RINGING_NODES
        while True:
            is_mean = nodes >= clusters.site_count
            nodes, first_mean = purpose.arrange(nodes[~is_mean], nodes[is_mean]), int((~is_mean).sum())
            observed = clusters.nodes[nodes]
            lower = _factor(self.kernel, observed.points, self._variance[nodes], precision)
            system, precision = System(nodes, observed.points, observed.values, lower), lower.dtype
            sensitivity, variance_share = purpose.sensitivity(system)
            if precision == np.float32 and variance_share < _LEAST_ERROR:
                precision = np.float64
                continue
            # Where the field is rougher than the model has it, what is left out counts for more.
            whitened = linalg.whiten(system.lower, system.values[:, 0].astype(system.lower.dtype)[None])
            tolerance = _TOLERANCE / np.clip(np.mean(np.square(whitened**2, dtype=float)) / 3, 1, 30)
            weight = self._weight[nodes[first_mean:]]
            from_means = _typical(sensitivity[:, first_mean:] ** 2 @ weight)
            if from_means <= 3 * tolerance or len(nodes) >= most:
                return system, sensitivity
            gain = weight * self._gain_of_splitting(system, first_mean, purpose, sensitivity, variance_share)
            if gain.sum() <= tolerance:
                return system, sensitivity
            # Split well past the tolerance: another round costs more than a few nodes.
            ranked = np.argsort(gain)
            worthwhile = ranked[np.cumsum(gain[ranked]) > tolerance / 8][len(nodes) - most :]
            far_off = nodes[first_mean + worthwhile[gain[worthwhile] > 10 * tolerance]]
            nodes = clusters.split(nodes, np.isin(np.arange(len(nodes)), first_mean + worthwhile))
            if len(nodes) + 2 * len(far_off) <= most:
                nodes = clusters.split(
                    nodes, np.isin(nodes, clusters.children[far_off]) & (nodes >= clusters.site_count)
                )

    def factor(self, kernel: Kernel, system: System) -> Array:
        """L for another kernel on the same nodes."""
        return _factor(kernel, system.points, self.clusters.variance(kernel, system.nodes), system.lower.dtype)

    def _gain_of_splitting(
        self, system: System, first_mean: int, purpose: Purpose, sensitivity: Array, variance_share: float
    ) -> Array:
        means = system.nodes[first_mean:]
        halves = self.clusters.children[means].ravel()
        points = self.clusters.nodes.points[halves]
        rows = self.kernel.between(points, system.points, system.lower.dtype)
        # A half shares its noise with the mean that it is part of.
        index = np.arange(len(halves))
        rows[index, first_mean + index // 2] += self.clusters.nodes.variance[means].repeat(2)
        linalg.whiten(system.lower, rows)
        total = self.kernel.apart(points, 0.0) + self._variance[halves]
        new = np.maximum(total - linalg.row_squares(rows), 10 * np.finfo(rows.dtype).eps * total)
        surprise = _typical(purpose.surprise(points, linalg.product(rows, sensitivity.T)) ** 2)
        # Rounding alone looks like a gain of this size, which would never shrink.
        rounding = (4 * np.finfo(rows.dtype).eps) ** 2 * total / max(variance_share, 1e-12)
        return (np.maximum(surprise - rounding, 0) / new).reshape(-1, 2).max(axis=1)

    def _pilot(self, sites: Sites) -> tuple[Array, Any]:
        """From a few places: how many stations screen off the rest, and the precision to try first.

        The first count is for an observation, and the second for the field, whose smaller error needs more.
        """
        counts, single = [], []
        for index in spread_indices(len(sites), 12):
            around = sites[np.atleast_1d(self._tree.query(sites.points.xyz[index], min(len(sites), 400))[1])]
            lower = factorise(self.kernel, around.points, around.variance)
            influence = linalg.whiten(lower, np.eye(1, len(around)))[0] ** 2
            total = 1 / influence.sum()
            field, beyond = total - around.variance[0], np.cumsum(influence[::-1]) * total**2
            single.append(field > 2 * _LEAST_ERROR * self.kernel.apart(around.points, 0.0)[0])
            counts.append([(beyond > _TOLERANCE * variance).sum() for variance in (total, field)])
        return np.minimum(np.median(counts, axis=0), [160, 300]), np.float32 if np.mean(single) > 0.5 else np.float64


def _typical(shares: Array) -> Array:
    """Over the probes: the mean, raised where one of them stands far out."""
    return np.maximum(shares.mean(axis=-1), shares.max(axis=-1) / 8)


def _factor(kernel: Kernel, points: Points, variance: Array, precision: Any) -> Array:
    if precision == np.float32:
        with suppress(linalg.NotPositiveDefinite):
            lower = factorise(kernel, points, variance, dtype=np.float32)
            if (lower.diagonal() ** 2 > _LEAST_PIVOT * kernel.apart(points, 0.0)).all():
                return lower
    return factorise(kernel, points, variance)
