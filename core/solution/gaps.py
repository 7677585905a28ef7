"""Gaps that are held out and predicted, by a run's own model and by the plain spline."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import BAND_95, Array, rms, spread_indices
from ..base.geometry import Plane, cell_labels, point_tree
from ..base.progress import Progress
from ..lines.levelling import SHORT_GAP
from ..predict.plain_spline import PlainSpline
from ..predict.solvers import build_solver
from ..stations.thinning import one_per_cell
from ..tuning.lines import LineFit
from .comparison import BlockScore
from .solution import LeftOut, Solution

_FEWEST_FOR_BLOCKS, _FEWEST_LEFT = 20, 8
# A square is a 25th of the survey, but 4 to 12 spacings, and at most a quarter of the survey.
_SQUARES_ACROSS, _SIDE_IN_SPACINGS, _FEWEST_ACROSS = 25, (4, 12), 4
# From so many squares on, one fold of at most so many of them is enough.
_FOLDS, _MANY_SQUARES, _MOST_LEFT_OUT = 5, 40, 12
# These bound the time: the stations that are scored, and those that are used further than a side from them.
_MOST_SCORED, _MOST_BEYOND = 400, 1500
#: The plain spline takes medians in squares of the survey's gaps over this.
SQUARES_PER_GAP = 3
# Where the model leaves out one gap at a time, the plain spline leaves out every tenth at once.
_PLAIN_FOLDS = 10


class HeldOut(NamedTuple):
    """Each array has one value for each observation that was scored."""

    #: What was left out, as in 'whole lines'.
    name: str
    #: The number of its gap, and its value less the prediction of the model and of the plain spline.
    gap: Array
    miss: Array
    plain_miss: Array
    spline: PlainSpline


def squares_held_out(solution: Solution, progress: Progress) -> tuple[HeldOut, BlockScore] | None:
    """With the whole survey's trend and covariance, as in leave-one-out. None where squares cannot be spared."""
    sites, fit = solution.sites, solution.fit
    if fit.lines or fit.covariance.relates_quantities or len(sites) < _FEWEST_FOR_BLOCKS:
        return None
    xyz, spacing, gap_km = sites.points.xyz, fit.removal.spacing, fit.removal.gap_km
    xy = Plane(xyz).project(xyz)
    extent = float(np.ptp(xy, axis=0).max())
    side = np.clip(extent / _SQUARES_ACROSS, *np.multiply(_SIDE_IN_SPACINGS, spacing))
    side = float(f"{min(max(side, gap_km), extent / _FEWEST_ACROSS):.2g}")
    square = cell_labels(xy, side)
    folds = _folds(square.max() + 1)
    sound = np.bincount(fit.site, fit.removal.sound) > 0
    fold_of_site = np.zeros(len(sites), np.int64)
    scored, found = [], []
    for number, fold in enumerate(folds):
        out = np.isin(square, fold)
        if (~out & sound).sum() >= _FEWEST_LEFT and (out & sound).any():
            fold_of_site[out] = number + 1
            targets = np.flatnonzero(out & sound)
            scored.append(targets[scattered_evenly(xyz[targets], gap_km, _MOST_SCORED)])
            found.append(_across(solution, out, scored[-1], side, progress.share(number, len(folds))))
    if not found:
        return None
    index = np.concatenate(scored)
    miss, sigma = np.hstack(found)
    spline = PlainSpline(xyz[sound], sites.values[sound, 0], fold_of_site[sound], gap_km / SQUARES_PER_GAP)
    plain_miss = sites.values[index, 0] - spline.without_folds(xyz[index], fold_of_site[index])
    score = BlockScore(side, rms(miss), float(np.mean(abs(miss) < BAND_95 * sigma)))
    return HeldOut(f"squares of {side:g} km", square[index], miss, plain_miss, spline), score


def _folds(squares: int) -> list[Array]:
    order = np.random.default_rng(0).permutation(squares)
    if squares >= _MANY_SQUARES:
        return [order[: min(_MOST_LEFT_OUT, squares // _FOLDS)]]
    return np.array_split(order, min(_FOLDS, squares))


def _across(solution: Solution, out: Array, targets: Array, side: float, progress: Progress) -> LeftOut:
    """The sites with the indices `targets`, predicted from those that are not `out`."""
    sites, fit = solution.sites, solution.fit
    xyz = sites.points.xyz
    spacing = fit.removal.spacing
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


def stations_held_out(solution: Solution, which: Array) -> HeldOut:
    """Some of the stations `which`, each by itself, which serves any covariance at no cost.

    The plain spline goes without the whole square around each that is as wide as the survey's gaps.
    """
    removal = solution.fit.removal
    xyz, values = removal.stations.points.xyz[which], removal.residual[which]
    square = cell_labels(Plane(xyz).project(xyz), removal.gap_km)
    # At random, since a regular pattern could leave out whole rows of squares.
    fold = np.random.default_rng(0).permutation(square.max() + 1)[square] % _PLAIN_FOLDS
    index = scattered_evenly(xyz, removal.gap_km, _MOST_SCORED)
    spline = PlainSpline(xyz, values, fold, removal.gap_km / SQUARES_PER_GAP)
    plain_miss = values[index] - spline.without_folds(xyz[index], fold[index])
    return HeldOut("single stations", square[index], solution.left_out().miss[which][index], plain_miss, spline)


def lines_held_out(lines: LineFit, gap_km: float) -> list[HeldOut]:
    """Whole lines, or legs of long ones, if there are several; and short gaps along them."""
    levelling = lines.levelling
    observations = levelling.observations
    xyz, values = observations.centres.xyz, levelling.residual - levelling.datum_shift
    on_line = observations.line >= 0
    first = np.count_nonzero(~on_line)
    sound = ~lines.weighed_down
    index = np.flatnonzero(on_line & sound)
    index = index[spread_indices(len(index), _MOST_SCORED)]
    short_km = 2 * SHORT_GAP * float(np.median(observations.step[on_line]))
    kinds = [(f"{short_km:.2g} km of a line", levelling.short_gaps, levelling.gap_misses, min(gap_km, short_km))]
    if len(levelling.legs) > 1:
        kinds.insert(0, ("whole lines", [leg.index for leg in levelling.legs], levelling.misses, gap_km))
    found = []
    for name, gaps, misses, width_km in kinds:
        gap = np.repeat(np.arange(len(gaps)), [len(each) for each in gaps])
        # The points beside the lines are never left out.
        fold = np.append(np.full(first, _PLAIN_FOLDS), gap % _PLAIN_FOLDS)
        spline = PlainSpline(xyz[sound], values[sound], fold[sound], width_km / SQUARES_PER_GAP)
        plain_miss = values[index] - spline.without_folds(xyz[index], fold[index])
        found.append(HeldOut(name, gap[index - first], misses.miss[index - first], plain_miss, spline))
    return found


def scattered_evenly(xyz: Array, gap_km: float, most: int) -> Array:
    """The indices of at most so many positions, among which tracks and clusters do not outvote a net."""
    index = one_per_cell(xyz, gap_km / SQUARES_PER_GAP)
    return index[spread_indices(len(index), most)]
