"""Coordinates to and from WGS 84 degrees. Work in those degrees needs no GDAL."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..base.arrays import Array
from ..base.earth import ECCENTRICITY_SQUARED, SEMI_MAJOR
from ..base.units import KM_PER_DEGREE
from .gdal import backend

WGS84 = "EPSG:4326"
_STEP_M = 10.0


@lru_cache(maxsize=64)
def describe(crs: str) -> tuple[bool, float]:
    """Whether a CRS is geographic, and the degrees or metres in its unit."""
    if is_wgs84(crs):
        return True, 1.0
    geographic, unit = backend().describe_crs(crs)
    return geographic, round(unit, 12) if geographic else unit


def km_per_unit(crs: str) -> float:
    geographic, unit = describe(crs)
    return unit * (KM_PER_DEGREE if geographic else 1e-3)


def is_geographic(crs: str) -> bool:
    return describe(crs)[0]


def is_wgs84(crs: str) -> bool:
    return crs.upper() in ("", WGS84) or (crs.startswith("GEOGCS") and crs.endswith('AUTHORITY["EPSG","4326"]]'))


def transform(source: str, target: str, x: Array, y: Array) -> tuple[Array, Array]:
    """Positions that cannot be transformed come out as NaN."""
    if source == target or (is_wgs84(source) and is_wgs84(target)):
        return x, y
    result = np.full((2, *np.shape(x)), np.nan)
    known = np.isfinite(x) & np.isfinite(y)
    if known.any():
        result[:, known] = backend().transform(source or WGS84, target or WGS84, x[known], y[known])
    result[~np.isfinite(result)] = np.nan
    return result[0], result[1]


def ground_scale(crs: str, x: Array, y: Array) -> tuple[Array, Array]:
    """The metres on the ground in a metre of a projection, along x and along y; 1 outside its area."""
    step = _STEP_M / describe(crs)[1]
    lon, lat = np.radians(transform(crs, WGS84, np.stack([x, x + step, x]), np.stack([y, y, y + step])))
    normal = SEMI_MAJOR / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring, up = normal * np.cos(lat), normal * (1 - ECCENTRICITY_SQUARED) * np.sin(lat)
    xyz = np.stack([ring * np.cos(lon), ring * np.sin(lon), up])
    along_x, along_y = np.nan_to_num(np.linalg.norm(xyz[:, 1:] - xyz[:, :1], axis=0) / _STEP_M, nan=1.0)
    return along_x, along_y
