"""The pages together: the survey that they show, the recipe that they describe, and what of it is out of date."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsProject
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QTabWidget

from ..core.base.addresses import file_name
from ..core.base.errors import GravigridError
from ..core.jobs.saved_run import Outcome
from ..core.recipe.choices import OPTIONS, OUTPUT_OPTIONS
from ..core.recipe.document import input_paths
from ..core.recipe.fitted import NOTHING_FITTED, options_digest
from ..core.recipe.job_options import JOB_OPTIONS
from ..core.recipe.recipe import Recipe, separated
from ..core.recipe.source import NO_LINES, SOURCE_OPTIONS, Source, parse_key
from ..core.recipe.unused import Held, unused_notes, unused_options
from ..core.report.plots import Plots
from ..plugin.decisions import Decision, Decisions
from ..plugin.inputs import LayerInputs
from ..plugin.layers import Features, polygon_file
from ..plugin.remedies import Remedy
from ..plugin.results import CheckedLayers
from ..plugin.surveys import SavedRun, Settings, Signature, Surveys
from ..plugin.translation import tr
from .check_page import CheckPage
from .editors import layer_with_source
from .layer_box import station_layers
from .map_page import MapPage
from .model_page import ModelPage
from .page import Page
from .stations_page import StationsPage
from .studies_page import StudiesPage


class _PlanInputs(NamedTuple):
    """Empty while an option is half typed."""

    of_fit: str = ""
    without_effect: Sequence[str] = ()


class Panel(QTabWidget):
    #: Whether the change bears on the plan of a run and its notes, and not on the cells alone.
    changed = pyqtSignal(bool)
    survey_changed = pyqtSignal()

    def __init__(self, canvas: Any) -> None:
        super().__init__()
        self.surveys = Surveys()
        self.decisions = Decisions()
        #: The run whose stations the page Check shows.
        self.shown_run: SavedRun | None = None
        # A loaded recipe's, until an input changes.
        self._fitted = NOTHING_FITTED
        self._plotted: Signature | None = None
        self._used_rows = np.zeros(0, np.int64)
        self._is_loading = False
        self._planned_from = _PlanInputs()

        self.stations = StationsPage(self.surveys)
        self.model = ModelPage()
        self.check = CheckPage(canvas, self._own_feature)
        self.grid = MapPage(canvas)
        self.more = StudiesPage()
        self._inputs: tuple[Page, ...] = self.stations, self.model, self.grid
        self.pages: tuple[Page, ...] = self.stations, self.model, self.check, self.grid, self.more
        self.setDocumentMode(True)
        for page in self.pages:
            self.setTabToolTip(self.addTab(page, page.title), page.tip)
            page.changed.connect(self._changed)
        self.stations.survey_chosen.connect(self.switch_to)
        self.check.decided.connect(self._decide)
        self.model.of_residuals.selected.connect(self._select)
        self.follow_added_layers()
        self._follow()

    @property
    def survey(self) -> str:
        """The id of the first layer; empty if there is none."""
        return "".join(self._layer_ids[:1])

    def recipe(self) -> Recipe:
        values = {name: value for page in self._inputs for name, value in page.values().items()}
        sources = tuple(each.source for each in self.stations.layers())
        values |= self.decisions.as_options(self._layer_ids)
        return Recipe(sources, **values, fitted=self._fitted)

    def settings(self) -> Settings:
        return Settings(self.recipe(), self.stations.layers(), self.grid.folder.filePath(), self.more.values())

    def inputs(self, with_mask: bool = False) -> LayerInputs:
        """For a task."""
        chosen = self.stations.chosen()
        if not chosen:
            raise GravigridError(tr("Choose a layer of stations, import a table, or load the demo."))
        recipe = self.recipe()
        mask = layer_with_source(recipe.mask) if with_mask else None
        layers = [Features.of_layer(entry.layer, entry.selected_only.isChecked()) for entry in chosen]
        origins = [each.origin for each in self.stations.layers()]
        return LayerInputs(replace(recipe, mask=polygon_file(mask)) if mask else recipe, layers, origins)

    def signature(self) -> Signature:
        """Files count by their names, sizes and times, so that a project can be moved."""
        recipe = self.recipe()
        layers = [(each, self.surveys.edits.get(each.id, 0)) for each in self.stations.layers()]
        inputs = input_paths(replace(recipe, mask="", snap=""))
        files = [(os.path.getsize(path), int(os.path.getmtime(path))) for path in inputs if os.path.isfile(path)]
        of_fit = options_digest(recipe), recipe.exclude, recipe.outlier_sigmas, layers, files
        of_output = [recipe.reasons]
        for name in OUTPUT_OPTIONS:
            of_output.append(file_name(getattr(recipe, name)) if OPTIONS[name].is_file else getattr(recipe, name))
        return Signature(*(hashlib.sha256(repr(each).encode()).hexdigest()[:16] for each in (of_fit, of_output)))

    def forget_fit(self) -> None:
        self._fitted = NOTHING_FITTED

    def set_values(self, values: dict[str, Any]) -> None:
        for page in self._inputs:
            page.set_values(values)

    def load(self, settings: Settings) -> None:
        """The boxes get the user's choices. What the recipe's run found is kept apart from them."""
        choices, fitted = separated(settings.recipe)
        with self._loading():
            self.stations.set_layers(settings.layers)
            self.decisions.load(choices, [each.id for each in settings.layers])
            self.set_values({name: getattr(choices, name) for name in OPTIONS})
            self.grid.folder.setFilePath(settings.folder)
            self.more.set_values({name: each.default for name, each in JOB_OPTIONS.items()} | dict(settings.request))
            self._fitted = fitted

    def switch_to(self, layer: Any, source: Source | None = None) -> None:
        """To the survey of this layer, with its own settings. A new one starts from the defaults."""
        known = self.surveys.settings.get(layer.id())
        if known and source is None:
            self.load(known)
            return
        if self.survey not in ("", layer.id()):
            self.load(Settings())
        # What was set before there was any layer is meant for the first one.
        with self._loading():
            if source is None:
                self.stations.put_layer(self.stations.entries[0], layer)
            else:
                self.stations.entries[0].set_source(layer, source)

    def take_imported(self, layer: Any, source: Source) -> None:
        """As a further layer of the survey if one was just asked for, and else as a new survey."""
        waiting, self.stations.waiting = self.stations.waiting, None
        if waiting is None:
            self.switch_to(layer, source)
        else:
            waiting.set_source(layer, source)
        self.setCurrentWidget(self.stations)

    def follow_added_layers(self) -> None:
        self.stations.follow_project()
        if not self.survey and (layers := station_layers()):
            self.switch_to(layers[0])

    def follow_leaving_layers(self, ids: Sequence[str]) -> None:
        """Before they are removed from the project."""
        if self.survey in ids:
            project = QgsProject.instance()
            others = [each for each in self.surveys.settings.values() if each.survey not in ids]
            others = [each for each in others if project.mapLayer(each.survey)]
            self.load(others[-1] if others else Settings())
        for each in ids:
            self.surveys.settings.pop(each, None)
        self.stations.follow_project(ids)

    def clear(self) -> None:
        """For a new project."""
        self.load(Settings())
        self.surveys.settings.clear()
        self.surveys.runs.clear()
        self.surveys.edits.clear()
        self.grid.show_runs([], None)

    def show_plots(self, plots: Plots, signature: Signature) -> None:
        self._plotted = signature
        self.model.show_plots(plots)
        self._mark_stale()

    def show_run(self, run: SavedRun, outcome: Outcome, layers: CheckedLayers) -> None:
        self.shown_run = run
        stations = outcome.review.stations
        self._used_rows = np.flatnonzero(~stations.get("excluded", np.zeros(len(stations["key"]), bool)))
        self.check.show_review(outcome.review, layers)
        self.check.show_decisions(self.decisions.by_key(run.layers))
        self.show_plots(outcome.plots, run.signature)

    def apply(self, remedy: Remedy, note: str) -> None:
        name = remedy.option.name
        if name in SOURCE_OPTIONS:
            entries = self.stations.chosen() or self.stations.entries
            # Of layers whose names contain one another, the note means the longest.
            named = [each for each in entries if each.layer is not None and each.layer.name() in note]
            entry = max(named, key=lambda each: len(each.layer.name())) if named else entries[0]
            self.stations.show_entry(entry)
            page: Page = self.stations
            form = entry.form
            if (name, remedy.value) == ("line", NO_LINES):
                entry.as_points.setChecked(True)
                return
        else:
            page = next(each for each in self._inputs if name in each.form.editors)
            form = page.form
        if remedy.sets:
            form.set_values({name: remedy.value})
        else:
            self.setCurrentWidget(page)
            form.reveal(name)

    def release(self) -> None:
        self.stations.release()
        self.check.release()
        self.blockSignals(True)
        if self.model.trend.manager:
            self.model.trend.manager.stop()

    @property
    def _layer_ids(self) -> list[str]:
        return [entry.layer.id() for entry in self.stations.chosen()]

    @contextmanager
    def _loading(self) -> Iterator[None]:
        """The boxes change as one, so that no survey is ever remembered with another's settings."""
        survey = self.survey
        self._is_loading = True
        try:
            yield
        finally:
            self._is_loading = False
        if self.survey != survey:
            self.shown_run = self._plotted = None
            self.model.forget_survey()
            self.check.show_decisions({})
            self.check.show_review(None, CheckedLayers(None, None))
            self.survey_changed.emit()
        self._follow()
        self.changed.emit(True)

    def _changed(self) -> None:
        if self._is_loading:
            return
        before = self._planned_from
        self._follow()
        if self._planned_from.of_fit != before.of_fit and self._fitted != NOTHING_FITTED:
            self.forget_fit()
            self._follow()
        self.changed.emit(self._planned_from != before or not before.of_fit)

    def _follow(self) -> None:
        if self.shown_run:
            self.check.show_decisions(self.decisions.by_key(self.shown_run.layers))
        self._mark_stale()
        self._planned_from = _PlanInputs()
        # A half-typed number leaves the boxes as they are, and the last valid settings remembered.
        with suppress(GravigridError):
            settings = self.settings()
            self.surveys.remember(settings)
            unused = unused_options(settings.recipe, Held.named_in(settings.recipe))
            self._planned_from = _PlanInputs(self.signature().of_fit, unused_notes(settings.recipe, unused))
            for page in self._inputs:
                page.form.grey_unused(unused)
            self.stations.show_needs(unused)
            self.model.show_needs(bool(settings.recipe.dem))

    def _mark_stale(self) -> None:
        now = Signature()
        with suppress(GravigridError):
            now = self.signature()
        run = self.shown_run
        self.model.is_stale = self._plotted is not None and self._plotted.of_fit != now.of_fit
        self.check.is_stale = run is not None and run.signature.of_fit != now.of_fit
        self.grid.is_stale = run is not None and run.has_grid and run.signature != now
        for index, page in enumerate(self.pages):
            self.setTabText(index, f"{page.title} *" if page.is_stale else page.title)
            self.setTabToolTip(index, tr("Out of date: an input has changed since.") if page.is_stale else page.tip)

    def _decide(self, keys: list[str], decision: Decision | None) -> None:
        # The keys number the layers as the run had them, whatever the survey has now.
        if self.shown_run:
            self.decisions.decide(keys, self.shown_run.layers, decision)
            self._changed()

    def _own_feature(self, key: str) -> Any:
        number, row = parse_key(key)
        ids = self.shown_run.layers[number : number + 1] if self.shown_run else ()
        entries = [entry for entry in self.stations.chosen() if entry.layer.id() in ids]
        return entries[0].feature(int(row)) if entries else None

    def _select(self, stations: list[int]) -> None:
        """Those of a plot, which counts the stations that were used."""
        if self.shown_run and self._plotted and self._plotted.of_fit == self.shown_run.signature.of_fit:
            self.check.select(self._used_rows[stations].tolist())
