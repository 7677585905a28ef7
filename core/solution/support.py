"""How much a map rests on: what leave-one-out has not tested, and a cross-validation across gaps."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import BAND_95, Array, rms, spread_indices
from ..base.geometry import Plane, cell_labels, point_tree
from ..base.progress import Progress
from ..predict.solvers import build_solver
from ..stations.thinning import one_per_cell
from .solution import LeftOut, Solution

# Leave-one-out has tested a distance if one station in a hundred lies that far from the next.
_TESTED = 0.99
# On a lattice of more than so many stations, the cells between them lie up to 0.71 spacings away, and are no gap.
_FEWEST_ON_LATTICE, _BETWEEN_NODES = 100, 0.75
_WORTH_A_WARNING = 0.25
_FEWEST_FOR_BLOCKS, _FEWEST_LEFT = 20, 8
# A square is a 25th of the survey, but 4 to 12 spacings, and at most a quarter of the survey.
_SQUARES_ACROSS, _SIDE_IN_SPACINGS, _FEWEST_ACROSS = 25, (4, 12), 4
# From so many squares on, one fold of at most so many of them is enough.
_FOLDS, _MANY_SQUARES, _MOST_LEFT_OUT = 5, 40, 12
# These bound the time: the stations that are scored, and those that are used further than a side from them.
_MOST_SCORED, _MOST_BEYOND = 1000, 3000


class Untested(NamedTuple):
    """The share of some places that lie further than `km` from any station, which leave-one-out hardly tested."""

    share: float
    km: float

    def warning(self, what: str) -> list[str]:
        if self.share <= _WORTH_A_WARNING:
            return []
        return [
            f"{self.share:.0%} of the {what} lie more than {self.km:.3g} km from any station, further than "
            "leave-one-out could test. There the values rest on little, and their errors on the covariance alone."
        ]


def untested(solution: Solution, xyz: Array) -> Untested:
    sites = solution.sites.points.xyz
    tree = point_tree(sites)
    to_next, _ = tree.query(sites[spread_indices(len(sites), 20_000)], [2])
    tested = float(np.quantile(to_next, _TESTED))
    if len(sites) > _FEWEST_ON_LATTICE:
        tested = max(tested, _BETWEEN_NODES * solution.fit.removal.spacing)
    if solution.fit.lines:
        # A line that is left out is predicted from as far as lines lie apart.
        tested = max(tested, 2 * solution.fit.removal.spacing)
    distance, _ = tree.query(xyz[spread_indices(len(xyz), 10_000)], distance_upper_bound=2 * tested)
    return Untested(float((distance > tested).sum() / max(len(distance), 1)), tested)


class BlockScore(NamedTuple):
    """The residuals when whole squares of `km` are left out: their RMS, and the share inside the 95% band."""

    km: float
    rms: float
    inside: float


def block_score(solution: Solution, progress: Progress) -> BlockScore | None:
    """With the whole survey's trend and covariance, as in leave-one-out. None where squares cannot be spared."""
    sites, fit = solution.sites, solution.fit
    if fit.lines or fit.covariance.relates_quantities or len(sites) < _FEWEST_FOR_BLOCKS:
        return None
    xy = Plane(sites.points.xyz).project(sites.points.xyz)
    extent = float(np.ptp(xy, axis=0).max())
    side = np.clip(extent / _SQUARES_ACROSS, *np.multiply(_SIDE_IN_SPACINGS, fit.removal.spacing))
    side = float(f"{min(side, extent / _FEWEST_ACROSS):.2g}")
    square = cell_labels(xy, side)
    folds = _folds(square.max() + 1)
    sound = np.bincount(fit.site, fit.removal.sound) > 0
    found = []
    for number, fold in enumerate(folds):
        out = np.isin(square, fold)
        if (~out).sum() >= _FEWEST_LEFT and (out & sound).any():
            found.append(_across(solution, out, out & sound, side, progress.share(number, len(folds))))
    if not found:
        return None
    miss, sigma = np.hstack(found)
    return BlockScore(side, rms(miss), float(np.mean(abs(miss) < BAND_95 * sigma)))


def _folds(squares: int) -> list[Array]:
    order = np.random.default_rng(0).permutation(squares)
    if squares >= _MANY_SQUARES:
        return [order[: min(_MOST_LEFT_OUT, squares // _FOLDS)]]
    return np.array_split(order, min(_FOLDS, squares))


def _across(solution: Solution, out: Array, scored: Array, side: float, progress: Progress) -> LeftOut:
    """Some of the `scored` sites, predicted from those that are not `out`."""
    sites, fit = solution.sites, solution.fit
    xyz = sites.points.xyz
    spacing = fit.removal.spacing
    targets = np.flatnonzero(scored)
    # Tracks must not outvote the net, here or in the time that this takes.
    targets = targets[one_per_cell(xyz[targets], spacing / 3)]
    targets = targets[spread_indices(len(targets), _MOST_SCORED)]
    used = point_tree(xyz[targets]).query(xyz, distance_upper_bound=side)[0] < side
    used[spread_indices(len(xyz), _MOST_BEYOND)] = True

    plan = replace(fit.plan.solver, buffer_km=0.0, ring_km=solution.solver.ring_km, exponent=solution.solver.exponent)
    if solution.solver.name:
        plan = replace(plan, name="tiled" if solution.solver.name == "tiled" else "auto")
    kernel = fit.covariance.kernel
    solver = build_solver(
        sites[used & ~out], kernel, solution.variation, plan, spacing, progress.part(0, 0.3), solution.solver.needs
    )
    estimate = solver.predictor.predict(sites.points[targets], progress.part(0.3, 1))
    first_of_site = np.unique(fit.site, return_index=True)[1]
    places = solution.stations[first_of_site[targets]]
    variance = solution.variance(places, estimate) + solution.noise(places)
    return LeftOut(sites.values[targets, 0] - estimate.values[:, 0], np.sqrt(variance))
