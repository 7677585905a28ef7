"""Stations that cannot be gridded, whatever the options: too few, in the wrong unit, or all on one line."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.earth import normal_gravity
from ..base.errors import GravigridError
from ..base.geometry import Plane
from ..base.notes import Doubt
from ..recipe.quantities import CONVERTIBLE, KINDS, QUANTITIES
from .column_units import GRAVITY_RANGE
from .stations import MOST_STATIONS, Stations

FEWEST_STATIONS = 5
_ORDER_TERMS = {"poly1": 3, "poly2": 6, "poly3": 10}
# Tables leave these off observed gravity, in mGal. What then lacks of normal gravity is a survey's mean anomaly.
_LEFT_OFF = (900_000, 970_000, 980_000)
_LARGEST_MEAN_ANOMALY = 250.0
# Gravity falls by 0.2 mGal/m on a plate of rock and by 0.31 in the air. A Bouguer anomaly falls by at most 0.11 over
# its roots. The correlation and the count keep a chance slope from passing for that.
_GRAVITY_SLOPES = (-0.35, -0.16)
_LIKE_GRAVITY, _FEWEST_FOR_SLOPE = -0.95, 20


def check_count(stations: Stations, trend: str) -> None:
    if len(stations) > MOST_STATIONS:
        raise GravigridError(f"There are {len(stations):,} stations; the limit is {MOST_STATIONS:,}.")
    needed = max(FEWEST_STATIONS, _ORDER_TERMS.get(trend, 0) + 3)
    if len(stations) < needed:
        advice = " Choose a lower trend." if len(stations) >= FEWEST_STATIONS else ""
        dropped = "".join(f" {note}" for note in stations.notes)
        raise GravigridError(
            f"Too few stations: {len(stations)} are usable, and the trend {trend} needs {needed}.{advice}{dropped}"
        )


def check_magnitudes(stations: Stations) -> None:
    """Refuses observed gravity that is taken for an anomaly, and anything else that is taken for observed gravity."""
    for layer in np.unique(stations.layer):
        which = stations.layer == layer
        name, quantity = stations.layer_names[layer], QUANTITIES[KINDS[stations.kind[which][0]]]
        typical = float(np.median(stations.value[which]))
        is_observed = GRAVITY_RANGE[0] < typical < GRAVITY_RANGE[1]
        if is_observed and not quantity.is_absolute:
            raise GravigridError(
                f"The values of {name} are near {typical:,.0f} mGal: that is observed gravity, not an anomaly. Set the "
                "quantity to observed gravity (--quantity gravity) and choose the heights."
            )
        if not quantity.is_absolute and GRAVITY_RANGE[0] < typical + _LEFT_OFF[0] < GRAVITY_RANGE[1]:
            raise GravigridError(
                f"The values of {name} are near {typical:,.0f} mGal, which no anomaly is. If they are gravity less "
                f"900,000, add that and choose observed gravity (--add {_LEFT_OFF[0]}, --quantity gravity). If they "
                "are in another unit, give it (--unit)."
            )
        if quantity.is_absolute and not is_observed:
            raise GravigridError(
                f"The values of {name} are near {typical:g}; observed gravity is about 980,000 mGal. "
                + _what_to_add(stations[which])
            )
        stray = which & (abs(stations.value - typical) > 20_000)
        if quantity.is_absolute and stray.any():
            index = int(stray.argmax())
            raise GravigridError(f"The gravity of {stations.describe(index)} is {stations.value[index]:g} mGal.")


def _what_to_add(stations: Stations) -> str:
    lacking = float(np.median(normal_gravity(stations.lat, np.nan_to_num(stations.height)) - stations.value))
    relative = (
        "If they are relative, add the gravity of their base less its reading. Where that is unknown, "
        f"{lacking:,.0f} gives anomalies around an arbitrary level of 0 (--add {lacking:.0f})."
    )
    left_off = min(_LEFT_OFF, key=lambda each: abs(each - lacking))
    if abs(left_off - lacking) > _LARGEST_MEAN_ANOMALY:
        return relative
    return f"If they are given less {left_off:,}, add that (--add {left_off}). {relative}"


def relative_gravity_doubts(stations: Stations) -> list[str]:
    """For layers of anomalies that fall with height as only gravity itself does."""
    doubts: list[str] = []
    is_anomaly = np.isin(stations.kind, [KINDS.index(each) for each in CONVERTIBLE]) & ~stations.marked("is_absolute")
    for layer, name in enumerate(stations.layer_names):
        own = is_anomaly & (stations.layer == layer) & np.isfinite(stations.height)
        height, value = stations.height[own], stations.value[own]
        if len(height) < _FEWEST_FOR_SLOPE or not (height.std() > 1 and value.std()):
            continue
        correlation = np.corrcoef(height, value)[0, 1]
        slope = correlation * value.std() / height.std()
        if correlation < _LIKE_GRAVITY and _GRAVITY_SLOPES[0] < slope < _GRAVITY_SLOPES[1]:
            doubts.append(
                Doubt(
                    f"The values of {name} fall by {-slope:.2f} mGal with each metre of height, as gravity does and no "
                    "anomaly. If they are relative gravity, choose observed gravity (--quantity gravity).",
                    f"{name} may hold relative gravity",
                )
            )
    return doubts


def check_spread(stations: Stations) -> None:
    if np.ptp(stations.value) == 0:
        raise GravigridError(f"Every station has the same value, {stations.value[0]:g}. Check the value column.")
    if _spreads(Plane(stations.points.xyz).project(stations.points.xyz))[0] < 1e-5:
        raise GravigridError("All stations lie at the same position. Check the coordinate columns.")


def are_collinear(stations: Stations) -> bool:
    """Whether they lie on one straight line, on the ground or in degrees."""
    xyz = stations.points.xyz
    spreads = map(_spreads, (Plane(xyz).project(xyz), np.column_stack([stations.lon, stations.lat])))
    return any(across < 2e-4 * along for along, across in spreads)


def _spreads(xy: Array) -> Array:
    """The SD of the positions along their longest direction, and across it."""
    return np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False) / np.sqrt(len(xy))
