"""The line along which the tilt angle is zero, which follows the edges of the sources."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..formats import crs
from ..formats.geojson import write_geojson
from ..recipe.choices import Choices
from ..recipe.products import significance_of
from .contours import contour_lines
from .geotiffs import Rasters, preview_stride

ZERO_LINE = "tilt-zero.geojson"


def zero_line_files(choices: Choices) -> list[str]:
    return [ZERO_LINE] if "tilt" in choices.products else []


def write_zero_line(rasters: Rasters, folder: Path) -> None:
    """If there is a tilt. Where the gradient is within its error, its angle shows no edge, and the line stops."""
    if "tilt" not in rasters.previews:
        return
    grid = rasters.grid
    tilt = np.where(rasters.previews[significance_of("tilt")] > 1, rasters.previews["tilt"], np.nan)
    stride = preview_stride(grid)
    site = grid.crs if crs.is_local(grid.crs) else ""
    features = []
    for line in contour_lines(tilt, 0.0):
        row, column = stride * line.T
        positions = crs.transform(grid.crs, site or crs.WGS84, grid.x(column), grid.y(row))
        features.append((np.column_stack(positions), {"level": 0}))
    write_geojson(folder / ZERO_LINE, "LineString", features, site)
