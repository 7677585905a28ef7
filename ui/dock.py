"""The dock: its tools, the panel of steps, and the bar that runs them."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from html import escape
from typing import Any, Callable

from qgis.core import Qgis, QgsProject
from qgis.gui import QgsDockWidget, QgsScrollArea
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QFileDialog, QFrame, QProgressBar, QWidget

from ..core.base.errors import GravigridError
from ..core.jobs.grid import glance
from ..core.planning.planned import Planned
from ..core.recipe.recipe import Recipe
from ..plugin import project_state
from ..plugin.tasks import Runner, explain
from ..plugin.translation import tr
from .openers import Openers
from .panel import Panel
from .runs import Runs
from .widgets import button, column_of, in_row, tool_button


class Dock(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__("Gravigrid", iface.mainWindow())
        self.setObjectName("GravigridDock")
        self._iface, self.panel = iface, Panel(iface.mapCanvas())
        self.runs, self.glancer = Runs(self.panel, iface.mapCanvas()), Runner(self)
        self.openers = Openers(self.panel, self.runs.runner)
        self._seen: Planned | None = None
        # Until the user changes something, the project's stored settings stay as they are.
        self._edited = False
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.setInterval(300)
        self._build()
        self._connect()
        self.restore_from_project()

    def load_demo(self) -> None:
        self._try(self.openers.load_demo)

    def restore_from_project(self) -> None:
        if project_state.has_state():
            self._try(lambda: self.panel.set_document(project_state.read_state()))
        self._edited = False
        self._pause.start()

    def shut_down(self) -> None:
        """Before the plugin is unloaded."""
        self._save()
        project = QgsProject.instance()
        project.writeProject.disconnect(self._save)
        project.cleared.disconnect(self._project_closed)
        self._stop_everything()
        self.panel.stations.release()
        self.panel.check.release()
        self.panel.blockSignals(True)
        if self.panel.trend.manager:
            self.panel.trend.manager.stop()

    def _build(self) -> None:
        tools = in_row(
            tool_button(
                tr("Import…"),
                tr("Read a table of stations in any format"),
                partial(self._try, self._import),
                "mActionAddDelimitedTextLayer.svg",
            ),
            tool_button(
                tr("Recipe…"),
                tr("Load the recipe.json of an earlier run"),
                partial(self._try, self._open_recipe),
                "mActionFileOpen.svg",
            ),
            tool_button(tr("Load demo"), tr("Open a small synthetic survey"), self.load_demo, "mIconPointLayer.svg"),
            None,
        )
        self.scroll = QgsScrollArea()
        self.scroll.setWidgetResizable(True)
        self.scroll.setFrameShape(QFrame.Shape.NoFrame)
        self.scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAsNeeded)
        self.scroll.setWidget(self.panel)
        self.progress = QProgressBar()
        self.run_button = button(
            tr("Run"),
            tr("Tune what is left empty, grid, and add the results to the map"),
            partial(self._try, self.runs.run),
        )
        self.run_button.setStyleSheet("QPushButton { font-weight: bold }")
        self.cancel_button = button(tr("Cancel"), tr("Stop; earlier results are kept"), self.runs.runner.cancel)
        body = QWidget()
        column_of(
            body, tools, self.scroll, self.progress, in_row(self.run_button, self.cancel_button)
        ).setContentsMargins(4, 0, 4, 4)
        self.setWidget(body)
        self._set_busy(False)

    def _connect(self) -> None:
        panel, runs, project = self.panel, self.runs, QgsProject.instance()
        panel.trend.analyse_asked.connect(partial(self._try, runs.analyse))
        panel.covariance.tune_asked.connect(partial(self._try, runs.tune))
        panel.check.check_asked.connect(partial(self._try, partial(runs.run, with_grid=False)))
        panel.more.start_asked.connect(partial(self._try, runs.start_more))
        panel.grid.layout_asked.connect(partial(self._try, runs.lay_out))
        runs.laid_out.connect(self._iface.openLayoutDesigner)
        panel.changed.connect(self._changed)
        panel.grid.folder.fileChanged.connect(self._note_edit)
        runs.runner.advanced.connect(self._advance)
        runs.runner.busy_changed.connect(self._set_busy)
        # Queued, so that they come after the notice of a finished task that QGIS adds.
        runs.runner.failed.connect(self._complain, Qt.ConnectionType.QueuedConnection)
        runs.succeeded.connect(self._tell, Qt.ConnectionType.QueuedConnection)
        self.openers.opened.connect(self._show_layer)
        self.glancer.failed.connect(lambda problem: panel.stations.report([], [problem]))
        self._pause.timeout.connect(self._refresh)
        project.writeProject.connect(self._save)
        project.cleared.connect(self._project_closed)

    def _try(self, action: Callable[[], Any]) -> None:
        try:
            action()
        except Exception as error:
            self._complain(explain(error))

    def _complain(self, problem: str) -> None:
        self._push(problem, Qgis.MessageLevel.Critical, 0)

    def _tell(self, sentence: str, warnings: list[str]) -> None:
        if warnings:
            self._push(" ".join(warnings), Qgis.MessageLevel.Warning, 0)
        elif sentence:
            self._push(sentence, Qgis.MessageLevel.Success, 8)

    def _push(self, text: str, level: Any, seconds: int) -> None:
        self._clear_message()
        bar = self._iface.messageBar()
        bar.pushMessage("Gravigrid", escape(text, quote=False), level, seconds)

    def _clear_message(self) -> None:
        bar = self._iface.messageBar()
        for item in bar.items():
            if item.title() == "Gravigrid" or item.text().startswith("Gravigrid: "):
                bar.popWidget(item)

    def _set_busy(self, busy: bool) -> None:
        if busy:
            self._clear_message()
            self._advance(0, "")
        self.progress.setVisible(busy)
        self.cancel_button.setVisible(busy)
        panel = self.panel
        for each in (self.run_button, panel.trend.analyse, panel.covariance.tune, panel.check.check, panel.more.start):
            each.setEnabled(not busy)

    def _advance(self, percent: int, stage: str) -> None:
        self.progress.setValue(percent)
        self.progress.setFormat(f"{tr(stage)} %p%")

    def _note_edit(self) -> None:
        self._edited = True

    def _changed(self, step: int) -> None:
        self._note_edit()
        # The DEM, in the second step, is part of what is said of the stations.
        if step <= 1:
            self._seen = None
            self.glancer.abandon()
        self._pause.start()

    def _refresh(self) -> None:
        """Count the stations and the cells, once the user has paused."""
        if self._edited and self.panel.stations.chosen():
            self._save()
        try:
            if self._seen is not None:
                self.panel.grid.show_size(self.panel.recipe(), self._seen)
            elif not self.glancer.busy:
                self.glancer.start(tr("Reading the stations"), partial(glance, self.panel.inputs()), self._glanced)
        except GravigridError as error:
            if self._seen is None:
                self.panel.stations.report([], [explain(error)])
            self.panel.grid.size_note.say(explain(error) * (self._seen is not None), warning=True)

    def _glanced(self, seen: Planned) -> None:
        self._seen = seen
        self.panel.stations.show_stations(seen.start)
        self._refresh()

    def _save(self) -> None:
        # A half-typed number is not stored; the last valid settings stay.
        with suppress(GravigridError):
            if self._edited:
                project_state.write_state(self.panel.document())

    def _stop_everything(self) -> None:
        self._pause.stop()
        self.runs.runner.abandon()
        self.runs.forget()
        self.glancer.abandon()

    def _project_closed(self) -> None:
        self.panel.set_recipe(Recipe(), [])
        self.panel.grid.folder.setFilePath("")
        self.panel.clear()
        self._stop_everything()
        self._edited = False

    def _show_layer(self, layer: Any, notes: list[str]) -> None:
        canvas = self._iface.mapCanvas()
        canvas.setExtent(canvas.mapSettings().layerExtentToOutputExtent(layer, layer.extent()).scaled(1.1))
        canvas.refresh()
        self._tell("", notes)

    def _import(self) -> None:
        path = QFileDialog.getOpenFileName(self, tr("Table of stations"))[0]
        if path:
            self.openers.import_file(path)

    def _open_recipe(self) -> None:
        path = QFileDialog.getOpenFileName(self, tr("Recipe"), "", "JSON (*.json)")[0]
        if path:
            self.openers.open_recipe(path)
