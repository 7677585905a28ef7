"""Lines, and stretches of lines, that disagree with the others.

A stretch is tested as Baarda tests one observation: for a bump b along a line, t = bᵀPy / √(bᵀPb).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import point_tree
from .levelling import Leg, Levelling

#: The SDs of the bumps, in observations. A stretch reaches two of them to either side.
WIDTHS = (0.4, 1.0, 2.5, 6.0, 15.0)
#: In robust standard errors. Among a million normal values, none reaches it.
SUSPECT = 5.5
# A line is noisy throughout if, without its worst bump, its mean square is still this many times the usual one.
_NOISY = 6.0
# The SD of a normal distribution over the 80% quantile of its absolute values.
_SD_PER_QUANTILE = 1 / 1.2816


class Stretch(NamedTuple):
    #: The indices of its observations.
    index: Array
    #: Its t, with the sign of its miss.
    size: float
    #: Its largest residual against the other lines, beyond its line's usual one.
    miss: float


def bad_stretches(levelling: Levelling, threshold: float) -> list[Stretch]:
    """At most one of each leg, the worst first. A bad one makes its neighbours look bad too, which are left out."""
    found = []
    for own in levelling.legs_by_group:
        sizes = [bump_sizes(leg) for leg in own]
        # A fit to few lines can make them look better than they are, but a scale below a half is no such luck.
        scales = np.maximum(usual_sizes(sizes), 0.5)
        usual_square = max(float(np.median([leg.whole.miss @ leg.weights / len(leg.index) for leg in own])), 0.25)
        found += [_worst(leg, size, scales, usual_square) for leg, size in zip(own, sizes)]
    found = sorted((each for each in found if abs(each.size) > threshold), key=lambda each: -abs(each.size))

    observations = levelling.observations
    kept: list[Stretch] = []
    for stretch in found:
        if kept:
            worse = point_tree(observations.centres.xyz[np.concatenate([each.index for each in kept])])
            distance, _ = worse.query(observations.centres.xyz[stretch.index])
            if np.median(distance) < 4 * observations.step[stretch.index[0]]:
                continue
        kept.append(stretch)
    return kept


def bells(count: int) -> Array:
    """(widths, count, count): a bell curve of each width around each of so many observations in a row."""
    apart = np.arange(count)[:, None] - np.arange(count)
    return np.exp(-0.5 * np.minimum(abs(apart) / np.array(WIDTHS)[:, None, None], 30) ** 2)


def bump_sizes(leg: Leg) -> Array:
    """(widths, observations): t for a bump of each width at each observation."""
    bumps = bells(len(leg.index))
    information = np.einsum("wij,wij->wi", bumps @ leg.precision, bumps)
    return bumps @ leg.weights / np.sqrt(np.maximum(information, 1e-300))


def usual_sizes(sizes: list[Array]) -> Array:
    """For each width, the robust SD of t over some legs, from the `bump_sizes` of each."""
    return _SD_PER_QUANTILE * np.quantile(abs(np.hstack(sizes)), 0.8, axis=1)


def _worst(leg: Leg, sizes: Array, scales: Array, usual_square: float) -> Stretch:
    count = len(leg.index)
    scaled = sizes / scales[:, None]
    width, middle = np.unravel_index(abs(scaled).argmax(), scaled.shape)
    inside = abs(np.arange(count) - middle) <= 2 * WIDTHS[width] + 1
    size = float(scaled[width, middle])

    is_whole_line = False
    if np.count_nonzero(~inside) >= 3:
        # The rest of the leg, as it would miss without the stretch.
        rest = np.linalg.inv(leg.precision)[np.ix_(~inside, ~inside)]
        square = leg.whole.miss[~inside] @ np.linalg.solve(rest, leg.whole.miss[~inside]) / len(rest)
        is_whole_line = square > _NOISY * usual_square
    if is_whole_line:
        inside[:] = True
        size = float(np.sign(size) * max(abs(size), np.sqrt(leg.whole.miss @ leg.weights / usual_square - count)))
    off = leg.whole.miss - np.median(leg.whole.miss if inside.all() else leg.whole.miss[~inside])
    miss = float(off[inside][abs(off[inside]).argmax()])
    return Stretch(leg.index[inside], size, miss)
