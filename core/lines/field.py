"""The multiscale field as lines see it: through their filter, and at their own heights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Array, chunks
from ..base.geometry import Points
from ..base.progress import checkpoint
from ..covariance.derivatives import gradient_covariances, some_components
from ..covariance.models import squared_distances
from ..covariance.multiscale import Multiscale, component
from .observations import Observations

# A component this many nodes deep loses under 1% in any filter, so it is taken at the observations' centres.
_UNFILTERED_DEPTH = 20
#: A target below the floor goes down by at most this share of a component's depth, which is half way to its sources.
DEEPEST_DESCENT = 0.25
# So many covariances stay in the processor's cache.
_CACHED_ELEMENTS, _FEWEST_ROWS = 60_000, 16


class Functionals(NamedTuple):
    """Some quantities at each of some targets."""

    #: Their covariances with the observations: (quantities, targets, observations).
    cross: Array
    #: With one another: (targets, quantities, quantities).
    prior: Array


class SeenField:
    """The covariances of a field with some observations of it."""

    def __init__(self, kernel: Multiscale, observations: Observations) -> None:
        self._kernel = kernel
        self._centres = observations.centres
        used, sampling = observations.sampling()
        self._used = used
        # The shallow components are a small part of the variance, and most of the work.
        self._sampling = sampling.astype(np.float32)
        self._nodes = observations.nodes.points[used]
        self._roughness = observations.nodes.roughness
        amplitudes = observations.nodes.amplitudes
        if amplitudes is None:
            amplitudes = np.ones((len(observations.nodes.points), len(kernel.depths)))
        #: (nodes or observations, components). A node has the amplitude 0 for a component that it does not see.
        self._of_centres = amplitudes[observations.first_node]
        # Depths and spacings that were equal before they were rounded count as equal.
        sees = 1.01 * np.array(kernel.depths) >= observations.nodes.finest[used, None]
        self._of_nodes = (amplitudes[used] * sees).astype(np.float32)
        widest = observations.nodes.finest.max()
        self._shallow = [k for k, depth in enumerate(kernel.depths) if depth < _UNFILTERED_DEPTH * widest]
        self._deep = list(range(len(self._shallow), len(kernel.depths)))

    def _rounding(self, k: int) -> Array:
        """The white noise, as a share of component k's variance, that keeps its rounded matrix positive definite."""
        return (1e-5 if k in self._shallow else 1e-10) * self._of_centres[:, k] ** 2

    def _amplitudes(self, targets: Points) -> Array:
        """(targets, components)"""
        if self._roughness is None:
            return np.ones((len(targets), len(self._kernel.depths)))
        return self._roughness(targets.xyz)

    def among(self) -> Array:
        """(observations, observations)"""
        # F C Fᵀ is M + Mᵀ, where M takes the lower half of C alone.
        half = (self._sampling @ self._filtered(self._nodes, self._of_nodes, lower_half=True)).astype(float)
        covariance = half + half.T + self._at_centres(self._centres, self._of_centres, self._deep)
        rounding = sum(self._rounding(k) * variance for k, variance in enumerate(self._kernel.variances))
        covariance[np.diag_indices(len(covariance))] += rounding
        return covariance + self._kernel.level

    def values_at(self, levels: Sequence[Points]) -> Functionals:
        """The field at several heights over each target."""
        kernel = self._kernel
        amplitudes = self._amplitudes(levels[0])
        cross = [self._filtered(at, amplitudes) + self._at_centres(at, amplitudes, self._deep) for at in levels]
        prior = np.full((len(levels[0]), len(levels), len(levels)), kernel.level)
        components = [unseen_component(kernel), *zip(kernel.depths, kernel.variances)]
        for (depth, size), amplitude in zip(components, [amplitudes[:, 0], *amplitudes.T]):
            rises = np.column_stack([self._rise(at, depth) for at in levels])
            local_size = size * amplitude[:, None, None] ** 2
            prior += local_size * component(np.zeros(1), depth, rises[:, :, None] + rises[:, None])
        return Functionals(np.array(cross) + kernel.level, prior)

    def gradients_at(self, targets: Points) -> Functionals:
        """East, north and down, per km."""
        at_nodes = np.zeros((3, len(targets), len(self._nodes)), np.float32)
        cross = np.zeros((3, len(targets), len(self._centres)))
        variances = np.zeros((3, len(targets)))
        amplitudes = self._amplitudes(targets)
        for k in range(len(self._kernel.depths)):
            single = some_components(self._kernel, slice(k, k + 1))
            sites = self._nodes if k in self._shallow else self._centres
            for part in chunks(len(targets), max(_CACHED_ELEMENTS // len(sites), _FEWEST_ROWS)):
                covariances, own = gradient_covariances(single, targets[part], sites)
                covariances *= amplitudes[part, k, None]
                variances[:, part] += own * amplitudes[part, k] ** 2
                if k in self._shallow:
                    at_nodes[:, part] += covariances * self._of_nodes[:, k]
                else:
                    cross[:, part] += covariances * self._of_centres[:, k]
        cross += np.array([(self._sampling @ each.T).T for each in at_nodes])
        return Functionals(cross, variances.T[:, None] * np.eye(3))

    def _rise(self, points: Points, depth: float) -> Array:
        """In km above the floor."""
        return np.maximum((points.height - (self._kernel.floor or 0.0)) / 1e3, -DEEPEST_DESCENT * depth)

    def _filtered(self, targets: Points, amplitudes: Array, lower_half: bool = False) -> Array:
        """C Fᵀ of the shallow components: (targets, observations). With `lower_half` the targets are the nodes."""
        found = np.empty((len(targets), len(self._centres)), np.float32)
        squares = squared_distances(targets.xyz, self._nodes.xyz, np.float64)
        depths = [float(self._kernel.depths[k]) for k in self._shallow]
        of_targets = [self._rise(targets, depth).astype(np.float32) for depth in depths]
        of_nodes = self._rise(self._nodes, 0.0).astype(np.float32)
        sizes = [np.float32(self._kernel.variances[k]) * self._of_nodes[:, k] for k in self._shallow]
        amplitudes = amplitudes.astype(np.float32)
        for part in chunks(len(targets), max(_CACHED_ELEMENTS // len(self._nodes), _FEWEST_ROWS)):
            checkpoint()
            width = part.stop if lower_half else len(self._nodes)
            apart = squares(part, width).astype(np.float32)
            total = np.zeros((len(apart), len(self._nodes)), np.float32)
            for depth, rise, size, amplitude in zip(depths, of_targets, sizes, amplitudes.T):
                covariance = component(apart, depth, _sums(rise[part], of_nodes[:width]))
                covariance *= size[:width]
                covariance *= amplitude[part, None]
                total[:, :width] += covariance
            if lower_half:
                # This square on the diagonal is counted twice.
                total[:, part] /= 2
            found[part] = (self._sampling @ total.T).T
        return found

    def _at_centres(self, targets: Points, amplitudes: Array, which: list[int]) -> Array:
        found = np.zeros((len(targets), len(self._centres)))
        squares = squared_distances(targets.xyz, self._centres.xyz, np.float64)
        of_centres = self._rise(self._centres, 0.0)
        for part in chunks(len(targets), max(_CACHED_ELEMENTS // len(self._centres), _FEWEST_ROWS)):
            apart = squares(part, len(self._centres))
            for k in which:
                depth = self._kernel.depths[k]
                rise = _sums(self._rise(targets[part], depth), of_centres)
                sizes = np.outer(self._kernel.variances[k] * amplitudes[part, k], self._of_centres[:, k])
                found[part] += sizes * component(apart, depth, rise)
        return found


def _sums(of_rows: Array, of_columns: Array) -> Array | float:
    """Of each row's rise with each column's. At sea that is one number, which halves the work of a covariance."""
    if np.ptp(of_rows) == 0 and np.ptp(of_columns) == 0:
        return float(of_rows[0] + of_columns[0])
    return of_rows[:, None] + of_columns


class PatchField(SeenField):
    """Of a few observations. It keeps the correlations among their nodes, so that other filters are quickly tried."""

    def __init__(self, kernel: Multiscale, observations: Observations) -> None:
        super().__init__(replace(kernel, variances=(1.0,) * len(kernel.depths)), observations.within_reach())
        apart = cdist(self._nodes.xyz, self._nodes.xyz, "sqeuclidean").astype(np.float32)
        rise = self._rise(self._nodes, 0.0).astype(np.float32)
        self._among_nodes = [
            component(apart, depth, rise[:, None] + rise) * np.outer(amplitude, amplitude)
            for depth, amplitude in zip(kernel.depths[: len(self._shallow)], self._of_nodes.T)
        ]
        self._of_deep = [self._at_centres(self._centres, self._of_centres, [k]) for k in self._deep]

    def by_component(self, filtered: Observations) -> list[Array]:
        """Each component's covariance at a variance of 1, for the same observations with their filters."""
        sampling = filtered.sampling(self._used)[1].astype(np.float32)
        correlations = [sampling @ (sampling @ each).T for each in self._among_nodes] + self._of_deep
        return [(each + each.T) / 2 + np.diag(self._rounding(k)) for k, each in enumerate(correlations)]


def unseen_component(kernel: Multiscale) -> tuple[float, float]:
    """The depth and the variance of what is too short for any line to show: one more step down the power law."""
    depth = kernel.depths[0] ** 2 / kernel.depths[1]
    return depth, kernel.variances[0] * min(kernel.variances[0] / kernel.variances[1], 1.0)
