"""The `gravigrid` command. Modules are imported as they are needed, so that it starts quickly."""

from __future__ import annotations

import atexit
import gc
import shutil
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..base.errors import GravigridError
from ..base.progress import Progress
from ..formats.staging import staged_file
from ..recipe.adjustment import AdjustmentRecipe, load_adjustment
from ..recipe.document import input_paths, load_recipe
from ..recipe.recipe import Recipe
from ..recipe.source import Source
from .parser import POINT_COLUMNS, adjustment_from, build_parser, job_options_from, recipe_from

if TYPE_CHECKING:
    from ..formats.table import Table


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _spare_the_collector()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.filterwarnings("ignore", "Neither gdal.UseExceptions")
    progress = Progress(_show_progress if sys.stderr.isatty() else None)
    try:
        arguments = build_parser().parse_args(argv)
        sentences, notes = _done(arguments, progress)
    except (GravigridError, MemoryError, KeyboardInterrupt) as error:
        reasons = {
            MemoryError: "Out of memory. Use the tiled solver or fewer stations.",
            KeyboardInterrupt: "Cancelled.",
        }
        message = next((text for kind, text in reasons.items() if isinstance(error, kind)), str(error))
        _say("gravigrid: " + " ".join(message.split()))
        return 130 if isinstance(error, KeyboardInterrupt) else 1
    for note in notes:
        _say(f"Note: {note}")
    _say("", end="")
    print(*sentences, f"Wrote {arguments.output}", sep="\n")
    return 0


def _done(arguments: Namespace, progress: Progress) -> tuple[list[str], list[str]]:
    """Runs the command, and returns its sentences and its notes."""
    if arguments.command == "adjust":
        return _adjust(arguments, adjustment_from(arguments), progress)
    if arguments.command == "run":
        if adjustment := load_adjustment(arguments.recipe):
            return _adjust(arguments, adjustment, progress)
        return _grid(arguments, load_recipe(arguments.recipe), progress)
    job = {"grid": _grid, "check": _grid, "compare": _analyse, "study": _analyse, "demo": _demo}
    return job.get(arguments.command, _points)(arguments, recipe_from(arguments), progress)


def _spare_the_collector() -> None:
    """In a process of our own. Searching the imported modules for cycles, at the start and the end, takes 0.2 s."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _say(text: str, end: str = "\n") -> None:
    """Writes over the line of progress, if a terminal shows one."""
    if sys.stderr.isatty():
        # With spaces, since the console of Windows prints an escape sequence as it is.
        text = "\r" + " " * (shutil.get_terminal_size().columns - 1) + "\r" + text
    print(text, end=end, file=sys.stderr, flush=True)


def _show_progress(fraction: float, stage: str) -> None:
    _say(f"{fraction:4.0%} {stage}", end="")


def _adjust(arguments: Namespace, recipe: AdjustmentRecipe, progress: Progress) -> tuple[list[str], list[str]]:
    from ..jobs.adjust import adjust_into

    findings = adjust_into(recipe, arguments.output, arguments.overwrite, progress).findings
    return findings.sentences, findings.warnings


def _grid(arguments: Namespace, recipe: Recipe, progress: Progress) -> tuple[list[str], list[str]]:
    from ..jobs.grid import run_into
    from ..jobs.inputs import Inputs

    outcome = run_into(Inputs(recipe), arguments.output, arguments.overwrite, progress, arguments.command != "check")
    return [outcome.review.results["whereabouts"], *outcome.review.findings.sentences], outcome.review.findings.warnings


def _demo(arguments: Namespace, recipe: Recipe, progress: Progress) -> tuple[list[str], list[str]]:
    from ..jobs.demo import write_demo

    paths = write_demo(arguments.output, arguments.overwrite, arguments.meter)
    return [f"Generated, not measured: {path}" for path in paths], []


def _analyse(arguments: Namespace, recipe: Recipe, progress: Progress) -> tuple[list[str], list[str]]:
    from ..jobs.inputs import Inputs
    from ..jobs.study import study

    name, asked = getattr(arguments, "study", "compare"), job_options_from(arguments)
    findings = study(Inputs(recipe), name, asked, arguments.output, arguments.overwrite, progress)
    return findings.sentences, findings.warnings


def _points(arguments: Namespace, recipe: Recipe, progress: Progress) -> tuple[list[str], list[str]]:
    from ..formats.csv_writer import write_csv
    from ..formats.vectors import read_table
    from ..jobs import points
    from ..jobs.inputs import Inputs
    from ..stations.reading import places_in

    asked, source, command = job_options_from(arguments), recipe.sources[0], arguments.command
    path, layer = (arguments.at, arguments.at_layer or "") if command == "predict" else (source.path, source.layer)
    with staged_file(arguments.output, arguments.overwrite, [*input_paths(recipe), path]) as target:
        table = read_table(path, layer, progress.part(0, 0.05))
        if command == "predict":
            source = _points_source(arguments, source, table)
        elif command == "synth":
            source = replace(source, height=source.height or table.usual("height"))
        places = places_in(table, source)
        if command == "predict":
            added = points.predict_points(Inputs(recipe), asked, places, progress.part(0.05, 1))
        elif command == "synth":
            added = points.synthesise_at(places, recipe.model, asked.degree, source.quantity, progress)
        elif command == "convert":
            added = points.convert_at(table, source, recipe, progress.part(0.05, 1))
        else:
            added = points.thin(places, asked.spacing)
        write_csv(target, points.with_input(table, places, added))
    return added.sentences, added.warnings


def _points_source(arguments: Namespace, stations: Source, table: Table) -> Source:
    """The points' columns: as given, or else those of the stations that the table has too, or its usual ones."""
    chosen: dict[str, Any] = {name: getattr(arguments, f"at_{name}") for name in POINT_COLUMNS}
    for name in ("lon", "lat", "height"):
        like_stations = getattr(stations, name)
        by_name_instead = like_stations.isdecimal() and table.usual(name)
        if not chosen[name] and like_stations and not by_name_instead and table.find(like_stations) is not None:
            chosen[name] = like_stations if table.xy is None or name == "height" else ""
    if not chosen["height"] and stations.height:
        chosen["height"] = table.usual("height")
    if chosen["height"] == stations.height:
        chosen["height_unit"] = chosen["height_unit"] or stations.height_unit
    if table.xy is None:
        chosen["station_crs"] = chosen["station_crs"] or stations.station_crs
    return Source(**chosen)
