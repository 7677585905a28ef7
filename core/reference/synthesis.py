"""Synthesis of a gravity model at scattered points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base import earth
from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.memory import recalled
from ..base.progress import SILENT, Progress
from ..formats.gravity_model import GravityModel, functional, radial_factor
from ..recipe.quantities import FUNCTIONALS, KINDS, QUANTITIES
from ..stations.stations import Places
from .harmonic_series import harmonic_series
from .separation import separation

# No sea floor lies this low, so a lower height is a mistake.
_LOWEST_HEIGHT_M = -12_000


@dataclass(frozen=True)
class ModelBand:
    """A band of a model's degrees, less the normal field. Bouguer places get the free-air anomaly, and the geoid ζ."""

    model: GravityModel
    first: int
    last: int

    @property
    def name(self) -> str:
        return f"{self.model.name}, degrees {self.first} to {self.last}"

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        """By place, in the unit of its quantity. An unknown height counts as 0."""
        values = np.empty(len(places))
        quantities = places.quantities
        for index, quantity in enumerate(quantities):
            which = places.kind == KINDS.index(quantity)
            lon = places.lon[which]
            lat = places.lat[which]
            height = np.nan_to_num(places.height[which])
            step = progress.share(index, len(quantities))
            values[which] = synthesise(self.model, lon, lat, height, _stand_in(quantity), self.first, self.last, step)
        return values


def _stand_in(quantity: str) -> str:
    """What a band gives for a quantity, whose share from the topography is dealt with apart."""
    if QUANTITIES[quantity].lacks_topography:
        return "anomaly"
    if QUANTITIES[quantity].is_underground:
        return "zeta"
    return quantity


def synthesise(
    model: GravityModel,
    lon: Array,
    lat: Array,
    height: Array,
    quantity: str,
    first: int,
    last: int,
    progress: Progress = SILENT,
) -> Array:
    """A quantity in its unit, from the degrees `first` to `last` of the model less the normal field.

    The points have geodetic longitudes and latitudes in degrees, and heights in m above the ellipsoid. Degree n of the
    disturbing potential is GM / a · (a / r)ⁿ⁺¹ Σₘ (Cₙₘ cos mλ + Sₙₘ sin mλ) P̄ₙₘ(sin φ), and `functional` and
    `radial_factor` turn that into the quantity.
    """
    model.require(last)
    if quantity not in FUNCTIONALS:
        raise GravigridError(f"A gravity model gives {', '.join(FUNCTIONALS)}; not the {QUANTITIES[quantity].label}.")
    if (height < _LOWEST_HEIGHT_M).any():
        raise GravigridError(f"The height {height.min():g} m lies deeper than any sea floor. Check the height column.")
    if QUANTITIES[quantity].is_underground:
        zeta = synthesise(model, lon, lat, height, "zeta", first, last, progress.share(0, 2))
        anomaly = synthesise(model, lon, lat, height, "anomaly", first, last, progress.share(1, 2))
        bouguer_anomaly = anomaly - earth.plate_gradient(earth.USUAL_DENSITY) * height
        return zeta + separation(bouguer_anomaly, lat, height)

    degrees = np.arange(last + 1)
    factors = functional(quantity, degrees) * model.gm / model.radius
    factors[degrees < first] = 0
    latitude, radius = _geocentric(lat, height)
    terms = factors, QUANTITIES[quantity].towards, lon, latitude, radius
    series = recalled(lambda: harmonic_series(model, *terms, progress), lambda: ["series", model.digest, *terms])
    return series * radial_factor(quantity, radius, earth.normal_gravity(lat, height))


def _geocentric(lat: Array, height: Array) -> tuple[Array, Array]:
    """The geocentric latitude in radians and the radius in m, from degrees and m on GRS80."""
    sine = np.sin(np.radians(lat))
    cosine = np.cos(np.radians(lat))
    prime_vertical = earth.SEMI_MAJOR / np.sqrt(1 - earth.ECCENTRICITY_SQUARED * sine**2)
    from_axis = (prime_vertical + height) * cosine
    from_equator = (prime_vertical * (1 - earth.ECCENTRICITY_SQUARED) + height) * sine
    return np.arctan2(from_equator, from_axis), np.hypot(from_axis, from_equator)
