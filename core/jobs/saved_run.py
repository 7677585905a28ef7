"""A finished run as it is shown, and the way back to that from its folder."""

from __future__ import annotations

import csv
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.notes import Doubt
from ..base.progress import Progress
from ..formats import crs
from ..formats.gdal import backend
from ..formats.raster import Grid
from ..grids.geotiffs import Rasters, preview_stride
from ..recipe.document import load_recipe, read_document
from ..recipe.quantities import QUANTITIES
from ..recipe.recipe import Recipe
from ..report.content import Findings
from ..report.plots import Plots
from ..report.run_report import Review
from ..solution.levelled import LineTables
from .reuse import Earlier

#: What the dock shows of a run, beyond its tables and rasters.
VIEW_FILE = "view.json"
_TABLES = {"stations": "stations.csv", "lines": "lines.csv", "samples": "levelled.csv", "crossovers": "crossovers.csv"}
# The releases before that file had these columns that are no floats.
_RELEASED_KINDS = {
    **dict.fromkeys(("key", "name", "survey"), "O"),
    **dict.fromkeys(("outlier", "weighed_down", "height_suspect"), "b"),
}


@dataclass(frozen=True)
class Outcome:
    """`recipe` is the one that was saved; `rasters` is None when only the stations were checked."""

    recipe: Recipe
    plots: Plots
    review: Review
    rasters: Rasters | None
    #: What the next run of the same survey can take over.
    earlier: Earlier | None = None


def write_view(folder: Path, plots: Plots, review: Review) -> None:
    findings = review.findings
    tables = {"stations": review.stations, **(review.lines._asdict() if review.lines else {})}
    view = {
        "findings": {name: getattr(findings, name) for name in ("title", "sentences", "methods", "unit")},
        "notes": [{"text": note, "brief": getattr(note, "brief", "")} for note in findings.warnings],
        "site": review.site,
        "kinds": {
            table: {name: np.asarray(column).dtype.kind for name, column in columns.items()}
            for table, columns in tables.items()
        },
        "stretches": {name: np.asarray(column).tolist() for name, column in tables.get("stretches", {}).items()},
        "plots": plots.as_json(),
    }
    (folder / VIEW_FILE).write_text(json.dumps(view, ensure_ascii=False), encoding="utf-8")


def open_run(folder: Path, progress: Progress) -> Outcome:
    """From the files of a run. One that an earlier release saved has no plots and no methods paragraph."""
    recipe = load_recipe(folder / "recipe.json")
    try:
        return _opened(folder, recipe, progress)
    except OSError as error:
        raise GravigridError(f"Cannot open the run in {folder}: {error.strerror}, {error.filename}.") from error
    except (ValueError, KeyError, TypeError, IndexError, csv.Error) as error:
        raise GravigridError(f"A file of the run in {folder} has been changed or is damaged: {error}") from error


def _opened(folder: Path, recipe: Recipe, progress: Progress) -> Outcome:
    document = read_document(folder / "recipe.json")
    view: dict[str, Any] = {"kinds": {"stations": _RELEASED_KINDS}, "site": ""}
    findings = Findings(QUANTITIES[recipe.predict or "anomaly"].label)
    plots = Plots()
    if VIEW_FILE in document.get("files", ()):
        view = json.loads((folder / VIEW_FILE).read_text(encoding="utf-8"))
        notes = [Doubt(note["text"], note["brief"]) if note["brief"] else note["text"] for note in view["notes"]]
        findings = Findings(**view["findings"], warnings=notes)
        plots = Plots.from_json(view["plots"])

    tables = {}
    for name, file in progress.part(0, 0.7, "Reading the results").each(list(_TABLES.items())):
        if name in view["kinds"]:
            tables[name] = _read_columns(folder / file, view["kinds"][name])
    site = view["site"]
    if "x" in tables["stations"]:
        site = site or crs.site_grid(tables["stations"]["x"], tables["stations"]["y"], 1.0)
        for columns in (each for each in tables.values() if "x" in each):
            columns["lon"], columns["lat"] = crs.transform(site, crs.WGS84, columns.pop("x"), columns.pop("y"))
    stations = tables.pop("stations")
    lines = None
    if tables:
        lines = LineTables(**tables, stretches={name: np.array(each) for name, each in view["stretches"].items()})

    results = document["results"]
    rasters = _rasters(folder, recipe, site, progress.part(0.7, 1)) if "edges" in results else None
    return Outcome(recipe, plots, Review(stations, results, findings, site, lines), rasters)


def _read_columns(path: Path, kinds: Mapping[str, str]) -> dict[str, Array]:
    """A table that a run wrote. `kinds` are numpy's letters, by column."""
    with open(path, newline="", encoding="utf-8") as file:
        names, *rows = csv.reader(file)
    columns = {}
    for index, name in enumerate(names):
        cells = [row[index] for row in rows]
        kind = kinds.get(name, "f")
        if kind in "OU":
            columns[name] = np.array([cell.removeprefix("'") for cell in cells], object)
        else:
            numbers = np.array([cell or "nan" for cell in cells], float)
            columns[name] = numbers if kind == "f" else numbers.astype(bool if kind == "b" else np.int64)
    return columns


def _rasters(folder: Path, recipe: Recipe, site: str, progress: Progress) -> Rasters:
    info = backend().raster_info(str(folder / "anomaly.tif"))
    west, dx, _, north, _, dy = info.transform
    grid = Grid(crs.among_stations(info.crs, site, "anomaly.tif"), west, north, dx, -dy, info.shape)
    rows, columns = info.shape
    stride = preview_stride(grid)
    shape = (rows + stride - 1) // stride, (columns + stride - 1) // stride
    previews = {}
    for name in progress.each(list(recipe.products)):
        previews[name] = backend().read_window(str(folder / f"{name}.tif"), slice(0, rows), slice(0, columns), shape)
    return Rasters(grid, recipe.products, previews)
