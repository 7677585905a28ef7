"""Starting the dock's jobs, and bringing their results into the panel and the map."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QMessageBox

from ..core.base.errors import GravigridError
from ..core.formats.staging import Staging
from ..core.jobs.grid import Outcome, analyse, earlier_files, result_files, run
from ..core.jobs.reuse import Earlier
from ..core.jobs.study import study
from ..core.recipe.document import input_paths
from ..core.report.charts import Analysis
from ..core.report.content import Findings
from ..plugin.folders import default_output, unused
from ..plugin.inputs import LayerInputs, predicted_layer
from ..plugin.layers import Features, drawn_as_stored
from ..plugin.print_layout import make_layout
from ..plugin.releasing import released
from ..plugin.results import add_results, layers_using, remove_layers
from ..plugin.tasks import Runner
from ..plugin.translation import tr
from .findings_window import FindingsWindow
from .panel import Panel
from .preview import Preview

_NO_CHANGE = 99


class Runs(QObject):
    #: A sentence on the result, and the warnings.
    succeeded = pyqtSignal(str, list)
    laid_out = pyqtSignal(object)

    def __init__(self, panel: Panel, canvas: Any) -> None:
        super().__init__(panel)
        self._panel, self.runner = panel, Runner(self)
        self._changed_meanwhile = _NO_CHANGE
        self._gridded: tuple[Outcome, Path] | None = None
        self._earlier: Earlier | None = None
        self.preview = Preview(canvas, self)
        self.runner.busy_changed.connect(lambda busy: None if busy else self.preview.clear())
        panel.changed.connect(self._note_change)

    def forget(self) -> None:
        """The next run starts afresh."""
        self._earlier = None

    def analyse(self) -> None:
        self._start(tr("Analysing"), partial(analyse, self._panel.inputs(), False), self._show)

    def tune(self) -> None:
        self.forget()
        self._panel.forget_fit()
        self._start(tr("Tuning"), partial(analyse, self._panel.inputs(), True), self._show)

    def run(self, with_grid: bool = True) -> None:
        inputs = self._panel.inputs(with_mask=with_grid)
        folder = self._folder_for(result_files(inputs, with_grid)) if with_grid else self._new_folder("check")
        if folder is None:
            return
        staging = Staging(folder, input_paths(inputs.recipe))
        try:
            staging.check(result_files(inputs, with_grid), overwrite=True)
        except GravigridError:
            staging.discard()
            raise
        inputs.earlier, inputs.show_preview = self._earlier, self.preview.arrived.emit
        work = partial(run, inputs, staging, with_grid)
        self._start(
            tr("Gridding") if with_grid else tr("Checking"), work, partial(self._deliver, inputs, staging), staging
        )
        self.preview.expect()

    def start_more(self) -> None:
        more, inputs = self._panel.more, self._panel.inputs()
        asked = more.job_options()
        if more.job != "predict":
            folder = self._new_folder(more.job)
            work = partial(study, inputs, more.job, asked, folder, False)
            self._start(more.jobs.currentText(), work, partial(self._show_findings, folder))
        elif more.points.currentLayer():
            points, staging = Features.of_layer(more.points.currentLayer()), Staging(self._new_folder("points"))
            predict = partial(predicted_layer, inputs, points, more.height_field.currentField(), asked, staging)
            self._start(more.jobs.currentText(), predict, partial(self._add_points, staging), staging)
        else:
            raise GravigridError(tr("Choose the points to predict at."))

    def lay_out(self) -> None:
        if self._gridded:
            self.laid_out.emit(make_layout(*self._gridded))

    def _start(self, title: str, work: Any, deliver: Callable[[Any], None], staging: Staging | None = None) -> None:
        self._changed_meanwhile = _NO_CHANGE
        self.runner.start(title, work, deliver, staging.discard if staging else lambda: None)

    def _note_change(self, index: int) -> None:
        self._changed_meanwhile = min(self._changed_meanwhile, index)

    def _new_folder(self, stem: str) -> Path:
        return unused(Path(self._panel.grid.folder.filePath() or default_output()), stem)

    def _folder_for(self, files: list[str]) -> Path | None:
        """None if the user would rather not go on."""
        if not self._panel.grid.folder.filePath():
            return self._new_folder("run")
        folder = Path(self._panel.grid.folder.filePath())
        if not any((folder / name).exists() for name in files):
            return folder
        text = tr("{folder} holds earlier results. They stay as they are until the new ones are complete.").format(
            folder=folder
        )
        if layers_using(folder, files):
            text += " " + tr("Their layers in the map will be replaced.")
        box = QMessageBox(
            QMessageBox.Icon.Question, tr("Overwrite?"), text, QMessageBox.StandardButton.Cancel, self._panel
        )
        overwrite = box.addButton(tr("Overwrite"), QMessageBox.ButtonRole.DestructiveRole)
        keep = box.addButton(tr("Keep both"), QMessageBox.ButtonRole.AcceptRole)
        box.setDefaultButton(keep)
        box.exec()
        box.deleteLater()
        return (
            folder
            if box.clickedButton() is overwrite
            else self._new_folder("run")
            if box.clickedButton() is keep
            else None
        )

    def _show(self, analysis: Analysis) -> None:
        self._panel.show_analysis(analysis)
        self._panel.mark_stale(self._changed_meanwhile)

    def _deliver(self, inputs: LayerInputs, staging: Staging, outcome: Outcome) -> None:
        folder, changed = staging.destination, self._changed_meanwhile
        outdated, self._earlier = earlier_files(folder), outcome.earlier
        earlier = layers_using(folder, [*outdated, *(path.name for path in staging.folder.iterdir())])
        with released(earlier):
            staging.publish(outdated)
        remove_layers(earlier)
        layers, problems = add_results(outcome, folder)
        self._panel.show_outcome(outcome, layers, inputs)
        if outcome.rasters:
            self._gridded = replace(outcome, earlier=None), folder
            self._panel.grid.show_results(folder, outcome.rasters.warnings)
        self._panel.check.set_open(True)
        self._panel.mark_stale(changed)
        results = outcome.review.results
        across = tr(", across gaps of {block_km:g} km {block_rms:.3g} {unit}") * bool(results["block_rms"])
        done = (tr("LOO RMS {loo_rms:.3g} {unit}") + across + tr("; suspects: {outliers:,}.")).format(
            **results, unit=outcome.analysis.removal.unit
        )
        if outcome.review.lines:
            done = outcome.review.findings.sentences[0]
        self.succeeded.emit(done, [*outcome.review.findings.warnings, *problems])

    def _show_findings(self, folder: Path, findings: Findings) -> None:
        window = FindingsWindow(findings, folder, self._panel)
        window.applied.connect(self._panel.set_values)
        window.show()

    def _add_points(self, staging: Staging, warnings: list[str]) -> None:
        staging.publish()
        QgsProject.instance().addMapLayer(
            drawn_as_stored(QgsVectorLayer(str(staging.destination / "predicted.gpkg"), tr("Predicted points")))
        )
        self.succeeded.emit(
            tr("The predictions are in the map, and in {folder}.").format(folder=staging.destination), warnings
        )
