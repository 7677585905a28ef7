"""How much a map rests on: what leave-one-out has not tested, and a test across gaps."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, rms, spread_indices
from ..base.geometry import Plane, cell_labels, point_tree
from ..base.progress import Progress
from ..predict.base import Predictor
from ..predict.solvers import build_predictor
from ..predict.tiled import TiledCollocation
from ..stations.thinning import one_per_cell
from .solution import Solution

_FOLDS, _MOST_BLOCKS = 5, 12
_MOST_PREDICTED, _MOST_BEYOND = 1000, 3000
# Leave-one-out has tested a distance if one station in a hundred lies that far from the next.
_TESTED = 0.99


class Untested(NamedTuple):
    """The share of some places that lie further than `km` from any station, which leave-one-out hardly tested."""

    share: float
    km: float

    def warning(self, what: str) -> list[str]:
        text = (
            f"{self.share:.0%} of the {what} lie more than {self.km:.3g} km from any station, further than "
            "leave-one-out could test. There the values rest on little, and their errors on the covariance alone."
        )
        return [text] * (self.share > 0.25)


def untested(solution: Solution, xyz: Array) -> Untested:
    sites = solution.sites.points.xyz
    tree = point_tree(sites)
    tested = float(np.quantile(tree.query(sites[spread_indices(len(sites), 20_000)], 2)[0][:, 1], _TESTED))
    # On a lattice, or under airborne lines, the cells between the stations are no gap.
    tested = max(tested, 0.75 * solution.fit.removal.spacing * (len(sites) > 100))
    distance = tree.query(xyz[spread_indices(len(xyz), 10_000)], distance_upper_bound=2 * tested)[0]
    return Untested(float((distance > tested).sum() / max(len(distance), 1)), tested)


class BlockScore(NamedTuple):
    """The misses when whole squares of `km` are left out: their RMS, and the share inside the 95% band."""

    km: float
    rms: float
    inside: float


def block_score(solution: Solution, progress: Progress) -> BlockScore | None:
    """With the whole survey's trend and covariance, as in leave-one-out. None where squares cannot be spared."""
    sites, fit = solution.sites, solution.fit
    if fit.spectral or len(sites) < 20:
        return None
    xy = Plane(sites.points.xyz).project(sites.points.xyz)
    extent, spacing = float(np.ptp(xy, axis=0).max()), fit.removal.spacing
    side = float(f"{min(np.clip(extent / 25, 4 * spacing, 12 * spacing), extent / 4):.2g}")
    squares = cell_labels(xy, side)
    order = np.random.default_rng(0).permutation(squares.max() + 1)
    # One fold is enough of a large survey.
    folds = (
        [order[: min(_MOST_BLOCKS, len(order) // _FOLDS)]]
        if len(order) >= 40
        else np.array_split(order, min(_FOLDS, len(order)))
    )
    sound = np.bincount(solution.site, ~solution.weighed_down) > 0
    found = []
    for number, fold in enumerate(folds):
        out = np.isin(squares, fold)
        if (~out).sum() >= 8 and (out & sound).any():
            found.append(_across(solution, out, out & sound, side, progress.share(number, len(folds))))
    if not found:
        return None
    miss, sigma = np.hstack(found)
    return BlockScore(side, rms(miss), float(np.mean(abs(miss) < 1.96 * sigma)))


def _across(solution: Solution, out: Array, scored: Array, side: float, progress: Progress) -> Array:
    """The misses and their standard errors."""
    sites, fit, spacing = solution.sites, solution.fit, solution.fit.removal.spacing
    xyz, left = sites.points.xyz, np.flatnonzero(scored)
    # Tracks must not outvote the net, here or in the time that this takes.
    left = left[one_per_cell(xyz[left], spacing / 3)]
    left = left[spread_indices(len(left), _MOST_PREDICTED)]
    near = point_tree(xyz[left]).query(xyz, distance_upper_bound=side)[0] < side
    near[spread_indices(len(xyz), _MOST_BEYOND)] = True
    rest = sites[near & ~out]
    whole, step = solution.solver.predictor, progress.part(0, 0.3)
    if isinstance(whole, TiledCollocation):
        predictor: Predictor = TiledCollocation(rest, fit.kernel, solution.variation, 0.0, step, whole.needs)
    else:
        recipe = replace(fit.recipe, solver=fit.recipe.solver.replace("exact", "tiled"), buffer="")
        predictor = build_predictor(
            rest, fit.kernel, replace(solution.variation, allowed=True), recipe, spacing, step
        ).predictor
    estimate = predictor.predict(sites.points[left], progress.part(0.3, 1))
    places = solution.stations[np.unique(solution.site, return_index=True)[1][left]]
    variance = solution.variance(places, estimate) + solution.noise(places)
    return np.array([sites.values[left, 0] - estimate.values[:, 0], np.sqrt(variance)])
