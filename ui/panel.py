"""The steps together: the recipe that they describe, and which of their results are out of date."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QVBoxLayout, QWidget

from ..core.base.errors import GravigridError
from ..core.jobs.grid import Outcome
from ..core.recipe.choices import OPTIONS
from ..core.recipe.document import from_document, to_document, with_paths
from ..core.recipe.fitted import NOTHING_FITTED
from ..core.recipe.recipe import Recipe, separated
from ..core.recipe.source import Source
from ..core.recipe.unused import Held, is_set, unused_options
from ..core.reference.removal import Removal
from ..core.report.charts import Analysis
from ..plugin.inputs import LayerInputs
from ..plugin.layers import Features, polygon_file
from ..plugin.results import CheckedLayers
from ..plugin.translation import tr
from .check_step import CheckStep
from .covariance_step import CovarianceStep
from .editors import layer_with_source
from .grid_step import GridStep
from .more_step import MoreStep
from .stations_step import StationsStep
from .trend_step import TrendStep


class Panel(QWidget):
    #: The index of the step in which an input changed.
    changed = pyqtSignal(int)

    def __init__(self, canvas: Any) -> None:
        super().__init__()
        self.stations, self.trend, self.covariance = StationsStep(), TrendStep(), CovarianceStep()
        self.grid, self.check, self.more = GridStep(canvas), CheckStep(canvas), MoreStep()
        self._inputs = (self.stations, self.trend, self.covariance, self.grid)
        # A loaded recipe's, until an input changes.
        self._fitted = NOTHING_FITTED
        self._shown: Removal | None = None
        self._checked_layers: list[str] = []
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 2, 0)
        layout.setSpacing(4)
        for index, step in enumerate((*self._inputs, self.check, self.more)):
            layout.addWidget(step)
            step.changed.connect(partial(self._changed, index))
        layout.addStretch()
        self.check.exclusion_asked.connect(self._exclude)
        self.check.selection_changed.connect(self._highlight)
        self.trend.charts.selected.connect(self._select)
        self._grey_unused()

    def recipe(self) -> Recipe:
        values = {name: value for step in self._inputs for name, value in step.values().items()}
        return Recipe(**values, fitted=self._fitted)

    def forget_fit(self) -> None:
        self._fitted = NOTHING_FITTED

    def inputs(self, with_mask: bool = False) -> LayerInputs:
        """For a task."""
        chosen, recipe = self.stations.chosen(), self.recipe()
        if not chosen:
            raise GravigridError(tr("Choose a layer of stations, import a table, or load the demo."))
        mask = layer_with_source(recipe.mask) if with_mask else None
        layers = [Features.of_layer(entry.layer, entry.selected_only.isChecked()) for entry in chosen]
        return LayerInputs(
            replace(recipe, mask=polygon_file(mask)) if mask else recipe, layers, self.stations.origins()
        )

    def set_values(self, values: dict[str, Any]) -> None:
        for step in self._inputs:
            step.set_values(values)

    def set_recipe(self, recipe: Recipe, layers: list[tuple[Any, Source, bool]]) -> None:
        """The boxes get the user's choices. What the recipe's run found is kept apart from them."""
        choices, fitted = separated(recipe)
        self.stations.set_layers(layers, choices.excluded)
        self.set_values({name: getattr(choices, name) for name in OPTIONS})
        self._fitted = fitted

    def document(self) -> dict[str, Any]:
        """The settings as the project keeps them, with paths as it keeps its layers'."""
        project = QgsProject.instance()
        extras = {"folder": project.writePath(self.grid.folder.filePath()), "request": self.more.values()}
        return to_document(with_paths(self.recipe(), project.writePath), layers=self.stations.origins(), dock=extras)

    def set_document(self, document: Any) -> None:
        project = QgsProject.instance()
        recipe = with_paths(from_document(document, tr("The Gravigrid settings in this project")), project.readPath)
        origins = zip(document.get("layers", []), recipe.sources)
        self.more.set_values(document.get("dock", {}).get("request", {}))
        self.grid.folder.setFilePath(project.readPath(document.get("dock", {}).get("folder", "")))
        self.set_recipe(
            recipe, [(project.mapLayer(origin["id"]), source, origin["selected_only"]) for origin, source in origins]
        )

    def show_analysis(self, analysis: Analysis) -> None:
        self._shown = analysis.removal
        self.trend.show_analysis(analysis)
        self.covariance.show_analysis(analysis)

    def show_outcome(self, outcome: Outcome, layers: CheckedLayers, inputs: LayerInputs) -> None:
        self.show_analysis(outcome.analysis)
        self._checked_layers = [origin["id"] for origin in inputs.origins]
        self.check.show_review(outcome.review, layers, outcome.analysis.removal.unit)

    def mark_stale(self, index: int) -> None:
        """The results that depend on the inputs of that step."""
        for step, last_input in ((self.trend, 1), (self.covariance, 2), (self.check, 2), (self.grid, 3)):
            if index <= last_input:
                step.mark(stale=True)

    def clear(self) -> None:
        self._shown, self._checked_layers = None, []
        for step in (*self._inputs, self.check):
            step.clear()

    def _changed(self, index: int) -> None:
        if index <= 2:
            self.forget_fit()
        if index == 0:
            self.check.show_excluded([key for key in self.stations.values()["exclude"].split(",") if key])
            if self._checked_layers != [origin["id"] for origin in self.stations.origins()] and self.check.has_results:
                # The keys in its list number the layers as they were.
                self.check.clear()
        self.mark_stale(index)
        self._grey_unused()
        self.changed.emit(index)

    def _grey_unused(self) -> None:
        # A half-typed number leaves the boxes as they are.
        with suppress(GravigridError):
            recipe = self.recipe()
            reasons = unused_options(recipe, Held.named_in(recipe))
            for step in self._inputs:
                step.form.show_unused(reasons, [name for name in reasons if is_set(recipe, name)])

    def _exclude(self, keys: list[str], excluded: bool) -> None:
        self.stations.exclude(keys, [origin["id"] for origin in self.stations.origins()], excluded)

    def _is_linked(self) -> bool:
        """Whether the trend's plots and the checked layer show the same stations."""
        return bool(self._shown and self.check.layer and self.check.layer.featureCount() == len(self._shown.stations))

    def _select(self, stations: list[int]) -> None:
        if self._is_linked():
            self.check.select(stations)

    def _highlight(self, stations: list[int]) -> None:
        plot = self.trend.charts.plot
        if plot and self._shown and self._is_linked() and self.trend.charts.chooser.currentIndex() == 1:
            shown = self._shown.stations[self._shown.stations.as_read[stations]]
            plot.highlight(shown.height, shown.value)
