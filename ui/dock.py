"""The dock: its tools, the pages, and under them the notes and the bar that runs them."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from html import escape
from textwrap import shorten
from typing import Any, Callable

from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QFileDialog, QProgressBar, QWidget

from ..core.base.errors import GravigridError
from ..core.base.notes import Doubt
from ..core.jobs.grid import glance
from ..core.planning.planned import Planned
from ..plugin import project_state
from ..plugin.remedies import in_the_docks_words
from ..plugin.tasks import Runner, problem_in
from ..plugin.translation import tr
from .manual import Manual
from .note_list import NoteList
from .openers import Openers
from .panel import Panel
from .results import Results
from .runs import Runs
from .widgets import ElidedLabel, button, column_of, explained, in_row, tool_button

# The message bar shows this many letters in one line on a laptop.
_LINE_LETTERS = 70
_PAUSE_MS = 300


class Dock(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__("Gravigrid", iface.mainWindow())
        self.setObjectName("GravigridDock")
        self._iface = iface
        if QgsApplication.themeName() == "Night Mapping":
            # Empty boxes show defaults and found values in half of the text's colour, which this theme makes too dim.
            self.setStyleSheet("QLineEdit:enabled { color: white; background: #222 }")
        self.panel = Panel(iface.mapCanvas())
        self.results = Results(self.panel)
        self.runs = Runs(self.panel, self.results, iface.mapCanvas())
        self.glancer = Runner(self)
        self.openers = Openers(self.panel, self.results, self.runs.runner)
        self.manual: Manual | None = None
        self._seen: Planned | None = None
        # What stopped the last action, what stops the inputs from being read, and what the last action had to say.
        self._problems: list[str] = []
        self._refusals: list[str] = []
        self._passing_notes: list[str] = []
        # Until the user changes something, the project's stored settings stay as they are.
        self._edited = False
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.setInterval(_PAUSE_MS)
        self._build()
        self._connect()
        self.restore_from_project()

    def load_demo(self) -> None:
        self._try(self.openers.load_demo)

    def restore_from_project(self) -> None:
        if project_state.has_state():
            self._try(self._restore)
        self._edited = False
        self._pause.start()

    def document(self) -> dict[str, Any]:
        """The settings and the runs, as the project keeps them."""
        try:
            settings = self.panel.settings()
        except GravigridError:
            # A half-typed number is not stored; the last valid settings are.
            if self.panel.survey not in self.panel.surveys.settings:
                raise
            settings = self.panel.surveys.settings[self.panel.survey]
        return self.panel.surveys.as_document(settings)

    def shut_down(self) -> None:
        """Before the plugin is unloaded."""
        self._save()
        for signal, slot in self._project_slots():
            signal.disconnect(slot)
        self._stop_everything()
        self.panel.release()

    def _build(self) -> None:
        self.help_button = tool_button(tr("Help"), tr("Open the manual"), self._open_manual, "mActionHelpContents.svg")
        tools = in_row(
            tool_button(
                tr("Import…"),
                tr("Read a table of stations in any format"),
                partial(self._try, self._import),
                "mActionAddDelimitedTextLayer.svg",
            ),
            tool_button(
                tr("Open run…"),
                tr("Choose the recipe.json of a saved run, for its settings and its results"),
                partial(self._try, self._open_recipe),
                "mActionFileOpen.svg",
            ),
            tool_button(tr("Load demo"), tr("Open a small synthetic survey"), self.load_demo, "mIconPointLayer.svg"),
            None,
            self.help_button,
        )
        self.notes = NoteList()
        self.status = explained(ElidedLabel(""), tr("The last run"))
        self.progress = QProgressBar()
        self.cancel_button = button(tr("Cancel"), tr("Stop; earlier results are kept"), self.runs.runner.cancel)
        self.run_button = button(
            tr("Run"),
            tr("Tune what is left empty, grid, and add the results to the map"),
            partial(self._try, self.runs.run),
        )
        self.run_button.setStyleSheet("QPushButton { font-weight: bold }")
        self.run_button.setMinimumWidth(6 * self.fontMetrics().height())
        # Run keeps its place while Cancel comes and goes, so that a double click cannot land on that.
        bar = in_row(self.status, self.progress, self.cancel_button, self.run_button, stretched=self.status)
        bar.layout().setStretchFactor(self.progress, 1)
        body = QWidget()
        layout = column_of(body, tools, self.panel, self.notes, bar)
        layout.setContentsMargins(2, 0, 2, 2)
        layout.setSpacing(2)
        layout.setStretchFactor(self.panel, 1)
        self.setWidget(body)
        self._set_busy(False)

    def _connect(self) -> None:
        panel, runs, results = self.panel, self.runs, self.results
        panel.model.analyse_asked.connect(partial(self._try, runs.analyse))
        panel.model.tune_asked.connect(partial(self._try, runs.tune))
        panel.check.check_asked.connect(partial(self._try, partial(runs.run, with_grid=False)))
        panel.more.start_asked.connect(partial(self._try, runs.start_more))
        panel.grid.runs.open_asked.connect(partial(self._try, self.openers.reopen))
        panel.grid.runs.layout_asked.connect(partial(self._try, results.lay_out))
        panel.grid.runs.difference_asked.connect(partial(self._try, runs.compare))
        panel.changed.connect(self._changed)
        panel.survey_changed.connect(runs.forget)
        results.laid_out.connect(self._iface.openLayoutDesigner)
        results.shown.connect(self._show_notes)
        results.listed.connect(self._save_change)
        runs.runner.advanced.connect(self._advance)
        runs.runner.busy_changed.connect(self._set_busy)
        # Queued, so that they come after the notice of a finished task that QGIS adds.
        runs.runner.refused.connect(self._complain, Qt.ConnectionType.QueuedConnection)
        results.reader.refused.connect(self._complain, Qt.ConnectionType.QueuedConnection)
        runs.succeeded.connect(self._tell, Qt.ConnectionType.QueuedConnection)
        self.notes.remedy_asked.connect(partial(self._try, panel.apply))
        self.openers.opened.connect(self._show_layer)
        self.glancer.refused.connect(self._show_refusal)
        self._pause.timeout.connect(self._refresh)
        for signal, slot in self._project_slots():
            signal.connect(slot)

    def _project_slots(self) -> list[tuple[Any, Callable[..., None]]]:
        project = QgsProject.instance()
        return [
            (project.writeProject, self._save),
            (project.cleared, self._project_closed),
            (project.layersAdded, self._layers_added),
            (project.layersWillBeRemoved["QStringList"], self._layers_leaving),
        ]

    def _layers_added(self) -> None:
        self._try(self.panel.follow_added_layers)

    def _layers_leaving(self, ids: list[str]) -> None:
        self._try(self.panel.follow_leaving_layers, ids)

    def _try(self, action: Callable[..., Any], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as error:
            self._complain(problem_in(error))

    def _restore(self) -> None:
        self.panel.load(self.panel.surveys.load(project_state.read_state()))
        self.panel.follow_added_layers()
        self.results.show_last_run()

    def _complain(self, problem: str) -> None:
        self._problems = [problem]
        self._show_notes()
        self._push(in_the_docks_words(problem), Qgis.MessageLevel.Critical, 0)

    def _tell(self, sentence: str, passing_notes: list[str]) -> None:
        self._passing_notes = passing_notes
        self._show_notes()
        if any(isinstance(note, Doubt) for note in self._current_notes()):
            self._push(tr("The result is in doubt: see the first note in the dock."), Qgis.MessageLevel.Warning, 0)
        else:
            self._push(sentence, Qgis.MessageLevel.Success, 8)

    def _push(self, text: str, level: Any, seconds: int) -> None:
        self._clear_message()
        line = shorten(text, _LINE_LETTERS, placeholder="…")
        self._iface.messageBar().pushMessage("Gravigrid", escape(line, quote=False), level, seconds)

    def _clear_message(self) -> None:
        bar = self._iface.messageBar()
        for item in bar.items():
            if item.title() == "Gravigrid" or item.text().startswith("Gravigrid: "):
                bar.popWidget(item)

    def _current_notes(self) -> list[str]:
        """A run's notes go once an input has changed, since they may no longer hold."""
        notes = [*self._passing_notes, *self.results.current_notes()]
        if self._seen is not None:
            notes += [*self._seen.notes, *self._seen.start.stations.notes]
        return notes

    def _show_notes(self) -> None:
        self.notes.show_notes([*self._problems, *self._refusals], self._current_notes())
        self.status.setText(self.results.status())

    def _show_refusal(self, problem: str) -> None:
        self._refusals = [problem]
        self._show_notes()

    def _set_busy(self, busy: bool) -> None:
        if busy:
            self._clear_message()
            self._advance(0, "")
            self._problems = []
            self._show_notes()
        self.status.setVisible(not busy)
        self.progress.setVisible(busy)
        self.cancel_button.setVisible(busy)
        panel = self.panel
        for each in (self.run_button, panel.model.analyse, panel.model.tune, panel.check.check, panel.more.start):
            each.setEnabled(not busy)

    def _advance(self, percent: int, stage: str) -> None:
        self.progress.setValue(percent)
        self.progress.setFormat(f"{tr(stage)} %p%")

    def _changed(self, bears_on_plan: bool) -> None:
        self._edited = True
        if self._problems:
            self._clear_message()
        self._problems = []
        self._passing_notes = []
        if bears_on_plan or self._refusals:
            self._seen = None
            self.glancer.abandon()
        self.status.setText(self.results.status())
        self._pause.start()

    def _refresh(self) -> None:
        """Count the stations and the cells, once the user has paused."""
        self._refusals = []
        if self._seen is None:
            self.panel.stations.show_stations(None)
            self.panel.grid.size_note.say()
        try:
            if self.panel.survey:
                self._save()
                if self._seen is not None:
                    self.panel.grid.show_size(self.panel.recipe(), self._seen)
                elif not self.glancer.busy:
                    self.glancer.start(tr("Reading the stations"), partial(glance, self.panel.inputs()), self._glanced)
                    # The old notes stay until the new ones are known, so that the list does not jump.
                    return
        except GravigridError as error:
            self._refusals = [str(error)]
        self._show_notes()

    def _glanced(self, seen: Planned) -> None:
        self._seen = seen
        self.panel.stations.show_stations(seen)
        self._refresh()

    def _save_change(self) -> None:
        self._edited = True
        self._save()

    def _save(self) -> None:
        with suppress(GravigridError):
            if self._edited:
                project_state.write_state(self.document())

    def _stop_everything(self) -> None:
        self._pause.stop()
        self.runs.runner.abandon()
        self.runs.forget()
        self.results.reader.abandon()
        self.glancer.abandon()

    def _project_closed(self) -> None:
        self.panel.clear()
        self._stop_everything()
        self._edited = False
        self._refresh()

    def _show_layer(self, layer: Any, notes: list[str]) -> None:
        self._passing_notes = notes
        # A project's first layer gives the map its CRS, but only in the next turn of the event loop.
        QTimer.singleShot(0, partial(_zoom_to, self._iface.mapCanvas(), layer.id()))

    def _open_manual(self) -> None:
        self.manual = self.manual or Manual(self)
        self.manual.open_at(*self.panel.currentWidget().in_manual)

    def _import(self) -> None:
        path = QFileDialog.getOpenFileName(self, tr("Table of stations, or a gravimeter's file"))[0]
        if path:
            self.openers.import_file(path)

    def _open_recipe(self) -> None:
        path = QFileDialog.getOpenFileName(self, tr("Recipe"), "", "JSON (*.json)")[0]
        if path:
            self.openers.open_recipe(path)


def _zoom_to(canvas: Any, layer_id: str) -> None:
    layer = QgsProject.instance().mapLayer(layer_id)
    if layer is not None:
        canvas.setExtent(canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent()).scaled(1.1))
        canvas.refresh()
