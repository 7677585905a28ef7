"""How much error and how long a filter a fit may give to lines. Beyond that it would take geology away."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..recipe.fitted import LineNoise
from ..stations.instruments import USUAL_LINE_ERROR, longest_filter_km
from ..stations.stations import Stations
from .meetings import find_meetings, shown_error
from .noise import variances_of, with_variances
from .observations import Observations

# A few dozen crossings know an SD to about this factor.
_MARGIN = 1.3
# One line by itself cannot tell a filter from deep sources, so a filter is sought only with so many meetings. Undoing
# the one that a single pass over Victoria seemed to have took it from 1.3 to 1.6 mGal off the other passes.
_FEWEST_FOR_FILTER = 10


class Limits(NamedTuple):
    """Of a group of lines."""

    #: The SD of all the errors of a line but its white noise, in the values' unit.
    error: float
    #: The wavelength of a filter that is sought, in km.
    filter_km: float


def limits_of(observations: Observations, nodes: Stations, unit: str) -> tuple[Limits, ...]:
    """For each group: the error that its meetings show, or that such instruments usually have if that is more."""
    meetings = find_meetings(observations, observations.residual)
    # What is removed may explain a difference between two heights. But its own errors, such as those of two soundings
    # in a Bouguer correction, are none of the gravimeter's.
    as_measured = find_meetings(observations, observations.given)
    usual = USUAL_LINE_ERROR[unit]
    limits = []
    for group in range(nodes.line_groups):
        own = nodes[nodes.of_lines("group") == group]
        shown = _MARGIN * min(
            shown_error(observations, each, group, usual / _MARGIN) for each in (meetings, as_measured)
        )
        meets_others = np.count_nonzero(observations.group[meetings.own] == group) >= _FEWEST_FOR_FILTER
        limits.append(Limits(max(shown, usual), longest_filter_km(own) if meets_others else 0.0))
    return tuple(limits)


def held_to(noise: LineNoise, limits: Limits) -> LineNoise:
    """Scaled down to the limit, which a fit exceeds where the likelihood pulls hard enough."""
    share = min(limits.error**2 / (noise.total - noise.white), 1.0)
    return with_variances(noise, share * variances_of(noise))._replace(white=noise.white)


def safest_limits(groups: int, unit: str) -> tuple[Limits, ...]:
    """For the safer model: the usual error whatever the meetings show, and no filter."""
    return (Limits(USUAL_LINE_ERROR[unit], 0.0),) * groups
