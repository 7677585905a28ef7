"""Starting the dock's jobs, and publishing what they made."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QMessageBox

from ..core.base.errors import GravigridError
from ..core.base.memory import Memory
from ..core.formats.staging import Staging
from ..core.jobs.difference import DIFFERENCE_FILES, write_difference
from ..core.jobs.grid import Tuned, analyse, earlier_files, result_files, run
from ..core.jobs.reuse import Earlier
from ..core.jobs.saved_run import Outcome
from ..core.jobs.study import study
from ..core.recipe.document import input_paths
from ..core.recipe.quantities import QUANTITIES
from ..core.recipe.unused import result_quantity
from ..core.report.content import Findings
from ..plugin.folders import as_stem, default_output, unused
from ..plugin.inputs import predicted_layer
from ..plugin.layers import Features, drawn_as_stored
from ..plugin.releasing import released
from ..plugin.results import add_difference, layers_using, remove_layers
from ..plugin.surveys import SavedRun
from ..plugin.tasks import Runner
from ..plugin.translation import tr
from .findings_window import FindingsWindow
from .panel import Panel
from .preview import Preview
from .results import Results, summary_of


class Runs(QObject):
    #: One line on the result, and notes that are not saved with it.
    succeeded = pyqtSignal(str, list)

    def __init__(self, panel: Panel, results: Results, canvas: Any) -> None:
        super().__init__(panel)
        self._panel = panel
        self._results = results
        self.runner = Runner(self)
        self._earlier: Earlier | None = None
        self._memory = Memory()
        self.preview = Preview(canvas, self)
        self.runner.busy_changed.connect(lambda busy: None if busy else self.preview.clear())

    def forget(self) -> None:
        """The next run starts afresh."""
        self._earlier = None
        self._memory = Memory()

    def analyse(self) -> None:
        self._analyse(tr("Analysing"), tune=False)

    def tune(self) -> None:
        self._earlier = None
        self._panel.forget_fit()
        self._analyse(tr("Tuning"), tune=True)

    def run(self, with_grid: bool = True) -> None:
        inputs = self._panel.inputs(with_mask=with_grid)
        recipe = inputs.recipe
        survey = inputs.layers[0].name
        result = result_quantity(recipe, [source.quantity for source in recipe.sources])
        stem = as_stem(f"{survey} {QUANTITIES[result].column or result if with_grid else 'check'}")
        folder = self._folder_for(result_files(inputs, True), stem) if with_grid else self._new_folder(stem)
        if folder is None:
            return
        staging = Staging(folder, input_paths(recipe))
        try:
            staging.check(result_files(inputs, with_grid), overwrite=True)
        except GravigridError:
            staging.discard()
            raise
        layers = tuple(origin["id"] for origin in inputs.origins)
        title = self._unused_title(f"{survey}: {tr(QUANTITIES[result].label) if with_grid else tr('check')}", folder)
        saved = SavedRun(folder, title, layers, with_grid, self._panel.signature())
        inputs.earlier, inputs.memory = self._earlier, self._memory
        inputs.show_preview = self.preview.arrived.emit
        work = partial(run, inputs, staging, with_grid)
        self._start(
            tr("Gridding") if with_grid else tr("Checking"), work, partial(self._deliver, saved, staging), staging
        )
        self.preview.expect()

    def compare(self, later: SavedRun, earlier: SavedRun) -> None:
        staging = Staging(unused(later.folder.parent, "difference"))

        def deliver(sentence: str) -> None:
            staging.publish()
            title = tr("{later} less {earlier}").format(later=later.title, earlier=earlier.title)
            add_difference(staging.destination / DIFFERENCE_FILES[0], title)
            self.succeeded.emit(sentence, [])

        work = partial(write_difference, later.folder, earlier.folder, staging.folder)
        self._start(tr("Comparing the runs"), work, deliver, staging)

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

    def _analyse(self, title: str, tune: bool) -> None:
        inputs = self._panel.inputs()
        inputs.earlier, inputs.memory = self._earlier, self._memory
        survey, signature = self._panel.survey, self._panel.signature()

        def show(tuned: Tuned) -> None:
            if survey == self._panel.survey:
                self._earlier = tuned.earlier
                self._results.show_tuned(tuned, signature)

        self._start(title, partial(analyse, inputs, tune), show)

    def _start(self, title: str, work: Any, deliver: Callable[[Any], None], staging: Staging | None = None) -> None:
        self._panel.stations.waiting = None
        self.runner.start(title, work, deliver, staging.discard if staging else lambda: None)

    def _unused_title(self, title: str, folder: Path) -> str:
        taken = {each.title for each in self._panel.surveys.runs if each.folder != folder}
        titles = (f"{title} ({number})" if number > 1 else title for number in count(1))
        return next(each for each in titles if each not in taken)

    def _new_folder(self, stem: str) -> Path:
        return unused(Path(self._panel.grid.folder.filePath() or default_output()), stem)

    def _folder_for(self, files: list[str], stem: str) -> Path | None:
        """None if the user would rather not go on."""
        if not self._panel.grid.folder.filePath():
            return self._new_folder(stem)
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
        if box.clickedButton() is overwrite:
            return folder
        return self._new_folder(stem) if box.clickedButton() is keep else None

    def _deliver(self, saved: SavedRun, staging: Staging, outcome: Outcome) -> None:
        outdated = earlier_files(saved.folder)
        earlier = layers_using(saved.folder, [*outdated, *(path.name for path in staging.folder.iterdir())])
        with released(earlier):
            staging.publish(outdated)
        remove_layers(earlier)
        if saved.survey == self._panel.survey:
            self._earlier = outcome.earlier
        problems = self._results.add(saved, replace(outcome, earlier=None))
        if not saved.has_grid and saved.survey == self._panel.survey:
            self._panel.setCurrentWidget(self._panel.check)
        self.succeeded.emit(summary_of(outcome), problems)

    def _show_findings(self, folder: Path, findings: Findings) -> None:
        window = FindingsWindow(findings, folder, self._panel)
        window.applied.connect(self._panel.set_values)
        window.show()

    def _add_points(self, staging: Staging, warnings: list[str]) -> None:
        staging.publish()
        QgsProject.instance().addMapLayer(
            drawn_as_stored(QgsVectorLayer(str(staging.destination / "predicted.gpkg"), tr("Predicted points")))
        )
        saved = tr("The predictions are in the map, and in {folder}.").format(folder=staging.destination.name)
        self.succeeded.emit(saved, warnings)
