"""What a run did, in the terms of its options: for the recipe that repeats it, and for its metadata."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..planning.planned import Planned
from ..recipe.choices import OPTIONS, OUTPUT_OPTIONS
from ..recipe.recipe import Recipe, joined
from ..solution.solution import Solution


def resolved_recipe(planned: Planned, solution: Solution, **more: Any) -> Recipe:
    """The user's choices with the fitted model, and with values for the options that were left open.

    `more` has further such values. What the user gave keeps its spelling.
    """
    chosen = planned.chosen
    found = {name: getattr(planned.choices, name) for name in ("trend", "model", "terrain", "covariance")}
    found |= _of_references(solution) | _of_solver(solution) | solution.fit.covariance.found_options() | more
    if planned.choices.degree:
        found["trend"] = planned.choices.trend
    left_open = {}
    for name, value in found.items():
        is_open = getattr(chosen, name) in (OPTIONS[name].default, "auto")
        if is_open and value not in (None, ""):
            left_open[name] = value
    return joined(chosen, solution.model, left_open)


def options_in_effect(planned: Planned, solution: Solution, recipe: Recipe, with_rasters: bool) -> Mapping[str, Any]:
    """Those of the resolved `recipe` that describe something that was done."""
    # The decisions on single stations are in the table of the stations, and may run to thousands.
    idle = {*planned.unused, "exclude", "keep", "reasons"}
    plan = solution.plan
    if not with_rasters:
        idle.update(OUTPUT_OPTIONS)
    if not (solution.fit.covariance.reads_heights or plan.references.bands):
        idle.add("grid_height")
    if planned.choices.degree and not any(first == 2 for first, _ in plan.references.bands):
        idle.add("trend")
    if not (solution.varies or solution.fit.local_slope):
        idle.add("adapt")
    if not solution.offsets:
        idle.add("offsets")
    if not solution.fit.lines:
        idle.add("line_filter")
    if recipe.topography == "auto":
        idle.add("topography")
    values = {name: getattr(recipe, name) for name in OPTIONS if name not in idle}
    return {name: value for name, value in values.items() if value is not False and value not in (None, "", ())}


def _of_references(solution: Solution) -> dict[str, Any]:
    plan, removal = solution.plan, solution.fit.removal
    found: dict[str, Any] = {"predict": plan.result, "density": removal.reduction.density, "trend": removal.trend}
    if removal.route or removal.topography:
        found["topography"] = "bouguer" if removal.topography else "none"
    if removal.slope is not None:
        found["height_slope"] = f"{removal.slope:.6g}"
    if removal.terrain:
        found["terrain_radius"] = f"{removal.terrain.radius_km:g}km"
        if removal.terrain.window_km:
            found["terrain_window"] = f"{removal.terrain.window_km:g}km"
    return found


def _of_solver(solution: Solution) -> dict[str, Any]:
    solver = solution.solver
    return {
        "adapt": "on" if solution.plan.adapts else "off",
        "errors": "calibrated" if solution.plan.calibrated else "formal",
        "solver": solver.name,
        "ring": f"{solver.ring_km:.4g}km" if solver.ring_km else "",
        "exponent": solver.exponent,
        "grid_height": solution.heights.level,
    }
