"""Trends fitted to the stations: a polynomial, or a constant for each quantity."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import Plane, central_longitude, to_xyz, wrap
from ..base.progress import SILENT, Progress
from ..recipe.quantities import KINDS
from ..stations.stations import Places


class Polynomial:
    """In longitude and latitude; around a pole, where those break down, in a plane."""

    def __init__(self, places: Places, values: Array, order: int) -> None:
        self.name, self._order = f"polynomial of order {order}", order
        self._meridian = central_longitude(places.lon)
        polar = np.ptp(wrap(places.lon, self._meridian)) > 120 and abs(places.lat).min() > 50
        self._plane = Plane(places.points.xyz) if polar else None
        xy = self._coordinates(places)
        self._centre, self._scale = xy.mean(axis=0), np.maximum(xy.std(axis=0), 1e-12)
        design = self.design(places)
        self._coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-9)
        if rank < design.shape[1]:
            raise GravigridError(f"The stations lie on too few lines to fix a {self.name}. Choose a lower trend.")

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return sum((factor * term for factor, term in zip(self._coefficients, self._terms(places))), np.zeros(1))

    def design(self, places: Places) -> Array:
        return np.column_stack(self._terms(places))

    def _coordinates(self, places: Places) -> Array:
        if self._plane:
            return self._plane.project(to_xyz(places.lon, places.lat))
        return np.column_stack([wrap(places.lon, self._meridian), places.lat])

    def _terms(self, places: Places) -> list[Array]:
        x, y = (
            [np.ones(len(axis)), axis, axis * axis, axis * axis * axis]
            for axis in ((self._coordinates(places) - self._centre) / self._scale).T
        )
        return [x[i] * y[j] for i in range(self._order + 1) for j in range(self._order + 1 - i)]


def extrapolation(places: Places, order: int) -> float:
    """How many times less certain a polynomial is over the box of the places than if they filled it evenly."""
    places = places[spread_indices(len(places), 20_000)]
    try:
        polynomial = Polynomial(places, places.lat, order)
    except GravigridError:
        return math.inf
    sides = wrap(places.lon, central_longitude(places.lon)), places.lat
    lon, lat = (
        each.ravel() for each in np.meshgrid(*(np.linspace(side.min(), side.max(), 21)[1::2] for side in sides))
    )
    at_places, in_box = polynomial.design(places), polynomial.design(Places(lon, lat, lat, lat))
    spread = np.linalg.solve(np.linalg.qr(at_places, "r").T, in_box.T)
    return float(np.sqrt(len(places) * np.mean(spread**2)))


class Constant:
    """The mean of each quantity. One that no station holds gets none, unless it has a near twin."""

    name = "mean"

    def __init__(self, places: Places, values: Array) -> None:
        counts = np.bincount(places.kind, minlength=len(KINDS))
        self._means = np.bincount(places.kind, values, len(KINDS)) / np.maximum(counts, 1)
        for twins in (("anomaly", "disturbance"), ("zeta", "geoid")):
            pair = [KINDS.index(each) for each in twins]
            if not counts[pair].all():
                self._means[pair] = self._means[pair].sum()

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return self._means[places.kind]
