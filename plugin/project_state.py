"""The dock's settings inside the QGIS project: a recipe document with the layers that it was made from."""

from __future__ import annotations

import json
from typing import Any

from qgis.core import QgsProject

from ..core.recipe.document import parse_document

_KEY = "gravigrid", "state"


def has_state() -> bool:
    return bool(QgsProject.instance().readEntry(*_KEY)[0])


def read_state() -> Any:
    return parse_document(QgsProject.instance().readEntry(*_KEY)[0], "The Gravigrid entry of this project")


def write_state(document: dict[str, Any]) -> None:
    QgsProject.instance().writeEntry(*_KEY, json.dumps(document))
