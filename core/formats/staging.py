"""Outputs that appear whole or not at all."""

from __future__ import annotations

import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..base.errors import GravigridError
from ..base.swapping import PREFIX, finish_interrupted, is_unfinished, swap

_SIDECARS = (".aux.xml", ".ovr", "-wal", "-shm")
_ABANDONED_SECONDS = 24 * 3600


class Staging:
    """A hidden folder inside the destination. Files are written there, and `publish` moves them all into place."""

    def __init__(self, destination: str | Path, inputs: Iterable[str] = ()) -> None:
        self.destination = Path(destination)
        self._inputs = {os.path.realpath(path) for path in inputs}
        #: As the last `check` was told, for files of which a job learns later.
        self.may_overwrite = True
        self._made_destination = not self.destination.exists()
        with explained(self.destination):
            self.destination.mkdir(parents=True, exist_ok=True)
            finish_interrupted(self.destination)
            for left in self.destination.glob(PREFIX + "*"):
                if is_unfinished(left):
                    raise GravigridError(
                        f"Another run is replacing the files in {self.destination}, or was stopped in that and its "
                        "files are in use. Close them, and try again."
                    )
                if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                    shutil.rmtree(left, ignore_errors=True)
            # Not by mkdtemp: on Windows its owner-only permissions would stay with the results.
            self.folder = self.destination / (PREFIX + uuid.uuid4().hex[:12])
            self.folder.mkdir()

    def __enter__(self) -> Staging:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def check(self, names: Iterable[str], overwrite: bool) -> None:
        """Refuse, before any work is done, to replace an input, or without `overwrite` anything."""
        self.may_overwrite = overwrite
        for path in (self.destination / name for name in names):
            if os.path.realpath(path) in self._inputs:
                raise GravigridError(f"{path} is an input, and a result would replace it. Choose another output.")
            if path.is_dir():
                raise GravigridError(f"{path} is a folder, where a file is to be written. Choose another output.")
            if not overwrite and path.exists() and path.stat().st_size:
                raise GravigridError(f"{path} exists. Choose another output, or allow overwriting (--overwrite).")

    def publish(self, outdated: Iterable[str] = ()) -> None:
        """Replace all the files or none. The `outdated` ones go even if nothing replaces them."""
        names = sorted(path.name for path in self.folder.iterdir())
        self.check(names, overwrite=True)
        gone = {Path(name).name for name in outdated} | set(names)
        gone |= {name + suffix for name in gone for suffix in _SIDECARS}
        with explained(self.destination):
            swap(
                self.folder,
                [name for name in sorted(gone) if os.path.realpath(self.destination / name) not in self._inputs],
            )
        self.discard()

    def discard(self) -> None:
        if not is_unfinished(self.folder):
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
        held = (
            f" Is {Path(error.filename).name} open in another program?"
            if getattr(error, "winerror", 0) in (5, 32) and error.filename
            else ""
        )
        raise GravigridError(
            f"Cannot write to {destination}: {reason}.{held} Earlier results are untouched."
        ) from error


@contextmanager
def staged_file(path: str | Path, overwrite: bool, inputs: Iterable[str] = ()) -> Iterator[Path]:
    """Where to write a file that takes the place of `path` once the block has ended well."""
    with Staging(Path(path).parent, inputs) as staging:
        staging.check([Path(path).name], overwrite)
        with explained(Path(path)):
            yield staging.folder / Path(path).name
        staging.publish()
