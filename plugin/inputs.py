"""Layers into the core's jobs, and their points out as GeoPackages. Nothing here touches a widget or the project."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..core.base.progress import Progress
from ..core.formats.csv_writer import write_csv
from ..core.formats.staging import Staging, explained
from ..core.formats.table import Table
from ..core.jobs.inputs import Inputs
from ..core.jobs.points import predict_points, with_input
from ..core.recipe.job_options import JobOptions
from ..core.recipe.source import NO_LINES, Source
from ..core.report.run_report import Review
from ..core.stations.positions import as_written, position_columns
from ..core.stations.reading import places_in
from ..core.stations.stations import Stations
from .layers import Features
from .point_files import write_point_layer

STATION_LAYER = "stations.gpkg"


@dataclass
class LayerInputs(Inputs):
    layers: Sequence[Features]
    #: From the dock: for each layer, what lets a saved recipe find it in the project again.
    origins: Sequence[dict[str, Any]] = ()

    @property
    def is_watched(self) -> bool:
        return bool(self.origins)

    @property
    def extra_files(self) -> list[str]:
        return [STATION_LAYER, *(f"input-{number + 1}.csv" for number in range(len(self.layers)))]

    @property
    def own_sources(self) -> tuple[Source, ...]:
        return tuple(replace(source, path=layer.file) for source, layer in zip(self.recipe.sources, self.layers))

    def table(self, index: int, progress: Progress) -> Table:
        return self.layers[index].table(self.recipe.sources[index], progress)

    def keep(self, stations: Stations, folder: Path, progress: Progress) -> tuple[tuple[Source, ...], dict[str, Any]]:
        """Selections, filters and scratch layers do not last, so the recipe names exact copies of what was read."""
        sources = []
        for index, (given, name) in enumerate(zip(self.recipe.sources, self.extra_files[1:])):
            own = stations[stations.layer == index]
            used = own.optional_columns(given)
            columns = {"feature": own.row, **position_columns(own), "value": own.value, **used}
            write_csv(
                folder / name, columns, progress.share(index, len(self.layers), "Copying the stations"), exact=True
            )
            # Lines and set-ups that were not named are found again in the copy, by the same rules.
            named: dict[str, Any] = {key: key for key in used if key != "station"}
            named["line"] = "line" if given.column("line") and "line" in used else ""
            named["time_unit"] = "seconds" if own.has_time_unit[index] else ""
            if given.line == NO_LINES or (given.line and "line" not in used):
                named["line"] = NO_LINES
            named |= {"platform": given.platform, "height_datum": given.height_datum}
            sources.append(Source(name, "value", given.quantity, row="feature", station_crs=own.site, **named))
        origins = [{**origin, "source": vars(source)} for origin, source in zip(self.origins, self.recipe.sources)]
        return tuple(sources), {"layers": origins}

    def finish(self, review: Review, folder: Path, progress: Progress) -> None:
        kinds = dict.fromkeys(as_written(review.stations, review.site), "Real") | dict.fromkeys(
            ("key", "name", "survey", "reason", "cause"), "String"
        )
        flags = {name: "Integer" for name, column in review.stations.items() if column.dtype == bool}
        write_point_layer(folder / "stations.csv", kinds | flags, review.site, progress)


def predicted_layer(
    inputs: Inputs, points: Features, height: str, asked: JobOptions, staging: Staging, progress: Progress
) -> list[str]:
    """Writes predicted.csv and predicted.gpkg, and returns the warnings."""
    table = points.table(None, progress.part(0, 0.05))
    places = places_in(table, Source(height=height))
    added = predict_points(inputs, asked, places, progress.part(0.05, 0.95))
    columns, numbers = with_input(table, places, added), [*position_columns(places), *added.columns]
    with explained(staging.destination):
        write_csv(staging.folder / "predicted.csv", columns)
    kinds = {name: "Real" if name in numbers else "String" for name in columns if name.lower() != "fid"}
    write_point_layer(staging.folder / "predicted.csv", kinds, places.site, progress.part(0.95, 1))
    return [*places.notes, *added.warnings]
