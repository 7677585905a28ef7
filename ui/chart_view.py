"""Charts with a list to choose from, and their export."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from pathlib import Path

from qgis.PyQt.QtCore import QByteArray, Qt, pyqtSignal
from qgis.PyQt.QtGui import QImage, QPainter, QPixmap
from qgis.PyQt.QtSvg import QSvgRenderer
from qgis.PyQt.QtWidgets import QComboBox, QDialog, QFileDialog, QLabel, QMessageBox, QSizePolicy, QWidget

from ..core.base.errors import GravigridError
from ..core.formats.staging import staged_file
from ..core.report.content import Chart
from ..core.report.svg import chart_svg
from ..plugin.requirements import load_pyqtgraph
from ..plugin.translation import tr
from .plot import COMPACT_POINTS, Plot
from .widgets import column_of, explained, in_row, narrow, tool_button

_LARGER = 720, 540


class ChartView(QWidget):
    """Without pyqtgraph, charts are shown as still pictures."""

    clicked = pyqtSignal(float, float)
    selected = pyqtSignal(list)

    def __init__(self, tip: str, lines: int = 6, compact: bool = False) -> None:
        """It is at least so many `lines` high. A `compact` one has small letters, and opens larger in a window."""
        super().__init__()
        self.charts: Sequence[Chart] = ()
        self._tip = tip
        self._height = lines * self.fontMetrics().height()
        self._is_compact = compact
        self.plot: Plot | None = None
        self.larger: ChartView | None = None
        self._picture: QLabel | None = None
        self.chooser = explained(narrow(QComboBox()), tr("The plot to show"))
        self.chooser.currentIndexChanged.connect(self._draw)
        if compact:
            self.tool = tool_button(
                "", tr("Open it larger, to read or save it"), self._enlarge, "mActionZoomFullExtent.svg"
            )
        else:
            self.tool = tool_button(
                "", tr("Save the plot as PNG or SVG"), self._ask_to_save, "mActionSaveMapAsImage.svg"
            )
        self._legend = QLabel()
        self._legend.setWordWrap(True)
        self._legend.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._legend.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        size = f"; font-size: {COMPACT_POINTS}pt" if compact else ""
        self._legend.setStyleSheet(f"QLabel {{ background: white; color: #222; padding: 1px{size} }}")
        self._layout = column_of(self, in_row(self.chooser, self.tool), self._legend)
        self._layout.setSpacing(0)
        self._layout.insertSpacing(1, 3)
        self._legend.hide()
        self.hide()

    def show_charts(self, charts: Sequence[Chart]) -> None:
        index, self.charts = self.chooser.currentIndex(), charts
        self.chooser.blockSignals(True)
        self.chooser.clear()
        self.chooser.addItems([each.title for each in charts])
        self.chooser.setCurrentIndex(index if 0 <= index < len(charts) else 0)
        self.chooser.blockSignals(False)
        self.setVisible(bool(charts))
        if self.larger:
            self.larger.show_charts(charts)
        self._draw()

    def save(self, path: Path) -> None:
        svg = chart_svg(self.charts[self.chooser.currentIndex()])
        with staged_file(path, overwrite=True) as staged:
            if path.suffix.lower() == ".svg":
                staged.write_text(svg, encoding="utf-8")
            elif not _rendered(svg, 3).save(str(staged), "PNG"):
                raise GravigridError(f"Cannot write {path}.")

    def _draw(self) -> None:
        if not self.charts:
            return
        chart = self.charts[self.chooser.currentIndex()]
        if self.plot is None and self._picture is None:
            self._create()
        if self.plot is not None:
            self.plot.draw(chart)
            marks = {"line": "━", "dashed": "╍", "band": "▬"}
            self._legend.setText(
                " &nbsp; ".join(
                    f'<nobr><font color="{each.colour}">{marks.get(each.style, "●")}</font> '
                    f'<font color="#222">{escape(each.label)}</font></nobr>'
                    for each in chart.series
                    if each.label
                )
            )
            self._legend.setVisible(bool(self._legend.text()))
        elif self._picture is not None:
            self._picture.setPixmap(QPixmap.fromImage(_rendered(chart_svg(chart), 2)))

    def _create(self) -> None:
        pg = load_pyqtgraph()
        if pg:
            self.plot = Plot(pg, self.clicked.emit, self.selected.emit, self._is_compact)
            widget = explained(self.plot.widget, self._tip)
        else:
            widget = self._picture = explained(QLabel(), tr("Install pyqtgraph to click and select in plots."))
            widget.setScaledContents(True)
        widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        widget.setMinimumHeight(self._height)
        self._layout.insertWidget(2, widget, 1)

    def _enlarge(self) -> None:
        if self.larger is None:
            window = QDialog(self)
            window.setWindowTitle("Gravigrid")
            window.resize(*_LARGER)
            self.larger = ChartView(self._tip)
            self.larger.clicked.connect(self.clicked)
            self.larger.selected.connect(self.selected)
            column_of(window, self.larger).setContentsMargins(6, 6, 6, 6)
        self.larger.show_charts(self.charts)
        self.larger.chooser.setCurrentIndex(self.chooser.currentIndex())
        self.larger.window().show()
        self.larger.window().raise_()

    def _ask_to_save(self) -> None:
        name, kind = QFileDialog.getSaveFileName(self, tr("Save the plot"), "plot.png", "PNG (*.png);;SVG (*.svg)")
        if name:
            try:
                self.save(Path(name if name.lower().endswith((".png", ".svg")) else f"{name}.{kind[:3].lower()}"))
            except GravigridError as error:
                QMessageBox.warning(self, "Gravigrid", str(error))


def _rendered(svg: str, scale: int) -> QImage:
    renderer = QSvgRenderer(QByteArray(svg.encode()))
    image = QImage(renderer.defaultSize() * scale, QImage.Format.Format_ARGB32)
    painter = QPainter(image)
    renderer.render(painter)
    painter.end()
    return image
