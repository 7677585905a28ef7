"""The formats in which geoids travel: GTX, PROJ's Geodetic TIFF, ISG 2.0 and GRAVSOFT's text. All are in degrees."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from datetime import date
from html import escape
from pathlib import Path

import numpy as np

from ..base.arrays import chunks
from ..base.progress import Progress
from ..formats.gdal import backend
from ..formats.model_cache import load_model
from ..formats.raster import Grid
from ..recipe.choices import Choices
from ..recipe.products import Product
from ..recipe.quantities import QUANTITIES
from .bands import read_bands
from .geotiffs import NODATA

_GTX_NODATA, _GRAVSOFT_NODATA, _ISG_NODATA = -88.8888, 9999.0, -9999.0
# GDAL first reads 1,024 bytes. If they hold the counts but not the header's end, 3.10 fails. So the comment is long
# enough to put the counts beyond them: then 3.10 reads on, and 3.6 refuses the file instead of misplacing it.
_ISG_COMMENT = """This grid was made by least-squares collocation with Gravigrid. The report of
its run, report.html, names the stations and the method, and recipe.json
repeats it.

The limits in the header are those of the outermost nodes, and not the edges
of their cells. GDAL 3.10 reads them so. Older versions of GDAL, and programs
that are built on them, refuse or misplace such a grid. For those, save the
result as a Geodetic TIFF instead.
"""


@dataclass(frozen=True)
class Export:
    """A finished GeoTIFF, what it shows, and where its copy goes. `recipe` is the resolved one."""

    source: Path
    target: Path
    grid: Grid
    recipe: Choices
    product: Product

    @property
    def converts_heights(self) -> bool:
        return QUANTITIES[self.recipe.predict].is_height and self.product == self.recipe.products["anomaly"]

    @property
    def title(self) -> str:
        result, own = QUANTITIES[self.recipe.predict].label, self.product.label
        return result if own == result else f"{result}, {own[0].lower()}{own[1:]}"

    @property
    def digits(self) -> int:
        """As many as the GeoTIFF holds."""
        return 17 if QUANTITIES[self.recipe.predict].is_absolute else 9


def write_gtx(export: Export, progress: Progress) -> None:
    grid = export.grid
    with open(export.target, "wb") as file:
        file.write(
            struct.pack(">4d2i", grid.edges[2] + grid.dy / 2, grid.west + grid.dx / 2, grid.dy, grid.dx, *grid.shape)
        )
        for _, values in read_bands(export.source, grid, progress, upwards=True):
            file.write(np.nan_to_num(values[::-1], nan=_GTX_NODATA).astype(">f4").tobytes())


def write_gtg(export: Export, progress: Progress) -> None:
    """By way of a virtual raster, which can name the band. PROJ refuses a band that is not named as a shift."""
    grid, unit = export.grid, export.product.unit
    tags = {"AREA_OR_POINT": "Point", "TIFFTAG_IMAGEDESCRIPTION": f"{export.title}, by Gravigrid"}
    if export.converts_heights:
        tags["TYPE"] = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
    virtual = export.target.with_suffix(".vrt")
    virtual.write_text(
        f"""<VRTDataset rasterXSize="{grid.shape[1]}" rasterYSize="{grid.shape[0]}">
        <SRS>{escape(grid.crs)}</SRS><GeoTransform>{", ".join(map(str, map(float, grid.transform)))}</GeoTransform>
        <Metadata>{"".join(f'<MDI key="{key}">{text}</MDI>' for key, text in tags.items())}</Metadata>
        <VRTRasterBand dataType="Float32" band="1">
        <Description>{"geoid_undulation" if export.converts_heights else export.title}</Description>
        <UnitType>{"metre" if unit == "m" else unit}</UnitType><NoDataValue>{NODATA}</NoDataValue>
        <SimpleSource><SourceFilename relativeToVRT="1">{export.source.name}</SourceFilename></SimpleSource>
        </VRTRasterBand></VRTDataset>""",
        encoding="utf-8",
    )
    options = {"COMPRESS": "DEFLATE", "PREDICTOR": "3", "TILED": "YES" if max(grid.shape) > 256 else "NO"}
    backend().copy_raster(str(virtual), str(export.target), "GTiff", options, progress)
    virtual.unlink()


def write_isg(export: Export, progress: Progress) -> None:
    """Its limits are the outermost nodes, as version 2.0 has them."""
    grid, recipe, today = export.grid, export.recipe, date.today()
    quantity, held = QUANTITIES[recipe.predict], [QUANTITIES[each.quantity].is_height for each in recipe.sources]
    kind = "gravimetric" if not any(held) else "geometric" if all(held) and not recipe.reference else "hybrid"
    # Marks bring the tide system of their own datum.
    tide = load_model(recipe.model, degree=recipe.last_degree).tide_system if recipe.degree and not any(held) else ""
    words = {
        "model name": export.title,
        "model year": today.year,
        "model type": kind if quantity.is_height else "",
        "data type": ("geoid" if quantity.is_underground else "quasi-geoid") * export.converts_heights,
        "data units": "meters" if export.product.unit == "m" else export.product.unit,
        "data format": "grid",
        "data ordering": "N-to-S, W-to-E",
        "ref ellipsoid": "GRS80",
        "ref frame": "",
        "height datum": "",
        "tide system": tide.replace("_", "-") * (tide != "unknown"),
        "coord type": "geodetic",
        "coord units": "deg",
        "map projection": "",
        "EPSG code": grid.crs[5:] * grid.crs.upper().startswith("EPSG:"),
    }
    names = ("lat min", "lat max", "lon min", "lon max", "delta lat", "delta lon")
    numbers = {name: f"{each:.13f}" for name, each in zip(names, _nodes_and_steps(grid))}
    numbers |= {"nrows": str(grid.shape[0]), "ncols": str(grid.shape[1]), "nodata": f"{_ISG_NODATA:.4f}"}
    numbers |= {"creation date": f"{today:%d/%m/%Y}", "ISG format": "2.0"}
    with open(export.target, "w", encoding="ascii") as file:
        file.write(f"{_ISG_COMMENT}\n{'begin_of_head ':=<62}\n")
        file.writelines(f"{name:15}: {text or '---'}\n" for name, text in words.items())
        file.writelines(f"{name:15}= {text:>11}\n" for name, text in numbers.items())
        file.write(f"{'end_of_head ':=<62}\n")
        layout = " ".join(["%11.5f"] * grid.shape[1]) + "\n"
        for _, values in read_bands(export.source, grid, progress):
            file.writelines(layout % tuple(row) for row in np.nan_to_num(values, nan=_ISG_NODATA).tolist())


def _nodes_and_steps(grid: Grid) -> tuple[float, ...]:
    """The southern, northern, western and eastern nodes, and the steps in latitude and longitude."""
    west, east, south, north = np.add(grid.edges, np.array([grid.dx, -grid.dx, grid.dy, -grid.dy]) / 2)
    return south, north, west, east, grid.dy, grid.dx


def write_gravsoft(export: Export, progress: Progress) -> None:
    grid = export.grid
    layout = "".join(f" %12.{export.digits}g" * (part.stop - part.start) + "\n" for part in chunks(grid.shape[1], 7))
    with open(export.target, "w", encoding="ascii") as file:
        file.write(" ".join(f"{each:18.14f}" for each in _nodes_and_steps(grid)) + "\n")
        for _, values in read_bands(export.source, grid, progress):
            file.writelines("\n" + layout % tuple(row) for row in np.nan_to_num(values, nan=_GRAVSOFT_NODATA).tolist())
