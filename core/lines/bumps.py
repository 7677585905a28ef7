"""The heavy tails of the lines' errors: bumps, as a bad line end, a turn, rough air or a bad second pass leaves them.

A bump is a bell curve b along one line, whose height has the variance λ. It adds λbbᵀ to the noise, so the line still
gives its short waves there. A bump is considered only where other observations contradict the line: a peak that one
track alone has crossed is geology. Among those candidates, λ is found by maximum likelihood with a price on each bump.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base import linalg
from ..base.arrays import Array
from ..recipe.fitted import Bump
from .levelling import Leg, Levelling
from .meetings import find_meetings
from .observations import Observations
from .stretches import WIDTHS, bells, bump_sizes, usual_sizes

# A bump ends so many of its widths from its middle, where it has fallen to a hundredth. Within so many it is a stretch
# that counts as weighed down.
_REACH, _STRETCH = 3.0, 2.0
# No stretch is quite a bell curve, so this share of a bump's variance is added as white noise.
_UNLIKE = 0.003
# A bump must be this many standard errors high. From 4 to 6 the generated surveys' RMS changed by under 2%.
_PRICE = 5.0
# Those errors are widened by the robust SD of all bumps' t, but no further than this, since a bad pass raises that too.
_WIDEST_SCALE = 1.5
# Two passes contradict one another if they differ by so many standard errors of their noise, beyond this many times
# what the field could explain. A bump may be this many times as high as that excess, since it may peak elsewhere.
_CONTRADICTS, _TIMES_FIELD, _TIMES_EXCESS = 3.0, 2.0, 3.0
# A line's end meets nothing, but is the likeliest place for a fault. It may have a bump up to this width if the other
# lines leave at most this share of the field's variance there. Without that, a cruise lost the 130 mGal of its harbour.
_WIDEST_AT_END, _KNOWN_FROM_OTHERS = 2.5, 0.25
# If a bump on another pass would explain a contradiction as well, by this correlation, both passes get it.
_INSEPARABLE = 0.7
# Bumps that are lower than this many times the SD of the lines' noise are left to that.
_LEAST_HEIGHT = 2.0
_ROUNDS, _MOST_CANDIDATES = 12, 800


def with_bumps(observations: Observations, bumps: Sequence[Bump]) -> Observations:
    """With these bumps as a part of their noise."""
    columns = _columns(observations, bumps)
    variance = np.asarray(columns.multiply(columns).sum(axis=1)).ravel()
    return replace(observations, bumps=columns, variance=observations.variance + _UNLIKE * variance)


def in_bumps(observations: Observations, bumps: Sequence[Bump]) -> Array:
    """Which observations lie in the stretch of any of the bumps."""
    is_inside = np.zeros(len(observations), bool)
    for bump in bumps:
        is_inside[_around(observations, bump, _STRETCH)] = True
    return is_inside


def _around(observations: Observations, bump: Bump, widths: float) -> Array:
    """The indices of the observations of a bump's line that lie within so many of its widths."""
    reach = int(widths * bump.width)
    index = np.arange(max(bump.middle - reach, 0), min(bump.middle + reach + 1, len(observations)))
    return index[observations.line[index] == observations.line[bump.middle]]


def _columns(observations: Observations, bumps: Sequence[Bump]) -> sparse.csr_matrix:
    """(observations, bumps): each bell curve at the height of its size."""
    columns = sparse.lil_matrix((len(observations), len(bumps)))
    for number, bump in enumerate(bumps):
        index = _around(observations, bump, _REACH)
        columns[index, number] = bump.size * np.exp(-0.5 * ((index - bump.middle) / bump.width) ** 2)
    return columns.tocsr()


class _Candidate(NamedTuple):
    #: Its t over `scale`, which is what t usually is for such a bump.
    significance: float
    scale: float
    #: With the size 1.
    bump: Bump


def find_bumps(levelling: Levelling) -> tuple[Bump, ...]:
    """The bumps that the lines need beyond the noise with which they were levelled."""
    observations = levelling.observations
    candidates = _candidates(levelling)
    if not candidates:
        return ()
    columns = _columns(observations, [each.bump for each in candidates])
    information = levelling.projected(columns)
    prices = (_PRICE * np.array([each.scale for each in candidates])) ** 2
    sizes = _likeliest_sizes(information, columns.T @ levelling.weights, prices)
    sizes[sizes < _LEAST_HEIGHT * _noise(levelling)[[each.bump.middle for each in candidates]]] = 0

    deviations = np.sqrt(information.diagonal())
    # Raising one pass does what lowering the other does, so such a pair has a correlation near −1.
    likeness = np.where((columns.T @ columns).toarray() > 0, 0, -information / np.outer(deviations, deviations))
    for index, size in zip(np.flatnonzero(sizes), sizes[sizes > 0]):
        twin = likeness[index].argmax()
        if likeness[index, twin] > _INSEPARABLE:
            sizes[twin] = max(sizes[twin], size)
    return tuple(sorted(each.bump._replace(size=float(f"{size:.3g}")) for each, size in zip(candidates, sizes) if size))


def _likeliest_sizes(information: Array, evidence: Array, prices: Array) -> Array:
    """√λ for each candidate, from BᵀPB and BᵀPy, where B has their bell curves. It is 0 for most.

    This is MacKay's iteration λ ← h² / γ, with h a bump's estimated height and γ the share of it that the data
    determine. Dividing by a price drives every λ to 0 whose t² is below that.
    """
    kept = np.arange(len(evidence))
    variance = (evidence / information.diagonal()) ** 2 / prices
    for _ in range(_ROUNDS):
        own = information[np.ix_(kept, kept)]
        root = linalg.invert_lower(linalg.cholesky(own + np.diag(1 / variance)))
        covariance = linalg.product(root.T, root)
        heights = covariance @ evidence[kept]
        determined = np.maximum(1 - covariance.diagonal() / variance, 1e-9)
        variance = heights**2 / (determined * prices[kept])
        matters = variance * own.diagonal() > 0.02
        kept, variance = kept[matters], variance[matters]
        if not len(kept):
            break
    sizes = np.zeros(len(evidence))
    sizes[kept] = np.sqrt(variance * prices[kept])
    return sizes


def _candidates(levelling: Levelling) -> list[_Candidate]:
    """The bumps that are significant by themselves, where something contradicts their line. The strongest first."""
    excess = _contradictions(levelling)
    line = levelling.observations.line
    is_end = (np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)
    variance = float(levelling.residual.var())
    misses = levelling.misses
    usual_square = max(float(np.mean(np.minimum(misses.miss**2 / misses.variance, _CONTRADICTS**2))), 1.0)
    found = []
    for legs in levelling.legs_by_group:
        sizes = [bump_sizes(leg) for leg in legs]
        scales = np.clip(usual_sizes(sizes), 1, _WIDEST_SCALE)
        for leg, size in zip(legs, sizes):
            is_known = leg.whole.variance - leg.whole.noise < _KNOWN_FROM_OTHERS * variance
            is_off = leg.whole.miss**2 > _CONTRADICTS**2 * usual_square * leg.whole.variance
            found += _of_leg(leg, size, scales, excess[leg.index], is_end[leg.index] & is_known & is_off)
    return sorted(found, reverse=True)[:_MOST_CANDIDATES]


def _of_leg(leg: Leg, sizes: Array, scales: Array, excess: Array, is_bad_end: Array) -> list[_Candidate]:
    """`sizes` are the leg's `bump_sizes`. The last two have a value for each of its observations."""
    if not (excess.any() or is_bad_end.any()):
        return []
    place = np.arange(len(leg.index))
    found = []
    for width, curves, t, scale in zip(WIDTHS, bells(len(place)), abs(sizes), scales.tolist()):
        heights = t**2 / np.maximum(abs(curves @ leg.weights), 1e-300)
        is_shown = heights < _TIMES_EXCESS * (curves * excess).max(axis=1)
        # Wide bumps side by side are much the same.
        is_shown &= (place - t.argmax()) % max(int(width / 2), 1) == 0
        if width <= _WIDEST_AT_END:
            is_shown |= is_bad_end
        for each in np.flatnonzero(is_shown & (t > _PRICE * scale)):
            found.append(_Candidate(t[each] / scale, scale, Bump(int(leg.index[each]), width, 1.0)))
    return found


def _contradictions(levelling: Levelling) -> Array:
    """For each observation, by how much more than the field could explain another pass contradicts it; else 0."""
    observations = levelling.observations
    meetings = find_meetings(observations, levelling.levelled)
    excess = abs(meetings.difference) - _TIMES_FIELD * meetings.of_field
    contradicts = excess > _CONTRADICTS * np.sqrt(2) * _noise(levelling)[meetings.own]
    largest = np.zeros(len(observations))
    for index in (meetings.own, meetings.other):
        np.maximum.at(largest, index[contradicts], excess[contradicts])
    return largest


def _noise(levelling: Levelling) -> Array:
    """For each observation, the SD of its noise once its line's bias and drift are off."""
    model = levelling.model
    of_lines = [noise.white + noise.filtered + sum(noise.wander) for noise in model.noises]
    return np.sqrt([*of_lines, *model.of_points])[levelling.observations.group]
