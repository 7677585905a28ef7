"""Bringing stations and settings into the panel: the demo, a table, or a saved recipe."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QInputDialog

from ..core.base.progress import SILENT, Progress
from ..core.formats.vectors import SeveralLayersError, read_table
from ..core.jobs.demo import write_demo
from ..core.recipe.document import load_recipe, read_document
from ..core.recipe.migrations import stored_source
from ..core.recipe.recipe import Recipe
from ..core.recipe.source import Source, is_line_key, station_key
from ..plugin.folders import profile_folder
from ..plugin.importing import Imported, import_table
from ..plugin.layers import drawn_as_stored
from ..plugin.tasks import Runner
from ..plugin.translation import tr
from .editors import layer_with_source
from .import_dialog import ImportDialog
from .panel import Panel


class Openers(QObject):
    #: A new layer of stations, and what was skipped in reading it.
    opened = pyqtSignal(object, list)

    def __init__(self, panel: Panel, runner: Runner) -> None:
        super().__init__(panel)
        self._panel, self._runner = panel, runner

    def load_demo(self) -> None:
        folder = profile_folder("demo")
        table, dem = folder / "synthetic-stations.csv", folder / "synthetic-dem.tif"
        if not (table.exists() and dem.exists()):
            write_demo(folder)
        source = Source(value="anomaly", height="height")
        path, fields, *_ = import_table(read_table(str(table)), source, folder, SILENT)
        if not layer_with_source(str(dem)):
            heights = QgsProject.instance().addMapLayer(QgsRasterLayer(str(dem), tr("Demo DEM (synthetic)")))
            QgsProject.instance().layerTreeRoot().findLayer(heights).setItemVisibilityChecked(False)
        layer = self._add_layer(path, tr("Demo stations (synthetic)"), [])
        self._panel.set_recipe(Recipe(dem=str(dem), height_slope="auto", cell="0.005deg"), [(layer, fields, False)])

    def import_file(self, path: str, sheet: str = "") -> None:
        def read(progress: Progress) -> Any:
            try:
                return read_table(path, sheet, progress)
            except SeveralLayersError as several:
                return several.names

        def preview(found: Any) -> None:
            if isinstance(found, list):
                self._ask_for_sheet(path, found)
                return
            dialog = ImportDialog(found, self._panel)
            dialog.imported.connect(lambda result: self._use_imported(Path(path).stem, result))
            dialog.show()

        self._runner.start(tr("Reading the table"), read, preview)

    def open_recipe(self, path: str) -> None:
        """With the project's own layers if it was made from them, and else with copies of the files that it names."""
        recipe, project = load_recipe(path), QgsProject.instance()
        origins = read_document(path).get("layers", [])
        if origins and all(project.mapLayer(origin["id"]) for origin in origins):
            layers = [
                (project.mapLayer(each["id"]), stored_source(each["source"]), each["selected_only"]) for each in origins
            ]
            self._panel.set_recipe(recipe, layers)
            return
        folder = profile_folder("imports")

        def copy(progress: Progress) -> list[Any]:
            steps = [
                (source, progress.share(index, len(recipe.sources))) for index, source in enumerate(recipe.sources)
            ]
            return [
                import_table(read_table(source.path, source.layer, step), source, folder, step)
                for source, step in steps
            ]

        def use(copies: list[Any]) -> None:
            layers, keys, excluded = [], [], set(recipe.excluded)
            for number, (source, (file, fields, notes, rows)) in enumerate(zip(recipe.sources, copies)):
                layers.append((self._add_layer(file, Path(source.path).stem, notes), fields, False))
                features = enumerate(rows.tolist(), 1) if excluded else ()
                keys += [station_key(number, each) for each, row in features if station_key(number, row) in excluded]
            keys += filter(is_line_key, recipe.excluded)
            self._panel.set_recipe(replace(recipe, exclude=",".join(keys)), layers)

        self._runner.start(tr("Reading the stations"), copy, use)

    def _ask_for_sheet(self, path: str, names: list[str]) -> None:
        question = QInputDialog(self._panel)
        question.setWindowTitle("Gravigrid")
        question.setLabelText(tr("Layer or sheet"))
        question.setComboBoxItems(names)
        question.textValueSelected.connect(lambda sheet: self.import_file(path, sheet))
        question.finished.connect(question.deleteLater)
        question.open()

    def _use_imported(self, name: str, imported: Imported) -> None:
        layer = self._add_layer(imported.path, name, imported.notes)
        self._panel.stations.entries[-1].set_source(layer, imported.source, False)

    def _add_layer(self, path: Path, name: str, notes: list[str]) -> Any:
        layer = QgsProject.instance().addMapLayer(drawn_as_stored(QgsVectorLayer(str(path), name)))
        self.opened.emit(layer, notes)
        return layer
