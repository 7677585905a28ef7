"""The one place where what a run found is written back into its recipe."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..covariance.multiscale import Multiscale
from ..recipe.covariances import Rungs
from ..recipe.recipe import Recipe
from ..tuning.fit import rounded
from .solution import Solution


def resolved_recipe(solution: Solution) -> Recipe:
    """It repeats the run without tuning. What the user gave keeps its spelling."""
    recipe, fit, solver, removal = solution.recipe, solution.fit, solution.solver, solution.fit.removal
    found: dict[str, Any] = {
        "predict": removal.result,
        "density": removal.reduction.density,
        "trend": removal.trend,
        "companions": recipe.companions * fit.mixes,
        "mixing": fit.mixes,
        "mean_height": recipe.mean_height or recipe.grid_height is None,
        "adapt": "on" if fit.adapts else "off",
        "errors": "calibrated" if fit.calibrated else "formal",
        "local_slope": fit.local_slope,
        "solver": solver.name,
        "ring": recipe.ring or solver.ring,
        "exponent": recipe.exponent if solver.exponent is None else solver.exponent,
        "grid_height": None if removal.ground else solution.grid_height,
    }
    if removal.route or removal.topography:
        found["topography"] = "bouguer" if removal.topography else "none"
    if removal.height_slope == "auto":
        found["height_slope"] = f"{removal.slope:.6g}"
    if terrain := removal.terrain:
        found["terrain_radius"] = recipe.terrain_radius or f"{terrain.radius_km:g}km"
        found["terrain_window"] = recipe.terrain_window or f"{terrain.window_km:g}km" * bool(terrain.window_km)
    if fit.spectral:
        return replace(recipe, **found, factors=fit.spectral.factors, layer_noise=fit.noise)
    kernel, seen = fit.kernel, fit.apparent
    found |= {
        "covariance": seen.model,
        "c0": recipe.c0 or rounded(seen.c0),
        "cl": recipe.cl or f"{seen.cl:.5g}km",
        "noise": fit.noise[0],
    }
    return replace(
        recipe,
        **found,
        rungs=Rungs(kernel.depths, kernel.variances, kernel.floor) if isinstance(kernel, Multiscale) else (),
    )
