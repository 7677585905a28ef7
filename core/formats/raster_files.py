"""Which reader a raster is for. GDAL is asked first, since the first bytes of a binary file can look like text."""

from __future__ import annotations

import os
import re
import shutil
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ..base.addresses import split_file
from ..base.errors import GravigridError
from .gdal import RasterInfo, backend
from .isg import is_isg
from .streams import beside, can_stream, first_bytes, suffix_of, without_gz
from .text import LONGEST_GRID_LINE, first_text, is_text, read_lines

_OWN_SUFFIXES = (".gri", ".gdf", ".xyz", ".csv")
# Of Esri ASCII, Surfer, GRASS, GXF and ZMap, which only GDAL reads.
_FOREIGN_HEADER = re.compile(
    r"\s*(ncols|nrows|DSAA|north:)|.{0,5000}?(^#POINTS\s*$|^@[^\n]*GRID *,)",
    re.IGNORECASE | re.DOTALL | re.MULTILINE,
)
# These drivers take any file that lies beside a header of the same name, and XYZ knows one order of coordinates.
_CREDULOUS_DRIVERS = ("EHdr", "ENVI", "GenBin", "XYZ")


class Dataset(NamedTuple):
    """`scratch` keeps a copy of the file alive, where one was needed."""

    path: str
    info: RasterInfo
    scratch: Any = None


def gdal_dataset(path: str) -> Dataset | None:
    """None for a file that is left to our own reader of text grids."""
    if not can_stream(path):
        return Dataset(path, backend().raster_info(path))
    dataset = _examined(path, modified(path))
    # A file beside it, such as a .prj, may have changed.
    return dataset and dataset._replace(info=backend().raster_info(dataset.path))


def modified(path: str) -> int:
    """For the keys of caches."""
    file = split_file(path)[1]
    if not os.path.exists(file):
        raise GravigridError(f"The raster {path} does not exist.")
    return os.stat(file).st_mtime_ns


@lru_cache(maxsize=8)
def _examined(path: str, _modified: int) -> Dataset | None:
    # Each version of GDAL places an ISG grid in its own way, and none converts its feet.
    if is_text(path) and is_isg(path):
        return None
    start = first_bytes(path, 8000)
    text = first_text(path, 8000)
    is_foreign = bool(_FOREIGN_HEADER.match(text))
    has_numbers = is_text(path) and "\0" not in text.rstrip("\0") and len(re.findall(r"\d[\s,;]", text)) > 3
    if has_numbers and not is_foreign and suffix_of(path) in _OWN_SUFFIXES:
        return None
    is_plain = start.isascii() and b"\0" not in start and b"\n" in start
    if is_foreign and not is_plain and (copy := _plain_copy(path)):
        return copy
    try:
        dataset = Dataset(path, backend().raster_info(path))
    except GravigridError:
        if is_foreign and (copy := _plain_copy(path)):
            return copy
        if is_foreign or not is_text(path):
            raise
        return None
    return None if has_numbers and dataset.info.driver in _CREDULOUS_DRIVERS else dataset


def _plain_copy(path: str) -> Dataset | None:
    """In ASCII with LF and in one letter case, which is all that some drivers read; None if that does not help."""
    text, scratch = "\n".join(read_lines(path, LONGEST_GRID_LINE)), TemporaryDirectory(prefix="gravigrid-")
    copy = Path(scratch.name) / Path(without_gz(path)).name
    if os.path.isfile(beside(path, ".prj")):
        shutil.copy(beside(path, ".prj"), copy.with_suffix(".prj"))
    for case in (str, str.upper, str.lower):
        copy.write_bytes(case(text).encode("ascii", "replace"))
        with suppress(GravigridError):
            return Dataset(str(copy), backend().raster_info(str(copy)), scratch)
    scratch.cleanup()
    return None
