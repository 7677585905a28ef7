"""A raster as the reference."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..arrays import Array
from ..formats.raster_reader import read_raster
from ..progress import SILENT, Progress
from ..stations import Places


@dataclass(frozen=True)
class GivenGrid:
    """Read by a cubic spline, which leaves no creases on a finer raster."""

    path: str

    @property
    def name(self) -> str:
        return f"the grid {Path(self.path).name}"

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        return read_raster(self.path, places.lon, places.lat).sample(places.lon, places.lat, cubic=True)
