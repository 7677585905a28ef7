"""The plane cut into overlapping tiles that each hold few stations. They depend on the stations alone."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM


class Tiling:
    """A tile's weight is 1 well inside its core, and fades to 0 at `blend` times its side beyond it."""

    def __init__(self, xy: Array, most: int, blend: float, progress: Progress = SILENT) -> None:
        self._blend = blend
        middle = np.round((xy.min(axis=0) + xy.max(axis=0)) / 2)
        # Off centre, or four tiles of every size would meet in the middle of the survey.
        low, size = [middle - 2.7 * EARTH_RADIUS_KM], [np.full(2, 6 * EARTH_RADIUS_KM)]
        #: By tile: the first of its two halves, or 0 if it is not halved.
        self._halves = [0]
        #: By tile that is not halved: the stations in its core.
        self.owned: dict[int, Array] = {}
        self._low, self._size = low, size
        axes = np.ascontiguousarray(xy.T)
        waiting = [(0, np.arange(len(xy)), np.arange(len(xy)))]
        while waiting:
            tile, near, owned = waiting.pop()
            if len(near) <= most or size[tile].max() < 1e-5:
                self.owned[tile] = owned
                continue
            progress(0)
            axis = int(size[tile][1] > size[tile][0])
            step = np.eye(2)[axis] * size[tile] / 2
            first = self._halves[tile] = len(low)
            low += [low[tile], low[tile] + step]
            size += [size[tile] - step] * 2
            self._halves += [0, 0]
            upper = axes[axis][owned] >= low[first + 1][axis]
            waiting += zip((first, first + 1), self._shared(tile, axes, near), (owned[~upper], owned[upper]))
        self.low, self.size = np.array(low), np.array(size)

    def supports(self, tiles: Array) -> tuple[Array, Array]:
        """The lower and the upper corners of where the tiles have weight."""
        return self.low[tiles] - self._blend * self.size[tiles], self.low[tiles] + (1 + self._blend) * self.size[tiles]

    def cover(self, xy: Array, progress: Progress = SILENT) -> dict[int, Array]:
        """By tile, the positions at which it has weight."""
        found, axes, waiting = {}, np.ascontiguousarray(xy.T), [(0, np.arange(len(xy)))]
        while waiting:
            tile, near = waiting.pop()
            if len(near) > 20_000:
                progress(0)
            if len(near) and self._halves[tile]:
                waiting += zip((self._halves[tile], self._halves[tile] + 1), self._shared(tile, axes, near))
            elif len(near):
                found[tile] = near
        return found

    def weights(self, tile: int, xy: Array) -> Array:
        inward = 0.5 - abs((xy - self.low[tile]) / self.size[tile] - 0.5)
        ramp = np.clip(0.5 + inward / (2 * self._blend), 0, 1)
        ramp *= ramp * (3 - 2 * ramp)
        return ramp[:, 0] * ramp[:, 1]

    def _shared(self, tile: int, axes: Array, near: Array) -> tuple[Array, Array]:
        """Of the positions under a tile, those under each half."""
        axis = int(self._size[tile][1] > self._size[tile][0])
        half = self._size[tile][axis] / 2
        along, reach = axes[axis][near] - (self._low[tile][axis] + half), (1 + self._blend) * half
        return near[(along > -reach) & (along < reach - half)], near[(along > half - reach) & (along < reach)]
