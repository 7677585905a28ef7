"""What the dock and Processing do in the background. Nothing here touches a widget, a layer or the project."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from ..core import charts
from ..core.analyses import ANALYSES, table_name
from ..core.at_points import places_in, with_input
from ..core.covariance.empirical import EmpiricalCovariance
from ..core.findings import Chart, Findings
from ..core.fitting import Fit, fit_covariance, residual_ecf
from ..core.formats.csv_writer import write_csv
from ..core.formats.gdal_osgeo import copy_vector
from ..core.formats.staging import Staging, explained
from ..core.pipeline import CHECK_FILES, Outcome, check_grid, grid_files, write_findings, write_results
from ..core.point_prediction import predict_points
from ..core.progress import Progress
from ..core.recipe import Recipe, Source
from ..core.reduction import Reduction, begin, reduce
from ..core.reference.height_slope import SlopeFit
from ..core.request import Request
from ..core.solution import solve_fit
from ..core.stations import Stations
from ..core.validate.surface import LooSurface
from .layers import Features, read_layers

STATION_LAYER = "stations.gpkg"
_TEXT_COLUMNS = ("key", "name", "survey")


@dataclass
class Inputs:
    recipe: Recipe
    layers: Sequence[Features]
    #: For each layer, what lets a saved recipe find it in the project again.
    origins: Sequence[dict[str, Any]] = ()

    def read(self, progress: Progress) -> Stations:
        return read_layers(self.layers, self.recipe.sources, progress)

    def files(self, with_grid: bool) -> list[str]:
        copies = [f"input-{number + 1}.csv" for number in range(len(self.layers))]
        return [*(grid_files(self.recipe) if with_grid else CHECK_FILES), STATION_LAYER, *copies]


@dataclass
class Analysis:
    """As far as a job has come; the dock shows whatever is there."""

    reduction: Reduction
    slope: SlopeFit | None = None
    ecf: EmpiricalCovariance | None = None
    trend_charts: list[Chart] = field(default_factory=list)
    fit: Fit | None = None
    surface: LooSurface | None = None
    spectral_charts: list[Chart] = field(default_factory=list)
    outcome: Outcome | None = None


def glance(inputs: Inputs, progress: Progress) -> Reduction:
    """The stations as they would be used, with nothing removed."""
    return begin(inputs.read(progress), inputs.recipe)


def analyse(inputs: Inputs, progress: Progress) -> Analysis:
    return _analysed(inputs.read(progress.part(0, 0.3)), inputs.recipe, progress.part(0.3, 1))


def tune(inputs: Inputs, progress: Progress) -> Analysis:
    return _tuned(analyse(inputs, progress.part(0, 0.3)), progress.part(0.3, 1))


def run(inputs: Inputs, staging: Staging, with_grid: bool, progress: Progress) -> Analysis:
    """Leaves the files in the staging folder, for the caller to publish."""
    stations = inputs.read(progress.part(0, 0.05))
    if with_grid:
        check_grid(stations, inputs.recipe)
    analysis = _analysed(stations, inputs.recipe, progress.part(0.05, 0.15))
    fit = fit_covariance(analysis.reduction, progress.part(0.15, 0.35))
    solution = solve_fit(fit, progress.part(0.4, 0.55))
    _add_fit(analysis, solution.fit, progress.part(0.55, 0.6))
    with explained(staging.destination):
        sources = _copy_inputs(
            stations, inputs.recipe, staging.folder, progress.part(0.6, 0.62, "Copying the stations")
        )
    solution = replace(solution, recipe=replace(solution.recipe, sources=sources))
    origins = [{**origin, "source": vars(source)} for origin, source in zip(inputs.origins, inputs.recipe.sources)]
    records = {"layers": origins, "files": inputs.files(with_grid)}
    analysis.outcome = write_results(solution, staging, with_grid, progress.part(0.62, 0.97), **records)
    numbers = [name for name in analysis.outcome.review.stations if name not in _TEXT_COLUMNS]
    write_point_layer(staging.folder / "stations.csv", _TEXT_COLUMNS, numbers, progress.part(0.97, 1))
    return analysis


def study(inputs: Inputs, name: str, request: Request, staging: Staging, progress: Progress) -> Findings:
    findings = ANALYSES[name](inputs.read(progress.part(0, 0.05)), inputs.recipe, request, progress.part(0.05, 1))
    write_findings(findings, staging, table_name(name))
    return findings


def predict(
    inputs: Inputs, points: Features, height: str, request: Request, staging: Staging, progress: Progress
) -> list[str]:
    """Writes predicted.csv and predicted.gpkg, and returns the warnings."""
    table = points.table(None, progress.part(0, 0.05))
    places = places_in(table, Source(height=height))
    added = predict_points(
        inputs.read(progress.part(0.05, 0.1)), inputs.recipe, request, places, progress.part(0.1, 0.95)
    )
    columns, numbers = with_input(table, places, added), ["lon", "lat", *added.columns]
    with explained(staging.destination):
        write_csv(staging.folder / "predicted.csv", columns)
    texts = [name for name in columns if name not in numbers and name.lower() != "fid"]
    write_point_layer(staging.folder / "predicted.csv", texts, numbers, progress.part(0.95, 1))
    return added.warnings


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


def _analysed(stations: Stations, recipe: Recipe, progress: Progress) -> Analysis:
    reduction = reduce(stations, recipe, progress.part(0, 0.6))
    slope = reduction.slope_fit(progress.part(0.6, 0.7, "Fitting the height slope"))
    plots = [charts.residual_histogram(reduction)]
    plots += [charts.against_height(reduction, slope)] * bool(np.isfinite(reduction.stations.height).any())
    return Analysis(reduction, slope, residual_ecf(reduction, progress.part(0.7, 1, "Computing the ECF")), plots)


def _tuned(analysis: Analysis, progress: Progress) -> Analysis:
    _add_fit(analysis, fit_covariance(analysis.reduction, progress.part(0, 0.7)), progress.part(0.7, 1))
    return analysis


def _add_fit(analysis: Analysis, fit: Fit, progress: Progress) -> None:
    analysis.fit = fit
    if fit.spectral:
        analysis.spectral_charts = charts.spectral_charts(fit.spectral)
    else:
        analysis.surface = fit.surface(progress.part(0, 1, "Computing the LOO surface"))


def _copy_inputs(stations: Stations, recipe: Recipe, folder: Path, progress: Progress) -> tuple[Source, ...]:
    """Selections, filters and scratch layers do not last, so the recipe names exact copies of what was read."""
    sources = []
    for index, given in enumerate(recipe.sources):
        own = stations[stations.layer == index]
        used = own.optional_columns(given)
        columns = {"feature": own.row, "lon": own.lon, "lat": own.lat, "value": own.value, **used}
        write_csv(folder / f"input-{index + 1}.csv", columns, progress.share(index, len(recipe.sources)), exact=True)
        sources.append(
            Source(f"input-{index + 1}.csv", "value", given.quantity, row="feature", **{name: name for name in used})
        )
    return tuple(sources)
