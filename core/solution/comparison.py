"""One test of a map by means that share none of its assumptions."""

from __future__ import annotations

from typing import NamedTuple

#: What a map can fail at, as the words that follow 'the map'.
FAULTS = {
    "observations": "misses its own observations",
    "range": "leaves the range of its observations",
    "swings": "swings wildly between its observations",
    "gaps": "predicts held-out gaps worse than a plain spline",
    "equations": "cannot be solved for",
}


class Comparison(NamedTuple):
    """The numbers are in the unit of the stations' values."""

    #: A key of `FAULTS`.
    fault: str
    #: What was measured, and what it is held against, as a report names them.
    subject: str
    against: str
    found: float
    reference: float
    #: The most that `found` may be.
    limit: float

    @property
    def fails(self) -> bool:
        return not self.found <= self.limit


class BlockScore(NamedTuple):
    """The residuals when whole squares of `km` are left out: their RMS, and the share inside the 95% band."""

    km: float
    rms: float
    inside: float
