"""A covariance as it is at one place: deeper or shallower, drawn out, with its own noise and height slope."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Callable, NamedTuple, cast

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane, Points
from .models import Kernel
from .multiscale import Multiscale

#: The columns of a shape: the logarithm of the factor on distances, the two components of the stretch (along east, and
#: along north-east), and the logarithm of the factor on the noise's variance.
SHORTER, STRETCH, NOISIER = 0, slice(1, 3), 3
SHAPE_SIZE = 4


def metric(shape: Array) -> Array:
    """The 2 × 2 matrices that take plane offsets to those at which the survey's covariance is read."""
    along, diagonal = np.moveaxis(shape[..., STRETCH], -1, 0)
    size = np.hypot(along, diagonal) + 1e-12
    turn = np.stack([np.stack([along, diagonal], -1), np.stack([diagonal, -along], -1)], -1)
    stretch = np.cosh(size)[..., None, None] * np.eye(2) + (np.sinh(size) / size)[..., None, None] * turn
    return np.exp(shape[..., SHORTER])[..., None, None] * stretch


@dataclass(frozen=True)
class LocalKernel:
    """`base` read through `warp`, a 3 × 3 matrix that multiplies distances by `scale` on average.

    The height slope may differ from the survey's, with `slope_variance`; it turns about `pivot`, in m.
    """

    base: Kernel
    warp: Array
    scale: float = 1.0
    slope_variance: float = 0.0
    pivot: float = 0.0

    @property
    def reach(self) -> float:
        return self.base.reach

    def as_multiscale(self) -> Multiscale:
        """For a multiscale `base` that is not stretched: the same covariance, with its depths scaled."""
        base = cast(Multiscale, self.base)
        return replace(base, depths=tuple(depth / self.scale for depth in base.depths))

    def between(self, rows: Points, columns: Points, dtype: Any = np.float64, lower: bool = False) -> Array:
        warped = Points(rows.xyz @ self.warp, rows.height, rows.kind)
        others = warped if rows is columns else Points(columns.xyz @ self.warp, columns.height, columns.kind)
        matrix = self.base.between(warped, others, dtype, lower)
        if self.slope_variance:
            matrix += np.outer(
                *((np.sqrt(self.slope_variance) * (each.height - self.pivot)).astype(dtype) for each in (rows, columns))
            )
        return matrix

    def apart(self, points: Points, distance: Array | float) -> Array:
        return self.base.apart(points, self.scale * distance) + self.slope_variance * (points.height - self.pivot) ** 2


class Warp(NamedTuple):
    """A shape as `LocalKernel` takes it."""

    matrix: Array
    scale: float


@dataclass(frozen=True)
class Variation:
    """How a covariance changes over a survey. `shapes` gives a row for each position, in the axes of `plane`."""

    plane: Plane | None = None
    shapes: Callable[[Array, int | slice], Array] | None = None
    slope_variance: float = 0.0
    #: Whether it was free to change, whatever was found.
    adapts: bool = False

    def shapes_at(self, xyz: Array, column: int | slice = slice(None)) -> Array:
        return self.shapes(xyz, column) if self.shapes else np.zeros((len(xyz), SHAPE_SIZE))[:, column]

    def overall_kernel(self, base: Kernel, points: Points) -> Kernel:
        """The survey's own covariance among these points, with the uncertain height slope if there is one."""
        if not self.slope_variance:
            return base
        return LocalKernel(base, np.eye(3), 1.0, self.slope_variance, float(points.height.mean()))

    def warps(self, shapes: Array) -> list[Warp]:
        """For shapes (places, 4)."""
        scales = np.exp(shapes[:, SHORTER])
        axes = np.eye(3) if self.plane is None else self.plane.axes
        horizontal, up = axes[:2], axes[2]
        matrices = horizontal.T @ metric(shapes) @ horizontal + scales[:, None, None] * np.outer(up, up)
        return [Warp(matrix, scale) for matrix, scale in zip(matrices, scales.tolist())]

    def kernel(self, base: Kernel, warp: Warp, points: Points) -> Kernel:
        """The covariance among these points, at a place with this warp."""
        if self.plane is None:
            return self.overall_kernel(base, points)
        return LocalKernel(base, warp.matrix, warp.scale, self.slope_variance, float(points.height.mean()))


STATIONARY = Variation()
