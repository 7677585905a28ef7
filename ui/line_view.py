"""A survey's lines in a list that is linked with the map, and the profile of the one that is selected."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from qgis.core import QgsProject
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QWidget

from ..core.report.lines import profile_chart
from ..core.solution.levelled import LineTables
from ..plugin.decisions import Decision, state_of
from ..plugin.translation import tr
from .chart_view import ChartView
from .tables import ResultTable
from .widgets import LayerLink, column_of


class LineView(QWidget):
    selection_changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._link = LayerLink(selectionChanged=self._follow_map)
        self._tables: LineTables | None = None
        self._unit = ""
        #: The indices of the lines, as they are listed.
        self._listed: list[int] = []
        self._is_following = False
        self.table = ResultTable(tr("Click a line for its profile. The figures are in the values' unit."))
        self.table.itemSelectionChanged.connect(self._follow_table)
        self.charts = ChartView(
            tr("The line as it was measured and levelled, and what the other lines make of it"), compact=True
        )
        column_of(self, self.table, self.charts).setStretchFactor(self.charts, 1)

    def show_lines(self, tables: LineTables | None, layer: Any, unit: str) -> None:
        self._link.follow(None)
        self._tables = None
        self.table.show_columns({})
        self.charts.show_charts([])
        if not tables:
            return
        self._tables = tables
        self._unit = unit
        self._link.follow(layer)
        # Suspects first, and then by how badly the others predict them.
        self._listed = np.lexsort((-tables.lines["left_out_rms"], ~tables.lines["suspect"])).tolist()
        lines = {name: column[self._listed] for name, column in tables.lines.items()}
        columns = {tr("Line"): lines["line"], tr("Correction"): lines["correction"], "±": lines["correction_error"]}
        self.table.show_columns({**columns, tr("Left out"): lines["left_out_rms"], tr("State"): lines["line"]})
        self.table.fit_rows(4)
        self.show_profile(lines["key"][0])

    def show_decisions(self, decisions: Mapping[str, Decision]) -> None:
        if not self._tables:
            return
        lines = self._tables.lines
        states = []
        for index in self._listed:
            found = (
                tr("weighed down") if lines["weighed_down"][index] else tr("suspect") if lines["suspect"][index] else ""
            )
            states.append(state_of(decisions.get(lines["key"][index])) or found)
        self.table.set_column(self.table.columnCount() - 1, states)

    def has(self, key: str) -> bool:
        return bool(self._tables and key in self._tables.lines["key"])

    def show_profile(self, key: str) -> None:
        if self._tables and self.has(key):
            self.charts.show_charts([profile_chart(self._tables, key, self._unit)])

    def chosen_keys(self) -> list[str]:
        if not self._tables:
            return []
        return [self._tables.lines["key"][self._listed[row]] for row in self.table.chosen_rows()]

    def release(self) -> None:
        self._link.release()

    def _follow_table(self) -> None:
        keys = self.chosen_keys()
        if keys:
            self.show_profile(keys[0])
        if self._link.layer is not None and not self._is_following:
            self._is_following = True
            self._link.layer.selectByIds([self._listed[row] for row in self.table.chosen_rows()])
            self._is_following = False
            if keys and (node := QgsProject.instance().layerTreeRoot().findLayer(self._link.layer)):
                node.setItemVisibilityChecked(True)
        self.selection_changed.emit()

    def _follow_map(self) -> None:
        """A GeoJSON's feature ids count its lines from 0."""
        if not self._is_following:
            self._is_following = True
            selected = set(self._link.layer.selectedFeatureIds())
            self.table.choose_rows([row for row, line in enumerate(self._listed) if line in selected])
            self._is_following = False
