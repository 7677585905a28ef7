"""The comparison and the studies, by the names that users know them by."""

from __future__ import annotations

from typing import Callable

from .findings import Findings
from .progress import Progress
from .recipe import Recipe
from .request import Request
from .stations import Stations
from .studies.degree import degree_study
from .studies.parameters import parameter_study
from .studies.spacing import spacing_study
from .validate.compare import compare

ANALYSES: dict[str, Callable[[Stations, Recipe, Request, Progress], Findings]] = {
    "compare": compare,
    "degree": degree_study,
    "spacing": spacing_study,
    "parameters": parameter_study,
}


def table_name(analysis: str) -> str:
    return "compare" if analysis == "compare" else "study"
