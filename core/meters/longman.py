"""The tide of the solid Earth in gravity, by Longman's formulas (J. Geophys. Res. 64, 1959, 2351-2355)."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..base.arrays import Array
from ..base.earth import MGAL, SEMI_MAJOR

#: An elastic Earth has a tide of 1 + h₂ − 1.5 k₂ times a rigid one's. The meters use this figure too.
ELASTIC_FACTOR = 1.16

# In m³/s², and in m.
_GM_MOON, _GM_SUN = 4.9028e12, 1.32712e20
_TO_MOON, _TO_SUN = 3.84402e8, 1.495979e11
# The eccentricity of the Moon's orbit, and the ratio of the Sun's mean motion to the Moon's.
_ECCENTRICITY, _MOTIONS = 0.0549, 0.074804
# The inclinations of the Moon's orbit and of the equator to the ecliptic.
_ORBIT, _OBLIQUITY = np.radians(5.145), np.radians(23.452)
# Polynomials in Julian centuries from noon on 31 December 1899: mean longitudes in radians, and an eccentricity.
_MOON = (4.720008894, 8399.709274560, 3.45575e-5)
_PERIGEE = (5.835151628, 71.018041209, -1.80108e-4)
_NODE = (4.523601612, -33.757146295, 3.62641e-5)
_SUN = (4.881627983, 628.331950894, 5.236e-6)
_PERIHELION = (4.908229418, 0.030002549, 7.854e-6)
_EARTHS_ECCENTRICITY = (0.01675104, -4.18e-5, -1.26e-7)
_DAYS_TO_1970 = 25_567.5


def tide_correction(time: Array, lon: Array, lat: Array) -> Array:
    """What is added to a reading to take the tide out of it, in mGal.

    `time` is in seconds since 1970 in UTC, and the positions are in degrees, with east positive. The arrays broadcast.
    A station's height changes the tide by under 0.2 µGal, and is left out.
    """
    days = np.asarray(time) / 86_400
    centuries = (days + _DAYS_TO_1970) / 36_525
    moon, perigee, node, sun, perihelion, eccentricity = (
        polyval(centuries, each) for each in (_MOON, _PERIGEE, _NODE, _SUN, _PERIHELION, _EARTHS_ECCENTRICITY)
    )
    lat = np.radians(lat)
    meridian = 2 * np.pi * (days % 1 - 0.5) + np.radians(lon) + sun
    radius = SEMI_MAJOR / np.sqrt(1 + 0.006738 * np.sin(lat) ** 2)

    # Where the Moon's orbit cuts the equator: its inclination there, and the right ascension and longitude of that.
    inclination = np.arccos(np.cos(_OBLIQUITY) * np.cos(_ORBIT) - np.sin(_OBLIQUITY) * np.sin(_ORBIT) * np.cos(node))
    ascension = np.arcsin(np.sin(_ORBIT) * np.sin(node) / np.sin(inclination))
    to_node = np.arctan2(
        np.sin(_OBLIQUITY) * np.sin(node) / np.sin(inclination),
        np.cos(node) * np.cos(ascension) + np.sin(node) * np.sin(ascension) * np.cos(_OBLIQUITY),
    )
    # The orbit's ellipse to the second order, the evection and the variation: in longitude, and in 1 / distance.
    e, m = _ECCENTRICITY, _MOTIONS
    angles = moon - perigee, 2 * (moon - perigee), moon - 2 * sun + perigee, 2 * (moon - sun)
    ahead = sum(size * np.sin(angle) for size, angle in zip((2 * e, 1.25 * e**2, 3.75 * m * e, 1.375 * m**2), angles))
    nearer = sum(size * np.cos(angle) for size, angle in zip((e, e**2, 1.875 * m * e, m**2), angles))
    to_moon = _TO_MOON / (1 + nearer / (1 - e**2))
    to_sun = _TO_SUN / (1 + eccentricity * np.cos(sun - perihelion) / (1 - eccentricity**2))

    of_moon = _cosine_of_zenith_angle(lat, inclination, moon - node + to_node + ahead, meridian - ascension)
    of_sun = _cosine_of_zenith_angle(lat, _OBLIQUITY, sun + 2 * eccentricity * np.sin(sun - perihelion), meridian)
    upwards = _GM_MOON * radius / to_moon**3 * (3 * of_moon**2 - 1)
    upwards += 1.5 * _GM_MOON * radius**2 / to_moon**4 * (5 * of_moon**3 - 3 * of_moon)
    upwards += _GM_SUN * radius / to_sun**3 * (3 * of_sun**2 - 1)
    return ELASTIC_FACTOR * upwards / MGAL


def _cosine_of_zenith_angle(lat: Array, inclination: Array | float, longitude: Array, meridian: Array) -> Array:
    """Of a body at this `longitude` in an orbit with this `inclination`. All four are in radians."""
    towards = np.cos(inclination / 2) ** 2 * np.cos(longitude - meridian)
    against = np.sin(inclination / 2) ** 2 * np.cos(longitude + meridian)
    return np.sin(lat) * np.sin(inclination) * np.sin(longitude) + np.cos(lat) * (towards + against)
