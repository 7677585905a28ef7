"""A spherical-harmonic model of the Earth's potential, and the way from a potential to each quantity."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base import earth
from ..base.arrays import Array
from ..base.earth import MGAL
from ..base.errors import GravigridError
from ..base.memory import digest
from ..recipe.quantities import QUANTITIES

#: Beyond this degree the scaled Legendre recursion would overflow near the poles.
HIGHEST_DEGREE = 2600


@dataclass(frozen=True)
class GravityModel:
    """`coefficients[0]` and `[1]` are the fully normalised C and S by degree and order."""

    name: str
    gm: float
    radius: float
    tide_system: str
    coefficients: Array
    #: By degree, the sum of the coefficients' squared sigmas.
    error_variances: Array

    @property
    def max_degree(self) -> int:
        return self.coefficients.shape[1] - 1

    @cached_property
    def digest(self) -> str:
        return digest(self.gm, self.radius, self.coefficients)

    def require(self, degree: int) -> None:
        if degree > HIGHEST_DEGREE:
            raise GravigridError(f"Degree {degree} is asked for, and synthesis is limited to {HIGHEST_DEGREE}.")
        if degree > self.max_degree:
            raise GravigridError(
                f"Degree {degree} is asked for, but {self.name} ends at degree {self.max_degree}. Choose a larger "
                "model (--model), such as the built-in EGM2008, which reaches degree 2190."
            )

    def normal_zonals(self) -> Array:
        """By degree, the C of order 0 of the GRS80 field, rescaled to this model's GM and radius."""
        k = np.arange(11)
        e2 = earth.ECCENTRICITY_SQUARED
        j = (-1.0) ** (k + 1) * 3 * e2**k / ((2 * k + 1) * (2 * k + 3)) * (1 - k + 5 * k * earth.J2 / e2)
        zonals = np.zeros(max(self.max_degree + 1, 21))
        zonals[2 * k] = -j / np.sqrt(4 * k + 1) * earth.GM / self.gm * (earth.SEMI_MAJOR / self.radius) ** (2 * k)
        return zonals[: self.max_degree + 1]

    def degree_variances(self) -> tuple[Array, Array]:
        """Of the disturbing potential and of its error, in m⁴/s⁴."""
        zonal = self.coefficients[0, :, 0]
        signal = np.einsum("inm,inm->n", self.coefficients[:, :, 1:], self.coefficients[:, :, 1:])
        scale = (self.gm / self.radius) ** 2
        return scale * (signal + (zonal - self.normal_zonals()) ** 2), scale * self.error_variances


def functional(quantity: str, degree: Array) -> Array:
    """What a quantity multiplies each degree of the disturbing potential by, apart from `radial_factor` and a slope."""
    return math.prod((degree + term for term in QUANTITIES[quantity].degree_terms or ()), start=np.ones(len(degree)))


def radial_factor(quantity: str, radius: Array, normal_gravity: Array | float) -> Array:
    """The rest of the way to the quantity's unit, from a radius in m and normal gravity in mGal."""
    described = QUANTITIES[quantity]
    derivatives = len(described.degree_terms or ()) + bool(described.towards)
    return 1 / (radius**derivatives * described.si * (normal_gravity * MGAL if described.is_level else 1))
