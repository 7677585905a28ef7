"""Translated strings."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

RESOURCES = Path(__file__).parents[1] / "resources"


def tr(text: str) -> str:
    return QCoreApplication.translate("Gravigrid", text.encode())


def install_translator() -> QTranslator:
    """It uninstalls itself when the last reference to it goes."""
    translator = QTranslator()
    if translator.load(QLocale(QgsApplication.locale()), "gravigrid", "_", str(RESOURCES / "i18n")):
        QCoreApplication.installTranslator(translator)
    return translator
