"""One run's raster less another's."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..base.arrays import chunks
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..formats import crs
from ..formats.gdal import RasterInfo, backend
from ..formats.raster import Grid
from ..formats.raster_reader import read_raster
from ..grids.geotiffs import NODATA, Rasters, preview_stride
from ..recipe.document import load_recipe
from ..recipe.products import Product
from ..recipe.quantities import QUANTITIES
from ..report.qml import colour_style

DIFFERENCE_FILES = ["difference.tif", "difference.qml"]
_CELLS_AT_ONCE = 500_000


def write_difference(first: Path, second: Path, folder: Path, progress: Progress) -> str:
    """On the cells of the `first` run, between which the `second` is interpolated. Returns a sentence on it.

    It has no error raster: two runs of the same stations share most of their errors, by an amount that is not known.
    """
    quantities = [QUANTITIES[load_recipe(each / "recipe.json").predict or "anomaly"] for each in (first, second)]
    unit = quantities[0].unit
    if quantities[1].unit != unit:
        raise GravigridError(f"One run is in {unit} and the other in {quantities[1].unit}, so they have no difference.")
    info = backend().raster_info(str(first / "anomaly.tif"))
    west, dx, _, north, _, dy = info.transform
    site = (
        crs.site_grid(np.array([west]), np.array([north]), crs.describe(info.crs)[1]) if crs.is_local(info.crs) else ""
    )
    grid = Grid(crs.among_stations(info.crs, site, first.name), west, north, dx, -dy, info.shape)

    rows, columns = grid.shape
    stride = preview_stride(grid)
    preview = []
    count, total, squares = 0, 0.0, 0.0
    tags = {"content": "difference", "units": unit, "first": first.name, "second": second.name, "software": "Gravigrid"}
    layout = RasterInfo(grid.shape, grid.transform, grid.crs, 1.0, 0.0)
    with backend().create_geotiff(str(folder / DIFFERENCE_FILES[0]), layout, "float32", NODATA, unit, tags) as write:
        for band in progress.each(list(chunks(rows, _CELLS_AT_ONCE // columns))):
            shape = band.stop - band.start, columns
            own = backend().read_window(str(first / "anomaly.tif"), band, slice(0, columns), shape)
            lon, lat = grid.lon_lat(band)
            other = read_raster(str(second / "anomaly.tif"), lon, lat, site=site)
            difference = own - other.sample(lon, lat, cubic=True, reach=0.5).reshape(shape)
            write(band.start, np.nan_to_num(difference, nan=NODATA))
            preview.append(difference[-band.start % stride :: stride, ::stride])
            count += np.isfinite(difference).sum()
            total += np.nansum(difference)
            squares += np.nansum(difference**2)
    if not count:
        raise GravigridError("The two runs have no cell in common.")

    values = np.vstack(preview)
    products = {"difference": Product("Difference", unit, "signed"), "anomaly": Product(""), "error": Product("")}
    # All cells count alike for the colours, as if they had one error.
    previews = {"difference": values, "anomaly": values, "error": np.ones(values.shape)}
    style = colour_style(Rasters(grid, products, previews), "difference", "linear")
    (folder / DIFFERENCE_FILES[1]).write_text(style, encoding="utf-8")
    return f"The difference is {total / count:+.3g} {unit} on average, and {np.sqrt(squares / count):.3g} RMS."
