"""The tables and plots of a comparison or a study."""

from __future__ import annotations

from pathlib import Path

from qgis.PyQt.QtCore import Qt, QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QDialog, QTabWidget, QVBoxLayout, QWidget

from ..core.report.content import Findings
from ..plugin.translation import tr
from .chart_view import ChartView
from .tables import ResultTable
from .widgets import Note, button, in_row


class FindingsWindow(QDialog):
    #: The options that put the result to use.
    applied = pyqtSignal(dict)

    def __init__(self, findings: Findings, folder: Path, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Gravigrid: {findings.title}")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.findings = findings
        text, warning, tabs = Note(), Note(), QTabWidget()
        self.charts = ChartView(tr("The report has all the plots on one page"), 15)
        for name, columns in findings.tables.items():
            table = ResultTable(tr("Click a heading to sort"))
            table.show_columns(columns)
            tabs.addTab(table, name)
        tabs.setMinimumHeight(11 * self.fontMetrics().height())
        self.use = button(findings.suggestion_label, tr("Set this in the dock"), self._apply)
        url = QUrl.fromLocalFile(str(folder))
        opener = button(
            tr("Open folder"), tr("It has the table as CSV, and the report"), lambda: QDesktopServices.openUrl(url)
        )
        layout = QVBoxLayout(self)
        buttons = in_row(self.use, opener, None, button(tr("Close"), tr("The files are kept"), self.close))
        for part, stretch in ((text, 0), (warning, 0), (self.charts, 3), (tabs, 2), (buttons, 0)):
            layout.addWidget(part, stretch)
        text.say(*findings.sentences)
        warning.say(*findings.warnings, warning=True)
        self.use.setVisible(bool(findings.suggestion))
        self.charts.show_charts(findings.charts)
        self.resize(760, 660)

    def _apply(self) -> None:
        self.applied.emit(self.findings.suggestion)
        self.close()
