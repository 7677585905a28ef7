"""The Python API. Everything here is also importable from `gravigrid`; all other modules are internal."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Callable, NamedTuple, Optional

import numpy as np

from .base.arrays import Array
from .base.errors import Cancelled, GravigridError
from .base.progress import Progress
from .formats.table import Table
from .jobs.adjust import adjust_into
from .jobs.grid import checked_layout, publishing, result_files, run_into, write_results
from .jobs.inputs import Inputs
from .jobs.line_files import LINE_FILES
from .jobs.points import at_sea_level, convert_at, synthesise_at
from .jobs.record import resolved_recipe
from .jobs.solving import Solved, solve
from .recipe.adjustment import ADJUSTMENT_OPTIONS, AdjustmentRecipe
from .recipe.document import load_recipe
from .recipe.recipe import Recipe, joined
from .recipe.source import Source
from .solution.points import predict_at
from .stations.positions import Located
from .stations.reading import stations_from

__all__ = [
    "Cancelled",
    "Field",
    "GravigridError",
    "Recipe",
    "Source",
    "adjust",
    "convert",
    "fit",
    "load_recipe",
    "run",
    "synthesise",
]

Callback = Optional[Callable[[float, str], Optional[bool]]]


class Predicted(NamedTuple):
    predicted: Array
    error: Array
    error_total: Array


class Field:
    """A fitted survey, as `fit` returns it."""

    def __init__(self, solved: Solved) -> None:
        self._solved = solved
        self._solution = solved.solution

    @property
    def recipe(self) -> Recipe:
        """The options, with the tuned parameters filled in."""
        return resolved_recipe(*self._solved)

    @property
    def warnings(self) -> list[str]:
        return self._solved.warnings

    def predict(self, lon: Any, lat: Any, height: Any = np.nan, progress: Callback = None) -> Predicted:
        """Predict at longitudes and latitudes in degrees, and heights in m on the stations' datum.

        Returns
        -------
        predicted, error, error_total : arrays in mGal or m, of the inputs' shape
            `error` is the field's standard error; `error_total` adds the noise of a new observation.
        """
        places, shape = _places(lon, lat, height)
        if self._solution.stations.is_ellipsoidal.any():
            places = at_sea_level(places)
        columns = predict_at(self._solution, places, Progress(progress)).columns
        has_height = np.isfinite(places.lon + places.lat + places.height)
        for note in self._solution.heights.warnings(places[has_height]) if has_height.any() else ():
            warnings.warn(note, stacklevel=2)
        return Predicted(*(column.reshape(shape) for column in columns.values()))

    def grid(self, folder: str | Path, overwrite: bool = False, progress: Callback = None) -> None:
        """Write the rasters, stations.csv, recipe.json and report.html."""
        planned = self._solved.planned
        inputs = Inputs(joined(planned.chosen))
        with publishing(inputs, folder, result_files(inputs, True), overwrite) as staging:
            staging.check(LINE_FILES if planned.samples else [], overwrite)
            layout = checked_layout(planned)
            write_results(self._solved, inputs, layout, staging, Progress(progress))


def fit(
    lon: Any,
    lat: Any,
    value: Any,
    height: Any = np.nan,
    sigma: Any = 0.0,
    quantity: str = "anomaly",
    progress: Callback = None,
    **options: Any,
) -> Field:
    """Remove the trend from stations, and tune and solve the collocation.

    Parameters
    ----------
    lon, lat : arrays, in WGS 84 degrees
    value, sigma : arrays, in mGal, or m for height anomalies
    height : array, in m
    quantity : 'anomaly', 'disturbance', 'zeta', 'geoid', 'xi', 'eta', 'trr', 'gravity', 'bouguer',
        'complete-bouguer' or 'isostatic'
    progress : called with the fraction done and the stage; returning True raises `Cancelled`
    **options : the fields of `Recipe`, which are the command line's options, as in ``trend="egm:360"``; and
        `terrain_correction`, an array in mGal; `water_depth`, one in m; `normal_gravity`, `gravity_datum`,
        `height_datum`, `platform`, `time_unit` and `add`, as in `Source`; `line`, an array of each sample's line or
        'none', and `time`, an array in seconds
    """
    line, time = options.pop("line", None), options.pop("time", None)
    table, source, recipe, shape = _as_table([lon, lat, value, height, sigma], quantity, options)
    for name, cells in (("line", line), ("time", time)):
        source = _with_column(table, source, name, cells, shape)
    return Field(solve(stations_from(table, source), recipe, Progress(progress)))


def adjust(
    files: str | Path | Sequence[str | Path],
    folder: str | Path,
    overwrite: bool = False,
    progress: Callback = None,
    **options: Any,
) -> dict[str, Array]:
    """Adjust gravimeters' files into a folder, as the command does. Returns the columns of its stations.csv.

    An option that may be repeated takes a list. What the command prints as notes comes as warnings.
    """
    if unknown := set(options) - set(ADJUSTMENT_OPTIONS):
        raise GravigridError(f"'{min(unknown)}' is no option of adjust. Those are {', '.join(ADJUSTMENT_OPTIONS)}.")
    paths = [files] if isinstance(files, (str, Path)) else files
    recipe = AdjustmentRecipe(tuple(map(str, paths)), **options)
    findings = adjust_into(recipe, folder, overwrite, Progress(progress)).findings
    for note in findings.warnings:
        warnings.warn(note, stacklevel=2)
    return findings.tables["Stations"]


def convert(
    lon: Any,
    lat: Any,
    value: Any,
    height: Any,
    sigma: Any = 0.0,
    quantity: str = "anomaly",
    progress: Callback = None,
    **options: Any,
) -> dict[str, Array]:
    """Observed gravity and its anomalies in mGal, and with a `dem` the corrections: the columns of the command.

    The arguments are those of `fit`. What the command prints as notes comes as warnings.
    """
    table, source, recipe, shape = _as_table([lon, lat, value, height, sigma], quantity, options)
    added = convert_at(table, source, recipe, Progress(progress))
    for note in added.warnings:
        warnings.warn(note, stacklevel=2)
    return {name: column.reshape(shape) for name, column in added.columns.items()}


def run(recipe: Recipe, folder: str | Path, overwrite: bool = False, progress: Callback = None) -> Recipe:
    """Read a recipe's sources and write its grid to a folder. Returns the recipe with every parameter filled in."""
    return run_into(Inputs(recipe), folder, overwrite, Progress(progress)).recipe


def synthesise(
    lon: Any,
    lat: Any,
    height: Any = 0.0,
    degree: str | int = "2:360",
    quantity: str = "anomaly",
    model: str | Path = "",
) -> Array:
    """A gravity model less the GRS80 normal field, in mGal, m or E, at heights in m above the ellipsoid."""
    places, shape = _places(lon, lat, height)
    return synthesise_at(places, str(model), str(degree), quantity).columns["model"].reshape(shape)


def _as_table(
    arrays: list[Any], quantity: str, options: dict[str, Any]
) -> tuple[Table, Source, Recipe, tuple[int, ...]]:
    names = ["lon", "lat", "value", "height", "sigma", "terrain_correction"]
    arrays = [*arrays, options.pop("terrain_correction", np.nan)]
    if "water_depth" in options:
        names.append("water_depth")
        arrays.append(options.pop("water_depth"))
    flat, shape = _flat(*arrays)
    columns: list[Any] = list(flat)
    table = Table("the arrays", names, columns, np.arange(1, flat.shape[1] + 1), "item")
    of_source = ("normal_gravity", "gravity_datum", "height_datum", "platform", "time_unit", "add")
    words = {name: options.pop(name) for name in of_source if name in options}
    words |= {name: name for name in names[2:]}
    return table, Source(quantity=quantity, **words), Recipe(**options), shape


def _with_column(table: Table, source: Source, name: str, cells: Any, shape: tuple[int, ...]) -> Source:
    """Adds an array to the table. A word stands for itself, as `none` does for the lines."""
    is_word = cells is None or isinstance(cells, str)
    chosen: dict[str, Any] = {name: (cells or "") if is_word else name}
    if is_word:
        return replace(source, **chosen)
    if np.shape(cells) != shape:
        raise GravigridError(f"The array '{name}' has the shape {np.shape(cells)}, and the stations {shape}.")
    table.names.append(name)
    table.columns.append(["" if cell != cell else cell for cell in np.ravel(cells).tolist()])
    return replace(source, **chosen)


def _flat(*arrays: Any) -> tuple[Array, tuple[int, ...]]:
    try:
        broadcast = np.array(np.broadcast_arrays(*arrays), float)
    except ValueError as error:
        raise GravigridError(f"The arrays must be numbers of matching shapes: {error}") from None
    return broadcast.reshape(len(arrays), -1), broadcast.shape[1:]


def _places(lon: Any, lat: Any, height: Any) -> tuple[Located, tuple[int, ...]]:
    (lon, lat, height), shape = _flat(lon, lat, height)
    if (abs(lat) > 90).any() or (abs(lon) > 360).any():
        raise GravigridError("Longitudes and latitudes must be degrees, in that order.")
    return Located(lon, lat, height, np.zeros(len(lon), np.int64), "", ()), shape
