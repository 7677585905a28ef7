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

#: A polynomial is determined while it is less than this many times as uncertain as on an even survey.
WELL_DETERMINED = 3.0
# A survey that spans more longitude than this, all of it beyond this latitude, lies around a pole.
_POLAR_SPAN, _POLAR_LATITUDE = 120, 50


def term_count(order: int) -> int:
    return (order + 1) * (order + 2) // 2


class Polynomial:
    """Fitted by least squares in longitude and latitude; around a pole, where those break down, in a plane."""

    def __init__(self, places: Places, values: Array, order: int) -> None:
        self.name = f"polynomial of order {order}"
        self._order = order
        self._meridian = central_longitude(places.lon)
        span = np.ptp(wrap(places.lon, self._meridian))
        is_polar = span > _POLAR_SPAN and abs(places.lat).min() > _POLAR_LATITUDE
        self._plane = Plane(places.points.xyz) if is_polar else None
        xy = self._coordinates(places)
        self._centre = xy.mean(axis=0)
        self._scale = np.maximum(xy.std(axis=0), 1e-12)
        self._coefficients, _, rank, _ = np.linalg.lstsq(self.design(places), values, rcond=1e-9)
        if rank < term_count(order):
            raise GravigridError(f"The stations lie on too few lines to fix a {self.name}. Choose a lower trend.")

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        total = np.zeros(len(places))
        for coefficient, term in zip(self._coefficients, self._terms(places)):
            total += coefficient * term
        return total

    def design(self, places: Places) -> Array:
        """The terms xⁱ yʲ at the places: (places, terms)."""
        return np.column_stack(self._terms(places))

    def _coordinates(self, places: Places) -> Array:
        if self._plane:
            return self._plane.project(to_xyz(places.lon, places.lat))
        return np.column_stack([wrap(places.lon, self._meridian), places.lat])

    def _terms(self, places: Places) -> list[Array]:
        x, y = ((self._coordinates(places) - self._centre) / self._scale).T
        x_powers = np.vander(x, self._order + 1, increasing=True).T
        y_powers = np.vander(y, self._order + 1, increasing=True).T
        return [x_powers[i] * y_powers[j] for i in range(self._order + 1) for j in range(self._order + 1 - i)]


def extrapolation(places: Places, order: int) -> float:
    """How many times less certain a polynomial is over the box of the places than if they filled it evenly."""
    places = places[spread_indices(len(places), 20_000)]
    try:
        polynomial = Polynomial(places, places.lat, order)
    except GravigridError:
        return math.inf
    lon = wrap(places.lon, central_longitude(places.lon))
    # The centres of 10 × 10 cells.
    box_lon, box_lat = np.meshgrid(
        np.linspace(lon.min(), lon.max(), 21)[1::2], np.linspace(places.lat.min(), places.lat.max(), 21)[1::2]
    )
    box = Places(box_lon.ravel(), box_lat.ravel(), np.zeros(box_lon.size), np.zeros(box_lon.size, np.int64))
    # With the design A = QR, the polynomial's variance at terms a is |R⁻ᵀa|², and on an even survey terms / places.
    triangle = np.linalg.qr(polynomial.design(places), "r")
    spread = np.linalg.solve(triangle.T, polynomial.design(box).T)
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
