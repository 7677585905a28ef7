"""Lengths as users type them."""

from __future__ import annotations

import math
import re

from .errors import GravigridError

EARTH_RADIUS_KM = 6371.0
EARTH_RADIUS_M = EARTH_RADIUS_KM * 1e3
KM_PER_DEGREE = math.radians(EARTH_RADIUS_KM)
KM_PER_UNIT = {"m": 1e-3, "km": 1.0, "deg": KM_PER_DEGREE, "min": KM_PER_DEGREE / 60}


def split_length(text: str) -> tuple[float, str]:
    """The number and the unit of a length such as '7km' or '0.02 deg'."""
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(m|km|deg|min)\s*", str(text).lower())
    if not match or not 0 < float(match[1]) < math.inf:
        raise GravigridError(f"'{text}' is not a length. Give a positive number with m, km, deg or min, as in 7km.")
    return float(match[1]), match[2]


def length_km(text: str) -> float:
    """A length in km; an angle counts as its arc on the 6371 km sphere."""
    number, unit = split_length(text)
    return number * KM_PER_UNIT[unit]


def resolved_degree(spacing_km: float) -> float:
    """The spherical-harmonic degree whose half wavelength is this spacing."""
    return 180 * KM_PER_DEGREE / spacing_km


def round_down(number: float) -> float:
    """The largest of 1, 2, 2.5 and 5 times a power of ten that is not above `number`."""
    power = math.floor(math.log10(number))
    return max(float(f"{step}e{power}") for step in (0.5, 1, 2, 2.5, 5) if step * 10.0**power <= number)
