"""Digests of files by their content, which tell whether a fit still has the inputs that it came from."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress

from ..base.addresses import split_address, split_file
from ..base.errors import GravigridError
from ..base.progress import checkpoint
from .gdal import backend

# Files that are larger together count by their sizes and times, since reading them would take longer than the run.
_MOST_BYTES = 300_000_000
_BLOCK_BYTES = 4_000_000
# QGIS writes statistics and overviews into these when it only shows a raster.
_SIDE_FILES = (".aux.xml", ".ovr")


def files_digest(paths: list[str]) -> str:
    """Of files on disk. One that does not exist adds nothing."""
    present = [path for path in paths if os.path.isfile(path)]
    is_large = sum(map(os.path.getsize, present)) > _MOST_BYTES
    digest = hashlib.sha256()
    for path in present:
        if is_large:
            state = os.stat(path)
            digest.update(f"{state.st_size} {state.st_mtime_ns}".encode())
            continue
        with suppress(OSError), open(path, "rb") as file:
            while block := file.read(_BLOCK_BYTES):
                checkpoint()
                digest.update(block)
    return digest.hexdigest()


def files_of_raster(address: str) -> list[str]:
    """The files on disk that hold a raster: the archive that it is in, its header, or a virtual raster's tiles."""
    path = split_address(address)[0]
    found = [path]
    for each in found:
        if each == path or each.lower().endswith(".vrt"):
            # Our own text grids are one file, which GDAL may not open.
            with suppress(GravigridError):
                found += [name for name in backend().raster_files(each) if name not in found]
    on_disk = [split_file(each)[1] for each in found if not each.lower().endswith(_SIDE_FILES)]
    return list(dict.fromkeys(on_disk))
