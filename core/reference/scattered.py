"""Values between scattered stations, quickly and without a covariance."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, chunks, rms, spread_indices
from ..base.geometry import point_tree, to_xyz
from ..stations.stations import Places

_NEIGHBOURS = 9


class Scattered:
    """Values between stations, by Shepard's weights (1/d − 1/d_furthest)², which never jump."""

    def __init__(self, places: Places, values: Array) -> None:
        self._tree = point_tree(places.points.xyz)
        self._values = values

    def __call__(self, lon: Array, lat: Array) -> Array:
        found = np.empty(len(lon))
        for part in chunks(len(lon), 100_000):
            found[part] = self._mean(*self._nearest(to_xyz(lon[part], lat[part])))
        return found

    def error(self, lon: Array, lat: Array) -> Array:
        """The stations' own leave-one-out RMS, grown with the root of the distance to the nearest one."""
        sample = spread_indices(len(self._values), 2000)
        distance, index = self._nearest(self._tree.data[sample])
        # The nearest to each station is itself.
        left_out = self._mean(distance[:, 1:], index[:, 1:])
        growth = np.sqrt(self._tree.query(to_xyz(lon, lat))[0] / distance[:, 1].mean())
        unrelated = np.sqrt(2) * self._values.std()
        return np.minimum(rms(self._values[sample] - left_out) * growth, unrelated)

    def _nearest(self, xyz: Array) -> tuple[Array, Array]:
        """Distances in km, of at least a metre, and indices: (places, neighbours)."""
        distance, index = self._tree.query(xyz, min(_NEIGHBOURS, len(self._values)))
        return distance + 1e-3, index

    def _mean(self, distance: Array, index: Array) -> Array:
        # Short of 1, so that neighbours which are all equally far keep a weight.
        weight = (1 / distance - 0.999 / distance[:, -1:]) ** 2
        return (weight * self._values[index]).sum(axis=1) / weight.sum(axis=1)
