"""The predictor that a recipe asks for."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from ..base.errors import GravigridError
from ..base.progress import Progress
from ..base.units import length_km
from ..covariance.local import Variation
from ..covariance.models import Covariance, Kernel
from ..covariance.multiscale import Multiscale
from ..covariance.spectral import SpectralKernel
from ..recipe.quantities import KINDS, QUANTITIES
from ..recipe.recipe import Recipe
from .base import Predictor, Sites
from .exact import ExactCollocation
from .limited import LimitedCollocation
from .local_methods import LocalMethod, tune_exponent
from .long_waves import TwoScaleCollocation
from .rings import Rings
from .tiled import TiledCollocation

# Up to here the exact solver is about as quick as the tiled one.
_EXACT_UP_TO = 700
# Formal errors are asked for to get the textbook's numbers, which are worth some seconds.
_EXACT_UP_TO_IF_FORMAL = 3000


class Solver(NamedTuple):
    """A predictor, and the values that it took for the options `solver`, `ring` and `exponent`."""

    predictor: Predictor
    name: str
    ring: str = ""
    exponent: float | None = None


def build_predictor(
    sites: Sites, kernel: Kernel, variation: Variation, recipe: Recipe, spacing: float, progress: Progress
) -> Solver:
    buffer = length_km(recipe.buffer) if recipe.buffer else 0.0
    if isinstance(kernel, (Covariance, Multiscale)) and (recipe.method != "collocation" or recipe.solver == "rings"):
        return _local_method(sites, kernel, recipe, spacing, buffer, progress)
    if recipe.limit:
        return Solver(LimitedCollocation(sites, kernel, length_km(recipe.limit), buffer), recipe.solver)
    feels_far = isinstance(kernel, SpectralKernel) and any(QUANTITIES[KINDS[kind]].is_level for kind in kernel.kinds)
    small = len(sites) <= (_EXACT_UP_TO_IF_FORMAL if recipe.errors == "formal" or feels_far else _EXACT_UP_TO)
    if recipe.solver == "exact" or (recipe.solver == "auto" and small and not variation.shapes):
        whole = variation.kernel(kernel, np.zeros(4), float(sites.points.height.mean()))
        return Solver(ExactCollocation(sites, whole, buffer, progress), "exact")
    if feels_far:
        return Solver(
            TwoScaleCollocation(sites, cast(SpectralKernel, kernel), recipe.degree, buffer, progress), "tiled"
        )
    return Solver(TiledCollocation(sites, kernel, variation, buffer, progress), "tiled")


def _local_method(
    sites: Sites, covariance: Covariance | Multiscale, recipe: Recipe, spacing: float, buffer: float, progress: Progress
) -> Solver:
    if recipe.limit:
        raise GravigridError("The distance limit is for exact collocation; the local methods select by rings.")
    terms = int(recipe.terms)
    # A surface needs half as many degrees of freedom as it has terms.
    fewest = math.ceil(1.5 * terms) if recipe.method in ("surface", "combined") else 8
    if fewest > recipe.most_stations:
        raise GravigridError(f"A surface of {terms} terms needs {fewest} stations. Raise the most stations to that.")
    ring, exponent = recipe.ring or f"{spacing:.4g}km", recipe.exponent
    rings = Rings(sites, spacing, length_km(ring), fewest, recipe.most_stations, buffer)
    if recipe.method == "weighted-mean" and exponent is None:
        exponent = tune_exponent(rings, progress)
    method = LocalMethod(recipe.method, rings, covariance, terms, exponent or 0.0, recipe.errors == "formal")
    return Solver(method, recipe.solver, ring, exponent)
