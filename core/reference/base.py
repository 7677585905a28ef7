"""What is removed at the stations and restored at the targets."""

from __future__ import annotations

from typing import Protocol

from ..arrays import Array
from ..progress import SILENT, Progress
from ..stations import Places


class Reference(Protocol):
    @property
    def name(self) -> str:
        """As the report lists it."""

    def __call__(self, places: Places, progress: Progress = SILENT) -> Array:
        """The value at each place, NaN where it is not known."""
