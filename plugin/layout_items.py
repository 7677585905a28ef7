"""The parts of a print layout, as ordinary items that users can move and edit. Lengths are in mm."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFillSymbol,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemMapGrid,
    QgsLayoutItemPicture,
    QgsLayoutItemScaleBar,
    QgsLayoutItemShape,
    QgsLayoutMeasurement,
    QgsLayoutPoint,
    QgsLayoutSize,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsLineSymbol,
    QgsMapLayerLegendUtils,
    QgsRectangle,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QFont, QFontMetricsF

from ..core.base.units import round_down
from ..core.report.looks import Colours
from ..core.report.maps import colour_bar_svg
from .compat import set_font, set_legend_font

# At which the text of a drawing has 8 points.
_MM_PER_PIXEL = 0.26
_WIDEST_MESH = 50
_HALF_LABEL_MM = 8
# As QGIS writes decimal degrees with a suffix.
_DEGREES_LABEL = """with_variable('angle', round((@grid_number + 540) % 360 - 180, {digits}),
    format_number(abs(@angle), {digits}, 'en') || '°' || CASE
        WHEN abs(@angle) IN (0, 180) THEN ''
        WHEN @grid_axis = 'x' THEN if(@angle > 0, 'E', 'W')
        ELSE if(@angle > 0, 'N', 'S')
    END)"""
_KEY_ROW_MM = 3.9
_MM_PER_POINT = 25.4 / 72
# As strokes, which need no font.
_LETTER_N, _LETTER_Y = "M7 14V2L17 14V2", "M7 2L12 8L17 2M12 8V14"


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


def text_height(text: str, width: float, points: float, bold: bool = False) -> float:
    """That of a label which wraps it. It allows for a renderer that breaks the lines a little sooner."""
    font = _font(points, bold)
    font.setPixelSize(100)
    mm_per_pixel = points * _MM_PER_POINT / 100
    room = QRectF(0, 0, 0.96 * width / mm_per_pixel, 1e6)
    return float(QFontMetricsF(font).boundingRect(room, Qt.TextFlag.TextWordWrap, text).height() * mm_per_pixel)


def largest_size(text: str, box: Box, most: float, bold: bool = False) -> float:
    """The size in points, up to `most`, at which a text fits the box."""
    sizes = np.arange(most, 4, -0.25).tolist()
    return float(next((each for each in sizes if text_height(text, box.width, each, bold) <= box.height), 4))


def add_frame(layout: Any, name: str, box: Box) -> None:
    frame = QgsLayoutItemShape(layout)
    frame.setShapeType(QgsLayoutItemShape.Shape.Rectangle)
    frame.setSymbol(QgsFillSymbol.createSimple({"style": "no", "outline_color": "black", "outline_width": "0.2"}))
    _placed(layout, frame, name, box)


def add_map(layout: Any, name: str, layers: Sequence[Any], crs: Any, extent: QgsRectangle, box: Box) -> Any:
    item = _placed(layout, QgsLayoutItemMap(layout), name, box)
    item.setCrs(crs)
    item.setLayers(layers)
    item.setKeepLayerSet(True)
    item.zoomToExtent(extent)
    item.setFrameEnabled(True)
    item.setFrameStrokeWidth(QgsLayoutMeasurement(0.2))
    return item


def add_graticule(item: Any, name: str, corner: Sequence[float], per_mm: Sequence[float], in_degrees: bool) -> None:
    """Draws and labels lines of WGS 84 degrees, or else of the map's own coordinates.

    `corner` has the two coordinates at the lower left, and `per_mm` how much they change across the page.
    """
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
    _clear_corner(grid, corner, per_mm, in_degrees)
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


def _clear_corner(grid: Any, corner: Sequence[float], per_mm: Sequence[float], in_degrees: bool) -> None:
    """Leaves out the first label along the bottom if it would cross the first one up the left side."""
    steps = np.array([grid.intervalX(), grid.intervalY()])
    # A line on the frame itself counts, on whichever side of it the rounding falls.
    first = steps * np.ceil((np.array(corner) - np.array(per_mm) / 2) / steps)
    if not (first - corner < _HALF_LABEL_MM * np.array(per_mm)).all():
        return
    # Only an expression can leave out a single label, so it has to write the others too.
    label = _DEGREES_LABEL.format(digits=grid.annotationPrecision()) if in_degrees else "round(@grid_number, 9)"
    is_first = f"@grid_axis = 'x' AND abs(@grid_number - ({first[0]:.9f})) < {steps[0] / 2:.9f}"
    grid.setAnnotationFormat(QgsLayoutItemMapGrid.AnnotationFormat.CustomFormat)
    grid.setAnnotationExpression(f"if({is_first}, '', {label})")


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


def add_north_arrow(layout: Any, name: str, linked: Any, on_earth: bool, box: Box) -> None:
    """To true north at the map's middle; on a site grid, along its Y axis."""
    drawing = (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 56" width="24" height="56" fill="none" stroke="black">'
        f'<path d="{_LETTER_N if on_earth else _LETTER_Y}" stroke-width="1.6"/>'
        '<path d="M12 18L20 54L12 46Z" fill="white"/><path d="M12 18L4 54L12 46Z" fill="black"/></svg>'
    )
    arrow = _placed(layout, _picture(layout, drawing), name, box)
    arrow.setLinkedMap(linked)
    if on_earth:
        arrow.setNorthMode(QgsLayoutItemPicture.NorthMode.TrueNorth)


def _picture(layout: Any, svg: str) -> Any:
    picture = QgsLayoutItemPicture(layout)
    picture.setPicturePath("base64:" + base64.b64encode(svg.encode()).decode(), QgsLayoutItemPicture.Format.FormatSVG)
    return picture


class KeyEntry(NamedTuple):
    layer: Any
    #: For a layer with one symbol, its label. For one with rules, the numbers of those to show.
    label: str
    rows: Sequence[int]


def add_key(layout: Any, name: str, entries: Sequence[KeyEntry], box: Box) -> float:
    """The legend of vector layers. Returns its height."""
    legend = QgsLayoutItemLegend(layout)
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.clear()
    for entry in entries:
        node = root.addLayer(entry.layer)
        if entry.rows:
            QgsLegendRenderer.setNodeLegendStyle(node, QgsLegendStyle.Style.Hidden)
            QgsMapLayerLegendUtils.setLegendNodeOrder(node, list(entry.rows))
        else:
            node.setCustomProperty("legend/title-label", entry.label)
        legend.model().refreshLayerLegend(node)
    set_legend_font(legend, QgsLegendStyle.Style.SymbolLabel, _font(7))
    for style in (QgsLegendStyle.Style.Symbol, QgsLegendStyle.Style.Subgroup):
        legend.setStyleMargin(style, QgsLegendStyle.Side.Top, 0.3)
    legend.setSymbolHeight(3.6)
    legend.setSymbolWidth(5)
    legend.setBoxSpace(0)
    legend.setBackgroundEnabled(False)
    _placed(layout, legend, name, box)
    return _KEY_ROW_MM * (1 + sum(len(each.rows) or len(each.label.splitlines()) for each in entries))


def add_colour_bar(layout: Any, name: str, layer: Any, box: Box) -> None:
    """Of the layer's colours as they are now. QGIS's own bar labels only the two ends."""
    renderer = layer.renderer()
    stops = renderer.shader().rasterShaderFunction().colorRampItemList() if hasattr(renderer, "shader") else []
    stops = [each for each in stops if np.isfinite(each.value)]
    if len(stops) < 2:
        return
    colours = Colours(np.array([each.value for each in stops]), tuple(each.color.name() for each in stops))
    drawing = colour_bar_svg(colours, round(box.width / _MM_PER_PIXEL))
    points = min(8, 5 * box.width / max(len(layer.name()), 1))
    add_label(layout, f"{name}: {layer.name()}", layer.name(), box._replace(height=4), points, centred=True)
    _placed(layout, _picture(layout, drawing), name, box._replace(top=box.top + 4, height=box.height - 4))
