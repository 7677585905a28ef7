"""Each part of the plan, from choices that have been checked against the stations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.earth import CAP_RADIUS_M
from ..base.units import length_km
from ..formats import crs
from ..recipe.choices import Choices, degree_band, numbers_in
from ..recipe.covariances import MODEL_LABELS
from ..recipe.plan import (
    CovariancePlan,
    Plan,
    ReductionPlan,
    ReferencePlan,
    ReliefPlan,
    ResidualTerrainPlan,
    SolverPlan,
    SpectrumPlan,
)
from ..recipe.quantities import CONVERTIBLE, QUANTITIES
from ..recipe.unused import (
    Held,
    continues_stations,
    gravity_target,
    relates_quantities,
    result_quantity,
    topography_way,
)
from ..stations.platforms import Platform
from ..stations.stations import Stations
from .automatic import fitted_trend
from .lines import is_joint, line_plan

# From this degree on, what a model leaves of the relief is too short to be compensated, and shows in full. Below it
# the cut needs a DEM far wider than most surveys come with: at degree 360 it took New Mexico's quasigeoid to 11.5 cm.
_CUT_FROM_DEGREE = 1000
# Masses of both signs cancel within a few wavelengths of the model's degree. Height anomalies feel them further.
_RESIDUAL_RADIUS_KM = 60.0
_RESIDUAL_RADIUS_FOR_HEIGHTS_KM = 200.0
_FAR_RADIUS_BELOW_DEGREE = 1500
# A raster that reaches less than this beyond the stations lies within the margin that is read of a DEM anyway.
_CLOSE_DEGREES = 0.5


def held_by(stations: Stations) -> Held:
    has_heights = bool(np.isfinite(stations.height).any())
    on_line = stations.line >= 0
    surveys = len(np.unique(stations.survey))
    return Held(
        stations.quantities,
        has_heights,
        surveys,
        len(stations),
        has_lines=bool(on_line.any()),
        only_lines=bool(on_line.all()),
        is_off_surface=bool(np.isin(stations.platform, [Platform.AIR, Platform.SEA_FLOOR, Platform.UNDERGROUND]).any()),
        names_water=bool(np.isin(stations.platform, [Platform.WATER, Platform.SEA_FLOOR]).any())
        or bool(np.isfinite(stations.water_depth).any()),
    )


def settled(choices: Choices, stations: Stations) -> Plan:
    result = result_quantity(choices, stations.quantities)
    target = gravity_target(choices, stations.quantities)
    # The error of a height anomaly comes from far and wide, so nearby residuals of gravity cannot calibrate it.
    is_from_afar = QUANTITIES[result].is_height and stations.quantities != [result]
    # Levelled points share their errors, so they predict one another far too well.
    is_smoothed = bool(stations.is_node.any()) and not is_joint(choices)
    return Plan(
        result=result,
        collocated=target if result in CONVERTIBLE else result,
        reduction=reduction_plan(choices, target, stations),
        references=_references(choices, stations),
        blunders=_blunders(choices),
        offsets=choices.offsets,
        covariance=_covariance(choices, stations),
        adapts=_adapts(choices) and not is_smoothed,
        solver=solver_plan(choices),
        calibrated=choices.errors == "calibrated" and not (is_from_afar or is_smoothed),
        grid_height=choices.grid_height,
        lines=line_plan(choices),
    )


def safer_plan(plan: Plan, has_lines: bool) -> Plan | None:
    """What a run falls back on when its map fails the self-check; None if the user has chosen the model.

    Rows that lie far closer than the survey's gaps predict one another far too well, so they calibrate no errors.
    """
    covariance = plan.covariance
    has_parameters = any(each is not None for each in (covariance.c0, covariance.cl_km, covariance.noise))
    selects_stations = plan.solver.uses_rings or bool(plan.solver.limit_km)
    if covariance.family != "multiscale" or has_parameters or selects_stations or not plan.calibrated:
        return None
    return replace(plan, covariance=replace(covariance, is_safer=True), adapts=False, calibrated=has_lines)


def relief_plan(choices: Choices, stations: Stations) -> ReliefPlan:
    return ReliefPlan(
        dem=choices.dem,
        far_dem=choices.far_dem,
        has_earth=choices.earth_relief != "none",
        is_ellipsoidal=choices.dem_height_datum == "ellipsoid",
        has_water=choices.water_level != "none",
        water_level=None if choices.water_level in ("auto", "none") else float(choices.water_level),
        far_corners=_far_corners(choices, stations) if choices.dem and choices.region else (),
    )


def reduction_plan(choices: Choices, target: str, stations: Stations) -> ReductionPlan:
    # Anomalies on the ellipsoid are disturbances, which a geoid is not made from.
    may_use_ellipsoid = choices.reduction == "2005" and not relates_quantities(choices, stations.quantities)
    return ReductionPlan(
        target=target,
        density=None if choices.density == "auto" else float(choices.density),
        standard=choices.reduction,
        height_sigma=choices.height_sigma,
        on_ellipsoid=may_use_ellipsoid and bool(stations.is_ellipsoidal.any()),
        relief=relief_plan(choices, stations),
        radius_km=_km(choices.terrain_radius) or CAP_RADIUS_M / 1e3,
        crust_km=length_km(choices.crust_thickness),
        contrast=choices.density_contrast,
    )


def grid_stands_in_for_model(choices: Choices, stations: Stations) -> bool:
    """Beside Bouguer anomalies, a reference grid is taken to be the model's Bouguer anomalies."""
    is_bouguer = QUANTITIES[gravity_target(choices, stations.quantities)].lacks_topography
    return bool(choices.degree and choices.reference and is_bouguer)


def _km(length: str) -> float | None:
    return length_km(length) if length else None


def _references(choices: Choices, stations: Stations) -> ReferencePlan:
    bands = []
    if choices.degree and not grid_stands_in_for_model(choices, stations):
        bands.append((2, choices.degree))
    if choices.high_band:
        bands.append(degree_band(choices.high_band))
    involved = {result_quantity(choices, stations.quantities), *stations.quantities}
    return ReferencePlan(
        grid=choices.reference,
        model=choices.model,
        bands=tuple(bands),
        topography=topography_way(choices, held_by(stations)),
        residual_terrain=_residual_terrain(choices, involved) if choices.terrain else None,
        has_slope=choices.height_slope != "none",
        slope=None if choices.height_slope in ("none", "auto") else float(choices.height_slope),
        separation=len(involved) > 1 and any(QUANTITIES[each].is_underground for each in involved),
        trend=fitted_trend(choices, stations),
        dem=choices.dem,
    )


def _residual_terrain(choices: Choices, involved: set[str]) -> ResidualTerrainPlan:
    radius = _RESIDUAL_RADIUS_KM
    if any(QUANTITIES[each].is_height for each in involved) and choices.degree < _FAR_RADIUS_BELOW_DEGREE:
        radius = _RESIDUAL_RADIUS_FOR_HEIGHTS_KM
    return ResidualTerrainPlan(
        radius_km=_km(choices.terrain_radius) or radius,
        smooth_raster=choices.terrain_reference,
        cut_at_bands=choices.degree >= _CUT_FROM_DEGREE and not choices.terrain_window,
        window_km=_km(choices.terrain_window),
    )


def _far_corners(choices: Choices, stations: Stations) -> tuple[tuple[float, float], ...]:
    west, east, south, north = numbers_in(choices.region, "/", 4, "")
    x, y = np.array([west, east, west, east]), np.array([south, south, north, north])
    lon, lat = crs.transform(stations.site or choices.crs, crs.WGS84, x, y)
    beyond_lon = lon - np.clip(lon, stations.lon.min(), stations.lon.max())
    beyond_lat = lat - np.clip(lat, stations.lat.min(), stations.lat.max())
    is_far = np.hypot(beyond_lon, beyond_lat) > _CLOSE_DEGREES
    return tuple(zip(lon[is_far].tolist(), lat[is_far].tolist()))


def _blunders(choices: Choices) -> str:
    if choices.keep_blunders:
        return "ignore"
    # Formal errors are asked for to get the textbook's numbers, in which every station counts as it is.
    return "name" if choices.errors == "formal" else "weigh"


def _covariance(choices: Choices, stations: Stations) -> CovariancePlan:
    family = "single"
    spectrum = None
    if choices.is_multiscale:
        family = "multiscale"
    elif choices.is_physical:
        family = "spectral"
        spectrum = spectrum_plan(choices)
    return CovariancePlan(
        family=family,
        models=(choices.covariance,) if choices.covariance in MODEL_LABELS else tuple(MODEL_LABELS),
        spectrum=spectrum,
        c0=choices.c0,
        cl_km=_km(choices.cl),
        noise=choices.noise,
        criterion=choices.tune,
        interval_km=_km(choices.interval),
        buffer_km=_km(choices.buffer) or 0.0,
        level=choices.grid_height if continues_stations(choices, held_by(stations)) else None,
    )


def spectrum_plan(choices: Choices) -> SpectrumPlan:
    return SpectrumPlan(
        rule=choices.covariance,
        model=choices.model,
        degree=choices.degree,
        high_band=degree_band(choices.high_band) if choices.high_band else None,
        error_variances=choices.error_variances,
        depth_km=_km(choices.depth),
        tscherning_rapp_b=choices.tr_b,
    )


def _adapts(choices: Choices) -> bool:
    if choices.is_physical or choices.selects_stations:
        return False
    if choices.adapt != "auto":
        return choices.adapt == "on"
    is_automatic = choices.tune == "auto" and choices.errors == "calibrated"
    return is_automatic and (choices.is_multiscale or not choices.has_parameters)


def solver_plan(choices: Choices) -> SolverPlan:
    return SolverPlan(
        method=choices.method,
        name=choices.solver,
        limit_km=_km(choices.limit),
        buffer_km=_km(choices.buffer) or 0.0,
        formal=choices.errors == "formal",
        ring_km=_km(choices.ring),
        most_stations=choices.most_stations,
        terms=int(choices.terms),
        exponent=choices.exponent,
    )
