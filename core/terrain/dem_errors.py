"""What a DEM cannot show: how far stations may lie from it, and the error that this leaves in their corrections."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.earth import plate_gradient
from .corrections import Terrain
from .squares import bend

# With fewer stations ashore than this, the usual share and least slope are assumed.
_FEWEST_STATIONS = 10
_USUAL_SHARE = 0.3
_USUAL_LEAST_SLOPE = 0.05
# Heights scatter about a DEM by at least this share of the rise across a cell, even if the DEM is without fault.
_LEAST_SHARE = 0.15
# The floor of `least_slope`, so that a flat DEM has some scatter too.
_FLATTEST_SLOPE = 0.01

# A height is suspect if it lies further from the DEM than this many scatters, and than this many m.
_SUSPECT_SCATTERS = 5.0
_SUSPECT_M = 10.0
# From this many stations on, long tails raise that number of scatters, by at most this factor.
_FEWEST_FOR_TAILS = 30
_MOST_TAIL_FACTOR = 2

# Unseen relief is this many times as steep as its height over a cell's side, but at most this many times the DEM.
_UNSEEN_STEEPNESS = 6
_MOST_UNSEEN_STEEPNESS = 2.5

# Of a normal distribution: σ over the median of |x|, and the 90% quantile of |x| over σ.
_SIGMA_PER_MEDIAN = 1.4826
_NORMAL_QUANTILE_90 = 1.645


class DemErrors(NamedTuple):
    """Stations lie `offset` m above the DEM, give or take `share` of the rise across a cell.

    No ground counts as flatter than `least_slope`, which stands for the DEM's own noise.
    """

    offset: float
    share: float
    least_slope: float

    @classmethod
    def of(cls, terrain: Terrain) -> DemErrors:
        """Robust estimates, from the stations that are not at sea or off the DEM."""
        ashore = _is_ashore(terrain)
        if ashore.sum() < _FEWEST_STATIONS:
            return cls(offset=0.0, share=_USUAL_SHARE, least_slope=_USUAL_LEAST_SLOPE)
        offset = float(np.median(terrain.gap[ashore]))
        least_slope = max(float(np.median(terrain.slope[ashore])), _FLATTEST_SLOPE)
        shares = abs(terrain.gap - offset) / (terrain.resolution * np.hypot(terrain.slope, least_slope))
        share = float(_SIGMA_PER_MEDIAN * np.median(shares[ashore]))
        return cls(offset, max(share, _LEAST_SHARE), least_slope)

    def scatter(self, terrain: Terrain) -> Array:
        """By station, the standard deviation in m that its height is expected to have about the DEM."""
        return self.share * terrain.resolution * np.hypot(terrain.slope, self.least_slope)

    def suspects(self, terrain: Terrain) -> Array:
        """By station, whether the DEM contradicts its height."""
        # Where most stations lie under trees, those in the open are no suspects.
        miss = np.where(_is_ashore(terrain), np.minimum(abs(terrain.gap - self.offset), abs(terrain.gap)), 0)
        scatters = np.nan_to_num(miss / self.scatter(terrain))
        limit = _SUSPECT_SCATTERS * _tail_factor(scatters[miss > 0])
        return (scatters > limit) & (miss > _SUSPECT_M)

    def error(self, terrain: Terrain, density: float) -> Array:
        """By station, the standard error in mGal of its terrain correction at a density in kg/m³.

        It is 2πGρ · h · sin α, for relief of the height h and the inclination α that the DEM does not show.
        """
        # The RMS of two estimates: the survey's scatter, and the station's own difference from the DEM.
        unseen_height = np.hypot(self.scatter(terrain), bend(terrain.gap)) / np.sqrt(2)
        dem_slope = np.hypot(terrain.slope, self.least_slope / 2)
        # Relief within a cell is steeper than the DEM, but a difference that is only the DEM's noise is not.
        unseen_slope = np.minimum(
            _UNSEEN_STEEPNESS * unseen_height / terrain.resolution, _MOST_UNSEEN_STEEPNESS * dem_slope
        )
        tangent = np.hypot(dem_slope, unseen_slope)
        sine = tangent / np.hypot(1, tangent)
        return plate_gradient(density) * unseen_height * sine


def _is_ashore(terrain: Terrain) -> Array:
    return ~np.isnan(terrain.gap) & (terrain.gap != 0)


def _tail_factor(scatters: Array) -> float:
    """How much longer the tails of some absolute, standardised misses are than those of a normal distribution.

    Gorges and peaks lengthen them on a coarse DEM.
    """
    if len(scatters) < _FEWEST_FOR_TAILS:
        return 1.0
    factor = np.quantile(scatters, 0.9) / _NORMAL_QUANTILE_90
    return float(np.clip(factor, 1, _MOST_TAIL_FACTOR))
