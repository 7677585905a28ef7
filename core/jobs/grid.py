"""The main job, from stations to rasters, and its first steps alone."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..base.errors import GravigridError
from ..base.parallel import alongside
from ..base.progress import Progress, watched
from ..formats.csv_writer import write_csv
from ..formats.staging import Staging, explained
from ..grids.blanking import Blanking
from ..grids.exports import check_exports, export_names, write_exports
from ..grids.geotiffs import Rasters, raster_files, write_rasters
from ..grids.layout import Layout, lay_out
from ..grids.preview import preview
from ..recipe.document import input_paths, read_document, save_recipe
from ..recipe.recipe import Recipe
from ..reference.removal import Removal, begin
from ..report.charts import Analysis, analysed
from ..report.maps import report_maps
from ..report.page import write_report
from ..report.qml import style_files, write_styles
from ..report.run_report import Review, review, scrutinise
from ..report.verdict import assess
from ..solution.derivable import check_derivable
from ..solution.resolved import resolved_recipe
from ..solution.solution import Solution, solve_fit
from ..solution.support import untested
from ..stations.positions import as_written
from ..stations.stations import Stations
from ..tuning.detrending import remove
from ..tuning.fit import fit_covariance
from .inputs import Inputs
from .reuse import Earlier, file_stamps


@dataclass(frozen=True)
class Outcome:
    """`recipe` is the one that was saved; `rasters` is None when only the stations were checked."""

    recipe: Recipe
    analysis: Analysis
    review: Review
    rasters: Rasters | None
    #: What the next run of the same survey can take over.
    earlier: Earlier | None = None


def glance(inputs: Inputs, progress: Progress) -> Removal:
    return begin(inputs.read(progress), inputs.recipe)


def analyse(inputs: Inputs, tune: bool, progress: Progress) -> Analysis:
    removal = remove(glance(inputs, progress.part(0, 0.1)), progress.part(0.1, 0.3))
    fit = fit_covariance(removal, progress.part(0.3, 0.8)) if tune else None
    return analysed(removal, fit, True, progress.part(0.8 if tune else 0.3, 1))


@watched()
def run(inputs: Inputs, staging: Staging, with_grid: bool, progress: Progress) -> Outcome:
    """Leaves the files in the staging folder, for the caller to publish."""
    stations = inputs.read(progress.part(0, 0.05))
    recipe, earlier, stamps = inputs.recipe, inputs.earlier, file_stamps(inputs.recipe)
    solution = earlier.solution_for(recipe, stations) if earlier else None
    start = (
        solution.fit.removal
        if solution
        else begin(stations, earlier.recipe_for(recipe, stations) if earlier else recipe)
    )
    layout = checked_layout(start) if with_grid else None
    if solution is None:
        if layout and inputs.show_preview and (first_look := preview(start, layout.grid)):
            inputs.show_preview(first_look)
        fit = fit_covariance(remove(start, progress.part(0.05, 0.12)), progress.part(0.12, 0.3))
        solution = solve_fit(fit, progress.part(0.3, 0.55))
    outcome = write_results(solution, inputs, stations, layout, staging, progress.part(0.55, 1))
    return replace(outcome, earlier=Earlier(recipe, stations, stamps, solution))


def run_into(
    inputs: Inputs, folder: str | Path, overwrite: bool, progress: Progress, with_grid: bool = True
) -> Outcome:
    with publishing(inputs, folder, result_files(inputs, with_grid), overwrite) as staging:
        return run(inputs, staging, with_grid, progress)


@contextmanager
def publishing(inputs: Inputs, folder: str | Path, names: list[str], overwrite: bool) -> Iterator[Staging]:
    """The files that the block stages take the place of the folder's earlier run."""
    with Staging(folder, input_paths(inputs.recipe)) as staging:
        staging.check(names, overwrite)
        yield staging
        staging.publish(earlier_files(staging.destination))


def result_files(inputs: Inputs, with_grid: bool) -> list[str]:
    rasters = [*raster_files(inputs.recipe), *export_names(inputs.recipe), *style_files(inputs.recipe)] * with_grid
    return [*rasters, "stations.csv", "recipe.json", "report.html", *inputs.extra_files]


def earlier_files(folder: Path) -> list[str]:
    """What the last run wrote there. Those that a new run does not replace would no longer match its recipe."""
    with suppress(GravigridError, AttributeError, TypeError):
        return [str(name) for name in read_document(folder / "recipe.json").get("files", [])]
    return []


def checked_layout(start: Removal) -> Layout:
    """Refuses, before a run starts, whatever would stop it at its end."""
    recipe = start.recipe
    layout = lay_out(recipe, start)
    if start.needs_heights and not recipe.dem:
        raise GravigridError(f"{start.needs_heights} needs the height of every cell. Give a DEM (--dem).")
    check_exports(recipe, layout.grid)
    if recipe.has_derivatives or recipe.realisations:
        check_derivable(start, recipe.has_derivatives)
    if recipe.mask:
        Blanking(recipe, start.stations)
    return layout


def write_results(
    solution: Solution, inputs: Inputs, as_read: Stations, layout: Layout | None, staging: Staging, progress: Progress
) -> Outcome:
    folder, rasters, recipe = staging.folder, None, resolved_recipe(solution)
    examine = partial(scrutinise, solution, inputs.is_watched)
    with explained(staging.destination), alongside(examine) if layout else nullcontext(examine) as finish:
        sources, records = inputs.keep(as_read, folder, progress.part(0, 0.02))
        cells: dict[str, Any] = (
            {"cell": layout.cell, "crs": recipe.crs if recipe.snap or as_read.site else layout.grid.crs}
            if layout
            else {}
        )
        recipe = replace(recipe, sources=sources, **cells)
        if layout:
            grid = layout.grid
            rasters = write_rasters(solution, recipe, grid, folder, progress.part(0.02, 0.8, "Gridding"))
            write_exports(recipe, grid, folder, rasters.previews["anomaly"], progress.part(0.8, 0.85, "Exporting"))
        scrutiny = finish(progress.part(0.85 if layout else 0.02, 0.9, "Checking the stations"))
        checked = review(solution, recipe, scrutiny, progress.part(0.9, 0.93))
        if rasters:
            far = untested(solution, rasters.sampled_cells("anomaly"))
            rasters.warnings += far.warning("cells")
            checked.findings.methods = " ".join([checked.findings.methods, *rasters.methods])
            checked.findings.warnings += rasters.warnings
            checked.results.update(untested_share=far.share, tested_km=far.km)
            checked.results.update(edges=grid.edges, rows=grid.shape[0], columns=grid.shape[1])
            write_styles(rasters, recipe.colours, folder)
        table = as_written(checked.stations, checked.site)
        write_csv(folder / "stations.csv", table, progress.part(0.93, 0.97, "Writing the results"))
        maps = report_maps(rasters, checked.stations, recipe.colours, checked.site)
        write_report(folder / "report.html", checked.findings, maps, assess(solution, checked.stations, rasters))
        records = {"results": checked.results, "files": result_files(inputs, bool(layout)), **records}
        save_recipe(recipe, folder / "recipe.json", staging.destination, **records)
        inputs.finish(checked, folder, progress.part(0.97, 1))
    return Outcome(recipe, scrutiny.analysis, checked, rasters)
