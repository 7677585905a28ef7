"""The main job, from stations to rasters, and its first steps alone."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..base.errors import GravigridError
from ..base.memory import remembering
from ..base.notes import caveat
from ..base.parallel import alongside
from ..base.progress import Progress, watched
from ..formats.csv_writer import write_csv
from ..formats.staging import Staging, explained
from ..grids.blanking import Blanking
from ..grids.exports import check_exports, export_names, export_notes, write_exports
from ..grids.geotiffs import Rasters, raster_files, write_rasters
from ..grids.layout import Layout, lay_out
from ..grids.preview import preview
from ..grids.zero_line import write_zero_line, zero_line_files
from ..planning.planned import Planned, plan_run
from ..recipe.document import input_paths, read_document, save_recipe
from ..report.charts import analysed
from ..report.judgements import cause_column, inspections_of, judgement_tables
from ..report.maps import report_maps
from ..report.page import write_report
from ..report.plots import Plots, plots_of
from ..report.qml import style_files, write_styles
from ..report.run_report import Review, review, scrutinise
from ..report.verdict import assess
from ..solution.derivable import check_derivable
from ..solution.solution import Solution
from ..solution.support import untested
from ..stations.positions import as_written
from ..tuning.detrending import remove
from .inputs import Inputs
from .line_files import LINE_FILES, write_line_files
from .record import options_in_effect, resolved_recipe
from .reuse import Earlier
from .saved_run import VIEW_FILE, Outcome, write_view
from .solving import Solved, solve_planned


class Tuned(NamedTuple):
    plots: Plots
    notes: list[str]
    earlier: Earlier | None


def glance(inputs: Inputs, progress: Progress) -> Planned:
    return plan_run(inputs.read(progress), inputs.recipe)


@watched()
def analyse(inputs: Inputs, tune: bool, progress: Progress) -> Tuned:
    """The residuals of the trend; or with `tune` the whole solution, which the next run takes over."""
    planned = glance(inputs, progress.part(0, 0.1))
    if not tune:
        with remembering(inputs.memory):
            removal = remove(planned.start, planned.plan, planned.known, progress.part(0.1, 0.3))
        analysis = analysed(removal, planned.plan, None, True, progress.part(0.3, 1))
        return Tuned(plots_of(analysis), [*planned.notes, *removal.stations.notes, *removal.warnings], inputs.earlier)
    with remembering(inputs.memory):
        solved = solve_planned(planned, progress.part(0.1, 0.8))
    fit = solved.solution.fit
    analysis = analysed(fit.removal, planned.plan, fit, True, progress.part(0.8, 1))
    return Tuned(plots_of(analysis, solved.solution), solved.warnings, Earlier(solved))


@watched()
def run(inputs: Inputs, staging: Staging, with_grid: bool, progress: Progress) -> Outcome:
    """Leaves the files in the staging folder, for the caller to publish."""
    planned = glance(inputs, progress.part(0, 0.05))
    if not with_grid:
        planned = replace(planned, notes=[*planned.notes, *inputs.raster_notes(planned.choices)])
    if planned.samples:
        staging.check(LINE_FILES, staging.may_overwrite)
    layout = checked_layout(planned) if with_grid else None
    solved = inputs.earlier.for_run(planned) if inputs.earlier else None
    with remembering(inputs.memory):
        if solved is None:
            if layout and inputs.show_preview and (first_look := preview(planned, layout.grid)):
                inputs.show_preview(first_look)
            solved = solve_planned(planned, progress.part(0.05, 0.55))
        outcome = write_results(solved, inputs, layout, staging, progress.part(0.55, 1))
    return replace(outcome, earlier=Earlier(solved))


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
    listings = (raster_files, export_names, style_files, zero_line_files)
    rasters = [name for listing in listings for name in listing(inputs.recipe)] if with_grid else []
    return [*rasters, "stations.csv", "recipe.json", "report.html", VIEW_FILE, *inputs.extra_files]


def earlier_files(folder: Path) -> list[str]:
    """What the last run wrote there. Those that a new run does not replace would no longer match its recipe."""
    with suppress(GravigridError, AttributeError, TypeError):
        return [str(name) for name in read_document(folder / "recipe.json").get("files", [])]
    return []


def checked_layout(planned: Planned) -> Layout:
    """Refuses, before a run starts, whatever would stop it at its end."""
    choices, plan = planned.choices, planned.plan
    layout = lay_out(choices, planned)
    if plan.needs_heights and not choices.dem:
        raise GravigridError(f"{plan.needs_heights} needs the height of every cell. Give a DEM (--dem).")
    check_exports(choices, layout.grid)
    if choices.has_derivatives or choices.realisations:
        check_derivable(planned.start.stations, plan, choices.has_derivatives)
    if choices.mask:
        Blanking(choices, planned.start.stations)
    return layout


def write_results(
    solved: Solved, inputs: Inputs, layout: Layout | None, staging: Staging, progress: Progress
) -> Outcome:
    planned, solution = solved
    folder = staging.folder
    rasters = None
    examine = partial(scrutinise, solution, planned.samples, planned.choices.outlier_sigmas, inputs.is_watched)
    with explained(staging.destination), alongside(examine) if layout else nullcontext(examine) as finish:
        sources, records = inputs.keep(planned.read, folder, progress.part(0, 0.02))
        recipe = replace(resolved_recipe(planned, solution, **_cells(planned, layout)), sources=sources)
        in_effect = options_in_effect(planned, solution, recipe, with_rasters=bool(layout))
        if layout:
            grid = layout.grid
            rasters = write_rasters(solution, recipe, in_effect, grid, folder, progress.part(0.02, 0.8, "Gridding"))
            write_exports(recipe, grid, folder, rasters.previews["anomaly"], progress.part(0.8, 0.85, "Exporting"))
            rasters.warnings += [*layout.notes, *export_notes(recipe)]
        scrutiny = finish(progress.part(0.85 if layout else 0.02, 0.9, "Checking the stations"))
        as_chosen = replace(recipe, sources=inputs.own_sources)
        checked = review(planned, solution, as_chosen, in_effect, scrutiny, progress.part(0.9, 0.93))
        inspections = inspections_of(checked)
        checked.stations["cause"] = cause_column(checked, inspections)
        checked.findings.tables = judgement_tables(checked, inspections, recipe) | checked.findings.tables
        checked.findings.warnings[:0] = planned.notes
        if rasters:
            _add_rasters(checked, solution, rasters)
            write_zero_line(rasters, folder)
            write_styles(rasters, recipe.colours, folder)
        table = as_written(checked.stations, checked.site)
        write_csv(folder / "stations.csv", table, progress.part(0.93, 0.97, "Writing the results"))
        maps = report_maps(rasters, checked.stations, recipe.colours, checked.site, caveat(checked.findings.warnings))
        assessment = assess(solution, checked, rasters)
        checked.results["verdict"] = assessment.for_sheet(checked.findings.warnings)
        write_report(folder / "report.html", checked.findings, maps, assessment, checked.results["survey"])
        plots = plots_of(scrutiny.analysis, solution)
        write_view(folder, plots, checked)
        files = result_files(inputs, bool(layout))
        if checked.lines:
            write_line_files(checked.lines, checked.site, folder, progress.part(0.97, 0.97))
            files += LINE_FILES
        records = {"results": checked.results, "files": files, **records}
        save_recipe(recipe, folder / "recipe.json", staging.destination, **records)
        inputs.finish(checked, folder, progress.part(0.97, 1))
    return Outcome(recipe, plots, checked, rasters)


def _cells(planned: Planned, layout: Layout | None) -> dict[str, Any]:
    """The values that the layout gave to options."""
    if not layout or planned.choices.snap:
        return {}
    if planned.start.stations.site:
        return {"cell": layout.cell}
    return {"cell": layout.cell, "crs": layout.grid.crs}


def _add_rasters(checked: Review, solution: Solution, rasters: Rasters) -> None:
    far = untested(solution, rasters.sampled_cells("anomaly"))
    rasters.warnings += far.warning("cells")
    checked.findings.methods = " ".join([checked.findings.methods, *rasters.methods])
    checked.findings.warnings += rasters.warnings
    checked.results.update(untested_share=far.share, tested_km=far.km)
    checked.results.update(edges=rasters.grid.edges, rows=rasters.grid.shape[0], columns=rasters.grid.shape[1])
