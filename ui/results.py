"""Finished runs in the map and on the pages, whether they were just made or are read from their folders."""

from __future__ import annotations

from functools import partial
from typing import Callable

from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..core.jobs.grid import Tuned
from ..core.jobs.saved_run import Outcome, open_run
from ..plugin.print_layout import make_layout
from ..plugin.results import add_results, bring_forward, checked_layers, group_of
from ..plugin.surveys import SavedRun, Signature
from ..plugin.tasks import Runner
from ..plugin.translation import tr
from .panel import Panel


class Results(QObject):
    #: When the pages show another result, and when the list of runs has changed.
    shown = pyqtSignal()
    listed = pyqtSignal()
    laid_out = pyqtSignal(object)

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self._panel = panel
        self.reader = Runner(self)
        #: That of the panel's `shown_run`.
        self.outcome: Outcome | None = None
        self._notes: list[str] = []
        panel.survey_changed.connect(self.show_last_run)

    def add(self, run: SavedRun, outcome: Outcome) -> list[str]:
        """To the list and the map, and to the pages unless they show another survey by now. Returns what went wrong."""
        self._panel.surveys.add_run(run)
        problems = self._into_map(run, outcome)
        if run.survey == self._panel.survey:
            self.reader.abandon()
            self._show(run, outcome)
        self._list()
        self.listed.emit()
        return problems

    def show_tuned(self, tuned: Tuned, signature: Signature) -> None:
        self._notes = [*tuned.notes, *tuned.plots.advice]
        self._panel.show_plots(tuned.plots, signature)
        self.shown.emit()

    def show_last_run(self) -> None:
        """Of the panel's survey. Layers that the user has removed from the map stay removed."""
        self.reader.abandon()
        self.outcome = None
        self._notes = []
        run = self._panel.surveys.last_run(self._panel.survey)
        self._list()
        if run:
            self._read(run, partial(self._show, run))

    def reopen(self, run: SavedRun) -> None:
        self._read(run, partial(self.add, run))

    def lay_out(self, run: SavedRun) -> None:
        def lay_out(outcome: Outcome) -> None:
            if group_of(run.folder) is None:
                self._into_map(run, outcome)
            self.laid_out.emit(make_layout(outcome, run.folder, self._panel.grid.runs.with_suspects.isChecked()))

        if self.outcome and run == self._panel.shown_run:
            lay_out(self.outcome)
        else:
            self._read(run, lay_out)

    def current_notes(self) -> list[str]:
        return [] if self._panel.model.is_stale else self._notes

    def status(self) -> str:
        """One line on the run that is shown."""
        if self.outcome is None or self._panel.shown_run is None:
            return ""
        if self._panel.grid.is_stale or self._panel.check.is_stale:
            return tr("Out of date: an input has changed.")
        return summary_of(self.outcome)

    def _read(self, run: SavedRun, use: Callable[[Outcome], object]) -> None:
        self.reader.start(tr("Opening the run"), partial(open_run, run.folder), use)

    def _into_map(self, run: SavedRun, outcome: Outcome) -> list[str]:
        problems = add_results(outcome, run.folder, run.title) if group_of(run.folder) is None else []
        bring_forward(run.folder, hides_others=run.has_grid)
        return problems

    def _show(self, run: SavedRun, outcome: Outcome) -> None:
        self.outcome = outcome
        self._notes = [*outcome.review.findings.warnings, *outcome.plots.advice]
        self._panel.show_run(run, outcome, checked_layers(run.folder))
        self.shown.emit()

    def _list(self) -> None:
        runs = self._panel.surveys.runs
        own = [each for each in runs if each.survey == self._panel.survey]
        gridded = [each for each in own if each.has_grid] or own
        self._panel.grid.show_runs(runs, gridded[-1].folder if gridded else None)


def summary_of(outcome: Outcome) -> str:
    results = {"unit": "", **outcome.review.results}
    if outcome.review.lines:
        return tr("{lines:,} lines: {loo_rms:.3g} {unit} RMS when left out.").format(**results)
    return tr("LOO RMS {loo_rms:.3g} {unit}; suspects: {outliers:,}.").format(**results)
