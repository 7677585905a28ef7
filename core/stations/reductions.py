"""Gravity reductions: from observed gravity to its anomalies, and back. Heights are in m and gravity in mGal."""

from __future__ import annotations

from ..base.arrays import Array
from ..base.earth import FREE_AIR_GRADIENT, normal_gravity, plate_gradient
from ..recipe.quantities import QUANTITIES


def height_gradient(quantity: str, density: float) -> float:
    """How much a quantity changes with the height that is assumed for a given observed gravity."""
    made = QUANTITIES[quantity].reductions or ()
    return FREE_AIR_GRADIENT * ("free-air" in made) - plate_gradient(density) * ("plate" in made)


def convert(values: Array, source: str, target: str, lat: Array, height: Array, density: float = 2670.0) -> Array:
    """Between two quantities that differ by their reductions alone."""
    if source == target:
        return values
    before, after = ("normal" in (QUANTITIES[each].reductions or ()) for each in (source, target))
    normal = normal_gravity(lat) * (after - before)
    return values - normal + (height_gradient(target, density) - height_gradient(source, density)) * height
