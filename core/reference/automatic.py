"""What relating several quantities needs, where the user has left it open: a model, a covariance, and heights."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.geometry import station_spacing
from ..formats.model_cache import load_model
from ..formats.raster_reader import read_grid, read_raster
from ..recipe.covariances import PHYSICAL_LABELS
from ..recipe.gravity_models import BUILT_IN_MODELS, built_in_model
from ..recipe.quantities import CONVERTIBLE, FUNCTIONALS, KINDS, QUANTITIES
from ..recipe.recipe import OPTIONS, Recipe, degree_band
from ..stations.stations import Stations
from ..terrain.surface import sea_level
from .separation import Scattered

_MODEL, _COVARIANCE = "EGM2008", "tscherning-rapp"


def with_physical_defaults(recipe: Recipe, stations: Stations, result: str) -> tuple[Recipe, list[str]]:
    """The recipe with its `auto`s spelled out if the run needs a degree-variance covariance, and a note of that."""
    involved = {"anomaly" if each in CONVERTIBLE else each for each in (result, *stations.quantities)}
    if len(involved) < 2 or not len(stations) or not involved <= set(FUNCTIONALS):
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
        if (
            recipe.dem
            and not recipe.terrain
            and "trr" not in involved
            and has_heights
            and _is_finer(recipe.dem, stations)
        ):
            chosen["terrain"] = True
            said.append("residual terrain from the DEM")
    if recipe.covariance == "auto" and (recipe.degree or chosen):
        chosen["covariance"] = _COVARIANCE
        said.append(f"the {PHYSICAL_LABELS[_COVARIANCE]} covariance")
    return replace(recipe, **chosen), [f"Chosen automatically: {'; '.join(said)}."] * bool(said)


def _is_finer(dem: str, stations: Stations) -> bool:
    """A DEM that is no finer than the survey holds nothing that the stations have not measured."""
    grid = read_grid(dem, stations.lon, stations.lat, stations.site)
    return bool(np.prod(grid.cell_km(np.array(grid.shape[0] / 2))) < station_spacing(stations.points.xyz) ** 2 / 2)


def with_marks_on_the_ground(stations: Stations, recipe: Recipe, result: str) -> Stations:
    """Marks and deflections without heights get the DEM's or the gravity stations'. At 0 m they would be off by cm."""
    missing, known = np.isnan(stations.height), np.isfinite(stations.height)
    missing &= stations.marked("is_level") & (np.bincount(stations.layer, known) == 0)[stations.layer]
    known &= np.isin(stations.kind, [KINDS.index(each) for each in CONVERTIBLE])
    # Factors without a least alpha were fitted to marks at 0 m.
    stored_without = recipe.factors and not recipe.factors.least_alpha
    if stored_without or not (QUANTITIES[result].is_level and missing.any() and known.sum() > 2):
        return stations
    at, height = (stations.lon[missing], stations.lat[missing]), stations.height.copy()
    height[missing] = Scattered(stations[known], height[known])(*at)
    if recipe.dem:
        sampled = read_raster(recipe.dem, *at, site=stations.site).sample(*at)
        height[missing] = np.where(np.isnan(sampled), height[missing], np.maximum(sampled, sea_level(stations)))
    source = "the DEM" if recipe.dem else "the gravity stations around them"
    return replace(stations, height=height).noting(f"{missing.sum():,} marks take their heights from {source}.")
