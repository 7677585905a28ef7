"""Further formats and products, made from the finished GeoTIFFs."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..formats import crs
from ..formats.gdal import RasterInfo, backend
from ..formats.geojson import write_geojson
from ..formats.raster import Grid
from ..recipe.choices import Choices
from ..recipe.products import Product, realisation_names
from .bands import read_bands, value_range
from .contours import contour_lines
from .datum_grids import Export, write_gravsoft, write_gtg, write_gtx, write_isg
from .surfer import MOST_SURFER_CELLS, write_surfer

SUFFIXES = {
    "cog": ".cog.tif",
    "netcdf": ".nc",
    "surfer": ".grd",
    "gtx": ".gtx",
    "gtg": ".gtg.tif",
    "isg": ".isg",
    "gravsoft": ".gri",
}
_IN_DEGREES = {"gtx": write_gtx, "gtg": write_gtg, "isg": write_isg, "gravsoft": write_gravsoft}
# CF takes its units from UDUNITS, which has no eotvos, and writes 1 for a ratio.
_CF_UNITS = {"E": "1e-9 s-2", "": "1"}
_MOST_CONTOUR_CELLS, _MOST_LEVELS = 4_000_000, 1000


def export_names(recipe: Choices) -> list[str]:
    names = [name + SUFFIXES[each] for each in recipe.formats for name in _exported(recipe)]
    return names + ["hillshade.tif"] * ("hillshade" in recipe.extras) + ["contours.geojson"] * bool(recipe.contours)


def _exported(recipe: Choices) -> dict[str, Product]:
    """Every raster of values, by its name. A hillshade is only a picture."""
    return recipe.products | dict.fromkeys(realisation_names(recipe.realisations), recipe.products["anomaly"])


def export_notes(recipe: Choices) -> list[str]:
    if "isg" not in recipe.formats or "gtg" in recipe.formats:
        return []
    return [
        "GDAL 3.10 opens the ISG grids, but older versions refuse or misplace them. For those, and a QGIS that is "
        "built on them, save the Geodetic TIFF (--formats gtg)."
    ]


def check_exports(recipe: Choices, grid: Grid) -> None:
    for each in recipe.formats:
        if each in _IN_DEGREES and crs.describe(grid.crs) != (True, 1.0):
            raise GravigridError(
                f"{each.upper()} grids are in degrees. Choose a geographic CRS, or leave that format out."
            )
    if "surfer" in recipe.formats and grid.shape[0] * grid.shape[1] > MOST_SURFER_CELLS:
        raise GravigridError(
            f"A Surfer grid holds at most {MOST_SURFER_CELLS:,} cells. Choose larger cells, or leave that format out."
        )
    if recipe.formats and min(grid.shape) < 2:
        raise GravigridError("The other formats need at least two rows and two columns. Choose smaller cells.")


def write_exports(recipe: Choices, grid: Grid, folder: Path, preview: Array, progress: Progress) -> None:
    writers = {"cog": _write_cog, "netcdf": _write_netcdf, "surfer": write_surfer, **_IN_DEGREES}
    products = _exported(recipe)
    jobs = [(each, name) for each in recipe.formats for name in products]
    for index, (each, name) in enumerate(jobs):
        source, target = folder / f"{name}.tif", folder / (name + SUFFIXES[each])
        step = progress.part(0, 0.6).share(index, len(jobs))
        writers[each](Export(source, target, grid, recipe, products[name]), step)
        target.with_name(target.name + ".aux.xml").unlink(missing_ok=True)
    if "hillshade" in recipe.extras:
        _write_hillshade(folder, grid, preview, progress.part(0.6, 0.8))
    if recipe.contours:
        _write_contours(folder, grid, recipe.contours, progress.part(0.8, 1))


def _write_cog(export: Export, progress: Progress) -> None:
    options = {"COMPRESS": "DEFLATE", "PREDICTOR": "YES", "BIGTIFF": "IF_SAFER"}
    backend().copy_raster(str(export.source), str(export.target), "COG", options, progress)


def _write_netcdf(export: Export, progress: Progress) -> None:
    """By way of a virtual raster, whose band's metadata become the variable's attributes. GMT shows their range."""
    low, high = value_range(export.source, export.grid, progress.part(0, 0.3))
    tags = {"long_name": export.title, "units": _CF_UNITS.get(export.product.unit, export.product.unit)}
    if np.isfinite(low):
        tags["actual_range"] = f"{{{low:.16e},{high:.16e}}}"
    virtual = export.target.with_suffix(".vrt")
    backend().copy_raster(str(export.source), str(virtual), "VRT", {}, progress.part(0.3, 0.3))
    backend().tag_band(str(virtual), tags)
    options = {"FORMAT": "NC2", "WRITE_GDAL_HISTORY": "NO"}
    backend().copy_raster(str(virtual), str(export.target), "netCDF", options, progress.part(0.3, 1))
    virtual.unlink()


def _write_hillshade(folder: Path, grid: Grid, preview: Array, progress: Progress) -> None:
    """Lit from the north-west at 45°, with the relief scaled so that a typical slope is 30°."""
    stride = max(round(grid.shape[1] / preview.shape[1]), 1)
    steps = np.concatenate([np.diff(preview, axis=axis).ravel() for axis in (0, 1)])
    typical = float(np.sqrt(np.mean(steps[np.isfinite(steps)] ** 2))) / stride if np.isfinite(steps).any() else 0.0
    scale, info = 0.4 / max(typical, 1e-12), RasterInfo(grid.shape, grid.transform, grid.crs, 1.0, 0.0)
    with backend().create_geotiff(str(folder / "hillshade.tif"), info, "uint8", 0, "", {}) as write:
        for rows, values in read_bands(folder / "anomaly.tif", grid, progress, margin=1):
            width, height = grid.cell_km(np.arange(rows.start, rows.stop))
            east = scale * (values[1:-1, 2:] - values[1:-1, :-2]) / 2 * (height / width)[:, None]
            south = scale * (values[2:, 1:-1] - values[:-2, 1:-1]) / 2
            light = (np.sqrt(0.5) + (east + south) / 2) / np.sqrt(1 + east**2 + south**2)
            write(rows.start, np.nan_to_num(1 + 254 * np.clip(light, 0, 1)))


def _write_contours(folder: Path, grid: Grid, interval: float, progress: Progress) -> None:
    shrink = int(np.ceil(np.sqrt(grid.shape[0] * grid.shape[1] / _MOST_CONTOUR_CELLS)))
    shape = np.maximum(np.array(grid.shape) // shrink, 1)
    values = backend().read_window(
        str(folder / "anomaly.tif"), *(slice(0, size) for size in grid.shape), tuple(shape.tolist())
    )
    levels = range(int(np.ceil(np.nanmin(values) / interval)), int(np.floor(np.nanmax(values) / interval)) + 1)
    if len(levels) > _MOST_LEVELS:
        raise GravigridError(
            f"An interval of {interval:g} gives {len(levels):,} contour levels; the limit is {_MOST_LEVELS:,}."
        )
    features, system = [], grid.crs if crs.is_local(grid.crs) else crs.WGS84
    for level in (float(f"{number * interval:.12g}") for number in progress.each(levels)):
        for line in contour_lines(values, level):
            row, column = ((line + 0.5) * grid.shape / shape - 0.5).T
            positions = np.column_stack(crs.transform(grid.crs, system, grid.x(column), grid.y(row)))
            features.append((positions, {"level": level}))
    write_geojson(folder / "contours.geojson", "LineString", features, "" if system == crs.WGS84 else system)
