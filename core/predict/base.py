"""What every predictor takes and offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..base.arrays import Array, chunks
from ..base.geometry import Points
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress


@dataclass(frozen=True)
class Sites:
    """Distinct positions with their observations."""

    points: Points
    #: (sites, columns). Each column is predicted on its own, with the same weights.
    values: Array
    #: (sites,): the variance of the noise, in the values' unit squared.
    variance: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Any) -> Sites:
        return Sites(self.points[index], self.values[index], self.variance[index])


@dataclass(frozen=True)
class Estimate:
    """What a predictor gives for some targets."""

    #: (targets, columns)
    values: Array
    #: (targets,): the error variance of the field, without the noise of an observation.
    variance: Array

    @classmethod
    def of(cls, rows: Array) -> Estimate:
        """From (targets, columns + 1): the values, and last the variance, which rounding may have made negative."""
        return cls(values=rows[:, :-1], variance=np.maximum(rows[:, -1], 0))


class Predictor(ABC):
    """Predicts the value columns of its sites, one block of targets at a time."""

    #: The most targets that `block` should be given.
    block_size = 1024

    def block(self, targets: Points) -> Estimate:
        """A pure function: blocks run on any thread and in any order."""
        raise NotImplementedError

    @abstractmethod
    def leave_one_out(self, progress: Progress = SILENT) -> Estimate:
        """Each site predicted from the others."""

    def groups(self, targets: Points) -> list[Array]:
        """The indices of the targets that make up each block."""
        return [np.arange(part.start, part.stop) for part in chunks(len(targets), self.block_size)]

    def predict(self, targets: Points, progress: Progress = SILENT) -> Estimate:
        groups = self.groups(targets)
        parts = in_parallel(lambda group: self.block(targets[group]), groups, progress)
        return assemble(groups, parts)


def assemble(groups: list[Array], parts: Iterable[Estimate]) -> Estimate:
    """The estimates of groups of targets, back in the targets' order. `groups` holds each part's target indices."""
    estimates = list(parts)
    order = np.argsort(np.concatenate(groups))
    return Estimate(
        values=np.concatenate([part.values for part in estimates])[order],
        variance=np.concatenate([part.variance for part in estimates])[order],
    )


def merge(observations: Sites, labels: Array) -> Sites:
    """One site for each label from 0: the mean of its observations with weights w = 1 / variance.

    Positions and values are Σ w x / Σ w, and the variance is 1 / Σ w. For repeats this loses nothing.
    """
    nothing_to_merge = len(labels) == labels.max() + 1 and (np.diff(labels) > 0).all()
    if nothing_to_merge:
        return observations
    weight = 1 / observations.variance
    total_weight = np.bincount(labels, weight)
    averaging = sparse.csr_matrix((weight / total_weight[labels], (labels, np.arange(len(labels)))))
    points = observations.points
    kind = np.zeros(len(total_weight), np.int64)
    kind[labels] = points.kind
    centres = Points(averaging @ points.xyz, averaging @ points.height, kind)
    return Sites(centres, averaging @ observations.values, 1 / total_weight)
