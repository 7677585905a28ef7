"""The references of a plan that come from files: a grid, a gravity model, and a DEM's share of that model."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from ..base.arrays import Array, robust_spread
from ..base.errors import GravigridError
from ..base.memory import recalled
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM
from ..formats.model_cache import load_model
from ..formats.raster import Raster
from ..formats.raster_reader import read_raster
from ..recipe.plan import ReferencePlan, ResidualTerrainPlan
from ..recipe.quantities import QUANTITIES
from ..stations.stations import Places, Stations
from ..stations.thinning import steady_sample
from ..terrain.band_limited import BandLimitedPlate, band_limited
from ..terrain.relief import Relief
from ..terrain.residual import ResidualTerrain, moving_average
from .base import GivenGrid, Reference
from .removal import Removal
from .synthesis import ModelBand

#: The widths of the moving averages that are tried as the smooth surface of residual terrain.
_WINDOWS_KM = (5, 8, 12, 18, 25, 35, 50, 70, 100, 140)
_FEWEST_TRIED = 400
# The window is chosen before gross blunders are known, so values this many robust SDs from the median have no say.
_WILD = 8.0


def given_references(removal: Removal, plan: ReferencePlan, progress: Progress) -> list[Reference]:
    references: list[Reference] = []
    if plan.grid:
        references.append(GivenGrid(plan.grid, removal.stations.site))
    for first, last in plan.bands:
        references += model_band(removal, plan, first, last, progress)
    return references


def model_band(removal: Removal, plan: ReferencePlan, first: int, last: int, progress: Progress) -> list[Reference]:
    """A band of the model, and for Bouguer anomalies the plate of the same band of the topography."""
    stations = removal.stations
    is_bouguer = stations.marked("lacks_topography").any()
    if any("root" in (QUANTITIES[each].reductions or ()) for each in stations.quantities):
        raise GravigridError("A gravity model is not removed from isostatic anomalies. Choose another trend.")
    if is_bouguer and not plan.dem:
        raise GravigridError(
            "A gravity model holds free-air anomalies, so taking it from Bouguer anomalies would leave the topography "
            "in the residuals. Give a DEM (--dem), or a Bouguer grid from ICGEM as the reference grid (--reference)."
        )
    model = load_model(plan.model, progress, max(last, plan.bands[-1][1]))
    model.require(last)
    if not is_bouguer:
        return [ModelBand(model, first, last)]
    dem = _dem_for_band(removal, first, last)
    return [ModelBand(model, first, last), BandLimitedPlate(dem, first, last, removal.reduction.density)]


def modelled_topography(removal: Removal, plan: ReferencePlan) -> list[Reference]:
    """Minus the plates that the model's bands hold already, so that the topography is not removed twice."""
    plates: list[Reference] = []
    for first, last in plan.bands:
        dem = _dem_for_band(removal, first, last)
        # Unlike for Bouguer results, what is guessed in holes and beyond the edges is restored again.
        filled = replace(dem, values=dem.filled)
        plates.append(BandLimitedPlate(filled, first, last, removal.reduction.density, np.inf))
    return plates


def residual_terrain(
    removal: Removal, plan: ReferencePlan, terrain: ResidualTerrainPlan, progress: Progress
) -> ResidualTerrain:
    density = removal.reduction.density
    dem = _dem_around(removal, terrain.radius_km + _WINDOWS_KM[-1])
    relief = cast(Relief, removal.reduction.relief)

    def platforms(places: Places) -> Array:
        # The water's surface is taken from rock of its weight, which is good enough to tell what is afloat.
        ground = dem.sample(places.lon, places.lat)
        surface = np.maximum(ground, relief.dems[0].water_level_at(places.lon, places.lat))
        return removal.reduction.footing.platforms(places.platforms, places.height, ground, surface)

    def above(smooth: Array, window_km: float = 0.0) -> ResidualTerrain:
        step = SILENT if window_km else progress
        return ResidualTerrain(dem, smooth, terrain.radius_km, density, step, window_km, platforms)

    if terrain.smooth_raster:
        return above(_on_cells_of(dem, terrain.smooth_raster, removal.stations, relief, density))
    if terrain.cut_at_bands:
        return above(np.sum([band_limited(dem, first, last) for first, last in plan.bands], axis=0))

    def with_window(km: float) -> ResidualTerrain:
        return above(moving_average(dem, km), km)

    if terrain.window_km:
        return with_window(terrain.window_km)
    sample = _tried_stations(removal)
    tried = sample.stations
    effects = recalled(
        lambda: np.array([with_window(km)(tried) for km in progress.each(_WINDOWS_KM)]),
        lambda: ["windows", relief.digest, dem.grid, dem.values, terrain.radius_km, density, removal.reduction.footing],
        (tried.lon, tried.lat, tried.height, tried.kind, tried.platforms),
    )
    is_typical = abs(sample.residual - np.median(sample.residual)) <= _WILD * robust_spread(sample.residual)
    spreads = np.std((sample.residual - effects)[:, is_typical], axis=1)
    return with_window(_WINDOWS_KM[int(spreads.argmin())])


def _tried_stations(removal: Removal) -> Removal:
    """Some of the commonest quantity."""
    kinds = removal.stations.kind
    commonest = removal[kinds == np.bincount(kinds).argmax()]
    return commonest[steady_sample(commonest.stations.lon, commonest.stations.lat, _FEWEST_TRIED)]


def _on_cells_of(dem: Raster, address: str, stations: Stations, relief: Relief, density: float) -> Array:
    """A smooth surface on the DEM's cells. Where it has no value, it is the DEM."""
    lon, lat = dem.grid.lon_lat(slice(0, dem.grid.shape[0]))
    given = read_raster(address, lon, lat, site=stations.site)
    if np.isnan(given.sample(stations.lon, stations.lat)).any():
        raise GravigridError(f"The smooth surface {given.name} does not cover all the stations.")
    smooth = given.sample(lon, lat, reach=np.inf).reshape(dem.grid.shape)
    smooth = relief.pressed(smooth, relief.dems[0].water_level(dem.grid), density)
    return np.where(np.isnan(smooth), dem.filled, smooth)


def _dem_for_band(removal: Removal, first: int, last: int) -> Raster:
    """The widest DEM, to two wavelengths of the degree at which the band is cut off."""
    degree = first if first > 2 else last
    return _dem_around(removal, 4 * np.pi * EARTH_RADIUS_KM / degree, widest=True)


def _dem_around(removal: Removal, margin_km: float, widest: bool = False) -> Raster:
    """Around the stations and the raster, with the sea's water pressed into rock."""
    stations = removal.stations
    relief = cast(Relief, removal.reduction.relief)
    dem = relief.as_rock(margin_km, removal.reduction.density, widest)
    if np.isnan(dem.sample(stations.lon, stations.lat)).all():
        raise GravigridError(f"The DEM {dem.name} covers none of the stations.")
    return dem
