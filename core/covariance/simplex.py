"""Fitting degree variances to several empirical covariance functions at once, by linear programming."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.linalg import product
from ..base.progress import SILENT, Progress
from ..recipe.fitted import Factors
from .degree_variances import DegreeVariances
from .empirical import EmpiricalCovariance
from .spectral import legendre_polynomials, ring_weights

# The bands stop this much short of the tightest, which leaves the least alpha + beta something to choose from. More
# would press the model against their lower edges, and make the errors too small.
_SLACK = 0.01


@dataclass(frozen=True)
class Function:
    """The ECF of two layers, with their kinds and mean heights. `scale` is the product of their RMS values."""

    name: str
    kinds: tuple[int, int]
    heights: tuple[float, float]
    ecf: EmpiricalCovariance
    scale: float
    #: Of the smaller layer.
    stations: int

    @property
    def band(self) -> Array:
        """Each ring's tolerance, per unit of the common one. Few pairs or stations must not set it for all."""
        return self.scale * (1 + 30 / np.sqrt(self.ecf.pairs)) * (1 + 30 / np.sqrt(self.stations))

    def model(self, variances: Array, distance: Array) -> Array:
        weights = ring_weights(self.kinds, self.heights, len(variances)) * variances
        return sum((weights[part] @ rows for part, rows in legendre_polynomials(len(variances), distance)), np.zeros(1))


def fit_factors(
    functions: list[Function],
    variances: DegreeVariances,
    candidates: list[tuple[float, float]],
    progress: Progress = SILENT,
) -> Factors:
    """The depth and shift that allow the narrowest bands, and within those the least alpha + beta."""
    count = len(variances.guess)
    distances, place = np.unique(np.concatenate([each.ecf.distance for each in functions]), return_inverse=True)
    polynomials = np.concatenate([rows for _, rows in legendre_polynomials(count, distances, progress.part(0, 0.3))])
    weights = np.array([ring_weights(each.kinds, each.heights, count) for each in functions])
    owner = np.repeat(np.arange(len(functions)), [len(each.ecf.distance) for each in functions])
    band = np.concatenate([each.band for each in functions])
    empirical = np.concatenate([each.ecf.covariance for each in functions]) / band

    def design(depth: float, shift: float) -> Array:
        columns = [product(weights * part, polynomials)[owner, place] for part in variances.parts(depth, shift)]
        return np.column_stack(columns) / band[:, None]

    widths = [tightest(design(*candidate), empirical)[1] for candidate in progress.part(0.3, 1).each(candidates)]
    # Of fits that are as good as one another, the one that changes the guess least.
    good = [each for each, width in zip(candidates, widths) if width <= 1.001 * min(widths) + 1e-9]
    depth, shift = min(good, key=lambda each: (abs(each[1]), abs(each[0])))
    alpha, beta = tightest(design(depth, shift), empirical)[0]
    return Factors(float(alpha), float(beta), depth, shift)


def tightest(design: Array, empirical: Array) -> tuple[Array, float]:
    """The least that the largest |design x − empirical| can be; and before it, the x ≥ 0 of least sum near that."""
    size = abs(design).max(axis=0)
    size[size == 0] = 1
    width = -np.ones((len(design), 1))
    limits = np.block([[design / size, width], [-design / size, width]]), np.concatenate([empirical, -empirical])
    first = _minimised([0.0] * len(size) + [1.0], limits, (0, None))
    if not first.success:
        raise GravigridError(f"The covariance fit failed: {first.message}")
    bounds = [(0, None)] * len(size) + [(0, first.fun * (1 + _SLACK) + 1e-9)]
    second = _minimised([*(size.min() / size), 0], limits, bounds)
    return np.maximum((second if second.success else first).x[:-1], 0) / size, float(first.fun)


def _minimised(costs: list[float], limits: tuple[Array, Array], bounds: Any) -> Any:
    from scipy.optimize import linprog

    try:
        return linprog(costs, *limits, bounds=bounds, method="highs-ds")
    except ValueError:
        # HiGHS came with scipy 1.6, and QGIS for macOS has 1.5.
        return linprog(costs, *limits, bounds=bounds, method="interior-point")
