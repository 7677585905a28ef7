"""Step 5: the suspect stations, linked with the map."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsPointXY
from qgis.PyQt import sip
from qgis.PyQt.QtCore import pyqtSignal

from ..core.report.charts import misses_chart
from ..core.report.run_report import Review
from ..plugin.layers import to_crs
from ..plugin.translation import tr
from .chart_view import ChartView
from .step import Step
from .tables import ResultTable
from .widgets import button, in_row

_MOST_ROWS = 2000


class CheckStep(Step):
    check_asked = pyqtSignal()
    #: The stations' keys, and whether to exclude or restore them.
    exclusion_asked = pyqtSignal(list, bool)
    #: The indices of the stations that are selected in the map.
    selection_changed = pyqtSignal(list)

    def __init__(self, canvas: Any) -> None:
        super().__init__(tr("5  Check"), tr("Stations that disagree with their neighbours"), opened=False)
        self._canvas: Any = canvas
        self.layer: Any = None
        self._spacing: float = 1.0
        self._stations: dict[str, Any] = {}
        self._site = ""
        self._listed: list[tuple[str, int | None]] = []
        self._excluded: list[str] = []
        self.table = ResultTable(
            tr("Click a station to zoom to it. LOO residuals are in the values' unit, t in local σ.")
        )
        self.table.itemSelectionChanged.connect(self._zoom)
        self.table.hide()
        self.charts = ChartView(tr("Click, or drag a box, to select stations in the map"))
        self.charts.selected.connect(self.select)
        self.check = button(
            tr("Check"), tr("Flag suspects and estimate offsets, without gridding"), self.check_asked.emit
        )
        self.exclude = button(
            tr("Exclude"), tr("Leave the selected stations out of later runs; the layer is not edited"), self._exclude
        )
        self.restore = button(
            tr("Restore"), tr("Use the excluded stations that are selected in the list again"), self._restore
        )
        self.fill([in_row(self.check, self.exclude, self.restore, None)], [self.table, self.charts])
        self._update_buttons()

    def show_review(self, review: Review, layer: Any, unit: str) -> None:
        self.release()
        self._stations, self.layer, self._spacing = review.stations, layer, review.results["spacing_km"]
        self._site = review.site
        layer.selectionChanged.connect(self._follow_map)
        layer.willBeDeleted.connect(self.release)
        columns = review.stations
        self.charts.show_charts([misses_chart(columns["residual"], columns["standardised"], columns["outlier"], unit)])
        self.report(review.findings.sentences, [])
        self._list()

    def show_excluded(self, keys: list[str]) -> None:
        if keys != self._excluded:
            self._excluded = keys
            self._list()

    def select(self, stations: list[int]) -> None:
        if self.layer is not None:
            self.layer.selectByIds([index + 1 for index in stations])

    def clear(self) -> None:
        super().clear()
        self.release()
        self._stations = {}
        self.charts.show_charts([])
        self._list()

    def release(self) -> None:
        if self.layer is not None and not sip.isdeleted(self.layer):
            self.layer.selectionChanged.disconnect(self._follow_map)
            self.layer.willBeDeleted.disconnect(self.release)
        self.layer = None

    def _list(self) -> None:
        stations, excluded = self._stations, set(self._excluded)
        flagged = np.flatnonzero(stations["outlier"]) if stations else np.zeros(0, int)
        worst = sorted(flagged.tolist(), key=lambda index: -abs(stations["standardised"][index]))[:_MOST_ROWS]
        self._listed = [(stations["key"][index], index) for index in worst]
        listed = {key for key, _ in self._listed}
        self._listed += [(key, None) for key in self._excluded if key not in listed]

        def column(name: str) -> list[Any]:
            return [np.nan if index is None else stations[name][index] for _, index in self._listed]

        self.table.show_columns(
            {
                tr("Station"): [key if index is None else str(stations["name"][index]) for key, index in self._listed],
                tr("Value"): column("value"),
                tr("Residual"): column("loo_miss"),
                "t": np.round(column("standardised"), 1),
                tr("State"): [tr("excluded") if key in excluded else tr("suspect") for key, _ in self._listed],
            }
        )
        self.table.setFixedHeight(
            self.table.horizontalHeader().sizeHint().height() + 4 + min(len(self._listed), 8) * self.table.rowHeight(0)
        )
        self.table.setVisible(bool(self._listed))
        self._update_buttons()

    def _selected(self) -> list[int]:
        count = len(self._stations.get("key", ()))
        return (
            [feature - 1 for feature in self.layer.selectedFeatureIds() if 0 < feature <= count] if self.layer else []
        )

    def _zoom(self) -> None:
        indices = [index for _, index in (self._listed[row] for row in self.table.chosen_rows()) if index is not None]
        self.select(indices)
        if len(indices) == 1:
            if self._site:
                centre = self.layer and self.layer.getFeature(int(indices[0]) + 1).geometry().asPoint()
            else:
                at = QgsPointXY(self._stations["lon"][indices[0]], self._stations["lat"][indices[0]])
                centre = to_crs(at, self._canvas.mapSettings().destinationCrs())
            if centre is not None:
                self._canvas.setCenter(centre)
                # At this scale, 2 cm on the screen is the station spacing.
                self._canvas.zoomScale(min(self._canvas.scale(), self._spacing * 5e4))
        self._update_buttons()

    def _follow_map(self) -> None:
        selected = self._selected()
        if self.charts.plot:
            self.charts.plot.highlight(self._stations["residual"][selected], self._stations["standardised"][selected])
        self.selection_changed.emit(selected)
        self._update_buttons()

    def _chosen_keys(self) -> list[str]:
        in_map = [self._stations["key"][index] for index in self._selected()]
        return list(dict.fromkeys([self._listed[row][0] for row in self.table.chosen_rows()] + in_map))

    def _update_buttons(self) -> None:
        chosen, excluded = set(self._chosen_keys()), set(self._excluded)
        self.exclude.setEnabled(bool(chosen - excluded))
        self.restore.setEnabled(bool(chosen & excluded))

    def _exclude(self) -> None:
        self.exclusion_asked.emit(self._chosen_keys(), True)

    def _restore(self) -> None:
        self.exclusion_asked.emit(self._chosen_keys(), False)
