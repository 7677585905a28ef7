"""A solution written to GeoTIFFs, band by band."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base.addresses import file_name
from ..base.arrays import Array, chunks, spread_indices
from ..base.errors import GravigridError
from ..base.geometry import point_tree, to_lon_lat
from ..base.notes import caveat
from ..base.progress import Progress
from ..formats.gdal import RasterInfo, backend
from ..formats.raster import Grid
from ..recipe.choices import OPTIONS
from ..recipe.products import Product, realisation_names
from ..recipe.quantities import QUANTITIES
from ..recipe.recipe import Recipe
from ..solution.realisations import BATCH
from ..solution.solution import Solution
from ..stations.stations import Places
from .blanking import Blanking
from .derived import Derivatives, Ensemble, Layers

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
    #: Sentences on how the derived rasters were made.
    methods: list[str] = field(default_factory=list)

    def sampled_cells(self, name: str) -> Array:
        """The positions of some of the cells that are not empty."""
        axes = [np.arange(0, size, size // 100 + 1) for size in self.previews[name].shape]
        stride = preview_stride(self.grid)
        filled = np.isfinite(self.previews[name][np.ix_(*axes)]).ravel()
        return self.grid.xyz(axes[0] * stride, axes[1] * stride)[filled]


def preview_stride(grid: Grid) -> int:
    """A preview has every so many cells along both axes."""
    return max(grid.shape) // _PREVIEW_CELLS + 1


def raster_files(recipe: Recipe) -> list[str]:
    return [f"{name}.tif" for name in (*recipe.products, *realisation_names(recipe.realisations))]


def write_rasters(
    solution: Solution, recipe: Recipe, in_effect: Mapping[str, Any], grid: Grid, folder: Path, progress: Progress
) -> Rasters:
    """`recipe` is the resolved one. Its options that are `in_effect` go into the metadata."""
    tags = _tags(in_effect)
    if doubt := caveat(solution.stations.notes):
        tags["caveat"] = doubt
    writer, products = _Writer(solution, recipe, tags, grid, folder), recipe.products
    share = 1 / (1 + recipe.realisations / BATCH)
    first = progress.part(0, share)
    derivatives = Derivatives(solution, recipe, first.part(0, 0.1)) if recipe.has_derivatives else None
    previews = writer.write(products, derivatives, first.part(0.1 * bool(derivatives), 1), previewed=True)
    rasters = Rasters(grid, products, previews, writer.warnings())
    if derivatives:
        rasters.warnings += [derivatives.note] * bool(derivatives.note)
        rasters.methods.append(derivatives.methods)
    if recipe.realisations:
        rest = progress.part(share, 1, "Drawing the realisations")
        ensemble = Ensemble(solution, recipe, rest.part(0, 0.1))
        for number, names in enumerate(ensemble.batches):
            step = rest.part(0.1, 1).share(number, len(ensemble.batches))
            drawn = ensemble.batch(number, step.part(0, 0.1))
            writer.write(dict.fromkeys(names, products["anomaly"]), drawn, step.part(0.1, 1), previewed=False)
    return rasters


class _Writer:
    """Passes over the cells, each of which writes some rasters."""

    def __init__(self, solution: Solution, recipe: Recipe, tags: dict[str, str], grid: Grid, folder: Path) -> None:
        self._tags = tags
        self._solution, self._recipe, self._grid, self._folder = solution, recipe, grid, folder
        self._cells, self._blanking = _Cells(solution, grid), Blanking(recipe, solution.stations)
        self._unknown = self._filled = 0

    def write(
        self, products: dict[str, Product], derive: Layers | None, progress: Progress, previewed: bool
    ) -> dict[str, Array]:
        """Returns the previews. `derive` gives the rasters that are no part of the result itself."""
        (height, width), stride = self._grid.shape, preview_stride(self._grid)
        bands = list(chunks(height, _CELLS_AT_ONCE // (4 if derive else 1) // width))
        previews: dict[str, list[Array]] = {name: [] for name in products if previewed}
        self._unknown = self._filled = 0
        with ExitStack() as stack:
            files = {name: stack.enter_context(self._create(name, product)) for name, product in products.items()}
            for index, rows in enumerate(bands):
                kept, layers = self._band(rows, derive, progress.share(index, len(bands)))
                for name, write in files.items():
                    values = np.full(len(kept), np.nan)
                    values[kept] = layers[name] if kept.any() else np.nan
                    values = values.reshape(-1, width)
                    write(rows.start, np.nan_to_num(values, nan=NODATA))
                    if previewed:
                        previews[name].append(values[-rows.start % stride :: stride, ::stride].copy())
        if not self._filled:
            blanked = "the mask, the distance or the maximum error blanks them all"
            cause = f"{self._sources} has no value there" if self._unknown else blanked
            raise GravigridError(f"Every cell would be empty: {cause}.")
        return {name: np.vstack(parts) for name, parts in previews.items()}

    def warnings(self) -> list[str]:
        holes = f"{self._unknown:,} cells are empty because {self._sources} has holes or does not reach them."
        return [holes] * bool(self._unknown) + self._cells.warnings()

    @property
    def _sources(self) -> str:
        given = ("DEM", self._recipe.dem), ("grid", self._recipe.reference)
        return " or ".join(f"the {kind} {file_name(path)}" for kind, path in given if path)

    def _band(self, rows: slice, derive: Layers | None, progress: Progress) -> tuple[Array, dict[str, Array]]:
        """Which cells are not empty, and the rasters' values in those."""
        places, share = self._cells.places(rows), 0.25 if derive else 1.0
        result = self._solution.at(replace(places, height=np.nan_to_num(places.height)), progress.part(0, share))
        missing, blank = np.isnan(result.predicted + places.height), self._blanking(places, result.error)
        kept = ~(missing | blank)
        self._unknown, self._filled = self._unknown + (missing & ~blank).sum(), self._filled + kept.sum()
        value, error, residual = result.predicted[kept], result.error[kept], result.residual[kept]
        layers = {"anomaly": value, "error": error, "residual": residual, "reference": value - residual}
        if derive and kept.any():
            layers |= derive(places[kept], value, error, progress.part(share, 1))
        return kept, layers

    def _create(self, name: str, product: Product) -> Any:
        quantity, grid = QUANTITIES[self._recipe.predict], self._grid
        tags = self._tags | {"content": name, "quantity": quantity.label, "units": product.unit}
        # Single precision would round observed gravity to 0.06 mGal.
        dtype = "float64" if quantity.is_absolute else "float32"
        info = RasterInfo(grid.shape, grid.transform, grid.crs, 1.0, 0.0)
        return backend().create_geotiff(str(self._folder / f"{name}.tif"), info, dtype, NODATA, product.unit, tags)


def _tags(options: Mapping[str, Any]) -> dict[str, str]:
    tags = {name: file_name(value) if OPTIONS[name].is_file else str(value) for name, value in options.items()}
    return tags | {"software": "Gravigrid"}


class _Cells:
    """The cells as places, at the DEM's heights or else at the recipe's."""

    def __init__(self, solution: Solution, grid: Grid) -> None:
        self._solution, self._grid = solution, grid
        outline = grid.xyz(*(np.linspace(0, size - 1, min(size, 60)) for size in grid.shape))
        self._outline = to_lon_lat(outline)
        heights = solution.heights
        self._heights = heights.dem_around(*self._outline, 1.0) if solution.plan.references.dem else heights.without_dem

    def places(self, rows: slice) -> Places:
        lon, lat = self._grid.lon_lat(rows)
        return Places(lon, lat, self._heights(lon, lat), np.full(len(lon), self._solution.plan.target_kind))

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
