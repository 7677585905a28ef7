"""The plane cut into overlapping tiles that each hold few stations. They depend on the stations alone."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..base.arrays import Array
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM

#: The overlap of a tile in a gap, where the field is so smooth that the least step would show.
WIDE = 0.45


class Tiling:
    """A tile's weight is 1 well inside its core, and fades to 0 at its `blend` times its side beyond it.

    The arrays are by tile, those that were halved included. No more than `most` stations lie under any other.
    """

    def __init__(self, xy: Array, most: int, blend: float, progress: Progress = SILENT) -> None:
        middle = np.round((xy.min(axis=0) + xy.max(axis=0)) / 2)
        # Off centre, or four tiles of every size would meet in the middle of the survey.
        low, size = [middle - 2.7 * EARTH_RADIUS_KM], [np.full(2, 6 * EARTH_RADIUS_KM)]
        #: By tile: the first of its two halves, and the axis that it was cut across.
        self._halves: dict[int, tuple[int, int]] = {}
        #: By tile that is not halved: the stations in its core.
        self.owned: dict[int, Array] = {}
        axes, blends = np.ascontiguousarray(xy.T), {}
        waiting = [(0, np.arange(len(xy)), np.arange(len(xy)))]
        while waiting:
            tile, near, owned = waiting.pop()
            if len(near) <= most or size[tile].max() < 1e-5:
                self.owned[tile], blends[tile] = owned, WIDE
                continue
            if most / 6 <= len(owned) <= most:
                inward = abs((axes[:, near].T - low[tile]) / size[tile] - 0.5) < 0.5 + blend
                if np.count_nonzero(inward[:, 0] & inward[:, 1]) <= most:
                    self.owned[tile], blends[tile] = owned, blend
                    continue
            if len(near) > 20_000:
                progress(0)
            axis, first = int(size[tile][1] > size[tile][0]), len(low)
            half = size[tile][axis] / 2
            step, self._halves[tile] = np.array([half * (1 - axis), half * axis]), (first, axis)
            low += [low[tile], low[tile] + step]
            size += [size[tile] - step] * 2
            along, upper = (axes[axis][near] - low[first + 1][axis]) / half, axes[axis][owned] >= low[first + 1][axis]
            waiting.append((first, near[(along > -1 - WIDE) & (along < WIDE)], owned[~upper]))
            waiting.append((first + 1, near[(along > -WIDE) & (along < 1 + WIDE)], owned[upper]))
        self.low, self.size, self.blend = np.array(low), np.array(size), np.zeros(len(low))
        self.blend[list(blends)] = list(blends.values())
        #: The lower and the upper corners of where each tile, or any of its parts, has weight.
        self.first, self.last = (self.low + each[:, None] * self.size for each in (-self.blend, 1 + self.blend))
        for tile, (first, _) in reversed(self._halves.items()):
            self.first[tile], self.last[tile] = (
                np.minimum(*self.first[first : first + 2]),
                np.maximum(*self.last[first : first + 2]),
            )

    def cover(self, xy: Array, progress: Progress = SILENT) -> dict[int, Array]:
        """By tile, the positions at which it has weight."""
        found, axes, waiting = {}, np.ascontiguousarray(xy.T), [(0, np.arange(len(xy)))]
        while waiting:
            tile, near = waiting.pop()
            if len(near) > 20_000:
                progress(0)
            if len(near) and tile in self._halves:
                first, axis = self._halves[tile]
                along = axes[axis][near]
                waiting += [
                    (each, near[(along > self.first[each, axis]) & (along < self.last[each, axis])])
                    for each in (first, first + 1)
                ]
            elif len(near):
                inside = (xy[near] > self.first[tile]) & (xy[near] < self.last[tile])
                found[tile] = near[inside[:, 0] & inside[:, 1]]
        return {tile: near for tile, near in found.items() if len(near)}

    def weights(self, tile: int, xy: Array) -> Array:
        inward = 0.5 - abs((xy - self.low[tile]) / self.size[tile] - 0.5)
        ramp = np.clip(0.5 + inward / (2 * self.blend[tile]), 0, 1)
        ramp *= ramp * (3 - 2 * ramp)
        return ramp[:, 0] * ramp[:, 1]


class Remoteness:
    """Rises smoothly from 0 within `near` km of the stations to 1 at about five times that."""

    def __init__(self, xy: Array, near: float) -> None:
        self._step = max(near / 3, float(np.ptp(xy, axis=0).max()) / 1000)
        self._origin = xy.min(axis=0) - 6 * max(near, self._step)
        cells = np.round((xy - self._origin) / self._step).astype(int)
        empty = np.ones(cells.max(axis=0) + cells.min(axis=0) + 1, bool)
        empty[tuple(cells.T)] = False
        distance = ndimage.distance_transform_edt(empty) * self._step
        self._distance = ndimage.gaussian_filter(distance, 1.5, mode="nearest") / near

    def __call__(self, xy: Array) -> Array:
        position = ((xy - self._origin) / self._step).T
        distance = ndimage.map_coordinates(self._distance, position, order=2, mode="nearest", prefilter=False)
        # It arrives gently, or a ring would show where the field has become flat.
        ramp = np.clip((distance - 0.8) / 4, 0, 1)
        return 1 - (1 - ramp) ** 3 * (1 + 3 * ramp)
