"""A chart drawn with pyqtgraph. It needs Qt alone, not QGIS."""

from __future__ import annotations

from html import escape
from typing import Any, Callable

import numpy as np

from ..core.base.arrays import Array
from ..core.report.content import SEQUENTIAL, Chart, Series, shade, ticks

_SELECTED = "#ffd400"
#: The size of the letters in a small plot.
COMPACT_POINTS = 7
# A click within this many pixels of a station or a marker means that.
_REACH = 6


class Plot:
    """A click reports its x and y; a drag on a chart of stations reports the stations inside it.

    Panning and zooming are off, so that the wheel changes nothing that it passes over.
    """

    def __init__(
        self,
        pg: Any,
        clicked: Callable[[float, float], Any],
        selected: Callable[[list[int]], Any],
        compact: bool = False,
    ) -> None:
        self._label_style = {"color": "#222", **({"font-size": f"{COMPACT_POINTS}pt"} if compact else {})}
        self._pg, self._clicked, self._selected = pg, clicked, selected
        self._chart: Chart | None = None
        self._highlight: Any = None
        self.widget = pg.PlotWidget(enableMenu=False, background="w")
        # A theme's border would cut into the labels.
        self.widget.setStyleSheet("border: none")
        self.widget.setAntialiasing(True)
        self.widget.wheelEvent = lambda event: event.ignore()
        self._item = self.widget.getPlotItem()
        self._item.hideButtons()
        self._item.setMouseEnabled(False, False)
        self._item.layout.setContentsMargins(1, 4, 6, 2)
        self._item.vb.mouseDragEvent, self._item.vb.mouseClickEvent = self._drag, self._click
        for side in ("left", "bottom"):
            axis = self._item.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen("#555")
            axis.setTextPen("#222")
            if compact:
                axis.setStyle(tickFont=self._small_font())
        self._is_compact = compact

    def draw(self, chart: Chart) -> None:
        self._chart = chart
        self._item.clear()
        self._item.setLabel("bottom", escape(chart.x_label), **self._label_style)
        self._item.setLabel("left", escape(chart.y_label), **self._label_style)
        if chart.image:
            self._draw_image(*chart.image)
        for series in chart.series:
            self._add(self._item_for(series))
        for x, y, text in chart.texts:
            label = self._pg.TextItem(text, color="#222", anchor=(0.5, 0.5), fill=(255, 255, 255, 170))
            if self._is_compact:
                label.setFont(self._small_font())
            label.setPos(*(float(each) for each in self._scaled(np.array(x), np.array(y))))
            self._item.addItem(label, ignoreBounds=True)
        self._highlight = self._pg.ScatterPlotItem(size=9, brush=_SELECTED, pen="k")
        self._add(self._highlight)
        self._set_axes(chart)

    def highlight(self, x: Array, y: Array) -> None:
        if self._highlight is not None:
            self._highlight.setData(*self._scaled(x, y))

    def _add(self, item: Any) -> None:
        # A dot would otherwise keep a click on it from the plot.
        item.mouseClickEvent = lambda event: event.ignore()
        self._item.addItem(item, ignoreBounds=True)

    def _small_font(self) -> Any:
        font = self.widget.font()
        font.setPointSize(COMPACT_POINTS)
        return font

    def _marker_near(self, position: Any) -> Any:
        """In the view's coordinates: the first marker within reach of a position in pixels, or else that itself."""
        box = self._item.vb
        for series in self._chart.series if self._chart else ():
            if series.style == "marker":
                marker = self._pg.Point(*(float(each[0]) for each in self._scaled(series.x, series.y)))
                if (box.mapFromView(marker) - position).manhattanLength() <= _REACH:
                    return marker
        return box.mapToView(position)

    def _scaled(self, x: Array, y: Array) -> tuple[Array, Array]:
        logs = (self._chart.log_x, self._chart.log_y) if self._chart else (False, False)
        first, second = (
            np.log10(np.where(each > 0, each, np.nan)) if log else each.astype(float) for each, log in zip((x, y), logs)
        )
        return first, second

    def _item_for(self, series: Series) -> Any:
        pg, (x, y) = self._pg, self._scaled(series.x, series.y)
        faint = pg.mkColor(series.colour)
        faint.setAlpha(60 if series.style == "band" else 170)
        if series.style == "bars":
            return pg.BarGraphItem(x=x, height=y, width=0.9 * (x[1] - x[0]), brush=faint, pen=pg.mkPen(None))
        if series.style == "band" and series.top is not None:
            return pg.FillBetweenItem(pg.PlotCurveItem(x, y), pg.PlotCurveItem(x, series.top), faint)
        if series.style in ("points", "marker"):
            known, few = np.isfinite(x + y), len(x) < 200
            size = 10 if series.style == "marker" else 6 if few else 3
            return pg.ScatterPlotItem(
                x[known], y[known], size=size, brush=series.colour if few else faint, pen=pg.mkPen(None)
            )
        look: Any = {"thin": {"width": 1}, "dashed": {"width": 1.5, "dash": [4, 3]}}.get(series.style, {"width": 2})
        return pg.PlotDataItem(x, y, pen=pg.mkPen(series.colour, **look), connect="finite", antialias=True)

    def _draw_image(self, x: Array, y: Array, shades: Array) -> None:
        # Between its nodes the picture is interpolated, as the contours are.
        for axis in (0, 1):
            nodes = np.arange(shades.shape[axis])
            fine = np.linspace(0, nodes[-1], 160)
            shades = np.apply_along_axis(lambda line, at=fine, of=nodes: np.interp(at, of, line), axis, shades)
        x, y = self._scaled(x, y)
        image = self._pg.ImageItem(shade(shades, SEQUENTIAL), axisOrder="row-major", levels=(0, 255))
        image.setRect(self._pg.QtCore.QRectF(x[0], y[0], x[-1] - x[0], y[-1] - y[0]))
        self._item.addItem(image)

    def _set_axes(self, chart: Chart) -> None:
        limits = chart.limits()
        self._item.vb.setRange(xRange=limits[0], yRange=limits[1], padding=0)
        for side, log, ends in zip(("bottom", "left"), (chart.log_x, chart.log_y), limits):
            self._item.getAxis(side).setTicks([[(np.log10(at) if log else at, text) for at, text in ticks(*ends, log)]])
        if chart.categories:
            self._item.getAxis("bottom").setTicks([list(enumerate(chart.categories))])

    def _stations_inside(self, corners: list[Any]) -> None:
        xs, ys = sorted(each.x() for each in corners), sorted(each.y() for each in corners)
        found = []
        for series in self._chart.series if self._chart else ():
            if series.stations is not None:
                inside = (series.x >= xs[0]) & (series.x <= xs[1]) & (series.y >= ys[0]) & (series.y <= ys[1])
                found += series.stations[inside].tolist()
        self._selected(found)

    def _drag(self, event: Any, axis: Any = None) -> None:
        if not self._chart or all(series.stations is None for series in self._chart.series):
            return
        event.accept()
        box = self._item.vb
        box.updateScaleBox(event.buttonDownPos(), event.pos())
        if event.isFinish():
            box.rbScaleBox.hide()
            self._stations_inside([box.mapToView(event.buttonDownPos()), box.mapToView(event.pos())])

    def _click(self, event: Any) -> None:
        # Or it would go on to items that the answer to it has deleted.
        event.accept()
        box, reach = self._item.vb, self._pg.Point(_REACH, _REACH)
        if self._chart and self._chart.image:
            at = self._marker_near(event.pos())
            self._clicked(10 ** at.x() if self._chart.log_x else at.x(), 10 ** at.y() if self._chart.log_y else at.y())
        elif self._chart and any(series.stations is not None for series in self._chart.series):
            self._stations_inside([box.mapToView(event.pos() - reach), box.mapToView(event.pos() + reach)])
