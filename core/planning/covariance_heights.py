"""Which heights a run's covariance reads, and where its cells lie. Both follow from the platforms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.geometry import Plane, cell_labels
from ..base.notes import Doubt, counted
from ..recipe.choices import Choices
from ..recipe.plan import Plan
from ..recipe.quantities import QUANTITIES
from ..reference.covariance_heights import CovarianceHeights, Ground, at_true_heights
from ..stations.platforms import FEWEST_FOR_SURFACE, SURELY_FLYING_M
from ..stations.stations import Places, Stations
from ..terrain.relief import Relief

# The survey is cut into so many squares across. Cells lie on the ground if stations are in this share of as many
# squares as flights are.
_SQUARES_ACROSS, _COVERED_SHARE = 8, 0.3


class SettledHeights(NamedTuple):
    covariance: CovarianceHeights
    #: The one height in m of the cells off a DEM, and of points without one; None where they lie on the ground.
    level: float | None
    notes: list[str]


def settled_heights(
    stations: Stations, choices: Choices, plan: Plan, relief: Relief | None, targets: Places | None
) -> SettledHeights:
    """`targets` are the points that will be predicted, if they are known already."""
    is_point = ~stations.is_node if plan.lines.is_joint else np.ones(len(stations), bool)
    can_continue = choices.is_multiscale and not choices.uses_rings and choices.height_slope == "none"
    notes = [] if can_continue or choices.is_physical else _mixed_heights(stations[is_point])
    wanted = targets[np.isfinite(targets.lon + targets.lat + targets.height)] if targets else None
    wants_air = bool(wanted and relief and can_continue and not stations.aloft.any() and _are_aloft(wanted, relief))
    if wants_air and is_point.any() and plan.covariance.level is None:
        notes.append(
            "Points to predict at lie far above the DEM, so the field is continued up to them. If they are "
            "on the ground, leave out their heights (--at-height)."
        )
    if (
        _is_level_surface(plan)
        and not relief
        and stations.aloft.any()
        and (stations.aloft | stations.marked("is_level")).all()
    ):
        notes.append(
            "Flights do not show the ground, so the result lies on the built-in relief, whose nodes are 18 km apart. "
            "In mountains, give a DEM (--dem)."
        )
    has_points_aloft = can_continue and bool(stations.aloft[is_point].any())
    serves_points = plan.covariance.level is not None or has_points_aloft or wants_air
    if not (serves_points or stations.is_node.any()):
        return SettledHeights(CovarianceHeights(), _level(stations, plan, on_ground=False), notes)

    grounded = ~stations.is_node & ~stations.aloft
    if plan.covariance.level is None and len(np.unique(stations.setup_labels[grounded])) >= FEWEST_FOR_SURFACE:
        # With nothing in the air, a target that stands out from the stations is more likely on a hill.
        least_clearance = 0.0 if stations.aloft.any() or wants_air else SURELY_FLYING_M / 2
        heights = CovarianceHeights(Ground(stations, relief, least_clearance), 0.0, serves_points)
        on_ground = _cover_the_flights(stations)
    else:
        lowest = [np.inf if plan.covariance.level is None else plan.covariance.level]
        lowest += [float(np.nanmin(stations.surface, initial=np.inf))] if relief else []
        lowest += [float(wanted.height.min())] if wanted else []
        heights = at_true_heights(stations, min(lowest), serves_points)
        on_ground = False
    level = _level(stations, plan, on_ground and (plan.lines.is_joint or serves_points))
    if level is not None and plan.grid_height is None and not relief and grounded.any() and stations.aloft.any():
        notes.append(
            f"Chosen automatically: {level:g} m as the height of the cells and of points without one, since too few "
            "stations show the ground (--grid-height, --dem)."
        )
    return SettledHeights(heights, level, notes)


def _level(stations: Stations, plan: Plan, on_ground: bool) -> float | None:
    """The mean height of the lines; or without lines, that of the stations in the air or of the others."""
    if plan.grid_height is not None:
        return plan.grid_height
    has_heights = np.isfinite(stations.height)
    if on_ground or (_is_level_surface(plan) and np.count_nonzero(has_heights & ~stations.marked("is_level")) > 2):
        return None
    most = stations.is_node
    if not most.any():
        most = stations.aloft if stations.aloft.mean() > 0.5 else ~stations.aloft
    known = stations.height[most & has_heights]
    return round(float(known.mean()), 1) if len(known) else 0.0


def _is_level_surface(plan: Plan) -> bool:
    """Whether the result is a geoid or its like, from gravity. That belongs on the ground."""
    return bool(QUANTITIES[plan.result].is_level and plan.covariance.spectrum)


def _cover_the_flights(stations: Stations) -> bool:
    """Whether enough of the survey's area has stations on the ground or the water."""
    xy = Plane(stations.points.xyz).project(stations.points.xyz)
    square = cell_labels(xy, 1.001 * np.ptp(xy, axis=0).max() / _SQUARES_ACROSS)
    return len(np.unique(square[~stations.aloft])) >= _COVERED_SHARE * len(np.unique(square[stations.aloft]))


def _are_aloft(targets: Places, relief: Relief) -> bool:
    """Whether any targets are surely in the air. Without a DEM they could as well be on summits."""
    above = targets.height - relief.around(targets.lon, targets.lat).top(targets.lon, targets.lat)
    return bool((above > SURELY_FLYING_M).any())


def _mixed_heights(points: Stations) -> list[str]:
    """For a covariance that ignores heights."""
    if points.aloft.all() or not points.aloft.any():
        return []
    return [
        Doubt(
            f"{counted(points.aloft.sum(), 'point')} in the air, first {points.describe_first(points.aloft)}, are "
            "gridded as if on the ground, since with these options the covariance ignores heights. Use the default "
            "covariance and method.",
            "points in the air are mixed with those on the ground",
        )
    ]
