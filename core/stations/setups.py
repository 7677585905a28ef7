"""Rows that are readings of one set-up of the gravimeter, and so share its error.

They may have one position, or a GPS fix each. Both wrong guesses do little harm: two stations that are taken for one
lie far closer than their neighbours do, and give one mean; readings that are taken for stations lie too far apart to
hide much of their error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..base.arrays import Array
from ..base.geometry import Plane, cell_labels, point_tree, to_lon_lat, wrap
from ..base.notes import counted
from ..base.sites import site_labels
from .stations import Stations

# The fixes of a handheld GPS lie within so many km of one another. Smaller clusters are sought in steps of a half.
_WIDEST_KM, _SCALES = 0.05, 8
# All other rows lie this many times further away than a cluster is wide.
_ISOLATION = 3.0
# A cluster counts by itself if random stations would make it with less than this probability. That takes one in ten
# thousand such stations for a repeat. Looser clusters count if they hold this share of the rows.
_CHANCE, _HABIT = 1e-4, 0.5
# A cluster of more rows than this may be a small survey of its own. It is if the mean square difference of nearest
# neighbours is below this share of that of any two.
_MOST_UNTESTED, _UNRELATED = 8, 0.5
# Clusters fill at most so many of the cells that they are thinned to.
_MOST_CELLS = 14
_FEWEST_SETUPS = 5
# A layer of more positions is searched only if a part of it is mostly clusters. A million close ones took 36 s.
_MANY_POSITIONS = 50_000


def with_setups(stations: Stations, joins_fixes: bool) -> Stations:
    """With `setup`, and with the readings of each at their mean position.

    Rows of one survey at one position are always a set-up. Those with positions of their own are sought only if it
    `joins_fixes`, and not in a layer whose rows the user has called separate stations.
    """
    setup = stations.setup.copy()
    lon, lat = stations.lon.copy(), stations.lat.copy()
    notes = []
    for layer, naming in enumerate(stations.line_naming):
        index = np.flatnonzero((stations.layer == layer) & (stations.line < 0))
        if len(index) < 2:
            continue
        own = stations if len(index) == len(stations) else stations[index]
        at_one_position = site_labels(replace(own.points.flat(), kind=own.survey))
        label = _with_own_fixes(own, at_one_position) if joins_fixes and naming != "none" else at_one_position
        is_shared = np.bincount(label)[label] > 1
        setup[index[is_shared]] = setup.max() + 1 + label[is_shared]
        is_moved = np.bincount(label)[label] > np.bincount(at_one_position)[at_one_position]
        if is_moved.any():
            centre_lon, centre_lat = to_lon_lat(_centres(own.points.xyz, label)[label[is_moved]])
            lon[index[is_moved]], lat[index[is_moved]] = wrap(centre_lon, own.lon[is_moved]), centre_lat
            notes.append(
                f"{stations.layer_names[layer]}: the rows are taken as the readings of one set-up where they lie far "
                f"closer together than the stations do. That puts {is_moved.sum():,} of them at the mean positions of "
                f"{counted(len(np.unique(label[is_moved])), 'set-up')}. If that is wrong, choose 'Rows are separate "
                "stations' (--line none)."
            )
    return replace(stations, setup=setup, lon=lon, lat=lat).noting(*notes) if (setup >= 0).any() else stations


def _with_own_fixes(stations: Stations, label: Array) -> Array:
    """`label` numbers the rows' positions. Those of one set-up get one number."""
    xyz = stations.points.xyz
    cluster = _by_name(stations)
    if cluster is None:
        cluster = _by_distance(_centres(xyz, label))[label]
    cluster = np.unique(cluster * len(stations.survey_names) + stations.survey, return_inverse=True)[1]
    order = np.argsort(cluster, kind="stable")
    counts = np.bincount(cluster)
    starts = np.cumsum(counts) - counts
    for number in np.flatnonzero(counts > _MOST_UNTESTED).tolist():
        rows = order[starts[number] : starts[number] + counts[number]]
        if _shows_a_field(xyz[rows], stations.value[rows], label[rows]):
            cluster[rows] = cluster.max() + 1 + _within_a_site(xyz[rows], label[rows])
    cluster = np.unique(cluster, return_inverse=True)[1]
    return cluster if cluster.max() + 1 >= _FEWEST_SETUPS else label


def _within_a_site(xyz: Array, position: Array) -> Array:
    """A number for each row of a small survey, which may have set-ups of its own."""
    position = np.unique(position, return_inverse=True)[1]
    centres = _centres(xyz, position)
    cluster = _by_distance(centres, float(np.ptp(centres, axis=0).max()) / (2 * _ISOLATION))
    is_small = np.bincount(cluster)[cluster] <= _MOST_UNTESTED
    return np.where(is_small, cluster, len(centres) + np.arange(len(centres)))[position]


def _by_name(stations: Stations) -> Array | None:
    """A number for each row, shared by those of one name that lie together; None unless most names are used so.

    A name may also be that of a site, or a number that starts again on each profile. Its rows then lie further from
    one another than from other names.
    """
    if len(set(stations.setup_name.tolist())) in (1, len(stations)):
        return None
    names = np.char.add(np.char.add(stations.line_name.astype(str), "\n"), stations.setup_name.astype(str))
    _, name, counts = np.unique(names, return_inverse=True, return_counts=True)
    xyz = stations.points.xyz
    centres = _centres(xyz, name)
    radius = np.sqrt(np.bincount(name, ((xyz - centres[name]) ** 2).sum(axis=1)) / counts)
    to_next = point_tree(centres).query(centres, [2])[0][:, 0]
    is_repeated = (counts > 1) & (np.bincount(name, stations.setup_name == "") == 0)
    is_together = is_repeated & (radius < np.minimum(to_next, _WIDEST_KM))
    if not (is_together & (radius > 0)).any() or is_together.sum() < is_repeated.sum() / 2:
        return None
    return np.where(is_together[name], name, len(counts) + site_labels(stations.points.flat()))


def _by_distance(xyz: Array, widest_km: float = _WIDEST_KM) -> Array:
    """A number for each distinct position, shared by those of a narrow cluster with nothing else near it."""
    label = np.arange(len(xyz), dtype=np.int64)
    if len(xyz) > _MANY_POSITIONS:
        part = _by_distance(xyz[np.argsort(np.linalg.norm(xyz - xyz[len(xyz) // 2], axis=1))[: _MANY_POSITIONS // 20]])
        if np.mean(np.bincount(part)[part] > 1) < _HABIT:
            return label
    xy = Plane(xyz).project(xyz)
    to_next = point_tree(xy).query(xy, [2], distance_upper_bound=_ISOLATION * widest_km)[0][:, 0]
    for scale in range(2 * _SCALES):
        width = widest_km / 2 ** (scale / 2)
        near = np.flatnonzero((to_next <= _ISOLATION * width) & (label < len(xyz)))
        if not (to_next[near] <= width).any():
            break
        cluster = _isolated_clusters(xy[near], width)
        is_found = cluster >= 0
        label[near[is_found]] = label.max() + 1 + cluster[is_found]
    label = np.unique(label, return_inverse=True)[1]
    counts = np.bincount(label)
    if np.mean(counts[label] > 1) >= _HABIT or counts.max() == 1 or len(counts) < 2:
        return label
    centres = _centres(xyz, label)
    radius = np.zeros(len(counts))
    np.maximum.at(radius, label, np.linalg.norm(xyz - centres[label], axis=1))
    shared = np.flatnonzero(counts > 1)
    to_other = point_tree(centres).query(centres[shared], [2])[0][:, 0]
    is_chance = np.zeros(len(counts), bool)
    is_chance[shared] = (2 * radius[shared] / to_other) ** (2.0 * (counts[shared] - 1)) > _CHANCE
    return np.where(is_chance[label], len(counts) + np.arange(len(xyz)), label)


def _isolated_clusters(xy: Array, width: float) -> Array:
    """For each position the number of its cluster, which is at most `width` km wide, or −1 if it is in none."""
    # Thinned, so that a base with a thousand fixes is a few cells.
    cell = cell_labels(xy, width / 2)
    centres = _centres(xy, cell)
    distance, near = point_tree(centres).query(centres, _MOST_CELLS + 1, distance_upper_bound=_ISOLATION * width)
    is_clear = ~(np.isfinite(distance) & (distance > width)).any(axis=1) & np.isinf(distance[:, -1])
    row, column = np.nonzero(distance <= width)
    links = sparse.coo_matrix((np.ones(len(row)), (row, near[row, column])), (len(centres), len(centres)))
    part = connected_components(links, directed=False)[1]
    is_cluster = (np.bincount(part, ~is_clear) == 0) & (np.bincount(part[cell]) > 1)
    return np.where(is_cluster[part], part, -1)[cell]


def _shows_a_field(xyz: Array, value: Array, position: Array) -> bool:
    """Whether neighbouring positions agree better than distant ones, as the errors of GPS fixes would not make them."""
    position = np.unique(position, return_inverse=True)[1]
    if position.max() < _MOST_UNTESTED:
        return False
    centres, means = _centres(xyz, position), np.bincount(position, value) / np.bincount(position)
    nearest = point_tree(centres).query(centres, [2])[1][:, 0]
    return bool(np.mean((means - means[nearest]) ** 2) < _UNRELATED * 2 * means.var())


def _centres(xyz: Array, label: Array) -> Array:
    """(labels, axes): the mean position of each."""
    return np.column_stack([np.bincount(label, axis) for axis in xyz.T]) / np.bincount(label)[:, None]
