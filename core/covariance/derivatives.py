"""What follows from the multiscale covariance being harmonic: that of the gradient and the field higher up; draws."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, chunks
from ..base.geometry import Points, local_axes
from ..base.linalg import product
from ..base.progress import SILENT, Progress
from .models import squared_distances
from .multiscale import Multiscale

_WAVES = 1024
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def some_components(kernel: Multiscale, which: slice) -> Multiscale:
    return replace(kernel, depths=kernel.depths[which], variances=kernel.variances[which])


def lifted(kernel: Multiscale, km: float) -> Multiscale:
    """The covariance of the field with itself `km` higher up, which is again a multiscale one."""
    variances = tuple(size * (depth / (depth + km)) ** 2 for depth, size in zip(kernel.depths, kernel.variances))
    return replace(kernel, depths=tuple(depth + km for depth in kernel.depths), variances=variances)


def gradient_covariances(kernel: Multiscale, targets: Points, sites: Points) -> tuple[Array, Array]:
    """Of the east, north and downward gradient per km: with the sites, by component and target; and their variances."""
    # Without the level, which has no gradient, single precision is enough.
    squares = squared_distances(targets.xyz, sites.xyz, np.float64)(slice(None), len(sites)).astype(np.float32)
    rise = 0.0 if kernel.floor is None else (kernel.rise(targets)[:, None] + kernel.rise(sites)).astype(np.float32)
    sideways, downward, variance = np.zeros_like(squares), np.zeros_like(squares), np.zeros(len(targets))
    for depth, size in zip(kernel.depths, kernel.variances):
        below = depth + rise
        slant = squares + below * below
        falloff = size * depth**2 / (slant * slant * np.sqrt(slant))
        sideways += below * falloff
        downward += (2 * below * below - squares) * falloff
        variance += size * depth**2 / (depth + 2 * kernel.rise(targets)) ** 4
    axes, origin = local_axes(targets.xyz), targets.xyz[0]
    along = np.concatenate([axes[:, 0], axes[:, 1]])
    own = (along * np.tile(targets.xyz - origin, (2, 1))).sum(axis=1)
    towards = (product(along, (sites.xyz - origin).T) - own[:, None]).reshape(2, *squares.shape)
    return np.concatenate([3 * sideways * towards, downward[None]]), np.outer([3, 3, 6], variance)


@dataclass(frozen=True)
class Waves:
    """Random fields with a multiscale covariance, as sums of plane waves that fade with height."""

    #: Rows of two, in radians per km.
    vectors: Array
    #: Of the cosines and then the sines, with a column for each field.
    amplitudes: Array

    @classmethod
    def drawn(cls, kernel: Multiscale, fields: int, generator: np.random.Generator) -> Waves:
        # Even steps of the logarithm give the short waves, which stations miss, as many draws as the strong ones.
        longest, shortest = np.log([0.02 / kernel.depths[-1], 12 / kernel.depths[0]])
        step = (shortest - longest) / _WAVES
        numbers = np.exp(longest + step * (np.arange(_WAVES) + generator.random(_WAVES)))
        scaled = np.outer(numbers, kernel.depths)
        power = step * (scaled**2 * np.exp(-scaled)) @ np.array(kernel.variances)
        numbers[0], power[0] = 0.0, kernel.level
        angles = generator.uniform(0, 2 * np.pi) + _GOLDEN_ANGLE * np.arange(_WAVES)
        amplitudes = np.tile(np.sqrt(power), 2)[:, None] * generator.standard_normal((2 * _WAVES, fields))
        return cls(numbers[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), amplitudes)

    def __call__(self, xy: Array, rise: Array, progress: Progress = SILENT) -> Array:
        """At plane positions and heights in km."""
        found, numbers = np.empty((len(xy), self.amplitudes.shape[1])), np.hypot(*self.vectors.T).astype(np.float32)
        amplitudes = self.amplitudes.astype(np.float32).reshape(2, _WAVES, -1)
        for part in progress.each(list(chunks(len(xy), 256))):
            phase = product(xy[part], self.vectors.T).astype(np.float32)
            fading = np.exp(-np.minimum(np.outer(np.float32(rise[part]), numbers), 40)) if rise[part].any() else 1
            found[part] = product(fading * np.cos(phase), amplitudes[0]) + product(
                fading * np.sin(phase), amplitudes[1]
            )
        return found
