"""A run's files as layers in the project."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Callable, NamedTuple

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer

from ..core.jobs.grid import Outcome
from ..core.recipe.quantities import QUANTITIES
from ..core.report.content import DIVERGING, SEQUENTIAL
from . import styles
from .inputs import STATION_LAYER
from .tasks import explain
from .translation import tr


class ResultLayer(NamedTuple):
    file: str
    name: str
    visible: bool
    style: Callable[[Any], None]


def result_layers(outcome: Outcome) -> list[ResultLayer]:
    """From the top of the map down."""
    recipe, rasters = outcome.recipe, outcome.rasters
    label, unit = QUANTITIES[recipe.predict][:2]
    layers = [ResultLayer(STATION_LAYER, tr("Checked stations"), True, styles.style_stations)]
    if rasters is None:
        return layers
    if recipe.contours:
        layers.append(ResultLayer("contours.geojson", tr("Contours"), True, styles.style_contours))
    if "hillshade" in recipe.extras:
        layers.append(ResultLayer("hillshade.tif", tr("Hillshade"), True, styles.style_hillshade))
    names = {
        "anomaly": tr(label),
        "error": tr("Standard error"),
        "residual": tr("Residual"),
        "reference": tr("Reference"),
    }
    for name in rasters.previews:
        look = SEQUENTIAL if name == "error" else DIVERGING, rasters.limits(name), unit

        def style(layer: Any, look: Any = look) -> None:
            styles.style_raster(layer, *look)

        layers.append(ResultLayer(f"{name}.tif", f"{names[name]} ({unit})", name in ("anomaly", "error"), style))
    return layers


def add_results(outcome: Outcome, folder: Path) -> tuple[Any, list[str]]:
    """The station layer, and what went wrong. A layer that cannot be styled is added as it is."""
    project, problems, added = QgsProject.instance(), [], []
    group = project.layerTreeRoot().insertGroup(0, f"Gravigrid: {folder.name}")
    for each in result_layers(outcome):
        layer = (QgsRasterLayer if each.file.endswith(".tif") else QgsVectorLayer)(str(folder / each.file), each.name)
        try:
            each.style(layer)
        except Exception as error:
            problems.append(
                tr("{name} is saved, but could not be styled. {reason}").format(name=each.name, reason=explain(error))
            )
        project.addMapLayer(layer, False)
        group.addLayer(layer).setItemVisibilityChecked(each.visible)
        added.append(layer)
    # The view only follows a change.
    group.setExpanded(False)
    group.setExpanded(True)
    return added[0], problems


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
        if group is not None and group.parent() is not None and not group.children():
            group.parent().removeChildNode(group)
