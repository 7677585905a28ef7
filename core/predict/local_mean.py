"""Smooth local means of what is known at the stations.

Means are taken at ever finer scales, each shrunk towards the one before. So they are local where stations are dense,
regional where they are sparse, and never jump.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Callable

import numpy as np
from scipy import ndimage, sparse

from ..base.arrays import Array, chunks
from ..base.geometry import Plane, cell_labels, point_tree
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress

_MOST_NODES = 1_500_000
_NEIGHBOURS, _AT_ONCE = 12, 20_000
# Around a station, wider scales than the finest few add nothing to the survey's mean.
_AT_STATIONS = 4
# Beyond so many stations, splines are made anew for each use, since each takes 110 bytes a station.
_MOST_KEPT = 400_000


class LocalMeans:
    """Takes means of station values, at the stations themselves or as a field."""

    def __init__(self, xyz: Array, spacing: float, progress: Progress = SILENT) -> None:
        self._plane = Plane(xyz)
        xy = self._plane.project(xyz)
        extent = np.ptp(xy, axis=0) * 1.1 + 8 * spacing
        self._step = max(spacing, float(np.sqrt(extent.prod() / min(_MOST_NODES, 20 * len(xy) + 5000))))
        self._origin = (xy.min(axis=0) + xy.max(axis=0) - extent) / 2
        self._shape = tuple((extent / self._step).astype(int) + 2)
        self._position = (xy - self._origin) / self._step
        self._levels = [2.0**level for level in range(int(np.log2(max(self._shape))))][::-1]
        self._splines: dict[float, sparse.csr_matrix] = {}
        #: Whoever takes means next may set its own.
        self.progress = progress
        # A track or a cluster counts as a few stations, however densely it was sampled.
        cell = cell_labels(xy, self._step / 4)
        self._share = 1 / np.bincount(cell)[cell]

    def at_stations(self, values: Array, weight: Array, prior: float, apart: bool = False) -> Array:
        """For each station, the mean of the columns of `values` around it. Its own value does not enter.

        `prior` is the number of nearby stations that count as much as the mean at the next wider scale. With `apart`
        its nearest neighbours do not enter either: their leave-one-out misses were made with its value.
        """
        weighted, mean = self._weighted(values, weight)
        overlaps = self._neighbour_overlaps() if apart else self._own_overlaps
        for level, overlap in zip(self._levels[-_AT_STATIONS:], overlaps):
            spline = self._of_stations(level)
            mean = _shrunk(spline @ (spline.T @ weighted) - overlap @ weighted, mean, prior)
        return mean

    def field(self, values: Array, weight: Array, prior: float, convert: Callable[[Array], Array]) -> Lattice:
        """A function of the same means anywhere, with every station's value in them."""
        weighted, mean = self._weighted(values, weight)
        along = [np.arange(size, dtype=float) for size in self._shape]
        for level in self._levels:
            sums = (self._of_stations(level).T @ weighted).reshape(*self._size(level), -1)
            for axis, position in enumerate(along):
                first, weights = _basis(position / level)
                spline = _rows(first[:, None] + np.arange(3), weights, self._size(level)[axis])
                moved = np.moveaxis(sums, axis, 0)
                sums = np.moveaxis((spline @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)
            mean = _shrunk(sums, mean, prior)
        layers = convert(mean + np.zeros((*self._shape, 1)))
        return Lattice(self._plane, self._origin, self._step, np.moveaxis(layers, -1, 0))

    def _of_stations(self, level: float) -> sparse.csr_matrix:
        self.progress(0)
        spline = self._splines[level] if level in self._splines else self._spline(self._position, level)
        if level in self._levels[-_AT_STATIONS:] and len(self._position) <= _MOST_KEPT:
            self._splines[level] = spline
        return spline

    @cached_property
    def _own_overlaps(self) -> list[sparse.csr_matrix]:
        return list(self._overlaps(np.arange(len(self._position))[:, None], self._levels[-_AT_STATIONS:]))

    def _neighbour_overlaps(self) -> Iterator[sparse.csr_matrix]:
        count = min(_NEIGHBOURS + 1, len(self._position) // 4 + 1)
        tree, parts = point_tree(self._position), list(chunks(len(self._position), _AT_ONCE))
        found = in_parallel(
            lambda part: tree.query(self._position[part], count)[1].astype(np.int32), parts, self.progress
        )
        nearest = np.concatenate(list(found)).reshape(-1, count)
        # At wider scales a dozen stations hardly count.
        return chain(self._own_overlaps[:-2], self._overlaps(nearest, self._levels[-2:]))

    def _overlaps(self, others: Array, levels: list[float]) -> Iterator[sparse.csr_matrix]:
        """At each level, the weight that the given other stations have at each station."""
        for level in self.progress.each(levels):
            overlap = np.ones(others.shape)
            for axis in self._position.T:
                first, weights = _basis(axis / level)
                padded = np.pad(weights, ((0, 0), (3, 3))).ravel()
                for part in self.progress.each(list(chunks(len(others), _AT_ONCE))):
                    start = others[part] * 9 + 3 + np.clip(first[part, None] - first[others[part]], -3, 3)
                    overlap[part] *= sum(weights[part, index, None] * padded[start + index] for index in range(3))
            yield _rows(others, overlap, len(others))

    def _weighted(self, values: Array, weight: Array) -> tuple[Array, Array]:
        weight = weight * self._share
        weighted = np.column_stack([values * weight[:, None], weight]) / max(np.median(weight / self._share), 1e-300)
        total = weighted.sum(axis=0)
        return weighted, total[:-1] / max(total[-1], 1e-300)

    def _size(self, level: float) -> list[int]:
        return [int(size / level) + 4 for size in self._shape]

    def _spline(self, position: Array, level: float) -> sparse.csr_matrix:
        rows, columns = self._size(level)
        (row, down), (column, across) = (_basis(axis / level) for axis in position.T)
        offsets = (np.arange(3)[:, None] * columns + np.arange(3)).ravel()
        weights = (down[:, :, None] * across[:, None, :]).reshape(-1, 9)
        return _rows((row * columns + column)[:, None] + offsets, weights, rows * columns)


class Lattice:
    """Local means on a lattice, read by a spline."""

    def __init__(self, plane: Plane, origin: Array, step: float, layers: Array) -> None:
        self._plane, self._origin, self._step = plane, origin, step
        self._layers = np.ascontiguousarray(layers)

    def __call__(self, xyz: Array, which: int | slice = slice(None)) -> Array:
        """A column for each of the layers."""
        layers = self._layers[which].reshape(-1, *self._layers.shape[1:])

        def read(part: slice) -> Array:
            position = ((self._plane.project(xyz[part]) - self._origin) / self._step).T
            return np.column_stack(
                [ndimage.map_coordinates(each, position, order=2, mode="nearest", prefilter=False) for each in layers]
            )

        values = np.concatenate(list(in_parallel(read, list(chunks(len(xyz), 50_000)))))
        return values if isinstance(which, slice) else values[:, 0]


def _basis(position: Array) -> tuple[Array, Array]:
    """The first of the three quadratic B-splines that reach each position, and their values."""
    first = np.floor(position + 0.5)
    offset = position - first
    weights = np.column_stack([0.5 * (0.5 - offset) ** 2, 0.75 - offset**2, 0.5 * (0.5 + offset) ** 2])
    return first.astype(np.int32), weights


def _rows(indices: Array, weights: Array, width: int) -> sparse.csr_matrix:
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    return sparse.csr_matrix((weights.ravel(), indices.ravel(), starts), shape=(len(indices), width))


def _shrunk(sums: Array, wider: Array, prior: float) -> Array:
    # A station weighs 0.3 at its own position, on average over where it falls among the splines.
    strength = 0.3 * prior
    return (sums[..., :-1] + strength * wider) / (np.maximum(sums[..., -1:], 0) + strength)
