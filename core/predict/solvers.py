"""The predictor that a recipe asks for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..base.errors import GravigridError
from ..base.progress import Progress
from ..base.units import length_km
from ..covariance.models import Covariance, Kernel
from ..recipe.recipe import Recipe
from .base import Predictor, Sites
from .exact import ExactCollocation
from .limited import LimitedCollocation
from .local_methods import LocalMethod, tune_exponent
from .rings import Rings
from .tiled import TiledCollocation

# Up to here the exact solver is about as quick as the tiled one.
_EXACT_UP_TO = 3000
_EXACT_UP_TO_WITH_COMPANIONS = 600


class Solver(NamedTuple):
    """A predictor, and the values that it took for the options `solver`, `ring` and `exponent`."""

    predictor: Predictor
    name: str
    ring: str = ""
    exponent: float | None = None


def selects_stations(recipe: Recipe) -> bool:
    return recipe.method != "collocation" or recipe.solver == "rings" or bool(recipe.limit)


def build_predictor(
    sites: Sites, kernels: Sequence[Kernel], recipe: Recipe, spacing: float, progress: Progress
) -> Solver:
    buffer = length_km(recipe.buffer) if recipe.buffer else 0.0
    if isinstance(kernels[0], Covariance) and (recipe.method != "collocation" or recipe.solver == "rings"):
        return _local_method(sites, kernels[0], recipe, spacing, buffer, progress)
    if recipe.limit:
        return Solver(LimitedCollocation(sites, kernels[0], length_km(recipe.limit), buffer), recipe.solver)
    small = len(sites) <= (_EXACT_UP_TO if len(kernels) == 1 else _EXACT_UP_TO_WITH_COMPANIONS)
    name = recipe.solver.replace("auto", "exact" if small else "tiled")
    return Solver((ExactCollocation if name == "exact" else TiledCollocation)(sites, kernels, buffer, progress), name)


def _local_method(
    sites: Sites, covariance: Covariance, recipe: Recipe, spacing: float, buffer: float, progress: Progress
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
