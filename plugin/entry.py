"""What QGIS loads at its start. The dock and the numerics are imported only when they are first used."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProject
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QMenu

from .processing.provider import Provider
from .project_state import has_state
from .requirements import missing_packages
from .translation import RESOURCES, install_translator, tr


class GravigridPlugin:
    def __init__(self, iface: Any) -> None:
        self.iface: Any = iface
        self.dock: Any = None
        self._provider: Any = None
        self._menu: Any = None
        self._translator = install_translator()

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        icon = QIcon(str(RESOURCES / "icon.svg"))
        self._menu = QMenu("&Gravigrid", self.iface.mainWindow())
        self._menu.setIcon(icon)
        self.iface.addToolBarIcon(self._menu.addAction(icon, "Gravigrid", self.show_dock))
        self._menu.addAction(tr("Load demo"), self.load_demo)
        self.iface.rasterMenu().addMenu(self._menu)
        QgsProject.instance().readProject.connect(self._project_read)

    def unload(self) -> None:
        if self._menu is not None:
            QgsProject.instance().readProject.disconnect(self._project_read)
            self.iface.removeToolBarIcon(self._menu.actions()[0])
            self.iface.rasterMenu().removeAction(self._menu.menuAction())
            self._menu.deleteLater()
        if self.dock is not None:
            self.dock.shut_down()
            self.iface.removeDockWidget(self.dock)
            self.dock.deleteLater()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
        self._menu = self.dock = self._provider = None

    def show_dock(self) -> None:
        if self.dock is None:
            problem = missing_packages()
            if problem:
                self.iface.messageBar().pushCritical("Gravigrid", problem)
                return
            from ..ui.dock import Dock

            self.dock = Dock(self.iface)
            self.iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.dock)
            self.iface.mainWindow().resizeDocks([self.dock], [400], Qt.Orientation.Horizontal)
        self.dock.setUserVisible(True)

    def load_demo(self) -> None:
        self.show_dock()
        if self.dock is not None:
            self.dock.load_demo()

    def _project_read(self) -> None:
        if self.dock is not None:
            self.dock.restore_from_project()
        elif has_state():
            self.show_dock()
