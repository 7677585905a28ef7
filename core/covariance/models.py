"""Covariance models that depend on distance alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, Callable, ClassVar, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Array, chunks
from ..base.geometry import Points
from ..base.linalg import product, row_squares
from ..base.progress import checkpoint

# A piece of a matrix. With 64,000, which fit a faster cache, two threads were only 1.55 times as quick as one,
# since each step on a piece ends in a wait for the interpreter's lock.
_CACHED_ELEMENTS = 300_000


class Kernel(Protocol):
    """The covariance of a signal, as the collocation solvers need it."""

    @property
    def reach(self) -> float:
        """The distance in km beyond which the correlation is negligible."""

    def between(self, rows: Points, columns: Points, dtype: Any = np.float64, lower: bool = False) -> Array:
        """The matrix of covariances; with `lower`, what lies above the diagonal may be left out."""

    def apart(self, points: Points, distance: Array | float) -> Array:
        """The covariance of each point with a like one `distance` km away."""


@dataclass(frozen=True)
class Model:
    """A correlation function of s = distance / CL. It must be positive definite in three dimensions."""

    correlation: Callable[[Array], Array]
    formula: str
    # Beyond this s the function is nil, and computing on would run into slow subnormal numbers.
    largest: float = 40.0


MODELS = {
    "gauss": Model(lambda s: np.exp(-(s * s)), "exp(-s²)", largest=6.5),
    "gm1": Model(lambda s: np.exp(-s), "exp(-s)"),
    "gm2": Model(lambda s: (1 + s) * np.exp(-s), "(1 + s) exp(-s)"),
    "gm3": Model(lambda s: ((s * (1 / 3) + 1) * s + 1) * np.exp(-s), "(1 + s + s²/3) exp(-s)"),
    "hirvonen": Model(lambda s: 1 / (1 + s * s), "1 / (1 + s²)", largest=1e8),
}


@cache
def _scaled_distance(model: str, correlation: float) -> float:
    """The s at which the model has fallen to the given correlation."""
    s = np.geomspace(1e-3, MODELS[model].largest, 20_000)
    return float(np.interp(-correlation, -MODELS[model].correlation(s), s))


@dataclass(frozen=True)
class Covariance:
    """C0 times a model's correlation at distance / CL, with CL in km."""

    model: str
    c0: float
    cl: float
    reads_heights: ClassVar[bool] = False

    def __call__(self, distance: Array) -> Array:
        return self.c0 * MODELS[self.model].correlation(np.asarray(distance) / self.cl)

    @property
    def half_distance(self) -> float:
        """The distance in km at which the covariance is C0 / 2."""
        return self.cl * _scaled_distance(self.model, 0.5)

    @property
    def reach(self) -> float:
        return self.cl * _scaled_distance(self.model, 1e-4)

    def at_squares(self, squares: Array) -> Array:
        return self(np.sqrt(squares))

    def of_squares(self, squares: Array) -> tuple[Array, Array]:
        """The covariance at squared distances, and its derivative by them."""
        value = self.at_squares(squares)
        return value, (self(np.sqrt(squares * 1.001)) - value) / (0.001 * squares + 1e-300)

    def between(self, rows: Points, columns: Points, dtype: Any = np.float64, lower: bool = False) -> Array:
        model, a, b = MODELS[self.model], rows.xyz / self.cl, columns.xyz / self.cl
        squares = squared_distances(a, b, dtype) if dtype == np.float32 else None

        def piece(part: slice, width: int) -> Array:
            # The root would magnify the rounding of a matrix product, which only single precision can afford.
            s = np.sqrt(abs(squares(part, width))) if squares else cdist(a[part], b[:width])
            return model.correlation(np.minimum(s, model.largest, out=s))

        matrix = matrix_in_pieces(piece, (len(a), len(b)), dtype, lower, self.c0)
        if rows is columns:
            matrix.flat[:: len(a) + 1] = self.c0
        return matrix

    def apart(self, points: Points, distance: Array | float) -> Array:
        return self(np.zeros(len(points)) + distance)


def squared_distances(rows: Array, columns: Array, dtype: Any) -> Callable[[slice, int], Array]:
    """Pieces of their matrix, each from one product. Rounding can make the smallest slightly negative.

    The product is in double precision whatever the `dtype`. In single, neighbours in a tile some hundred km wide were
    0.01 km² off, which moved a cell of New Mexico by more than its error.
    """
    sample = rows[:: len(rows) // 7 + 1]
    origin = np.sort(sample, axis=0)[len(sample) // 2]
    a, b = rows - origin, columns - origin
    left, right = np.ones((len(a), 5)), np.ones((5, len(b)))
    left[:, :3], left[:, 3], right[:3], right[4] = -2 * a, row_squares(a), b.T, row_squares(b)
    return lambda part, width: product(left[part], right[:, :width]).astype(dtype, copy=False)


def matrix_in_pieces(
    piece: Callable[[slice, int], Array], shape: tuple[int, int], dtype: Any, lower: bool, scale: float = 1.0
) -> Array:
    """A matrix from `piece(rows, width)`, in pieces small enough to stay in the processor's cache."""
    if shape[0] * shape[1] <= _CACHED_ELEMENTS:
        whole = piece(slice(0, shape[0]), shape[1]).astype(dtype, copy=False)
        return whole if scale == 1 else whole * scale
    matrix = np.zeros(shape, dtype) if lower else np.empty(shape, dtype)
    for part in chunks(shape[0], max(_CACHED_ELEMENTS // shape[1], 16)):
        checkpoint()
        width = part.stop if lower else shape[1]
        np.multiply(piece(part, width), scale, out=matrix[part, :width], casting="same_kind")
    return matrix
