"""Recipes as versioned JSON."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from dataclasses import asdict, fields, replace
from itertools import accumulate
from pathlib import Path
from typing import Any, Callable

from ..base.addresses import split_file, tiles_of, with_file
from ..base.errors import GravigridError
from ..base.swapping import finish_interrupted
from .choices import OPTIONS, Choices
from .fitted import as_json
from .gravity_models import BUILT_IN_MODELS
from .migrations import migrated, stored_source, with_stored_far_zone
from .recipe import RELEASED_FIELDS, Recipe

VERSION = 4
_FORMAT = "gravigrid-recipe"
ADJUSTMENT_FORMAT = "gravigrid-adjustment"
_MOST_BYTES, _DEEPEST = 10_000_000, 50
# Records of the run, which do not steer it.
_RECORDS = ("format", "version", "results", "files", "layers", "dock")


def to_document(recipe: Recipe, **records: Any) -> dict[str, Any]:
    settings = {name: value for name, value in asdict(recipe).items() if name not in RELEASED_FIELDS}
    settings["filled"] = [each._asdict() for each in recipe.filled]
    settings["fitted"] = as_json(recipe.fitted)
    return {"format": _FORMAT, "version": VERSION, **settings, **records}


def from_document(document: Any, origin: str) -> Recipe:
    if isinstance(document, dict) and document.get("format") == ADJUSTMENT_FORMAT:
        raise GravigridError(f"{origin} is the recipe of a network adjustment. Grid the stations.csv beside it.")
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise GravigridError(f"{origin} is not a Gravigrid recipe.")
    version = document.get("version")
    if not isinstance(version, (int, float)):
        raise GravigridError(f"{origin} is damaged: its version is not a number.")
    if version > VERSION:
        raise GravigridError(
            f"{origin} has format version {version}, from a newer Gravigrid; this one reads up to version {VERSION}. "
            "Update Gravigrid to open it."
        )
    settings = {key: value for key, value in document.items() if key not in _RECORDS}
    unknown = set(settings) - {each.name for each in fields(Recipe)}
    if unknown:
        raise GravigridError(f"{origin} has the unknown setting '{min(unknown)}'.")
    try:
        settings["sources"] = tuple(map(stored_source, settings.get("sources", ())))
        settings = with_stored_far_zone(settings)
        if version < VERSION:
            return migrated(settings, version, document.get("results"))
        return Recipe(**settings)
    except (TypeError, ValueError, IndexError, GravigridError) as error:
        raise GravigridError(f"{origin} is damaged: {error}") from error


def read_document(path: str | Path) -> Any:
    try:
        with open(path, "rb") as file:
            return parse_document(file.read(_MOST_BYTES + 1), str(path))
    except OSError as error:
        raise GravigridError(f"Cannot read the recipe {path}: {error.strerror}.") from error


def parse_document(text: str | bytes, origin: str) -> Any:
    if len(text) > _MOST_BYTES:
        raise GravigridError(f"{origin} is larger than the limit of {_MOST_BYTES / 1e6:g} MB for a recipe.")
    try:
        decoded = text if isinstance(text, str) else text.decode(json.detect_encoding(text))
        brackets = re.sub(r'"[^"]*"|[^][{}"]+', "", re.sub(r"\\.", "", decoded))
        if max(accumulate(1 if each in "[{" else -1 for each in brackets), default=0) > _DEEPEST:
            raise GravigridError(f"{origin} is nested deeper than the limit of {_DEEPEST} levels for a recipe.")
        return json.loads(decoded)
    except ValueError as error:
        raise GravigridError(f"{origin} is not valid JSON: {error}.") from error


def load_recipe(path: str | Path) -> Recipe:
    """Relative paths in the file count from its own folder."""
    finish_interrupted(Path(path).parent)
    recipe = from_document(read_document(path), str(path))
    return with_paths(recipe, lambda each: os.path.join(Path(path).absolute().parent, each))


def save_recipe(recipe: Recipe, path: Path, home: Path, **records: Any) -> None:
    """`home` is the folder in which the file will lie."""
    document = to_document(with_paths(recipe, lambda each: portable_path(each, home)), **records)
    path.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def portable_path(name: str, home: Path) -> str:
    """A file inside `home` is named relative to it, so that the folder can be moved."""
    if not os.path.exists(name) and not Path(name).is_absolute():
        return name
    with suppress(ValueError):
        return Path(os.path.abspath(name)).relative_to(os.path.abspath(home)).as_posix()
    return os.path.abspath(name)


def with_paths(recipe: Recipe, change: Callable[[str], str]) -> Recipe:
    files: dict[str, Any] = {
        name: with_file(getattr(recipe, name), change)
        for name, each in OPTIONS.items()
        if each.is_file and getattr(recipe, name)
    }
    if recipe.model.upper() in BUILT_IN_MODELS and not os.path.isfile(files["model"]):
        del files["model"]
    sources = tuple(replace(each, path=with_file(each.path, change)) for each in recipe.sources)
    return replace(recipe, sources=sources, **files)


def input_paths(recipe: Choices) -> list[str]:
    named = [getattr(recipe, name) for name, each in OPTIONS.items() if each.is_file]
    named += [source.path for source in recipe.sources]
    return [split_file(tile)[1] for address in named for tile in tiles_of(address)]
