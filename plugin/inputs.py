"""Layers into the core's jobs, and their points out as GeoPackages. Nothing here touches a widget or the project."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from ..core.base.progress import Progress
from ..core.formats.csv_writer import write_csv
from ..core.formats.gdal_osgeo import copy_vector
from ..core.formats.staging import Staging, explained
from ..core.formats.table import Table
from ..core.jobs.inputs import Inputs
from ..core.jobs.points import predict_points, with_input
from ..core.recipe.job_options import JobOptions
from ..core.recipe.source import Source
from ..core.report.run_report import Review
from ..core.stations.reading import places_in
from ..core.stations.stations import Stations
from .layers import Features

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

    def table(self, index: int, progress: Progress) -> Table:
        return self.layers[index].table(self.recipe.sources[index], progress)

    def keep(self, stations: Stations, folder: Path, progress: Progress) -> tuple[tuple[Source, ...], dict[str, Any]]:
        """Selections, filters and scratch layers do not last, so the recipe names exact copies of what was read."""
        sources = []
        for index, (given, name) in enumerate(zip(self.recipe.sources, self.extra_files[1:])):
            own = stations[stations.layer == index]
            used = own.optional_columns(given)
            columns = {"feature": own.row, "lon": own.lon, "lat": own.lat, "value": own.value, **used}
            write_csv(
                folder / name, columns, progress.share(index, len(self.layers), "Copying the stations"), exact=True
            )
            sources.append(Source(name, "value", given.quantity, row="feature", **{key: key for key in used}))
        origins = [{**origin, "source": vars(source)} for origin, source in zip(self.origins, self.recipe.sources)]
        return tuple(sources), {"layers": origins}

    def finish(self, review: Review, folder: Path, progress: Progress) -> None:
        texts = ("key", "name", "survey")
        write_point_layer(
            folder / "stations.csv", texts, [name for name in review.stations if name not in texts], progress
        )


def write_point_layer(table: Path, texts: Sequence[str], numbers: Sequence[str], progress: Progress) -> None:
    """A GeoPackage beside a CSV that has lon and lat. Its feature ids count the rows from 1."""
    kinds = dict.fromkeys(texts, "String") | {name: "Integer" if name == "outlier" else "Real" for name in numbers}
    fields = "".join(f'<Field name="{escape(name)}" type="{kind}"/>' for name, kind in kinds.items())
    layer = (
        f'<OGRVRTDataSource><OGRVRTLayer name="{table.stem}"><SrcDataSource>{escape(str(table))}</SrcDataSource>'
        "<GeometryType>wkbPoint</GeometryType><LayerSRS>EPSG:4326</LayerSRS>"
        f'<GeometryField encoding="PointFromColumns" x="lon" y="lat"/>{fields}</OGRVRTLayer></OGRVRTDataSource>'
    )
    copy_vector(layer, str(table.with_suffix(".gpkg")), progress, format="GPKG")


def predicted_layer(
    inputs: Inputs, points: Features, height: str, asked: JobOptions, staging: Staging, progress: Progress
) -> list[str]:
    """Writes predicted.csv and predicted.gpkg, and returns the warnings."""
    table = points.table(None, progress.part(0, 0.05))
    places = places_in(table, Source(height=height))
    added = predict_points(inputs, asked, places, progress.part(0.05, 0.95))
    columns, numbers = with_input(table, places, added), ["lon", "lat", *added.columns]
    with explained(staging.destination):
        write_csv(staging.folder / "predicted.csv", columns)
    texts = [name for name in columns if name not in numbers and name.lower() != "fid"]
    write_point_layer(staging.folder / "predicted.csv", texts, numbers, progress.part(0.95, 1))
    return added.warnings
