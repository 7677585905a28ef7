"""Gravigrid: gravity and geoid grids by least-squares collocation."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """Entry point that QGIS calls; QGIS is imported only here."""
    from .plugin.entry import GravigridPlugin

    return GravigridPlugin(iface)
