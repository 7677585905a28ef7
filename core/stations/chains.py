"""Tracks among rows that come in no order, such as a file that is sorted by value.

A sample of a track lies half way between its two neighbours, and so does its value. Samples that choose one another as
such neighbours form chains, and chains that continue one another are joined.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, chunks, spread_indices
from ..base.geometry import point_tree
from ..base.progress import checkpoint
from .line_order import JUMP

# A sample's two neighbours are sought among so many of the nearest, which is enough for six passes over one line.
_NEAREST = 14
# How far a sample usually lies from the middle between its neighbours, as a share of their distance: across the track,
# and along it, where a sample may be missing.
_ACROSS, _ALONG = 0.05, 0.2
# Beyond this share across, the three make a corner and no track.
_CORNER = 0.25
# Tracks are sought if a quarter of so many scattered rows lie between two others.
_TRIED, _LEAST_SHARE = 400, 0.25
# A chain of fewer samples is taken apart, and the course at the end of one is that over so many.
_FEWEST_IN_CHAIN = 5
# Two ends are joined if each points at the other within this angle.
_JOINED_WITHIN = np.radians(25)
# A row lies between two others only if the nearer is within so many of the steps that its nearest rows have.
_LONGER_STEP = 3.0
_ROWS_AT_ONCE = 2000


def seems_to_hold_tracks(xyz: Array) -> bool:
    """A quick look at a few rows: whether many lie in a straight row with their nearest neighbours, as no grid's do."""
    _, near = point_tree(xyz).query(xyz[spread_indices(len(xyz), _TRIED)], 7)
    around = xyz[near] - xyz[near].mean(axis=1, keepdims=True)
    spreads = np.linalg.svd(around, compute_uv=False)
    return bool(np.mean(spreads[:, 1] < 0.2 * spreads[:, 0]) > _LEAST_SHARE)


def find_chains(xyz: Array, value: Array) -> list[Array]:
    """The indices of each chain's samples in their order. `xyz` is (rows, 3) in km, and `value` has one for each."""
    # In an order of their own, so that the result does not depend on that of the file.
    order = np.lexsort((value, *xyz.T))
    xyz, value = xyz[order], value[order]
    chosen = _neighbours_on_track(xyz, value)
    # The last sample of a track lies between none, and takes the row that chooses it.
    row, side = np.nonzero((chosen >= 0) & (chosen[chosen, 0] < 0))
    chosen[chosen[row, side], 0] = row
    is_mutual = (chosen >= 0) & (chosen[chosen] == np.arange(len(xyz))[:, None, None]).any(axis=2)
    links = np.where(is_mutual, chosen, -1)
    chains = _walked(links)
    if chains:
        _join_ends(links, chains, xyz, value)
    return [order[chain] for chain in _walked(links)]


def _neighbours_on_track(xyz: Array, value: Array) -> Array:
    """(rows, 2): the indices of the two rows between which each one lies best; −1 if it lies between none."""
    tree = point_tree(xyz)
    # How far a value usually lies from the mean of its neighbours', once these are chosen by position alone.
    tried = spread_indices(len(xyz), _TRIED)
    pairs = _best_pairs(tree, value, tried, np.inf)
    bends = abs(value[pairs].mean(axis=1) - value[tried])[pairs[:, 0] >= 0]
    # Values that are rounded bend by their last digit, however smooth they were.
    last_digit = np.diff(np.unique(value)).min(initial=np.ptp(value) + 1e-12)
    usual_bend = max(2 * float(np.median(bends)) if len(bends) else 0.0, 2 * last_digit, 1e-4 * float(value.std()))
    found = []
    for part in chunks(len(xyz), _ROWS_AT_ONCE):
        checkpoint()
        found.append(_best_pairs(tree, value, np.arange(part.start, part.stop), usual_bend))
    pairs = np.concatenate(found)
    # The ends of parallel lines lie in a row too, but much further apart than the samples next to them.
    step = np.where(pairs[:, 0] >= 0, np.linalg.norm(xyz[pairs] - xyz[:, None], axis=2).min(axis=1), np.inf)
    step_nearby = np.median(step[tree.query(xyz, [2, 3, 4])[1]], axis=1)
    pairs[step > _LONGER_STEP * step_nearby] = -1
    return pairs


def _best_pairs(tree: cKDTree, value: Array, rows: Array, usual_bend: float) -> Array:
    """(rows, 2). A pair costs more the longer it is, and the further the row and its value lie off its middle."""
    _, near = tree.query(tree.data[rows], _NEAREST + 1)
    first, second = np.triu_indices(_NEAREST + 1, 1)
    offsets = tree.data[near] - tree.data[rows, None]
    products = offsets @ offsets.swapaxes(1, 2)
    to_first, to_second, between = products[:, first, first], products[:, second, second], products[:, first, second]
    # All three are squares, and the last two are shares of the first.
    length = np.maximum(to_first + to_second - 2 * between, 1e-18)
    along = ((to_first - to_second) / (2 * length)) ** 2
    across = np.maximum((to_first + to_second + 2 * between) / (4 * length) - along, 0)
    share_of_second = np.clip((to_first - between) / length, 0, 1)
    values = value[near]
    bend = values[:, first] + share_of_second * (values[:, second] - values[:, first]) - value[rows, None]
    cost = length * (1 + across / _ACROSS**2) * (1 + along / _ALONG**2) * (1 + (bend / usual_bend) ** 2) ** 0.5
    cost[(between >= 0) | (across > _CORNER**2)] = np.inf
    best = cost.argmin(axis=1)
    row = np.arange(len(rows))
    pairs = np.column_stack([near[row, first[best]], near[row, second[best]]])
    return np.where(np.isfinite(cost[row, best, None]), pairs, -1)


def _walked(links: Array) -> list[Array]:
    """The chains that the `links`, (rows, 2), make. A ring is opened anywhere."""
    linked = links.tolist()
    is_taken = [False] * len(links)
    count = (links >= 0).sum(axis=1)
    chains = []
    for start in [*np.flatnonzero(count == 1).tolist(), *np.flatnonzero(count == 2).tolist()]:
        chain = []
        row = start
        while row >= 0 and not is_taken[row]:
            chain.append(row)
            is_taken[row] = True
            first, second = linked[row]
            row = first if first >= 0 and not is_taken[first] else second
        if len(chain) >= _FEWEST_IN_CHAIN:
            chains.append(np.array(chain, np.int64))
    return chains


def _join_ends(links: Array, chains: list[Array], xyz: Array, value: Array) -> None:
    """Adds links between the ends of chains that continue one another, those that fit best first."""
    ends = np.array([chain[place] for chain in chains for place in (0, -1)], np.int64)
    inwards = _FEWEST_IN_CHAIN - 1, -_FEWEST_IN_CHAIN
    inner = np.array([chain[place] for chain in chains for place in inwards], np.int64)
    course = xyz[ends] - xyz[inner]
    run = np.maximum(np.linalg.norm(course, axis=1), 1e-12)
    slope = (value[ends] - value[inner]) / run
    step = float(np.median(run)) / (_FEWEST_IN_CHAIN - 1)
    pairs = point_tree(xyz[ends]).query_pairs(2 * JUMP * step, output_type="ndarray")
    first, second = pairs[np.lexsort(pairs.T)].T
    gap = xyz[ends[second]] - xyz[ends[first]]
    length = np.maximum(np.linalg.norm(gap, axis=1), 1e-12)
    heading = course / run[:, None]
    ahead = np.minimum((heading[first] * gap).sum(axis=1), -(heading[second] * gap).sum(axis=1))
    jump = abs(value[ends[second]] - value[ends[first]] - length * (slope[first] - slope[second]) / 2)
    fits = np.flatnonzero((ahead > np.cos(_JOINED_WITHIN) * length) & (first // 2 != second // 2))
    cost = length[fits] * (jump[fits] + np.median(abs(slope)) * step)
    for pair in fits[np.argsort(cost, kind="stable")].tolist():
        one, other = ends[first[pair]], ends[second[pair]]
        if (links[one] < 0).any() and (links[other] < 0).any():
            links[one, links[one].argmin()] = other
            links[other, links[other].argmin()] = one
