"""The provider that lists the algorithms."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from ..translation import RESOURCES
from .folder_algorithms import FOLDER_ALGORITHMS
from .point_algorithms import POINT_ALGORITHMS


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "gravigrid"

    def name(self) -> str:
        return "Gravigrid"

    def icon(self) -> QIcon:
        return QIcon(str(RESOURCES / "icon.svg"))

    def loadAlgorithms(self) -> None:
        for algorithm in (*FOLDER_ALGORITHMS, *POINT_ALGORITHMS):
            self.addAlgorithm(algorithm())
