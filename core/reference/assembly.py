"""The references that a recipe asks for and that need no fit to the stations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.errors import GravigridError
from ..base.progress import Progress
from ..base.units import EARTH_RADIUS_KM, length_km
from ..formats import crs
from ..formats.model_cache import load_model
from ..formats.raster import Raster
from ..formats.raster_reader import read_raster
from ..recipe.quantities import QUANTITIES
from ..recipe.recipe import Recipe, degree_band, numbers_in
from ..stations.stations import Stations
from ..terrain.band_limited import BandLimitedPlate, band_limited
from ..terrain.residual import ResidualTerrain, moving_average
from ..terrain.surface import rock_equivalent, sea_level
from .base import GivenGrid, Reference
from .separation import GeoidSeparation
from .synthesis import ModelBand

_WINDOWS_KM = (5, 8, 12, 18, 25, 35, 50, 70, 100, 140)
# From this degree on, what a model leaves of the relief is too short to be compensated, and shows in full.
# Below it, the cut also needs a DEM far wider than most surveys come with.
_MATCHED_FROM = 1000


def given_references(stations: Stations, recipe: Recipe, progress: Progress) -> list[Reference]:
    references: list[Reference] = [GivenGrid(recipe.reference, stations.site)] if recipe.reference else []
    bands = [(2, recipe.degree)] if recipe.degree else []
    if stations.marked("lacks_topography").any() and recipe.reference:
        # The grid is the model's Bouguer anomalies already.
        bands = []
    for band in bands + ([degree_band(recipe.high_band)] if recipe.high_band else []):
        references += model_band(stations, recipe, *band, progress)
    involved = {recipe.predict, *stations.quantities} - {""}
    if len(involved) > 1 and any(QUANTITIES[each].is_underground for each in involved):
        references.append(GeoidSeparation(stations, float(recipe.density)))
    return references


def model_band(stations: Stations, recipe: Recipe, first: int, last: int, progress: Progress) -> list[Reference]:
    """A band of the model, and for Bouguer anomalies the plate of the same band of the topography."""
    is_bouguer = stations.marked("lacks_topography").any()
    if any("root" in (QUANTITIES[each].reductions or ()) for each in stations.quantities):
        raise GravigridError("A gravity model is not removed from isostatic anomalies. Choose another trend.")
    if is_bouguer and not recipe.dem:
        raise GravigridError(
            "A gravity model holds free-air anomalies, so taking it from Bouguer anomalies would leave the topography "
            "in the residuals. Give a DEM (--dem), or a Bouguer grid from ICGEM as the reference grid (--reference)."
        )
    model = load_model(recipe.model, progress, max(last, recipe.last_degree))
    model.require(last)
    if not is_bouguer:
        return [ModelBand(model, first, last)]
    dem = _dem_for_band(stations, recipe, first, last)
    return [ModelBand(model, first, last), BandLimitedPlate(dem, first, last, float(recipe.density))]


def modelled_topography(stations: Stations, recipe: Recipe) -> list[Reference]:
    """Minus the plates that the model's bands hold already, so that the topography is not removed twice."""
    bands = [(2, recipe.degree)] * bool(recipe.degree) + ([degree_band(recipe.high_band)] if recipe.high_band else [])
    plates: list[Reference] = []
    for band in bands:
        dem = _dem_for_band(stations, recipe, *band)
        # Unlike for Bouguer results, what is guessed in holes and beyond the edges is restored again.
        plates.append(BandLimitedPlate(replace(dem, values=dem.filled), *band, float(recipe.density), np.inf))
    return plates


def _dem_for_band(stations: Stations, recipe: Recipe, first: int, last: int) -> Raster:
    widest = replace(recipe, dem=recipe.far_dem or recipe.dem)
    return _dem_around(stations, widest, 4 * np.pi * EARTH_RADIUS_KM / (first if first > 2 else last))


def residual_terrain(stations: Stations, residual: Array, recipe: Recipe, progress: Progress) -> ResidualTerrain:
    if not recipe.dem:
        raise GravigridError("Residual terrain needs a DEM (--dem).")
    if stations.marked("lacks_topography").any():
        raise GravigridError("Residual terrain is for free-air anomalies; Bouguer anomalies have the terrain removed.")
    with_heights = any(QUANTITIES[each].is_height for each in (recipe.predict or "anomaly", *stations.quantities))
    # Masses of both signs cancel within a few wavelengths of the model's degree.
    far = "200km" if with_heights and recipe.degree < 1500 else "60km"
    radius = length_km(recipe.terrain_radius or far)
    dem = _dem_around(stations, recipe, radius + _WINDOWS_KM[-1])
    if recipe.terrain_reference:
        lon, lat = dem.grid.lon_lat(slice(0, dem.grid.shape[0]))
        given = rock_equivalent(
            read_raster(recipe.terrain_reference, lon, lat, site=stations.site),
            sea_level(stations),
            float(recipe.density),
        )
        if np.isnan(given.sample(stations.lon, stations.lat)).any():
            raise GravigridError(f"The smooth surface {given.name} does not cover all the stations.")
        smooth = given.sample(lon, lat, reach=np.inf).reshape(dem.grid.shape)
        return ResidualTerrain(
            dem, np.where(np.isnan(smooth), dem.filled, smooth), radius, float(recipe.density), progress
        )
    if recipe.degree >= _MATCHED_FROM and not recipe.terrain_window:
        bands = [(2, recipe.degree), *([degree_band(recipe.high_band)] if recipe.high_band else [])]
        return ResidualTerrain(
            dem, sum(band_limited(dem, *band) for band in bands), radius, float(recipe.density), progress
        )

    def with_window(km: float) -> ResidualTerrain:
        return ResidualTerrain(dem, moving_average(dem, km), radius, float(recipe.density), progress.part(1, 1), km)

    if not recipe.terrain_window:
        commonest = np.flatnonzero(stations.kind == np.bincount(stations.kind).argmax())
        sample = commonest[spread_indices(len(commonest), 600)]
        spreads = [np.std(residual[sample] - with_window(km)(stations[sample])) for km in progress.each(_WINDOWS_KM)]
        return with_window(_WINDOWS_KM[int(np.argmin(spreads))])
    return with_window(length_km(recipe.terrain_window))


def _dem_around(stations: Stations, recipe: Recipe, margin_km: float) -> Raster:
    lon, lat = stations.lon, stations.lat
    if recipe.region:
        west, east, south, north = numbers_in(recipe.region, "/", 4, "")
        corners = crs.transform(
            stations.site or recipe.crs, crs.WGS84, np.array([west, east] * 2), np.repeat([south, north], 2)
        )
        # A region close around the stations lies within the margin anyway, and must not change what is read.
        outside = (
            np.hypot(
                np.clip(corners[0], lon.min(), lon.max()) - corners[0],
                np.clip(corners[1], lat.min(), lat.max()) - corners[1],
            )
            > 0.5
        )
        lon, lat = np.append(lon, corners[0][outside]), np.append(lat, corners[1][outside])
    dem = read_raster(recipe.dem, lon, lat, margin_km, stations.site)
    if np.isnan(dem.sample(stations.lon, stations.lat)).all():
        raise GravigridError(f"The DEM {dem.name} covers none of the stations.")
    return rock_equivalent(dem, sea_level(stations), float(recipe.density))
