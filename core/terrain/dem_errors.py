"""What a DEM cannot show: how far stations may lie from it, and the error that this leaves in their corrections."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.earth import plate_gradient
from .corrections import Terrain
from .squares import bend

_FEWEST = 10
# Heights scatter about a DEM by at least this share of the rise across a cell, even if the DEM is without fault.
_LEAST_SHARE, _USUAL_SHARE = 0.15, 0.3
_SUSPECT_SCATTERS, _SUSPECT_M = 5.0, 10.0


class DemErrors(NamedTuple):
    """Stations lie `offset` m above the DEM, give or take `share` of the rise across a cell.

    No ground counts as flatter than `least_slope`, which stands for the DEM's own noise.
    """

    offset: float
    share: float
    least_slope: float

    @classmethod
    def of(cls, terrain: Terrain) -> DemErrors:
        """From the stations that are not at sea or off the DEM."""
        ashore = np.nan_to_num(terrain.gap) != 0
        if ashore.sum() < _FEWEST:
            return cls(0.0, _USUAL_SHARE, 0.05)
        unit = cls(float(np.median(terrain.gap[ashore])), 1.0, max(float(np.median(terrain.slope[ashore])), 0.01))
        share = 1.4826 * np.median((abs(terrain.gap - unit.offset) / unit.scatter(terrain))[ashore])
        return unit._replace(share=max(float(share), _LEAST_SHARE))

    def scatter(self, terrain: Terrain) -> Array:
        return self.share * terrain.resolution * np.hypot(terrain.slope, self.least_slope)

    def suspects(self, terrain: Terrain) -> Array:
        """Whose height the DEM contradicts."""
        off = abs(np.where(terrain.gap == 0, 0, np.nan_to_num(terrain.gap - self.offset)))
        scatters = np.nan_to_num(off / self.scatter(terrain))
        # Gorges and peaks give a coarse DEM's differences longer tails than a normal distribution has.
        tails = np.quantile(scatters[off > 0], 0.9) / 1.645 if (off > 0).sum() >= 3 * _FEWEST else 1.0
        return (scatters > _SUSPECT_SCATTERS * np.clip(tails, 1, 2)) & (off > _SUSPECT_M)

    def error(self, terrain: Terrain, density: float) -> Array:
        """Relief of some height and steepness that goes unseen makes about their product, as a plate."""
        unseen = np.hypot(self.scatter(terrain), bend(terrain.gap)) / np.sqrt(2)
        slope = np.hypot(terrain.slope, self.least_slope / 2)
        # Relief within a cell is steeper than the DEM, but a difference that is only the DEM's noise is not.
        steepness = np.hypot(slope, np.minimum(6 * unseen / terrain.resolution, 2.5 * slope))
        return plate_gradient(density) * unseen * steepness / np.hypot(1, steepness)
