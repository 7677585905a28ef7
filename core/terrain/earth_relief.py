"""The built-in relief of the whole Earth: ETOPO1, ice surface, at nodes 10′ apart."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..base.arrays import Array
from ..formats.crs import WGS84
from ..formats.raster import Grid, Raster

NAME = "ETOPO1"
FILE = Path(__file__).parents[2] / "resources" / "ETOPO1.npz"
#: With nodes at both poles, and at both 180° W and 180° E.
GRID = Grid(WGS84, -180 - 1 / 12, 90 + 1 / 12, 1 / 6, 1 / 6, (1081, 2161))
NODE_KM = 18.5

# The Black Sea is the only basin this deep that the nodes cut off from the ocean. The Caspian is shallower.
_DEEPEST_LAKE_M = 1500
# The Salton and Danakil troughs, which are dry, touch the ocean's nodes but are narrower than this many of them.
_OPEN_SEA_NODES = 4
# DEMs of California, New Mexico and the Auvergne differ from it by 27 to 214 m RMS, from plains to mountains: within a
# factor of 1.7, by this many times the root of the SD in m of the 3 × 3 nodes around.
_UNRESOLVED_PER_ROOT_SD = 11.0


def write_packed(values: Array) -> None:
    """Differences along both axes are small, and so compress well. They wrap round in 16 bits, as their sums do."""
    zero = np.int16(0)
    np.savez_compressed(FILE, steps=np.diff(np.diff(values, axis=0, prepend=zero), axis=1, prepend=zero))


@cache
def heights() -> Raster:
    """Of the ground and the sea floor, in m."""
    with np.load(FILE) as stored:
        values = stored["steps"].cumsum(axis=1, dtype=np.int16).cumsum(axis=0, dtype=np.int16)
    return Raster(NAME, GRID, values.astype(np.float32))


def height_range(lon: Array, lat: Array) -> tuple[Array, Array]:
    """The lowest and the highest of the 5 × 5 nodes around each position, in m."""
    around = _nodes_around(lon, lat, 2)
    return around.min(axis=1), around.max(axis=1)


def unresolved(lon: Array, lat: Array) -> Array:
    """By how many m RMS the real ground differs from it."""
    return _unresolved().sample(lon, lat)


def km_from_open_sea(lon: Array, lat: Array) -> Array:
    """Roughly: in steps between nodes, whatever the latitude."""
    return _km_from_open_sea().sample(lon, lat)


def _nodes_around(lon: Array, lat: Array, reach: int) -> Array:
    row, column = np.round(GRID.index(lon, lat)).astype(np.int64)
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    rows = np.clip(row[:, None] + down, 0, GRID.shape[0] - 1)
    return heights().values[rows, (column[:, None] + across) % (GRID.shape[1] - 1)]


@cache
def _unresolved() -> Raster:
    values = heights().values.astype(float)
    variance = ndimage.uniform_filter(values**2, 3) - ndimage.uniform_filter(values, 3) ** 2
    return Raster(NAME, GRID, np.float32(_UNRESOLVED_PER_ROOT_SD * np.maximum(variance, 0) ** 0.25))


@cache
def _km_from_open_sea() -> Raster:
    values = heights().values
    is_low = values < 0
    # A strait may be narrower than the nodes are apart.
    basin, count = ndimage.label(ndimage.binary_dilation(is_low), np.ones((3, 3)))
    is_deep = np.bincount(basin[values < -_DEEPEST_LAKE_M], minlength=count + 1) > 0
    is_sea = is_low & is_deep[basin]
    is_open = ndimage.maximum_filter(ndimage.minimum_filter(is_sea, _OPEN_SEA_NODES), _OPEN_SEA_NODES, origin=-1)
    return Raster(NAME, GRID, np.float32(NODE_KM * ndimage.distance_transform_cdt(~is_open, "chessboard")))
