"""How results look in the map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsRasterShader,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
)
from qgis.PyQt.QtGui import QColor, QPainter

from .translation import tr


def style_raster(layer: Any, ramp: Sequence[str], limits: tuple[float, float], unit: str) -> None:
    low, high = (float(f"{limit:.{_digits(*limits)}f}") for limit in limits)
    shares = [index / (len(ramp) - 1) for index in range(len(ramp))]
    stops = [QgsGradientStop(share, QColor(colour)) for share, colour in zip(shares[1:-1], ramp[1:-1])]
    colours = QgsColorRampShader(low, high, QgsGradientColorRamp(QColor(ramp[0]), QColor(ramp[-1]), False, stops))
    values = [low + share * (high - low) for share in shares]
    colours.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(value, QColor(colour), f"{value:.4g}") for value, colour in zip(values, ramp)]
    )
    legend = type(colours.legendSettings())(colours.legendSettings())
    legend.setSuffix(f" {unit}")
    colours.setLegendSettings(legend)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(colours)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def style_hillshade(layer: Any) -> None:
    layer.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)
    layer.setOpacity(0.5)


def style_contours(layer: Any) -> None:
    layer.setRenderer(QgsSingleSymbolRenderer(QgsLineSymbol.createSimple({"color": "#444444", "width": "0.15"})))


def style_stations(layer: Any) -> None:
    """Small dots, with the suspects large and on top."""
    classes = (
        (
            tr("Stations"),
            '"outlier" = 0 AND abs("standardised") <= 3',
            "circle",
            0.8 if layer.featureCount() < 8000 else 0.4,
            "#333333",
        ),
        (tr("Beyond 3 σ"), '"outlier" = 0 AND abs("standardised") > 3', "circle", 1.8, "#ffffff"),
        (tr("Suspect, too high"), '"outlier" = 1 AND "standardised" > 0', "triangle", 4.2, "#ff00c8"),
        (tr("Suspect, too low"), '"outlier" = 1 AND "standardised" < 0', "diamond", 4.2, "#00e5ff"),
    )
    root = QgsRuleBasedRenderer.Rule(None)
    for level, (label, condition, shape, size, colour) in enumerate(classes):
        look = {"name": shape, "size": str(size), "color": colour, "outline_style": "solid" if level else "no"}
        symbol = QgsMarkerSymbol.createSimple(look)
        symbol.symbolLayer(0).setRenderingPass(level)
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, condition, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    layer.setDisplayExpression('"name"')


def _digits(low: float, high: float) -> int:
    """Decimals that show the range to about three figures."""
    return max(2 - int(f"{high - low:e}".partition("e")[2]), 0)
