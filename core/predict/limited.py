"""Collocation of each target from the stations within a distance limit.

Nearby targets share most of their stations. Those are factorised once; only the fringe differs from one to the next.
"""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, chunks, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import Points, point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress, checkpoint
from ..covariance.models import Kernel
from .base import Estimate, Predictor, Sites, assemble
from .system import factorise

_MOST_WITHIN = 3000


class LimitedCollocation(Predictor):
    block_size = 256

    def __init__(self, sites: Sites, kernel: Kernel, limit: float, buffer: float = 0.0) -> None:
        self._sites, self._kernel, self._limit, self._buffer = sites, kernel, limit, buffer
        self._tree = point_tree(sites.points.xyz)
        within = self._count(sites.points.xyz[spread_indices(len(sites), 2000)], limit)
        if within.max() > _MOST_WITHIN:
            raise GravigridError(
                f"Up to {within.max():,} stations lie within the distance limit; at most {_MOST_WITHIN:,} may. Shorten "
                "the limit, or leave it out: the tiled solver then chooses the neighbours."
            )
        self._fringe = 40 + float(np.median(within)) / 4

    def crowding(self, centres: Array, radii: Array) -> Array:
        fringe = self._count(centres, self._limit + radii) - self._count(centres, np.maximum(self._limit - radii, 0))
        return fringe / self._fringe

    def groups(self, targets: Points) -> list[Array]:
        return _compact_groups(targets, self.crowding, self.block_size)

    def block(self, targets: Points) -> Estimate:
        return self._estimate(targets)

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        groups = self.groups(self._sites.points)
        return assemble(
            groups, in_parallel(lambda group: self._estimate(self._sites.points[group], group), groups, progress)
        )

    def _count(self, centres: Array, radii: Array | float) -> Array:
        return self._tree.query_ball_point(centres, radii, return_length=True)

    def _estimate(self, targets: Points, left_out: Array | None = None) -> Estimate:
        centre = targets.xyz.mean(axis=0)
        reach = self._limit + cdist(centre[None], targets.xyz).max()
        nearby = np.array(self._tree.query_ball_point(centre, reach, return_sorted=True), int)
        distance = cdist(targets.xyz, self._sites.points.xyz[nearby])
        allowed = distance <= self._limit
        if left_out is not None:
            allowed &= (nearby != left_out[:, None]) & (distance >= self._buffer)
        in_fringe = allowed.any(axis=0) & ~allowed.all(axis=0)
        common = int(allowed.all(axis=0).sum())
        sites = self._sites[np.concatenate([nearby[allowed.all(axis=0)], nearby[in_fringe]])]
        prior = self._kernel.apart(targets, 0.0)
        if not len(sites):
            return Estimate(np.zeros((len(targets), sites.values.shape[1])), prior)
        lower = factorise(self._kernel, sites.points, sites.variance)
        cross = linalg.whiten(lower, self._kernel.between(targets, sites.points))
        whitened = linalg.whiten(lower, np.array(sites.values.T, order="C"))
        values, variance = cross[:, :common] @ whitened[:, :common].T, prior - linalg.row_squares(cross[:, :common])
        # What the common stations leave unexplained of the fringe's covariances and values.
        corner = lower[common:, common:]
        matrix, cross, rest = (
            linalg.product(corner, each.T) for each in (corner, cross[:, common:], whitened[:, common:])
        )
        cross = cross.T
        for part in chunks(len(targets) * bool(len(corner)), 2_000_000 // max(matrix.size, 1)):
            checkpoint()
            used = allowed[part][:, in_fringe]
            systems = np.where(used[:, :, None] & used[:, None], matrix, np.eye(len(matrix)))
            weights = np.linalg.solve(systems, (cross[part] * used)[..., None])[..., 0]
            values[part] += weights @ rest
            variance[part] -= (weights * cross[part]).sum(axis=1)
        return Estimate(values, np.maximum(variance, 0))


def _compact_groups(targets: Points, crowding: Callable[[Array, Array], Array], most: int) -> list[Array]:
    """Halve the targets in space until no group is too large or too crowded."""
    done, open_groups = [], [np.flatnonzero(targets.kind == kind) for kind in np.unique(targets.kind)]
    while open_groups:
        positions = [targets.xyz[group] for group in open_groups]
        low = np.array([xyz.min(axis=0) for xyz in positions])
        high = np.array([xyz.max(axis=0) for xyz in positions])
        centres = (low + high) / 2
        radii = np.sqrt([((xyz - centre) ** 2).sum(axis=1).max() for xyz, centre in zip(positions, centres)])
        crowded = (crowding(centres, radii) > 1) & (radii > 0)
        halves = []
        for group, xyz, extent, split in zip(open_groups, positions, high - low, crowded):
            if split or len(group) > most:
                halves += np.array_split(group[np.argsort(xyz[:, extent.argmax()], kind="stable")], 2)
            else:
                done.append(group)
        open_groups = halves
    return done
