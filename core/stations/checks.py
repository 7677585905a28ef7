"""Stations that cannot be gridded, whatever the options: too few, in the wrong unit, or all on one line."""

from __future__ import annotations

import numpy as np

from ..base.errors import GravigridError
from ..base.geometry import Plane
from ..recipe.quantities import KINDS, QUANTITIES
from .stations import MOST_STATIONS, Stations

FEWEST_STATIONS = 5
_ORDER_TERMS = {"poly1": 3, "poly2": 6, "poly3": 10}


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
    for layer in np.unique(stations.layer):
        which = stations.layer == layer
        name, quantity = stations.layer_names[layer], KINDS[stations.kind[which][0]]
        typical = float(np.median(stations.value[which]))
        observed = 970_000 < typical < 990_000
        if observed and not QUANTITIES[quantity].is_absolute:
            raise GravigridError(
                f"The values of {name} are near {typical:,.0f} mGal: that is observed gravity, not an anomaly. Set the "
                "quantity to observed gravity (--quantity gravity) and choose the heights."
            )
        if QUANTITIES[quantity].is_absolute and not observed:
            raise GravigridError(f"The values of {name} are near {typical:g}; observed gravity is about 980,000 mGal.")
        stray = which & (abs(stations.value - typical) > 20_000)
        if QUANTITIES[quantity].is_absolute and stray.any():
            index = int(stray.argmax())
            raise GravigridError(f"The gravity of {stations.describe(index)} is {stations.value[index]:g} mGal.")


def check_spread(stations: Stations) -> None:
    if np.ptp(stations.value) == 0:
        raise GravigridError(f"Every station has the same value, {stations.value[0]:g}. Check the value column.")
    xyz = stations.points.xyz
    for xy in (Plane(xyz).project(xyz), np.column_stack([stations.lon, stations.lat]) * 100):
        along, across = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False) / np.sqrt(len(xy))
        if along < 1e-5:
            raise GravigridError("All stations lie at the same position. Check the coordinate columns.")
        if across < 2e-4 * along:
            raise GravigridError("The stations are collinear: one line says nothing of the field beside it.")
