"""The observations that matter to an area: all that lie close to it, and ever fewer further away."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.geometry import Plane
from ..stations.thinning import one_per_cell

# An observation that stands for a square twice as wide is taken from 2 to this power times as far.
_REACH_POWER = 0.7


class Neighbours:
    def __init__(self, xyz: Array, finest: float) -> None:
        self.plane = Plane(xyz)
        self.xy = self.plane.project(xyz)
        #: The side in km of the largest square for which each observation stands.
        self.stands_for = np.full(len(xyz), finest)
        kept = np.arange(len(xyz))
        side = finest
        while len(kept) > 4:
            side *= 2
            kept = kept[one_per_cell(xyz[kept], side)]
            self.stands_for[kept] = side
        self._reach = self.stands_for**_REACH_POWER

    def around(self, low: Array, high: Array, count: int, among: Array) -> Array:
        """The sorted indices of `count` of the observations `among`, for the rectangle with these corners."""
        xy = self.xy[among]
        outside = np.linalg.norm(np.maximum(np.maximum(low - xy, xy - high), 0), axis=1)
        return np.sort(among[np.argsort(outside / self._reach[among], kind="stable")[:count]])
