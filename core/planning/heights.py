"""The stations' heights, all above sea level."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..base.notes import Doubt
from ..recipe.plan import ReliefPlan
from ..recipe.source import Source
from ..reference import geoid
from ..stations.platforms import Platform
from ..stations.positions import require_earth
from ..stations.stations import Stations

_ELLIPSOIDAL_NAME = re.compile(r"ellips|wgs_?84|grs_?80|etrs|itrf|(^|_)(hae|ell?h|h_?ell?)($|_)", re.IGNORECASE)


def above_sea_level(stations: Stations, plan: ReliefPlan) -> Stations:
    """Ellipsoidal heights less the geoid's. A layer on or under water that has no heights gets those of the water."""
    height = stations.height.copy()
    notes = []
    for layer in np.unique(stations.layer[stations.is_ellipsoidal]):
        require_earth(stations, "Converting ellipsoidal heights (--height-datum)")
        own = stations.is_ellipsoidal & (stations.layer == layer)
        undulation = geoid.geoid_heights(stations.lon[own], stations.lat[own], height[own])
        height[own] -= undulation
        notes.append(
            f"{stations.layer_names[layer]}: converted the heights from the ellipsoid to sea level with "
            f"{geoid.MODEL}, by {-undulation.mean():+.1f} m on average."
        )

    level = plan.water_level or 0.0
    has_none = stations.in_layer_without_heights
    is_sounded = (stations.platform == Platform.UNKNOWN) & (np.nan_to_num(stations.water_depth) > 0)
    height[has_none & ((stations.platform == Platform.WATER) | _in_layer_with(stations, is_sounded))] = level
    on_floor = has_none & (stations.platform == Platform.SEA_FLOOR)
    height[on_floor] = level - stations.water_depth[on_floor]
    return replace(stations, height=height).noting(*notes)


def doubts_of_names(stations: Stations, sources: Sequence[Source]) -> list[str]:
    """For a run that needs heights above sea level, and has no DEM to check them by."""
    return [
        Doubt(
            f"{name}: by its name, the column {source.height} holds ellipsoidal heights, but it is taken as above sea "
            "level. Set the layer's height datum to Ellipsoid (--height-datum ellipsoid), or give a DEM to check it.",
            f"the heights of {name} may be ellipsoidal",
        )
        for layer, (name, source) in enumerate(zip(stations.layer_names, sources))
        if not (stations.is_ellipsoidal[stations.layer == layer].any() or stations.site)
        and _ELLIPSOIDAL_NAME.search(source.height)
    ]


def _in_layer_with(stations: Stations, which: Array) -> Array:
    return np.isin(stations.layer, stations.layer[which])
