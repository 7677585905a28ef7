"""The jobs that the dock, Processing and the command line share. Each writes into a staging folder."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .blanking import Blanking
from .errors import GravigridError
from .findings import DIVERGING, SEQUENTIAL, Findings
from .formats.csv_writer import write_csv
from .formats.exports import check_exports, export_names, write_exports
from .formats.recipe_file import input_paths, read_document, save_recipe
from .formats.report import write_report
from .formats.staging import Staging, explained
from .formats.station_table import stations_from
from .formats.svg import map_svg
from .formats.vectors import read_table
from .grid_layout import lay_out
from .methods_text import methods_text
from .progress import SILENT, Progress
from .rasterising import Rasters, check_heights, write_rasters
from .recipe import Recipe, Source
from .reduction import begin
from .review import Review, parameters, review
from .solution import Solution, heights_needed, solve
from .stations import Stations, combine

CHECK_FILES = ("stations.csv", "recipe.json", "report.html")


@dataclass(frozen=True)
class Outcome:
    """`recipe` is the one that was saved; `rasters` is None when only the stations were checked."""

    recipe: Recipe
    review: Review
    rasters: Rasters | None


def read_stations(sources: Sequence[Source], progress: Progress = SILENT) -> Stations:
    if not sources:
        raise GravigridError("No stations are given.")
    layers = []
    for index, source in enumerate(sources):
        step = progress.share(index, len(sources), "Reading the stations")
        layers.append(
            stations_from(read_table(source.path, source.layer, step.part(0, 0.8)), source, step.part(0.8, 1))
        )
    return combine(layers)


def grid_files(recipe: Recipe) -> list[str]:
    return ["anomaly.tif", "error.tif", *CHECK_FILES, *export_names(recipe)]


def earlier_files(folder: Path) -> list[str]:
    """What the last run wrote there. Those that a new run does not replace would no longer match its recipe."""
    with suppress(GravigridError, AttributeError, TypeError):
        return [str(name) for name in read_document(folder / "recipe.json").get("files", [])]
    return []


def check_grid(stations: Stations, recipe: Recipe) -> None:
    """Refuse, before a run starts, whatever would stop it at its end."""
    start = begin(stations, recipe)
    grid = lay_out(recipe, start.stations.lon, start.stations.lat, start.spacing)[0]
    check_heights(recipe, heights_needed(start.stations, start.recipe))
    check_exports(recipe, grid)
    if recipe.mask:
        Blanking(recipe, start.stations)


def write_results(
    solution: Solution, staging: Staging, with_grid: bool = True, progress: Progress = SILENT, **records: Any
) -> Outcome:
    """`records` go into recipe.json beside the recipe."""
    recipe, folder, rasters, maps = solution.recipe, staging.folder, None, []
    checked = review(solution, progress.part(0, 0.1 if with_grid else 0.8))
    with explained(staging.destination):
        if with_grid:
            stations = solution.stations
            grid, cell = lay_out(recipe, stations.lon, stations.lat, solution.fit.reduction.spacing)
            check_exports(recipe, grid)
            recipe = replace(recipe, cell=cell, crs=recipe.crs if recipe.snap else grid.crs)
            rasters = write_rasters(
                replace(solution, recipe=recipe), grid, folder, progress.part(0.1, 0.85, "Gridding")
            )
            write_exports(recipe, grid, folder, rasters.previews["anomaly"], progress.part(0.85, 0.95, "Exporting"))
            checked.findings.warnings += rasters.warnings
            checked.findings.tables["Parameters"] = parameters(recipe)
            checked.results.update(edges=grid.edges, rows=grid.shape[0], columns=grid.shape[1])
            maps = _maps(rasters, checked.findings.title, solution.unit)
        write_csv(folder / "stations.csv", checked.stations, progress.part(0.95, 1, "Writing the results"))
        write_report(folder / "report.html", checked.findings, maps, methods_text(solution))
        files = grid_files(recipe) if with_grid else list(CHECK_FILES)
        records = {"results": checked.results, "files": files, **records}
        save_recipe(recipe, folder / "recipe.json", staging.destination, **records)
    return Outcome(recipe, checked, rasters)


def run_recipe(
    recipe: Recipe, folder: str | Path, overwrite: bool, progress: Progress, with_grid: bool = True
) -> Outcome:
    with Staging(folder, input_paths(recipe)) as staging:
        staging.check(grid_files(recipe) if with_grid else CHECK_FILES, overwrite)
        stations = read_stations(recipe.sources, progress.part(0, 0.05))
        if with_grid:
            check_grid(stations, recipe)
        outcome = write_results(
            solve(stations, recipe, progress.part(0.05, 0.55)), staging, with_grid, progress.part(0.55, 1)
        )
        staging.publish(earlier_files(staging.destination))
    return outcome


def write_findings(findings: Findings, staging: Staging, name: str) -> None:
    with explained(staging.destination):
        write_csv(staging.folder / f"{name}.csv", next(iter(findings.tables.values())))
        write_report(staging.folder / "report.html", findings)


def _maps(rasters: Rasters, title: str, unit: str) -> list[str]:
    grid = rasters.grid
    width, height = grid.cell_km(np.array(grid.shape[0] / 2))
    aspect = float(np.clip(height * grid.shape[0] / (width * grid.shape[1]), 0.1, 10))
    return [
        map_svg(f"{label} ({unit})", rasters.previews[name], grid.edges, aspect, ramp, rasters.limits(name))
        for name, label, ramp in (("anomaly", title, DIVERGING), ("error", "Standard error", SEQUENTIAL))
    ]
