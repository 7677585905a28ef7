"""Gravity reductions: from observed gravity to its anomalies, and back. Heights are in m and gravity in mGal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Callable

import numpy as np

from ..base.arrays import Array
from ..base.earth import FREE_AIR_GRADIENT, curvature, normal_gravity, plate_gradient
from ..recipe.quantities import QUANTITIES, steps_between
from ..recipe.source import Source

_POTSDAM_EXCESS = 14.0
# From the squared sine of the latitude.
_OLD_NORMAL_GRAVITY: dict[str, Callable[[Array], Array]] = {
    "1930": lambda s: 978_049.0 * (1 + 0.0052884 * s - 0.0000059 * 4 * s * (1 - s)),
    "1967": lambda s: 978_031.846 * (1 + 0.005278895 * s + 0.000023462 * s * s),
}


def height_gradient(quantity: str, density: float) -> float:
    """How much a quantity changes with the height that is assumed for a given observed gravity."""
    made = QUANTITIES[quantity].reductions or ()
    return FREE_AIR_GRADIENT * ("free-air" in made) - plate_gradient(density) * ("plate" in made)


def convert(
    values: Array,
    source: str,
    target: str,
    lat: Array,
    height: Array,
    density: float = 2670.0,
    standard: str = "classic",
    masses: Mapping[str, Array] | None = None,
    is_aloft: Array | bool = False,
) -> Array:
    """Between two quantities that differ by their reductions alone.

    Where those are steps, `masses` has as 'terrain' what the cap through each point attracts more than the real ground
    and water, and as 'root' the root's attraction. Off dry ground it has as 'layers' the part of the former that
    belongs to the simple Bouguer anomaly. Where a row `is_aloft`, the classic free-air term is that of normal gravity
    at its height, since 0.3086 mGal/m is 3 mGal off at 6,300 m.
    """
    given, is_2005 = masses or {}, standard == "2005"
    steps: dict[str, Callable[[], Array]] = {
        "normal": lambda: -normal_gravity(lat),
        "free-air": lambda: _free_air_2005(lat, height) if is_2005 else _free_air(lat, height, is_aloft),
        "plate": lambda: -plate_gradient(density) * height - (curvature(height, density) if is_2005 else 0),
        "terrain": lambda: given["terrain"] - (0 if is_2005 else curvature(height, density)),
        "root": lambda: -given["root"],
    }
    signs = steps_between(source, target)
    converted = sum((sign * steps[step]() for step, sign in signs.items()), values)
    # The plate brings the layers in, and the terrain replaces them.
    sign_of_layers = signs.get("plate", 0) - signs.get("terrain", 0)
    if sign_of_layers and "layers" in given:
        return converted + sign_of_layers * given["layers"]
    return converted


def _free_air(lat: Array, height: Array, is_aloft: Array | bool) -> Array:
    if not np.any(is_aloft):
        return FREE_AIR_GRADIENT * height
    return np.where(is_aloft, normal_gravity(lat) - normal_gravity(lat, height), FREE_AIR_GRADIENT * height)


def _free_air_2005(lat: Array, height: Array) -> Array:
    """The height term to second order, and the atmosphere."""
    gradient = 0.3087691 - 0.0004398 * np.sin(np.radians(lat)) ** 2
    return gradient * height - 7.2125e-8 * height**2 + 0.874 - 9.9e-5 * height + 3.56e-9 * height**2


def modernised(values: Array, lat: Array, source: Source) -> tuple[Array, list[str]]:
    """An old survey's values on GRS80 and IGSN71, and what was done to them."""
    made, notes = QUANTITIES[source.quantity].reductions, []
    if source.gravity_datum == "potsdam" and made is not None:
        values = values - _POTSDAM_EXCESS
        notes.append(f"taken from the Potsdam datum to IGSN71, by -{_POTSDAM_EXCESS:g} mGal.")
    elif source.gravity_datum == "potsdam":
        notes.append("the Potsdam datum is ignored, since it concerns only gravity and its anomalies.")
    formula = _OLD_NORMAL_GRAVITY.get(source.normal_gravity)
    if formula and "normal" in (made or ()):
        values = values + formula(np.sin(np.radians(lat)) ** 2) - normal_gravity(lat)
        notes.append(f"taken from the normal gravity of {source.normal_gravity} to that of GRS80.")
    elif formula:
        notes.append(
            f"the normal gravity of {source.normal_gravity} is ignored, since the values were not reduced with it. "
            "Anomalies come out on GRS80."
        )
    return values, notes
