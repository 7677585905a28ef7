"""What every predictor takes and offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Array, chunks
from ..base.geometry import Points, point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress, checkpoint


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
        return assemble(groups, in_parallel(lambda group: self.block(targets[group]), groups, progress))


def assemble(groups: list[Array], parts: Iterable[Estimate]) -> Estimate:
    """The estimates of groups of targets, back in the targets' order."""
    estimates = list(parts)
    order = np.argsort(np.concatenate(groups))
    return Estimate(
        np.concatenate([part.values for part in estimates])[order],
        np.concatenate([part.variance for part in estimates])[order],
    )


# Stations closer than a centimetre are repeats of one another.
_SAME_POSITION_KM = 1e-5


@dataclass(frozen=True)
class Sites:
    """Distinct positions with their noise variances. Each column of `values` is predicted on its own."""

    points: Points
    values: Array
    variance: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Any) -> Sites:
        return Sites(self.points[index], self.values[index], self.variance[index])


@dataclass(frozen=True)
class Estimate:
    """Predicted values, a row per target, and the error variance of the field."""

    values: Array
    variance: Array

    @classmethod
    def of(cls, rows: Array) -> Estimate:
        """From rows of the values and then the variance."""
        return cls(rows[:, :-1], np.maximum(rows[:, -1], 0))


def site_labels(points: Points) -> Array:
    """For each point, the number from 0 of its position; repeats share one."""
    places = np.column_stack([points.xyz, points.height * 1e-3, points.kind])
    # Exact repeats are folded first: a base station read a thousand times would otherwise make a million pairs.
    along = places @ np.sqrt(np.array([1, 2, 3, 5, 7]) / 18)
    _, first, exact = np.unique(along, return_index=True, return_inverse=True)
    clash = (places != places[first[exact]]).any(axis=1)
    exact[clash] = len(first) + np.arange(clash.sum())
    first = np.concatenate([first, np.flatnonzero(clash)])
    checkpoint()
    # Only those that are close along one line can be close at all.
    order = np.argsort(along[first], kind="stable")
    close = np.diff(along[first][order]) <= 1.01 * _SAME_POSITION_KM
    near = order[np.append(close, True) | np.append(True, close)]
    pairs = near[point_tree(places[first[near]]).query_pairs(_SAME_POSITION_KM, output_type="ndarray")]
    graph = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(first), len(first)))
    labels = connected_components(graph, directed=False)[1][exact]
    checkpoint()
    # In the points' own order, so that without repeats the sites are the points.
    return np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[labels]


def merge(observations: Sites, labels: Array) -> Sites:
    """The weighted mean of the observations of each label. For repeats this loses nothing."""
    if len(labels) == labels.max() + 1 and (np.diff(labels) > 0).all():
        return observations
    weight = 1 / observations.variance
    total = np.bincount(labels, weight)
    mean = sparse.csr_matrix((weight / total[labels], (labels, np.arange(len(labels)))))
    points = observations.points
    kind = np.zeros(len(total), int)
    kind[labels] = points.kind
    return Sites(Points(mean @ points.xyz, mean @ points.height, kind), mean @ observations.values, 1 / total)
