"""Which cells are left empty."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from scipy.spatial import ConvexHull
from shapely.geometry import Polygon

from ..base.arrays import Array
from ..base.geometry import Plane, point_tree, to_xyz, wrap
from ..base.units import length_km
from ..formats import crs
from ..formats.vectors import read_polygons
from ..recipe.choices import Choices
from ..stations.nodes import segments
from ..stations.stations import Places, Stations


class Blanking:
    def __init__(self, recipe: Choices, stations: Stations) -> None:
        self._recipe, xyz = recipe, stations.points.xyz
        self._polygons = read_polygons(recipe.mask, stations.site) if recipe.mask else None
        self._tree = point_tree(_with_lines(stations)) if recipe.max_distance else None
        self._plane, self._hull = Plane(xyz), None
        if recipe.hull:
            xy = self._plane.project(xyz)
            self._hull = Polygon(xy[ConvexHull(xy).vertices])

    def __call__(self, cells: Places, error: Array) -> Array:
        blank = np.zeros(len(cells), bool) if self._recipe.max_error is None else error > self._recipe.max_error
        if self._polygons:
            shape, system = self._polygons
            x, y = crs.transform(crs.WGS84, system, cells.lon, cells.lat)
            turns = (-360, 0, 360) if crs.is_geographic(system) else (0,)
            x = wrap(x) if len(turns) > 1 else x
            blank |= ~np.any([_contains(shape, x + turn, y) for turn in turns], axis=0)
        if self._hull is not None:
            blank |= ~_contains(self._hull, *self._plane.project(to_xyz(cells.lon, cells.lat)).T)
        if self._tree is not None:
            limit = length_km(self._recipe.max_distance)
            blank |= self._tree.query(to_xyz(cells.lon, cells.lat), distance_upper_bound=limit)[0] > limit
        return blank


def _with_lines(stations: Stations) -> Array:
    """Their positions, and ten more from each node of a line to the next."""
    xyz = stations.points.xyz
    start, end = segments(stations)
    shares = np.linspace(0, 1, 12)[1:-1, None, None]
    return np.vstack([xyz, *(xyz[start] + shares * (xyz[end] - xyz[start]))])


def _contains(shape: Any, x: Array, y: Array) -> Array:
    west, south, east, north = shape.bounds
    inside = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    if hasattr(shapely, "contains_xy"):
        shapely.prepare(shape)
        inside[inside] = shapely.contains_xy(shape, x[inside], y[inside])
    elif inside.any():
        from shapely.vectorized import contains

        inside[inside] = contains(shape, x[inside], y[inside])
    return inside
