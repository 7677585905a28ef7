"""Documents of earlier formats as today's recipes. No code past this module knows of them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .choices import POLAR_LATITUDE
from .fitted import Fingerprint, options_digest
from .recipe import Filled, Recipe, separated
from .source import NO_LINES, Source


def migrated(settings: dict[str, Any], version: float, results: Any) -> Recipe:
    """`settings` are the document's, and `results` its record of the run, if it has one."""
    if version >= 3:
        # Format 4 only adds to the fitted model. Planning refits lines that lack what it adds.
        return _in_its_degrees(Recipe(**settings), results)
    if version < 2:
        settings = _from_format_1(settings)
    return _from_format_2(settings, results if isinstance(results, dict) else {})


def _in_its_degrees(recipe: Recipe, results: Any) -> Recipe:
    """Format 3 knew no polar default. A polar run keeps the degrees that it was given, as if they had been chosen."""
    edges = results.get("edges") if isinstance(results, dict) else None
    if recipe.crs != "EPSG:4326" or not edges or max(map(abs, edges[2:])) < POLAR_LATITUDE:
        return recipe
    return replace(recipe, filled=tuple(each for each in recipe.filled if each.option != "crs"))


def stored_source(fields: dict[str, Any]) -> Source:
    """Formats 1 and 2 knew no lines, and took every row as a point."""
    return Source(**{"line": NO_LINES, **fields})


def with_stored_far_zone(settings: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 had no built-in relief, so their terrain ends where their DEMs do."""
    return {"earth_relief": "none", **settings} if settings.get("dem") else settings


def _from_format_1(settings: dict[str, Any]) -> dict[str, Any]:
    """Its default trend was a polynomial, and the runs that it records took every station as it was."""
    was_run = bool(settings.get("c0") or settings.get("factors"))
    as_it_ran = dict.fromkeys(("keep_blunders", "mean_height", "linear_heights", "mixing"), was_run)
    return {"trend": "poly2", **as_it_ran, **settings}


def _from_format_2(settings: dict[str, Any], results: dict[str, Any]) -> Recipe:
    """It wrote what a run found over what the user had chosen. Where the two can be told apart, they are.

    It recorded nothing of the stations and files, so its fit can only be held to its options.
    """
    recipe = Recipe(**settings)
    left_open: dict[str, Any] = {}
    if recipe.rungs and recipe.noise != float(f"{recipe.noise:.10g}"):
        # Nobody types as many digits as the fit left.
        left_open["noise"] = None
    if results and recipe.solver == "exact" and recipe.adapt == "on" and not recipe.local_slope:
        left_open["adapt"] = "auto"
    if results and recipe.snap:
        left_open["cell"] = ""
    if results.get("weighed_down") and recipe.errors == "formal":
        # A geoid's errors were recorded as formal whatever was chosen, and chosen formal ones weigh nothing down.
        left_open["errors"] = "calibrated"
    filled = {name: Filled(name, chosen, getattr(recipe, name)) for name, chosen in left_open.items()}
    filled |= {each.option: each for each in recipe.filled}
    recipe = replace(recipe, filled=tuple(filled.values()))
    choices, model = separated(recipe)
    if any(part is not None for part in model[1:]):
        model = model._replace(fingerprint=Fingerprint(options=options_digest(choices)))
    return replace(recipe, fitted=model)
