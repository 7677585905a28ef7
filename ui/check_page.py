"""The third page: the suspects and the lines, linked with the map, and the decision on each."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, Callable

import numpy as np
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit, QStackedWidget, QTextBrowser, QWidget

from ..core.recipe.source import is_line_key
from ..core.report.charts import misses_chart
from ..core.report.inspection import Inspector
from ..core.report.run_report import Review
from ..plugin.compat import new_action
from ..plugin.decisions import Decision, state_of
from ..plugin.results import CheckedLayers
from ..plugin.translation import tr
from .chart_view import ChartView
from .line_view import LineView
from .page import Page
from .station_card import StationCard
from .station_marks import StationMarks
from .tables import ResultTable
from .widgets import LayerLink, button, column_of, explained, in_row, narrow, slanted_while_empty

_MOST_ROWS = 500
_STATE_COLUMN = 3


class CheckPage(Page):
    in_manual = "checking.md", ""
    check_asked = pyqtSignal()
    #: The keys of stations and lines, and their `Decision` or None.
    decided = pyqtSignal(list, object)

    def __init__(self, canvas: Any, own_feature: Callable[[str], Any]) -> None:
        """`own_feature` gives the station of a key in the user's layer, or None."""
        super().__init__(tr("Check"), tr("Stations and lines that disagree with their neighbours"))
        self._link = LayerLink(selectionChanged=self._follow_map)
        self._own_feature = own_feature
        self._marks = StationMarks(canvas)
        self._review: Review | None = None
        self._inspector: Inspector | None = None
        self._decisions: Mapping[str, Decision] = {}
        #: The key of each row of the list, and its row among the run's stations if it has one.
        self._listed: list[tuple[str, int | None]] = []
        self._is_following = False

        self.table = ResultTable(tr("t is the leave-one-out residual in local standard errors. N and P step through."))
        self.table.itemSelectionChanged.connect(self._follow_table)
        self.card = StationCard()
        self.lines = LineView()
        self.lines.selection_changed.connect(self._update_buttons)
        self.charts = ChartView(tr("Click, or drag a box, to select stations in the map"), compact=True)
        self.charts.selected.connect(self.select)
        self.summary = explained(QTextBrowser(), tr("What leaving out each station or line has shown"))
        suspects = QWidget()
        column_of(suspects, self.table, self.card).setStretchFactor(self.card, 1)
        self._views = {"suspects": suspects, "lines": self.lines, "plot": in_row(self.charts), "figures": self.summary}
        self._stack = QStackedWidget()
        for view in self._views.values():
            self._stack.addWidget(view)
        self.views = explained(narrow(QComboBox()), tr("What to show"))
        self.views.currentIndexChanged.connect(self._follow_views)

        self.check = button(tr("Check"), tr("Find the suspects and offsets, without gridding"), self.check_asked.emit)
        self.reason = explained(
            slanted_while_empty(QLineEdit()), tr("Why you keep or exclude it. It goes into the report.")
        )
        self.reason.setPlaceholderText(tr("reason"))
        self.keep = button(tr("Keep"), tr("It is right: use it as it is, and go on (K)"), partial(self._decide, False))
        self.exclude = button(
            tr("Exclude"), tr("Leave it out, and go on (X). Your layer is not edited."), partial(self._decide, True)
        )
        self.restore = button(tr("Undo"), tr("Take back the decision on those that are selected"), self._undo)
        decision = in_row(self.reason, self.keep, self.exclude, self.restore, stretched=self.reason)
        self.fill(in_row(self.views, self.check), self._stack, decision, growing=self._stack)
        keys = {"K": self.keep.click, "X": self.exclude.click, "N": partial(self.step, 1), "P": partial(self.step, -1)}
        for key, slot in keys.items():
            action = new_action(self)
            action.setShortcut(key)
            action.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            action.triggered.connect(lambda _, slot=slot: slot())
            self.addAction(action)
        self.show_review(None, CheckedLayers(None, None))

    @property
    def layer(self) -> Any:
        """The run's checked stations in the map."""
        return self._link.layer

    def show_review(self, review: Review | None, layers: CheckedLayers) -> None:
        self._review = review
        self._inspector = Inspector(review) if review else None
        self._link.follow(layers.stations)
        unit = review.results.get("unit", "") if review else ""
        self.lines.show_lines(review.lines if review else None, layers.lines, unit)
        self.lines.show_decisions(self._decisions)
        self.summary.setPlainText("\n\n".join(review.findings.sentences) if review else "")
        self._listed = []
        self._list()
        self._inspect(None)

        has_points = bool(review) and not all(map(is_line_key, self._stations["key"]))
        names = {"suspects": tr("Stations to look at ({count:,})").format(count=len(self._listed))}
        if review and review.lines:
            names = {"lines": tr("Lines ({count:,})").format(count=len(review.lines.lines["key"])), **names}
        if has_points:
            columns = self._stations
            self.charts.show_charts(
                [misses_chart(columns["residual"], columns["standardised"], columns["outlier"], unit)]
            )
            names["plot"] = tr("Plot of the residuals")
        if review:
            names["figures"] = tr("Figures")
        self.views.clear()
        for key, name in names.items():
            self.views.addItem(name, key)

    def show_decisions(self, decisions: Mapping[str, Decision]) -> None:
        """By the run's keys."""
        if decisions != self._decisions:
            self._decisions = decisions
            self.lines.show_decisions(decisions)
            self._list()

    def select(self, rows: list[int]) -> None:
        if self.layer is not None:
            self.layer.selectByIds([row + 1 for row in rows])

    def step(self, by: int) -> None:
        self.table.step(by)

    def release(self) -> None:
        self.lines.release()
        self._link.release()
        self._marks.clear()

    def hideEvent(self, event: Any) -> None:
        self._marks.clear()
        super().hideEvent(event)

    @property
    def _stations(self) -> Mapping[str, Any]:
        return self._review.stations if self._review else {"key": np.zeros(0, object)}

    def _list(self) -> None:
        """The table is filled anew only if its rows change, so that a decision keeps its order and its selection."""
        keys = self._stations["key"]
        rows = self._inspector.to_review()[:_MOST_ROWS].tolist() if self._inspector else []
        listed: dict[str, int | None] = {keys[row]: row for row in rows}
        listed |= dict(self._listed)
        for key in self._decisions:
            if key not in listed and not self.lines.has(key):
                found = np.flatnonzero(keys == key)
                listed[key] = int(found[0]) if len(found) else None
        if list(listed.items()) != self._listed or not listed:
            self._listed = list(listed.items())
            self._fill_table()
        self.table.set_column(_STATE_COLUMN, [state_of(self._decisions.get(key)) for key, _ in self._listed])
        self._update_buttons()

    def _fill_table(self) -> None:
        names, sizes, causes = [], [], []
        for key, row in self._listed:
            if row is None:
                names.append(key)
                sizes.append(np.nan)
                causes.append("")
            else:
                names.append(str(self._stations["name"][row]))
                sizes.append(round(float(self._stations["standardised"][row]), 1))
                causes.append(self._stations["cause"][row] if "cause" in self._stations else "")
        blank = [""] * len(names)
        self._is_following = True
        self.table.show_columns({tr("Station"): names, "t": sizes, tr("Likely cause"): causes, tr("Decision"): blank})
        self._is_following = False
        self.table.fit_rows(4)
        self.table.setVisible(bool(names))

    def _in_map(self) -> list[int]:
        if self.layer is None:
            return []
        count = len(self._stations["key"])
        return sorted(feature - 1 for feature in self.layer.selectedFeatureIds() if 0 < feature <= count)

    def _follow_table(self) -> None:
        if self._is_following:
            return
        rows = [row for _, row in (self._listed[each] for each in self.table.chosen_rows()) if row is not None]
        self._is_following = True
        self.select(rows)
        self._is_following = False
        self._inspect(rows[0] if len(rows) == 1 else None, zoom=True)

    def _follow_map(self) -> None:
        rows = self._in_map()
        if self.charts.plot:
            self.charts.plot.highlight(self._stations["residual"][rows], self._stations["standardised"][rows])
        if self._is_following:
            return
        self._is_following = True
        self.table.choose_rows([index for index, (_, row) in enumerate(self._listed) if row in rows])
        self._is_following = False
        if rows:
            self.lines.show_profile(self._stations["key"][rows[0]])
        self._inspect(rows[0] if len(rows) == 1 else None)

    def _inspect(self, row: int | None, zoom: bool = False) -> None:
        self._marks.clear()
        self.reason.clear()
        if self._review is None or self._inspector is None:
            self.card.say(tr("Run or Check finds the stations that disagree with their neighbours."))
        elif row is None or is_line_key(self._stations["key"][row]):
            self.card.say(tr("Select one station, in the list or in the layer Checked stations, to inspect it."))
        else:
            key = self._stations["key"][row]
            inspection = self._inspector.inspect(row)
            self.card.show_station(self._review, row, inspection, self._own_feature(key))
            self._marks.show_station(self._review, row, inspection, zoom)
            self.reason.setText(self._decisions[key].reason if key in self._decisions else "")
        self._update_buttons()

    def _follow_views(self) -> None:
        self._stack.setCurrentWidget(self._views.get(self.views.currentData(), self._views["suspects"]))
        self._update_buttons()

    def _chosen_keys(self) -> list[str]:
        if self.views.currentData() == "lines":
            return self.lines.chosen_keys()
        in_list = [self._listed[index][0] for index in self.table.chosen_rows()]
        return list(dict.fromkeys([*in_list, *self._stations["key"][self._in_map()]]))

    def _update_buttons(self) -> None:
        chosen = self._chosen_keys()
        self.keep.setEnabled(bool(chosen) and not any(map(is_line_key, chosen)))
        self.exclude.setEnabled(bool(chosen))
        self.reason.setEnabled(bool(chosen))
        self.restore.setEnabled(any(key in self._decisions for key in chosen))

    def _decide(self, is_excluded: bool) -> None:
        keys = self._chosen_keys()
        is_stepping = len(keys) == 1 and self.views.currentData() == "suspects" and len(self.table.chosen_rows()) == 1
        self.decided.emit(keys, Decision(is_excluded, " ".join(self.reason.text().split())))
        if is_stepping:
            self.step(1)
            self.table.setFocus()

    def _undo(self) -> None:
        self.decided.emit(self._chosen_keys(), None)
