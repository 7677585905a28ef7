"""The dock's settings inside the QGIS project: a recipe document with the layers that it was made from."""

from __future__ import annotations

import json
from typing import Any

from qgis.core import QgsProject

from ..core.base.errors import GravigridError

_KEY = "gravigrid", "state"


def has_state() -> bool:
    return bool(QgsProject.instance().readEntry(*_KEY)[0])


def read_state() -> Any:
    try:
        return json.loads(QgsProject.instance().readEntry(*_KEY)[0])
    except ValueError as error:
        raise GravigridError(f"The Gravigrid settings in this project are damaged: {error}.") from error


def write_state(document: dict[str, Any]) -> None:
    QgsProject.instance().writeEntry(*_KEY, json.dumps(document))
