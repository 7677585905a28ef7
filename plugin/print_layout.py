"""A run's map on an A4 page, as a QGIS print layout."""

from __future__ import annotations

from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsLayoutItemPage, QgsPrintLayout, QgsProject, QgsRectangle

from ..core.base.errors import GravigridError
from ..core.base.geometry import central_longitude, to_lon_lat, wrap
from ..core.base.notes import caveat
from ..core.formats import crs
from ..core.formats.raster import Grid
from ..core.jobs.saved_run import Outcome
from ..core.recipe.products import error_of
from . import layout_items as items
from .layout_items import Box
from .results import nodes_of, result_layers
from .translation import tr


class _Page(NamedTuple):
    """The room for each part. The bars go under the map, and under the inset."""

    orientation: Any
    map: Box
    inset: Box
    key: Box
    methods: Box


_ORIENTATIONS = QgsLayoutItemPage.Orientation
_LANDSCAPE = _Page(
    _ORIENTATIONS.Landscape, Box(16, 24, 186, 154), Box(212, 24, 75, 54), Box(212, 96, 75, 20), Box(212, 120, 75, 80)
)
_PORTRAIT = _Page(
    _ORIENTATIONS.Portrait, Box(18, 24, 178, 176), Box(14, 224, 62, 48), Box(80, 224, 36, 20), Box(118, 224, 80, 63)
)
# Mercator keeps a raster in degrees a rectangle, and is of no use nearer to a pole than this.
_MERCATOR_LIMIT = 80


def make_layout(outcome: Outcome, folder: Path) -> Any:
    """Of the run's topmost raster that is ticked. It is added to the project."""
    if outcome.rasters is None:
        raise GravigridError(tr("Run first: a layout needs a grid."))
    project, grid = QgsProject.instance(), outcome.rasters.grid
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

    page = _PORTRAIT if extent.height() > extent.width() else _LANDSCAPE
    layout.pageCollection().page(0).setPageSize("A4", page.orientation)
    box = _fitted(page.map, extent)
    if runs_over:
        items.add_map(layout, tr("Raster"), rasters, for_rasters, extent, box)
    main = items.add_map(layout, tr("Map"), vectors if runs_over else [*vectors, *rasters], system, extent, box)
    main.setBackgroundEnabled(not runs_over)
    layout.setReferenceMap(main)
    on_earth = not outcome.review.site
    units_per_mm = main.extent().width() / box.width
    spans = np.array([np.ptp(lon) / extent.width(), np.ptp(lat) / extent.height()] if on_earth else [1, 1])
    items.add_graticule(main, tr("Graticule"), (units_per_mm * spans).tolist(), on_earth)
    quantity, shown = tr(outcome.rasters.products["anomaly"].label), rasters[-1].name()
    title = shown if shown.startswith(quantity) else f"{quantity}: {shown}"
    items.add_label(
        layout, tr("Title"), title, page.map._replace(top=9, height=10), min(16, 750 / len(title)), True, True
    )
    if doubt := caveat(outcome.review.findings.warnings):
        strip = page.map._replace(top=17, height=5)
        items.add_label(layout, tr("Caveat"), doubt, strip, min(10, 850 / len(doubt)), bold=True)
    left, below = page.map.left, box.top + box.height + 6
    items.add_colour_bar(layout, tr("Colour bar"), rasters[-1], Box(left, below, 116, 13))
    km_per_mm = units_per_mm * crs.km_per_unit(definition)
    items.add_scale_bar(layout, tr("Scale bar"), main, 48 * km_per_mm, Box(left + 122, below + 3, 56, 8))
    if error is not None:
        inset = _fitted(page.inset, extent)
        items.add_map(layout, tr("Error map"), [error], for_rasters, extent, inset)
        bar = page.inset._replace(top=inset.top + inset.height + 1.5, height=13)
        items.add_colour_bar(layout, tr("Error's colour bar"), error, bar)
    if vectors:
        items.add_key(layout, tr("Key"), vectors, page.key)
    is_faded = any(each.source() != rasters[-1].source() for each in rasters)
    notes = [tr("The map is paler where it is uncertain.")] * is_faded
    notes += [tr("Projection: {name}. Graticule: WGS 84.").format(name=projection or system.description())] * on_earth
    _add_methods(layout, f"{outcome.review.findings.methods}\n{' '.join(notes)}", page.methods)
    project.layoutManager().addLayout(layout)
    layout.undoStack().stack().clear()
    return layout


def _add_methods(layout: Any, text: str, box: Box) -> None:
    items.add_label(layout, tr("Heading"), tr("Methods"), box._replace(height=5), 9, bold=True)
    room = box._replace(top=box.top + 5, height=box.height - 5)
    # A character takes up to 0.1 mm² for each square point of its size.
    items.add_label(layout, tr("Methods"), text, room, min(8, np.sqrt(room.width * room.height / (0.1 * len(text)))))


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
            return vectors, layers, errors[-1].layer() if errors else None
    raise GravigridError(tr("Tick the raster to print, among the layers of the last run."))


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
