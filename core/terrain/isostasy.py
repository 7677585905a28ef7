"""The attraction of the roots that carry the topography in the Airy-Heiskanen model, from DEMs."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..base import earth
from ..base.arrays import Array
from ..base.memory import recalled
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_M
from ..stations.stations import Places
from .columns import Columns
from .relief import Relief
from .rings import BentStand, Levels, Ring, rings_out_to, sum_at_points
from .sheets import sheets, windows_read
from .squares import Heights, Layers, Stand

# Roots lie deep, so even the nearest squares may be wide: up to the crust's thickness divided by this.
_SQUARES_PER_THICKNESS = 3


class _Crust(NamedTuple):
    #: In m, where the ground is at sea level.
    thickness: float
    #: In kg/m³: the topography's density, and how much denser the mantle is than the roots.
    density: float
    contrast: float
    water_density: float


def airy_roots(
    relief: Relief, places: Places, density: float, crust_km: float, contrast: float, progress: Progress = SILENT
) -> tuple[Array, Array]:
    """By place, in mGal: the roots' attraction out to the cap's radius, and the part of it from beyond the DEMs.

    It is negative under mountains. `density` is the topography's and `contrast` the mantle's excess, in kg/m³.
    """
    crust = _Crust(crust_km * 1e3, density, contrast, relief.water_density)
    stand = BentStand.unbent(Stand.on(relief.grid, places))
    rings = rings_out_to(earth.CAP_RADIUS_M, stand, size=_innermost_size(stand, crust), first=0)
    sums = recalled(
        partial(_sum_rings, relief, stand, rings, crust, progress),
        lambda: ["roots", relief.digest, crust, rings, windows_read(stand, rings)],
        (stand.row, stand.column, stand.height),
    )
    whole, uncovered = sums * earth.G * contrast / earth.MGAL
    return whole, uncovered


def _sum_rings(relief: Relief, stand: BentStand, rings: list[Ring], crust: _Crust, progress: Progress) -> Array:
    ring_sums = partial(_ring_sums, crust=crust)
    sums = np.zeros((2, len(stand)))
    for sheet in sheets(relief, stand, rings, progress):
        for index, ring in enumerate(sheet.rings):
            step = sheet.progress.share(index, len(sheet.rings))
            sums[:, sheet.points] += sum_at_points(ring_sums, sheet.levels, ring, stand[sheet.points], step)
    return sums


def _innermost_size(stand: Stand, crust: _Crust) -> int:
    """The side of the finest squares, in cells: a power of 3."""
    cell = max(stand.dx.max(), stand.dy.max())
    size = 1
    while 3 * size * cell < crust.thickness / _SQUARES_PER_THICKNESS:
        size *= 3
    return size


def _ring_sums(levels: Levels, ring: Ring, stand: BentStand, crust: _Crust) -> Array:
    """Two rows by point, in m per unit of G and contrast: the ring's attraction, and its part beyond the DEMs."""
    columns = Columns(ring, stand, earth.CAP_RADIUS_M)
    layers = levels[ring.size].around(stand, ring.last)
    root = _root_thickness(layers, crust)
    top = -(crust.thickness + stand.height.astype(np.float32))
    # At the depth T, squared horizontal distances are (1 − T / R)² of those at the surface.
    shrink = 1 - 2 * crust.thickness / EARTH_RADIUS_M
    # The bottom less the top, since a root is lighter than the mantle.
    per_area = columns.nearness(top - root.mean, root.variance, shrink) - columns.nearness(top, 0.0, shrink)

    whole = columns.integral(per_area)
    if layers.coverage is None:
        return np.array([whole, np.zeros_like(whole)])
    return np.array([whole, columns.integral(per_area * (1 - layers.coverage))])


def _root_thickness(layers: Layers, crust: _Crust) -> Heights:
    """t = h · ρ / Δρ, where h is the height of the load with the sea pressed into rock. Negative under the sea."""
    ground = layers.ground
    surface = ground if layers.surface is None else layers.surface
    water = crust.water_density / crust.density
    load = (1 - water) * ground.mean + water * surface.mean
    load_variance = (1 - water) * ground.variance + water * surface.variance

    ratio = crust.density / crust.contrast
    # Under a deep trench, the mantle stops at the sea floor.
    up_to_sea_floor = -crust.thickness - np.minimum(ground.mean, 0)
    return Heights(np.maximum(ratio * load, up_to_sea_floor), ratio**2 * load_variance)
