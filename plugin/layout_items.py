"""The parts of a print layout, as ordinary items that users can move and edit. Lengths are in mm."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemMapGrid,
    QgsLayoutItemPicture,
    QgsLayoutItemScaleBar,
    QgsLayoutMeasurement,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsLineSymbol,
    QgsRectangle,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QFont

from ..core.base.units import round_down
from ..core.report.looks import Colours
from ..core.report.maps import colour_bar_svg
from .compat import set_font, set_legend_font

# At which the text of a drawing has 8 points.
_MM_PER_PIXEL = 0.26
_WIDEST_MESH = 50


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


def _placed(layout: Any, item: Any, name: str, box: Box) -> Any:
    layout.addLayoutItem(item)
    item.setId(name)
    item.attemptResize(QgsLayoutSize(box.width, box.height))
    item.attemptMove(QgsLayoutPoint(box.left, box.top))
    return item


def _font(points: float, bold: bool = False) -> QFont:
    font = QFont()
    font.setPointSizeF(points)
    font.setBold(bold)
    return font


def add_label(
    layout: Any, name: str, text: str, box: Box, points: float, bold: bool = False, centred: bool = False
) -> Any:
    label = QgsLayoutItemLabel(layout)
    # [% would begin an expression.
    label.setText(text.replace("[%", "[ %"))
    set_font(label, _font(points, bold))
    label.setHAlign(Qt.AlignmentFlag.AlignHCenter if centred else Qt.AlignmentFlag.AlignLeft)
    return _placed(layout, label, name, box)


def add_map(layout: Any, name: str, layers: Sequence[Any], crs: Any, extent: QgsRectangle, box: Box) -> Any:
    item = _placed(layout, QgsLayoutItemMap(layout), name, box)
    item.setCrs(crs)
    item.setLayers(layers)
    item.setKeepLayerSet(True)
    item.zoomToExtent(extent)
    item.setFrameEnabled(True)
    item.setFrameStrokeWidth(QgsLayoutMeasurement(0.2))
    return item


def add_graticule(item: Any, name: str, per_mm: Sequence[float], in_degrees: bool) -> None:
    """`per_mm` is how much the two coordinates change across the page: WGS 84 degrees, or else the map's own."""
    grid = QgsLayoutItemMapGrid(name, item)
    if in_degrees:
        grid.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
        grid.setAnnotationFormat(QgsLayoutItemMapGrid.AnnotationFormat.DecimalWithSuffix)
    steps = [round_down(_WIDEST_MESH * each) for each in per_mm]
    grid.setIntervalX(steps[0])
    grid.setIntervalY(steps[1])
    grid.setLineSymbol(QgsLineSymbol.createSimple({"color": "0,0,0,90", "width": "0.1"}))
    grid.setFrameStyle(QgsLayoutItemMapGrid.FrameStyle.LineBorder)
    grid.setFramePenSize(0.2)
    grid.setAnnotationEnabled(True)
    grid.setAnnotationPrecision(max(len(f"{step:.9f}".rstrip("0").partition(".")[2]) for step in steps))
    text = grid.annotationTextFormat()
    text.setFont(_font(8))
    text.setSize(8)
    grid.setAnnotationTextFormat(text)
    sides, shows = QgsLayoutItemMapGrid.BorderSide, QgsLayoutItemMapGrid.DisplayMode
    for side, shown in zip((sides.Left, sides.Bottom), (shows.LatitudeOnly, shows.LongitudeOnly)):
        grid.setAnnotationDisplay(shown, side)
    for side in (sides.Right, sides.Top):
        grid.setAnnotationDisplay(shows.HideAll, side)
    grid.setAnnotationDirection(QgsLayoutItemMapGrid.AnnotationDirection.Vertical, sides.Left)
    item.grids().addGrid(grid)
    item.updateBoundingRect()


def add_scale_bar(layout: Any, name: str, linked: Any, km: float, box: Box) -> None:
    """About `km` long."""
    bar, units = QgsLayoutItemScaleBar(layout), QgsUnitTypes.DistanceUnit
    bar.setStyle("Single Box")
    bar.setLinkedMap(linked)
    bar.setUnits(units.DistanceKilometers if km >= 2 else units.DistanceMeters)
    bar.setUnitLabel("km" if km >= 2 else "m")
    bar.setNumberOfSegmentsLeft(0)
    bar.setNumberOfSegments(2)
    bar.setUnitsPerSegment(round_down(km / 2 * (1 if km >= 2 else 1000)))
    bar.setHeight(1.5)
    bar.setLabelBarSpace(1)
    text = bar.textFormat()
    text.setFont(_font(8))
    text.setSize(8)
    bar.setTextFormat(text)
    _placed(layout, bar, name, box).resizeToMinimumWidth()


def add_key(layout: Any, name: str, layers: Sequence[Any], box: Box) -> None:
    """The legend of vector layers. It is tied to no map, at whose scale the stations would be too small to see."""
    legend = QgsLayoutItemLegend(layout)
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.clear()
    for layer in layers:
        node = root.addLayer(layer)
        if layer.renderer().type() != "singleSymbol":
            QgsLegendRenderer.setNodeLegendStyle(node, QgsLegendStyle.Style.Hidden)
    set_legend_font(legend, QgsLegendStyle.Style.SymbolLabel, _font(8))
    legend.setStyleMargin(QgsLegendStyle.Style.Symbol, QgsLegendStyle.Side.Top, 0.5)
    legend.setBoxSpace(0)
    legend.setBackgroundEnabled(False)
    _placed(layout, legend, name, box)


def add_colour_bar(layout: Any, name: str, layer: Any, box: Box) -> None:
    """Of the layer's colours as they are now. QGIS's own legend labels only the two ends."""
    renderer = layer.renderer()
    stops = renderer.shader().rasterShaderFunction().colorRampItemList() if hasattr(renderer, "shader") else []
    stops = [each for each in stops if np.isfinite(each.value)]
    if len(stops) < 2:
        return
    colours = Colours(np.array([each.value for each in stops]), tuple(each.color.name() for each in stops))
    drawing = colour_bar_svg(colours, round(box.width / _MM_PER_PIXEL))
    picture = QgsLayoutItemPicture(layout)
    picture.setPicturePath(
        "base64:" + base64.b64encode(drawing.encode()).decode(), QgsLayoutItemPicture.Format.FormatSVG
    )
    points = min(8, 5 * box.width / max(len(layer.name()), 1))
    add_label(layout, f"{name}: {layer.name()}", layer.name(), box._replace(height=4), points, centred=True)
    _placed(layout, picture, name, box._replace(top=box.top + 4, height=box.height - 4))
