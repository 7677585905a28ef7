"""The field and the noise of a survey with lines, together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base import linalg
from ..base.arrays import Array
from ..covariance.multiscale import Multiscale
from ..recipe.fitted import LineNoise
from .field import SeenField
from .noise import WHITE, noise_covariance
from .observations import Observations


@dataclass(frozen=True)
class LineModel:
    kernel: Multiscale
    #: For each group of lines.
    noises: tuple[LineNoise, ...]
    #: For each layer, the variance of the noise of its points.
    of_points: tuple[float, ...]

    @property
    def datum_variance(self) -> float:
        """Of a survey's datum, before the data: that of the largest biases."""
        return max(noise.bias for noise in self.noises)

    def noise(self, observations: Observations, parts: slice) -> Array:
        return noise_covariance(observations, self.noises, self.of_points, parts)

    def whitener(self, observations: Observations) -> Array:
        """L⁻¹, where LLᵀ is the covariance of the field and of all the noise but the biases and drifts."""
        covariance = SeenField(self.kernel, observations).among()
        covariance += self.noise(observations, slice(WHITE, None))
        covariance[np.diag_indices(len(observations))] += observations.variance
        return linalg.invert_lower(linalg.cholesky(covariance))
