"""The one way to GDAL: its own bindings inside QGIS, rasterio and pyogrio in a plain pip install."""

from __future__ import annotations

import sys
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from ..base.errors import GravigridError


class RasterInfo(NamedTuple):
    """`transform` is GDAL's geotransform; a stored number times `scale` plus `offset` is the value."""

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: str
    scale: float
    offset: float
    #: Of the values, as the band declares it.
    unit: str = ""
    driver: str = ""


class Features(NamedTuple):
    names: list[str]
    columns: list[Any]
    ids: list[int]
    #: As WKB; None for a table without geometry.
    geometries: list[bytes | None] | None
    crs: str


class Variable(NamedTuple):
    """Of a netCDF file, with its values and attributes in the types in which they are stored."""

    dimensions: tuple[str, ...]
    attributes: dict[str, Any]
    values: Any


def several_grids(path: str, subdatasets: dict[str, str]) -> GravigridError:
    """The refusal of a raster without a band. `subdatasets` is GDAL's metadata of that name."""
    addresses = [address for key, address in subdatasets.items() if key.endswith("_NAME")]
    if not addresses:
        return GravigridError(f"{path} holds no grid.")
    names = ", ".join(address.rpartition(":")[2] for address in addresses)
    return GravigridError(
        f"{path} holds several grids: {names}. Choose one by giving '{addresses[0]}' or the like as the path. In "
        "QGIS, add that grid as a layer and choose the layer."
    )


def failure(doing: str, reason: object) -> GravigridError:
    """The error of a call to GDAL that failed. `doing` says what it was to do, and names the file."""
    message = f"Cannot {doing}: {reason}"
    if sys.platform == "win32" and ".nc" in doing.lower() and doing.encode("mbcs", "replace").decode("mbcs") != doing:
        message = (
            f"{message.rstrip('.')}. On Windows, the path of a netCDF file may have only letters of the system's "
            "language. Rename the file or its folders."
        )
    return GravigridError(message)


@cache
def backend() -> Any:
    for name in ("gdal_osgeo", "gdal_rasterio"):
        try:
            return import_module(f"{__package__}.{name}")
        except ImportError:
            continue
    raise GravigridError("Rasters and CRSs need GDAL. Install Gravigrid with its extra: pip install '.[cli]'.")
