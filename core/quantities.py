"""What a station's value can be."""

from __future__ import annotations

from typing import NamedTuple


class Quantity(NamedTuple):
    label: str
    unit: str


QUANTITIES = {
    "anomaly": Quantity("Free-air anomaly", "mGal"),
    "disturbance": Quantity("Gravity disturbance", "mGal"),
    "zeta": Quantity("Height anomaly", "m"),
    "trr": Quantity("Radial gradient", "E"),
    "bouguer": Quantity("Bouguer anomaly", "mGal"),
    "gravity": Quantity("Observed gravity", "mGal"),
}
#: Arrays hold a quantity as its index here, called its kind.
KINDS = list(QUANTITIES)
#: The linear functionals of the disturbing potential, which degree-variance covariances relate to one another.
FUNCTIONALS = KINDS[:4]
#: These follow from one another, given a height.
CONVERTIBLE = ("anomaly", "bouguer", "gravity")
