"""Where the plugin keeps what users have not given a place."""

from __future__ import annotations

import re
from itertools import count
from pathlib import Path

from qgis.core import QgsApplication, QgsProject

_LONGEST_STEM = 60


def profile_folder(name: str) -> Path:
    return Path(QgsApplication.qgisSettingsDirPath()) / "gravigrid" / name


def default_output() -> Path:
    """Beside the project if it is saved, and else in the profile."""
    home = QgsProject.instance().homePath()
    return Path(home) / "gravigrid" if home else profile_folder("results")


def as_stem(text: str) -> str:
    """For the name of a file or a folder."""
    return re.sub(r"[\W_]+", "-", text).strip("-").lower()[:_LONGEST_STEM] or "survey"


def unused(folder: Path, stem: str, suffix: str = "") -> Path:
    return next(path for path in (folder / f"{stem}-{number}{suffix}" for number in count(1)) if not path.exists())
