"""Observations merged by position, and what a predictor makes of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from ..geometry import Points, point_tree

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


def site_labels(points: Points) -> Array:
    """For each point, the number from 0 of its position; repeats share one."""
    places = np.column_stack([points.xyz, points.height * 1e-3, points.kind])
    # Exact repeats are folded first: a base station read a thousand times would otherwise make a million pairs.
    _, first, exact = np.unique(places @ np.sqrt([1.0, 2.0, 3.0, 5.0, 7.0]), return_index=True, return_inverse=True)
    clash = (places != places[first[exact]]).any(axis=1)
    exact[clash] = len(first) + np.arange(clash.sum())
    first = np.concatenate([first, np.flatnonzero(clash)])
    pairs = point_tree(places[first]).query_pairs(_SAME_POSITION_KM, output_type="ndarray")
    graph = sparse.coo_matrix((np.ones(len(pairs)), pairs.T), shape=(len(first), len(first)))
    return connected_components(graph, directed=False)[1][exact]


def merge(observations: Sites, labels: Array) -> Sites:
    """The weighted mean of the observations of each label. For repeats this loses nothing."""
    weight = 1 / observations.variance
    total = np.bincount(labels, weight)
    mean = sparse.csr_matrix((weight / total[labels], (labels, np.arange(len(labels)))))
    points = observations.points
    kind = np.zeros(len(total), int)
    kind[labels] = points.kind
    return Sites(Points(mean @ points.xyz, mean @ points.height, kind), mean @ observations.values, 1 / total)
