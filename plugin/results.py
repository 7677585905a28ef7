"""A run's files as layers in the project."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np
from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer

from ..core.base.arrays import Array, rms, spread_indices
from ..core.base.geometry import point_tree, to_xyz
from ..core.grids.geotiffs import Rasters
from ..core.grids.zero_line import ZERO_LINE
from ..core.jobs.saved_run import Outcome
from ..core.recipe.products import STRETCHES
from ..core.recipe.source import is_line_key
from ..core.report.looks import UNSTRETCHED, fading_of
from ..core.report.qml import FADING, SHADING, colour_style
from . import styles
from .inputs import STATION_LAYER
from .layers import drawn_as_stored
from .tasks import explain
from .translation import tr

# Marks a node of the layer tree with the file that it shows, or lies over.
_PART_OF = "gravigrid/part-of"
# Marks the group of a run's layers.
_IS_RUN = "gravigrid/run"
LINE_LAYER = "lines.geojson"


class ResultLayer(NamedTuple):
    file: str
    name: str
    style: Callable[[Any], None]
    visible: bool = True
    #: Layers that lie over it and mean nothing without it. A group holds them together.
    overlays: tuple[ResultLayer, ...] = ()


def result_layers(outcome: Outcome, folder: Path) -> list[ResultLayer]:
    """From the top of the map down. The rasters that are not shown lie over the result, so that a tick shows them."""
    recipe, rasters, stations = outcome.recipe, outcome.rasters, outcome.review.stations
    style = partial(styles.style_stations, spacing_km=_crowding_km(stations["lon"], stations["lat"]))
    layers = [ResultLayer(STATION_LAYER, tr("Checked stations"), style)]
    if outcome.review.lines:
        # Nodes would cover the map, and the lines show the same.
        layers[0] = layers[0]._replace(visible=not all(map(is_line_key, stations["key"])))
        if len(left := outcome.review.lines.crossovers["after"]):
            style = partial(styles.style_crossovers, usual=max(rms(left), 1e-9))
            layers.append(ResultLayer("crossovers.geojson", tr("Crossovers"), style, False))
        layers.append(ResultLayer(LINE_LAYER, tr("Levelled lines"), styles.style_lines, rasters is None))
    if rasters is None:
        return layers
    if recipe.contours:
        layers.append(ResultLayer("contours.geojson", tr("Contours"), styles.style_contours))
    if "hillshade" in recipe.extras:
        layers.append(ResultLayer("hillshade.tif", tr("Hillshade"), styles.style_hillshade, False))
    others = [name for name, each in rasters.products.items() if name != "anomaly" and each.scale != "significance"]
    others.sort(key=lambda name: rasters.products[name].scale == "error")
    layers += [_raster_layer(rasters, name, recipe.colours, folder)._replace(visible=False) for name in others]
    return [*layers, _raster_layer(rasters, "anomaly", recipe.colours, folder)]


def _raster_layer(rasters: Rasters, name: str, stretch: str, folder: Path) -> ResultLayer:
    product = rasters.products[name]

    def colour(layer: Any) -> None:
        choices = {tr(STRETCHES[each]): each for each in (stretch, *STRETCHES)}
        choices = {tr("Colours"): stretch} if product.scale in UNSTRETCHED else choices
        styles.style_raster(layer, {label: colour_style(rasters, name, each) for label, each in choices.items()})

    def overlay(raster: str, label: str, file: str) -> ResultLayer:
        def style(layer: Any) -> None:
            styles.style_raster(layer, {label: (folder / file.format(name)).read_text("utf-8")})

        return ResultLayer(f"{raster}.tif", label, style)

    fading = fading_of(rasters, name)
    overlays = [overlay(fading.raster, tr("Fading where uncertain"), FADING)] if fading else []
    if name == "tilt" and (folder / ZERO_LINE).exists():
        overlays.insert(0, ResultLayer(ZERO_LINE, tr("Zero tilt"), styles.style_zero_line))
    overlays += [overlay(name, tr("Shading"), SHADING)] * product.shaded
    return ResultLayer(f"{name}.tif", product._replace(label=tr(product.label)).title, colour, True, tuple(overlays))


def _crowding_km(lon: Array, lat: Array) -> float:
    """How far apart the stations are where most of them are, which is less than the survey's spacing."""
    xyz = to_xyz(lon, lat)
    places = xyz[spread_indices(len(xyz), 20_000)]
    count = min(len(places) - 1, 12)
    radius = np.median(point_tree(places).query(places[spread_indices(len(places), 500)], [count + 1])[0])
    return float(max(radius * np.sqrt(np.pi / count * len(places) / len(xyz)), 1e-3))


class CheckedLayers(NamedTuple):
    stations: Any
    #: None without lines.
    lines: Any


def add_results(outcome: Outcome, folder: Path, title: str) -> list[str]:
    """As a group at the top of the layers. Returns what went wrong."""
    group = QgsProject.instance().layerTreeRoot().insertGroup(0, title)
    group.setCustomProperty(_IS_RUN, True)
    problems: list[str] = []
    for each in result_layers(outcome, folder):
        _add(each, folder, group, problems)
    return problems


def add_difference(path: Path, title: str) -> None:
    """Its style lies beside it."""
    layer = QgsProject.instance().addMapLayer(drawn_as_stored(QgsRasterLayer(str(path), tr("Difference"))), False)
    group = QgsProject.instance().layerTreeRoot().insertGroup(0, title)
    group.setCustomProperty(_IS_RUN, True)
    node = group.addLayer(layer)
    node.setCustomProperty(_PART_OF, str(path))
    styles.name_legend(node)
    _bring_forward(group, hides_others=True)


def checked_layers(folder: Path) -> CheckedLayers:
    """Those that the dock is linked with; None for one that is not in the map."""
    found = [nodes_of(folder / file) for file in (STATION_LAYER, LINE_LAYER)]
    return CheckedLayers(*(nodes[0].layer() if nodes else None for nodes in found))


def group_of(folder: Path) -> Any:
    """The group of a run's layers; None if none of them is in the map."""
    for group in _run_groups():
        if any(_lies_in(node.layer(), folder) for node in group.findLayers()):
            return group
    return None


def bring_forward(folder: Path, hides_others: bool) -> None:
    _bring_forward(group_of(folder), hides_others)


def _bring_forward(chosen: Any, hides_others: bool) -> None:
    """The groups of all other runs fold away."""
    for group in _run_groups():
        # The view only follows a change.
        group.setExpanded(group != chosen)
        group.setExpanded(group == chosen)
        if hides_others or group == chosen:
            group.setItemVisibilityChecked(group == chosen)


def _run_groups(parent: Any = None) -> list[Any]:
    """Wherever the user has moved them. Earlier releases only named them."""
    found = []
    for group in (parent or QgsProject.instance().layerTreeRoot()).findGroups():
        is_run = group.customProperty(_IS_RUN) or group.name().startswith("Gravigrid: ")
        found += [group] if is_run else _run_groups(group)
    return found


def is_result(layer: Any) -> bool:
    path = Path(layer.source().partition("|")[0])
    return path.name in (STATION_LAYER, "crossovers.geojson") and (path.parent / "recipe.json").exists()


def _lies_in(layer: Any, folder: Path) -> bool:
    if layer is None:
        return False
    return os.path.realpath(os.path.dirname(layer.source().partition("|")[0])) == os.path.realpath(folder)


def _add(result: ResultLayer, folder: Path, group: Any, problems: list[str]) -> Any:
    """A layer that cannot be styled is added as it is."""
    layer = (QgsRasterLayer if result.file.endswith(".tif") else QgsVectorLayer)(str(folder / result.file), result.name)
    try:
        result.style(layer)
    except Exception as error:
        problems.append(
            tr("{name} is saved, but could not be styled. {reason}").format(name=result.name, reason=explain(error))
        )
    QgsProject.instance().addMapLayer(drawn_as_stored(layer), False)
    return arrange(group.addLayer(layer), result, folder, problems)


def arrange(node: Any, result: ResultLayer, folder: Path, problems: list[str]) -> Any:
    """Gives a layer in the tree its legend and its overlays. Returns its node, or the group that took its place."""
    styles.name_legend(node)
    node.setCustomProperty(_PART_OF, str(folder / result.file))
    if result.overlays:
        parent, alone = node.parent(), node
        node = parent.insertGroup(parent.children().index(alone), result.name)
        for each in result.overlays:
            overlay = _add(each, folder, node, problems)
            overlay.setCustomProperty(_PART_OF, str(folder / result.file))
            overlay.setExpanded(False)
        node.addChildNode(alone.clone())
        parent.removeChildNode(alone)
    node.setItemVisibilityChecked(result.visible)
    node.setExpanded(not result.visible)
    node.setExpanded(result.visible)
    return node


def nodes_of(path: Path) -> list[Any]:
    """The nodes of a result's layer and of its overlays, from the top down."""
    nodes = QgsProject.instance().layerTreeRoot().findLayers()
    # The folder may have been moved with the project since the mark was made.
    named = [node for node in nodes if Path(node.customProperty(_PART_OF) or "").name == path.name]
    return [node for node in named if _lies_in(node.layer(), path.parent)]


def layers_using(folder: Path, names: Iterable[str]) -> list[Any]:
    paths = {os.path.realpath(folder / name) for name in names}
    layers = QgsProject.instance().mapLayers().values()
    return [layer for layer in layers if os.path.realpath(layer.source().partition("|")[0]) in paths]


def remove_layers(layers: Iterable[Any]) -> None:
    """With the groups that they leave empty."""
    project = QgsProject.instance()
    for layer in layers:
        node = project.layerTreeRoot().findLayer(layer)
        group = node.parent() if node else None
        project.removeMapLayer(layer)
        while group is not None and group.parent() is not None and not group.children():
            group, empty = group.parent(), group
            group.removeChildNode(empty)
