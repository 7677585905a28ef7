"""What the search for a single covariance model is given, and what it finds."""

from __future__ import annotations

from dataclasses import dataclass

from ..covariance.models import Covariance

NOTHING_CORRELATED = (
    "Nothing correlated is left in the residuals: neighbours predict a station no better than zero does. "
    "The grid is then little more than the trend. Lower the trend's degree, or check the value column."
)
_EDGES = {
    "short": "the shortest correlation length: the stations are too far apart to resolve the signal",
    "long": "the longest correlation length: a trend is left in the residuals, so try a higher one",
    "quiet": "the lowest noise: the stations cannot tell it from zero, so give the noise if you know it",
}


@dataclass(frozen=True)
class Fixed:
    """The parameters that the user gave; None is tuned. CL is in km, and the noise is a standard deviation."""

    c0: float | None = None
    cl: float | None = None
    noise: float | None = None


@dataclass(frozen=True)
class Tuned:
    covariance: Covariance
    noise: float
    #: What was minimised; comparable between models.
    cost: float
    loo_rms: float
    #: Whether neighbours predict a station better than zero does.
    correlated: bool
    #: The limits of the search that the parameters ended at: "short", "long" or "quiet".
    on_edge: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        if not self.correlated:
            return [NOTHING_CORRELATED]
        return [f"The optimum lies on the edge of the search, at {_EDGES[edge]}." for edge in self.on_edge]
