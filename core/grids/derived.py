"""The rasters that are derived from a solution: gradients, the continued field and realisations."""

from __future__ import annotations

from typing import Callable, cast

import numpy as np
from scipy.special import ndtri

from ..base.arrays import Array, chunks
from ..base.progress import Progress
from ..base.units import length_km, round_down
from ..covariance.multiscale import Multiscale
from ..recipe.products import GRADIENTS, error_of, realisation_names, significance_of
from ..recipe.recipe import Recipe
from ..solution.derivable import multiscale_through, obstacle
from ..solution.gradient import Gradient, gradient_at, unresolved_components
from ..solution.realisations import BATCH, Realisations
from ..solution.solution import Solution
from ..solution.upward import upward_of
from ..stations.stations import Places

#: Gives rasters by name at some cells, from the result and its error there.
Layers = Callable[[Places, Array, Array, Progress], "dict[str, Array]"]

_COMPONENTS = ("dx", "dy", "dz")
# Of the east, north and downward gradient.
_COMBINED: dict[str, Callable[[Array, Array, Array], Array]] = {
    "horizontal": lambda east, north, down: np.hypot(east, north),
    "total": lambda east, north, down: np.sqrt(east**2 + north**2 + down**2),
    "tilt": lambda east, north, down: np.degrees(np.arctan2(down, np.hypot(east, north))),
}
_DRAWS = 64


class Derivatives:
    """The gradients and the continued field that a recipe asks for."""

    def __init__(self, solution: Solution, recipe: Recipe, progress: Progress) -> None:
        self._names = [name for name in GRADIENTS if name in recipe.extras]
        self.note = obstacle(solution) and (
            "The derived rasters come from a multiscale covariance that was fitted to the stations alone, with "
            f"nothing removed, because {obstacle(solution)}."
        )
        if self.note:
            solution = multiscale_through(solution, solution.fit.removal.remainders[0], progress.part(0, 0.8))
        self._solution = solution
        self._upward = upward_of(solution, length_km(recipe.upward), progress.part(0.8, 1)) if recipe.upward else None

    def __call__(self, places: Places, result: Array, error: Array, progress: Progress) -> dict[str, Array]:
        layers: dict[str, Array] = {}
        share = 0.5 if self._names and self._upward else float(bool(self._names))
        if self._names:
            layers |= gradient_layers(gradient_at(self._solution, places, progress.part(0, share)), self._names)
        if self._upward:
            above, above_error, residual, residual_error = self._upward.at(
                places, result, error, progress.part(share, 1)
            )
            layers |= {"upward": above, error_of("upward"): above_error}
            layers |= _with_error("upward-residual", residual, residual_error, abs(residual) / residual_error)
        return layers

    @property
    def methods(self) -> str:
        # A component's depth is twice that of its sources, and it stands for those up to √3 times shallower.
        depths = cast(Multiscale, self._solution.fit.covariance.harmonic).source_depths
        km = depths[unresolved_components(self._solution)] / np.sqrt(3)
        text = [self.note or "The derived rasters are collocated from the stations, and include all that was restored."]
        text += [
            f"The gradients and their errors leave out sources less than about {round_down(km):g} km deep."
        ] * bool(self._names)
        return " ".join(text)


def gradient_layers(gradient: Gradient, names: list[str]) -> dict[str, Array]:
    values = dict(zip(_COMPONENTS, gradient.values.T))
    errors = dict(zip(_COMPONENTS, gradient.errors.T))
    if set(names) & set(_COMBINED):
        values |= {name: combine(*gradient.values.T) for name, combine in _COMBINED.items()}
        errors |= dict(zip(_COMBINED, _combined_errors(gradient)))
    layers: dict[str, Array] = {}
    for name in names:
        # A tilt of zero marks an edge, and is as well known as the gradient whose angle it is.
        judged = "total" if name == "tilt" else name
        layers |= _with_error(name, values[name], errors[name], abs(values[judged]) / errors[judged])
    return layers


def _with_error(name: str, value: Array, error: Array, significance: Array) -> dict[str, Array]:
    return {name: value, error_of(name): error, significance_of(name): significance}


def _combined_errors(gradient: Gradient) -> Array:
    """The RMS miss over draws of the gradient's error, which holds even where the gradient is weak."""
    draws, found = _even_draws(), np.empty((len(_COMBINED), len(gradient.values)))
    for part in chunks(len(gradient.values), 2000):
        sizes, axes = np.linalg.eigh(gradient.covariance[part])
        root = np.einsum("pak,pk,pbk->abp", axes, np.sqrt(np.maximum(sizes, 0)), axes)
        centre = gradient.values[part].T[..., None]
        drawn = centre + np.einsum("abp,bd->apd", root, draws)
        found[:, part] = [((each(*drawn) - each(*centre)) ** 2).mean(axis=1) for each in _COMBINED.values()]
    return np.sqrt(found)


def _even_draws() -> Array:
    """Three rows of a lattice, with exactly the mean and covariance of standard normal numbers."""
    half = ndtri((np.outer([1, 7, 15], np.arange(_DRAWS // 2)) + 0.5) / (_DRAWS // 2) % 1)
    draws = np.hstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(draws @ draws.T / _DRAWS), draws)


class Ensemble:
    """The realisations that a recipe asks for: the result, plus its error times a draw of that."""

    def __init__(self, solution: Solution, recipe: Recipe, progress: Progress) -> None:
        if not solution.fit.covariance.harmonic:
            solution = multiscale_through(solution, solution.fit.removal.residual, progress)
        self._solution, self._seed, names = solution, recipe.seed, realisation_names(recipe.realisations)
        self.batches = [names[part] for part in chunks(len(names), BATCH)]

    def batch(self, number: int, progress: Progress) -> Layers:
        drawn = Realisations(self._solution, self._seed, number, progress)

        def layers(places: Places, result: Array, error: Array, progress: Progress) -> dict[str, Array]:
            return dict(zip(self.batches[number], result + error * drawn.at(places, progress).T))

        return layers
