"""From gravimeters' files to a layer of stations: what is known, the loops' plots, and the occupations."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtCore import Qt, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QDialog, QLineEdit, QPlainTextEdit, QTabWidget, QVBoxLayout, QWidget

from ..core.base.errors import GravigridError, without_flags
from ..core.jobs.adjust import AdjustedNetwork, adjust_into
from ..core.recipe.adjustment import ADJUSTMENT_OPTIONS, AdjustmentRecipe
from ..core.recipe.option import Option
from ..core.report.network_tables import occupation_columns
from ..plugin.folders import as_stem, default_output, profile_folder, unused
from ..plugin.networks import TiesLayer, import_stations
from ..plugin.tasks import Runner
from ..plugin.translation import tr
from .chart_view import ChartView
from .editors import Editor
from .form import Form
from .tables import ResultTable
from .widgets import Note, button, column_of, explained, in_row

# Qt takes a second to fill a table with so many rows.
_MOST_ROWS = 2000
_FILES = Option("file", "Readings", "Choose all files of the survey together.", advanced=False, name="files")
# The columns of occupations.csv that fit into the window, and their headings.
_SHOWN = {
    "key": "Key",
    "station": "Station",
    "loop": "Loop",
    "time": "Time (UTC)",
    "loo_miss": "Miss (mGal)",
    "standardised": "In errors",
    "suspect": "Suspect",
    "cause": "Likely cause",
    "excluded": "Excluded for",
}


class AdjustDialog(QDialog):
    #: What `import_table` returned, and the survey's name.
    imported = pyqtSignal(object, str)
    #: The file holds finished stations after all.
    is_a_table = pyqtSignal()

    def __init__(self, recipe: AdjustmentRecipe, name: str, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Gravigrid: adjust meter readings"))
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.runner, self.problem = Runner(self), Note()
        self.network: AdjustedNetwork | None = None
        self._ties = TiesLayer()
        self._keys: Sequence[str] = ()
        #: Each entry is a key and its reason.
        self._exclusions = recipe.entries("exclude")
        self._keyed_files = recipe.files

        special = {
            "files": _files_editor(tr("the meters' files, or a field book")),
            "base": _files_editor(tr("NAME=MGAL, or a table")),
            "dial_table": _files_editor(tr("none")),
        }
        options = [_FILES, *(each for each in ADJUSTMENT_OPTIONS.values() if each.name != "exclude")]
        self.form = Form(options, special, tr("More"))
        self.name = QLineEdit(name)
        self.form.rows.add(tr("Survey"), self.name, tr("The name of the layer, of its runs and on its sheets"))
        joined = {"files": "\n".join(recipe.files), "scale": "; ".join(recipe.entries("scale"))}
        self.form.set_values({**vars(recipe), **joined})
        self.start = button(tr("Adjust"), tr("Take off the tide and the drift, and tie the stations"), self._adjust)
        self.start.setDefault(True)
        self.use = button(tr("Use the stations"), tr("Add them to the map, ready to grid"), self._use)
        self.report = button(tr("Report"), tr("Open the report. The tables lie beside it."), self._open_report)

        self.as_table = button(tr("Import as it is…"), tr("If the file needs no adjustment"), self.is_a_table.emit)
        self.as_table.clicked.connect(self.close)

        layout = QVBoxLayout(self)
        for part in (self.form, in_row(self.form.more, self.as_table, None, self.start), self.problem):
            layout.addWidget(part)
        layout.addWidget(self._results_view(), 1)
        layout.addWidget(in_row(self.report, None, self.use, button(tr("Close"), tr("The files are kept"), self.close)))
        self.runner.failed.connect(lambda problem: self.problem.say(problem, warning=True))
        self.runner.busy_changed.connect(self._enable)
        self.finished.connect(self.runner.abandon)
        self.form.changed.connect(self._outdate)
        self._outdate()
        self.resize(760, 680)

    def _results_view(self) -> QWidget:
        self.summary = explained(QPlainTextEdit(), tr("What was found, and what was assumed"))
        self.summary.setReadOnly(True)
        self.summary.setPlaceholderText(tr("Give what you know of the bases and the positions, and press Adjust."))
        self.summary.setFixedHeight(8 * self.fontMetrics().lineSpacing())
        self.charts = ChartView(tr("The report has all the plots on one page"), 9)
        self.occupations = ResultTable(tr("The suspects come first. Select some to exclude them."))
        self.reason = explained(QLineEdit(), tr("Why they are excluded; the recipe and the report keep it"))
        self.reason.setPlaceholderText(tr("reason"))
        self.exclude = button(tr("Exclude"), tr("Adjust again without the selected occupations"), self._exclude)
        self.restore = button(tr("Restore"), tr("Adjust again with the selected occupations"), self._restore)
        deciding = QWidget()
        layout = QVBoxLayout(deciding)
        layout.addWidget(self.occupations)
        layout.addWidget(in_row(self.reason, self.exclude, self.restore, stretched=self.reason))
        self.tabs = QTabWidget()
        plots = QWidget()
        column_of(plots, self.charts)
        self.tabs.addTab(plots, tr("Plots"))
        self.tabs.addTab(deciding, tr("Occupations"))
        self._tables = {name: ResultTable(tr("Click a heading to sort")) for name in ("Stations", "Loops", "Meters")}
        for name, table in self._tables.items():
            self.tabs.addTab(table, tr(name))
        view = QWidget()
        layout = QVBoxLayout(view)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.summary)
        layout.addWidget(self.tabs, 1)
        return view

    def _outdate(self) -> None:
        self._is_current = False
        self._enable(self.runner.busy)

    def _enable(self, is_busy: bool) -> None:
        for each in (self.start, self.exclude, self.restore):
            each.setEnabled(not is_busy)
        self.use.setEnabled(self._is_current and not is_busy)
        self.report.setEnabled(self.network is not None)

    def _adjust(self) -> None:
        self.problem.say()
        self._outdate()
        values = self.form.values()
        files = tuple(values.pop("files").splitlines())
        try:
            recipe = AdjustmentRecipe(files, exclude="\n".join(self._exclusions), **values)
        except GravigridError as error:
            self.problem.say(without_flags(str(error)), warning=True)
            return
        # A key counts its file by its place in the list.
        if self._exclusions and files[: len(self._keyed_files)] != self._keyed_files:
            self.problem.say(tr("Restore the excluded occupations before you change the files."), warning=True)
            return
        self._keyed_files = files
        folder = unused(default_output(), f"{as_stem(self.name.text())}-network")
        self.runner.start(tr("Adjusting"), lambda progress: adjust_into(recipe, folder, False, progress), self._show)

    def _show(self, network: AdjustedNetwork) -> None:
        self.network, self._is_current = network, True
        findings = network.findings
        self.summary.setPlainText("\n".join(map(without_flags, [*findings.sentences, *findings.warnings])))
        self.charts.show_charts(findings.charts)
        columns = occupation_columns(network.adjustment)
        order = np.argsort(~(columns["suspect"] | (columns["excluded"] != "")), kind="stable")[:_MOST_ROWS]
        self._keys = columns["key"][order]
        self.occupations.show_columns({tr(title): columns[name][order] for name, title in _SHOWN.items()})
        for name, table in self._tables.items():
            table.show_columns({title: cells[:_MOST_ROWS] for title, cells in findings.tables[name].items()})
        self._ties.show(network.folder / "ties.geojson", tr("{survey}: ties").format(survey=self.name.text()))

    def _exclude(self) -> None:
        keys = self._chosen_keys()
        reason = self.reason.text().replace(";", ",")
        self._exclusions = [*self._without(keys), *(f"{key}={reason}" for key in keys)]
        if keys:
            self._adjust()

    def _restore(self) -> None:
        if keys := self._chosen_keys():
            self._exclusions = self._without(keys)
            self._adjust()

    def _chosen_keys(self) -> list[str]:
        keys = [self._keys[row] for row in self.occupations.chosen_rows()]
        if not keys:
            self.problem.say(tr("Select occupations in the table first."), warning=True)
        return keys

    def _without(self, keys: list[str]) -> list[str]:
        kept = []
        for entry in self._exclusions:
            named, _, reason = entry.partition("=")
            kept += [f"{key}={reason}" for key in named.upper().replace(",", " ").split() if key not in keys]
        return kept

    def _open_report(self) -> None:
        if self.network:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.network.folder / "report.html")))

    def _use(self) -> None:
        network, folder = self.network, profile_folder("imports")
        if network:
            self.runner.start(tr("Importing"), lambda step: import_stations(network, folder, step), self._deliver)

    def _deliver(self, result: Any) -> None:
        self.imported.emit(result, self.name.text().strip())
        self.accept()


def _files_editor(placeholder: str) -> Editor:
    """Its value has a line for each file. What is typed in, and is no file, stays as it is."""
    widget = QgsFileWidget()
    widget.setStorageMode(QgsFileWidget.StorageMode.GetMultipleFiles)
    widget.lineEdit().setPlaceholderText(placeholder)

    def get() -> str:
        return "\n".join(QgsFileWidget.splitFilePaths(widget.filePath()))

    def put(text: str) -> None:
        lines = text.splitlines()
        are_files = len(lines) > 1 and all(Path(each).exists() for each in lines)
        widget.setFilePath(" ".join(f'"{each}"' for each in lines) if are_files else "; ".join(lines))

    return Editor(widget, get, put, (widget.fileChanged,))
