"""The predictor that a recipe asks for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..covariance.models import Covariance, Kernel
from ..errors import GravigridError
from ..progress import Progress
from ..recipe import Recipe
from ..units import length_km
from .base import Predictor
from .exact import ExactCollocation
from .limited import LimitedCollocation
from .local_methods import LocalMethod, tune_exponent
from .rings import Rings
from .sites import Sites
from .tiled import TiledCollocation

# Up to here the exact solver is about as quick as the tiled one.
_EXACT_UP_TO = 3000
_EXACT_UP_TO_WITH_COMPANIONS = 600


def selects_stations(recipe: Recipe) -> bool:
    return recipe.method != "collocation" or recipe.solver == "rings" or bool(recipe.limit)


def build_predictor(
    sites: Sites, kernels: Sequence[Kernel], recipe: Recipe, spacing: float, progress: Progress
) -> tuple[Predictor, Recipe]:
    """The predictor, and the recipe with the choices that were made for it."""
    buffer = length_km(recipe.buffer) if recipe.buffer else 0.0
    if isinstance(kernels[0], Covariance) and (recipe.method != "collocation" or recipe.solver == "rings"):
        return _local_method(sites, kernels[0], recipe, spacing, buffer, progress)
    if recipe.limit:
        return LimitedCollocation(sites, kernels[0], length_km(recipe.limit), buffer), recipe
    if recipe.solver == "auto":
        small = len(sites) <= (_EXACT_UP_TO if len(kernels) == 1 else _EXACT_UP_TO_WITH_COMPANIONS)
        recipe = replace(recipe, solver="exact" if small else "tiled")
    solver = ExactCollocation if recipe.solver == "exact" else TiledCollocation
    return solver(sites, kernels, buffer, progress), recipe


def _local_method(
    sites: Sites, covariance: Covariance, recipe: Recipe, spacing: float, buffer: float, progress: Progress
) -> tuple[Predictor, Recipe]:
    if recipe.limit:
        raise GravigridError("The distance limit is for exact collocation; the local methods select by rings.")
    terms = int(recipe.terms)
    # A surface needs half as many degrees of freedom as it has terms.
    fewest = math.ceil(1.5 * terms) if recipe.method in ("surface", "combined") else 8
    if fewest > recipe.most_stations:
        raise GravigridError(f"A surface of {terms} terms needs {fewest} stations. Raise the most stations to that.")
    recipe = replace(recipe, ring=recipe.ring or f"{spacing:.4g}km")
    rings = Rings(sites, spacing, length_km(recipe.ring), fewest, recipe.most_stations, buffer)
    if recipe.method == "weighted-mean" and recipe.exponent is None:
        recipe = replace(recipe, exponent=tune_exponent(rings, progress))
    return LocalMethod(
        recipe.method, rings, covariance, terms, recipe.exponent or 0.0, recipe.errors == "formal"
    ), recipe
