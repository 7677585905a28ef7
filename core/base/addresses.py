"""Where data lies, as GDAL and QGIS write it: a path, '/vsizip/a.zip/b.tif' or 'a.gpkg|layername=b'.

The address of a raster in several tiles has one of those on each line.
"""

from __future__ import annotations

import os
import re
from typing import Callable

_FILE_WITHIN = (
    r"(/vsi(?:zip|tar|7z)/\{?)(.*?\.(?:zip|kmz|tar\.gz|tgz|tar|7z))([/\\}].*|)",
    r"(/vsigzip/)(?!/vsi)(.*)()",
    r'(\w{2,}:")(.*?)(".*)',
    r"(GPKG:)(.*\.gpkg)(:.*)",
    # A shell takes the quotation marks off.
    r"(NETCDF:)(.*)(:[^:]*)",
    r"(?!/vsi|\w{2,}:)()(.*)()",
)


def tiles_of(address: str) -> list[str]:
    return [tile.strip() for tile in address.split("\n") if tile.strip()]


def split_address(address: str) -> tuple[str, dict[str, str]]:
    """What GDAL opens, and the options after it by their names in lower case."""
    if os.path.exists(address):
        return address, {}
    # A filter comes last, and may hold bars itself.
    address, _, subset = address.partition("|subset=")
    path, *parts = address.split("|")
    options = {part.partition("=")[0].lower(): part.partition("=")[2] for part in parts}
    return path, options | ({"subset": subset} if subset else {})


def split_file(address: str) -> tuple[str, str, str]:
    """The text before the file on disk, the file, and the text after it. A database has no file."""
    path = split_address(address)[0]
    for pattern in _FILE_WITHIN:
        if match := re.fullmatch(pattern, path, re.IGNORECASE):
            return match[1], match[2], match[3] + address[len(path) :]
    return address, "", ""


def with_file(address: str, change: Callable[[str], str]) -> str:
    tiles = map(split_file, tiles_of(address))
    return "\n".join(before + (file and change(file)) + after for before, file, after in tiles)


def file_name(address: str) -> str:
    """For messages. It is the same wherever the file lies."""
    first, *others = tiles_of(address) or [""]
    path = split_address(first)[0]
    before, file, after = split_file(path)
    name = os.path.basename((file + after if ":" in before and file else path).rstrip("/"))
    return f"{name} with {len(others)} more" if others else name
