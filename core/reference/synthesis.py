"""Synthesis of a gravity model at scattered points.

The field is band-limited, so the costly sums are taken at a few Chebyshev nodes in latitude and radius, and carried
from there to the points.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import ndimage

from ..base import earth
from ..base.arrays import Array, chunks
from ..base.errors import GravigridError
from ..base.geometry import central_longitude, wrap
from ..base.linalg import product
from ..base.parallel import in_parallel
from ..base.progress import SILENT, Progress
from ..formats.gravity_model import GravityModel, functional, radial_factor
from ..recipe.quantities import FUNCTIONALS, KINDS, QUANTITIES
from ..recipe.recipe import OPTIONS
from ..stations.stations import Places
from .legendre import order_sums
from .separation import separation

_MOST_NODES = 200
# Per degree of the sum: its last degrees weigh less, and cost more, the higher they are.
_RADIAL_TOLERANCE = 1e-8
_LATTICE_COLUMNS = 520
_PAD = 10
# In radians: 30 m, which is far below any model's wavelengths and far above rounding.
_NUDGE = 5e-6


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
        values, quantities = np.empty(len(places)), places.quantities
        for index, quantity in enumerate(quantities):
            which = places.kind == KINDS.index(quantity)
            at = places.lon[which], places.lat[which], np.nan_to_num(places.height[which])
            step = progress.share(index, len(quantities))
            described = QUANTITIES[quantity]
            modelled = "anomaly" if described.lacks_topography else "zeta" if described.is_underground else quantity
            values[which] = synthesise(self.model, *at, modelled, self.first, self.last, step)
        return values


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
    """In the quantity's unit, at geodetic latitudes and heights in m above the ellipsoid."""
    model.require(last)
    if quantity not in FUNCTIONALS:
        raise GravigridError(f"A gravity model gives {', '.join(FUNCTIONALS)}; not the {QUANTITIES[quantity].label}.")
    if (height < -12_000).any():
        raise GravigridError(f"The height {height.min():g} m lies deeper than any sea floor. Check the height column.")
    if QUANTITIES[quantity].is_underground:
        zeta, anomaly = (
            synthesise(model, lon, lat, height, each, first, last, progress.share(index, 2))
            for index, each in enumerate(("zeta", "anomaly"))
        )
        return zeta + separation(anomaly - earth.plate_gradient(OPTIONS["density"].default) * height, lat, height)
    latitude, radius = _geocentric(lat, height)
    degrees = np.arange(last + 1)
    factors = functional(quantity, degrees) * (degrees >= first) * model.gm / model.radius
    values = np.empty(len(lon))
    bands = _bands(latitude, last)
    for index, band in enumerate(bands):
        at = lon[band], latitude[band], radius[band]
        values[band] = _in_band(model, factors, QUANTITIES[quantity].towards, *at, progress.share(index, len(bands)))
    return values * radial_factor(quantity, radius, earth.normal_gravity(lat, height))


def _geocentric(lat: Array, height: Array) -> tuple[Array, Array]:
    sine, cosine = np.sin(np.radians(lat)), np.cos(np.radians(lat))
    normal = earth.SEMI_MAJOR / np.sqrt(1 - earth.ECCENTRICITY_SQUARED * sine**2)
    across, up = (normal + height) * cosine, (normal * (1 - earth.ECCENTRICITY_SQUARED) + height) * sine
    return np.arctan2(up, across), np.hypot(across, up)


def _node_count(span: float, degree: int) -> int:
    waves = degree * span / 2
    return int(waves + 4.5 * waves ** (1 / 3)) + 5


def _bands(latitude: Array, degree: int) -> list[Array]:
    """The points in zones of latitude that each need few nodes."""
    if len(latitude) <= _MOST_NODES:
        return [np.arange(len(latitude))] if len(latitude) else []
    count = int(np.ptp(latitude) * max(degree, 360) / 2 / (0.8 * _MOST_NODES)) + 1
    zone = ((latitude - latitude.min()) / max(np.ptp(latitude), 1e-12) * (count - 1e-9)).astype(int)
    return [np.flatnonzero(zone == each) for each in np.unique(zone)]


def _in_band(
    model: GravityModel, factors: Array, towards: str, lon: Array, latitude: Array, radius: Array, progress: Progress
) -> Array:
    degree = len(factors) - 1
    weights, radial = _radial_terms(model.radius, radius, degree)
    step = np.pi / 9 / max(degree, 360)
    south, span = latitude.min() - _PAD * step, np.ptp(latitude) + (2 * _PAD + 1) * step
    count = _node_count(span, degree)
    direct = len(lon) <= max(count, _MOST_NODES // 4) or count > 2 * _MOST_NODES
    nodes = chebyshev.chebpts1(count)
    at_nodes = latitude if direct else south + span * (nodes + 1) / 2
    sums = _sums_or_falls(model, weights * factors[:, None], at_nodes, towards, progress.part(0, 0.7))
    order = len(sums) - 1
    longitude = np.radians(wrap(lon, central_longitude(lon)))
    if direct:
        return np.einsum("imc,mcki,ik->i", _waves(longitude, order), sums, radial)
    from_nodes = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))

    def interpolation(to: Array) -> Array:
        return chebyshev.chebvander(2 * (to - south) / span - 1, count - 1) @ from_nodes

    def along_meridians(at: Array) -> Array:
        return product(_waves(at, order).reshape(len(at), -1), sums.reshape(2 * order + 2, -1)).reshape(
            len(at), -1, count
        )

    rows = interpolation(south + step * np.arange(int(span / step) + 1))
    rows = ndimage.spline_filter1d(rows, axis=0)

    def in_sector(points: Array) -> Array:
        if len(points) < _LATTICE_COLUMNS:
            meridians = along_meridians(longitude[points])
            return np.einsum("ikj,ij,ik->i", meridians, interpolation(latitude[points]), radial[points])
        west = longitude[points].min() - _PAD * step
        columns = west + step * np.arange(int(np.ptp(longitude[points]) / step) + 2 * _PAD + 2)
        meridians = ndimage.spline_filter1d(along_meridians(columns), axis=0)
        position = np.array([longitude[points] - west, latitude[points] - south]) / step
        total = np.zeros(len(points))
        for term in range(radial.shape[1]):
            lattice = product(meridians[:, term], rows.T)
            for part in chunks(len(points), 200_000):
                progress(0.85)
                values = ndimage.map_coordinates(lattice, position[:, part], prefilter=False)
                total[part] += radial[points[part], term] * values
        return total

    sector = ((longitude - longitude.min()) / (step * _LATTICE_COLUMNS)).astype(int)
    sectors = [np.flatnonzero(sector == each) for each in np.unique(sector)]
    values = np.empty(len(lon))
    values[np.concatenate(sectors)] = np.concatenate(list(in_parallel(in_sector, sectors, progress.part(0.85, 1))))
    return values


def _sums_or_falls(model: GravityModel, weights: Array, latitude: Array, towards: str, progress: Progress) -> Array:
    """`order_sums`, or by how much they fall per radian of arc towards the north or east."""
    if towards == "north":
        both = order_sums(model, weights, np.append(latitude - _NUDGE, latitude + _NUDGE), progress)
        return (both[..., : len(latitude)] - both[..., len(latitude) :]) / (2 * _NUDGE)
    sums = order_sums(model, weights, latitude, progress)
    if towards == "east":
        return (
            sums[:, ::-1] * np.multiply.outer(np.outer(np.arange(len(sums)), [-1, 1]), 1 / np.cos(latitude))[:, :, None]
        )
    return sums


def _radial_terms(reference: float, radius: Array, degree: int) -> tuple[Array, Array]:
    """(reference / radius)ⁿ⁺¹ as a Chebyshev series: its coefficients by degree, and its terms at each radius."""
    logs = np.log(reference / radius)
    middle, half = (logs.min() + logs.max()) / 2, max(np.ptp(logs) / 2, 1e-12)
    nodes = chebyshev.chebpts1(64)
    powers = np.exp(np.outer(np.arange(degree + 1) + 1, middle + half * nodes))
    weights = powers @ chebyshev.chebvander(nodes, 63) * np.append(1, np.full(63, 2)) / 64
    # Low degrees are large, so they need more digits than the highest.
    size = abs(weights) / powers.max(axis=1, keepdims=True) * np.sqrt(degree / np.arange(1, degree + 2))[:, None]
    terms = int(np.flatnonzero(size.max(axis=0) > _RADIAL_TOLERANCE * degree).max()) + 1
    return weights[:, :terms], chebyshev.chebvander((logs - middle) / half, terms - 1)


def _waves(longitude: Array, degree: int) -> Array:
    """The cosine and sine of every multiple of each longitude, from far fewer trigonometric calls."""
    coarse = np.exp(1j * np.outer(longitude, np.arange(0, degree + 1, 48)))
    fine = np.exp(1j * np.outer(longitude, np.arange(48)))
    waves = (coarse[:, :, None] * fine[:, None, :]).reshape(len(longitude), -1)[:, : degree + 1]
    return np.ascontiguousarray(waves).view(float).reshape(len(longitude), -1, 2)
