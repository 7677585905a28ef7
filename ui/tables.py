"""A sortable table of results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QItemSelection, QItemSelectionModel, Qt
from qgis.PyQt.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from ..core.report.wording import heading, shown
from .widgets import explained

_ONLY_THIS_ROW = QItemSelectionModel.SelectionFlag.ClearAndSelect | QItemSelectionModel.SelectionFlag.Rows


class _Cell(QTableWidgetItem):
    def __init__(self, name: str, value: Any, row: int) -> None:
        super().__init__(shown(name, value))
        is_number = isinstance(value, (int, float, np.number))
        self.order = (0, np.nan_to_num(value), "") if is_number else (1, 0, str(value))
        self.source_row = row
        if is_number:
            self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def __lt__(self, other: Any) -> bool:
        return bool(self.order < other.order)


class ResultTable(QTableWidget):
    def __init__(self, tip: str) -> None:
        super().__init__()
        explained(self, tip)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        self.horizontalHeader().setStretchLastSection(True)

    def show_columns(self, columns: Mapping[str, Any]) -> None:
        self.setSortingEnabled(False)
        self.clear()
        self.setColumnCount(len(columns))
        self.setRowCount(len(next(iter(columns.values()), ())))
        self.setHorizontalHeaderLabels([heading(name) for name in columns])
        for column, (name, cells) in enumerate(columns.items()):
            for row, cell in enumerate(cells):
                self.setItem(row, column, _Cell(name, cell, row))
        self.resizeColumnsToContents()
        self.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)

    def set_column(self, column: int, texts: Sequence[str]) -> None:
        """`texts` are in the order in which the rows were given."""
        for cell in [self.item(row, column) for row in range(self.rowCount())]:
            cell.order = 1, 0, texts[cell.source_row]
            cell.setText(texts[cell.source_row])

    def step(self, by: int) -> None:
        """Select the row so far below the selected one, as they are sorted."""
        selected = [index.row() for index in self.selectionModel().selectedRows()]
        row = selected[0] + by if selected else 0
        if 0 <= row < self.rowCount():
            self.setCurrentCell(row, 0, _ONLY_THIS_ROW)

    def fit_rows(self, most: int) -> None:
        """As high as its rows need, up to so many."""
        rows = min(self.rowCount(), most)
        self.setFixedHeight(self.horizontalHeader().sizeHint().height() + 4 + rows * self.rowHeight(0))

    def choose_rows(self, given: list[int]) -> None:
        wanted, selection = set(given), QItemSelection()
        for row in range(self.rowCount()):
            if self.item(row, 0).source_row in wanted:
                selection.select(self.model().index(row, 0), self.model().index(row, self.columnCount() - 1))
        self.selectionModel().select(selection, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        if not selection.isEmpty():
            self.scrollTo(selection.indexes()[0])

    def chosen_rows(self) -> list[int]:
        """As they were given, whatever the sorting."""
        return [self.item(index.row(), 0).source_row for index in self.selectionModel().selectedRows()]
