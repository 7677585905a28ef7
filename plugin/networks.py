"""An adjusted network in the project: its ties in the map, and its stations as a survey."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from qgis.core import QgsLineSymbol, QgsProject, QgsRuleBasedRenderer, QgsVectorLayer

from ..core.base.errors import GravigridError
from ..core.base.notes import Doubt
from ..core.base.progress import Progress
from ..core.formats.vectors import read_table
from ..core.jobs.adjust import AdjustedNetwork
from ..core.recipe.source import Source
from ..core.report.content import TOO_HIGH
from .importing import Imported, import_table
from .translation import tr


class TiesLayer:
    """The ties of the latest adjustment, in place of those of the one before."""

    def __init__(self) -> None:
        self._id = ""

    def show(self, path: Path, name: str) -> None:
        project = QgsProject.instance()
        if project.mapLayer(self._id):
            project.removeMapLayer(self._id)
        layer = QgsVectorLayer(str(path), name, "ogr")
        if not layer.isValid() or not layer.featureCount():
            return
        root = QgsRuleBasedRenderer.Rule(None)
        for label, rule, colour, width in (
            (tr("Tie"), 'NOT "suspect"', "#777777", "0.2"),
            (tr("With a suspect occupation"), '"suspect"', TOO_HIGH, "0.5"),
        ):
            symbol = QgsLineSymbol.createSimple({"color": colour, "width": width})
            root.appendChild(QgsRuleBasedRenderer.Rule(symbol, filterExp=rule, label=label))
        layer.setRenderer(QgsRuleBasedRenderer(root))
        self._id = project.addMapLayer(layer).id()


def import_stations(network: AdjustedNetwork, folder: Path, progress: Progress) -> Imported:
    """As a layer of observed gravity with its errors. The adjustment's doubts come along.

    Relative gravity is called that too, so that a run refuses it and says what to add.
    """
    survey = network.adjustment.observed.survey
    if np.isnan(survey.lon).all():
        raise GravigridError(f"The stations need positions to be mapped. Their gravity is in {network.folder}.")
    source = Source(
        value="gravity",
        quantity="gravity",
        sigma="sigma",
        height="height" if np.isfinite(survey.height).any() else "",
        height_datum="ellipsoid" if survey.is_ellipsoidal else "sea-level",
        id="station",
    )
    imported = import_table(read_table(str(network.folder / "stations.csv")), source, folder, progress)
    doubts = [each for each in network.findings.warnings if isinstance(each, Doubt)]
    return imported._replace(notes=[*doubts, *imported.notes])
