"""A widget for each kind of option."""

from __future__ import annotations

from typing import Any, Callable, NamedTuple

from qgis.core import QgsCoordinateReferenceSystem, QgsMapLayerProxyModel, QgsProject
from qgis.gui import QgsCheckableComboBox, QgsFileWidget, QgsMapLayerComboBox, QgsProjectionSelectionWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QFileDialog, QLineEdit, QWidget

from ..core.base.addresses import file_name, split_address, tiles_of
from ..core.formats.crs import LOCAL, WGS84
from ..core.recipe.option import Option
from ..plugin.layers import address_of, crs_text
from ..plugin.translation import tr
from .widgets import in_row, narrow, slanted_while_empty, tool_button


class Editor(NamedTuple):
    widget: QWidget
    get: Callable[[], Any]
    put: Callable[[Any], Any]
    signals: tuple[Any, ...]


def editor_for(option: Option) -> Editor:
    makers = {
        "choice": _choice,
        "choices": _choices,
        "flag": _flag,
        "crs": _crs,
        "file": _file,
        "raster": _layer,
        "vector": _layer,
    }
    return makers.get(option.kind, _text)(option)


def _text(option: Option) -> Editor:
    edit = slanted_while_empty(QLineEdit())
    is_number = option.kind in ("number", "integer")
    edit.setPlaceholderText(tr(option.empty) if option.default in (None, "") else _as_text(option.default))

    def get() -> str:
        return edit.text().replace(",", ".") if is_number or option.kind == "length" else edit.text()

    return Editor(
        edit, get, lambda value: edit.setText("" if value == option.default else _as_text(value)), (edit.textChanged,)
    )


def _as_text(value: Any) -> str:
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _choice(option: Option) -> Editor:
    combo = narrow(QComboBox())
    for key, label in {**({"": "Automatic"} if option.default == "" else {}), **option.choices}.items():
        combo.addItem(tr(label), key)
    combo.setCurrentIndex(combo.findData(option.default))
    return Editor(
        combo, combo.currentData, lambda key: combo.setCurrentIndex(combo.findData(key)), (combo.currentIndexChanged,)
    )


def _choices(option: Option) -> Editor:
    combo, keys = narrow(QgsCheckableComboBox()), list(option.choices)
    combo.addItems([tr(label) for label in option.choices.values()])
    combo.setDefaultText(tr("none"))

    def get() -> tuple[str, ...]:
        return tuple(key for key in keys if tr(option.choices[key]) in combo.checkedItems())

    def put(chosen: tuple[str, ...]) -> None:
        for index, key in enumerate(keys):
            combo.setItemCheckState(index, Qt.CheckState.Checked if key in chosen else Qt.CheckState.Unchecked)

    return Editor(combo, get, put, (combo.checkedItemsChanged,))


def _flag(option: Option) -> Editor:
    box = QCheckBox(tr(option.label))
    return Editor(box, box.isChecked, box.setChecked, (box.toggled,))


def _crs(option: Option) -> Editor:
    widget = QgsProjectionSelectionWidget()
    narrow(widget.findChild(QComboBox))
    # The raster follows the stations onto a site grid, so only they need the choice.
    may_be_local = option.step == "table"
    if may_be_local:
        widget.setNotSetText(tr("Site grid in metres"))
        widget.setOptionVisible(QgsProjectionSelectionWidget.CrsOption.CrsNotSet, True)

    def get() -> str:
        return "" if widget.crs().authid() == WGS84 else crs_text(widget.crs()) or LOCAL * may_be_local

    def put(text: str) -> None:
        if text.lower() == LOCAL:
            widget.setCrs(QgsCoordinateReferenceSystem("" if may_be_local else WGS84))
            return
        crs = QgsCoordinateReferenceSystem(text or WGS84)
        widget.setCrs(
            crs
            if crs.isValid()
            else QgsCoordinateReferenceSystem.fromProj(text)
            if "+proj" in text
            else crs.fromWkt(text)
        )

    put("")
    return Editor(widget, get, put, (widget.crsChanged,))


def _file(option: Option) -> Editor:
    widget = QgsFileWidget()
    widget.lineEdit().setPlaceholderText(tr(option.empty))
    return Editor(widget, widget.filePath, widget.setFilePath, (widget.fileChanged,))


def _layer(option: Option) -> Editor:
    """A layer of the project or a file: some grids that Gravigrid reads cannot be layers."""
    combo: Any = narrow(QgsMapLayerComboBox())
    files: list[str] = []
    filters = QgsMapLayerProxyModel.Filter
    combo.setFilters(filters.RasterLayer if option.kind == "raster" else filters.PolygonLayer)
    combo.setExcludedProviders(["wms", "wcs", "arcgismapserver"])
    combo.setAllowEmptyLayer(True, tr(option.empty))
    combo.setCurrentIndex(0)

    def get() -> str:
        layer = combo.currentLayer()
        return address_of(layer) if layer else files[0] if files and combo.currentIndex() > 0 else ""

    def put(path: str) -> None:
        layer = layer_with_source(path)
        if path and not layer:
            files[:] = [path]
            combo.setAdditionalItems([file_name(path)])
            combo.setCurrentIndex(combo.findText(file_name(path)))
        elif layer:
            combo.setLayer(layer)
        else:
            combo.setCurrentIndex(0)

    def browse() -> None:
        if option.is_repeatable:
            path = "\n".join(QFileDialog.getOpenFileNames(combo, tr(option.label))[0])
        else:
            path = QFileDialog.getOpenFileName(combo, tr(option.label))[0]
        if path:
            put(path)

    # When the chosen layer is removed, the box would move on to another one unasked.
    def forget(_parent: Any, first: int, last: int) -> None:
        if first <= combo.currentIndex() <= last:
            combo.setCurrentIndex(0)

    combo.model().rowsAboutToBeRemoved.connect(forget)
    return Editor(in_row(combo, tool_button("…", tr("Choose a file"), browse)), get, put, (combo.currentIndexChanged,))


def layer_with_source(address: str) -> Any:
    """What is set on a layer goes before what an address says, but a layer without such settings would lose those."""
    if len(tiles_of(address)) > 1:
        return None
    layers = [layer for layer in QgsProject.instance().mapLayers().values() if layer.isValid()]
    found = [layer for layer in layers if address in (address_of(layer), layer.source())] or [
        layer for layer in layers if layer.source() == split_address(address)[0] != address_of(layer)
    ]
    return found[0] if found else None
