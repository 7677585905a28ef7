"""Step 5: the suspect stations and the lines, linked with the map."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsPointXY
from qgis.PyQt import sip
from qgis.PyQt.QtCore import pyqtSignal

from ..core.recipe.source import is_line_key
from ..core.report.charts import misses_chart
from ..core.report.maps import suspects_in
from ..core.report.run_report import Review
from ..plugin.layers import to_crs
from ..plugin.results import CheckedLayers
from ..plugin.translation import tr
from .chart_view import ChartView
from .line_view import LineView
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
        self.lines = LineView()
        self.lines.selection_changed.connect(self._update_buttons)
        self.check = button(
            tr("Check"), tr("Flag suspects and estimate offsets, without gridding"), self.check_asked.emit
        )
        self.exclude = button(
            tr("Exclude"),
            tr("Leave the selected stations and lines out of later runs; the layer is not edited"),
            self._exclude,
        )
        self.restore = button(
            tr("Restore"), tr("Use the excluded stations that are selected in the list again"), self._restore
        )
        self.fill([in_row(self.check, self.exclude, self.restore, None)], [self.lines, self.table, self.charts])
        self._update_buttons()

    def show_review(self, review: Review, layers: CheckedLayers, unit: str) -> None:
        self.release()
        layer = layers.stations
        self.lines.show_lines(review.lines, layers.lines, unit, self._excluded)
        self._stations, self.layer, self._spacing = review.stations, layer, review.results["spacing_km"]
        self._site = review.site
        layer.selectionChanged.connect(self._follow_map)
        layer.willBeDeleted.connect(self._release_stations)
        columns = review.stations
        self.charts.show_charts([misses_chart(columns["residual"], columns["standardised"], columns["outlier"], unit)])
        self.charts.setVisible(not all(map(is_line_key, columns["key"])))
        self.report(review.findings.sentences, [])
        self._list()

    def show_excluded(self, keys: list[str]) -> None:
        if keys != self._excluded:
            self._excluded = keys
            self.lines.show_excluded(keys)
            self._list()

    def select(self, stations: list[int]) -> None:
        if self.layer is not None:
            self.layer.selectByIds([index + 1 for index in stations])

    def clear(self) -> None:
        super().clear()
        self.release()
        self._stations = {}
        self.lines.show_lines(None, None, "", [])
        self.charts.show_charts([])
        self._list()

    def release(self) -> None:
        self.lines.release()
        self._release_stations()

    def _release_stations(self) -> None:
        if self.layer is not None and not sip.isdeleted(self.layer):
            self.layer.selectionChanged.disconnect(self._follow_map)
            self.layer.willBeDeleted.disconnect(self._release_stations)
        self.layer = None

    def _list(self) -> None:
        stations, excluded = self._stations, set(self._excluded)
        worst = suspects_in(stations)[:_MOST_ROWS].tolist() if stations else []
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
        self.table.fit_rows(8)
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
        if selected:
            self.lines.show_profile(self._stations["key"][selected[0]])
        self.selection_changed.emit(selected)
        self._update_buttons()

    def _chosen_keys(self) -> list[str]:
        in_map = [self._stations["key"][index] for index in self._selected()]
        in_list = [self._listed[row][0] for row in self.table.chosen_rows()]
        return list(dict.fromkeys([*in_list, *in_map, *self.lines.chosen_keys()]))

    def _update_buttons(self) -> None:
        chosen, excluded = set(self._chosen_keys()), set(self._excluded)
        self.exclude.setEnabled(bool(chosen - excluded))
        self.restore.setEnabled(bool(chosen & excluded))

    def _exclude(self) -> None:
        self.exclusion_asked.emit(self._chosen_keys(), True)

    def _restore(self) -> None:
        self.exclusion_asked.emit(self._chosen_keys(), False)
