"""The user's own gravity models: those in the profile's folder, and those listed in the settings."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsSettings

from .folders import profile_folder

_SETTING = "gravigrid/models"


def known_models() -> list[str]:
    listed = [path for path in str(QgsSettings().value(_SETTING, "")).split("\n") if Path(path).is_file()]
    return list(dict.fromkeys([*map(str, sorted(profile_folder("models").glob("*.gfc"))), *listed]))


def remember_models(paths: list[str]) -> None:
    QgsSettings().setValue(_SETTING, "\n".join(paths))
