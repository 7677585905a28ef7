"""Collocation of each target from the stations within a distance limit.

Nearby targets share most of their stations. These common ones are factorised once for a group of targets; only the
fringe, which some of the group use and others do not, is solved for each target.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array, chunks, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import Points, halves, point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress, checkpoint
from ..covariance.models import Kernel
from .base import Estimate, Predictor, Sites, assemble
from .system import factorise

# A limit that takes in more stations than this is refused. They are counted around a sample of the sites.
_MOST_WITHIN = 3000
_SAMPLED_SITES = 2000
# A group is halved if its fringe exceeds so many stations plus this share of the usual number within the limit.
_FRINGE_STATIONS = 40
_FRINGE_SHARE = 0.25
# The fringe systems that are solved at once have about so many elements in all, which bounds the memory.
_BATCH_ELEMENTS = 2_000_000


class LimitedCollocation(Predictor):
    """`limit` is in km. Leave-one-out also leaves out the stations within `buffer` km."""

    block_size = 256

    def __init__(self, sites: Sites, kernel: Kernel, limit: float, buffer: float = 0.0) -> None:
        self._sites = sites
        self._kernel = kernel
        self._limit = limit
        self._buffer = buffer
        self._tree = point_tree(sites.points.xyz)
        sample = spread_indices(len(sites), _SAMPLED_SITES)
        within = self._count_within(sites.points.xyz[sample], limit)
        if within.max() > _MOST_WITHIN:
            raise GravigridError(
                f"Up to {within.max():,} stations lie within the distance limit; at most {_MOST_WITHIN:,} may. Shorten "
                "the limit, or leave it out: the tiled solver then chooses the neighbours."
            )
        self._largest_fringe = _FRINGE_STATIONS + _FRINGE_SHARE * float(np.median(within))

    def groups(self, targets: Points) -> list[Array]:
        """The targets of each kind, halved along their longest side until no group is too large, nor its fringe."""
        finished = []
        waiting = [np.flatnonzero(targets.kind == kind) for kind in np.unique(targets.kind)]
        while waiting:
            positions = [targets.xyz[group] for group in waiting]
            smaller = []
            for group, is_too_wide in zip(waiting, self._have_large_fringes(positions)):
                if is_too_wide or len(group) > self.block_size:
                    smaller += halves(targets.xyz, group)
                else:
                    finished.append(group)
            waiting = smaller
        return finished

    def block(self, targets: Points) -> Estimate:
        return self._estimate(targets)

    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        points = self._sites.points
        groups = self.groups(points)
        parts = in_parallel(lambda group: self._estimate(points[group], left_out=group), groups, progress)
        return assemble(groups, parts)

    def _count_within(self, centres: Array, radii: Array | float) -> Array:
        return self._tree.query_ball_point(centres, radii, return_length=True)

    def _have_large_fringes(self, positions: list[Array]) -> Array:
        """For each group of positions (n, 3), whether too many stations lie between the limit ± the group's radius."""
        centres = np.array([(xyz.min(axis=0) + xyz.max(axis=0)) / 2 for xyz in positions])
        radii = np.sqrt([((xyz - centre) ** 2).sum(axis=1).max() for xyz, centre in zip(positions, centres)])
        used_by_any = self._count_within(centres, self._limit + radii)
        used_by_all = self._count_within(centres, np.maximum(self._limit - radii, 0))
        return (used_by_any - used_by_all > self._largest_fringe) & (radii > 0)

    def _usable_sites(self, targets: Points, left_out: Array | None) -> tuple[Array, Array]:
        """The indices of the sites near a group of targets, and (targets, those sites) which target uses which."""
        centre = targets.xyz.mean(axis=0)
        radius = cdist(centre[None], targets.xyz).max()
        nearby = np.array(self._tree.query_ball_point(centre, self._limit + radius, return_sorted=True), np.int64)
        distance = cdist(targets.xyz, self._sites.points.xyz[nearby])
        uses = distance <= self._limit
        if left_out is not None:
            uses &= (nearby != left_out[:, None]) & (distance >= self._buffer)
        return nearby, uses

    def _estimate(self, targets: Points, left_out: Array | None = None) -> Estimate:
        """Stepwise collocation: first from the common sites (1), then from each target's part of the fringe (2).

        `left_out` gives for each target the index of the site that it is. With K = LLᵀ, u = L⁻¹c and v = L⁻¹y, the
        first step predicts u₁ᵀv₁ with the variance C0 − |u₁|². It leaves unexplained L₂₂L₂₂ᵀ of the fringe's
        covariance (the Schur complement), L₂₂u₂ of its covariances with a target, and L₂₂v₂ of its values.
        """
        nearby, uses = self._usable_sites(targets, left_out)
        is_common = uses.all(axis=0)
        is_fringe = uses.any(axis=0) & ~is_common
        sites = self._sites[np.concatenate([nearby[is_common], nearby[is_fringe]])]
        signal_variance = self._kernel.apart(targets, 0.0)
        if not len(sites):
            return Estimate(np.zeros((len(targets), sites.values.shape[1])), signal_variance)

        lower = factorise(self._kernel, sites.points, sites.variance)
        whitened_cross = linalg.whiten(lower, self._kernel.between(targets, sites.points))
        whitened_values = linalg.whiten(lower, np.array(sites.values.T, order="C"))
        common = slice(0, int(is_common.sum()))
        values = whitened_cross[:, common] @ whitened_values[:, common].T
        variance = signal_variance - linalg.row_squares(whitened_cross[:, common])

        if is_fringe.any():
            fringe = slice(common.stop, None)
            fringe_factor = lower[fringe, fringe]
            correction, explained_variance = _from_fringe(
                covariance=linalg.product(fringe_factor, fringe_factor.T),
                cross=linalg.product(fringe_factor, whitened_cross[:, fringe].T).T,
                residuals=linalg.product(fringe_factor, whitened_values[:, fringe].T),
                uses=uses[:, is_fringe],
            )
            values += correction
            variance -= explained_variance
        return Estimate(values, np.maximum(variance, 0))


def _from_fringe(covariance: Array, cross: Array, residuals: Array, uses: Array) -> tuple[Array, Array]:
    """cᵀK⁻¹y, (targets, columns), and cᵀK⁻¹c, (targets,), each target with only the fringe sites that it uses.

    `covariance` is K, (fringe, fringe), and `residuals` y, (fringe, columns). `cross` and `uses` are (targets, fringe).
    """
    correction = np.empty((len(cross), residuals.shape[1]))
    explained_variance = np.empty(len(cross))
    for batch in chunks(len(cross), _BATCH_ELEMENTS // covariance.size):
        checkpoint()
        used = uses[batch]
        # An unused site gets the equation 1 · weight = 0, so that all systems have one size.
        matrices = np.where(used[:, :, None] & used[:, None, :], covariance, np.eye(len(covariance)))
        right_sides = np.where(used, cross[batch], 0)
        weights = np.linalg.solve(matrices, right_sides[..., None])[..., 0]
        correction[batch] = weights @ residuals
        explained_variance[batch] = (weights * cross[batch]).sum(axis=1)
    return correction, explained_variance
