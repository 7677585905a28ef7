"""How results look in the map. The rasters bring their styles with them, from core/report/qml.py."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import (
    QgsLabeling,
    QgsLineSymbol,
    QgsMapLayerLegendUtils,
    QgsMapLayerStyle,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRuleBasedRenderer,
    QgsSingleSymbolRenderer,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QPainter
from qgis.PyQt.QtXml import QDomDocument

from ..core.base.errors import GravigridError
from ..core.report.content import TOO_HIGH, TOO_LOW
from .compat import symbol_property
from .translation import tr

_LEGEND_STEPS = 8
#: Rules whose keys begin with this draw suspects.
_SUSPECT = "suspect"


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
    """Some of a raster's colours, the highest first. QGIS's own bar labels only its ends, and in black in any theme.

    The layer's name gives the quantity, so the first row, which reads 'Band 1 (Gray)', goes.
    """
    layer = node.layer()
    if hasattr(layer, "bandCount") and layer.isValid() and layer.renderer().type() == "singlebandpseudocolor":
        count = len(layer.renderer().shader().rasterShaderFunction().colorRampItemList())
        QgsMapLayerLegendUtils.setLegendNodeOrder(node, list(range(count, 0, -max((count - 1) // _LEGEND_STEPS, 1))))
        layer.legend().itemsChanged.emit()
        # QGIS has folded it for the number of rows that it had.
        node.setExpanded(True)


def style_hillshade(layer: Any) -> None:
    layer.setBlendMode(QPainter.CompositionMode.CompositionMode_Multiply)
    layer.setOpacity(0.5)


def style_contours(layer: Any) -> None:
    """Up to twelve levels are heavier and have labels: every one, or every second, fifth, tenth..."""
    levels = sorted(layer.uniqueValues(layer.fields().indexOf("level")))
    interval = min((higher - lower for lower, higher in zip(levels, levels[1:])), default=1.0)
    every = next(each for each in (1, 2, 5, 10, 20, 50, 100) if len(levels) <= 12 * each)
    is_labelled = f'round("level" / {interval!r}) % {every} = 0'
    symbol = _readable_in_tree(QgsLineSymbol.createSimple({"color": "#303030", "width": "0.2"}))
    symbol.setDataDefinedWidth(QgsProperty.fromExpression(f"if({is_labelled}, 0.22, 0.1)"))
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))

    halo, text, labels = QgsTextBufferSettings(), QgsTextFormat(), QgsPalLayerSettings()
    halo.setEnabled(True)
    halo.setSize(0.5)
    text.setBuffer(halo)
    text.setSize(7)
    labels.setFormat(text)
    labels.fieldName = f"""if({is_labelled}, replace(to_string("level"), '-', '−'), NULL)"""
    labels.isExpression = True
    labels.placement = QgsPalLayerSettings.Placement.Line
    labels.lineSettings().setPlacementFlags(QgsLabeling.LinePlacementFlag.OnLine)
    labels.repeatDistance = 120
    labels.thinningSettings().setMinimumFeatureSize(15)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)


def style_zero_line(layer: Any) -> None:
    layer.setRenderer(
        QgsSingleSymbolRenderer(_readable_in_tree(QgsLineSymbol.createSimple({"color": "#000000", "width": "0.3"})))
    )


def style_lines(layer: Any) -> None:
    classes = (
        ("lines", tr("Lines"), 'NOT "suspect"', "#333333", "0.15"),
        (_SUSPECT, tr("Suspect stretch"), '"suspect"', TOO_HIGH, "0.5"),
    )
    root = QgsRuleBasedRenderer.Rule(None)
    for key, label, condition, colour, width in classes:
        root.appendChild(_rule(key, label, condition, QgsLineSymbol.createSimple({"color": colour, "width": width})))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    layer.setDisplayExpression('"line"')


def _readable_in_tree(symbol: Any) -> Any:
    """A symbol that is nearly black shows grey in the layer tree, where a dark theme would swallow it."""
    if symbol.color().value() < 64:
        part = symbol_property("StrokeColor" if isinstance(symbol, QgsLineSymbol) else "FillColor")
        # Only the tree draws at no scale.
        colour = f"if(@map_scale IS NULL, '#8c8c8c', '{symbol.color().name()}')"
        symbol.symbolLayer(0).setDataDefinedProperty(part, QgsProperty.fromExpression(colour))
    return symbol


def _rule(key: str, label: str, condition: str, symbol: Any) -> Any:
    rule = QgsRuleBasedRenderer.Rule(_readable_in_tree(symbol), 0, 0, condition, label)
    rule.setRuleKey(key)
    return rule


def style_crossovers(layer: Any, usual: float) -> None:
    """Sized by the difference that is left after levelling. One of the `usual` size gets a millimetre."""
    symbol = QgsMarkerSymbol.createSimple({"name": "circle", "color": "#ffffff", "outline_color": "#222222"})
    symbol.setDataDefinedSize(QgsProperty.fromExpression(f'clamp(0.3, abs("after") / {usual:.6g}, 5)'))
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))
    layer.setDisplayExpression('''"line" || ' × ' || "other_line"''')


def style_stations(layer: Any, spacing_km: float) -> None:
    """Sized on the ground up to a limit, so that they cover a small share of the map however far one zooms out."""
    # A run of an older release has no such field.
    is_excluded = '"excluded" = 1' if layer.fields().indexOf("excluded") >= 0 else "FALSE"
    is_plain = f'"outlier" = 0 AND NOT ({is_excluded})'
    dot = {"name": "circle", "color": "#222222", "outline_style": "no"}
    high = {"name": "triangle", "color": TOO_HIGH}
    low = {"name": "triangle", "color": TOO_LOW, "angle": "180"}
    cross = {"name": "cross_fill", "color": "#ffffff", "angle": "45"}
    # The size in station spacings, and its limits in mm.
    classes = (
        ("stations", tr("Stations"), is_plain, dot, (0.16, 0.0, 1.2)),
        (f"{_SUSPECT}-high", tr("Suspect, too high"), '"outlier" = 1 AND "standardised" > 0', high, (1.5, 0.5, 3.2)),
        (f"{_SUSPECT}-low", tr("Suspect, too low"), '"outlier" = 1 AND "standardised" < 0', low, (1.5, 0.5, 3.2)),
        ("excluded", tr("Excluded"), is_excluded, cross, (1.5, 2.4, 3.2)),
    )
    root = QgsRuleBasedRenderer.Rule(None)
    for level, (key, label, condition, look, (spacings, least, most)) in enumerate(classes):
        symbol = QgsMarkerSymbol.createSimple({**look, "size": str(most)})
        on_map = f"clamp({least}, {1e6 * spacings * spacing_km:.0f} / @map_scale, {most})"
        size = f"if(@map_scale IS NULL OR @legend_column_count IS NOT NULL, {most}, {on_map})"
        symbol.setDataDefinedSize(QgsProperty.fromExpression(size))
        symbol.symbolLayer(0).setRenderingPass(level)
        root.appendChild(_rule(key, label, condition, symbol))
    layer.setRenderer(QgsRuleBasedRenderer(root))
    layer.setDisplayExpression('"name"')


def rules_of(layer: Any) -> list[Any]:
    """Those of a rule-based layer, in the order of its legend; none for any other."""
    renderer = layer.renderer()
    return renderer.rootRule().children() if isinstance(renderer, QgsRuleBasedRenderer) else []


def draws_suspects(rule: Any) -> bool:
    return bool(rule.ruleKey().startswith(_SUSPECT))


def without_suspects(layer: Any) -> str:
    """The layer's style as XML, with its suspects drawn like its other features."""
    copy, style = layer.clone(), QgsMapLayerStyle()
    rules = rules_of(copy)
    for rule in filter(draws_suspects, rules):
        rule.setSymbol(rules[0].symbol().clone())
    style.readFromLayer(copy)
    return str(style.xmlData())
