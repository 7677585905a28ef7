"""Heights in squares as moments, which unlike variances can be added up from pieces and from two DEMs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base.arrays import Array
from .squares import Heights, Layers

# A square of which the DEMs cover no more than this share is a gap.
_GAP_COVERAGE = 1e-3
# If they cover this share of every square, the layers need no coverage.
_FULL_COVERAGE = 1 - 1e-4
# If no square has more water than this on average, the layers need no surface of the sea.
_LEAST_DEPTH_M = 0.01


class Moments(NamedTuple):
    """Means over squares, in which a cell without a height counts as 0. The arrays have one shape."""

    #: The share of the cells that have a height.
    coverage: Array
    #: The top of the rock in m, and its square.
    ground: Array
    ground_squared: Array
    #: The top of the rock or the water in m, and its square.
    surface: Array
    surface_squared: Array
    #: The share of the cells that lie at exactly 0 m, as the sea does in a DEM of the land.
    at_zero: Array

    @classmethod
    def of(cls, heights: Array, level: Array | float, block_rows: int = 1, block_columns: int = 1) -> Moments:
        """Over the whole blocks in a raster of heights with NaN for holes, under water up to `level` m."""
        rows = heights.shape[0] // block_rows
        columns = heights.shape[1] // block_columns

        def block_means(cells: Array) -> Array:
            strips = cells.reshape(rows, block_rows, -1).mean(axis=1)
            return strips.reshape(rows, columns, -1).mean(axis=2)

        whole_blocks = slice(rows * block_rows), slice(columns * block_columns)
        level = np.broadcast_to(level, heights.shape)[whole_blocks]
        heights = heights[whole_blocks].astype(float)
        known = np.isfinite(heights)
        at_zero = heights == 0
        heights[~known] = 0
        ground = block_means(heights)
        ground_squared = block_means(heights**2)
        is_wet = known & (heights < level)
        if is_wet.any():
            heights[is_wet] = level[is_wet]
            surface = block_means(heights)
            surface_squared = block_means(heights**2)
        else:
            surface = ground.copy()
            surface_squared = ground_squared.copy()
        return cls(block_means(known), ground, ground_squared, surface, surface_squared, block_means(at_zero))

    def layers(self) -> Layers:
        """The means and variances of the covered part of each square. The nearest heights fill the gaps."""
        known = self.coverage > _GAP_COVERAGE
        divisor = np.where(known, self.coverage, 1)
        ground = _heights(self.ground / divisor, self.ground_squared / divisor)
        surface = _heights(self.surface / divisor, self.surface_squared / divisor)
        has_sea = (surface.mean - ground.mean).max() > _LEAST_DEPTH_M
        layers = Layers(ground, surface if has_sea else None).map(_single_precision)
        if known.any() and not known.all():
            row, column = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
            layers = layers.map(lambda layer: layer[row, column])
        if self.coverage.min() < _FULL_COVERAGE:
            layers = layers._replace(coverage=_single_precision(self.coverage))
        return layers


def _heights(mean: Array, mean_square: Array) -> Heights:
    return Heights(mean, np.maximum(mean_square - mean**2, 0))


def _single_precision(layer: Array) -> Array:
    return np.ascontiguousarray(layer, np.float32)
