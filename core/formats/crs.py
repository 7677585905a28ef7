"""Coordinates to and from WGS 84 degrees. Work in those degrees needs no GDAL.

A site grid has no place on the Earth. Its middle is put at longitude and latitude 0, where degrees are metres to scale,
and its CRS is a WKT that records that middle.
"""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from ..base.arrays import Array
from ..base.earth import ECCENTRICITY_SQUARED, SEMI_MAJOR
from ..base.errors import GravigridError
from ..base.units import KM_PER_DEGREE
from .gdal import backend

WGS84 = "EPSG:4326"
LOCAL = "local"
_STEP_M = 10.0
_SITE = re.compile(r'LOCAL_CS\["Site grid",LOCAL_DATUM\["Around (\S+) (\S+) m"')


@lru_cache(maxsize=64)
def describe(crs: str) -> tuple[bool, float]:
    """Whether a CRS is geographic, and the degrees or metres in its unit."""
    if is_wgs84(crs):
        return True, 1.0
    if is_local(crs):
        units = re.findall(r'UNIT\["[^"]*", *([\d.]+)', _as_wkt(crs))
        return False, float(units[0]) if units else 1.0
    geographic, unit = backend().describe_crs(crs)
    return geographic, round(unit, 12) if geographic else unit


def km_per_unit(crs: str) -> float:
    geographic, unit = describe(crs)
    return unit * (KM_PER_DEGREE if geographic else 1e-3)


def is_geographic(crs: str) -> bool:
    return describe(crs)[0]


def is_wgs84(crs: str) -> bool:
    return crs.upper() in ("", WGS84) or (crs.startswith("GEOGCS") and crs.endswith('AUTHORITY["EPSG","4326"]]'))


@lru_cache(maxsize=64)
def is_local(crs: str) -> bool:
    """Whether it is 'local' or an engineering CRS."""
    return not is_wgs84(crs) and bool(re.search(r"LOCAL_CS\[|ENG(INEERING)?CRS\[", _as_wkt(crs)))


def is_missing(crs: str) -> bool:
    """A GeoPackage must name a CRS even where it has none."""
    return not crs or "undefined geographic srs" in crs[:40].lower()


@lru_cache(maxsize=64)
def area_of_use(crs: str) -> tuple[float, float, float, float] | None:
    """The west, east, south and north limits in degrees for which a CRS is meant; None if it states none."""
    if is_wgs84(crs) or is_local(crs):
        return None
    box = re.search(r"BBOX\[([^]]+)\]", backend().crs_wkt2(crs))
    if not box:
        return None
    south, west, north, east = map(float, box[1].split(","))
    return west, east, south, north


@lru_cache(maxsize=64)
def utm_zone(crs: str) -> int | None:
    """The number of the zone, if the CRS is UTM or one of its national namesakes."""
    if is_local(crs) or is_geographic(crs):
        return None
    wkt = backend().crs_wkt(crs).lower()
    meridian = re.search(r'"central_meridian", *([-\d.]+)', wkt)
    is_like_utm = re.search(r'"scale_factor", *0\.9996\]', wkt) and re.search(r'"false_easting", *500000\]', wkt)
    if not (meridian and is_like_utm) or (float(meridian[1]) + 183) % 6:
        return None
    return round((float(meridian[1]) + 183) / 6)


def site_grid(x: Array, y: Array, unit: float) -> str:
    """The CRS of a site grid around these coordinates, whose unit is in m."""
    known = np.isfinite(x + y)
    east, north = (round(float(np.median(each[known])) * unit, -3) + 0 if known.any() else 0 for each in (x, y))
    return _site_wkt(f"{east:.0f}", f"{north:.0f}", unit)


def among_stations(crs: str, site: str, what: str) -> str:
    """The CRS in which to take data that goes with stations on this site grid, or without one on the Earth."""
    if site and not is_missing(crs) and not is_local(crs):
        raise GravigridError(
            f"{what} has a place on the Earth, but the stations are on a site grid. Give their CRS (--station-crs)."
        )
    if not site and is_local(crs):
        raise GravigridError(f"{what} is on a site grid, but the stations have a place on the Earth.")
    origin = _SITE.match(site)
    if is_missing(crs):
        return site
    return _site_wkt(origin[1], origin[2], describe(crs)[1]) if origin and crs.lower() != LOCAL else site or crs


def _site_wkt(east: str, north: str, unit: float) -> str:
    name = {1.0: "metre", 0.3048: "foot", 1000.0: "kilometre"}.get(unit, "unknown")
    return f'LOCAL_CS["Site grid",LOCAL_DATUM["Around {east} {north} m",0],UNIT["{name}",{unit!r}]]'


def _as_wkt(crs: str) -> str:
    return "LOCAL_CS[]" if crs.lower() == LOCAL else crs if "[" in crs else backend().crs_wkt(crs)


def transform(source: str, target: str, x: Array, y: Array) -> tuple[Array, Array]:
    """Positions that cannot be transformed come out as NaN."""
    if source == target or (is_wgs84(source) and is_wgs84(target)):
        return x, y
    if origin := _SITE.match(source):
        lon, lat = (
            (each * describe(source)[1] - float(origin[n])) / 1e3 / KM_PER_DEGREE for n, each in ((1, x), (2, y))
        )
        return transform(WGS84, target, lon, lat)
    if origin := _SITE.match(target):
        x, y = ((each * 1e3 * KM_PER_DEGREE + float(origin[n])) / describe(target)[1] for n, each in ((1, x), (2, y)))
        return x, y
    result = np.full((2, *np.shape(x)), np.nan)
    known = np.isfinite(x) & np.isfinite(y)
    if known.any():
        result[:, known] = backend().transform(source or WGS84, target or WGS84, x[known], y[known])
    result[~np.isfinite(result)] = np.nan
    return result[0], result[1]


def ground_scale(crs: str, x: Array, y: Array) -> tuple[Array, Array]:
    """The metres on the ground in a metre of a projection, along x and along y; 1 outside its area."""
    if is_local(crs):
        return np.ones(np.shape(x)), np.ones(np.shape(x))
    step = _STEP_M / describe(crs)[1]
    lon, lat = np.radians(transform(crs, WGS84, np.stack([x, x + step, x]), np.stack([y, y, y + step])))
    normal = SEMI_MAJOR / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    ring, up = normal * np.cos(lat), normal * (1 - ECCENTRICITY_SQUARED) * np.sin(lat)
    xyz = np.stack([ring * np.cos(lon), ring * np.sin(lon), up])
    along_x, along_y = np.nan_to_num(np.linalg.norm(xyz[:, 1:] - xyz[:, :1], axis=0) / _STEP_M, nan=1.0)
    return along_x, along_y
