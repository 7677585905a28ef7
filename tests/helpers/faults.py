"""The cases of ../shared/faults that are about files, units and places, and how each is judged."""

import re
import shlex

import numpy as np
from gravigrid.core.formats.gdal import backend

from .surveys import DATA

FAULTS = DATA.parent / "faults"
CASES = ("aseg-gdf2", "dem-in-feet", "dem-in-unlabelled-feet", "depth-of-999", "gxf-dem", "heights-in-feet", "microgal",
         "region-in-degrees", "sheet-of-notes", "site-grid", "srtm-tile-with-sea", "touching-columns",
         "web-mercator-terrain")  # fmt: skip


def commands(case):
    """The case's own and, if it has one, the clean one; without their outputs. They run in the case's folder."""
    return [
        shlex.split(line)[:-2] for line in re.findall(r"gravigrid (grid .*)", (FAULTS / case / "case.txt").read_text())
    ]


def judged(case, folder, clean, said):
    """Whether the run into `folder`, which said this, is right; what was wanted; and what was found."""
    text = (FAULTS / case / "case.txt").read_text()
    if cause := re.search(r"refusal that names the cause \((\w+)\)", text):
        is_right = cause[1] in said and not (folder / "anomaly.tif").exists()
        return is_right, f"a refusal that says {cause[1]}", "refused" if is_right else said
    if first := re.search(r"first station is (\S+) mGal", text):
        found = np.genfromtxt(folder / "stations.csv", delimiter=",", names=True)["value"][0]
        return found == float(first[1]), f"{first[1]} at the first station", f"{found:g}"
    limit, apart = float(re.search(r"within (\S+) mGal", text)[1]), abs(_raster(folder) - _raster(clean)).max()
    return apart <= limit, f"within {limit:g}", f"{apart:.2g}"


def in_the_dock(dock, case):
    """Imports the case's table, sets its options and runs. Returns the folder of results and the messages."""
    from gravigrid.core.cli.parser import build_parser, recipe_from
    from gravigrid.core.recipe.document import with_paths
    from gravigrid.core.recipe.recipe import OPTIONS
    from qgis.core import QgsProject, QgsRasterLayer

    from .desktop import notes, press, settle, window_of

    recipe = recipe_from(build_parser().parse_args([*commands(case)[0], "-o", "unused"]))
    recipe = with_paths(recipe, lambda name: str(FAULTS / case / name))
    dock.openers.import_file(recipe.sources[0].path)
    settle(dock)
    dialog = window_of(dock, "ImportDialog")
    chosen = {role: getattr(recipe.sources[0], role) for role in ("value", "height", "lon", "lat")}
    numbers = {role: str(dialog._table.index(name) + 1) for role, name in chosen.items() if name}
    dialog.form.set_values({**numbers, "station_crs": recipe.sources[0].station_crs})
    press(dock, dialog.start)
    if recipe.dem:
        QgsProject.instance().addMapLayer(QgsRasterLayer(recipe.dem, "DEM"))
    dock.panel.set_values({name: getattr(recipe, name) for name in OPTIONS})
    dock.panel.grid.results = FAULTS / "nothing"
    press(dock, dock.run_button)
    return dock.panel.grid.results, notes(dock)


def predicted_in_the_dock(dock, case, command, folder):
    """Imports the tables of a command of `predictions.py`, and predicts from their layers as the dock does."""
    from dataclasses import replace

    from gravigrid.core.base.progress import SILENT
    from gravigrid.core.cli.parser import build_parser, recipe_from
    from gravigrid.core.formats.staging import Staging
    from gravigrid.core.recipe.job_options import JobOptions
    from gravigrid.plugin.inputs import LayerInputs, predicted_layer
    from gravigrid.plugin.layers import Features

    from .desktop import press, settle, window_of

    def imported(name, source):
        dock.openers.import_file(str(FAULTS / case / name))
        settle(dock)
        dialog = window_of(dock, "ImportDialog")
        chosen = {role: getattr(source, role) for role in ("value", "height", "time")}
        numbers = {role: str(dialog._table.index(name) + 1) for role, name in chosen.items() if name}
        words = {name: getattr(source, name) for name in ("station_crs", "quantity", "platform")}
        dialog.form.set_values(numbers)
        dialog.form.set_values(words)
        press(dock, dialog.start)
        entry = dock.panel.stations.entries[0]
        return Features.of_layer(entry.layer), entry.source()

    recipe = recipe_from(build_parser().parse_args([*command, "-o", "unused"]))
    layers, sources = zip(*(imported(each.path, each) for each in recipe.sources))
    is_local = recipe.sources[0].station_crs == "local"
    points, columns = imported("truth.csv", type(sources[0])(value="value", station_crs="local" * is_local))
    with Staging(folder) as staging:
        inputs = LayerInputs(replace(recipe, sources=sources), layers)
        predicted_layer(inputs, points, columns.height * bool(sources[0].height), JobOptions(), staging, SILENT)
        staging.publish()
    return folder / "predicted.csv"


def _raster(folder):
    path = str(folder / "anomaly.tif")
    shape = backend().raster_info(path).shape
    return backend().read_window(path, slice(0, shape[0]), slice(0, shape[1]), shape)
