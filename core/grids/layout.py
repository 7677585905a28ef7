"""Where the cells of a recipe lie."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import central_longitude, to_xyz, wrap
from ..base.units import KM_PER_DEGREE, KM_PER_UNIT, length_km, round_down, split_length
from ..formats import crs
from ..formats.raster import Grid
from ..formats.raster_reader import read_grid
from ..planning.planned import Planned
from ..recipe.choices import POLAR_LATITUDE, Choices, numbers_in
from ..recipe.quantities import QUANTITIES
from ..stations.checks import are_collinear

MOST_CELLS = 400_000_000
_MOST_COLUMNS = 50_000
_FORMATS_IN_DEGREES = ("gtx", "gtg", "isg", "gravsoft")
_FEWEST_CELLS, _MOST_REFINED_CELLS, _MOST_DEFAULT_CELLS = 4_000, 400_000, 4_000_000


class Layout(NamedTuple):
    grid: Grid
    #: The cell size as users write it.
    cell: str
    notes: tuple[str, ...] = ()


def lay_out(choices: Choices, planned: Planned) -> Layout:
    seen = planned.start
    lon, lat, site = seen.stations.lon, seen.stations.lat, seen.stations.site
    if planned.samples:
        # The lines reach half a node further than their nodes.
        lon, lat = np.append(lon, planned.samples.lon), np.append(lat, planned.samples.lat)
    snap = read_grid(choices.snap, lon, lat, site) if choices.snap else None
    system = snap.crs if snap else crs.among_stations(choices.crs, site, "The grid's CRS")
    notes: tuple[str, ...] = ()
    if not system and (system := _polar_crs(choices, lat)):
        notes = (f"Chosen automatically: the polar CRS {system}, since cells of degrees would be slivers (--crs).",)
    system = system or crs.WGS84
    if not choices.region and are_collinear(seen.stations):
        raise GravigridError(
            "The stations are collinear, and one line says little of the field beside it. Check them, or predict at "
            "points along it. For a raster all the same, give its extent (--region)."
        )
    geographic, unit = crs.describe(system)
    west, east, south, north = _region(choices, system) if choices.region else _around(system, lon, lat)
    if choices.region:
        _check_near(choices.region, (west, east, south, north), system, lon, lat, seen.spacing)
    area = (east - west) * (north - south) * crs.km_per_unit(system) ** 2
    cell = choices.cell or _fitting_cell(planned, area, geographic)
    dx, dy = (snap.dx, snap.dy) if snap else (_cell_size(cell, geographic, unit),) * 2
    if snap and geographic:
        turns = float(wrap(np.array(west), sum(snap.edges[:2]) / 2)) - west
        west, east = west + turns, east + turns
    if snap or not choices.region:
        x0, y0 = (snap.west, snap.north) if snap else (0.0, 0.0)
        west, south = x0 + math.floor((west - x0) / dx + 1e-6) * dx, y0 + math.floor((south - y0) / dy + 1e-6) * dy
    shape = max(math.ceil((north - south) / dy - 1e-6), 1), max(math.ceil((east - west) / dx - 1e-6), 1)
    if shape[0] * shape[1] > MOST_CELLS or shape[1] > _MOST_COLUMNS:
        raise GravigridError(
            f"The grid would have {shape[1]:,} × {shape[0]:,} cells; the limit is {MOST_CELLS:,} cells and "
            f"{_MOST_COLUMNS:,} columns. Check the unit of the cell size ({cell}) and the extent."
        )
    top = south + shape[0] * dy
    top = north if abs(top - north) < 1e-6 * dy else min(top, 90 / unit) if geographic and not snap else top
    return Layout(Grid(system, west, top, dx, dy, shape), cell, notes)


def _polar_crs(choices: Choices, lat: Array) -> str:
    """The usual stereographic CRS of a polar survey; empty for any other, and where the choices speak of degrees."""
    needs_degrees = choices.region or (choices.cell and split_length(choices.cell)[1] in ("deg", "min"))
    if needs_degrees or set(choices.formats) & set(_FORMATS_IN_DEGREES):
        return ""
    if np.median(abs(lat)) < POLAR_LATITUDE or lat.min() < 0 < lat.max():
        return ""
    return "EPSG:3413" if lat[0] > 0 else "EPSG:3031"


def default_cell(spacing: float, geographic: bool) -> str:
    """A round cell size of at most half the spacing, which is in km."""
    if geographic:
        return f"{round_down(spacing / 2 / KM_PER_DEGREE):g}deg"
    size = round_down(spacing / 2)
    return f"{size:g}km" if size >= 1 else f"{size * 1000:g}m"


def _fitting_cell(planned: Planned, area: float, geographic: bool) -> str:
    """What the whole survey needs; and finer, for dense parts and a smooth map, while the raster stays small."""
    # A height anomaly is far smoother than the gravity that it comes from.
    smoother = 2 if QUANTITIES[planned.plan.result].is_height and planned.plan.covariance.spectrum else 1
    seen = planned.start
    needed = max(smoother * seen.spacing, 5 * math.sqrt(area / _MOST_DEFAULT_CELLS))
    wanted = min(needed, smoother * seen.densest, 2 * math.sqrt(area / _FEWEST_CELLS))
    cells = (
        default_cell(spacing, geographic) for spacing in np.geomspace(max(wanted, needed / 100), needed, 30).tolist()
    )
    return next(
        (cell for cell in cells if area / length_km(cell) ** 2 <= _MOST_REFINED_CELLS), default_cell(needed, geographic)
    )


def memory_bytes(grid: Grid, stations: int) -> float:
    """Roughly what a run needs: the stations, and one band of rows."""
    return 130e6 + 3200 * stations + 250 * min(grid.shape[0] * grid.shape[1], max(240 * grid.shape[1], 500_000))


def _cell_size(cell: str, geographic: bool, unit: float) -> float:
    number, name = split_length(cell)
    if geographic:
        return (number if name == "deg" else number * KM_PER_UNIT[name] / KM_PER_DEGREE) / unit
    return (number if name == "m" else number * KM_PER_UNIT[name] * 1000) / unit


def _region(choices: Choices, system: str) -> tuple[float, float, float, float]:
    west, east, south, north = numbers_in(choices.region, "/", 4, "")
    geographic, unit = crs.describe(system)
    if geographic and west > 0 > east:
        east += 360
    if west >= east or south >= north:
        raise GravigridError(f"The region {choices.region} is empty or reversed. Give it as W/E/S/N.")
    if geographic and (max(-south, north) * unit > 90 + 1e-9 or (east - west) * unit > 361):
        raise GravigridError(
            f"The region {choices.region} is not in degrees as W/E/S/N, but the grid's CRS is geographic."
        )
    return west, east, south, north


def _check_near(region: str, edges: tuple[float, ...], system: str, lon: Array, lat: Array, spacing: float) -> None:
    sample = spread_indices(len(lon), 20_000)
    lon, lat = lon[sample], lat[sample]
    gap, size = _gap_km(edges, system, lon, lat), float(np.linalg.norm(np.ptp(to_xyz(lon, lat), axis=0)))
    is_projected = not crs.is_geographic(system) and not crs.is_local(system)
    could_be_degrees = is_projected and max(map(abs, edges[:2])) <= 360 and max(map(abs, edges[2:])) <= 90
    if could_be_degrees and gap > 3 * spacing and _gap_km(edges, crs.WGS84, lon, lat) < 3 * spacing:
        cause = "It would fit them as degrees, but counts in the unit of the grid's CRS"
    elif gap > max(size / 2, 10 * spacing):
        cause = "Check its order, W/E/S/N, and the grid's CRS"
    else:
        return
    around = "/".join(f"{edge:.7g}" for edge in _around(system, lon, lat))
    where = (
        f"{gap:,.{0 if gap > 10 else 2}f} km from the nearest station"
        if math.isfinite(gap)
        else "outside the area of its CRS"
    )
    raise GravigridError(f"The extent {region} lies {where}. {cause}, in which they span {around}.")


def _gap_km(edges: tuple[float, ...], system: str, lon: Array, lat: Array) -> float:
    """From the rectangle to the nearest station."""
    west, east, south, north = edges
    x, y = crs.transform(crs.WGS84, system, lon, lat)
    x = wrap(x, (west + east) / 2) if crs.is_geographic(system) else x
    nearest = crs.transform(system, crs.WGS84, np.clip(x, west, east), np.clip(y, south, north))
    return float(np.nan_to_num(np.linalg.norm(to_xyz(*nearest) - to_xyz(lon, lat), axis=1), nan=np.inf).min())


def _around(system: str, lon: Array, lat: Array) -> tuple[float, float, float, float]:
    if not crs.is_wgs84(system):
        sample = np.concatenate(
            [spread_indices(len(lon), 200_000), [lon.argmin(), lon.argmax(), lat.argmin(), lat.argmax()]]
        )
        lon, lat = lon[sample], lat[sample]
    x, y = crs.transform(crs.WGS84, system, lon, lat)
    if np.isnan(x + y).any():
        raise GravigridError("Some stations lie outside the area of the grid's CRS. Choose another CRS, or an extent.")
    if crs.is_geographic(system):
        x = wrap(x, central_longitude(x))
        if np.ptp(x) > 270:
            # Stations all around a pole: the cap belongs to the survey.
            south, north = (
                (y.min(), 90.0) if y.min() > 60 else (-90.0, y.max()) if y.max() < -60 else (y.min(), y.max())
            )
            return -180.0, 180.0, float(south), float(north)
    return float(x.min()), float(x.max()), float(y.min()), float(y.max())
