"""What the misses say of the topography: its density, and the best way to take it off free-air anomalies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from ..base.arrays import Array, rms
from ..base.earth import FREE_AIR_GRADIENT, plate_gradient
from ..base.errors import GravigridError
from ..base.geometry import station_spacing
from ..base.progress import Progress
from ..covariance.models import Covariance
from ..predict.base import Sites
from ..recipe.quantities import CONVERTIBLE, KINDS
from ..reference.assembly import modelled_topography
from ..reference.reduction import DensitySearch, Reduction, Topography
from ..reference.removal import Removal, Route
from ..stations.screening import check_count
from ..stations.stations import Places
from ..terrain.corrections import Terrain
from ..terrain.relief import Relief
from .patches import Patch, pooled_misses, sample_patches

#: A height slope is worth fitting if it leaves less than this share of the misses.
SLOPE_HELPS = 0.9
# Once the topography is off, a slope only mends its density, and is safe at a smaller gain.
_SLOPE_MENDS = 0.98
# Beyond this many stations, the terrain of a sample decides whether that of all is needed.
_MOST_TRIED = 15_000
_FEWEST_FOR_DENSITY = 10
_LEAST_WITH_HEIGHTS = 0.9
# The error of the poorest heights that surveys commonly have.
_BAROMETRIC_M = 3.0


def quick_misses(patches: list[Patch], spacing: float, progress: Progress) -> Iterator[tuple[Array, Array]]:
    """The patches' misses and their variances under a few untuned covariances."""
    for length, noise in progress.each(list(product((1.5, 5), (0.02, 0.15)))):
        yield pooled_misses(patches, Covariance("gm2", 1.0, length * spacing), noise)


def regression(values: Array, predictor: Array, variance: Array) -> tuple[float, float]:
    """The slope of some misses on others, and its standard error."""
    values, predictor, slope = values / np.sqrt(variance), predictor / np.sqrt(variance), 0.0
    for _ in range(3):
        # A blunder, and the neighbours that it spoils, must not set the slope.
        left = abs(values - slope * predictor)
        weight = predictor * (left <= 4 * np.quantile(left, 0.9))
        total = max(predictor @ weight, 1e-300)
        slope = float(values @ weight / total)
    # Neighbours' misses are made from one another, which about doubles the variance.
    return slope, float(np.sqrt(2 * np.sum((weight * (values - slope * predictor)) ** 2)) / total)


def _patches(places: Places, columns: list[Array], spacing: float) -> list[Patch]:
    values = np.column_stack(columns)
    return sample_patches(Sites(places.points.flat(), values - values.mean(axis=0), np.zeros(len(places))), spacing)


def with_density(reduction: Reduction, progress: Progress) -> Reduction:
    """With the density that the stations ask for, if it was left to them and they can tell."""
    if reduction.recipe.density != "auto":
        return reduction
    given = reduction.given
    if given.marked("lacks_topography").any() or not set(given.quantities) & set(CONVERTIBLE):
        raise GravigridError(
            "Finding the density needs observed gravity or free-air anomalies. Give it as a number (--density)."
        )
    if reduction.recipe.dem:
        reduction = reduction.with_terrain(progress.part(0, 0.8))
    search = _search_density(reduction, progress.part(0.8, 1, "Finding the density"))
    return replace(reduction, search=search, density=search.best if search.is_telling else reduction.density)


def _search_density(reduction: Reduction, progress: Progress) -> DensitySearch:
    """Bouguer anomalies are linear in the density, and so are their misses."""
    corrected, usual = np.isfinite(reduction.correction), reduction.density
    target = "complete-bouguer" if corrected.mean() > 0.5 else "bouguer"
    values, denser = (replace(reduction, density=each).to(target).value for each in (usual, usual + 1))
    is_gravity = np.isin(reduction.given.kind, [KINDS.index(each) for each in CONVERTIBLE])
    known, densities = np.isfinite(values) & is_gravity, np.linspace(1200, 3500, 47)
    if known.sum() < _FEWEST_FOR_DENSITY:
        return DensitySearch(usual, np.inf, densities[:0], densities[:0])
    places = reduction.given[known]
    spacing, fits = station_spacing(places.points.xyz), []
    patches = _patches(places, [values[known], (values - denser)[known]], spacing)
    for misses, variance in quick_misses(patches, spacing, progress):
        change, error = regression(misses[:, 0], misses[:, 1], variance)
        fits.append((abs(misses @ [1, -change]).mean(), change, error, misses, variance))
    _, change, error, misses, variance = min(fits, key=lambda fit: fit[0])
    weighted = misses * np.sqrt(np.median(variance) / variance)[:, None]
    left = abs(weighted @ [1, -change])
    value, effect = weighted[left <= 4 * np.quantile(left, 0.9)].T
    if not rms(effect) > 1e-9:
        return DensitySearch(usual, np.inf, densities[:0], densities[:0])
    pull = _pull_of_heights(rms(value - change * effect), rms(effect), usual, reduction.recipe.height_sigma)
    curve = np.array([rms(value - (each - usual) * effect) for each in densities])
    return DensitySearch(float(round(usual + change)), float(np.hypot(error, pull)), densities, curve)


def _pull_of_heights(miss: float, effect: float, density: float, height_sigma: float) -> float:
    """Wrong heights draw the estimate towards the density whose plate cancels the free-air gradient.

    `effect` is the misses' change per kg/m³. Unless their error is given, heights make up to half of what is missed.
    """
    plate = plate_gradient(1.0)
    gradient = FREE_AIR_GRADIENT - plate * density
    sigma = height_sigma or min(miss / gradient / np.sqrt(2), _BAROMETRIC_M)
    return float(gradient * plate * (sigma / effect) ** 2)


def reduced(removal: Removal, progress: Progress) -> Removal:
    """Complete what `begin` left for later: the terrain, the density and the roots."""
    target = removal.gravity
    reduction = with_density(removal.reduction.ready_for(target, progress.part(0, 0.7)), progress.part(0.7, 0.9))
    if reduction.needs("root", target).any():
        reduction = reduction.with_roots(progress.part(0.9, 1))
    if reduction is removal.reduction:
        return removal
    stations = reduction.to(target)
    check_count(stations, removal.recipe)
    warnings = [*removal.warnings, *reduction.warnings(bool(reduction.needs("terrain", target).any()))]
    return replace(removal, reduction=reduction, stations=stations, remainders=[stations.value], warnings=warnings)


def less_topography(removal: Removal, progress: Progress) -> Removal:
    """Turn free-air residuals into complete Bouguer ones, if that is asked for or predicts best."""
    recipe, stations = removal.recipe, removal.stations
    if not recipe.dem or recipe.topography == "none" or stations.quantities != ["anomaly"]:
        return removal
    unexplained = recipe.topography == "auto" and recipe.height_slope == "none" and not recipe.terrain
    unexplained &= not recipe.is_physical
    if recipe.topography == "bouguer" or (unexplained and removal.reduction.needs("terrain", "anomaly").all()):
        return _by_way_of_bouguer(removal, progress)
    if not unexplained or recipe.has_parameters:
        return removal
    has_height, usable = np.isfinite(stations.height), removal
    if has_height.mean() < _LEAST_WITH_HEIGHTS or set(stations.layer[has_height]) != set(stations.layer):
        note = (
            f"{(~has_height).sum():,} stations have no height (--height), so the anomalies cannot be made to follow "
            "the DEM's relief."
        )
        return replace(removal, warnings=[*removal.warnings, note])
    if not has_height.all():
        first = stations.describe(int(has_height.argmin()))
        note = f"Skipped {(~has_height).sum():,} stations without a height, first {first}."
        usable = replace(removal.only(has_height), warnings=[*removal.warnings, note])
    small = len(stations) <= _MOST_TRIED
    reduction = usable.reduction.with_terrain(progress.part(0, 0.7)) if small else usable.reduction.with_relief()
    usable, split = replace(usable, reduction=reduction), 0.7 if small else 0.0
    route = _best_route(usable, progress.part(split, split + 0.2, "Trying the topography"))
    if route.bouguer:
        return _by_way_of_bouguer(replace(usable, route=route), progress.part(split + 0.2, 1))
    return replace(usable if route.slope else removal, route=route)


def _topography(removal: Removal, reduction: Reduction) -> tuple[Topography, Array]:
    """The reference, and its values at the reduction's stations."""
    modelled = modelled_topography(removal.stations, removal.settled)
    topography = Topography(cast(Relief, reduction.relief), reduction.radius_km, reduction.density, modelled)
    return topography, topography.given(reduction.given, cast(Terrain, reduction.terrain))


def _by_way_of_bouguer(removal: Removal, progress: Progress) -> Removal:
    reduction, stations = removal.reduction.with_terrain(progress), removal.stations
    reduction.require_cover()
    joined = reduction.needs("terrain", "anomaly") & np.isnan(stations.terrain_correction)
    stations = replace(stations, sigma=np.hypot(stations.sigma, reduction.dem_error * ~joined))
    warnings = list(dict.fromkeys([*removal.warnings, *reduction.height_warnings()]))
    removal = replace(removal, reduction=reduction, stations=stations, warnings=warnings)
    return removal.less_known(*_topography(removal, reduction))


def _best_route(removal: Removal, progress: Progress) -> Route:
    stations = removal.stations
    numbered = Sites(stations.points.flat(), np.arange(len(stations))[:, None], np.zeros(len(stations)))
    patches = sample_patches(numbered, removal.spacing)
    used = np.unique(np.concatenate([each.sites.values[:, 0] for each in patches]))
    sample = removal.reduction[used].with_terrain(progress.part(0, 0.7))
    if sample.off_dem.all():
        return Route(False, False, {})
    values = removal.residual[used]
    columns = np.column_stack([values, values - _topography(removal, sample)[1], sample.given.height])
    for index, patch in enumerate(patches):
        own = columns[used.searchsorted(patch.sites.values[:, 0])]
        patches[index] = replace(patch, sites=replace(patch.sites, values=own - own.mean(axis=0)))
    scores = []
    for misses, variance in quick_misses(patches, removal.spacing, progress.part(0.7, 1)):
        *plain, height = misses.T
        sloped = [each - regression(each, height, variance)[0] * height for each in plain]
        scores.append([abs(each).mean() for each in (*plain, *sloped)])
    nothing, bouguer, slope, both = np.min(scores, axis=0).tolist()
    tried = {"Nothing": nothing, "A height slope": slope, "The topography": bouguer, "The topography and a slope": both}
    sloping, mending = slope < SLOPE_HELPS * nothing, both < _SLOPE_MENDS * bouguer
    if (both if mending else bouguer) <= (slope if sloping else nothing):
        return Route(True, mending, tried)
    return Route(False, sloping, tried)
