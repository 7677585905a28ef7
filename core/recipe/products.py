"""The rasters that a run can write. Whatever differs between them is a column of this table."""

from __future__ import annotations

from typing import NamedTuple

from .quantities import QUANTITIES


class Product(NamedTuple):
    #: Here and in the unit, {} stands for that of the gridded quantity.
    label: str
    unit: str = "{}"
    #: What its colours must show: a field, signed values around zero, a magnitude, an angle, an error or a
    #: significance.
    scale: str = "field"
    shaded: bool = False

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


STRETCHES = {"equal-area": "Equal-area", "linear": "Linear"}
PRODUCTS = {
    "anomaly": Product("{}", shaded=True),
    "error": Product("Standard error", scale="error"),
    "residual": Product("Residual"),
    "reference": Product("Reference"),
}


def product_named(name: str, quantity: str) -> Product:
    """Of the raster NAME.tif, in a grid of this quantity."""
    product, gridded = PRODUCTS[name], QUANTITIES[quantity]
    return product._replace(label=product.label.format(gridded.label), unit=product.unit.format(gridded.unit))


def error_of(name: str) -> str:
    return "error" if name == "anomaly" else f"{name}-error"


def significance_of(name: str) -> str:
    """The raster of how many times its error a derivative is."""
    return f"{name}-significance"
