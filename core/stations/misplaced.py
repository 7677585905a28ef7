"""Rows that lie far from the survey because their coordinates are wrong."""

from __future__ import annotations

import numpy as np

from ..base.arrays import spread_indices
from ..base.geometry import point_tree, to_xyz, wrap
from .stations import Stations

_MISTAKES = {
    "the longitude's sign is lost": lambda lon, lat: (-lon, lat),
    "the latitude's sign is lost": lambda lon, lat: (lon, -lat),
    "both signs are lost": lambda lon, lat: (-lon, -lat),
    "longitude and latitude are swapped": lambda lon, lat: (lat, lon),
}
# Nearer than this, a second site may be the mirror image of the first by chance.
_LEAST_MIRRORED_KM = 100.0
_NAMED = 5


def without_misplaced(stations: Stations) -> Stations:
    """A far row is a stray if it is alone out there, or a usual mistake explains it. A second site is neither."""
    xyz = stations.points.xyz
    centre = np.median(xyz, axis=0)
    distance = np.linalg.norm(xyz - centre, axis=1)
    radius = np.quantile(distance, 0.75)
    far = np.flatnonzero(distance > (3.5 + 40 / len(xyz)) * radius)
    if not len(far) or not radius:
        return stations
    body = point_tree(np.delete(xyz, far, axis=0)[spread_indices(len(xyz) - len(far), 50_000)])
    gap, lon, lat = body.query(xyz[far])[0], wrap(stations.lon[far]), stations.lat[far]
    # The nearest position is its own.
    company = point_tree(np.unique(xyz[far].round(4), axis=0)).query(xyz[far], 3)[0][:, 2]
    causes, remote = np.full(len(far), "", object), gap > max(_LEAST_MIRRORED_KM, 2 * radius)
    for cause, mend in _MISTAKES.items():
        causes[remote & (body.query(to_xyz(*mend(lon, lat)))[0] < radius * (0.2 + 3 / np.sqrt(len(xyz))))] = (
            f"perhaps {cause}"
        )
    causes[remote & (lon * lat == 0)] = "a coordinate is zero"
    # A thin net around a dense survey reaches as far as its stations keep one another company.
    reach = gap[(company <= 1.5 * gap) & (causes == "")].max(initial=2 * radius)
    causes[(gap > reach) & (causes == "")] = "no other station lies near"
    strays = np.flatnonzero((causes != "") & ~stations.is_kept[far])
    if not len(strays):
        return stations
    named = "; ".join(
        f"{stations.describe(far[each])} at {lon[each]:.6g}, {lat[each]:.6g}, {gap[each]:,.0f} km away ({causes[each]})"
        for each in strays[:_NAMED]
    )
    note = f"Left out {len(strays):,} of the rows, far from the survey: {named}{'; …' * (len(strays) > _NAMED)}."
    return stations[np.delete(np.arange(len(xyz)), far[strays])].noting(
        f"{note} Correct them, or keep gross blunders (--keep-blunders)."
    )
