"""What a value can be. Whatever differs between quantities is a column of this table."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

_ARC_SECOND = math.radians(1 / 3600)


class Quantity(NamedTuple):
    label: str
    unit: str
    #: Degree n of the disturbing potential is multiplied by n plus each of these, and divided by r as often. None if
    #: the quantity is no linear functional of the potential.
    degree_terms: tuple[int, ...] | None = None
    #: The size of the unit, in SI.
    si: float = 1e-5
    #: The potential over normal gravity: it has a datum, and feels masses and errors from far and wide.
    is_height: bool = False
    #: The level surface's height or slope: divided by normal gravity, and observed in a datum of its own.
    is_level: bool = False
    #: For a deflection of the vertical, the direction in which the level surface falls by it.
    towards: str = ""
    #: It lies inside the topography, and differs from the height anomaly by the geoid's separation.
    is_underground: bool = False
    #: What has been taken off observed gravity. None if the quantity does not follow from that.
    reductions: tuple[str, ...] | None = None
    #: The free-air anomaly stands in for it where a gravity model is evaluated, and topography is dealt with apart.
    lacks_topography: bool = False
    #: Near 980,000 mGal, so single precision does not hold it, and by default its anomaly is gridded.
    is_absolute: bool = False
    #: Its column in `convert`.
    column: str = ""
    #: First words of field names that suggest it.
    words: tuple[str, ...] = ()

    @property
    def falloff(self) -> int:
        """Its degree n falls off as 1 / r to the power n plus this. Normal gravity, a divisor, falls off as 1 / r²."""
        derivatives = 1 if self.degree_terms is None else len(self.degree_terms) + bool(self.towards)
        return 1 + derivatives - (2 if self.is_level else 0)


# fmt: off
QUANTITIES = {
    "anomaly": Quantity("Free-air anomaly", "mGal", (-1,), reductions=("normal", "free-air"), column="free_air"),
    "disturbance": Quantity("Gravity disturbance", "mGal", (1,), words=("disturbance",)),
    "zeta": Quantity("Height anomaly", "m", (), 1.0, is_height=True, is_level=True, words=("zeta", "n")),
    "trr": Quantity("Radial gradient", "E", (1, 2), 1e-9),
    "bouguer": Quantity("Bouguer anomaly", "mGal", reductions=("normal", "free-air", "plate"), lacks_topography=True,
                        column="bouguer", words=("bouguer", "ba")),
    "gravity": Quantity("Observed gravity", "mGal", reductions=(), is_absolute=True, column="gravity"),
    "geoid": Quantity("Geoid height", "m", (), 1.0, is_height=True, is_level=True, is_underground=True,
                      words=("geoid",)),
    "xi": Quantity("Deflection north", "arcsec", (), _ARC_SECOND, is_level=True, towards="north", words=("xi",)),
    "eta": Quantity("Deflection east", "arcsec", (), _ARC_SECOND, is_level=True, towards="east", words=("eta",)),
    "complete-bouguer": Quantity("Complete Bouguer anomaly", "mGal", lacks_topography=True, column="complete_bouguer",
                                 reductions=("normal", "free-air", "plate", "terrain"), words=("complete", "cba")),
    "isostatic": Quantity("Isostatic anomaly", "mGal", lacks_topography=True, column="isostatic",
                          reductions=("normal", "free-air", "plate", "terrain", "root"), words=("isostatic", "iso")),
}
# fmt: on
#: Arrays hold a quantity as its index here, called its kind.
KINDS = list(QUANTITIES)
#: The linear functionals of the disturbing potential, which degree-variance covariances relate to one another.
FUNCTIONALS = [name for name, each in QUANTITIES.items() if each.degree_terms is not None]
#: These follow from one another, given a height; the least reduced first.
CONVERTIBLE = sorted(
    (name for name, each in QUANTITIES.items() if each.reductions is not None),
    key=lambda name: len(QUANTITIES[name].reductions or ()),
)


QUANTITY_CHOICES = {key: f"{quantity.label} ({quantity.unit})" for key, quantity in QUANTITIES.items()}


def steps_between(source: str, target: str) -> dict[str, int]:
    """The reductions to make, 1, and those to undo, -1."""
    before = QUANTITIES[source].reductions or ()
    after = QUANTITIES[target].reductions or ()
    return {step: -1 for step in before if step not in after} | {step: 1 for step in after if step not in before}


def likely_quantity(column: str, sample: Iterable[object]) -> str:
    """From a column's name and some of its cells, as numbers or as text."""
    # Observed gravity in mGal, µm/s² or µGal.
    if any(re.fullmatch(r"9[78](\d{4}|\d{5}|\d{7})([.,]\d*)?", str(cell).strip()) for cell in sample):
        return "gravity"
    first = [*column.lower().replace("_", " ").split(), ""][0]
    return next((key for key, each in QUANTITIES.items() if first in each.words), "anomaly")
