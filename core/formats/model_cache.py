"""Parsed gravity models, kept on disk and in memory."""

from __future__ import annotations

import hashlib
import os
import zipfile
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import numpy as np

from ..base.errors import GravigridError
from ..base.progress import SILENT, Progress
from ..recipe.gravity_models import built_in_model
from .gravity_model import GravityModel
from .model_reader import read_model
from .packed_model import read_packed
from .staging import staged_file

_RESOURCES = Path(__file__).parents[2] / "resources"
_BUILT_IN_FILES = {"EGM2008": _RESOURCES / "EGM2008.npz", "EGM96": _RESOURCES / "EGM96.gfc.gz"}
_KEPT_ON_DISK = 6
_latest: dict[str, GravityModel] = {}


def cache_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("GRAVIGRID_CACHE") or Path(base) / "gravigrid")


def load_model(name: str = "", progress: Progress = SILENT, degree: int = 0) -> GravityModel:
    """The model in a file or a built-in one. Without a name, the built-in one for this degree."""
    source = _BUILT_IN_FILES.get(built_in_model(name, degree)) or Path(name)
    if not source.is_file():
        raise GravigridError(
            f"The gravity model {source} does not exist. Give a file, or one of {' and '.join(_BUILT_IN_FILES)}."
        )
    state = source.stat()
    key = hashlib.sha256(f"1 {source.resolve()} {state.st_size} {state.st_mtime_ns}".encode()).hexdigest()[:24]
    cached = cache_folder() / f"model-{key}.npz"
    model = _latest.get(key) or (read_packed(source) if source == _BUILT_IN_FILES["EGM2008"] else _from_cache(cached))
    if model is None:
        model = read_model(source, progress)
        # Without a cache the next run is only slower.
        with suppress(GravigridError, OSError):
            with staged_file(cached, overwrite=True) as staged:
                np.savez(staged, **vars(model))
            for old in sorted(cached.parent.glob("model-*.npz"), key=os.path.getmtime)[:-_KEPT_ON_DISK]:
                old.unlink()
    _latest.clear()
    _latest[key] = model
    return model


def _from_cache(path: Path) -> GravityModel | None:
    try:
        with np.load(path) as stored:
            name, gm, radius, tide_system, coefficients, errors = (stored[each.name] for each in fields(GravityModel))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    return GravityModel(str(name), float(gm), float(radius), str(tide_system), coefficients, errors)
