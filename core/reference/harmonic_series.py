"""A series of solid spherical harmonics at many scattered points.

The field is band-limited, so the costly sums over degree are taken at a few Chebyshev nodes in latitude and for a few
Chebyshev terms in radius, and carried from there to the points. Latitudes are geocentric, and angles are in radians.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import ndimage

from ..base.arrays import Array, chunks
from ..base.geometry import central_longitude, wrap
from ..base.linalg import product
from ..base.parallel import in_parallel
from ..base.progress import Progress
from ..formats.gravity_model import GravityModel
from .legendre import order_sums

# A zone of latitude needs about this many nodes at most. So this many points or fewer are not split into zones.
_MOST_NODES = 200
# The share of those nodes that a zone's width may take; the rest is for the margin of `_node_count`.
_ZONE_FILL = 0.8
# That margin: this many times the width over which the Chebyshev coefficients die out, and this many nodes more.
_DECAY_WIDTHS = 4.5
_SPARE_NODES = 5
# This many points or fewer are always summed at their own latitudes.
_FEW_POINTS = 50
# Zones and lattices are laid out for at least this degree.
_LEAST_LAYOUT_DEGREE = 360

# The lattice that dense points are interpolated from has this many steps to the shortest wave.
_STEPS_PER_WAVE = 18
# It is made in sectors of this many steps of longitude. A sector with fewer points than that needs none.
_SECTOR_STEPS = 520
# It goes on for this many steps beyond the points, over which the spline's error from its edges dies out.
_PAD_STEPS = 10
# A cancel is noticed after this many points of a sector.
_POINTS_AT_ONCE = 200_000

# The series in radius is found from this many nodes, and then cut.
_RADIAL_NODES = 64
# It is cut at this share times the last degree: the higher that is, the less its terms weigh and the more they cost.
_RADIAL_TOLERANCE = 1e-8
# Half the step of the central difference in latitude: 30 m, far below any model's wavelengths and far above rounding.
_HALF_STEP = 5e-6
# The multiples of a longitude are made in runs of this many, about the root of the highest orders.
_ORDERS_PER_RUN = 48

# A zone's progress when the sums over degree are done, and when the sectors begin.
_SUMS_DONE = 0.7
_SECTORS_BEGIN = 0.85


def harmonic_series(
    model: GravityModel, factors: Array, towards: str, lon: Array, latitude: Array, radius: Array, progress: Progress
) -> Array:
    """By point: Σₙ factors[n] (a / r)ⁿ⁺¹ Σₘ (Cₙₘ cos mλ + Sₙₘ sin mλ) P̄ₙₘ(sin φ), less the normal field.

    `lon` is in degrees, and the radius r in m. If `towards` is "north" or "east", the result is by how much the series
    falls per radian of arc in that direction.
    """
    values = np.empty(len(lon))
    zones = _zones(latitude, len(factors) - 1)
    for index, zone in enumerate(zones):
        step = progress.share(index, len(zones))
        values[zone] = _in_zone(model, factors, towards, lon[zone], latitude[zone], radius[zone], step)
    return values


def _zones(latitude: Array, degree: int) -> list[Array]:
    """The indices of the points in zones of latitude that each need few nodes."""
    if len(latitude) == 0:
        return []
    if len(latitude) <= _MOST_NODES:
        return [np.arange(len(latitude))]
    span = np.ptp(latitude)
    nodes_for_all = span * max(degree, _LEAST_LAYOUT_DEGREE) / 2
    count = int(nodes_for_all / (_ZONE_FILL * _MOST_NODES)) + 1
    share_of_span = (latitude - latitude.min()) / max(span, 1e-12)
    # A little less than the count, so that the northernmost point falls into the last zone.
    return _groups((share_of_span * (count - 1e-9)).astype(np.int64))


def _groups(labels: Array) -> list[Array]:
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


class _Points(NamedTuple):
    longitude: Array
    latitude: Array
    #: The Chebyshev polynomials of the series in radius, by point and term.
    radial: Array

    def of(self, index: Array) -> _Points:
        return _Points(self.longitude[index], self.latitude[index], self.radial[index])


def _in_zone(
    model: GravityModel, factors: Array, towards: str, lon: Array, latitude: Array, radius: Array, progress: Progress
) -> Array:
    """`harmonic_series` for the points of one zone."""
    degree = len(factors) - 1
    radial_coefficients, radial = _radial_series(model.radius, radius, degree)
    weights = radial_coefficients * factors[:, None]
    points = _Points(np.radians(wrap(lon, central_longitude(lon))), latitude, radial)
    zone = _Zone(latitude, degree)
    summing = progress.part(0, _SUMS_DONE)

    few_points = len(lon) <= max(zone.node_count, _FEW_POINTS)
    too_wide = zone.node_count > 2 * _MOST_NODES
    if few_points or too_wide:
        sums = _fourier_coefficients(model, weights, latitude, towards, summing)
        # Over order m, cosine or sine c, and radial term k, for each point i.
        return np.einsum("imc,mcki,ik->i", _cosines_and_sines(points.longitude, len(sums)), sums, radial)

    sums = _fourier_coefficients(model, weights, zone.node_latitudes(), towards, summing)
    return _from_nodes(_NodeSums(zone, sums), points, progress)


class _Zone:
    """The latitudes of some points with a margin, as the interval of a Chebyshev interpolation."""

    def __init__(self, latitude: Array, degree: int) -> None:
        #: The lattice's step, in latitude and in longitude.
        self.step = 2 * np.pi / _STEPS_PER_WAVE / max(degree, _LEAST_LAYOUT_DEGREE)
        self.south = latitude.min() - _PAD_STEPS * self.step
        self.span = np.ptp(latitude) + (2 * _PAD_STEPS + 1) * self.step
        self.node_count = _node_count(self.span, degree)

    def node_latitudes(self) -> Array:
        return self.south + self.span * (chebyshev.chebpts1(self.node_count) + 1) / 2

    def lattice_latitudes(self) -> Array:
        return self.south + self.step * np.arange(int(self.span / self.step) + 1)


def _node_count(span: float, degree: int) -> int:
    """How many Chebyshev nodes carry waves up to this degree over a span of latitude.

    The Chebyshev coefficients of cos ωx are the Bessel functions Jₖ(ω), which die out within a few ∛ω past k = ω.
    """
    omega = degree * span / 2
    return int(omega + _DECAY_WIDTHS * omega ** (1 / 3)) + _SPARE_NODES


class _NodeSums:
    """The Fourier coefficients in longitude at a zone's nodes, and the ways from them to points."""

    def __init__(self, zone: _Zone, sums: Array) -> None:
        """`sums` are by order, cosine or sine, radial term and node."""
        self.zone = zone
        self._sums = sums
        nodes = chebyshev.chebpts1(zone.node_count)
        self._to_chebyshev = np.linalg.inv(chebyshev.chebvander(nodes, zone.node_count - 1))
        # The spline's prefilter is linear, so it is applied to the weights once, and not to each lattice.
        self._to_lattice_rows = ndimage.spline_filter1d(self._node_weights(zone.lattice_latitudes()), axis=0)

    def at_points(self, points: _Points) -> Array:
        """The series by point, along each point's own meridian."""
        meridians = self._along_meridians(points.longitude)
        # Over radial term k and node j, for each point i.
        return np.einsum("ikj,ij,ik->i", meridians, self._node_weights(points.latitude), points.radial)

    def by_lattice(self, points: _Points, progress: Progress) -> Array:
        """The same, by a bicubic spline through a lattice for each radial term."""
        step = self.zone.step
        west = points.longitude.min() - _PAD_STEPS * step
        meridian_count = int(np.ptp(points.longitude) / step) + 2 * _PAD_STEPS + 2
        meridians = self._along_meridians(west + step * np.arange(meridian_count))
        meridians = ndimage.spline_filter1d(meridians, axis=0)
        position = np.array([points.longitude - west, points.latitude - self.zone.south]) / step

        total = np.zeros(len(points.longitude))
        for term in range(points.radial.shape[1]):
            spline = product(meridians[:, term], self._to_lattice_rows.T)
            for part in chunks(len(total), _POINTS_AT_ONCE):
                progress(_SECTORS_BEGIN)
                values = ndimage.map_coordinates(spline, position[:, part], prefilter=False)
                total[part] += points.radial[part, term] * values
        return total

    def _node_weights(self, latitude: Array) -> Array:
        """By latitude and node, the weights of the polynomial through the nodes."""
        zone = self.zone
        x = 2 * (latitude - zone.south) / zone.span - 1
        return chebyshev.chebvander(x, zone.node_count - 1) @ self._to_chebyshev

    def _along_meridians(self, longitude: Array) -> Array:
        """The sums over order, by longitude, radial term and node."""
        order_count = len(self._sums)
        waves = _cosines_and_sines(longitude, order_count).reshape(len(longitude), 2 * order_count)
        values = product(waves, self._sums.reshape(2 * order_count, -1))
        return values.reshape(len(longitude), -1, self.zone.node_count)


def _from_nodes(sums: _NodeSums, points: _Points, progress: Progress) -> Array:
    """The series by point, sector by sector in the way that is less work."""

    def in_sector(index: Array) -> Array:
        if len(index) < _SECTOR_STEPS:
            return sums.at_points(points.of(index))
        return sums.by_lattice(points.of(index), progress)

    sector_width = sums.zone.step * _SECTOR_STEPS
    sectors = _groups(((points.longitude - points.longitude.min()) / sector_width).astype(np.int64))
    by_sector = list(in_parallel(in_sector, sectors, progress.part(_SECTORS_BEGIN, 1)))
    values = np.empty(len(points.longitude))
    values[np.concatenate(sectors)] = np.concatenate(by_sector)
    return values


def _fourier_coefficients(
    model: GravityModel, weights: Array, latitude: Array, towards: str, progress: Progress
) -> Array:
    """What multiplies cos mλ and sin mλ in the series, or in its fall towards the north or east.

    By order, cosine or sine, radial term and latitude, from `weights` by degree and radial term.
    """
    if towards == "north":
        both = order_sums(model, weights, np.append(latitude - _HALF_STEP, latitude + _HALF_STEP), progress)
        to_south, to_north = np.split(both, 2, axis=-1)
        return (to_south - to_north) / (2 * _HALF_STEP)
    sums = order_sums(model, weights, latitude, progress)
    if towards == "east":
        # −∂/∂λ (A cos mλ + B sin mλ) / cos φ = (−B cos mλ + A sin mλ) m / cos φ
        of_cosine, of_sine = sums.swapaxes(0, 1)
        factor = np.arange(len(sums))[:, None, None] / np.cos(latitude)
        return np.stack([-of_sine * factor, of_cosine * factor], axis=1)
    return sums


def _radial_series(reference: float, radius: Array, degree: int) -> tuple[Array, Array]:
    """(reference / radius)ⁿ⁺¹ as a Chebyshev series in the logarithm of that ratio, over the range of the radii.

    Returns its coefficients by degree n and term, and its polynomials by radius and term.
    """
    log_ratio = np.log(reference / radius)
    middle = (log_ratio.min() + log_ratio.max()) / 2
    half_range = max(np.ptp(log_ratio) / 2, 1e-12)
    nodes = chebyshev.chebpts1(_RADIAL_NODES)
    exponent = np.arange(degree + 1) + 1
    powers = np.exp(np.outer(exponent, middle + half_range * nodes))
    # By the discrete orthogonality of the polynomials: cₖ = 2 / N · Σ f(xⱼ) Tₖ(xⱼ), and half that for k = 0.
    coefficients = powers @ chebyshev.chebvander(nodes, _RADIAL_NODES - 1) * (2 / _RADIAL_NODES)
    coefficients[:, 0] /= 2

    relative_size = abs(coefficients) / powers.max(axis=1, keepdims=True)
    # Low degrees are large, so they need more digits than the highest.
    importance = relative_size * np.sqrt(degree / exponent)[:, None]
    needed = importance.max(axis=0) > _RADIAL_TOLERANCE * degree
    last_term = int(np.flatnonzero(needed).max())
    polynomials = chebyshev.chebvander((log_ratio - middle) / half_range, last_term)
    return coefficients[:, : last_term + 1], polynomials


def _cosines_and_sines(longitude: Array, order_count: int) -> Array:
    """cos mλ and sin mλ, by longitude, order m from 0, and cosine or sine.

    exp i(j + k)λ = exp ijλ · exp ikλ, with j the start of a run and k the place in it, saves most trigonometric calls.
    """
    of_start = np.exp(1j * np.outer(longitude, np.arange(0, order_count, _ORDERS_PER_RUN)))
    in_run = np.exp(1j * np.outer(longitude, np.arange(_ORDERS_PER_RUN)))
    waves = (of_start[:, :, None] * in_run[:, None, :]).reshape(len(longitude), -1)[:, :order_count]
    # A complex number is stored as its real and its imaginary part.
    return np.ascontiguousarray(waves).view(float).reshape(len(longitude), order_count, 2)
