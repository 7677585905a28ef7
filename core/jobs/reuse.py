"""What a run can take over from the one before it."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

from ..recipe.recipe import OPTIONS, Recipe
from ..solution.resolved import resolved_recipe
from ..solution.solution import Solution
from ..stations.stations import Stations

# These change the rasters, and nothing that was fitted.
_OF_THE_RASTERS = [name for name, each in OPTIONS.items() if each.step == "grid" and name != "grid_height"]
# Excluding a station changes the fit of a smaller survey, which takes no time anyway.
_FEWEST_TO_KEEP_FIT, _MOST_EXCLUDED = 500, 0.01


@dataclass(frozen=True)
class Earlier:
    """A finished run: what was asked, what was read, when its files were last changed, and what came of it."""

    recipe: Recipe
    stations: Stations
    stamps: list[tuple[str, int]]
    solution: Solution

    def solution_for(self, recipe: Recipe, stations: Stations) -> Solution | None:
        """Its own, if only the rasters' options have changed."""
        # A DEM is read around the extent too.
        same_reach = not recipe.dem or (recipe.region, recipe.crs) == (self.recipe.region, self.recipe.crs)
        if not (same_reach and recipe.exclude == self.recipe.exclude and self._is_alike(recipe, stations)):
            return None
        fit = self.solution.fit
        return replace(self.solution, fit=replace(fit, removal=fit.removal.with_options(**_changeable(recipe))))

    def recipe_for(self, recipe: Recipe, stations: Stations) -> Recipe:
        """With what it tuned, if no more than a few stations were excluded or restored since."""
        changed = len(set(recipe.excluded) ^ set(self.recipe.excluded))
        if (
            len(stations) < _FEWEST_TO_KEEP_FIT
            or changed > _MOST_EXCLUDED * len(stations)
            or not self._is_alike(recipe, stations)
        ):
            return recipe
        tuned = replace(resolved_recipe(self.solution), **_changeable(recipe))
        # A ladder's C0 and CL describe its rungs on the old stations, and would stretch them on the new.
        return replace(tuned, c0=recipe.c0, cl=recipe.cl) if tuned.rungs else tuned

    def _is_alike(self, recipe: Recipe, stations: Stations) -> bool:
        same_options = replace(self.recipe, **_changeable(recipe)) == recipe
        return same_options and self.stamps == file_stamps(recipe) and stations.equals(self.stations)


def file_stamps(recipe: Recipe) -> list[tuple[str, int]]:
    names = [
        getattr(recipe, name).partition("|")[0]
        for name, each in OPTIONS.items()
        if each.is_file and name not in _OF_THE_RASTERS
    ]
    return [(name, os.stat(name).st_mtime_ns) for name in names if os.path.exists(name)]


def _changeable(recipe: Recipe) -> dict[str, Any]:
    return {name: getattr(recipe, name) for name in (*_OF_THE_RASTERS, "exclude")}
