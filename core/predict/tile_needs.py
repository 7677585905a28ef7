"""How many nodes a tile needs around its own stations, and in which precision: found by trial on a few tiles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, NamedTuple

import numpy as np

from ..base.arrays import rms
from .base import Estimate

#: The numbers of nodes that are tried. Each is nearly twice the one before.
AROUND = (50, 110, 200, 360, 640)
# The tiles' count times the square of that number stays below this over the tolerance, or else they take the second.
_AFFORDABLE = 6e5
# Single precision may use up this share of the tolerance.
_SINGLE_PRECISION_SHARE = 0.4


class Need(NamedTuple):
    around: int
    single_precision: bool


class Needs(NamedTuple):
    """Tiles on a track or in a gap have needs of their own, and being few they can be met."""

    usual: Need
    odd: Need


def least_need(
    trial: Callable[[Need], Estimate], choices: Sequence[int], tolerance: float, tiles: int, generous: bool
) -> Need:
    """The fewest nodes that the next choice does not improve on, or that next choice if `generous`.

    `trial` predicts at some probes, and `tolerance` is the RMS difference allowed there, as a share of the error.
    """
    around = choices[0]
    found = trial(Need(around, single_precision=False))
    for wider in choices[1:]:
        if wider**2 * tiles > _AFFORDABLE / tolerance and around >= AROUND[1]:
            break
        better = trial(Need(wider, single_precision=False))
        is_enough = _difference(found, better) < tolerance
        if generous or not is_enough:
            around, found = wider, better
        if is_enough:
            break
    rounding = _difference(trial(Need(around, single_precision=True)), found)
    # No difference at all means that every tile fell back on double precision.
    return Need(around, single_precision=0 < rounding < _SINGLE_PRECISION_SHARE * tolerance)


def _difference(found: Estimate, better: Estimate) -> float:
    return rms((found.values[:, 0] - better.values[:, 0]) / np.sqrt(np.maximum(better.variance, 1e-300)))
