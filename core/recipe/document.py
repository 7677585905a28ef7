"""Recipes as versioned JSON."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, Callable

from ..base.errors import GravigridError
from .gravity_models import BUILT_IN_MODELS
from .recipe import OPTIONS, Recipe
from .source import Source

VERSION = 2
_FORMAT = "gravigrid-recipe"
# Records of the run, which do not steer it.
_RECORDS = ("format", "version", "results", "files", "layers", "dock")


def to_document(recipe: Recipe, **records: Any) -> dict[str, Any]:
    return {"format": _FORMAT, "version": VERSION, **asdict(recipe), **records}


def from_document(document: Any, origin: str) -> Recipe:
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
    settings = _from_format_1(settings) if version < 2 else settings
    unknown = set(settings) - {each.name for each in fields(Recipe)}
    if unknown:
        raise GravigridError(f"{origin} has the unknown setting '{min(unknown)}'.")
    try:
        settings["sources"] = tuple(Source(**source) for source in settings.get("sources", ()))
        return Recipe(**settings)
    except (TypeError, ValueError, IndexError, GravigridError) as error:
        raise GravigridError(f"{origin} is damaged: {error}") from error


def _from_format_1(settings: dict[str, Any]) -> dict[str, Any]:
    """Its default trend was a polynomial, and the runs that it records took every station as it was."""
    was_run = bool(settings.get("c0") or settings.get("factors"))
    # Companions ran in the exact solver too; the local covariance that replaces them needs tiles.
    solver = {"solver": "tiled"} if settings.get("companions") else {}
    return {"trend": "poly2", "keep_blunders": was_run, "mean_height": was_run, **settings, **solver}


def read_document(path: str | Path) -> Any:
    try:
        return json.loads(Path(path).read_bytes())
    except OSError as error:
        raise GravigridError(f"Cannot read the recipe {path}: {error.strerror}.") from error
    except ValueError as error:
        raise GravigridError(f"{path} is not valid JSON: {error}.") from error


def load_recipe(path: str | Path) -> Recipe:
    """Relative paths in the file count from its own folder."""
    recipe = from_document(read_document(path), str(path))
    return with_paths(recipe, lambda each: os.path.join(Path(path).absolute().parent, each))


def save_recipe(recipe: Recipe, path: Path, home: Path, **records: Any) -> None:
    """Files inside `home`, where the recipe will lie, are named relative to it so that the folder can be moved."""

    def portable(name: str) -> str:
        if not os.path.exists(name) and not Path(name).is_absolute():
            return name
        with suppress(ValueError):
            return Path(os.path.abspath(name)).relative_to(os.path.abspath(home)).as_posix()
        return os.path.abspath(name)

    document = to_document(with_paths(recipe, portable), **records)
    path.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def with_paths(recipe: Recipe, change: Callable[[str], str]) -> Recipe:
    files: dict[str, Any] = {
        name: change(getattr(recipe, name)) for name, each in OPTIONS.items() if each.is_file and getattr(recipe, name)
    }
    if recipe.model.upper() in BUILT_IN_MODELS and not os.path.isfile(files["model"]):
        del files["model"]
    sources = tuple(replace(each, path=each.path and change(each.path)) for each in recipe.sources)
    return replace(recipe, sources=sources, **files)


def input_paths(recipe: Recipe) -> list[str]:
    named = [getattr(recipe, name) for name, each in OPTIONS.items() if each.is_file]
    return [path for path in named + [source.path for source in recipe.sources] if path]
