"""The one place where what a run found is written back into its recipe."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

from ..covariance.models import Covariance
from ..recipe.recipe import Recipe
from .solution import Solution


def resolved_recipe(solution: Solution) -> Recipe:
    """It repeats the run without tuning. What the user gave keeps its spelling."""
    recipe, fit, solver, removal = solution.recipe, solution.fit, solution.solver, solution.fit.removal
    found: dict[str, Any] = {
        "predict": removal.result,
        "adapt": "on" if fit.adapts else "off",
        "errors": "calibrated" if fit.calibrated else "formal",
        "local_slope": fit.local_slope,
        "solver": solver.name,
        "ring": recipe.ring or solver.ring,
        "exponent": recipe.exponent if solver.exponent is None else solver.exponent,
        "grid_height": None if removal.ground else solution.grid_height,
    }
    if recipe.height_slope == "auto":
        found["height_slope"] = f"{removal.slope:.6g}"
    if terrain := removal.terrain:
        found["terrain_radius"] = recipe.terrain_radius or f"{terrain.radius_km:g}km"
        found["terrain_window"] = recipe.terrain_window or f"{terrain.window_km:g}km" * bool(terrain.window_km)
    if fit.spectral:
        return replace(recipe, **found, factors=fit.spectral.factors, layer_noise=fit.noise)
    lead, *others = cast("list[Covariance]", fit.kernels)
    found |= {"covariance": lead.model, "c0": lead.c0, "cl": recipe.cl or f"{lead.cl:g}km", "noise": fit.noise[0]}
    found["companions"] = [(each.model, each.c0, each.cl, *(each.stretch or (0.0,) * 3)) for each in others]
    return replace(recipe, **found)
