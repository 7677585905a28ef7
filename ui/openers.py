"""Bringing stations and settings into the panel: the demo, a table, a meter's file, or a saved run."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QInputDialog

from ..core.base.progress import SILENT, Progress
from ..core.formats.vectors import SeveralLayersError, read_table
from ..core.jobs.demo import write_demo
from ..core.meters.field_book import is_field_book
from ..core.meters.files import holds_readings
from ..core.recipe.adjustment import AdjustmentRecipe, load_adjustment
from ..core.recipe.document import load_recipe, read_document
from ..core.recipe.migrations import stored_source
from ..core.recipe.recipe import Recipe
from ..core.recipe.source import Source
from ..plugin.folders import profile_folder
from ..plugin.importing import Imported, import_table
from ..plugin.layers import IMPORTED_FROM, drawn_as_stored
from ..plugin.surveys import SavedRun, Settings, SurveyLayer
from ..plugin.tasks import Runner
from ..plugin.translation import tr
from .adjust_dialog import AdjustDialog
from .editors import layer_with_source
from .import_dialog import ImportDialog
from .panel import Panel
from .results import Results

_GENERIC_NAMES = ("gravity", "stations", "points", "lines", "data", "survey", "anomalies", "fieldbook", "readings")


class Openers(QObject):
    #: A new layer of stations, and what was skipped in reading it.
    opened = pyqtSignal(object, list)

    def __init__(self, panel: Panel, results: Results, runner: Runner) -> None:
        super().__init__(panel)
        self._panel = panel
        self._results = results
        self._runner = runner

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
        layer = self._add_layer(path, tr("Demo stations (synthetic)"))
        recipe = Recipe(dem=str(dem), height_slope="auto", cell="0.005deg")
        self._panel.load(Settings(recipe, [SurveyLayer(layer.id(), fields)]))
        self.opened.emit(layer, [])

    def import_file(self, path: str, sheet: str = "", may_adjust: bool = True) -> None:
        def read(progress: Progress) -> Any:
            if may_adjust and holds_readings(path):
                return AdjustmentRecipe((path,))
            try:
                table = read_table(path, sheet, progress)
            except SeveralLayersError as several:
                return several.names
            return AdjustmentRecipe((path,)) if may_adjust and not sheet and is_field_book(table) else table

        def preview(found: Any) -> None:
            if isinstance(found, AdjustmentRecipe):
                self._adjust(found)
                return
            if isinstance(found, list):
                self._ask_for_sheet(path, found)
                return
            dialog = ImportDialog(found, _survey_name(path), self._panel)
            dialog.imported.connect(lambda result, name: self._use_imported(path, result, name))
            dialog.show()

        self._runner.start(tr("Reading the table"), read, preview)

    def reopen(self, run: SavedRun) -> None:
        self.open_recipe(str(run.folder / "recipe.json"))

    def open_recipe(self, path: str) -> None:
        """With the project's own layers if it was made from them, and else with copies of the files that it names.

        The results that lie beside it come back too.
        """
        if adjustment := load_adjustment(path):
            self._adjust(adjustment)
            return
        recipe, document, project = load_recipe(path), read_document(path), QgsProject.instance()
        origins = document.get("layers", [])
        if origins and all(project.mapLayer(origin["id"]) for origin in origins):
            layers = [SurveyLayer(each["id"], stored_source(each["source"]), each["selected_only"]) for each in origins]
            self._use_recipe(Settings(recipe, layers), Path(path).parent, document)
            return
        folder = profile_folder("imports")

        def copy(progress: Progress) -> list[Any]:
            steps = [
                (source, progress.share(index, len(recipe.sources))) for index, source in enumerate(recipe.sources)
            ]
            return [
                import_table(read_table(source.path, source.layer, step), source, folder, step, keeps_keys=True)
                for source, step in steps
            ]

        def use(copies: list[Any]) -> None:
            layers = []
            for source, imported in zip(recipe.sources, copies):
                layer = self._add_copy(source.path, imported)
                layers.append(SurveyLayer(layer.id(), imported.source))
            self._use_recipe(Settings(recipe, layers), Path(path).parent, document)
            notes = [note for imported in copies for note in imported.notes]
            self.opened.emit(project.mapLayer(layers[0].id), notes)

        self._runner.start(tr("Reading the stations"), copy, use)

    def _use_recipe(self, settings: Settings, folder: Path, document: Any) -> None:
        self._panel.load(settings)
        if "results" not in document or not (folder / "stations.csv").exists():
            return
        layers = tuple(each.id for each in settings.layers)
        known = next((run for run in self._panel.surveys.runs if run.folder == folder), None)
        has_grid = "edges" in document["results"]
        run = SavedRun(folder, known.title if known else folder.name, layers, has_grid, self._panel.signature())
        # A layer may have been edited since, which only the run's own signature shows.
        self._results.reopen(known if known and known.layers == layers else run)

    def _adjust(self, recipe: AdjustmentRecipe) -> None:
        path = recipe.files[0] if recipe.files else "network"
        dialog = AdjustDialog(recipe, _survey_name(path), self._panel)
        dialog.imported.connect(lambda result, name: self._use_imported(path, result, name))
        dialog.is_a_table.connect(lambda: self.import_file(path, may_adjust=False))
        dialog.show()

    def _ask_for_sheet(self, path: str, names: list[str]) -> None:
        question = QInputDialog(self._panel)
        question.setWindowTitle("Gravigrid")
        question.setLabelText(tr("Layer or sheet"))
        question.setComboBoxItems(names)
        question.textValueSelected.connect(lambda sheet: self.import_file(path, sheet))
        question.finished.connect(question.deleteLater)
        question.open()

    def _use_imported(self, table: str, imported: Imported, name: str) -> None:
        layer = self._add_copy(table, imported, name)
        self._panel.take_imported(layer, imported.source)
        self.opened.emit(layer, imported.notes)

    def _add_copy(self, table: str, imported: Imported, name: str = "") -> Any:
        layer = self._add_layer(imported.path, name or _survey_name(table))
        layer.setCustomProperty(IMPORTED_FROM, Path(table).name)
        return layer

    def _add_layer(self, path: Path, name: str) -> Any:
        return QgsProject.instance().addMapLayer(drawn_as_stored(QgsVectorLayer(str(path), name)))


def _survey_name(table: str) -> str:
    """That of its file, with its folder's if it tells no survey from another."""
    path = Path(table)
    name = Path(path.name.removesuffix(".gz")).stem
    if name.lower() in _GENERIC_NAMES or QgsProject.instance().mapLayersByName(name):
        return f"{path.parent.name} {name}"
    return name
