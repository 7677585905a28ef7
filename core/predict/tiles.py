"""The plane cut into overlapping tiles that each hold few stations. They depend on the stations alone."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base.arrays import Array
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM
from .strips import Strips

#: The overlap of a tile in a gap, as a share of its side. The field is so smooth there that the least step would show.
WIDE = 0.45
# The first tile holds the whole Earth, which the equal-area plane maps to a disc of two radii.
_FIRST_SIDE_KM = 6 * EARTH_RADIUS_KM
# It begins this far before the survey's middle: off centre, or four tiles of every size would meet there.
_FIRST_OFFSET_KM = 2.7 * EARTH_RADIUS_KM
# A tile of a centimetre is not halved, however many stations it holds.
_LEAST_SIDE_KM = 1e-5
# A tile whose core holds fewer than `most` stations over this borders on a gap, and may not take the narrow overlap.
_SPARSE_DIVISOR = 6
# Before a step on more positions than this, a cancel is looked for.
_MANY_POSITIONS = 20_000

# Remoteness rises between these distances from the stations, in units of `near`.
_RAMP_START = 0.8
_RAMP_LENGTH = 4
# Its raster has so many cells to `near`, but at most so many across the survey.
_CELLS_PER_NEAR = 3
_MOST_CELLS_ACROSS = 1000
# The raster's margin in units of `near`, which takes in the whole ramp.
_RASTER_MARGIN = 6
# The SD in cells of the Gaussian that rounds off the creases of the distance to the nearest station.
_SMOOTHING_CELLS = 1.5


class _Split(NamedTuple):
    """The two tiles that one was halved into, and the axis that was halved."""

    lower: int
    upper: int
    axis: int


class _Pending(NamedTuple):
    """A tile that is still to be kept or halved, with the indices of the stations in its core and under its overlap."""

    tile: int
    in_core: Array
    under_wide_overlap: Array


class Tiling:
    """Tiles over stations at `xy`, (stations, 2) in km, halved until no more than `most` lie under any.

    The tiles' cores fill the plane. A tile's weight is 1 well inside its core, and fades to 0 at its overlap times its
    side beyond it. The overlap is `WIDE` where the stations allow that, and otherwise `blend`.

    The arrays have a row for each tile, those that were halved included.
    """

    def __init__(self, xy: Array, most: int, blend: float, progress: Progress = SILENT) -> None:
        #: By tile that is not halved: the stations in its core.
        self.owned: dict[int, Array] = {}
        coordinates = np.ascontiguousarray(xy.T)
        middle = np.round((xy.min(axis=0) + xy.max(axis=0)) / 2)
        lows = [middle - _FIRST_OFFSET_KM]
        sizes = [np.full(2, _FIRST_SIDE_KM)]
        overlaps: dict[int, float] = {}
        waiting = [_Pending(0, in_core=np.arange(len(xy)), under_wide_overlap=np.arange(len(xy)))]
        while waiting:
            pending = waiting.pop()
            low = lows[pending.tile]
            size = sizes[pending.tile]
            overlap = _overlap_that_fits(pending, coordinates, low, size, most, blend)
            if overlap is not None:
                self.owned[pending.tile] = pending.in_core
                overlaps[pending.tile] = overlap
                continue
            if len(pending.under_wide_overlap) > _MANY_POSITIONS:
                progress(0)
            axis = 1 if size[1] > size[0] else 0
            split = _Split(lower=len(lows), upper=len(lows) + 1, axis=axis)
            shift = np.zeros(2)
            shift[axis] = size[axis] / 2
            lows += [low, low + shift]
            sizes += [size - shift, size - shift]
            waiting += _halves(pending, split, coordinates[axis], boundary=low[axis] + shift[axis], side=shift[axis])

        #: (tiles, 2) in km: the lower corner of each core, and its sides.
        self.low = np.array(lows)
        self.size = np.array(sizes)
        #: (tiles,): the overlap, as a share of the side; 0 for a tile that was halved.
        self.blend = np.array([overlaps.get(tile, 0.0) for tile in range(len(lows))])
        #: (tiles, 2) in km: the lower and the upper corner of where each tile has weight.
        self.first = self.low - self.blend[:, None] * self.size
        self.last = self.low + (1 + self.blend[:, None]) * self.size


class Under(NamedTuple):
    """The indices of the positions at which a tile has weight, and those weights."""

    index: Array
    weight: Array


class Cover:
    """The tiles that are not halved, over positions (n, 2) in km."""

    def __init__(self, tiling: Tiling, xy: Array) -> None:
        self._tiling = tiling
        self._xy = xy
        self._strips = Strips(xy)
        tiles = np.array(list(tiling.owned))
        #: Every tile that has a position under it, and a few that have none. Neighbours stand together.
        self.tiles: list[int] = tiles[self._strips.counts(tiling.first[tiles], tiling.last[tiles]) > 0].tolist()

    def under(self, tiles: list[int]) -> dict[int, Under]:
        """For those of these tiles that have any positions.

        Along each axis the weight is the smoothstep 3t² − 2t³, where t runs from 0 at one overlap outside the core's
        edge to 1 at one overlap inside it.
        """
        tiling = self._tiling
        first, last = tiling.first[tiles], tiling.last[tiles]
        ramp = 2 * tiling.blend[tiles, None] * tiling.size[tiles]
        box, index = self._strips.near(first, last)
        counts = np.bincount(box, minlength=len(tiles))
        weight = np.ones(len(index))
        for axis in (0, 1):
            along = self._xy[:, axis][index]
            from_end = np.minimum(along - first[:, axis].repeat(counts), last[:, axis].repeat(counts) - along)
            t = np.clip(from_end / ramp[:, axis].repeat(counts), 0, 1)
            weight *= t * t * (3 - 2 * t)
        is_under = weight > 0
        ends = box[is_under].searchsorted(np.arange(1, len(tiles)))
        found = map(Under, np.split(index[is_under], ends), np.split(weight[is_under], ends))
        return {tile: under for tile, under in zip(tiles, found) if len(under.index)}


def _overlap_that_fits(
    pending: _Pending, coordinates: Array, low: Array, size: Array, most: int, narrow: float
) -> float | None:
    """The overlap with which at most `most` of the stations (2, n) lie under a tile, or None if it must be halved."""
    if len(pending.under_wide_overlap) <= most or size.max() < _LEAST_SIDE_KM:
        return WIDE
    if most / _SPARSE_DIVISOR <= len(pending.in_core) <= most:
        in_sides = (coordinates[:, pending.under_wide_overlap].T - low) / size
        inside = abs(in_sides - 0.5) < 0.5 + narrow
        if np.count_nonzero(inside[:, 0] & inside[:, 1]) <= most:
            return narrow
    return None


def _halves(pending: _Pending, split: _Split, coordinate: Array, boundary: float, side: float) -> list[_Pending]:
    """A tile's stations shared among its halves, which are `side` long and meet where `coordinate` is `boundary`."""
    nearby = pending.under_wide_overlap
    in_sides = (coordinate[nearby] - boundary) / side
    under_lower = (in_sides > -1 - WIDE) & (in_sides < WIDE)
    under_upper = (in_sides > -WIDE) & (in_sides < 1 + WIDE)
    in_upper = coordinate[pending.in_core] >= boundary
    return [
        _Pending(split.lower, in_core=pending.in_core[~in_upper], under_wide_overlap=nearby[under_lower]),
        _Pending(split.upper, in_core=pending.in_core[in_upper], under_wide_overlap=nearby[under_upper]),
    ]


class Remoteness:
    """Rises smoothly from 0 within about `near` km of the stations at `xy` to 1 at about five times that."""

    def __init__(self, xy: Array, near: float) -> None:
        extent = float(np.ptp(xy, axis=0).max())
        self._cell_km = max(near / _CELLS_PER_NEAR, extent / _MOST_CELLS_ACROSS)
        self._origin = xy.min(axis=0) - _RASTER_MARGIN * max(near, self._cell_km)
        cells = np.round((xy - self._origin) / self._cell_km).astype(np.int64)
        margin = cells.min(axis=0)
        is_empty = np.ones(cells.max(axis=0) + margin + 1, bool)
        is_empty[cells[:, 0], cells[:, 1]] = False
        distance_km = ndimage.distance_transform_edt(is_empty) * self._cell_km
        #: A raster of the distance to the nearest station, in units of `near`.
        self._distance = ndimage.gaussian_filter(distance_km, _SMOOTHING_CELLS, mode="nearest") / near

    def __call__(self, xy: Array) -> Array:
        """(n,) from 0 to 1, at positions (n, 2) in km."""
        in_cells = ((xy - self._origin) / self._cell_km).T
        distance = ndimage.map_coordinates(self._distance, in_cells, order=2, mode="nearest", prefilter=False)
        t = np.clip((distance - _RAMP_START) / _RAMP_LENGTH, 0, 1)
        # Its slope, 12 t (1 − t)², ends without a kink, which would show as a ring where the field has become flat.
        return 1 - (1 - t) ** 3 * (1 + 3 * t)
