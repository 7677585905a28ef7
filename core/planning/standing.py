"""Stations put among the ground and the water, and the reductions that cannot be made where they stand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.errors import GravigridError
from ..base.notes import Doubt
from ..recipe.choices import OPTIONS, Choices
from ..recipe.plan import Plan, ReliefPlan
from ..recipe.quantities import CONVERTIBLE, steps_between
from ..reference.geoid import geoid_heights
from ..stations.dem_check import checked_against_rasters
from ..stations.platforms import HIGHEST_AFLOAT_M, Platform
from ..stations.stations import Stations
from ..terrain import earth_relief
from ..terrain.relief import Relief
from .platforms import as_given, with_platforms

# Where all the built-in relief's nodes around a station are this deep, in m, it is at sea, or on a small island.
_OPEN_SEA_M = -50.0


def placed(stations: Stations, choices: Choices, plan: ReliefPlan, must_know: bool) -> tuple[Stations, Relief | None]:
    """With their platforms, and the relief if there is a DEM. `must_know` is as for `with_platforms`."""
    rasters = {name: getattr(choices, name) for name, option in OPTIONS.items() if option.kind == "raster"}
    stations = checked_against_rasters(stations, rasters)
    relief = Relief(plan, as_given(stations), geoid_heights) if plan.dem else None
    return with_platforms(stations, relief, plan, must_know), relief


def with_sea_noted(stations: Stations) -> Stations:
    """For simple Bouguer anomalies. Stations on water that have no depth from anywhere keep the water, and a doubt."""
    has_depth = stations.surface > stations.ground
    afloat = stations.platform == Platform.WATER
    is_low = (abs(stations.height) <= HIGHEST_AFLOAT_M) & ~(abs(stations.ground) > 0)
    may_float = is_low & (stations.platform == Platform.GROUND) & ~has_depth
    if may_float.any() and not stations.site:
        at_sea = earth_relief.heights().sample(stations.lon[may_float], stations.lat[may_float]) < _OPEN_SEA_M
        # A coast is blurred over a node's width, so the stations on its beaches do not count.
        if at_sea.any() and np.ptp(np.quantile(stations.height[may_float][at_sea], [0.25, 0.75])) < 1:
            afloat[may_float] = at_sea
    # A gap among a layer's depths is no reason to leave the water in: such a station is skipped.
    afloat &= ~np.isin(stations.layer, stations.layer[has_depth & afloat])
    if not afloat.any():
        return stations
    note = Doubt(
        f"{afloat.sum():,} stations are at sea or on a lake, first {stations.describe_first(afloat)}, but no depth of "
        "water is known there, so their Bouguer anomalies leave the water as it is. Give their water depths "
        "(--water-depth) or a DEM that has them (--dem).",
        "the water is not replaced with rock",
    )
    is_unknown = afloat & np.isnan(stations.ground)
    ground = np.where(is_unknown, stations.height, stations.ground)
    return replace(stations, ground=ground, surface=np.where(is_unknown, ground, stations.surface)).noting(note)


def takes_simple_plate(stations: Stations, plan: Plan) -> bool:
    """Whether a simple Bouguer anomaly is made or undone on the way from the stations to the result."""
    target = plan.reduction.target
    ends = [each for each in (*stations.quantities, plan.result) if each in CONVERTIBLE]
    return any("bouguer" in (each, target) and steps_between(each, target) for each in ends)


def check_standing(stations: Stations, plan: Plan) -> None:
    """Refuses what would take a flight, a tunnel or a ship for a walk over the ground."""
    if plan.references.dem or not takes_simple_plate(stations, plan):
        return
    for platform, wrongly in ((Platform.AIR, "fill the air under"), (Platform.UNDERGROUND, "not cover")):
        which = stations.platform == platform
        if which.any():
            raise GravigridError(
                f"A simple Bouguer plate would {wrongly} {stations.describe_first(which)} with rock. Give a DEM "
                "(--dem), or take free-air anomalies."
            )
    if plan.collocated != plan.result and (stations.surface > stations.ground).any():
        raise GravigridError(
            "The result follows from Bouguer anomalies, which at sea needs the depth under every point. Give a DEM "
            "(--dem), or take the Bouguer anomalies as the result (--predict)."
        )


def buried_doubts(stations: Stations, plan: Plan) -> list[str]:
    """Under water or rock, a free-air anomaly has the attraction of what lies above it with the other sign."""
    is_buried = np.isin(stations.platform, [Platform.SEA_FLOOR, Platform.UNDERGROUND])
    has_masses = plan.references.topography == "bouguer" or plan.references.residual_terrain
    if plan.reduction.target != "anomaly" or has_masses or not is_buried.any() or is_buried.all():
        return []
    return [
        Doubt(
            f"{is_buried.sum():,} stations are on the sea floor or underground, first "
            f"{stations.describe_first(is_buried)}. Their free-air anomalies are not those of the surface, but are "
            "gridded with the others'. Remove the topography (--topography bouguer), or grid Bouguer anomalies.",
            "stations under water or rock are mixed with those on the surface",
        )
    ]
