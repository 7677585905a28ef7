"""What it means if a whole group of stations lies above or below the DEM: a flight, a tunnel, a datum or a forest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array, robust_spread, spread_indices
from ..base.earth import HIGHEST_GEOID_M
from ..base.errors import GravigridError
from ..base.notes import Doubt
from ..reference.geoid import geoid_heights
from ..stations.platforms import HIGHEST_AFLOAT_M, LOWEST_FLIGHT_M, STEADY_AFLOAT_M, Platform
from ..stations.stations import Stations
from ..terrain.relief import Relief

# DEMs differ by this much from one another.
_SMALLEST_OFFSET_M = 5.0
# From here on an offset makes over 1 mGal in the plate alone, and 2 to 3 in an anomaly from observed gravity.
_DOUBTFUL_OFFSET_M = 10.0
# An offset is the geoid's if it is within the smallest offset of that, or within this share.
_GEOID_SHARE = 0.25
# Few forests are higher, and no DEM with wider cells shows their edges.
_HIGHEST_CANOPY_M, _CANOPY_CELL_M = 45.0, 100.0
# The stations show a canopy if this share of them lie under the DEM, and under a quarter as many above it.
_CANOPY_SHARE = 0.2


def lies_high(above: Array | float, rise: Array | float) -> Array:
    """Further above the DEM, in m, than any height datum and the DEM's `rise` across a cell explain."""
    return np.asarray(above > HIGHEST_GEOID_M + rise)


@dataclass(frozen=True)
class Clearances:
    """Stations of one layer that lie on the DEM. `rise` is by how many m that changes across a cell at each."""

    stations: Stations
    rise: Array
    #: Whether they were taken for a flight before the DEM was seen.
    is_flown: bool
    layer: str
    relief: Relief

    @cached_property
    def above(self) -> Array:
        """Over the ground or the water, in m."""
        return self.stations.height - self.stations.surface

    @cached_property
    def offset(self) -> float:
        return float(np.median(self.above))

    @property
    def is_offset(self) -> bool:
        """Whether the offset is more than chance and a coarse DEM would make."""
        spread = robust_spread(self.above)
        least = _SMALLEST_OFFSET_M, spread / 2, 4 * spread / np.sqrt(len(self.above)), np.median(self.rise) / 3
        return abs(self.offset) > max(least)

    @property
    def is_over_water(self) -> bool:
        return bool(np.mean(self.stations.surface > self.stations.ground) > 0.5)

    @property
    def said(self) -> Platform:
        return Platform(self.stations.platform[0])

    @cached_property
    def geoid(self) -> float:
        """Its height there in m; 0 on a site grid."""
        sample = self.stations[spread_indices(len(self.stations), 20)]
        return 0.0 if sample.site else float(geoid_heights(sample.lon, sample.lat, sample.surface, "EGM96").mean())

    def matches(self, height: float) -> bool:
        tolerance = max(_SMALLEST_OFFSET_M, _GEOID_SHARE * abs(height))
        return abs(height) > _SMALLEST_OFFSET_M and abs(self.offset - height) < tolerance

    @property
    def lying(self) -> str:
        side = "above" if self.offset > 0 else "below"
        return (
            f"The heights of {self.layer} lie {abs(self.offset):,.0f} m {side} the DEM {self.relief.dems[0].name}, "
            f"give or take {robust_spread(self.above):.0f} m."
        )

    def doubt(self, explanation: str) -> Doubt:
        side = "above" if self.offset > 0 else "below"
        return Doubt(
            f"{self.lying} {explanation}", f"the heights of {self.layer} lie {abs(self.offset):,.0f} m {side} the DEM"
        )


def judged(group: Clearances, must_know: bool) -> tuple[Platform, list[str]]:
    """The platform of them all, or `UNKNOWN` where each keeps its own; and notes."""
    if group.said in (Platform.AIR, Platform.UNDERGROUND):
        return Platform.UNKNOWN, _on_the_wrong_side(group)
    if not group.is_offset:
        return Platform.UNKNOWN, _canopy(group)

    question = ""
    if group.said == Platform.WATER and not group.is_over_water and group.offset > LOWEST_FLIGHT_M:
        question = "They are on water, but the DEM is dry there. Give the lake's level (--water-level)."
    elif group.said == Platform.UNKNOWN:
        if _is_flight(group):
            return Platform.AIR, []
        question = _question(group)
    if question and must_know:
        raise GravigridError(f"{group.lying} {question}")
    if question:
        return Platform.AIR if group.is_flown else Platform.UNKNOWN, [group.doubt(question)]
    return Platform.UNKNOWN, _offset_notes(group)


def _is_flight(group: Clearances) -> bool:
    if _is_like_a_boat(group):
        return False
    if lies_high(group.offset, 0.0):
        return True
    return group.is_flown and group.offset > LOWEST_FLIGHT_M and not _datum_advice(group)


def _is_like_a_boat(group: Clearances) -> bool:
    """Whether they keep one height over a hollow in the DEM, most of which is higher."""
    height = group.stations.height
    level = np.median(height)
    if group.is_over_water or np.mean(abs(height - level) < STEADY_AFLOAT_M) < 0.5:
        return False
    heights = group.relief.dems[0].overview.values
    return bool(np.count_nonzero(heights > level) > np.count_nonzero(heights < level))


def _question(group: Clearances) -> str:
    """What the user has to say of stations that need not be on the ground; empty if they are."""
    if lies_high(-group.offset, float(np.median(group.rise))):
        return (
            "If they are underground or on the sea floor, choose that platform (--platform). If not, check for feet, "
            "for depths and for the DEM's CRS, or say that they are on the ground (--platform ground)."
        )
    if group.offset < (HIGHEST_AFLOAT_M if group.is_over_water else LOWEST_FLIGHT_M):
        return ""
    if _is_like_a_boat(group):
        level = np.median(group.stations.height)
        return f"If they are on a lake, give its level (--water-level {level:g}); if not, their platform (--platform)."
    advice = (
        _datum_advice(group)
        or "If they were not, check whether either's heights are ellipsoidal, or say so (--platform ground)."
    )
    if group.is_over_water:
        advice += " If they are water depths, a ship's heights should be 0."
    return f"If they were flown, choose the platform In the air (--platform air). {advice}"


def _datum_advice(group: Clearances) -> str:
    """Empty unless the offset is the geoid's height."""
    because = f"The geoid is at {group.geoid:+.0f} m there, so"
    if group.matches(group.geoid) and not group.stations.is_ellipsoidal.any():
        return (
            f"{because} they seem to be ellipsoidal: set the layer's height datum to Ellipsoid "
            "(--height-datum ellipsoid)."
        )
    if not group.matches(-group.geoid):
        return ""
    if group.stations.is_ellipsoidal.any():
        because += " either they were above sea level already, or"
    return (
        f"{because} the DEM's heights seem to be ellipsoidal: set the DEM's height datum to Ellipsoid "
        "(--dem-height-datum ellipsoid)."
    )


def _offset_notes(group: Clearances) -> list[str]:
    """For stations that stay on the ground or on water."""
    if canopy := _canopy(group):
        return canopy
    advice = _datum_advice(group)
    if not advice:
        if group.is_over_water and 0 < group.offset < HIGHEST_AFLOAT_M:
            return []
        advice = "Check that both are above the same sea level, and neither is ellipsoidal, and the DEM's CRS."
    return [group.doubt(advice) if abs(group.offset) >= _DOUBTFUL_OFFSET_M else f"{group.lying} {advice}"]


def _on_the_wrong_side(group: Clearances) -> list[str]:
    side = 1 if group.said == Platform.AIR else -1
    share = np.mean(side * group.above < -group.rise - _SMALLEST_OFFSET_M)
    if share < 0.1:
        return []
    return [group.doubt(f"They are said to be {group.said.where}, but {share:.0%} of them cannot be.")]


def _canopy(group: Clearances) -> list[str]:
    """A radar or a camera sees the tops of the trees, so stations in a forest lie under the DEM, and none above it."""
    grid = group.relief.grid
    cell_m = 1e3 * max(grid.middle_cell_km)
    allowed = _SMALLEST_OFFSET_M + group.rise / 2
    under = (group.above < -allowed) & (group.above > -_HIGHEST_CANOPY_M)
    is_one_sided = np.count_nonzero(group.above > allowed) < under.sum() / 4
    # Under a datum's offset, none would lie in the open.
    in_the_open = np.mean(abs(group.above) <= allowed)
    if cell_m > _CANOPY_CELL_M or group.is_over_water or not is_one_sided:
        return []
    if under.mean() < _CANOPY_SHARE or in_the_open < _CANOPY_SHARE / 2:
        return []
    return [
        f"{under.mean():.0%} of {group.layer} lie about {-np.median(group.above[under]):.0f} m below the DEM "
        f"{group.relief.dems[0].name}, and few above it, as under a forest's canopy. The DEM is bent to them, but its "
        "trees count as rock. A bare-earth DEM would be better."
    ]
