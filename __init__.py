"""Gravigrid: gravity and geoid grids by least-squares collocation."""

from __future__ import annotations

from typing import Any

__all__ = [
    "Cancelled",
    "Field",
    "GravigridError",
    "Recipe",
    "Source",
    "adjust",
    "convert",
    "fit",
    "load_recipe",
    "run",
    "synthesise",
]


def classFactory(iface: Any) -> Any:
    """Entry point that QGIS calls; QGIS is imported only here."""
    from .plugin.entry import GravigridPlugin

    return GravigridPlugin(iface)


def __getattr__(name: str) -> Any:
    # The API needs scipy, which QGIS should not load at its start.
    if name in __all__:
        from .core import api

        return getattr(api, name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
