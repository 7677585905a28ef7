"""A solution written to GeoTIFFs, band by band."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, chunks, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import point_tree, to_lon_lat
from ..base.progress import Progress
from ..formats.gdal import RasterInfo, backend
from ..formats.raster import Grid, Raster
from ..formats.raster_reader import read_raster
from ..recipe.products import PRODUCTS, Product, product_named
from ..recipe.quantities import QUANTITIES
from ..recipe.recipe import OPTIONS, Recipe
from ..reference.topography import sea_level
from ..solution.solution import Solution
from ..stations.stations import Places
from .blanking import Blanking

NODATA = -99999.0
_PREVIEW_CELLS = 700
_CELLS_AT_ONCE = 500_000


@dataclass
class Rasters:
    """`previews` are the rasters thinned to a few hundred cells a side, by name."""

    grid: Grid
    products: dict[str, Product]
    previews: dict[str, Array]
    warnings: list[str] = field(default_factory=list)

    def sampled_cells(self, name: str) -> Array:
        """The positions of some of the cells that are not empty."""
        axes = [np.arange(0, size, size // 100 + 1) for size in self.previews[name].shape]
        stride = max(self.grid.shape) // _PREVIEW_CELLS + 1
        filled = np.isfinite(self.previews[name][np.ix_(*axes)]).ravel()
        return self.grid.xyz(axes[0] * stride, axes[1] * stride)[filled]


def raster_names(recipe: Recipe) -> list[str]:
    return ["anomaly", "error", *(name for name in PRODUCTS if name in recipe.extras)]


def write_rasters(solution: Solution, recipe: Recipe, grid: Grid, folder: Path, progress: Progress) -> Rasters:
    """`recipe` is the resolved one, which goes into the metadata."""
    cells = _Cells(solution, grid)
    blanking = Blanking(recipe, solution.stations)
    names = raster_names(recipe)
    stride = max(grid.shape) // _PREVIEW_CELLS + 1
    previews: dict[str, list[Array]] = {name: [] for name in names}
    unknown = filled = 0
    with ExitStack() as stack:
        writers = [stack.enter_context(_create(folder, name, recipe, grid)) for name in names]
        bands = list(chunks(grid.shape[0], _CELLS_AT_ONCE // grid.shape[1]))
        for index, rows in enumerate(bands):
            places = cells.places(rows)
            result = solution.at(
                replace(places, height=np.nan_to_num(places.height)), progress.share(index, len(bands))
            )
            missing = np.isnan(result.predicted + places.height)
            blank = blanking(places, result.error)
            unknown, filled = unknown + (missing & ~blank).sum(), filled + (~missing & ~blank).sum()
            layers = {
                "anomaly": result.predicted,
                "error": result.error,
                "residual": result.residual,
                "reference": result.predicted - result.residual,
            }
            for name, write in zip(names, writers):
                values = np.where(missing | blank, np.nan, layers[name]).reshape(-1, grid.shape[1])
                write(rows.start, np.nan_to_num(values, nan=NODATA))
                previews[name].append(values[-rows.start % stride :: stride, ::stride].copy())
    sources = " or ".join(
        f"the {kind} {Path(path).name}" for kind, path in (("DEM", recipe.dem), ("grid", recipe.reference)) if path
    )
    if not filled:
        cause = (
            f"{sources} has no value there"
            if unknown
            else "the mask, the distance or the maximum error blanks them all"
        )
        raise GravigridError(f"Every cell would be empty: {cause}.")
    warnings = [f"{unknown:,} cells are empty because {sources} has holes or does not reach them."] * bool(unknown)
    products = {name: product_named(name, recipe.predict) for name in names}
    return Rasters(
        grid, products, {name: np.vstack(parts) for name, parts in previews.items()}, warnings + cells.warnings()
    )


def _create(folder: Path, name: str, recipe: Recipe, grid: Grid) -> Any:
    quantity = QUANTITIES[recipe.predict]
    settings = {key: getattr(recipe, key) for key in OPTIONS if key != "exclude"}
    tags = {
        key: Path(value).name if OPTIONS[key].is_file else str(value)
        for key, value in settings.items()
        if value not in (None, "", ())
    }
    tags |= {
        "content": name,
        "quantity": quantity.label,
        "units": quantity.unit,
        "software": "Gravigrid",
    }
    # Single precision would round observed gravity to 0.06 mGal.
    dtype = "float64" if quantity.is_absolute else "float32"
    info = RasterInfo(grid.shape, grid.transform, grid.crs, 1.0, 0.0)
    return backend().create_geotiff(str(folder / f"{name}.tif"), info, dtype, NODATA, quantity.unit, tags)


class _Cells:
    """The cells as places, at the DEM's heights or else at the recipe's."""

    def __init__(self, solution: Solution, grid: Grid) -> None:
        self._solution, self._grid = solution, grid
        outline = grid.xyz(*(np.linspace(0, size - 1, min(size, 60)) for size in grid.shape))
        self._outline = to_lon_lat(outline)
        self._dem: Raster | None = (
            read_raster(solution.recipe.dem, *self._outline, 1.0) if solution.recipe.dem else None
        )
        self._sea = sea_level(solution.stations)

    def places(self, rows: slice) -> Places:
        lon, lat = self._grid.lon_lat(rows)
        return Places(lon, lat, self._heights(lon, lat), np.full(len(lon), self._solution.target_kind))

    def warnings(self) -> list[str]:
        lon, lat = self._outline
        sample, found = Places(lon, lat, lon * 0, lon * 0), []
        if terrain := self._solution.fit.removal.terrain:
            found += terrain.coverage_warning(sample, "sampled cells")
        outline, stations = sample.points.xyz, self._solution.observations.points.xyz
        nearest = point_tree(outline).query(stations[spread_indices(len(stations), 20_000)])[0].min()
        if nearest > 5 * self._solution.fit.removal.spacing + np.linalg.norm(np.ptp(outline, axis=0)) / 20:
            found.append(f"The nearest station lies {nearest:,.0f} km from the grid. Check its extent and CRS.")
        return found

    def _heights(self, lon: Array, lat: Array) -> Array:
        if self._dem is None:
            return self._solution.heights_at(lon, lat)
        return np.maximum(self._dem.sample(lon, lat), self._sea)
