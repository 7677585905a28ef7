"""How much of a map lies further from the stations than leave-one-out has tested."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, spread_indices
from ..base.geometry import point_tree
from .solution import Solution

# Leave-one-out has tested a distance if one station in a hundred lies that far from the next.
_TESTED = 0.99
# On a lattice of more than so many stations, the cells between them lie up to 0.71 spacings away, and are no gap.
_FEWEST_ON_LATTICE, _BETWEEN_NODES = 100, 0.75
_WORTH_A_WARNING = 0.25


class Untested(NamedTuple):
    """The share of some places that lie further than `km` from any station, which leave-one-out hardly tested."""

    share: float
    km: float

    def warning(self, what: str) -> list[str]:
        if self.share <= _WORTH_A_WARNING:
            return []
        return [
            f"{self.share:.0%} of the {what} lie more than {self.km:.3g} km from any station, further than "
            "leave-one-out could test. There the values rest on little, and their errors on the covariance alone."
        ]


def untested(solution: Solution, xyz: Array) -> Untested:
    sites = solution.sites.points.xyz
    tree = point_tree(sites)
    to_next, _ = tree.query(sites[spread_indices(len(sites), 20_000)], [2])
    tested = float(np.quantile(to_next, _TESTED))
    if len(sites) > _FEWEST_ON_LATTICE:
        tested = max(tested, _BETWEEN_NODES * solution.fit.removal.spacing)
    if solution.fit.lines:
        # A line that is left out is predicted from as far as lines lie apart.
        tested = max(tested, 2 * solution.fit.removal.spacing)
    distance, _ = tree.query(xyz[spread_indices(len(xyz), 10_000)], distance_upper_bound=2 * tested)
    return Untested(float((distance > tested).sum() / max(len(distance), 1)), tested)
