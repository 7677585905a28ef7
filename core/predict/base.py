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

# Stations closer than a centimetre are repeats of one another.
_SAME_POSITION_KM = 1e-5
# A unit vector in (x, y, z, height, kind). Its ratios are irrational, so the nodes of a regular net project apart.
_SORTING_DIRECTION = np.sqrt(np.array([1, 2, 3, 5, 7]) / 18)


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


def site_labels(points: Points) -> Array:
    """For each point, the number from 0 of its site. Points of one kind within a centimetre share a site.

    Sites are numbered in the points' own order, so that without repeats the sites are the points.
    """
    height_km = points.height * 1e-3
    places = np.column_stack([points.xyz, height_km, points.kind])
    projection = places @ _SORTING_DIRECTION
    # Exact copies are folded first: a base station read a thousand times would otherwise make a million pairs.
    distinct, copy_of = _distinct_places(places, projection)
    checkpoint()
    pairs = _close_pairs(places, projection, distinct)
    graph = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(distinct), len(distinct)))
    _, component = connected_components(graph, directed=False)
    labels = component[copy_of]
    checkpoint()
    _, first_point = np.unique(labels, return_index=True)
    rank = np.argsort(np.argsort(first_point))
    return rank[labels]


def _distinct_places(places: Array, projection: Array) -> tuple[Array, Array]:
    """The indices of the rows of `places` without exact copies, and for every row which of those it equals."""
    # Sorting one number for each row is quicker than sorting the rows.
    _, distinct, copy_of = np.unique(projection, return_index=True, return_inverse=True)
    # Different places can share a projection by chance.
    mistaken = np.flatnonzero((places != places[distinct[copy_of]]).any(axis=1))
    copy_of[mistaken] = len(distinct) + np.arange(len(mistaken))
    return np.concatenate([distinct, mistaken]), copy_of


def _close_pairs(places: Array, projection: Array, distinct: Array) -> Array:
    """(pairs, 2): the indices into `distinct` of places that lie within a centimetre of each other."""
    # Only places that are close in projection can be close at all, so the tree needs no others. 1% is for rounding.
    order = np.argsort(projection[distinct], kind="stable")
    is_close = np.diff(projection[distinct][order]) <= 1.01 * _SAME_POSITION_KM
    # The two ends always count, so that the tree is never empty.
    close_to_next = np.append(is_close, True)
    close_to_previous = np.append(True, is_close)
    candidates = order[close_to_next | close_to_previous]
    tree = point_tree(places[distinct[candidates]])
    return candidates[tree.query_pairs(_SAME_POSITION_KM, output_type="ndarray")]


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
