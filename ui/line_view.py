"""A survey's lines in a list that is linked with the map, and the profile of the one that is selected."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QWidget

from ..core.report.lines import profile_chart
from ..core.solution.levelled import LineTables
from ..plugin.translation import tr
from .chart_view import ChartView
from .tables import ResultTable
from .widgets import column_of


class LineView(QWidget):
    selection_changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.layer: Any = None
        self._tables: LineTables | None = None
        self._unit = ""
        #: The indices of the lines, as they are listed.
        self._listed: list[int] = []
        self._is_following = False
        self.table = ResultTable(tr("Click a line for its profile. The figures are in the values' unit."))
        self.table.itemSelectionChanged.connect(self._follow_table)
        self.charts = ChartView(tr("The line as it was measured and levelled, and what the other lines make of it"))
        column_of(self, self.table, self.charts)
        self.hide()

    def show_lines(self, tables: LineTables | None, layer: Any, unit: str, excluded: list[str]) -> None:
        self.release()
        self._tables, self.layer, self._unit = tables, layer, unit
        if layer is not None:
            layer.selectionChanged.connect(self._follow_map)
            layer.willBeDeleted.connect(self.release)
        self.setVisible(tables is not None)
        self._listed = []
        self.charts.show_charts([])
        if tables:
            # Suspects first, and then by how badly the others predict them.
            self._listed = np.lexsort((-tables.lines["left_out_rms"], ~tables.lines["suspect"])).tolist()
            self.show_profile(tables.lines["key"][self._listed[0]])
        self.show_excluded(excluded)

    def show_excluded(self, keys: list[str]) -> None:
        if not self._tables:
            self.table.show_columns({})
            return
        lines = {name: column[self._listed] for name, column in self._tables.lines.items()}
        state = np.where(lines["suspect"], tr("suspect"), "").astype(object)
        state[lines["weighed_down"]] = tr("weighed down")
        state[np.isin(lines["key"], keys)] = tr("excluded")
        columns = {tr("Line"): lines["line"], tr("Correction"): lines["correction"]}
        columns |= {"±": lines["correction_error"], tr("Left out"): lines["left_out_rms"]}
        self.table.show_columns({**columns, tr("State"): state})
        self.table.fit_rows(6)

    def show_profile(self, key: str) -> None:
        if self._tables and key in self._tables.lines["key"]:
            self.charts.show_charts([profile_chart(self._tables, key, self._unit)])

    def chosen_keys(self) -> list[str]:
        if not self._tables:
            return []
        return [self._tables.lines["key"][self._listed[row]] for row in self.table.chosen_rows()]

    def release(self) -> None:
        if self.layer is not None and not sip.isdeleted(self.layer):
            self.layer.selectionChanged.disconnect(self._follow_map)
            self.layer.willBeDeleted.disconnect(self.release)
        self.layer = None

    def _follow_table(self) -> None:
        keys = self.chosen_keys()
        if keys:
            self.show_profile(keys[0])
        if self.layer is not None and not self._is_following:
            self._is_following = True
            self.layer.selectByIds([self._listed[row] for row in self.table.chosen_rows()])
            self._is_following = False
            if keys and (node := QgsProject.instance().layerTreeRoot().findLayer(self.layer)):
                node.setItemVisibilityChecked(True)
        self.selection_changed.emit()

    def _follow_map(self) -> None:
        """A GeoJSON's feature ids count its lines from 0."""
        if not self._is_following:
            self._is_following = True
            selected = set(self.layer.selectedFeatureIds())
            self.table.choose_rows([row for row, line in enumerate(self._listed) if line in selected])
            self._is_following = False
