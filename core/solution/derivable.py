"""Whether a solution can be differentiated and continued, and one that can where it cannot."""

from __future__ import annotations

from dataclasses import replace

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..covariance.multiscale import Multiscale
from ..recipe.covariances import MODEL_LABELS
from ..recipe.quantities import KINDS, QUANTITIES
from ..recipe.recipe import Recipe
from ..reference.polynomial import Constant
from ..reference.removal import Removal
from ..reference.synthesis import ModelBand
from ..tuning.fit import fit_covariance
from .solution import Solution, solve_levelled


def check_derivable(start: Removal, derivatives: bool) -> None:
    """For realisations, and with `derivatives` for gradients and continuation too."""
    result, collocated = QUANTITIES[start.result], QUANTITIES[KINDS[start.target_kind]]
    if (start.stations.kind == start.target_kind).mean() < 0.5:
        raise GravigridError(
            f"Gradients, continuation and realisations need stations of the gridded quantity ({result.label}), "
            "and most of these hold another. Grid that one, or leave them out."
        )
    if derivatives and (result != collocated or result.is_absolute):
        raise GravigridError(
            f"The result ({result.label}) follows here from an anomaly and each cell's height, so it is no harmonic "
            "field with a gradient or a continuation of its own. Grid the anomaly (--predict), or leave them out."
        )


def obstacle(solution: Solution) -> str:
    """Why the solution is not harmonic; empty if it is."""
    fit = solution.fit
    if fit.spectral:
        return "the degree-variance covariance is tabulated too coarsely to differentiate"
    if not isinstance(fit.kernel, Multiscale):
        return f"the covariance {MODEL_LABELS[fit.covariance.model]} does not say how the field changes with height"
    if not hasattr(solution.solver.predictor, "blended"):
        return "a predictor that selects its stations jumps from place to place"
    others = [each.name for each in fit.removal.references if not isinstance(each, (ModelBand, Constant))]
    return f"what was removed ({'; '.join(others)}) cannot be continued upwards" * bool(others)


def ladder_through(solution: Solution, values: Array, progress: Progress) -> Solution:
    """The default solution of these values at the stations that hold the gridded quantity."""
    given, removal = solution.recipe, solution.fit.removal
    level = given.grid_height if solution.fit.is_continued and not (given.dem or given.mean_height) else None
    recipe = Recipe(covariance="ladder", grid_height=level, keep_blunders=given.keep_blunders)
    stations = replace(removal.stations, value=values)[removal.stations.kind == solution.target_kind]
    start = replace(removal, recipe=recipe, stations=stations, references=[], remainders=[stations.value], route=None)
    fit = fit_covariance(start.less(start.trend_of(stations.value)), progress.part(0, 0.5))
    return replace(solve_levelled(fit, progress.part(0.5, 1)), datum=solution.datum)
