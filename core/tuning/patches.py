"""Closed-form leave-one-out on small patches of a survey, quick enough to try many covariances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..base import linalg
from ..base.arrays import Array
from ..base.geometry import halves, point_tree
from ..base.sites import site_labels
from ..covariance.models import Covariance, Kernel
from ..predict.base import Sites
from ..predict.system import factorise
from ..stations.thinning import kept_apart, one_per_cell

# A survey of up to so many sites is one patch.
_WHOLE_SURVEY = 400
# A patch scores a core of at most so many sites, and is filled up to this size with the sites around it.
_MOST_SCORED = 64
_PATCH_SITES = 150
# Those are chosen from so many nearest neighbours of each site of the core.
_CANDIDATE_NEIGHBOURS = _PATCH_SITES // 2
_MOST_PATCHES = 48
# No more parts than this are halved further on the way to the cores, which keeps a million stations quick.
_MOST_PARTS = 8 * _MOST_PATCHES
# A survey has dense tracks if thinning it to the station spacing over this leaves less than half of it.
_THINNING_DIVISOR = 3
# Patches are taken from the thinned survey only if it has more sites than this.
_FEWEST_THINNED = 20
# Eigenvalues below this share of the largest are rounding, and are raised to it.
_LEAST_EIGENVALUE = 1e-14


class Misses(NamedTuple):
    """Leave-one-out residuals, with a row for each scored site, and their variances, which include the noise."""

    miss: Array
    variance: Array

    @classmethod
    def pooled(cls, parts: Sequence[Misses]) -> Misses:
        return cls(np.concatenate([part.miss for part in parts]), np.concatenate([part.variance for part in parts]))


@dataclass(frozen=True)
class Patch:
    """Neighbouring stations, with their own variances only. The last `scored` ones are left out in turn."""

    sites: Sites
    scored: int

    @property
    def values(self) -> Array:
        """(scored, columns)"""
        return self.sites.values[-self.scored :]

    def misses(self, kernel: Kernel, noise_variance: Array | float) -> Misses:
        """The misses (K⁻¹y)ᵢ / K⁻¹ᵢᵢ, (scored, columns), and their variances 1 / K⁻¹ᵢᵢ, (scored,).

        `noise_variance` is added to the sites' own.
        """
        scored = slice(-self.scored, None)
        lower = factorise(kernel, self.sites.points, self.sites.variance + noise_variance)
        weights = linalg.solve(lower, self.sites.values)[scored]
        # K⁻¹ᵢᵢ is the squared norm of column i of L⁻¹. The last columns need only the last corner of L.
        corner_inverse = linalg.invert_lower(lower[scored, scored])
        variance = 1 / linalg.row_squares(corner_inverse.T)
        return Misses(weights * variance[:, None], variance)

    def misses_by_noise(self, covariance: Covariance, noises: Array) -> Misses:
        """The first column's misses and their variances, both (scored, noises), for standard deviations `noises`.

        One eigendecomposition C + D = QΛQᵀ serves them all, since K⁻¹ = Q (Λ + noise²)⁻¹ Qᵀ.
        """
        matrix = covariance.between(self.sites.points, self.sites.points) + np.diag(self.sites.variance)
        eigenvalues, eigenvectors = np.linalg.eigh(matrix)
        eigenvalues = np.maximum(eigenvalues, _LEAST_EIGENVALUE * eigenvalues[-1])
        inverse_eigenvalues = 1 / (eigenvalues[:, None] + noises**2)
        rotated_values = self.sites.values[:, 0] @ eigenvectors
        scored_rows = eigenvectors[-self.scored :]
        weights = linalg.product(scored_rows, inverse_eigenvalues * rotated_values[:, None])
        variance = 1 / linalg.product(scored_rows**2, inverse_eigenvalues)
        return Misses(weights * variance, variance)


def sample_patches(observations: Sites, spacing: float, buffer: float = 0.0) -> list[Patch]:
    """Patches in an order in which the first few are a fair sample too. `spacing` is the station spacing in km.

    A repeat of a station, or a neighbour within `buffer` km, would predict it for free and is left out.
    """
    _, first_of_site = np.unique(site_labels(observations.points), return_index=True)
    sites = observations[np.sort(first_of_site)]
    if buffer:
        sites = sites[kept_apart(sites.points.xyz, buffer)]
    if len(sites) <= _WHOLE_SURVEY:
        return [Patch(sites, scored=len(sites))]

    patches = _random_patches(sites)
    thinned = one_per_cell(sites.points.xyz, spacing / _THINNING_DIVISOR)
    has_dense_tracks = _FEWEST_THINNED < len(thinned) < len(sites) / 2
    if not has_dense_tracks:
        return patches
    # Along dense tracks the misses say nothing of the ground between them, so every other patch is a thinned one.
    thinned_patches = _random_patches(sites[thinned])[: _MOST_PATCHES // 2]
    alternating = []
    for dense_patch, thinned_patch in zip(patches, thinned_patches):
        alternating += [dense_patch, thinned_patch]
    return alternating


def _random_patches(sites: Sites) -> list[Patch]:
    """Patches whose cores do not overlap, in a random order that is the same on every call."""
    xyz = sites.points.xyz
    tree = point_tree(xyz)
    random = np.random.default_rng(0)
    cores = _cores(xyz, random)
    patches = []
    for index in random.permutation(len(cores))[:_MOST_PATCHES]:
        core = cores[index]
        _, neighbours = tree.query(xyz[core], min(len(sites), _CANDIDATE_NEIGHBOURS))
        candidates = np.setdiff1d(neighbours, core)
        distance_to_core = cdist(xyz[candidates], xyz[core]).min(axis=1)
        surroundings = candidates[np.argsort(distance_to_core, kind="stable")[: _PATCH_SITES - len(core)]]
        patches.append(Patch(sites[np.concatenate([surroundings, core])], scored=len(core)))
    return patches


def _cores(xyz: Array, random: np.random.Generator) -> list[Array]:
    """The indices of compact groups of about `_MOST_SCORED` positions or fewer, by halving along the longest side."""
    parts = [np.arange(len(xyz))]
    while len(parts[0]) > _MOST_SCORED:
        smaller = [half for part in parts for half in halves(xyz, part)]
        kept = np.sort(random.permutation(len(smaller))[:_MOST_PARTS])
        parts = [smaller[index] for index in kept]
    return parts


def pooled_misses(patches: list[Patch], kernel: Kernel, noise: float) -> Misses:
    """`Patch.misses` of all the patches, with `noise` as a standard deviation."""
    return Misses.pooled([patch.misses(kernel, noise**2) for patch in patches])


def log_score(miss: Array, variance: Array) -> Array:
    """The mean of t²/2 + ln σ + ln(2π)/2 down each column, with t = miss / σ.

    It is the negative log density of a normal miss: lower is better, and it punishes a wrong σ too.
    """
    return 0.5 * np.mean(miss**2 / variance + np.log(2 * np.pi * variance), axis=0)
