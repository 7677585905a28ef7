"""Positions on the sphere, where every distance is a chord in km."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .arrays import Array, rows_of, spread_indices
from .progress import checkpoint
from .units import EARTH_RADIUS_KM

# Up to here, counting through all squares is quicker than sorting the positions.
_MOST_SQUARES_PER_POSITION = 8
# A straight line that runs across the squares at a slant gives each at most four neighbours.
_FILLED_NEIGHBOURS = 6


@dataclass(frozen=True)
class Points:
    """Where something is observed or predicted. Not every covariance reads `height` and `kind`."""

    xyz: Array
    height: Array
    kind: Array

    @classmethod
    def at(cls, lon: Array, lat: Array, height: Array | float = 0.0, kind: Array | int = 0) -> Points:
        count = len(lon)
        return cls(to_xyz(lon, lat), np.broadcast_to(height, count), np.broadcast_to(kind, count))

    @classmethod
    def joined(cls, parts: Sequence[Points]) -> Points:
        return cls(*(np.concatenate([getattr(each, name) for each in parts]) for name in ("xyz", "height", "kind")))

    def flat(self) -> Points:
        """Without the heights, for covariances that depend on position alone."""
        return Points(self.xyz, np.broadcast_to(0.0, len(self)), self.kind)

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, index: Any) -> Points:
        return Points(rows_of(self.xyz, index), self.height[index], self.kind[index])


def to_xyz(lon: Array, lat: Array) -> Array:
    lon, lat = np.radians(lon), np.radians(lat)
    ring = EARTH_RADIUS_KM * np.cos(lat)
    return np.stack([ring * np.cos(lon), ring * np.sin(lon), EARTH_RADIUS_KM * np.sin(lat)], axis=-1)


def to_lon_lat(xyz: Array) -> tuple[Array, Array]:
    x, y, z = np.moveaxis(xyz, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrap(lon: Array, centre: float = 0.0) -> Array:
    """Longitudes within 180 degrees of `centre`; those that already are keep every digit."""
    return lon - 360.0 * np.round((lon - centre) / 360.0)


def central_longitude(lon: Array) -> float:
    """The middle of the shortest arc that holds all the longitudes, from -180 to 180."""
    ordered = np.sort(lon % 360.0)
    gaps = np.diff(ordered, append=ordered[0] + 360.0)
    widest = gaps.argmax()
    return float(wrap(ordered[widest] + gaps[widest] / 2 + 180.0))


def local_axes(xyz: Array) -> Array:
    """Rows east, north and up at each position."""
    lon, lat = np.radians(to_lon_lat(xyz))
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return np.stack([east, np.cross(up, east), up], axis=-2)


class Plane:
    """The azimuthal equal-area plane, in km, around the middle of some positions."""

    def __init__(self, xyz: Array) -> None:
        self.axes = local_axes(np.einsum("nj->j", xyz))

    def project(self, xyz: Array) -> Array:
        """(n, 2) from (n, 3). Each column is contiguous, which makes its extremes ten times as quick to find."""
        # Not a matrix product, for which BLAS would wake its threads and leave them spinning.
        local = np.einsum("ij,nj->in", self.axes, xyz, order="C")
        return (local[:2] * np.sqrt(2 / np.maximum(1 + local[2] / EARTH_RADIUS_KM, 1e-9))).T

    def positions(self, xy: Array) -> Array:
        """The way back from `project`."""
        quarter = np.minimum((xy * xy).sum(axis=-1, keepdims=True) / (2 * EARTH_RADIUS_KM) ** 2, 1)
        return np.concatenate([xy * np.sqrt(1 - quarter), EARTH_RADIUS_KM * (1 - 2 * quarter)], axis=-1) @ self.axes


def point_tree(xyz: Array) -> cKDTree:
    checkpoint()
    tree = cKDTree(xyz, balanced_tree=False, compact_nodes=False)
    checkpoint()
    return tree


def cell_labels(xy: Array, size: float) -> Array:
    """For each plane position, the number from 0 of the square it lies in."""
    column, row = np.floor((xy - xy.min(axis=0)) / size).astype(np.int64).T
    square = column * (row.max() + 1) + row
    if square.max() > _MOST_SQUARES_PER_POSITION * len(xy):
        return np.unique(square, return_inverse=True)[1]
    is_used = np.zeros(square.max() + 1, bool)
    is_used[square] = True
    return np.cumsum(is_used, dtype=np.int64)[square] - 1


def dense_spacing(xyz: Array) -> float:
    """The spacing in km within the densest quarter of the stations, on the scale of `station_spacing`."""
    sample = xyz[spread_indices(len(xyz), 200_000)]
    count = min(len(sample), 17)
    radius = point_tree(sample).query(sample[spread_indices(len(sample), 2000)], count)[0][:, -1]
    return float(1.5 * np.quantile(radius, 0.25) * np.sqrt(np.pi / (count - 1) * len(sample) / len(xyz)))


def station_spacing(xyz: Array) -> float:
    """The typical distance in km between stations, as seen from the ground between them.

    On a square lattice it is the side of the squares. Nearest-neighbour distances would instead give the sampling
    along tracks, so this measures how far the inside of the survey lies from a station.
    """
    xy = Plane(xyz).project(xyz)
    diameter = float(np.hypot(*np.ptp(xy, axis=0)))
    tree = point_tree(xy)
    # One station per square keeps tracks and clusters from outvoting the rest.
    first = np.unique(cell_labels(xy, max(diameter, 1e-6) / np.sqrt(min(len(xy), 20_000))), return_index=True)[1]
    thinned = xy[first]
    if len(thinned) < 2:
        return max(diameter, 1e-3)
    sample = thinned[spread_indices(len(thinned), 1000)]
    neighbours = point_tree(thinned).query(sample, min(len(thinned), 13))[1]
    random = np.random.default_rng(0)
    mix = random.dirichlet(np.full(neighbours.shape[1], 0.1), (len(sample), 4))
    gaps = tree.query(mix @ thinned[neighbours])[0]
    # Three quarters of a unit lattice lie within 0.49 of a node.
    return float(max(np.quantile(gaps, 0.75) / 0.49, 1e-3))


def gap_width(xyz: Array, spacing: float) -> float:
    """In km, the width of the gaps that a map must bridge: the stations' `spacing`, or that of their lines and roads.

    It is the side of the smallest squares at which the survey fills an area, so that a square with stations usually
    has most of its eight neighbours filled too. Along a line it has two. A lone track stops at a tenth of its extent.
    """
    xy = Plane(xyz).project(xyz[spread_indices(len(xyz), 200_000)])
    widest = float(np.ptp(xy, axis=0).max()) / 10
    side = spacing
    while side < widest:
        corners = np.floor((xy - xy.min(axis=0)) / side)
        squares = corners[np.unique(cell_labels(xy, side), return_index=True)[1]]
        distance, _ = point_tree(squares).query(squares[spread_indices(len(squares), 1000)], [_FILLED_NEIGHBOURS + 1])
        if np.median(distance) < 1.5:
            break
        side *= 1.4
    return side


def halves(positions: Array, index: Array) -> list[Array]:
    """`index` into `positions`, (n, axes), cut in two across its longest side. The first half is never the smaller."""
    own = positions[index]
    longest_axis = np.ptp(own, axis=0).argmax()
    return np.array_split(index[np.argsort(own[:, longest_axis], kind="stable")], 2)
