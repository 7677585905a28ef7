"""A table's preview, and which column is which."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QDialog, QLineEdit, QVBoxLayout, QWidget

from ..core.base.errors import without_flags
from ..core.base.units import declared_unit
from ..core.formats.table import Table, naming_column
from ..core.recipe.quantities import likely_quantity
from ..core.recipe.source import SOURCE_OPTIONS, Source
from ..core.stations.positions import offered_coordinates
from ..plugin.folders import profile_folder
from ..plugin.importing import import_table
from ..plugin.tasks import Runner
from ..plugin.translation import tr
from .editors import Editor
from .form import Form
from .tables import ResultTable
from .widgets import Note, button, in_row, narrow

_PREVIEW_ROWS = 50


class ImportDialog(QDialog):
    #: What `import_table` returned, and the survey's name.
    imported = pyqtSignal(object, str)

    def __init__(self, table: Table, name: str, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("Import {name}: {rows:,} rows").format(name=table.name, rows=len(table)))
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._table, self.runner, self.note = table, Runner(self), Note()
        labels = [f"{number}: {name}" if table.has_header else name for number, name in enumerate(table.names, 1)]
        for index, text in table.units.items():
            if unit := declared_unit(text):
                labels[index] += f" ({unit.label})"
        preview = ResultTable(tr("The first rows, as they were read"))
        preview.show_columns(
            {
                label: ["" if cell is None else str(cell) for cell in cells[:_PREVIEW_ROWS]]
                for label, cells in zip(labels, table.columns)
            }
        )
        first = ("lon", "lat", "station_crs") if table.xy is None else ()
        options = [SOURCE_OPTIONS[name].shown() for name in first] + [
            each for each in SOURCE_OPTIONS.values() if each.step == "source"
        ]
        special = {each.name: self._column_editor(each.name, labels) for each in options if each.kind == "column"}
        self.form = Form(options, special, tr("More fields"))
        self.name = QLineEdit(name)
        self.form.rows.add(tr("Survey"), self.name, tr("The name of the layer, of its runs and on its sheets"))
        self.start = button(tr("Import"), tr("Add the stations to the map as a layer"), self._start)
        layout = QVBoxLayout(self)
        layout.addWidget(preview, 1)
        for part in (
            self.form,
            self.note,
            in_row(self.form.more, None, self.start, button(tr("Cancel"), tr("Import nothing"), self.close)),
        ):
            layout.addWidget(part)
        offer = ""
        if table.xy is None and not (table.usual("lon") and table.usual("lat")):
            offer = f"{tr('Choose the longitude and the latitude.')} {offered_coordinates(table)}"
        self.note.say(*map(without_flags, table.notes), offer, warning=True)
        self.runner.failed.connect(lambda problem: self.note.say(problem, warning=True))
        self.runner.busy_changed.connect(self.start.setDisabled)
        self.finished.connect(self.runner.abandon)
        special["value"].widget.currentIndexChanged.connect(self._guess_quantity)
        self._guess_quantity(special["value"].widget.currentIndex())
        self.resize(600, 520)

    def _guess_quantity(self, number: int) -> None:
        if number:
            name, cells = self._table.names[number - 1], self._table.columns[number - 1]
            self.form.set_values({"quantity": likely_quantity(name, cells[:5])})

    def _column_editor(self, role: str, labels: list[str]) -> Editor:
        """Its value is the column's number, which is certain even where names repeat."""
        combo = narrow(QComboBox())
        # A line column that is left open is used only if its rows do come from a vehicle.
        found = None if role in ("line", "time") else self._table.usual_index(role)
        if role == "id" and found is None:
            found = naming_column(self._table.names)
        combo.addItems(["", *labels])
        combo.setCurrentIndex(0 if found is None else found + 1)
        return Editor(
            combo,
            lambda: str(combo.currentIndex() or ""),
            lambda number: combo.setCurrentIndex(int(number or 0)),
            (combo.currentIndexChanged,),
        )

    def _start(self) -> None:
        table, source, folder = self._table, Source(**self.form.values()), profile_folder("imports")
        self.runner.start(
            tr("Importing"), lambda progress: import_table(table, source, folder, progress), self._deliver
        )

    def _deliver(self, result: object) -> None:
        self.imported.emit(result, self.name.text().strip())
        self.accept()
