"""Smooth local means of what is known at the stations.

Means are taken at ever finer scales, each shrunk towards the one before. So they are local where stations are dense,
regional where they are sparse, and never jump. At one scale, with the stations' values v and weights w,

    mean(x) = (Σ k(x, xᵢ) wᵢ vᵢ + s · wider mean(x)) / (Σ k(x, xᵢ) wᵢ + s).

The kernel k(x, y) = Σ Bⱼ(x) Bⱼ(y) sums over quadratic B-splines whose knots are that scale apart. So the sums are two
sparse products, B(Bᵀwv), at any scale. s is the weight of the wider mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Callable

import numpy as np
from scipy import ndimage, sparse

from ..base.arrays import Array, chunks
from ..base.geometry import Plane, cell_labels, point_tree
from ..base.parallel import in_parallel
from ..base.progress import checkpoint
from . import splines

# The lattice is wider than the survey by this factor, and by so many station spacings more.
_WIDENING = 1.1
_MARGIN_SPACINGS = 8
# Its step is the station spacing, but wide enough for no more nodes than so many a station plus a base number,
# and never more than `_MOST_NODES`.
_NODES_PER_STATION = 20
_BASE_NODES = 5000
_MOST_NODES = 1_500_000
# Stations in a square of this share of a step count as one, so that dense tracks and clusters outvote nothing.
_CLUSTER_SIDE = 0.25
# k(x, x), a station's weight at its own position, on average: (∫B²)² = (11/20)².
_OWN_WEIGHT = 0.3
# Means at the stations take so many of the finest scales. Wider ones add nothing there to the survey's mean.
_STATION_SCALES = 4
# `apart` leaves out so many neighbours, at so many of the finest scales. At wider ones they hardly count.
_NEIGHBOURS = 12
_NEIGHBOUR_SCALES = 2
# Beyond so many stations, design matrices are made anew for each use, since each takes 110 bytes a station.
_MOST_STATIONS_CACHED = 400_000
# The sizes of the pieces of work for the threads.
_QUERIES_AT_ONCE = 5000
_READINGS_AT_ONCE = 50_000


class LocalMeans:
    """Takes means of values at the stations `xyz`, (stations, 3), which lie about `spacing` apart; both in km."""

    def __init__(self, xyz: Array, spacing: float) -> None:
        self._plane = Plane(xyz)
        xy = self._plane.project(xyz)
        extent = np.ptp(xy, axis=0) * _WIDENING + _MARGIN_SPACINGS * spacing
        most_nodes = min(_MOST_NODES, _NODES_PER_STATION * len(xy) + _BASE_NODES)
        self._step = max(spacing, float(np.sqrt(extent.prod() / most_nodes)))
        self._origin = (xy.min(axis=0) + xy.max(axis=0) - extent) / 2
        self._shape = tuple((extent / self._step).astype(np.int64) + 2)
        #: (stations, 2), in steps of the lattice.
        self._position = (xy - self._origin) / self._step
        #: The distances between knots, in steps: …, 4, 2, 1.
        self._scales = [2.0**power for power in reversed(range(int(np.log2(max(self._shape)))))]
        self._station_scales = self._scales[-_STATION_SCALES:]
        self._designs: dict[float, splines.Design] = {}
        self._is_huge = len(xy) > _MOST_STATIONS_CACHED
        cluster = cell_labels(xy, _CLUSTER_SIDE * self._step)
        self._share_of_cluster = 1 / np.bincount(cluster)[cluster]

    def at_stations(self, values: Array, weight: Array, prior: float, apart: bool = False) -> Array:
        """(stations, columns): the mean around each station of `values`, of that shape, with the `weight` (stations,).

        A station's own value is left out of the local sums. With `apart` so are its nearest neighbours': their
        leave-one-out misses were made with its value. `prior` is the number of nearby stations that count as much as
        the mean at the next wider scale.
        """
        terms = self._terms(values, weight)
        mean = _survey_mean(terms)
        of_neighbours = self._neighbours_sums(terms) if apart else {}

        def sums_at(scale: float) -> Array:
            design = self._design(scale)
            sums = design.matrix @ (design.matrix.T @ terms)
            sums -= of_neighbours[scale] if scale in of_neighbours else design.own_overlaps[:, None] * terms
            return sums

        for sums in self._for_scales(sums_at, self._station_scales):
            mean = _shrunk_mean(sums, mean, prior)
        return mean

    def field(self, values: Array, weight: Array, prior: float, convert: Callable[[Array], Array]) -> Lattice:
        """A function of the same means anywhere, with every station's value in them.

        `convert` turns the means at the nodes, (nodes in x, nodes in y, columns), into the layers that are kept.
        """
        terms = self._terms(values, weight)
        mean = _survey_mean(terms)
        for sums in self._for_scales(lambda scale: self._sums_at_nodes(terms, scale), self._scales):
            mean = _shrunk_mean(sums, mean, prior)
        layers = convert(mean)
        return Lattice(self._plane, self._origin, self._step, np.moveaxis(layers, -1, 0))

    def capped(self, squares: Array, weight: Array, prior: float, most_times: float) -> Array:
        """Squares (stations,) cut to a multiple of the mean around them, which a second turn clears of the largest."""
        capped = squares
        for _ in range(2):
            around = self.at_stations(capped[:, None], weight, prior)[:, 0]
            capped = np.minimum(squares, most_times * around)
        return capped

    def _terms(self, values: Array, weight: Array) -> Array:
        """(stations, columns + 1): wv, and last w. A lone station of the median weight has w = 1."""
        shared_weight = weight * self._share_of_cluster
        terms = np.column_stack([values * shared_weight[:, None], shared_weight])
        return terms / max(np.median(weight), 1e-300)

    def _sums_at_nodes(self, terms: Array, scale: float) -> Array:
        """(nodes in x, nodes in y, columns + 1): Σ k(node, xᵢ) termsᵢ."""
        spline_counts = self._spline_counts(scale)
        sums = (self._design(scale).matrix.T @ terms).reshape(*spline_counts, -1)
        # On a lattice the splines can be evaluated along one axis after the other.
        for axis in (0, 1):
            design = splines.design_on_line(np.arange(self._shape[axis]) / scale, spline_counts[axis])
            sums = _times_along(design, sums, axis)
        return sums

    def _spline_counts(self, scale: float) -> tuple[int, int]:
        """In x and in y: those on the lattice, and those that reach into it from beyond either end."""
        nodes_in_x, nodes_in_y = self._shape
        return int(nodes_in_x / scale) + 4, int(nodes_in_y / scale) + 4

    def _design(self, scale: float) -> splines.Design:
        checkpoint()
        if scale in self._designs:
            return self._designs[scale]
        design = splines.design_in_plane(self._position / scale, self._spline_counts(scale))
        if scale in self._station_scales and not self._is_huge:
            self._designs[scale] = design
        return design

    def _for_scales(self, work: Callable[[float], Array], scales: list[float]) -> Iterator[Array]:
        """On the threads, unless there is only room for one scale's matrices at a time."""
        return map(work, scales) if self._is_huge else in_parallel(work, scales)

    def _neighbours_sums(self, terms: Array) -> dict[float, Array]:
        """By each of the finest scales, Σ k(xᵢ, xⱼ) termsⱼ over station i and its neighbours, at most 1 in 4 of all."""
        ranks = list(range(1, 2 + min(_NEIGHBOURS, len(self._position) // 4)))
        scales = self._scales[-_NEIGHBOUR_SCALES:]
        tree = point_tree(self._position)

        def of_part(part: slice) -> Array:
            own = self._position[part]
            _, nearest = tree.query(own, ranks)
            theirs = tree.data.take(nearest, axis=0)
            kernels = np.array([splines.overlaps(own / scale, theirs / scale) for scale in scales])
            return np.einsum("snk,nkc->snc", kernels, terms.take(nearest, axis=0))

        parts = list(chunks(len(self._position), _QUERIES_AT_ONCE))
        return dict(zip(scales, np.concatenate(list(in_parallel(of_part, parts)), axis=1)))


class Lattice:
    """`layers`, (layers, nodes in x, nodes in y), on nodes `step` km apart from `origin`, read through a B-spline."""

    def __init__(self, plane: Plane, origin: Array, step: float, layers: Array) -> None:
        self._plane = plane
        self._origin = origin
        self._step = step
        self._layers = np.ascontiguousarray(layers)

    def __call__(self, xyz: Array, which: int | slice = slice(None)) -> Array:
        """At positions (n, 3) in km: (n, layers) for a slice of the layers, or (n,) for one."""
        if isinstance(which, slice):
            return self._read(self._layers[which], xyz)
        return self._read(self._layers[which][None], xyz)[:, 0]

    def _read(self, layers: Array, xyz: Array) -> Array:
        def read(part: slice) -> Array:
            position = ((self._plane.project(xyz[part]) - self._origin) / self._step).T
            return np.column_stack(
                [ndimage.map_coordinates(layer, position, order=2, mode="nearest", prefilter=False) for layer in layers]
            )

        if len(xyz) <= _READINGS_AT_ONCE:
            return read(slice(None))
        parts = list(chunks(len(xyz), _READINGS_AT_ONCE))
        return np.concatenate(list(in_parallel(read, parts)))


def _survey_mean(terms: Array) -> Array:
    """(columns,): Σ wv / Σ w."""
    sums = terms.sum(axis=0)
    return sums[:-1] / max(sums[-1], 1e-300)


def _shrunk_mean(sums: Array, wider_mean: Array, prior: float) -> Array:
    """(…, columns): the module's formula, from `sums` (…, columns + 1) of kwv and last of kw."""
    wider_weight = _OWN_WEIGHT * prior
    value_sums = sums[..., :-1]
    # Subtracting the stations that are left out can round a sum to below zero.
    weight_sum = np.maximum(sums[..., -1:], 0)
    return (value_sums + wider_weight * wider_mean) / (weight_sum + wider_weight)


def _times_along(matrix: sparse.csr_matrix, array: Array, axis: int) -> Array:
    """The product of a matrix (m, n) with an array along its `axis` of length n, which becomes one of length m."""
    axis_first = np.moveaxis(array, axis, 0)
    product = matrix @ axis_first.reshape(len(axis_first), -1)
    return np.moveaxis(product.reshape(-1, *axis_first.shape[1:]), 0, axis)
