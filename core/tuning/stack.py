"""Many small patches of a survey as one stack of matrices, for likelihoods that take a few array operations.

Arrays are (patches, stations) or (patches, stations, stations).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, chunks
from ..base.linalg import inverses
from ..base.progress import checkpoint
from ..covariance.models import Covariance
from ..covariance.multiscale import Multiscale
from ..predict.base import Sites

#: The index that fills up a patch with fewer stations than the others.
PAD = -1
# Heights that differ by less than this, in m, say little of a slope.
_LEAST_RELIEF = 1.0
# So many matrix elements stay in the processor's cache.
_ELEMENTS_AT_ONCE = 100_000


def partition(xy: Array, size: int, turn: float = 0.0) -> Array:
    """Patches of about `size` neighbours that hold every plane position once, cut along axes turned by `turn`."""
    cuts = _cuts_for(max(len(xy) / size, 1))
    # Copies of scattered positions make the patches equal in size, and become the padding.
    copies = np.linspace(0, len(xy) - 1, -len(xy) % int(np.prod(cuts))).astype(np.int64)
    rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    x, y = (np.vstack([xy, xy[copies]]) @ rotation).T.copy()
    patches = np.arange(len(x))[None]
    for parts in cuts:
        checkpoint()
        is_wide = np.ptp(x[patches], axis=1) > np.ptp(y[patches], axis=1)
        along = np.where(is_wide[:, None], x[patches], y[patches])
        width = patches.shape[1] // parts
        order = np.argpartition(along, np.arange(1, parts) * width, axis=1)
        patches = np.take_along_axis(patches, order, axis=1).reshape(-1, width)
    return np.where(patches < len(xy), patches, PAD)


def _cuts_for(wanted: float) -> list[int]:
    """Into how many parts to cut in turn, to get about this many: halvings, with perhaps one cut into 3 or 5."""
    ways = []
    for odd in (1, 3, 5):
        halvings = max(round(np.log2(wanted / odd)), 0)
        ways.append([2] * (halvings // 2) + [odd] + [2] * (halvings - halvings // 2))
    best = min(ways, key=lambda cuts: abs(np.log(np.prod(cuts) / wanted)))
    return [parts for parts in best if parts > 1]


@dataclass(frozen=True)
class Stack:
    """The observations at `index`, whose rows are patches. Each patch has an unknown level of its own."""

    observations: Sites
    index: Array
    #: Whether each has a height slope of its own too.
    sloping: bool = False

    def parts(self) -> list[Stack]:
        rows = chunks(len(self.index), _ELEMENTS_AT_ONCE // self.index.shape[1] ** 2)
        return [replace(self, index=self.index[part]) for part in rows]

    @cached_property
    def used(self) -> Array:
        return self.index != PAD

    @cached_property
    def freedom(self) -> Array:
        """The degrees of freedom of each patch."""
        unknowns = 2 if self.sloping else 1
        return np.maximum(self.used.sum(axis=1) - unknowns, 1)

    @property
    def noise(self) -> Array:
        return self.observations.variance[self.index]

    @cached_property
    def xyz(self) -> Array:
        """(patches, stations, 3), in km from each patch's centre."""
        return np.stack([self.centred(axis) for axis in self.observations.points.xyz.T], axis=-1)

    @cached_property
    def squares(self) -> Array:
        """Of the distances within each patch, in km²."""
        x, y, z = np.moveaxis(self.xyz, -1, 0)
        return differences(x) ** 2 + differences(y) ** 2 + differences(z) ** 2

    def centred(self, values: Array) -> Array:
        """From a value for each observation: those of each patch less their mean, and 0 where it is padded."""
        taken = np.where(self.used, values[self.index], 0.0)
        mean = taken.sum(axis=1, keepdims=True) / self.used.sum(axis=1, keepdims=True)
        return np.where(self.used, taken - mean, 0.0)

    def covariance(self, kernel: Multiscale | Covariance) -> Array:
        if not kernel.reads_heights:
            return kernel.at_squares(self.squares)
        points = self.observations.points
        return np.stack([kernel.between(points[row], points[row]) for row in self.index])

    def solved(self, covariance: Array, noise: Array) -> Solved:
        """`noise` has the variances on the diagonal."""
        diagonal = np.arange(self.index.shape[1])
        # Padding gets a 1 on the diagonal and nothing else, which leaves the rest of the inverse as it is.
        matrix = np.where(self.used[:, :, None] & self.used[:, None], covariance, 0.0)
        matrix[:, diagonal, diagonal] += np.where(self.used, noise + 1e-12 * covariance[:, :1, 0], 1.0)
        precision, log_determinant = inverses(matrix)
        precision[:, diagonal, diagonal] *= self.used

        unknowns = [(self.used.astype(float), 0.0)]
        if self.sloping:
            prior = _LEAST_RELIEF**2 * precision[:, diagonal, diagonal].max(axis=1)
            unknowns.append((self.centred(self.observations.points.height), prior))
        for column, prior in unknowns:
            # An unknown factor on the column a turns P into P − Pa (aᵀPa)⁻¹ aᵀP.
            weights = times(precision, column)
            information = (weights * column).sum(axis=1) + prior
            precision -= weights[:, :, None] * (weights / information[:, None])[:, None]
            log_determinant += np.log(information)

        values = self.centred(self.observations.values[:, 0])
        weights = times(precision, values)
        return Solved(precision, weights, np.maximum((weights * values).sum(axis=1), 1e-200), log_determinant)


class Solved(NamedTuple):
    """For each patch, with its unknowns taken out: P = K⁻¹, Py, yᵀPy and log |K|."""

    precision: Array
    weights: Array
    misfit: Array
    log_determinant: Array

    @property
    def misses(self) -> Array:
        """The leave-one-out residuals."""
        return self.weights / self._diagonal

    @property
    def standardised(self) -> Array:
        """The leave-one-out residuals over their standard errors."""
        return self.weights / np.sqrt(self._diagonal)

    def without(self, station: Array) -> Solved:
        """With one station of each patch taken out of the precision and the weights, by a Schur complement."""
        patch = np.arange(len(station))
        column = self.precision[patch, station]
        share = column / self._diagonal[patch, station, None]
        return self._replace(
            precision=self.precision - column[:, :, None] * share[:, None],
            weights=self.weights - self.weights[patch, station, None] * share,
        )

    @property
    def _diagonal(self) -> Array:
        return np.maximum(np.einsum("pii->pi", self.precision), 1e-300)


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("pij,pj->pi", matrices, vectors)


def differences(values: Array) -> Array:
    """Between every two stations of each patch."""
    return values[:, :, None] - values[:, None]
