"""What the dock remembers of a project's surveys: their settings and runs. A survey is known by its first layer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from qgis.core import QgsProject

from ..core.base.errors import GravigridError
from ..core.recipe.document import from_document, to_document, with_paths
from ..core.recipe.recipe import Recipe
from ..core.recipe.source import Source
from .translation import tr


class SurveyLayer(NamedTuple):
    id: str
    source: Source
    selected_only: bool = False

    @property
    def origin(self) -> dict[str, Any]:
        """As a document has it."""
        return {"id": self.id, "selected_only": self.selected_only}


@dataclass(frozen=True)
class Settings:
    """The recipe's keys of stations number the `layers`. `request` has the options of the studies."""

    recipe: Recipe = field(default_factory=Recipe)
    layers: Sequence[SurveyLayer] = ()
    folder: str = ""
    request: Mapping[str, Any] = field(default_factory=dict)

    @property
    def survey(self) -> str:
        return self.layers[0].id if self.layers else ""


class Signature(NamedTuple):
    """Digests of the inputs: of all that the fit depends on, and of what is written."""

    of_fit: str = ""
    of_output: str = ""


class SavedRun(NamedTuple):
    folder: Path
    title: str
    #: The ids of the layers that its keys number. Empty if they are not in the project.
    layers: tuple[str, ...]
    has_grid: bool
    signature: Signature = Signature()

    @property
    def survey(self) -> str:
        return self.layers[0] if self.layers else ""


class Surveys:
    def __init__(self) -> None:
        #: By survey, the most recently used last.
        self.settings: dict[str, Settings] = {}
        #: The most recent last.
        self.runs: list[SavedRun] = []
        #: By layer, how often its features have been edited, which makes its runs out of date.
        self.edits: dict[str, int] = {}

    def remember(self, settings: Settings) -> None:
        if settings.survey:
            self.settings.pop(settings.survey, None)
            self.settings[settings.survey] = settings

    def columns_of(self, layer_id: str) -> SurveyLayer | None:
        """As they were last chosen, in any survey."""
        layers = [each for settings in self.settings.values() for each in settings.layers if each.id == layer_id]
        return layers[-1] if layers else None

    def add_run(self, run: SavedRun) -> None:
        self.runs = [*(each for each in self.runs if each.folder != run.folder), run]

    def last_run(self, survey: str) -> SavedRun | None:
        own = [each for each in self.runs if survey and each.survey == survey and each.folder.is_dir()]
        return own[-1] if own else None

    def as_document(self, current: Settings) -> dict[str, Any]:
        """That of the current survey, as earlier releases wrote it, with the others and the runs in its `dock`."""
        project = QgsProject.instance()
        document = _document_of(current)
        others = [each for each in self.settings.values() if each.survey != current.survey]
        document["dock"] |= {
            "surveys": [_document_of(each) for each in others if project.mapLayer(each.survey)],
            "runs": [each._replace(folder=project.writePath(str(each.folder)))._asdict() for each in self.runs],
            "edits": self.edits,
        }
        return document

    def load(self, document: Any) -> Settings:
        """Replaces all that is remembered, and returns the settings of the survey that was in use."""
        current = _settings_in(document)
        try:
            dock = document.get("dock", {})
            others = [_settings_in(each) for each in dock.get("surveys", ())]
            runs = [_run_in(each) for each in dock.get("runs", ())]
            edits = {str(name): int(count) for name, count in dock.get("edits", {}).items()}
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise GravigridError(tr("The Gravigrid settings in this project are damaged.")) from error
        self.settings = {each.survey: each for each in (*others, current) if each.survey}
        self.runs = runs
        self.edits = edits
        return current


def _document_of(settings: Settings) -> dict[str, Any]:
    """With paths as the project keeps its layers'."""
    project = QgsProject.instance()
    dock = {"folder": project.writePath(settings.folder), "request": dict(settings.request)}
    layers = [each.origin for each in settings.layers]
    return to_document(with_paths(settings.recipe, project.writePath), layers=layers, dock=dock)


def _settings_in(document: Any) -> Settings:
    project = QgsProject.instance()
    recipe = with_paths(from_document(document, tr("The Gravigrid settings in this project")), project.readPath)
    origins = zip(document.get("layers", []), recipe.sources)
    layers = [SurveyLayer(origin["id"], source, origin["selected_only"]) for origin, source in origins]
    dock = document.get("dock", {})
    return Settings(recipe, layers, project.readPath(dock.get("folder", "")), dock.get("request", {}))


def _run_in(stored: Mapping[str, Any]) -> SavedRun:
    folder = Path(QgsProject.instance().readPath(stored["folder"]))
    return SavedRun(
        folder, stored["title"], tuple(stored["layers"]), stored["has_grid"], Signature(*stored["signature"])
    )
