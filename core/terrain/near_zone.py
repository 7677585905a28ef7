"""The terrain correction of the 5 × 5 cells around a point, by Gauss quadrature along rays.

Per unit of G and density it is ∫∫ (1 − r / √(r² + Δh²)) dr dα, where Δh is the height of the terrain above the point
at the distance r and the azimuth α.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import ndimage

from ..base.arrays import Array
from .rings import BentStand
from .squares import HOLLOW, Level, taper

_RAYS_PER_SIDE = 4
_NODES_PER_RAY = 6
# The slope is taken between these nodes of each ray, which on a full ray lie at 0.1% and 38% of its length.
_SLOPE_FROM_NODE = 0
_SLOPE_TO_NODE = 3


class NearZone(NamedTuple):
    """By point."""

    #: The correction in m per unit of G and density, for rock up to the ground, and up to the sea's surface.
    ground: Array
    surface: Array
    #: The ground's RMS slope along the rays.
    slope: Array


class _Rays(NamedTuple):
    """Rays from the point to Gauss nodes on the four sides of the zone, in cells."""

    end_down: Array
    end_across: Array
    #: The length of the side that each ray stands for.
    width: Array


def _rays() -> _Rays:
    half_side = HOLLOW + 0.5
    nodes, weights = leggauss(_RAYS_PER_SIDE)
    edge = np.ones(_RAYS_PER_SIDE)
    # The right, left, lower and upper sides.
    down = np.concatenate([nodes, nodes, edge, -edge])
    across = np.concatenate([edge, -edge, nodes, nodes])
    return _Rays(half_side * down, half_side * across, half_side * np.tile(weights, 4))


def _radial_rule() -> tuple[Array, Array]:
    """Nodes and weights for an integral from 0 to 1: Gauss's rule after substituting r = u².

    That crowds the nodes towards the point, where a small height above the ground makes the integrand change fast.
    """
    nodes, weights = leggauss(_NODES_PER_RAY)
    u = (nodes + 1) / 2
    return u**2, weights * u


_RAYS = _rays()
_RADIAL_NODES, _RADIAL_WEIGHTS = _radial_rule()


def near_zone(cells: Level, stand: BentStand, radius: float) -> NearZone:
    """Over the bilinear DEM, bent to each point, out to the zone's sides or to `radius` m if that is nearer."""
    # By point and ray. A piece w of a side, seen from the distance l, spans an angle in proportion to w / l².
    full_length = np.hypot(_RAYS.end_down * stand.dy[:, None], _RAYS.end_across * stand.dx[:, None])
    length = np.minimum(full_length, radius)
    angle = _RAYS.width / full_length**2
    angle *= 2 * np.pi / angle.sum(axis=1, keepdims=True)

    # By point, ray and node.
    share_of_ray = np.minimum(radius / full_length, 1)[:, :, None] * _RADIAL_NODES
    distance = full_length[:, :, None] * share_of_ray
    row = (stand.row - cells.first_row)[:, None, None] + _RAYS.end_down[:, None] * share_of_ray
    column = (stand.column - cells.first_column)[:, None, None] + _RAYS.end_across[:, None] * share_of_ray
    share_of_lift = taper(distance / stand.bend_radius[:, None, None])

    def at_nodes(layer: Array) -> Array:
        return ndimage.map_coordinates(layer, [row, column], output=float, order=1, mode="nearest")

    def correction(top: Array, heights: Array, lift: Array) -> Array:
        above_point = heights + lift[:, None, None] * share_of_lift - stand.height[:, None, None]
        # A thin layer of air or water makes a peak that the nodes would miss, so a flat one is taken in closed form.
        own_place = [stand.row - cells.first_row, stand.column - cells.first_column]
        layer = ndimage.map_coordinates(top, own_place, output=float, order=1, mode="nearest") + lift - stand.height
        of_layer = length + abs(layer[:, None]) - np.hypot(length, layer[:, None])
        integrand = distance / np.hypot(distance, layer[:, None, None]) - distance / np.hypot(distance, above_point)
        return (((integrand @ _RADIAL_WEIGHTS) * length + of_layer) * angle).sum(axis=1)

    ground = at_nodes(cells.layers.ground.mean)
    of_ground = correction(cells.layers.ground.mean, ground, stand.lift)
    of_surface = of_ground
    if cells.layers.surface is not None:
        top = cells.layers.surface.mean
        of_surface = correction(top, at_nodes(top), stand.surface_lift)
    return NearZone(of_ground, of_surface, _rms_slope(ground, distance))


def _rms_slope(heights: Array, distance: Array) -> Array:
    """By point, from heights and distances by point, ray and node."""
    rise = heights[:, :, _SLOPE_TO_NODE] - heights[:, :, _SLOPE_FROM_NODE]
    run = distance[:, :, _SLOPE_TO_NODE] - distance[:, :, _SLOPE_FROM_NODE]
    return np.sqrt(((rise / run) ** 2).mean(axis=1))
