"""The gravity model and covariance that relate several quantities, where the user has left them open."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..formats.model_cache import load_model
from ..recipe.covariances import PHYSICAL_LABELS
from ..recipe.gravity_models import BUILT_IN_MODELS, built_in_model
from ..recipe.quantities import CONVERTIBLE, FUNCTIONALS
from ..recipe.recipe import OPTIONS, Recipe, degree_band
from ..stations.stations import Stations

_MODEL, _COVARIANCE = "EGM2008", "tscherning-rapp"


def with_physical_defaults(recipe: Recipe, stations: Stations, result: str) -> tuple[Recipe, list[str]]:
    """The recipe with its `auto`s spelled out if the run needs a degree-variance covariance, and a note of that."""
    involved = {"anomaly" if each in CONVERTIBLE else each for each in (result, *stations.quantities)}
    if len(involved) < 2 or not involved <= set(FUNCTIONALS):
        return recipe, []
    has_heights = np.bincount(stations.layer, np.isfinite(stations.height))[stations.layer].all()
    chosen: dict[str, Any] = {}
    said = []
    if recipe.trend == OPTIONS["trend"].default:
        model = recipe.model or _MODEL
        degree = BUILT_IN_MODELS.get(built_in_model(model)) or load_model(model).max_degree
        degree = degree_band(recipe.high_band)[0] - 1 if recipe.high_band else degree
        chosen |= {"trend": f"egm:{degree}", "model": model}
        said.append(f"{built_in_model(model) or load_model(model).name} to degree {degree}")
        if recipe.dem and not recipe.terrain and "trr" not in involved and has_heights:
            chosen["terrain"] = True
            said.append("residual terrain from the DEM")
    if recipe.covariance == "auto" and (recipe.degree or chosen):
        chosen["covariance"] = _COVARIANCE
        said.append(f"the {PHYSICAL_LABELS[_COVARIANCE]} covariance")
    return replace(recipe, **chosen), [f"Chosen automatically: {'; '.join(said)}."] * bool(said)
