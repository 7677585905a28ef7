"""Step 4: the cells, and where the results go."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsRectangle
from qgis.gui import QgsExtentWidget, QgsFileWidget, QgsFilterLineEdit
from qgis.PyQt.QtCore import QUrl, pyqtSignal
from qgis.PyQt.QtGui import QDesktopServices

from ..core.base.errors import GravigridError
from ..core.base.swapping import finish_interrupted
from ..core.grids.layout import lay_out, memory_bytes
from ..core.planning.planned import Planned
from ..core.recipe.recipe import Recipe
from ..plugin.translation import tr
from .editors import Editor
from .form import Form
from .step import Step, options_in
from .widgets import Note, button, in_row


class GridStep(Step):
    layout_asked = pyqtSignal()

    def __init__(self, canvas: Any) -> None:
        super().__init__(tr("4  Grid"), tr("The raster's cells, and what is written"))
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
        self.form = Form(options_in("grid"), {"region": region})
        self._crs = self.form.editors["crs"].widget
        self._crs.crsChanged.connect(self._follow_crs)
        self.extent.extentChanged.connect(self._hide_zeros)
        self._follow_crs(self._crs.crs())
        self.folder = QgsFileWidget()
        self.folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self.folder.lineEdit().setPlaceholderText(tr("a new one for each run"))
        self.form.rows.add(
            tr("Folder"), self.folder, tr("Where the results go; by default a new folder beside the project")
        )
        self.folder.fileChanged.connect(lambda path: finish_interrupted(Path(path)) if path else None)
        self.form.changed.connect(self.changed)
        self.size_note, self.results = Note(), Path()
        self.print_layout = button(
            tr("Print layout"), tr("Put the topmost ticked raster on a page to edit and export"), self.layout_asked.emit
        )
        self._links = in_row(
            self.print_layout,
            button(
                tr("Open report"),
                tr("Show report.html in the browser"),
                lambda: self._open(self.results / "report.html"),
            ),
            button(tr("Open folder"), tr("Show the files of the last run"), lambda: self._open(self.results)),
            None,
        )
        self._links.hide()
        self.fill([self.form, self.size_note], [self._links])

    def set_values(self, values: dict[str, Any]) -> None:
        # The CRS first: changing it would reproject the extent.
        self.form.set_values({name: value for name, value in values.items() if name == "crs"})
        self.form.set_values(values)

    def show_size(self, recipe: Recipe, seen: Planned) -> None:
        try:
            grid, cell = lay_out(recipe, seen)
        except GravigridError as error:
            self.size_note.say(str(error), warning=True)
            return
        rows, columns = grid.shape
        self.form.editors["cell"].widget.setPlaceholderText(f"{tr('auto')}: {cell}")
        text = tr("{columns:,} × {rows:,} cells: {disk:,.1f} MB on disk, about {memory:,.0f} MB of memory.")
        memory = round(memory_bytes(grid, len(seen.start.stations)) / 1e6, -1)
        self.size_note.say(text.format(columns=columns, rows=rows, disk=8e-6 * rows * columns, memory=memory))

    def show_results(self, folder: Path, warnings: list[str]) -> None:
        self.results = folder
        self._links.show()
        self.report([tr("Saved as {name}.").format(name=folder.name)], warnings)
        self.summary.setToolTip(str(folder))

    def clear(self) -> None:
        super().clear()
        self._links.hide()
        self.size_note.say()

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

    @staticmethod
    def _open(path: Path) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))
