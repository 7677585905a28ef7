"""The runs of the project, and what can be done with them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.PyQt.QtCore import QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QAbstractItemView, QCheckBox, QListWidget, QWidget

from ..plugin.surveys import SavedRun
from ..plugin.translation import tr
from .widgets import button, column_of, explained, in_row


class RunList(QWidget):
    #: Each with the `SavedRun` that it is for.
    open_asked = pyqtSignal(object)
    layout_asked = pyqtSignal(object)
    #: The later run, and the earlier one that is taken from it.
    difference_asked = pyqtSignal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self._runs: list[SavedRun] = []
        self.list = explained(QListWidget(), tr("The runs of this project, the latest first. Select two to compare."))
        self.list.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.list.setMinimumHeight(3 * self.fontMetrics().height())
        self.list.itemSelectionChanged.connect(self._update_buttons)
        self.reopen = button(
            tr("Reopen"),
            tr("Bring back its layers, settings, plots and suspects"),
            lambda: self.open_asked.emit(self.chosen()[0]),
        )
        self.list.itemDoubleClicked.connect(lambda _: self.reopen.click())
        self.report = button(tr("Report"), tr("Show report.html in the browser"), lambda: self._show("report.html"))
        self.folder = button(tr("Folder"), tr("Show its files"), lambda: self._show(""))
        self.compare = button(
            tr("Compare"),
            tr("Add the later of two runs less the earlier one to the map"),
            lambda: self.difference_asked.emit(*self.chosen()),
        )
        self.print_layout = button(
            tr("Print layout"),
            tr("Put its topmost ticked raster on a page to edit and export"),
            lambda: self.layout_asked.emit(self.chosen()[0]),
        )
        self.with_suspects = explained(QCheckBox(tr("with the suspects")), tr("Mark them on the page"))
        self.with_suspects.setChecked(True)
        buttons = in_row(self.reopen, self.report, self.folder, self.compare)
        column_of(self, self.list, buttons, in_row(self.print_layout, self.with_suspects, None))
        self._update_buttons()

    def show_runs(self, runs: Sequence[SavedRun], chosen: Path | None) -> None:
        """`runs` are in the order in which they were made."""
        self.list.clear()
        self._runs = list(reversed(runs))
        for row, run in enumerate(self._runs):
            self.list.addItem(run.title)
            self.list.item(row).setToolTip(str(run.folder))
            if run.folder == chosen:
                self.list.setCurrentRow(row)
        self._update_buttons()

    def chosen(self) -> list[SavedRun]:
        """The latest first."""
        return [self._runs[row] for row in sorted(index.row() for index in self.list.selectedIndexes())]

    def _update_buttons(self) -> None:
        chosen = self.chosen()
        for each in (self.reopen, self.report, self.folder):
            each.setEnabled(len(chosen) == 1)
        have_grids = all(run.has_grid for run in chosen)
        self.print_layout.setEnabled(len(chosen) == 1 and have_grids)
        self.compare.setEnabled(len(chosen) == 2 and have_grids)

    def _show(self, file: str) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(self.chosen()[0].folder / file)))
