"""What is wrong in DEMs as people have them: smeared voids, spikes, zeros that are no sea, and a sea that is not at 0.

Heights are arrays by row and column, in m, with NaN for holes.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..base.arrays import Array

_EIGHT_NEIGHBOURS = np.ones((3, 3), bool)

# The Earth's deepest trench and highest peak lie between these.
_LOWEST_M, _HIGHEST_M = -11_100.0, 8_900.0
# The usual marks for a void are below this.
_VOID_MARK_M = -9_000.0
# The highest vertical cliff is 1,250 m. A higher step that is also steeper than 3 in 1 is no ground.
_IMPOSSIBLE_STEP_M, _IMPOSSIBLE_SLOPE = 1_500.0, 3.0
# From there a void reaches as far as the steps are at least this high, and steeper than 1 in 1.
_STEEP_STEP_M = 100.0

# A spike or a pit fits into a square of fewer cells than this.
_SPIKE_CELLS = 4
# It stands out by this many times the relief around it. The DEMs of Clear Lake, New Mexico and the Auvergne have none.
_SPIKE_OVER_RELIEF = 3.0

# Zeros are no sea if the ground beside them ends in a wall: this high, and this many times the step behind it.
# Lower steps occur in sound DEMs: Clear Lake's has terraces of 20 m.
_WALL_M, _WALL_OVER_STEP = 45.0, 4.0
# A coast has cliffs too, but not along this share of a stretch of this many cells.
_WALL_SHARE, _WALL_CELLS = 0.8, 31
# A coarser DEM shows land where it is this high.
_LAND_M = 45.0

# A flat sea is looked for where a coarser DEM is this deep, in at least this many cells.
_OFFSHORE_M, _FEWEST_SEA_CELLS = 20.0, 50
# Its noise and its waves stay within this of its level.
_SEA_NOISE_M = 3.0


def has_high_steps(heights: Array, cell_m: float) -> bool:
    """Whether it can have smeared voids or spikes at all. Most DEMs cannot, and this is quick."""
    steps = (np.nanmax(abs(np.diff(heights, axis=axis)), initial=0.0) for axis in (0, 1))
    return max(steps) > max(_STEEP_STEP_M, cell_m) or np.nanmin(heights, initial=0.0) < _LOWEST_M


def smeared_voids(heights: Array, cell_m: float) -> Array:
    """Which cells hold a mark for no data, or were interpolated from one when the DEM was resampled."""
    is_impossible = (heights < _LOWEST_M) | (heights > _HIGHEST_M)
    step = _highest_step(heights)
    is_steep = step > max(_STEEP_STEP_M, cell_m)
    is_mark = heights < _VOID_MARK_M
    is_void = is_impossible | (is_mark & is_steep) | (step > max(_IMPOSSIBLE_STEP_M, _IMPOSSIBLE_SLOPE * cell_m))
    if is_void.any():
        # The wall of a plateau beside zeros is as high, and is left to `false_zeros`.
        is_void &= is_impossible | ~ndimage.binary_dilation(heights == 0, _EIGHT_NEIGHBOURS, 2)
    if not is_void.any():
        return is_void
    is_void = ndimage.binary_propagation(is_void, _EIGHT_NEIGHBOURS, is_steep | is_mark | is_impossible)
    # The outermost cells have so little of the mark in them that they look like ground.
    return ndimage.binary_dilation(is_void, _EIGHT_NEIGHBOURS) & ~np.isnan(heights)


def without_spikes(heights: Array, cell_m: float) -> tuple[Array, int]:
    """With the small spikes and pits cut back to the ground around them, and the number of their cells."""
    least = max(_STEEP_STEP_M, cell_m)
    candidates = np.argwhere(_highest_step(heights) > least)
    mended = heights
    count = 0
    for rows, columns in _boxes_around(candidates, heights.shape):
        box = heights[rows, columns]
        # The box has two sound cells beyond the spike's own on each side.
        around = np.concatenate([box[:2].ravel(), box[-2:].ravel(), box[:, :2].ravel(), box[:, -2:].ravel()])
        around = around[np.isfinite(around)]
        if not len(around):
            continue
        level = np.median(around)
        is_spike = abs(box - level) > max(least, _SPIKE_OVER_RELIEF * np.ptp(around))
        if is_spike.any():
            if mended is heights:
                mended = heights.copy()
            mended[rows, columns][is_spike] = level
            count += int(is_spike.sum())
    return mended, count


def _boxes_around(cells: Array, shape: tuple[int, ...]) -> list[tuple[slice, slice]]:
    """Around each group of touching cells that is small enough for a spike with its neighbours, and one cell wider."""
    if not len(cells):
        return []
    marked = np.zeros(shape, bool)
    marked[tuple(cells.T)] = True
    boxes = []
    for rows, columns in ndimage.find_objects(ndimage.label(marked, _EIGHT_NEIGHBOURS)[0]):
        if max(rows.stop - rows.start, columns.stop - columns.start) < _SPIKE_CELLS + 2:
            boxes.append((_widened(rows), _widened(columns)))
    return boxes


def _widened(span: slice) -> slice:
    return slice(max(span.start - 1, 0), span.stop + 1)


def _highest_step(heights: Array) -> Array:
    """From each cell to one of its four neighbours."""
    step = np.zeros(heights.shape, np.float32)
    down = abs(np.diff(heights, axis=0))
    across = abs(np.diff(heights, axis=1))
    for own, steps in ((step[1:], down), (step[:-1], down), (step[:, 1:], across), (step[:, :-1], across)):
        np.fmax(own, steps, out=own)
    return step


def false_zeros(heights: Array, coarser: Array, coast_cells: Array) -> Array:
    """Which zeros stand for no data, as a warp or a missing tile leaves them.

    The `coarser` heights show where there is land, but within `coast_cells` of the shore it may miss a fjord. There the
    zeros count as false only beside an unbroken wall.
    """
    is_zero = heights == 0
    is_land = coarser > _LAND_M
    if not (is_zero & is_land).any():
        return np.zeros(heights.shape, bool)
    # The cell at the very edge may be a blend of ground and zero.
    inland = ndimage.distance_transform_cdt(~is_zero, "chessboard")
    is_rim = (inland == 2) & ~np.isnan(heights)
    if not is_rim.any():
        return np.zeros(heights.shape, bool)
    step = _highest_step(np.where(inland >= 2, heights, np.nan))
    is_wall = is_rim & (heights > np.maximum(_WALL_M, _WALL_OVER_STEP * step))
    walls = ndimage.uniform_filter(is_wall.astype(np.float32), _WALL_CELLS)
    rims = ndimage.uniform_filter(is_rim.astype(np.float32), _WALL_CELLS)
    distance, nearest = ndimage.distance_transform_edt(~is_rim, return_indices=True)
    is_behind_wall = (walls > _WALL_SHARE * np.maximum(rims, 1 / _WALL_CELLS))[tuple(nearest)]
    return is_zero & is_land & (is_behind_wall | (distance > coast_cells))


def flat_sea(heights: Array, coarser: Array) -> tuple[float, float] | None:
    """The lowest and the highest value by which a DEM without depths shows the sea; None if it shows none so."""
    offshore = heights[(coarser < -_OFFSHORE_M) & np.isfinite(heights)]
    if len(offshore) < _FEWEST_SEA_CELLS:
        return None
    # The coarser DEM's sea covers some of the shore too, which is higher.
    level = np.quantile(offshore, 0.25)
    water = offshore[abs(offshore - level) <= _SEA_NOISE_M]
    has_depths = np.mean(offshore < level - _SEA_NOISE_M) > 0.05
    if has_depths or len(water) < 0.3 * len(offshore):
        return None
    low, middle, high = np.quantile(water, [0.16, 0.5, 0.84])
    # Three standard deviations, which are 0 where the sea is one value.
    reach = min(3 * min(middle - low, high - middle), _SEA_NOISE_M) if low < middle < high else 0.0
    return float(middle - reach), float(middle + reach)
