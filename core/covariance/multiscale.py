"""A covariance with power at every scale: the sum of those of sources at several depths."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from ..base.arrays import Array, spread_indices
from ..base.geometry import Points
from .models import matrix_in_pieces, squared_distances

# Tables are indexed by the leading bits of a squared distance, which makes their steps logarithmic for free. By size of
# number: the bits that are dropped, and the first and the last index.
_INDEXING = {
    size: (shift, *(int(np.array(2.0**power, f"f{size}").view(f"i{size}")) >> shift for power in (-44, 30)))
    for size, shift in ((8, 52 - 11), (4, 23 - 9))
}


class _Lines(NamedTuple):
    """A function of the squared distance, as straight lines between the steps of a table."""

    intercept: Array
    slope: Array


def _line_numbers(squares: Array) -> Array:
    """They may lie beyond either end of the table."""
    shift, first, _ = _INDEXING[squares.itemsize]
    return np.subtract(squares.view(f"i{squares.itemsize}") >> shift, first, dtype=np.intp)


def component(squares: Array, depth: float, rise: Array | float = 0.0) -> Array:
    """The correlation at squared distances. `rise` is the sum of the two points' heights, all in km."""
    below = depth + rise
    slant = squares + below * below
    return depth * depth * below / (slant * np.sqrt(slant))


@dataclass(frozen=True)
class Multiscale:
    """Components with their depths in km and their variances. Each is harmonic, and so is their sum.

    `level` is the variance of the unknown mean. With a `floor`, in m, points lie at their heights above it; without one
    they all lie on one surface.
    """

    depths: tuple[float, ...]
    variances: tuple[float, ...]
    floor: float | None = None
    level: float = 0.0
    #: The least variance of the noise, as a share of the values'. Below it the equations are lost in rounding.
    LEAST_NOISE: ClassVar[float] = 1e-6
    model: ClassVar[str] = "ladder"
    reach: ClassVar[float] = math.inf

    def __call__(self, distance: Array) -> Array:
        return self.at_squares(np.square(distance, dtype=float))

    @property
    def c0(self) -> float:
        return self.level + sum(self.variances)

    @property
    def reads_heights(self) -> bool:
        return self.floor is not None

    def as_multiscale(self) -> Multiscale:
        return self

    def roughened(self, up_to_km: float) -> Multiscale:
        """With the components to this depth raised until the field's mean square change grows as the distance does.

        Collocation is then much like a spline in tension: it follows its observations, and does not overshoot.
        """
        variances = list(self.variances)
        for k in reversed(range(len(variances) - 1)):
            if self.depths[k] <= up_to_km:
                variances[k] = max(variances[k], variances[k + 1] * self.depths[k] / self.depths[k + 1])
        return replace(self, variances=tuple(variances), level=sum(variances) if self.level else 0.0)

    @property
    def source_depths(self) -> tuple[float, ...]:
        """A covariance goes down to its sources and up again, so they lie at half of a component's depth."""
        return tuple(depth / 2 for depth in self.depths)

    def at_squares(self, squares: Array) -> Array:
        """The covariance at squared distances on one surface."""
        table = self._double if squares.itemsize == 8 else self._single
        line = _line_numbers(squares)
        value = table.slope.take(line, mode="clip")
        value *= squares
        value += table.intercept.take(line, mode="clip")
        return value

    def of_squares(self, squares: Array) -> tuple[Array, Array]:
        """The covariance at squared distances on one surface, and its derivative by them."""
        table = self._double if squares.itemsize == 8 else self._single
        return self.at_squares(squares), table.slope.take(_line_numbers(squares), mode="clip")

    def between(self, rows: Points, columns: Points, dtype: Any = np.float64, lower: bool = False) -> Array:
        squares = squared_distances(rows.xyz, columns.xyz, dtype)

        def piece(part: slice, width: int) -> Array:
            if self.floor is None:
                return self.at_squares(squares(part, width))
            return self._summed(squares(part, width), self.rise(rows[part])[:, None] + self.rise(columns[:width]))

        return matrix_in_pieces(piece, (len(rows), len(columns)), dtype, lower)

    def apart(self, points: Points, distance: Array | float) -> Array:
        distance = np.zeros(len(points)) + distance
        return self(distance) if self.floor is None else self._summed(distance**2, 2 * self.rise(points))

    def rise(self, points: Points) -> Array:
        """The heights above the floor, in km."""
        return np.zeros(len(points)) if self.floor is None else np.maximum(points.height - self.floor, 0) / 1e3

    def _summed(self, squares: Array, rise: Array | float = 0.0) -> Array:
        return sum(
            (size * component(squares, depth, rise) for depth, size in zip(self.depths, self.variances)),
            np.array(self.level),
        )

    @cached_property
    def _double(self) -> _Lines:
        return self._lines(8)

    @cached_property
    def _single(self) -> _Lines:
        return self._lines(4)

    def _lines(self, size: int) -> _Lines:
        """In double precision they are good to 1e-8 of each component."""
        shift, first, last = _INDEXING[size]
        nodes = (np.arange(first, last + 1, dtype=f"i{size}") << shift).view(f"f{size}").astype(float)
        values = self._summed(nodes)
        slopes = np.diff(values) / np.diff(nodes)
        return _Lines((values[:-1] - slopes * nodes[:-1]).astype(f"f{size}"), slopes.astype(f"f{size}"))


@dataclass(frozen=True)
class Apparent:
    """A multiscale covariance less what all the stations of a survey share. CL is where half of C0 is left."""

    whole: Multiscale
    shared: float
    c0: float
    cl: float
    model: ClassVar[str] = "ladder"

    @classmethod
    def of(cls, kernel: Multiscale, xyz: Array) -> Apparent:
        shared = float(kernel(pdist(xyz[spread_indices(len(xyz), 300)])).mean())
        distances = np.geomspace(kernel.depths[0] / 10, 3 * kernel.depths[-1], 600)
        half = np.interp(-(kernel.c0 + shared) / 2, -kernel(distances), distances)
        return cls(kernel, shared, kernel.c0 - shared, float(half))

    def __call__(self, distance: Array) -> Array:
        return self.whole(distance) - self.shared

    @property
    def half_distance(self) -> float:
        return self.cl
