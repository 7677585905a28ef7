"""Coordinates against the area of their CRS: axes the wrong way round, a second UTM zone, or another CRS."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import wrap
from ..base.notes import Doubt
from ..formats import crs
from ..formats.table import Table, words_in

# A survey may be kept in one UTM zone although it reaches through half of the next. That is so many degrees.
_MARGIN = 3.0
# A smaller share of the rows outside the area are strays, which are named one by one.
_DOUBTFUL_SHARE = 0.02
_SAMPLE = 500
_ZONE_WIDTH = 6.0


class Geographic(NamedTuple):
    """WGS 84 degrees, and what was assumed to get them."""

    lon: Array
    lat: Array
    notes: list[str]


def seem_swapped(system: str, x: Array, y: Array) -> bool:
    """Whether the positions lie outside the area of a projection, and with their axes swapped inside it."""
    sample = np.flatnonzero(np.isfinite(x + y))
    sample = sample[spread_indices(len(sample), _SAMPLE)]
    if not len(sample):
        return False
    as_given = _is_outside(system, *crs.transform(system, crs.WGS84, x[sample], y[sample]))
    swapped = _is_outside(system, *crs.transform(system, crs.WGS84, y[sample], x[sample]))
    return bool(as_given.mean() > 0.9 and swapped.mean() < 0.1)


def in_degrees(table: Table, system: str, x: Array, y: Array) -> Geographic:
    """Each row in its own UTM zone, if the table has a column of them; and a doubt if they lie outside the area."""
    lon, lat = crs.transform(system, crs.WGS84, x, y)
    has_position = np.isfinite(x + y)
    count = np.count_nonzero(_is_outside(system, lon, lat) & has_position)
    notes: list[str] = []
    # The geometry of a layer has been given its one CRS by whoever made it.
    zone = crs.utm_zone(system) if table.xy is None else None
    zones = zone_numbers(table) if zone else None
    if zone and zones is not None:
        lon, notes = _in_their_zones(table.name, lon, zones, zone)
    elif crs.utm_zone(system) and _seem_two_zones(lon, lat):
        notes.append(
            Doubt(
                f"{table.name} has two parts at opposite edges of its UTM zone, which would meet if one were in the "
                "next zone. If so, add a column 'zone' with each row's number.",
                f"{table.name} may be in two UTM zones",
            )
        )
    if count > _DOUBTFUL_SHARE * has_position.sum():
        west, east, south, north = crs.area_of_use(system) or (0, 0, 0, 0)
        advice = "The two axes seem to be swapped." if seem_swapped(system, x, y) else "Check it, and the two axes."
        notes.append(
            Doubt(
                f"{count:,} rows of {table.name} lie outside the area for which their CRS (--station-crs) is meant, "
                f"which has longitudes {west:g} to {east:g} and latitudes {south:g} to {north:g}. {advice}",
                f"{table.name} lies outside the area of its CRS",
            )
        )
    return Geographic(lon, lat, notes)


def zone_numbers(table: Table) -> Array | None:
    """Each row's UTM zone, from a column that is named for it and holds such as 33 or 33N; NaN for an empty cell."""
    for index, name in enumerate(table.names):
        if set(words_in(name)) - {"utm", "mga", "no", "number"} in ({"zone"}, {"utmzone"}):
            texts, which = np.unique(table.texts(index).astype(str), return_inverse=True)
            with suppress(ValueError):
                numbers = np.array([float(text.upper().rstrip(" CDEFGHJKLMNPQRSTUVWX") or "nan") for text in texts])
                if np.isin(numbers[np.isfinite(numbers)], range(1, 61)).all():
                    return numbers[which]
    return None


def _in_their_zones(name: str, lon: Array, zones: Array, zone: int) -> tuple[Array, list[str]]:
    """The zones differ by their meridians alone. `lon` is what the coordinates give in the CRS's `zone`."""
    shift = wrap(_ZONE_WIDTH * (np.nan_to_num(zones, nan=zone) - zone))
    is_other = (shift != 0) & np.isfinite(lon)
    if not is_other.any():
        return lon, []
    meridian = _ZONE_WIDTH * zones[is_other] - 183
    if np.mean(abs(wrap(lon[is_other] - meridian)) <= _ZONE_WIDTH / 2) > 0.9:
        # The coordinates have been taken to one zone already, and the column says where the rows lie.
        return lon, []
    named = ", ".join(f"{each:g}" for each in np.unique(zones[is_other]))
    if is_other.sum() == np.isfinite(lon).sum() and len(np.unique(zones[is_other])) == 1:
        raise GravigridError(
            f"The zone column of {name} says {named}, but its CRS is of zone {zone}. Correct the CRS (--station-crs), "
            "or rename the column if it holds no UTM zones."
        )
    note = (
        f"{name}: {is_other.sum():,} rows are taken in UTM zone {named}, as their zone column says, and the others in "
        f"zone {zone}. Rename the column if it holds no UTM zones."
    )
    return wrap(lon + shift), [note]


def _seem_two_zones(lon: Array, lat: Array) -> bool:
    """Whether the rows fall into two parts, side by side, that would join if one were moved by a zone's width."""
    known = np.flatnonzero(np.isfinite(lon + lat))
    if len(known) < 10:
        return False
    order = known[np.argsort(wrap(lon[known], lon[known[0]]))]
    steps = wrap(np.diff(lon[order]))
    widest = int(steps.argmax())
    west, east = order[: widest + 1], order[widest + 1 :]
    left_between = _ZONE_WIDTH - steps.sum()
    are_side_by_side = lat[west].min() < lat[east].max() and lat[east].min() < lat[west].max()
    meet = abs(left_between) < (steps.sum() - steps[widest]) / 4
    return bool(steps[widest] > _ZONE_WIDTH / 3 and min(len(west), len(east)) >= 3 and are_side_by_side and meet)


def _is_outside(system: str, lon: Array, lat: Array) -> Array:
    """Nothing lies outside a CRS that states no area. A position that cannot be transformed does."""
    area = crs.area_of_use(system)
    if area is None:
        return np.zeros(len(lon), bool)
    west, east, south, north = area
    half_width = ((east - west) % 360 or 360) / 2
    # Towards the poles the zones grow narrow, and one is used across several.
    margin = _MARGIN / np.maximum(np.cos(np.radians(lat)) ** 2, 0.01)
    is_within = abs(wrap(lon - west - half_width)) <= half_width + margin
    return ~(is_within & (lat >= south - _MARGIN) & (lat <= north + _MARGIN))
