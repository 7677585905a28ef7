"""Direct evidence of the lines' errors: places where a line meets another, or itself, and reads another value.

A likelihood cannot tell a line's slow errors from geology that runs along it. No covariance model enters here, so this
is what bounds those errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import point_tree
from .observations import Observations

# So many of the nearest observations are searched for one of another pass.
_SEARCHED = 24
# Two observations of one line belong to different passes if the way between them is this many times their distance,
# and so many nodes long.
_DETOUR, _FEWEST_NODES_BETWEEN = 3.0, 8
# Passes that lie more than so many nodes apart do not meet. That is about the shortest wave that the lines show, and a
# ridge between them could be as narrow, however calm the field is along them.
_FURTHEST_NODES = 5.0
# Even at a crossing, the means of two stretches differ as places this many nodes apart do.
_VAGUE_NODES = 0.2
# The field may be as steep as these quantiles of the slopes along the lines: in the whole survey, and among the nearest
# observations. With the RMS slope in their place, an island that runs along the lines of faults/wide-flights was taken
# for their error, and so was the shelf edge under the cruise rc2107.
_STEEP_IN_SURVEY, _STEEP_NEARBY = 0.97, 0.75
# A meeting is close if the field could explain at most this many times as much there as at the closest ones.
_CLOSE = 3.0

# The rest serves `shown_error`. The field's own change is one of these shares of its largest, with equal chance.
_SHARES_OF_FIELD = np.array([0.25, 0.5, 1.0])
# This share of the meetings hits a bad stretch, and follows a Cauchy distribution that is so many times wider. Under
# Student's t with 4 degrees of freedom, the one bad pass of faults/wide-flights made all its lines three times worse.
_WILD_SHARE, _WILDER = 0.15, 6.0
# The SD of the logarithm of the lines' error about the usual one, before the evidence.
_PRIOR_SD = 1.0
# A meeting counts half where the field could explain this many times the lines' error. Since that error is what is
# sought, it takes some rounds.
_REACH, _ROUNDS = 2.0, 4
# Meetings within so many observations along a line tell the same, and two legs of so many nodes count as two meetings.
_ALIKE, _LEG_NODES, _PER_TWO_LEGS = 4, 200, 2
# A line that comes back within so many nodes still has the slow errors that it had.
_SOON_NODES = 60


class Meetings(NamedTuple):
    """Pairs of observations of different passes that lie near one another. Each array has one row for each pair."""

    #: The indices of an observation on a line, and of the one that it meets, which may be a point.
    own: Array
    other: Array
    #: The first one's value less the second one's, where their courses come closest.
    difference: Array
    #: The most by which the field itself is likely to change over the distance that is left.
    of_field: Array

    def where(self, which: Array) -> Meetings:
        return Meetings(*(column[which] for column in self))

    def closest(self) -> Meetings:
        """The crossings and repeats; in a survey without any, the meetings of neighbouring lines."""
        if not len(self.own):
            return self
        return self.where(self.of_field <= _CLOSE * np.quantile(self.of_field, 0.02))


def find_meetings(observations: Observations, values: Array) -> Meetings:
    """Each observation on a line with the nearest one of another pass, if there is any nearby.

    `values` has one for each observation, and is interpolated along both lines to where they come closest.
    """
    xyz = observations.centres.xyz
    own = np.flatnonzero(observations.line >= 0)
    distance, near = point_tree(xyz).query(xyz[own], list(range(1, min(_SEARCHED, len(xyz)) + 1)))
    way = abs(observations.along[near] - observations.along[own, None])
    least_way = np.maximum(_DETOUR * distance, _FEWEST_NODES_BETWEEN * observations.step[own, None])
    is_other_pass = (observations.line[near] != observations.line[own, None]) | (way > least_way)
    has_any = is_other_pass.any(axis=1)
    other = near[has_any, is_other_pass[has_any].argmax(axis=1)]
    own = own[has_any]

    course = _steps(observations, xyz)
    rise = _steps(observations, values)
    offset = xyz[own] - xyz[other]
    moves = _closest_approach(offset, course[own], course[other])
    offset += moves[:, :1] * course[own] - moves[:, 1:] * course[other]
    difference = values[own] - values[other] + moves[:, 0] * rise[own] - moves[:, 1] * rise[other]
    apart_km = np.hypot(np.linalg.norm(offset, axis=1), _VAGUE_NODES * observations.step[own])

    steepness = _steepness(observations, values)
    # A bad stretch is steep on one of the two lines alone.
    of_both = np.minimum(steepness[own], steepness[other])
    nearby = np.quantile(steepness[near], _STEEP_NEARBY, axis=1)[has_any]
    found = Meetings(own, other, difference, np.maximum(of_both, nearby) * apart_km)
    return found.where(apart_km <= _FURTHEST_NODES * observations.step[own])


def _steps(observations: Observations, column: Array) -> Array:
    """How the column changes from one observation to the next along each line; 0 at points and lone observations."""
    ahead, behind = observations.moved_along(1), observations.moved_along(-1)
    count = np.maximum(ahead - behind, 1)
    return ((column[ahead] - column[behind]).T / count).T


def _closest_approach(offset: Array, first: Array, second: Array) -> Array:
    """(pairs, 2): by how many of its steps, at most a half, each of two observations moves towards the other's course.

    The arguments are (pairs, 3) in km: the first one's position less the second one's, and the steps of both.
    """
    design = np.stack([first, -second], axis=2)
    normal = design.swapaxes(1, 2) @ design
    # Parallel courses come equally close everywhere. The ridge then lets both move alike.
    ridge = 1e-3 * np.einsum("pii->p", normal)[:, None, None] + 1e-12
    moves = np.linalg.solve(normal + ridge * np.eye(2), -design.swapaxes(1, 2) @ offset[..., None])
    return np.clip(moves[..., 0], -0.5, 0.5)


def _steepness(observations: Observations, values: Array) -> Array:
    """For each observation, the slope per km that the field may have there in any direction.

    A line that follows a ridge shows nothing of its flanks. So this is the steepest slope on the line close by, or
    else one that few exceed in the whole survey.
    """
    ahead = observations.moved_along(1)
    has_next = ahead > np.arange(len(observations))
    slopes = np.zeros(len(observations))
    if not has_next.any():
        return slopes
    slopes[has_next] = abs(values[ahead] - values)[has_next] / (2 * observations.step[has_next])
    close_by = np.max([slopes[observations.moved_along(shift)] for shift in (-2, -1, 0, 1)], axis=0)
    return np.maximum(close_by, np.quantile(slopes[has_next], _STEEP_IN_SURVEY))


def shown_error(observations: Observations, meetings: Meetings, group: int, usual: float) -> float:
    """The SD of the errors of a group's lines that its meetings show; `usual` if they show nothing.

    With the error σ, a difference has the variance 2σ² plus that of the field's own change. The result is the most
    probable σ under a log-normal prior around `usual`, where close meetings count most and wild ones hardly at all.
    """
    meetings = _telling(observations, meetings.where(observations.group[meetings.own] == group))
    difference = _less_datums(observations, meetings)
    logs = np.linspace(-3, 5, 161)
    errors = usual * np.exp(logs)
    # By the field's share, the error and the meeting.
    variance = 2 * errors[:, None] ** 2 + np.multiply.outer(_SHARES_OF_FIELD, meetings.of_field)[:, None] ** 2
    normal = np.exp(-np.minimum(difference**2 / (2 * variance), 500)) / np.sqrt(2 * np.pi * variance)
    wild = _WILDER * np.sqrt(variance) / (np.pi * (_WILDER**2 * variance + difference**2))
    costs = -np.log(((1 - _WILD_SHARE) * normal + _WILD_SHARE * wild).mean(axis=0))

    shares = _shares(observations, meetings)
    error = usual
    for _ in range(_ROUNDS):
        weights = shares / (1 + (meetings.of_field / (_REACH * max(error, usual))) ** 4)
        error = float(errors[(costs @ weights + (logs / _PRIOR_SD) ** 2 / 2).argmin()])
    return error


def _telling(observations: Observations, meetings: Meetings) -> Meetings:
    """Those whose two errors are independent, and which lie closer than their neighbours along the line do."""
    own, other = meetings.own, meetings.other
    way = abs(observations.along[own] - observations.along[other])
    is_soon_again = (observations.line[own] == observations.line[other]) & (way < _SOON_NODES * observations.step[own])
    meetings = meetings.where(~is_soon_again)
    of_field = np.full(len(observations), np.inf)
    of_field[meetings.own] = meetings.of_field
    around = np.array([observations.moved_along(shift)[meetings.own] for shift in range(-_ALIKE, _ALIKE + 1)])
    return meetings.where(meetings.of_field <= of_field[around].min(axis=0))


def _less_datums(observations: Observations, meetings: Meetings) -> Array:
    """The differences, less the median of those between each two surveys."""
    difference = meetings.difference.copy()
    first, second = observations.survey[meetings.own], observations.survey[meetings.other]
    for one, other in set(zip(first.tolist(), second.tolist())):
        if one != other:
            which = (first == one) & (second == other)
            difference[which] -= np.median(difference[which])
    return difference


def _shares(observations: Observations, meetings: Meetings) -> Array:
    """How much each meeting counts. Two passes over the same ground meet all along, but are only two of many."""
    part_of_line = np.floor(observations.along / (_LEG_NODES * observations.step.max()))
    starts_leg = (np.diff(observations.line, prepend=-1) != 0) | (np.diff(part_of_line, prepend=0) != 0)
    leg = np.cumsum(starts_leg | (observations.line < 0), dtype=np.int64)
    first, second = np.sort([leg[meetings.own], leg[meetings.other]], axis=0)
    _, pair, counts = np.unique(first * (leg[-1] + 1) + second, return_inverse=True, return_counts=True)
    # Each meeting of two lines is found from both.
    return np.minimum(_PER_TWO_LEGS / counts, 1)[pair] / 2
