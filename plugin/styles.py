"""How results look in the map. The rasters bring their styles with them, from core/report/qml.py."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import (
    QgsLineSymbol,
    QgsMapLayerLegendUtils,
    QgsMarkerSymbol,
    QgsProperty,
    QgsRuleBasedRenderer,
    QgsSingleSymbolRenderer,
)
from qgis.PyQt.QtGui import QPainter
from qgis.PyQt.QtXml import QDomDocument

from ..core.base.errors import GravigridError
from ..core.report.content import TOO_HIGH, TOO_LOW
from .translation import tr


def style_raster(layer: Any, styles: Mapping[str, str]) -> None:
    """`styles` are QML by name, which become the layer's Styles menu. The first is in use."""
    manager, first = layer.styleManager(), next(iter(styles))
    for name, text in reversed(list(styles.items())):
        document = QDomDocument()
        document.setContent(text)
        done, problem = layer.importNamedStyle(document)
        if not done:
            raise GravigridError(problem)
        if name != first:
            manager.addStyleFromLayer(name)
    manager.renameStyle(manager.currentStyle(), first)


def name_legend(node: Any) -> None:
    """The layer's name gives the quantity and the unit, so the line that reads 'Band 1 (Gray)' goes."""
    layer = node.layer()
    if hasattr(layer, "bandCount") and layer.isValid() and layer.renderer().type() == "singlebandpseudocolor":
        QgsMapLayerLegendUtils.setLegendNodeOrder(node, [1])
        layer.legend().itemsChanged.emit()


def style_hillshade(layer: Any) -> None:
    layer.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)
    layer.setOpacity(0.5)


def style_contours(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(QgsLineSymbol.createSimple({"color": "#444444", "width": "0.15"})))


def style_lines(layer: Any) -> None:
    classes = (tr("Lines"), 'NOT "suspect"', "#333333", "0.15"), (tr("Suspect"), '"suspect"', TOO_HIGH, "0.5")
    root = QgsRuleBasedRenderer.Rule(None)
    for label, condition, colour, width in classes:
        symbol = QgsLineSymbol.createSimple({"color": colour, "width": width})
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, condition, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    layer.setDisplayExpression('"line"')


def style_crossovers(layer: Any, usual: float) -> None:
    """Sized by the difference that is left after levelling. One of the `usual` size gets a millimetre."""
    symbol = QgsMarkerSymbol.createSimple({"name": "circle", "color": "#ffffff", "outline_color": "#222222"})
    symbol.setDataDefinedSize(QgsProperty.fromExpression(f'clamp(0.3, abs("after") / {usual:.6g}, 5)'))
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))
    layer.setDisplayExpression('''"line" || ' × ' || "other_line"''')


def style_stations(layer: Any, spacing_km: float) -> None:
    """Sized on the ground up to a limit, so that they cover a small share of the map however far one zooms out."""
    # The size in station spacings, and its limits in mm.
    classes = (
        (tr("Stations"), '"outlier" = 0', "circle", 0, "#222222", (0.16, 0.0, 1.2)),
        (tr("Suspect, too high"), '"outlier" = 1 AND "standardised" > 0', "triangle", 0, TOO_HIGH, (1.5, 0.5, 3.2)),
        (tr("Suspect, too low"), '"outlier" = 1 AND "standardised" < 0', "triangle", 180, TOO_LOW, (1.5, 0.5, 3.2)),
    )
    root = QgsRuleBasedRenderer.Rule(None)
    for level, (label, condition, shape, angle, colour, (spacings, least, most)) in enumerate(classes):
        look = {"name": shape, "angle": str(angle), "color": colour, "outline_style": "solid" if level else "no"}
        symbol = QgsMarkerSymbol.createSimple({**look, "size": str(most)})
        size = f"coalesce(clamp({least}, {1e6 * spacings * spacing_km:.0f} / @map_scale, {most}), {most})"
        symbol.setDataDefinedSize(QgsProperty.fromExpression(size))
        symbol.symbolLayer(0).setRenderingPass(level)
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, condition, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    layer.setDisplayExpression('"name"')
