"""The fourth page: the cells, what is written, and the runs so far."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsRectangle
from qgis.gui import QgsExtentWidget, QgsFileWidget, QgsFilterLineEdit

from ..core.base.swapping import finish_interrupted
from ..core.grids.layout import lay_out, memory_bytes
from ..core.planning.planned import Planned
from ..core.recipe.recipe import Recipe
from ..plugin.surveys import SavedRun
from ..plugin.translation import tr
from .editors import Editor
from .form import Form
from .page import Page, options_in
from .run_list import RunList
from .widgets import Note, in_row


class MapPage(Page):
    in_manual = "tutorial.md", "runs"

    def __init__(self, canvas: Any) -> None:
        super().__init__(tr("Map"), tr("The raster's cells, what is written, and the runs so far"))
        self.extent = QgsExtentWidget()
        self.extent.setMapCanvas(canvas)
        self.extent.setNullValueAllowed(True, "")
        for edit in self.extent.findChildren(QgsFilterLineEdit):
            edit.setPlaceholderText(tr("around the stations"))
        self.extent.clear()
        # The widget rounds what it is given, so a region from a recipe is kept until the user changes it.
        self._given_region = "", ""
        region = Editor(
            self.extent, self._region, self._set_region, (self.extent.extentChanged, self.extent.validationChanged)
        )
        self.form = Form(options_in("grid"), {"region": region}, front=("cell", "region", "crs", "extras"))
        self._crs = self.form.editors["crs"].widget
        self._crs.crsChanged.connect(self._follow_crs)
        self.extent.extentChanged.connect(self._hide_zeros)
        self._follow_crs(self._crs.crs())
        self.folder = QgsFileWidget()
        self.folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self.folder.lineEdit().setPlaceholderText(tr("a new one for each run"))
        self.form.more_rows.add(
            tr("Folder"), self.folder, tr("Where the results go; by default a new folder beside the project")
        )
        self.folder.fileChanged.connect(lambda path: finish_interrupted(Path(path)) if path else None)
        self.form.changed.connect(self.changed)
        self.folder.fileChanged.connect(self.changed)
        self.size_note = Note()
        #: The folder of the survey's last run.
        self.results = Path()
        self.runs = RunList()
        self.fill(
            self.form, in_row(self.size_note, self.form.more, stretched=self.size_note), self.runs, growing=self.runs
        )

    def set_values(self, values: dict[str, Any]) -> None:
        # The CRS first: changing it would reproject the extent.
        self.form.set_values({name: value for name, value in values.items() if name == "crs"})
        self.form.set_values(values)

    def show_size(self, recipe: Recipe, seen: Planned) -> None:
        self.size_note.say()
        grid, cell, _ = lay_out(recipe, seen)
        rows, columns = grid.shape
        self.form.editors["cell"].widget.setPlaceholderText(f"{tr('auto')}: {cell}")
        text = tr("{columns:,} × {rows:,} cells, about {memory:,.0f} MB of memory.")
        memory = round(memory_bytes(grid, len(seen.start.stations)) / 1e6, -1)
        self.size_note.say(text.format(columns=columns, rows=rows, memory=memory))

    def show_runs(self, runs: Sequence[SavedRun], last: Path | None) -> None:
        self.results = last or Path()
        self.runs.show_runs(runs, last)

    def _follow_crs(self, crs: Any) -> None:
        was_empty = not self._shown_region()
        self.extent.setOutputCrs(crs)
        if was_empty:
            self.extent.clear()

    def _hide_zeros(self) -> None:
        """The widget shows an empty extent, such as that of an empty map, as a row of zeros."""
        if self.extent.outputExtent().isEmpty():
            self.extent.clear()

    def _shown_region(self) -> str:
        extent = self.extent.outputExtent()
        if not self.extent.isValid() or extent.isEmpty():
            return ""
        return "/".join(
            f"{edge:.12g}" for edge in (extent.xMinimum(), extent.xMaximum(), extent.yMinimum(), extent.yMaximum())
        )

    def _region(self) -> str:
        shown = self._shown_region()
        return self._given_region[1] if shown == self._given_region[0] else shown

    def _set_region(self, region: str) -> None:
        if region:
            west, east, south, north = map(float, region.split("/"))
            self.extent.setOutputExtentFromUser(
                QgsRectangle(west, south, east + 360 * (east < west), north), self._crs.crs()
            )
        else:
            self.extent.clear()
        self._given_region = self._shown_region(), region
