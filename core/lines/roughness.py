"""How rough the field is from place to place: steep over a trench, and smooth on the plain.

Each component of the covariance gets a factor a(x) on its amplitude, so that it becomes a(x) a(y) C(x, y). a² is the
local mean square of the lines' second differences at the component's scale, over their mean square in the survey.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.arrays import Array
from ..predict.local_mean import Lattice, LocalMeans
from .observations import Observations

# The second differences are taken over this share of a component's depth, which is the depth of its sources.
_LAG_IN_DEPTHS = 0.5
# A factor that changed faster than its component would bend it. So the finest local means are so many depths wide, and
# so many differences count as much as the mean at the next wider scale.
_WIDTH_IN_DEPTHS, _PRIOR = 3.0, 3.0
# Added to a², so that a line which follows the strike does not make the ground beside it look calm.
_LEAST_SQUARE = 0.1
# A component is the same everywhere unless the lines are long enough for so many differences that do not overlap.
_FEWEST_DIFFERENCES = 20


class Roughness:
    """The factors for components of these `depths` in km, from the observations on lines that are marked as `sound`."""

    def __init__(self, observations: Observations, depths: Sequence[float], sound: Array) -> None:
        residual = observations.residual
        self._logs = [_logarithms(observations, residual, depth, sound) for depth in depths]

    def __call__(self, xyz: Array) -> Array:
        """(positions, components), at positions (n, 3) in km."""
        return np.column_stack([np.exp(logs(xyz, 0)) if logs else np.ones(len(xyz)) for logs in self._logs])


def _logarithms(observations: Observations, residual: Array, depth: float, sound: Array) -> Lattice | None:
    """ln a for the component of this depth; None if it is the same everywhere."""
    apart_km = 2 * float(np.median(observations.step[observations.line >= 0]))
    lag = max(round(_LAG_IN_DEPTHS * depth / apart_km), 1)
    ahead, behind = observations.moved_along(lag), observations.moved_along(-lag)
    used = (ahead - behind == 2 * lag) & sound & sound[ahead] & sound[behind]
    squares = (residual[ahead] - 2 * residual + residual[behind])[used] ** 2
    if len(squares) < _FEWEST_DIFFERENCES * lag or not squares.any():
        return None
    means = LocalMeans(observations.centres.xyz[used], _WIDTH_IN_DEPTHS * max(depth, lag * apart_km))
    ratios = (squares / squares.mean())[:, None]
    return means.field(ratios, np.ones(len(ratios)), _PRIOR, lambda mean: np.log(mean + _LEAST_SQUARE) / 2)


def with_roughness(observations: Observations, depths: Sequence[float], sound: Array) -> Observations:
    """With the `Roughness` that they show, and its factors at their nodes."""
    roughness = Roughness(observations, depths, sound)
    nodes = observations.nodes
    return replace(observations, nodes=nodes._replace(roughness=roughness, amplitudes=roughness(nodes.points.xyz)))
