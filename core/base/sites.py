"""Which points lie at one position."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Array
from .geometry import Points, point_tree
from .progress import checkpoint

# Stations closer than a centimetre are repeats of one another.
_SAME_POSITION_KM = 1e-5
# A unit vector in (x, y, z, height, kind). Its ratios are irrational, so the nodes of a regular net project apart.
_SORTING_DIRECTION = np.sqrt(np.array([1, 2, 3, 5, 7]) / 18)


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
