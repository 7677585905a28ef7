"""The algorithms that write a folder of results."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingOutputFile,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingUtils,
    QgsProject,
)
from qgis.PyQt.QtCore import QTimer

from ...core.base.progress import Progress
from ...core.recipe.adjustment import ADJUSTMENT_OPTIONS, AdjustmentRecipe
from ...core.recipe.document import load_recipe
from ..translation import tr
from .base import Algorithm

_OUTPUTS = {
    "anomaly.tif": ("ANOMALY", QgsProcessingOutputRasterLayer, "Result"),
    "error.tif": ("ERROR", QgsProcessingOutputRasterLayer, "Standard error"),
    "stations.gpkg": ("STATIONS", QgsProcessingOutputVectorLayer, "Checked stations"),
    "recipe.json": ("RECIPE_FILE", QgsProcessingOutputFile, "Recipe"),
    "stations.csv": ("STATIONS", QgsProcessingOutputFile, "Stations"),
    "occupations.csv": ("OCCUPATIONS", QgsProcessingOutputFile, "Occupations"),
    "ties.geojson": ("TIES", QgsProcessingOutputVectorLayer, "Ties"),
    "study.csv": ("TABLE", QgsProcessingOutputFile, "Table"),
    "compare.csv": ("TABLE", QgsProcessingOutputFile, "Table"),
    # The batch dialog of QGIS 3.22 to 3.40 fails on any HTML output.
    "report.html": ("REPORT", QgsProcessingOutputFile, "Report"),
}


class _Styler(QgsProcessingLayerPostProcessorInterface):
    # QGIS owns the C++ half only.
    waiting: ClassVar[list[_Styler]] = []

    def __init__(self, result: Any, folder: Path) -> None:
        super().__init__()
        self._result, self._folder = result, folder
        _Styler.waiting[:] = [*_Styler.waiting[-499:], self]

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        from ..layers import drawn_as_stored
        from ..tasks import explain

        # The style holds on to the previews of a whole run.
        result, self._result = self._result, None
        try:
            result.style(drawn_as_stored(layer))
        except Exception as error:
            feedback.pushWarning(explain(error))
        # Later versions of QGIS put the layer into the tree only after this call.
        QTimer.singleShot(0, partial(self._arrange, layer.id(), result))

    def _arrange(self, layer_id: str, result: Any) -> None:
        from ..results import arrange

        if (node := QgsProject.instance().layerTreeRoot().findLayer(layer_id)) is not None:
            arrange(node, result, self._folder, [])


class _FolderAlgorithm(Algorithm):
    files: ClassVar[tuple[str, ...]]

    def add_folder(self) -> None:
        self.addParameter(
            QgsProcessingParameterBoolean("OVERWRITE", tr("Replace earlier results in the folder"), False)
        )
        self.addParameter(QgsProcessingParameterFolderDestination("OUTPUT", tr("Output folder")))
        for name, kind, label in (_OUTPUTS[file] for file in self.files):
            self.addOutput(kind(name, tr(label)))

    @property
    def overwrite(self) -> bool:
        return self.parameterAsBoolean(self.given, "OVERWRITE", self.context)

    def folder(self) -> Path:
        return Path(self.parameterAsFileOutput(self.given, "OUTPUT", self.context))

    def outputs(self, folder: Path) -> dict[str, Any]:
        return {"OUTPUT": str(folder), **{_OUTPUTS[file][0]: str(folder / file) for file in self.files}}

    def deliver(self, outcome: Any, folder: Path) -> dict[str, Any]:
        from ..results import result_layers

        self.tell(outcome.review.findings.sentences, outcome.review.findings.warnings)
        for each in result_layers(outcome, folder)[::-1]:
            if each.file in self.files and self.context.project():
                path = str(folder / each.file)
                # Without the hint, QGIS tries a raster as a vector layer first, and logs that it cannot open it.
                hints = QgsProcessingUtils.LayerHint
                hint = hints.Raster if each.file.endswith(".tif") else hints.Vector
                output = _OUTPUTS[each.file][0]
                details = QgsProcessingContext.LayerDetails(each.name, self.context.project(), output, hint)
                details.forceName = True
                self.context.addLayerToLoadOnCompletion(path, details)
                self.context.layerToLoadOnCompletionDetails(path).setPostProcessor(_Styler(each, folder))
        return self.outputs(folder)


class Grid(_FolderAlgorithm):
    key, title = "grid", "Grid stations"
    summary = (
        "Grids gravity or GNSS/levelling stations by least-squares collocation, to a raster of values and one of "
        "standard errors. Only the stations and their value field are needed: whatever is left empty is tuned by "
        "leave-one-out. The folder also gets the checked stations, a recipe that repeats the run, and a report."
    )
    files: ClassVar[tuple[str, ...]] = ("anomaly.tif", "error.tif", "stations.gpkg", "recipe.json", "report.html")

    def define(self) -> None:
        self.add_recipe(self.key)
        self.add_folder()

    def compute(self, progress: Progress) -> dict[str, Any]:
        from ...core.jobs.grid import run_into

        folder = self.folder()
        return self.deliver(run_into(self.inputs(), folder, self.overwrite, progress, self.key == "grid"), folder)


class Check(Grid):
    key, title = "check", "Check stations"
    summary = (
        "Predicts each station from the others and flags those that are off by too many local standard errors. With "
        "several layers or a survey field, it estimates each survey's offset. No grid is made."
    )
    files = ("stations.gpkg", "recipe.json", "report.html")


class RunRecipe(_FolderAlgorithm):
    key, title = "run", "Run a recipe"
    summary = "Repeats the run that a recipe.json describes, with the stations and parameters that it names."
    files = ("anomaly.tif", "error.tif", "recipe.json", "report.html")

    def define(self) -> None:
        self.addParameter(QgsProcessingParameterFile("RECIPE", tr("Recipe"), extension="json"))
        self.add_folder()

    def compute(self, progress: Progress) -> dict[str, Any]:
        from ...core.jobs.grid import run_into
        from ...core.jobs.inputs import Inputs

        recipe, folder = load_recipe(self.parameterAsFile(self.given, "RECIPE", self.context)), self.folder()
        return self.deliver(run_into(Inputs(recipe), folder, self.overwrite, progress), folder)


class Adjust(_FolderAlgorithm):
    key, title = "adjust", "Adjust meter readings"
    summary = (
        "Adjusts the files of CG-5, CG-6 and Burris gravimeters, or a field book, to stations with gravity and its "
        "error. The tide, each loop's drift and any tares are taken off. Part several bases with semicolons."
    )
    files = ("stations.csv", "occupations.csv", "ties.geojson", "recipe.json", "report.html")

    def define(self) -> None:
        kind = QgsProcessing.SourceType.TypeFile
        self.addParameter(QgsProcessingParameterMultipleLayers("FILES", tr("Files of the meters"), kind))
        self.add_options(ADJUSTMENT_OPTIONS.values())
        self.add_folder()

    def compute(self, progress: Progress) -> dict[str, Any]:
        from ...core.jobs.adjust import adjust_into

        files, folder = self.parameterAsFileList(self.given, "FILES", self.context), self.folder()
        recipe = AdjustmentRecipe(tuple(files), **self.values(ADJUSTMENT_OPTIONS.values()))
        findings = adjust_into(recipe, folder, self.overwrite, progress).findings
        self.tell(findings.sentences, findings.warnings)
        return self.outputs(folder)


class Compare(_FolderAlgorithm):
    key, title = "compare", "Compare methods"
    summary = (
        "Validates collocation, a local surface, a weighted mean and surface plus collocation on the same stations, "
        "overall and by height or a class field, with tests of the residuals and of the stated errors."
    )
    files: ClassVar[tuple[str, ...]] = ("compare.csv", "report.html")

    def define(self) -> None:
        self.add_recipe(self.key.removeprefix("study_"))
        self.add_folder()

    def compute(self, progress: Progress) -> dict[str, Any]:
        from ...core.jobs.study import study

        name, folder = self.key.removeprefix("study_"), self.folder()
        findings = study(self.inputs(), name, self.job_options(), folder, self.overwrite, progress)
        self.tell(findings.sentences, findings.warnings)
        return self.outputs(folder)


class DegreeStudy(Compare):
    key, title = "study_degree", "Degree study"
    summary = "Removes a gravity model to several degrees, tunes the covariance for each, and recommends a degree."
    files = ("study.csv", "report.html")


class SpacingStudy(DegreeStudy):
    key, title = "study_spacing", "Spacing study"
    summary = "Thins the survey to several spacings and tunes each, to show how much of the noise is unresolved signal."


class ParameterStudy(DegreeStudy):
    key, title = "study_parameters", "Parameter study"
    summary = "Searches C0, CL and noise by leave-one-out for every model, and shows the region near each minimum."


FOLDER_ALGORITHMS = (Adjust, Grid, Check, RunRecipe, Compare, DegreeStudy, SpacingStudy, ParameterStudy)
