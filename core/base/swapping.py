"""Putting a set of files in the place of another, so that a folder never holds files of both.

All earlier files leave before the first new one arrives. A journal lets another process finish what a killed one began.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO

#: Of the hidden folders in which new files wait.
PREFIX = ".gravigrid-"
_JOURNAL, _EARLIER = ".journal", ".earlier"
# A recipe vouches for the files beside it, so it leaves first and arrives last.
_LAST = "recipe.json"
_PAUSES = (0.05, 0.2, 0.5)


def swap(folder: Path, outdated: Iterable[str]) -> None:
    """Move the files of a hidden folder up into its parent, from which the `outdated` ones go. All or nothing."""
    names = sorted((path.name for path in folder.iterdir()), key=lambda name: (name == _LAST, name))
    leaving = [name for name in dict.fromkeys([*names[::-1], *outdated]) if (folder.parent / name).is_file()]
    for name in names:
        with open(folder / name, "r+b") as file:
            os.fsync(file.fileno())
    if len(names) == 1 and leaving in ([], names):
        _move(folder / names[0], folder.parent / names[0])
        return
    (folder / _EARLIER).mkdir()
    with open(folder / _JOURNAL, "w", encoding="utf-8") as journal:
        _lock(journal)
        json.dump({"names": names, "leaving": leaving}, journal)
        journal.flush()
        os.fsync(journal.fileno())
        try:
            _forwards(folder, names, leaving)
        except BaseException:
            _backwards(folder, names, leaving)
            journal.truncate(0)
            raise
        journal.truncate(0)


def is_unfinished(folder: Path) -> bool:
    """Whether the hidden folder holds files that are missing from its parent."""
    return (folder / _JOURNAL).is_file() and (folder / _JOURNAL).stat().st_size > 0


def finish_interrupted(destination: Path) -> None:
    for folder in filter(is_unfinished, destination.glob(PREFIX + "*")):
        # If that fails, the folder still holds files of one run only.
        with suppress(OSError, ValueError, KeyError):
            with open(folder / _JOURNAL, "r+", encoding="utf-8") as journal:
                _lock(journal)
                listed = json.load(journal)
                _forwards(folder, *([Path(name).name for name in listed[key]] for key in ("names", "leaving")))
                journal.truncate(0)
            shutil.rmtree(folder)


def _forwards(folder: Path, names: list[str], leaving: list[str]) -> None:
    waiting = [name for name in names if (folder / name).exists()]
    if waiting == names:
        for name in (each for each in leaving if (folder.parent / each).exists()):
            _move(folder.parent / name, folder / _EARLIER / f"{name}.old")
    for name in waiting:
        _move(folder / name, folder.parent / name)


def _backwards(folder: Path, names: list[str], leaving: list[str]) -> None:
    for name in (each for each in names[::-1] if not (folder / each).exists()):
        _move(folder.parent / name, folder / name)
    for name in (each for each in leaving[::-1] if (folder / _EARLIER / f"{each}.old").exists()):
        shutil.move(folder / _EARLIER / f"{name}.old", folder.parent / name)


def _move(source: Path, target: Path) -> None:
    # On Windows a virus scanner holds a new file for a moment.
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def _lock(file: IO[str]) -> None:
    """Until the file is closed or the process ends. Raises if another process has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Other errors mean that the file system has no locks.
        if isinstance(error, (BlockingIOError, PermissionError)):
            raise
