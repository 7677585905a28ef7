"""Many small patches of a survey as one stack of matrices, for likelihoods that take a few array operations."""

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

# A patch's own scale of variance is known beforehand as well as from this many stations.
FREEDOM = 4.0
# Heights that differ by less than this, in m, say little of a slope.
_LEAST_RELIEF = 1.0


def partition(xy: Array, size: int, turn: float = 0.0) -> Array:
    """Rows of indices of neighbours, of about `size` each, that hold every position once. -1 pads a row."""
    wanted = max(len(xy) / size, 1)
    first, halvings = min(
        ((first, max(round(np.log2(wanted / first)), 0)) for first in (1, 3, 5)),
        key=lambda each: abs(np.log(each[0] * 2 ** each[1] / wanted)),
    )
    pads = np.linspace(0, len(xy) - 1, -len(xy) % (first * 2**halvings)).astype(int)
    turned = np.vstack([xy, xy[pads]]) @ np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    x, y, order = turned[:, 0].copy(), turned[:, 1].copy(), np.arange(len(turned))[None]
    for parts in [2] * (halvings // 2) + [first] + [2] * (halvings - halvings // 2):
        checkpoint()
        across, up = x[order], y[order]
        along = np.where((np.ptp(across, axis=1) > np.ptp(up, axis=1))[:, None], across, up)
        width = order.shape[1] // parts
        cuts = np.argpartition(along, np.arange(1, parts) * width if parts > 1 else 0, axis=1)
        order = np.take_along_axis(order, cuts, axis=1).reshape(-1, width)
    return np.where(order < len(xy), order, -1)


@dataclass(frozen=True)
class Stack:
    """The observations at `index`, whose rows are patches. Each patch has a level of its own."""

    observations: Sites
    index: Array
    #: Whether each has a height slope of its own too.
    sloping: bool = False

    def parts(self) -> list[Stack]:
        """Small enough for the processor's cache."""
        rows = chunks(len(self.index), 100_000 // self.index.shape[1] ** 2)
        return [replace(self, index=self.index[part]) for part in rows]

    @cached_property
    def used(self) -> Array:
        return self.index >= 0

    @cached_property
    def freedom(self) -> Array:
        return np.maximum(self.used.sum(axis=1) - 1 - self.sloping, 1)

    @cached_property
    def xyz(self) -> Array:
        return self.centred(self.observations.points.xyz)

    @cached_property
    def squares(self) -> Array:
        """Of the distances within each patch."""
        return sum((np.square(axis[:, :, None] - axis[:, None]) for axis in np.moveaxis(self.xyz, -1, 0)), np.zeros(1))

    def centred(self, values: Array) -> Array:
        """Each patch's values less their mean, and 0 where it is padded."""
        taken = values[self.index].T * self.used.T
        return ((taken - taken.sum(axis=-2, keepdims=True) / self.used.sum(axis=1)) * self.used.T).T

    def covariance(self, kernel: Multiscale | Covariance) -> Array:
        if isinstance(kernel, Multiscale) and kernel.floor is not None:
            points = self.observations.points
            return np.stack([kernel.between(points[row], points[row]) for row in self.index])
        return kernel.of_squares(self.squares)[0]

    def solved(self, covariance: Array, noise: Array) -> Solved:
        """`noise` has the variances on the diagonal."""
        matrix = covariance * (self.used[:, :, None] & self.used[:, None])
        diagonal = np.arange(matrix.shape[1])
        matrix[:, diagonal, diagonal] += np.where(self.used, noise + 1e-12 * covariance[:, :1, 0], 1.0)
        precision, log_determinant = inverses(matrix)
        precision[:, diagonal, diagonal] *= self.used
        columns = [(self.used * 1.0, 0.0)]
        if self.sloping:
            ridge = _LEAST_RELIEF**2 * precision[:, diagonal, diagonal].max(axis=1)
            columns.append((self.centred(self.observations.points.height), ridge))
        for column, ridge in columns:
            weights = times(precision, column)
            information = (weights * column).sum(axis=1) + ridge
            precision -= weights[:, :, None] * (weights / information[:, None])[:, None]
            log_determinant += np.log(information)
        values = self.centred(self.observations.values[:, 0])
        weights = times(precision, values)
        return Solved(precision, weights, np.maximum((weights * values).sum(axis=1), 1e-200), log_determinant)


class Solved(NamedTuple):
    """For each patch, with its level taken out: K⁻¹, K⁻¹y, yᵀK⁻¹y and log |K|."""

    precision: Array
    weights: Array
    misfit: Array
    log_determinant: Array

    @property
    def standardised(self) -> Array:
        """The leave-one-out misses over their standard errors."""
        return self.weights / np.sqrt(np.maximum(np.einsum("pii->pi", self.precision), 1e-300))


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("pij,pj->pi", matrices, vectors)
