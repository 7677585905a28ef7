"""GRS80, its normal gravity, and the Bouguer plate and cap. Heights are in m and gravity in mGal."""

from __future__ import annotations

import numpy as np

from .arrays import Array
from .units import EARTH_RADIUS_M

# GRS80
SEMI_MAJOR = 6_378_137.0
ECCENTRICITY_SQUARED = 0.00669438002290
GM = 3.986005e14
J2 = 1.08263e-3
_EQUATORIAL_GRAVITY = 978_032.67715
_SOMIGLIANA_K = 0.001931851353
_FLATTENING = 0.00335281068118
_M = 0.00344978600308

G = 6.6743e-11
MGAL = 1e-5
FREE_AIR_GRADIENT = 0.3086
USUAL_DENSITY, SEA_WATER, FRESH_WATER = 2670.0, 1030.0, 1000.0
#: The geoid lies nowhere further from the ellipsoid.
HIGHEST_GEOID_M = 110.0
#: The outer edge of Hayford's zone O, to which the Bouguer cap and the terrain are taken.
CAP_RADIUS_M = 166_735.0


def normal_gravity(lat: Array | float, height: Array | float = 0.0) -> Array:
    """GRS80 gravity by Somigliana's formula, continued upwards to second order."""
    sine_squared = np.sin(np.radians(lat)) ** 2
    surface = (
        _EQUATORIAL_GRAVITY * (1 + _SOMIGLIANA_K * sine_squared) / np.sqrt(1 - ECCENTRICITY_SQUARED * sine_squared)
    )
    ratio = height / SEMI_MAJOR
    return surface * (1 - 2 * (1 + _FLATTENING + _M - 2 * _FLATTENING * sine_squared) * ratio + 3 * ratio**2)


def plate_gradient(density: float) -> float:
    """The attraction of a Bouguer plate per metre of its thickness."""
    return 2 * np.pi * G * density / MGAL


def curvature(height: Array, density: float) -> Array:
    """How much more the spherical cap under a point attracts than the plate: Bullard's B, in LaFehr's closed form.

    Below sea level the point is inside the normal Earth, whose gradient there is less by 4πGρ. The closed form has
    that to second order, and is taken back to the first, in which the free-air term is made.
    """
    angle, radius = CAP_RADIUS_M / EARTH_RADIUS_M, EARTH_RADIUS_M + height
    cosine, sine, half = np.cos(angle), np.sin(angle), np.sin(angle / 2)
    thick, inner = height / radius, EARTH_RADIUS_M / radius
    rim = np.hypot(cosine - inner, sine)
    edge = (
        (3 * cosine**2 - 2 + cosine * inner + inner**2) * rim
        + 4 * half**3
        - 6 * cosine**2 * half
        - 3 * sine**2 * cosine * np.log(2 * (half - half**2) / (cosine - inner + rim))
    )
    second_order = -2 * np.minimum(height, 0) ** 2 / EARTH_RADIUS_M
    return plate_gradient(density) * ((thick**2 / 3 - thick) * height - edge * radius / 3 - second_order)
