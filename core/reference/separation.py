"""What gravity stations tell of the ground: its height, and how far the geoid lies from the quasigeoid under it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base import earth
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..recipe.quantities import KINDS
from ..stations.stations import Places, Stations
from ..terrain import earth_relief
from .scattered import Scattered


def ground_stations(stations: Stations) -> Stations:
    """Those with a height and a free-air anomaly, or failing that a disturbance, at the ground.

    A disturbance in place of an anomaly changes the geoid's separation by 1 cm for each km of height and 30 m of geoid.
    """
    has_height = np.isfinite(stations.height)
    is_anomaly = has_height & (stations.kind == KINDS.index("anomaly"))
    is_disturbance = has_height & (stations.kind == KINDS.index("disturbance"))
    return at_the_ground(stations[is_anomaly if is_anomaly.sum() > 2 else is_disturbance])


def at_the_ground(known: Stations) -> Stations:
    """Those that are not in the air. Without three such, flights serve too, with the height of the ground under them.

    That ground is the DEM's, or else the built-in relief's.
    """
    if np.count_nonzero(~known.aloft) > 2 or not known.aloft.any():
        return known[~known.aloft]
    built_in = np.maximum(earth_relief.heights().sample(known.lon, known.lat), 0)
    under = np.where(np.isnan(known.surface), np.minimum(built_in, known.height), known.surface)
    return replace(known, height=np.where(known.aloft, under, known.height))


def separation(bouguer: Array, lat: Array, height: Array) -> Array:
    """N − ζ in m, from the simple Bouguer anomaly in mGal."""
    return bouguer * height / earth.normal_gravity(lat, height / 2)


class GeoidSeparation:
    """N − ζ at the places that hold a geoid height, and 0 at the others."""

    name = "the geoid's separation from the quasigeoid"

    def __init__(self, stations: Stations, density: float) -> None:
        ground = ground_stations(stations)
        if len(ground) < 3:
            raise GravigridError(
                "The geoid's separation from the quasigeoid needs gravity stations with their heights (--height). "
                "Add them, or take height anomalies (zeta) throughout."
            )
        self._bouguer = Scattered(ground, ground.value - earth.plate_gradient(density) * ground.height)

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return self._from(self._bouguer(places.lon, places.lat), places)

    def error(self, places: Places) -> Array:
        return abs(self._from(self._bouguer.error(places.lon, places.lat), places))

    @staticmethod
    def _from(bouguer: Array, places: Places) -> Array:
        found = separation(bouguer, places.lat, np.nan_to_num(places.height))
        return np.where(places.marked("is_underground"), found, 0.0)
