"""What every reference offers, and the two that need no computing: a slope and a given raster."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..base.addresses import file_name
from ..base.arrays import Array
from ..base.progress import SILENT, Progress
from ..formats.raster_reader import read_raster
from ..stations.stations import Places


class Reference(Protocol):
    @property
    def name(self) -> str:
        """As the report lists it."""

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        """The value at each place, NaN where it is not known."""


@dataclass(frozen=True)
class HeightSlope:
    slope: float

    @property
    def name(self) -> str:
        return f"height slope of {self.slope:.4g} per m"

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return self.slope * places.height


@dataclass(frozen=True)
class GivenGrid:
    """Read by a cubic spline, which leaves no creases on a finer raster."""

    path: str
    site: str = ""

    @property
    def name(self) -> str:
        return f"the grid {file_name(self.path)}"

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        grid = read_raster(self.path, places.lon, places.lat, site=self.site)
        return grid.sample(places.lon, places.lat, cubic=True)
