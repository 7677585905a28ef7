"""Step 1: the layers of stations."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProject
from qgis.PyQt.QtWidgets import QWidget

from ..core.base.units import resolved_degree
from ..core.recipe.source import Source, parse_key, station_key
from ..core.reference.removal import Removal
from ..plugin.translation import tr
from .form import Form
from .station_layer import StationLayer
from .step import Step, options_in
from .widgets import column_of, in_row, tool_button


class StationsStep(Step):
    def __init__(self) -> None:
        super().__init__(tr("1  Stations"), tr("The point layers and their fields"))
        self.entries: list[StationLayer] = []
        #: By layer id, the features and lines that are left out, as the ends of their keys.
        self.excluded: dict[str, set[str]] = {}
        holder = QWidget()
        self._list = column_of(holder)
        self.form = Form(each for each in options_in("stations") if each.name != "exclude")
        self.form.changed.connect(self.changed)
        add = tool_button(tr("Add layer"), tr("Use another layer of stations too"), self.add_entry, "symbologyAdd.svg")
        self.fill([holder, in_row(add, None), self.form], [])
        self.add_entry()

    def add_entry(self) -> StationLayer:
        entry, used = StationLayer(), [each.layer for each in self.entries]
        offered = (entry.layers.layer(index) for index in range(entry.layers.count()))
        entry.layers.setLayer(next((each for each in offered if each not in used and not _is_result(each)), None))
        entry.changed.connect(self.changed)
        entry.removed.connect(lambda: self._remove(entry))
        self.entries.append(entry)
        self._list.addWidget(entry)
        self._entries_changed()
        return entry

    def chosen(self) -> list[StationLayer]:
        return [entry for entry in self.entries if entry.layer is not None]

    def values(self) -> dict[str, Any]:
        chosen = self.chosen()
        keys = [
            station_key(number, row)
            for number, entry in enumerate(chosen)
            for row in sorted(self.excluded.get(entry.layer.id(), ()), key=lambda row: (len(row), row))
        ]
        return {**self.form.values(), "sources": tuple(entry.source() for entry in chosen), "exclude": ",".join(keys)}

    def origins(self) -> list[dict[str, Any]]:
        return [{"id": entry.layer.id(), "selected_only": entry.selected_only.isChecked()} for entry in self.chosen()]

    def set_layers(self, layers: list[tuple[Any, Source, bool]], excluded: list[str]) -> None:
        for entry in self.entries[max(len(layers), 1) :]:
            self._remove(entry)
        while len(self.entries) < len(layers):
            self.add_entry()
        for entry, layer in zip(self.entries, layers):
            entry.set_source(*layer)
        self.excluded = {}
        self.exclude(excluded, [layer.id() if layer else "" for layer, _, _ in layers], True)

    def exclude(self, keys: list[str], layer_ids: list[str], excluded: bool) -> None:
        """`layer_ids` are those of the layers that the keys number."""
        for key in keys:
            number, row = parse_key(key)
            if 0 <= number < len(layer_ids):
                rows = self.excluded.setdefault(layer_ids[number], set())
                rows.add(row) if excluded else rows.discard(row)
        self.changed.emit()

    def show_stations(self, removal: Removal) -> None:
        summary = tr("{count:,} stations, about {km:.3g} km apart (degree {degree:,.0f}).").format(
            count=len(removal.stations), km=removal.spacing, degree=resolved_degree(removal.spacing)
        )
        stations = removal.stations
        if stations.is_node.any():
            summary = tr("Lines: {lines:,}, in {nodes:,} nodes. Separate stations: {count:,}.").format(
                lines=len(set(stations.line[stations.is_node].tolist())),
                nodes=stations.is_node.sum(),
                count=(~stations.is_node).sum(),
            )
        self.report([summary], list(removal.stations.notes))

    def release(self) -> None:
        for entry in self.entries:
            entry.release()

    def _remove(self, entry: StationLayer) -> None:
        entry.release()
        self.entries.remove(entry)
        entry.hide()
        entry.deleteLater()
        self._entries_changed()

    def _entries_changed(self) -> None:
        for entry in self.entries:
            entry.remove.setVisible(len(self.entries) > 1)
        self.changed.emit()


def _is_result(layer: Any) -> bool:
    node = QgsProject.instance().layerTreeRoot().findLayer(layer) if layer else None
    return bool(node and node.parent().name().startswith("Gravigrid: "))
