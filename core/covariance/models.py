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

_CACHED_ELEMENTS = 80_000


class Kernel(Protocol):
    """The covariance of a signal, as the collocation solvers need it."""

    #: False if the points' heights or kinds matter too.
    depends_on_position_alone: ClassVar[bool]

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
    """C0 times a model's correlation at distance / CL, with CL in km.

    `stretch` is a vector along which the correlation length is longer by the factor 1 + its length.
    """

    model: str
    c0: float
    cl: float
    stretch: tuple[float, ...] = ()
    depends_on_position_alone: ClassVar[bool] = True

    def __call__(self, distance: Array) -> Array:
        return self.c0 * MODELS[self.model].correlation(np.asarray(distance) / self.cl)

    @property
    def half_distance(self) -> float:
        """The distance in km at which the covariance is C0 / 2."""
        return self.cl * _scaled_distance(self.model, 0.5)

    @property
    def reach(self) -> float:
        return self.cl * _scaled_distance(self.model, 1e-4)

    def between(self, rows: Points, columns: Points, dtype: Any = np.float64, lower: bool = False) -> Array:
        model = MODELS[self.model]
        origin = rows.xyz[len(rows) // 2] if rows is not columns else np.median(rows.xyz[:: len(rows) // 9 + 1], axis=0)
        a, b = self._scaled(rows.xyz - origin), self._scaled(columns.xyz - origin)
        squares = row_squares(a), row_squares(b)
        too_far = np.sqrt(squares[0].max()) + np.sqrt(squares[1].max()) > model.largest
        if dtype == np.float32:
            # Squared distances from one matrix product.
            left, right = np.ones((len(a), 5), dtype), np.ones((5, len(b)), dtype)
            left[:, :3], left[:, 3], right[:3], right[4] = -2 * a, squares[0], b.T, squares[1]

        def piece(part: slice, width: int) -> Array:
            if dtype == np.float32:
                s = product(left[part], right[:, :width])
                np.sqrt(np.abs(s, out=s), out=s)
            else:
                s = cdist(a[part], b[:width])
            return model.correlation(np.minimum(s, model.largest, out=s) if too_far else s)

        matrix = matrix_in_pieces(piece, (len(a), len(b)), dtype, lower, self.c0)
        if rows is columns:
            matrix.flat[:: len(a) + 1] = self.c0
        return matrix

    def apart(self, points: Points, distance: Array | float) -> Array:
        return self(np.zeros(len(points)) + distance)

    def _scaled(self, xyz: Array) -> Array:
        if self.stretch:
            along = np.array(self.stretch)
            length = np.linalg.norm(along)
            xyz = xyz - np.outer(xyz @ along, along / (length * (1 + length)))
        return xyz / self.cl


def matrix_in_pieces(
    piece: Callable[[slice, int], Array], shape: tuple[int, int], dtype: Any, lower: bool, scale: float = 1.0
) -> Array:
    """A matrix from `piece(rows, width)`, in pieces small enough to stay in the processor's cache."""
    matrix = np.zeros(shape, dtype) if lower else np.empty(shape, dtype)
    for part in chunks(shape[0], max(_CACHED_ELEMENTS // shape[1], 16)):
        checkpoint()
        width = part.stop if lower else shape[1]
        np.multiply(piece(part, width), scale, out=matrix[part, :width], casting="same_kind")
    return matrix
