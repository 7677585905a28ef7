"""Gross blunders: stations so far off that they would bend the map, and the fit.

The screen comes before the run's own fit, and is the same for every covariance. It predicts each station from a patch
of its neighbours, and compares its residual with theirs. A guessed multiscale covariance shows the worst blunders, and
one that is fitted without those shows the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, spread_by_roots
from ..base.errors import GravigridError
from ..base.geometry import Plane, point_tree
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..covariance.multiscale import Multiscale
from ..predict.base import Sites
from ..recipe.fitted import Blunder
from ..recipe.plan import Plan
from ..reference.removal import Removal
from .likelihood import Scales, first_guess, fit_scales
from .repeats import agreeing_labels, in_setups, merged_by
from .stack import PAD, Stack, partition

#: A gross blunder, or a bad stretch of a line, gets this many times its squared residual as its variance. With the
#: square alone it would still pull the map by a standard error or so.
GROSS_WEIGHT = 4
# In local standard errors. On the real surveys, true peaks look like blunders and reach about 10.
_GROSS = 12.0
# Against the scale that is left without the next two as well, since blunders side by side hide one another.
_GROSS_IN_COMPANY = 50.0
_COMPANY = 2
# A station that is this share of gross in its patch is judged again, in a patch around it.
_CANDIDATE = 0.4
_MOST_CANDIDATES = 3000
_PATCH = 48
# So many of the nearest stations are the close surroundings. A quantity with no more stations is not screened.
_CLOSE = 12
# Each round finds one blunder in a patch.
_ROUNDS = 4
# At each level of thinning. The screen needs the covariance only roughly.
_PATCHES_FITTED = 8
_NAMED = 5


def screened(
    removal: Removal, plan: Plan, sloping: bool, known: Sequence[Blunder] | None, progress: Progress
) -> Removal:
    """With its gross blunders marked or named, as the plan says. `sloping` lets each patch have a height slope."""
    if plan.blunders == "ignore":
        return removal
    if known is None:
        gross = _of_every_quantity(removal, sloping, progress)
    elif all(0 <= each.station < len(removal.stations) for each in known):
        gross = np.zeros(len(removal.stations))
        gross[[each.station for each in known]] = [each.miss for each in known]
    else:
        raise GravigridError("The fitted model's 'blunders' is damaged. Remove it from the file.")
    if not gross.any():
        return removal
    if plan.blunders == "name":
        return removal.warning(
            f"Gross blunders are used as they are, because the errors are formal: {_named(removal, gross)}. Exclude "
            "them, or choose calibrated errors (--errors)."
        )
    return replace(removal, gross=gross).warning(
        f"Weighed down as gross blunders, and left out of the scores: {_named(removal, gross)}. If they are real, keep "
        "them (--keep), or all gross blunders (--keep-blunders)."
    )


def _named(removal: Removal, gross: Array) -> str:
    count = np.count_nonzero(gross)
    worst = np.argsort(-abs(gross), kind="stable")[: min(count, _NAMED)]
    named = ", ".join(f"{removal.stations.describe(each)} (off by {gross[each]:+.4g})" for each in worst)
    return f"{named} and {count - _NAMED:,} more" if count > _NAMED else named


def _of_every_quantity(removal: Removal, sloping: bool, progress: Progress) -> Array:
    """Readings that agree are judged by their mean, since each would hide behind the others."""
    stations = removal.stations
    gross = np.zeros(len(stations))
    readings = Sites(removal.points, removal.residual[:, None], in_setups(stations.sigma**2, removal))
    agreeing = agreeing_labels(removal)
    for kind in np.unique(stations.kind):
        which = stations.originals & (stations.kind == kind) & (stations.line < 0)
        distinct, label = np.unique(agreeing[which], return_inverse=True)
        if len(distinct) > _CLOSE:
            sites = merged_by(readings[which], label)
            gross[which] = _of_one_quantity(sites, removal.heights.floor_of_points, sloping, progress)[label]
    # A kept station is screened like any other, lest its neighbours be blamed for it.
    return np.where(stations.is_kept, 0.0, gross[stations.first_copies])


def _of_one_quantity(sites: Sites, floor: float | None, sloping: bool, progress: Progress) -> Array:
    guess = first_guess(sites, floor)
    xyz = sites.points.xyz
    places = _Places(point_tree(xyz), partition(Plane(xyz).project(xyz), _PATCH))
    worst = gross_misses(sites, places, guess, sloping, progress.part(0, 0.3))
    rest = sites[worst == 0]
    if np.ptp(rest.values) == 0:
        return worst
    fitted = fit_scales(rest, guess, None, sloping, progress.part(0.3, 0.7), _PATCHES_FITTED)
    return gross_misses(sites, places, fitted, sloping, progress.part(0.7, 1))


class _Places(NamedTuple):
    """The stations' positions in a tree, and their indices by patch."""

    tree: cKDTree
    patches: Array


class _Worst(NamedTuple):
    """For each patch: its worst station, how many times gross that is, and its leave-one-out residual."""

    station: Array
    grossness: Array
    miss: Array


def gross_misses(sites: Sites, places: _Places, scales: Scales, sloping: bool, progress: Progress) -> Array:
    """The leave-one-out residual of each gross blunder, and 0 for all other stations."""
    observations = replace(sites, variance=sites.variance + scales.noise**2)
    xyz = observations.points.xyz
    gross = np.zeros(len(xyz))

    def worst_in(patches: Array, among_first: int) -> _Worst:
        stack = Stack(observations, np.where(gross[patches] != 0, PAD, patches), sloping)
        # A part keeps the distances that it has computed, so each is worked on as a copy that is then dropped.
        parts = in_parallel(lambda part: _worst(replace(part), scales.kernel, among_first), stack.parts())
        return _Worst(*(np.concatenate(column) for column in zip(*parts)))

    tree, patches = places
    for _ in progress.each(range(_ROUNDS)):
        first = worst_in(patches, patches.shape[1])
        count = min(np.count_nonzero(first.grossness > _CANDIDATE), _MOST_CANDIDATES)
        if not count:
            break
        doubtful = np.argsort(-first.grossness)[:count]
        # At a patch's edge a station has half its neighbours, so each candidate is judged in a patch around it.
        _, around = tree.query(xyz[first.station[doubtful]], min(_PATCH, len(xyz)))
        second = worst_in(around, _CLOSE)
        is_gross = second.grossness > 1
        if not is_gross.any():
            break
        gross[second.station[is_gross]] = second.miss[is_gross]
        patches = patches[doubtful[is_gross]]
    return gross


def _worst(stack: Stack, kernel: Multiscale, among_first: int) -> _Worst:
    """A blunder spoils its neighbours' residuals too, but by less than its own. It is judged by theirs without it."""
    solved = stack.solved(stack.covariance(kernel), stack.noise)
    patch = np.arange(len(stack.index))
    worst = abs(solved.standardised[:, :among_first]).argmax(axis=1)
    size = abs(solved.standardised[patch, worst])
    miss = solved.misses[patch, worst]

    used = stack.used.copy()
    removed = worst
    scales = []
    for _ in range(1 + _COMPANY):
        used[patch, removed] = False
        solved = solved.without(removed)
        rest = np.where(used, solved.standardised, 0.0)
        # Calm ground close by must not condemn what is ordinary for the wider patch, nor the other way round.
        of_patch = spread_by_roots(rest, used.sum(axis=1))
        of_closest = spread_by_roots(rest[:, :among_first], used[:, :among_first].sum(axis=1))
        scales.append(np.maximum(of_patch, of_closest))
        removed = abs(rest).argmax(axis=1)
    limit = np.minimum(_GROSS * scales[0], _GROSS_IN_COMPANY * scales[-1])
    return _Worst(stack.index[patch, worst], size / limit, miss)
