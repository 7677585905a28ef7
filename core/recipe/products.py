"""The rasters that a run can write. Whatever differs between them is a column of this table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from .quantities import QUANTITIES


class Product(NamedTuple):
    #: {quantity} and {unit} stand for those of the result, and {upward} for the height of the continuation.
    label: str
    unit: str = "{unit}"
    #: What its colours must show: a field, signed values around zero, a magnitude, an angle, an error or a
    #: significance.
    scale: str = "field"
    shaded: bool = False

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


STRETCHES = {"equal-area": "Equal-area", "linear": "Linear"}
GRADIENTS = {
    "dz": Product("Vertical gradient", "{unit}/km", "signed"),
    "dx": Product("East gradient", "{unit}/km", "signed"),
    "dy": Product("North gradient", "{unit}/km", "signed"),
    "horizontal": Product("Horizontal gradient", "{unit}/km", "magnitude"),
    "total": Product("Total gradient", "{unit}/km", "magnitude"),
    "tilt": Product("Tilt angle", "degrees", "angle"),
}
_RESULT = {"anomaly": Product("{quantity}", shaded=True), "error": Product("Standard error", scale="error")}
_PARTS = {"residual": Product("Residual"), "reference": Product("Reference")}
_UPWARD = {
    "upward": Product("Continued up by {upward}", shaded=True),
    "upward-residual": Product("Residual from {upward} up", scale="signed"),
}
EXTRAS = {"hillshade": "Hillshade", **{name: each.label for name, each in {**_PARTS, **GRADIENTS}.items()}}


def products_of(extras: Sequence[str], upward: str, quantity: str) -> dict[str, Product]:
    """By the name of each GeoTIFF of a run, but for its hillshade and realisations."""
    found = _RESULT | {name: each for name, each in _PARTS.items() if name in extras}
    derived = {name: each for name, each in GRADIENTS.items() if name in extras} | (_UPWARD if upward else {})
    for name, each in derived.items():
        found |= {name: each, error_of(name): Product(f"{each.label}, standard error", each.unit, "error")}
        if each.scale != "field":
            found[significance_of(name)] = Product(f"{each.label}, significance", "", "significance")
    gridded = QUANTITIES[quantity or "anomaly"]
    words = {"quantity": gridded.label, "unit": gridded.unit, "upward": re.sub(r"(?<=\d)(?=[kmd])", " ", upward)}
    return {
        name: each._replace(label=each.label.format(**words), unit=each.unit.format(**words))
        for name, each in found.items()
    }


def realisation_names(count: int) -> list[str]:
    return [f"realisation-{number + 1:03d}" for number in range(count)]


def error_of(name: str) -> str:
    return "error" if name == "anomaly" else f"{name}-error"


def significance_of(name: str) -> str:
    """The raster of how many times its error a derivative is."""
    return f"{name}-significance"
