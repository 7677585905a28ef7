"""What a job starts from."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable

from ..base.errors import GravigridError
from ..base.memory import Memory
from ..base.progress import Progress
from ..formats.table import Table
from ..formats.vectors import read_table
from ..grids.geotiffs import Rasters
from ..recipe.choices import OUTPUT_OPTIONS, Choices
from ..recipe.recipe import Recipe
from ..recipe.source import Source
from ..recipe.unused import unused_notes
from ..report.run_report import Review
from ..stations.positions import on_site
from ..stations.reading import stations_from
from ..stations.stations import Stations, combine
from .reuse import Earlier


@dataclass
class Inputs:
    """A recipe whose sources are files. The plugin's kind reads layers instead."""

    recipe: Recipe
    earlier: Earlier | None = field(default=None, init=False)
    #: Where the job finds and leaves the terrain and the gravity model.
    memory: Memory | None = field(default=None, init=False)
    #: Called from the job's thread, before anything is fitted.
    show_preview: Callable[[Rasters], None] | None = field(default=None, init=False)

    @property
    def is_watched(self) -> bool:
        """Whether a dock will show the plots."""
        return False

    @property
    def extra_files(self) -> list[str]:
        """What `keep` and `finish` write."""
        return []

    @property
    def own_sources(self) -> tuple[Source, ...]:
        """With the user's own files and columns, for the report."""
        return self.recipe.sources

    def read(self, progress: Progress) -> Stations:
        if not self.recipe.sources:
            raise GravigridError("No stations are given.")
        layers = []
        for index, source in enumerate(self.recipe.sources):
            step = progress.share(index, len(self.recipe.sources), "Reading the stations")
            layers.append(stations_from(self.table(index, step.part(0, 0.8)), source, step.part(0.8, 1)))
        return combine([on_site(each, layers[0].site, each.layer_names[0]) for each in layers])

    def raster_notes(self, choices: Choices) -> list[str]:
        """For a job without rasters: their options that are set. A dock keeps those for its next job."""
        if self.is_watched:
            return []
        # A DEM is read around the extent, and a study suggests cells in the CRS.
        used = ("crs", "region") if choices.dem else ("crs",)
        return unused_notes(choices, {name: "no raster is written" for name in OUTPUT_OPTIONS if name not in used})

    def table(self, index: int, progress: Progress) -> Table:
        return read_table(self.recipe.sources[index].path, self.recipe.sources[index].layer, progress)

    def keep(self, stations: Stations, folder: Path, progress: Progress) -> tuple[tuple[Source, ...], dict[str, Any]]:
        """Sources that will still be there when the recipe is run again, and records to save beside it."""
        return self.recipe.sources, {}

    def finish(self, review: Review, folder: Path, progress: Progress) -> None:
        """Add to the files of a run."""
