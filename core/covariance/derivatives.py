"""What follows from the multiscale covariance being harmonic: that of the gradient and the field higher up; draws.

As a function of the chord on a sphere of radius R, a component of depth D and variance σ² is exactly the series
σ² (D/R)² · t / (1 + t) · Σ (2n + 1) tⁿ Pₙ, where D = R (1 − t) / √t. Degree n of a quantity falls off with the radius
as 1 / r to the power n + `falloff`: 2 for gravity, and −1 for a height of the level surface.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, chunks
from ..base.geometry import Points, local_axes
from ..base.linalg import product
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM
from .models import squared_distances
from .multiscale import Multiscale

GRAVITY_FALLOFF = 2
_WAVES = 1024
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def some_components(kernel: Multiscale, which: slice) -> Multiscale:
    return replace(kernel, depths=kernel.depths[which], variances=kernel.variances[which])


def lifted(kernel: Multiscale, km: float, falloff: int = GRAVITY_FALLOFF) -> Multiscale:
    """The covariance of the field with itself `km` higher up, which is again a multiscale one."""
    shrink = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + km)
    depth = np.array(kernel.depths)
    t = _degree_ratio(depth)
    new_t = t * shrink
    new_depth = EARTH_RADIUS_KM * (1 - new_t) / np.sqrt(new_t)
    factor = shrink**falloff * (depth / new_depth) ** 2 * t / (1 + t) * (1 + new_t) / new_t
    return replace(kernel, depths=tuple(new_depth.tolist()), variances=tuple((factor * kernel.variances).tolist()))


def _degree_ratio(depth: Array | float) -> Array:
    """t, by which a component's coefficients fall from one degree to the next."""
    return np.exp(-2 * np.arcsinh(depth / (2 * EARTH_RADIUS_KM)))


def _mean_squared_rate(depth: Array, falloff: int) -> Array:
    """In 1/km²: the mean of ((n + falloff) / R)² over a component's degrees. On a plane it would be 6 / D²."""
    t = _degree_ratio(depth)
    mean_degree = t * (3 + t) / ((1 - t) * (1 + t))
    mean_square = t * (3 + 8 * t + t * t) / ((1 - t) ** 2 * (1 + t))
    return (mean_square + 2 * falloff * mean_degree + falloff**2) / EARTH_RADIUS_KM**2


def gradient_covariances(
    kernel: Multiscale, targets: Points, sites: Points, falloff: int = GRAVITY_FALLOFF
) -> tuple[Array, Array]:
    """Of the east, north and downward gradient per km: with the sites, by component and target; and their variances."""
    # Without the level, which has no gradient, single precision is enough.
    squares = squared_distances(targets.xyz, sites.xyz, np.float32)(slice(None), len(sites))
    rise = 0.0 if kernel.floor is None else (kernel.rise(targets)[:, None] + kernel.rise(sites)).astype(np.float32)
    sideways = np.zeros_like(squares)
    downward = np.zeros_like(squares)
    variances = np.zeros((3, len(targets)))
    for depth, size in zip(kernel.depths, kernel.variances):
        below = depth + rise
        slant = squares + below * below
        decay = size * depth**2 / (slant * slant * np.sqrt(slant))
        sideways += below * decay
        # The derivative by D multiplies degree n by (n + 1 / (1 + t)) / (R · stretch), and the rest is added.
        stretch = float(np.hypot(1, depth / (2 * EARTH_RADIUS_KM)))
        rest = float(falloff - 1 / (1 + _degree_ratio(depth))) / EARTH_RADIUS_KM
        downward += (stretch * (2 * below * below - squares) + rest * below * slant) * decay
        own_depth = depth + 2 * kernel.rise(targets)
        own_variance = size * (depth / own_depth) ** 2
        variances[:2] += own_variance * 3 / own_depth**2
        variances[2] += own_variance * _mean_squared_rate(own_depth, falloff)
    axes, origin = local_axes(targets.xyz), targets.xyz[0]
    along = np.concatenate([axes[:, 0], axes[:, 1]])
    own = (along * np.tile(targets.xyz - origin, (2, 1))).sum(axis=1)
    towards = (product(along, (sites.xyz - origin).T) - own[:, None]).reshape(2, *squares.shape)
    return np.concatenate([3 * sideways * towards, downward[None]]), variances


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
