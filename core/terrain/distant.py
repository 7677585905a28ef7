"""The attraction of the topography and its Airy roots beyond the Bouguer cap, all the way to the antipodes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.geometry import local_axes, to_lon_lat, to_xyz
from ..base.memory import recalled
from ..base.progress import Progress
from ..base.units import EARTH_RADIUS_M
from ..formats.raster import Raster
from ..stations.stations import Places
from . import earth_relief

# The rings' edges grow by one factor, 8%. With twice as many rings and sectors, the result moves by under 0.05 mGal.
_RINGS, _SECTORS = 60, 90
# Beyond this distance a sector is wider than five nodes, and is read from means over as many.
_SMOOTHED_FROM_M, _SMOOTHED_NODES = 1_300_000, 5
# The sum is made on a lattice with this step, which interpolates it to 0.05 mGal, and on a coarser one if that takes
# more than so many nodes.
_STEP_DEGREES, _MOST_NODES = 0.2, 3000
# It is made at two heights, since it changes with the height almost linearly.
_UPPER_M = 3000.0


def beyond_the_cap(places: Places, density: float, crust_m: float, contrast: float, progress: Progress) -> Array:
    """By place, in mGal. `density` is the topography's and `contrast` the mantle's excess, in kg/m³."""
    step = _STEP_DEGREES
    while True:
        column, across = np.divmod(places.lon / step, 1)
        row, up = np.divmod(places.lat / step, 1)
        corners = np.array([(column + east, row + north) for north in (0, 1) for east in (0, 1)])
        nodes, node = np.unique(corners[:, 0] + 1j * corners[:, 1], return_inverse=True)
        if len(nodes) <= _MOST_NODES:
            break
        step *= 1.5
    weights = np.array([(1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up])

    xyz = to_xyz(nodes.real * step, nodes.imag * step)
    crust = density, crust_m, contrast
    sums = recalled(lambda: _at_nodes(xyz, *crust, progress), lambda: ["beyond the cap", crust], tuple(xyz.T))
    low, high = (sums[:, node.reshape(weights.shape)] * weights).sum(axis=1)
    # Rounded, since the last bit of numpy's powers and cosines depends on where in memory their arrays lie.
    return np.round(low + (high - low) * places.height / _UPPER_M, 6)


def _at_nodes(xyz: Array, density: float, crust_m: float, contrast: float, progress: Progress) -> Array:
    relief = earth_relief.heights()
    smoothed = Raster("", relief.grid, ndimage.uniform_filter(relief.values, _SMOOTHED_NODES, mode="nearest"))
    sums = np.zeros((2, len(xyz)))
    for part in progress.each(list(chunks(len(xyz), 50))):
        sums[:, part] = _at_two_heights(_heights_around(xyz[part], relief, smoothed), density, crust_m, contrast)
    return sums


def _ring_edges() -> Array:
    """As angles at the Earth's centre."""
    return np.geomspace(earth.CAP_RADIUS_M / EARTH_RADIUS_M, np.pi, _RINGS + 1)


def _ring_middles() -> Array:
    edges = _ring_edges()
    return np.sqrt(edges[1:] * edges[:-1])


def _heights_around(xyz: Array, relief: Raster, smoothed: Raster) -> Array:
    """In m, by node, ring and sector."""
    azimuth = 2 * np.pi * np.arange(_SECTORS) / _SECTORS
    axes = local_axes(xyz)
    outwards = np.column_stack([np.sin(azimuth), np.cos(azimuth)]) @ axes[:, :2]
    heights = np.empty((len(xyz), _RINGS, _SECTORS))
    for ring, angle in enumerate(_ring_middles()):
        lon, lat = to_lon_lat(np.cos(angle) * axes[:, None, 2] + np.sin(angle) * outwards)
        source = smoothed if angle * EARTH_RADIUS_M > _SMOOTHED_FROM_M else relief
        heights[:, ring] = source.sample(lon.ravel(), lat.ravel()).reshape(lon.shape)
    return heights


def _at_two_heights(heights: Array, density: float, crust_m: float, contrast: float) -> Array:
    """In mGal, at sea level and at `_UPPER_M`, by node.

    From so far away, a sector's load and its root are two points of opposite mass, at their mean heights.
    """
    edges = _ring_edges()
    area = EARTH_RADIUS_M**2 * (np.cos(edges[:-1]) - np.cos(edges[1:])) * 2 * np.pi / _SECTORS
    cosine = np.cos(_ring_middles())[:, None]
    load = heights * np.where(heights < 0, density - earth.SEA_WATER, density)
    of_load = EARTH_RADIUS_M + heights / 2
    of_root = EARTH_RADIUS_M - crust_m - load / contrast / 2

    def downwards(radius: float, source: Array) -> Array:
        return (radius - source * cosine) / (radius**2 + source**2 - 2 * radius * source * cosine) ** 1.5

    sums = []
    for radius in (EARTH_RADIUS_M, EARTH_RADIUS_M + _UPPER_M):
        per_mass = downwards(radius, of_load) - downwards(radius, of_root)
        sums.append((load * area[:, None] * per_mass).sum(axis=(1, 2)))
    return earth.G / earth.MGAL * np.array(sums)
