"""Styles as QGIS saves them. It applies NAME.qml to NAME.tif whenever that is opened."""

from __future__ import annotations

import math
from html import escape
from pathlib import Path

from ..grids.geotiffs import Rasters
from ..recipe.products import significance_of
from ..recipe.recipe import Recipe
from .looks import SHADING_OPACITY, SUN_ALTITUDE, SUN_AZIMUTH, colours_of, exaggeration, fading_of
from .wording import number

# Of QgsPainting's blend modes.
_NORMAL, _HARD_LIGHT = 0, 10
#: The styles of the layers that lie over a raster.
SHADING, FADING = "{}-shading.qml", "{}-fading.qml"


def style_files(recipe: Recipe) -> list[str]:
    names = recipe.products
    shaded = [name for name, each in names.items() if each.shaded]
    faded = [name for name in names if name in shaded or significance_of(name) in names]
    return [*(f"{name}.qml" for name in names), *map(SHADING.format, shaded), *map(FADING.format, faded)]


def write_styles(rasters: Rasters, stretch: str, folder: Path) -> None:
    styles = {}
    for name, product in rasters.products.items():
        styles[f"{name}.qml"] = colour_style(rasters, name, stretch, as_bar=True)
        if product.shaded:
            styles[SHADING.format(name)] = _shading_style(rasters, name)
        if fading := fading_of(rasters, name):
            stops = [(value, "#ffffff", round(255 * cover)) for value, cover in zip(fading.values, fading.cover)]
            styles[FADING.format(name)] = _pseudocolour(stops, rasters.products[fading.raster].unit)
    for file, text in styles.items():
        (folder / file).write_text(text, encoding="utf-8")


def colour_style(rasters: Rasters, name: str, stretch: str, as_bar: bool = False) -> str:
    """The legend has a row for each stop, of which the plugin shows some; or it is a bar with labelled ends."""
    stops = colours_of(rasters, name, stretch).stops()
    return _pseudocolour([(value, colour, 255) for value, colour in stops], rasters.products[name].unit, as_bar)


def _pseudocolour(stops: list[tuple[float, str, int]], unit: str, as_bar: bool = False) -> str:
    low, high = stops[0][0], stops[-1][0]
    # Enough to tell the closest two apart.
    decimals = max(math.ceil(-math.log10(min(b[0] - a[0] for a, b in zip(stops, stops[1:])))), 0)
    items = "".join(
        f'<item value="{value!r}" label="{number(value, decimals)} {escape(unit)}" color="{colour}" alpha="{alpha}"/>\n'
        for value, colour, alpha in stops
    )
    return _document(
        f'<rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1" classificationMin="{low!r}" '
        f'classificationMax="{high!r}">\n<minMaxOrigin><limits>None</limits></minMaxOrigin>\n<rastershader>\n'
        f'<colorrampshader colorRampType="INTERPOLATED" clip="0" minimumValue="{low!r}" maximumValue="{high!r}">\n'
        f'{items}<rampLegendSettings useContinuousLegend="{as_bar:d}" orientation="2" direction="0" '
        f'suffix=" {escape(unit)}"/>\n'
        "</colorrampshader>\n</rastershader>\n</rasterrenderer>",
        "cubic",
        _NORMAL,
    )


def _shading_style(rasters: Rasters, name: str) -> str:
    factor = exaggeration(rasters.previews[name], rasters.grid) / rasters.grid.km_per_unit
    return _document(
        f'<rasterrenderer type="hillshade" band="1" opacity="{SHADING_OPACITY}" alphaBand="-1" zfactor="{factor:.4g}" '
        f'azimuth="{SUN_AZIMUTH:g}" angle="{SUN_ALTITUDE:g}" multidirection="0"/>\n<brightnesscontrast gamma="0.5"/>',
        # Shading shows slopes, which only a spline keeps smooth from cell to cell.
        "cubicSpline",
        _HARD_LIGHT,
    )


def _document(renderer: str, resampling: str, blending: int) -> str:
    return (
        '<qgis version="3.22.0" styleCategories="Symbology|Rendering">\n<pipe>\n<provider><resampling enabled="true" '
        f'zoomedInResamplingMethod="{resampling}" zoomedOutResamplingMethod="bilinear"/></provider>\n'
        f"{renderer}\n<resamplingStage>provider</resamplingStage>\n</pipe>\n<blendMode>{blending}</blendMode>\n</qgis>\n"
    )
