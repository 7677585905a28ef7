"""A run's map on an A4 page, as a QGIS print layout."""

from __future__ import annotations

from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsLayoutItemPage,
    QgsPrintLayout,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
)

from ..core.base.errors import GravigridError
from ..core.base.geometry import central_longitude, to_lon_lat, wrap
from ..core.formats import crs
from ..core.formats.raster import Grid
from ..core.jobs.saved_run import Outcome
from ..core.recipe.products import error_of
from . import layout_items as items
from . import styles
from .layout_items import Box, KeyEntry
from .layout_texts import add_texts, add_title_block
from .results import nodes_of, result_layers
from .translation import tr


class _Page(NamedTuple):
    """The room for each part. The bars go under the map and under the inset, and the key under the inset's bar."""

    orientation: Any
    title_block: Box
    map: Box
    inset: Box
    #: Where it shares the inset's column, it begins under the key.
    text: Box


_ACROSS, _UPRIGHT = QgsLayoutItemPage.Orientation.Landscape, QgsLayoutItemPage.Orientation.Portrait
#: For a wide map, a square one and a tall one. The page that gives the largest map is taken.
_PAGES = (
    _Page(_ACROSS, Box(10, 8, 277, 17), Box(16, 31, 186, 151), Box(209, 31, 78, 38), Box(209, 31, 78, 172)),
    _Page(_UPRIGHT, Box(10, 8, 190, 17), Box(16, 31, 184, 156), Box(10, 210, 62, 36), Box(78, 210, 122, 80)),
    _Page(_UPRIGHT, Box(10, 8, 190, 17), Box(16, 31, 118, 224), Box(140, 31, 60, 50), Box(140, 31, 60, 258)),
)
# The widths of the colour bar, the scale bar and the north arrow with their gaps.
_COLOUR_BAR, _SCALE_BAR, _ARROW = 114, 58, 7
# Mercator keeps a raster in degrees a rectangle, and is of no use nearer to a pole than this.
_MERCATOR_LIMIT = 80


def make_layout(outcome: Outcome, folder: Path, with_suspects: bool = True) -> Any:
    """Of the run's topmost raster that is ticked. It is added to the project."""
    if outcome.rasters is None:
        raise GravigridError(tr("Run first: a layout needs a grid."))
    project, grid, review = QgsProject.instance(), outcome.rasters.grid, outcome.review
    vectors, rasters, error = _chosen_layers(outcome, folder)
    layout = QgsPrintLayout(project)
    layout.initializeDefaults()
    layout.setName(_unused_name(f"{rasters[-1].name()}, {folder.name}"))
    lon, lat = to_lon_lat(grid.xyz(*(np.linspace(-0.5, size - 0.5, 21) for size in grid.shape)))
    lon = wrap(lon, sum(grid.edges[:2]) / 2 if crs.is_wgs84(grid.crs) else central_longitude(lon))
    definition, projection = _projection(grid, lon, lat)
    x, y = crs.transform(crs.WGS84, definition, lon, lat)
    extent = QgsRectangle(np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y))
    # QGIS draws a raster beyond 180° only if longitudes are left to run over, and vectors only if they are not.
    runs_over = definition.startswith("+proj=merc") and max(map(abs, grid.edges[:2])) > 180
    system, for_rasters = _system(definition), _system(definition + " +over" * runs_over)

    page = max(_PAGES, key=lambda each: _fitted(each.map, extent).width)
    layout.pageCollection().page(0).setPageSize("A4", page.orientation)
    box = _fitted(page.map, extent)
    if runs_over:
        items.add_map(layout, tr("Raster"), rasters, for_rasters, extent, box)
    main = items.add_map(layout, tr("Map"), vectors if runs_over else [*vectors, *rasters], system, extent, box)
    main.setBackgroundEnabled(not runs_over)
    if not with_suspects:
        main.setKeepLayerStyles(True)
        main.setLayerStyleOverrides(
            {each.id(): styles.without_suspects(each) for each in vectors if styles.rules_of(each)}
        )
    layout.setReferenceMap(main)
    on_earth = not review.site
    units_per_mm = main.extent().width() / box.width
    spans = np.array([np.ptp(lon) / extent.width(), np.ptp(lat) / extent.height()] if on_earth else [1, 1])
    corner = np.array([[main.extent().xMinimum()], [main.extent().yMinimum()]])
    if on_earth:
        corner = np.array(crs.transform(definition, crs.WGS84, *corner))
    items.add_graticule(main, tr("Graticule"), corner.ravel().tolist(), (units_per_mm * spans).tolist(), on_earth)

    quantity, shown = tr(outcome.rasters.products["anomaly"].label), rasters[-1].name()
    title = shown if shown.startswith(quantity) else f"{quantity}: {shown}"
    coordinates = tr("{name}; graticule in WGS 84").format(name=projection or system.description())
    add_title_block(layout, title, review, coordinates if on_earth else tr("Site grid, in metres"), page.title_block)
    bar = Box(page.map.left, box.top + box.height + 6, _COLOUR_BAR - 4, 13)
    items.add_colour_bar(layout, tr("Colour bar"), rasters[-1], bar)
    row = bar._replace(left=bar.left + _COLOUR_BAR)
    if page.map.width < _COLOUR_BAR + _SCALE_BAR + _ARROW:
        row = bar._replace(left=bar.left + 5, top=bar.top + bar.height + 2)
    km_per_mm = units_per_mm * crs.km_per_unit(definition)
    items.add_scale_bar(layout, tr("Scale bar"), main, 46 * km_per_mm, Box(row.left, row.top + 3, _SCALE_BAR - 4, 8))
    # Around a pole, north is everywhere.
    if not (on_earth and np.ptp(lon) > 180 and "+proj=merc" not in definition):
        arrow = row._replace(left=row.left + _SCALE_BAR, width=_ARROW)
        items.add_north_arrow(layout, tr("North arrow"), main, on_earth, arrow)

    top = page.inset.top if error is None else _add_error_map(layout, error, for_rasters, extent, page.inset)
    if entries := _key_entries(outcome, vectors, with_suspects):
        top += items.add_key(layout, tr("Key"), entries, page.inset._replace(top=top, height=20))
    room = page.text
    if room.left == page.inset.left:
        room = room._replace(top=top + 2, height=room.top + room.height - top - 2)
    add_texts(layout, review, any(each.source() != rasters[-1].source() for each in rasters), room)
    project.layoutManager().addLayout(layout)
    layout.undoStack().stack().clear()
    return layout


def _add_error_map(layout: Any, error: Any, system: Any, extent: QgsRectangle, room: Box) -> float:
    """With its colour bar. Returns where they end."""
    inset = _fitted(room, extent)
    items.add_map(layout, tr("Error map"), [error], system, extent, inset)
    bar = room._replace(top=inset.top + inset.height + 1, height=13)
    items.add_colour_bar(layout, tr("Error's colour bar"), error, bar)
    return bar.top + bar.height


def _key_entries(outcome: Outcome, vectors: list[Any], with_suspects: bool) -> list[KeyEntry]:
    """Only what the map shows."""
    entries = []
    for layer in vectors:
        rules, label = styles.rules_of(layer), layer.name()
        rows = [
            row
            for row, rule in enumerate(rules)
            if rule.active() and (with_suspects or not styles.draws_suspects(rule)) and _has_features(layer, rule)
        ]
        if Path(layer.source()).name == "contours.geojson" and outcome.rasters:
            result = outcome.rasters.products["anomaly"]
            label = tr("Contours every {interval:g} {unit}:\n{quantity}").format(
                quantity=tr(result.label), interval=outcome.recipe.contours, unit=result.unit
            )
        if rows or not rules:
            entries.append(KeyEntry(layer, label, rows))
    return entries


def _has_features(layer: Any, rule: Any) -> bool:
    request = QgsFeatureRequest().setLimit(1)
    if rule.filterExpression() and not rule.isElse():
        request.setFilterExpression(rule.filterExpression())
    return bool(list(layer.getFeatures(request)))


def _chosen_layers(outcome: Outcome, folder: Path) -> tuple[list[Any], list[Any], Any]:
    """The ticked vector layers, a raster under its ticked overlays, and that raster's error or None."""
    results = result_layers(outcome, folder)
    ticked = {
        each.file: [node.layer() for node in nodes_of(folder / each.file) if node.isVisible()] for each in results
    }
    vectors = [layer for file, layers in ticked.items() if not file.endswith(".tif") for layer in layers]
    for file, layers in ticked.items():
        if layers and Path(layers[-1].source()).name == file and file.endswith(".tif") and file != "hillshade.tif":
            errors = nodes_of(folder / f"{error_of(Path(file).stem)}.tif")
            rasters = [each for each in layers if isinstance(each, QgsRasterLayer)]
            vectors += [each for each in layers if each not in rasters]
            return vectors, rasters, errors[-1].layer() if errors else None
    raise GravigridError(tr("Tick the raster to print, among the layers of the run."))


def _projection(grid: Grid, lon: Any, lat: Any) -> tuple[str, str]:
    """A CRS in which the map has its true shape and a scale, and its name unless it is the raster's own."""
    if not crs.is_geographic(grid.crs):
        return grid.crs, ""
    middle, parallel = round(float(lon.min() + lon.max()) / 2, 2), round(float(lat.min() + lat.max()) / 2, 2)
    if abs(lat).max() > _MERCATOR_LIMIT:
        parallel = 90 * np.sign(parallel) if np.ptp(lon) > 180 else parallel
        return f"+proj=laea +lat_0={parallel} +lon_0={middle} +datum=WGS84 +type=crs", tr(
            "Lambert azimuthal equal-area"
        )
    name = tr("Mercator, true to scale at {latitude:g}° {side}").format(latitude=abs(parallel), side="NS"[parallel < 0])
    return f"+proj=merc +lat_ts={abs(parallel)} +lon_0={middle} +datum=WGS84 +type=crs", name


def _system(definition: str) -> QgsCoordinateReferenceSystem:
    system = QgsCoordinateReferenceSystem()
    system.createFromUserInput(definition)
    return system


def _fitted(room: Box, extent: QgsRectangle) -> Box:
    """The largest box of the extent's shape, in the middle of the room's top. A strip is given some breadth."""
    aspect = float(np.clip(extent.height() / extent.width(), 0.25, 4))
    width = min(room.width, room.height / aspect)
    return Box(room.left + (room.width - width) / 2, room.top, width, width * aspect)


def _unused_name(name: str) -> str:
    names = (f"{name} ({number})" if number > 1 else name for number in count(1))
    return next(each for each in names if QgsProject.instance().layoutManager().layoutByName(each) is None)
