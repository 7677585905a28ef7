"""The first page: the layers of a survey, the result that is wanted, and what that needs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QSizePolicy, QStackedWidget, QTabBar

from ..core.base.units import resolved_degree
from ..core.planning.planned import Planned
from ..core.recipe.choices import OPTIONS
from ..plugin.decisions import DECISION_OPTIONS
from ..plugin.surveys import SurveyLayer, Surveys
from ..plugin.translation import tr
from .form import Form
from .layer_box import station_layers
from .page import Page, options_in
from .station_layer import StationLayer
from .widgets import Note, explained, in_row

#: These belong to the trend on the command line, but a Bouguer anomaly needs them whatever the trend is.
RELIEF_OPTIONS = ("dem", "dem_height_datum", "far_dem", "earth_relief", "water_level", "terrain_radius")
_FRONT = ("predict", "dem", "density", "far_dem", "crust_thickness", "density_contrast", "line_filter")


class StationsPage(Page):
    #: The layer that the user picked as the first, which stands for its survey.
    survey_chosen = pyqtSignal(object)

    def __init__(self, surveys: Surveys) -> None:
        super().__init__(tr("Stations"), tr("The point layers and their fields, and the result that you want"))
        self._surveys = surveys
        self.entries: list[StationLayer] = []
        #: An entry that was just added, and which an imported table is to fill.
        self.waiting: StationLayer | None = None
        self._has_lines = False
        self._unused: Mapping[str, str] = {}
        self._tabs = explained(QTabBar(), tr("The layers of this survey"))
        self._tabs.setExpanding(False)
        self._tabs.setDrawBase(False)
        self._stack = QStackedWidget()
        self._stack.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self._tabs.currentChanged.connect(self._stack.setCurrentIndex)
        options = [each for each in options_in("stations") if each.name not in DECISION_OPTIONS]
        self.form = Form([*options, *(OPTIONS[name] for name in RELIEF_OPTIONS)], front=_FRONT)
        self.form.changed.connect(self.changed)
        self.summary = Note()
        self.fill(self._tabs, self._stack, self.form, in_row(self.summary, self.form.more, stretched=self.summary))
        self._add_entry()

    def chosen(self) -> list[StationLayer]:
        return [entry for entry in self.entries if entry.layer is not None]

    def layers(self) -> list[SurveyLayer]:
        return [entry.chosen() for entry in self.chosen()]

    def set_layers(self, layers: Sequence[SurveyLayer]) -> None:
        """Those that are no longer in the project are left out."""
        project = QgsProject.instance()
        present = [each for each in layers if project.mapLayer(each.id)]
        for entry in self.entries[1:]:
            self._remove(entry)
        self.entries[0].set_source(None, None)
        for number, each in enumerate(present):
            entry = self._add_entry() if number else self.entries[0]
            entry.set_source(project.mapLayer(each.id), each.source, each.selected_only)
        self._tabs.setCurrentIndex(0)

    def add_entry(self) -> StationLayer:
        """With a layer that the survey does not have yet, if there is one."""
        used = [entry.layer for entry in self.entries]
        entry = self.waiting = self._add_entry()
        self.put_layer(entry, next((each for each in station_layers() if each not in used), None))
        return entry

    def put_layer(self, entry: StationLayer, layer: Any) -> None:
        """With the fields that it had when it was last used."""
        known = self._surveys.columns_of(layer.id()) if layer is not None else None
        entry.set_source(layer, known.source if known else None, bool(known and known.selected_only))

    def follow_project(self, leaving: Collection[str] = ()) -> None:
        """`leaving` are the ids of layers that are about to be removed."""
        for entry in self.entries[1:]:
            if entry.layer is not None and entry.layer.id() in leaving:
                self._remove(entry)
        for entry in self.entries:
            entry.layers.show_layers(entry.layer, leaving)

    def show_entry(self, entry: StationLayer) -> None:
        self._tabs.setCurrentIndex(self.entries.index(entry))

    def show_needs(self, unused: Mapping[str, str]) -> None:
        """`unused` are the options that have no effect on the run as it is set."""
        self._unused = unused
        needed = {name: name not in unused for name in ("density", "crust_thickness", "density_contrast")}
        self.form.show_when_needed({**needed, "far_dem": "earth_relief" not in unused, "line_filter": self._has_lines})

    def show_stations(self, seen: Planned | None) -> None:
        self._has_lines = bool(seen and seen.samples)
        self.show_needs(self._unused)
        if seen is None:
            self.summary.say()
            return
        stations, km = seen.start.stations, seen.start.spacing
        text = tr("{count:,} stations, about {km:.3g} km apart (degree {degree:,.0f}).")
        if self._has_lines:
            text = tr("Lines: {lines:,}. Separate stations: {count:,}.")
        lines = len(set(stations.line[stations.is_node].tolist()))
        self.summary.say(text.format(count=(~stations.is_node).sum(), km=km, degree=resolved_degree(km), lines=lines))

    def release(self) -> None:
        for entry in self.entries:
            entry.release()

    def _add_entry(self) -> StationLayer:
        entry = StationLayer()
        entry.changed.connect(self.changed)
        entry.edited.connect(self._note_edit)
        entry.added.connect(self.add_entry)
        entry.removed.connect(partial(self._remove, entry))
        entry.layers.chosen.connect(partial(self._choose, entry))
        entry.remove.setVisible(bool(self.entries))
        self.entries.append(entry)
        self._stack.addWidget(entry)
        self._tabs.addTab("")
        self._tabs.setCurrentIndex(len(self.entries) - 1)
        self._name_tabs()
        return entry

    def _remove(self, entry: StationLayer) -> None:
        index = self.entries.index(entry)
        entry.release()
        self.entries.remove(entry)
        self._stack.removeWidget(entry)
        self._tabs.removeTab(index)
        entry.form.window_of_more.close()
        entry.deleteLater()
        self.waiting = None
        self._name_tabs()
        self.changed.emit()

    def _name_tabs(self) -> None:
        for index in range(self._tabs.count()):
            self._tabs.setTabText(index, tr("Layer {number}").format(number=index + 1))
        self._tabs.setVisible(len(self.entries) > 1)
        self._stack.setCurrentIndex(self._tabs.currentIndex())

    def _choose(self, entry: StationLayer, layer: Any) -> None:
        self.waiting = None
        if layer is entry.layer:
            return
        if entry is self.entries[0]:
            self.survey_chosen.emit(layer)
        else:
            self.put_layer(entry, layer)

    def _note_edit(self, layer_id: str) -> None:
        self._surveys.edits[layer_id] = self._surveys.edits.get(layer_id, 0) + 1
        self.changed.emit()
