"""Outputs that appear whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..base.errors import GravigridError

_PREFIX = ".gravigrid-"
_SIDECARS = (".aux.xml", ".ovr", "-wal", "-shm")
_ABANDONED_SECONDS = 24 * 3600


class Staging:
    """A hidden folder inside the destination. Files are written there, and `publish` moves them all into place."""

    def __init__(self, destination: str | Path, inputs: Iterable[str] = ()) -> None:
        self.destination = Path(destination)
        self._inputs = {os.path.realpath(path) for path in inputs}
        self._made_destination = not self.destination.exists()
        with explained(self.destination):
            self.destination.mkdir(parents=True, exist_ok=True)
            for left in self.destination.glob(_PREFIX + "*"):
                if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                    shutil.rmtree(left, ignore_errors=True)
            self.folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=self.destination))

    def __enter__(self) -> Staging:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def check(self, names: Iterable[str], overwrite: bool) -> None:
        """Refuse, before any work is done, to replace an input, or without `overwrite` anything."""
        for path in (self.destination / name for name in names):
            if os.path.realpath(path) in self._inputs:
                raise GravigridError(f"{path} is an input, and a result would replace it. Choose another output.")
            if path.is_dir():
                raise GravigridError(f"{path} is a folder, where a file is to be written. Choose another output.")
            if not overwrite and path.exists() and path.stat().st_size:
                raise GravigridError(f"{path} exists. Choose another output, or allow overwriting (--overwrite).")

    def publish(self, outdated: Iterable[str] = ()) -> None:
        """Replace all the files or none, and then delete the `outdated` ones that were not replaced."""
        names = sorted(path.name for path in self.folder.iterdir())
        self.check(names, overwrite=True)
        moved = []
        with explained(self.destination):
            for name in names:
                with open(self.folder / name, "r+b") as file:
                    os.fsync(file.fileno())
                _keep_copy(self.destination / name, self.folder / (name + ".earlier"))
            try:
                for name in names:
                    os.replace(self.folder / name, self.destination / name)
                    moved.append(name)
            except BaseException:
                for name in moved:
                    if (self.folder / (name + ".earlier")).exists():
                        os.replace(self.folder / (name + ".earlier"), self.destination / name)
                    else:
                        (self.destination / name).unlink()
                raise
        gone = {Path(name).name for name in outdated} | {name + suffix for name in names for suffix in _SIDECARS}
        for name in gone - set(names):
            if os.path.realpath(self.destination / name) not in self._inputs:
                with suppress(OSError):
                    (self.destination / name).unlink()
        self.discard()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        if self._made_destination:
            with suppress(OSError):
                self.destination.rmdir()


@contextmanager
def explained(destination: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise GravigridError(f"Cannot write to {destination}: {reason}. Earlier results are untouched.") from error


@contextmanager
def staged_file(path: str | Path, overwrite: bool, inputs: Iterable[str] = ()) -> Iterator[Path]:
    """Where to write a file that takes the place of `path` once the block has ended well."""
    with Staging(Path(path).parent, inputs) as staging:
        staging.check([Path(path).name], overwrite)
        with explained(Path(path)):
            yield staging.folder / Path(path).name
        staging.publish()


def _keep_copy(path: Path, copy: Path) -> None:
    if path.exists():
        try:
            os.link(path, copy)
        except OSError:
            shutil.copy2(path, copy)
