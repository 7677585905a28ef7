"""Closed-form leave-one-out on small patches of a survey, quick enough to try many covariances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array
from ..base.geometry import point_tree
from ..covariance.models import Covariance, Kernel
from ..predict.base import Sites, site_labels
from ..predict.system import factorise
from ..stations.thinning import kept_apart, one_per_cell

_WHOLE_SURVEY = 400
_SCORED, _SIZE = 64, 150
_MOST_PATCHES = 48


@dataclass(frozen=True)
class Patch:
    """Neighbouring stations, with their own variances only. The last `scored` ones are left out in turn."""

    sites: Sites
    scored: int

    @property
    def values(self) -> Array:
        return self.sites.values[-self.scored :]

    def misses(self, kernel: Kernel, noise_variance: Array | float) -> tuple[Array, Array]:
        """The misses, a column per value column, and their variance."""
        lower = factorise(kernel, self.sites.points, self.sites.variance + noise_variance)
        weights = linalg.solve(lower, self.sites.values)[-self.scored :]
        variance = 1 / linalg.row_squares(linalg.invert_lower(lower[-self.scored :, -self.scored :]).T)
        return weights * variance[:, None], variance

    def misses_by_noise(self, covariance: Covariance, noises: Array) -> tuple[Array, Array]:
        """The first column's misses and their variances, a column per noise, from one eigendecomposition."""
        matrix = covariance.between(self.sites.points, self.sites.points) + np.diag(self.sites.variance)
        spectrum, vectors = np.linalg.eigh(matrix)
        inverse = 1 / (np.maximum(spectrum, 1e-14 * spectrum[-1])[:, None] + noises**2)
        scored = vectors[-self.scored :]
        variance = 1 / linalg.product(scored**2, inverse)
        return linalg.product(scored, inverse * (self.sites.values[:, 0] @ vectors)[:, None]) * variance, variance


def sample_patches(observations: Sites, spacing: float, buffer: float = 0.0) -> list[Patch]:
    """Patches in an order in which the first few are a fair sample too. A small survey is one patch.

    A repeat of a station, or a neighbour within `buffer` km, would predict it for free and is left out.
    """
    sites = observations[np.sort(np.unique(site_labels(observations.points), return_index=True)[1])]
    if buffer:
        sites = sites[kept_apart(sites.points.xyz, buffer)]
    if len(sites) <= _WHOLE_SURVEY:
        return [Patch(sites, len(sites))]
    patches = _patches(sites)
    thinned = one_per_cell(sites.points.xyz, spacing / 3)
    if 20 < len(thinned) < len(sites) / 2:
        # Along dense tracks the misses say nothing of the ground between them, so half the patches are sparse.
        sparse = _patches(sites[thinned])[: _MOST_PATCHES // 2]
        return [patch for pair in zip(patches, sparse) for patch in pair]
    return patches


def _patches(sites: Sites) -> list[Patch]:
    xyz = sites.points.xyz
    tree = point_tree(xyz)
    cores = [np.arange(len(sites))]
    random = np.random.default_rng(0)
    while len(cores[0]) > _SCORED:
        halves = []
        for core in cores:
            along = xyz[core, np.ptp(xyz[core], axis=0).argmax()]
            halves += np.array_split(core[np.argsort(along, kind="stable")], 2)
        # Halving only some of the parts keeps this quick for a million stations.
        cores = [halves[index] for index in np.sort(random.permutation(len(halves))[: 8 * _MOST_PATCHES])]
    patches = []
    for index in random.permutation(len(cores))[:_MOST_PATCHES]:
        core = cores[index]
        others = np.setdiff1d(tree.query(xyz[core], min(len(sites), _SIZE // 2))[1], core)
        nearest = np.argsort(cdist(xyz[others], xyz[core]).min(axis=1), kind="stable")[: _SIZE - len(core)]
        patches.append(Patch(sites[np.concatenate([others[nearest], core])], len(core)))
    return patches


def pooled_misses(patches: list[Patch], kernel: Kernel, noise: float) -> tuple[Array, Array]:
    misses, variances = zip(*(patch.misses(kernel, noise**2) for patch in patches))
    return np.concatenate(misses), np.concatenate(variances)


def log_score(miss: Array, variance: Array) -> Array:
    """The mean of t²/2 + ln σ + ln(2π)/2 down each column: lower is better, and it punishes a wrong error too."""
    return 0.5 * np.mean(miss**2 / variance + np.log(2 * np.pi * variance), axis=0)
