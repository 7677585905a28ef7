"""Normal gravity, and the anomalies that follow from observed gravity. Heights are in m and gravity in mGal."""

from __future__ import annotations

import numpy as np

from .arrays import Array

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


def height_gradient(quantity: str, density: float) -> float:
    """How much a quantity changes with the height that is assumed for a given observed gravity."""
    return {"gravity": 0.0, "anomaly": FREE_AIR_GRADIENT, "bouguer": FREE_AIR_GRADIENT - plate_gradient(density)}[
        quantity
    ]


def convert(values: Array, source: str, target: str, lat: Array, height: Array, density: float = 2670.0) -> Array:
    """Convert between observed 'gravity', the free-air 'anomaly' and the simple 'bouguer' anomaly."""
    if source == target:
        return values
    normal = normal_gravity(lat) * ((source == "gravity") - (target == "gravity"))
    return values - normal + (height_gradient(target, density) - height_gradient(source, density)) * height


def dynamic_corrections(gravity: Array, height: Array) -> Array:
    """For each section of a levelling line, what turns its levelled height difference into a dynamic one, in m."""
    reference = normal_gravity(45.0)
    return ((gravity[1:] + gravity[:-1]) / 2 - reference) / reference * np.diff(height)


def normal_gravity_corrections(lat: Array, height: Array) -> Array:
    """The same with normal gravity, as lines without gravity observations are reduced."""
    return dynamic_corrections(normal_gravity(lat) - FREE_AIR_GRADIENT * height, height)


def correction_errors(error: Array, height: Array) -> Array:
    """The standard error in m of the corrections summed up to each mark, for independent errors of gravity."""
    half_steps = np.diff(height, prepend=height[0]) / 2
    passed = np.cumsum(((half_steps[:-1] + half_steps[1:]) * error[:-1]) ** 2)
    return np.sqrt(np.append(0, passed) + (half_steps * error) ** 2) / normal_gravity(45.0)
