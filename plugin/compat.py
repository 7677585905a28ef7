"""What differs between the versions of QGIS."""

from __future__ import annotations

from typing import Any

from qgis.core import Qgis, QgsField, QgsSymbolLayer, QgsTextFormat
from qgis.PyQt import QtCore, QtGui, QtWidgets


def number_field(name: str) -> QgsField:
    types = QtCore.QMetaType.Type if Qgis.QGIS_VERSION_INT >= 33800 else QtCore.QVariant
    return QgsField(name, types.Double)


def plain(value: Any) -> Any:
    """An attribute as a Python value. Under Qt 5, NULL is an empty QVariant."""
    if value is None or isinstance(value, (int, float, str)):
        return value
    if hasattr(value, "isNull") and value.isNull():
        return None
    return (
        value.toString(QtCore.Qt.DateFormat.ISODate)
        if isinstance(value, (QtCore.QDate, QtCore.QTime, QtCore.QDateTime))
        else str(value)
    )


def set_font(label: Any, font: Any) -> None:
    """Of a layout's label."""
    if hasattr(label, "setTextFormat"):
        label.setTextFormat(QgsTextFormat.fromQFont(font))
    else:
        label.setFont(font)


def set_legend_font(legend: Any, component: Any, font: Any) -> None:
    """Of a layout's legend. Where its styles have text formats, `setStyleFont` is deprecated."""
    style = legend.style(component)
    if hasattr(style, "setTextFormat"):
        style.setTextFormat(QgsTextFormat.fromQFont(font))
    else:
        style.setFont(font)
    legend.setStyle(component, style)


def symbol_property(name: str) -> Any:
    """The key of a symbol layer's data-defined property, such as FillColor. Older versions put Property before it."""
    keys = QgsSymbolLayer.Property
    return getattr(keys, name) if hasattr(keys, name) else getattr(QgsSymbolLayer, f"Property{name}")


def new_action(parent: Any) -> Any:
    """Qt 6 has moved the class to another module."""
    return getattr(QtGui if hasattr(QtGui, "QAction") else QtWidgets, "QAction")(parent)  # noqa: B009
