"""A binary tree over plane positions, in which the sites under any node lie together: a radix tree of Morton codes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.progress import Progress

# The bits of each coordinate in a code. Two coordinates leave seven bits of an int64 for the kind.
_BITS = 28
# These shifts and masks move bit k of a 32-bit number to bit 2k.
_SPREADING_STEPS = (
    (16, 0x0000FFFF0000FFFF),
    (8, 0x00FF00FF00FF00FF),
    (4, 0x0F0F0F0F0F0F0F0F),
    (2, 0x3333333333333333),
    (1, 0x5555555555555555),
)
_POWERS_OF_TWO = 1 << np.arange(63, dtype=np.int64)


class RadixTree(NamedTuple):
    """Of n sites. Nodes 0 to n − 1 are the sites, and the n − 1 inner nodes follow, the root first."""

    #: (nodes, 2): the two halves of each inner node.
    children: Array
    #: The inner nodes, level by level from the root.
    levels: list[Array]
    root: int


def radix_tree(xy: Array, kind: Array, progress: Progress) -> RadixTree:
    """The tree of positions (sites, 2). It parts the kinds first, and then halves the plane by turns in y and x."""
    count = len(xy)
    codes = _morton_codes(xy, kind)
    order = np.argsort(codes, kind="stable")
    codes = codes[order]
    children = np.zeros((2 * count - 1, 2), np.int32)
    if count == 1:
        return RadixTree(children, levels=[], root=0)

    levels = []
    next_node = count
    # Each node of the current level holds the sorted sites from its `start` up to its `stop`.
    start = np.array([0])
    stop = np.array([count])
    while len(start):
        progress(0)
        nodes = next_node + np.arange(len(start))
        next_node += len(nodes)
        levels.append(nodes)
        middle = _split_points(codes, start, stop)
        child_start = np.column_stack([start, middle]).ravel()
        child_stop = np.column_stack([middle, stop]).ravel()
        is_inner = child_stop - child_start > 1
        as_inner_node = next_node + np.cumsum(is_inner) - 1
        as_site = order[child_start]
        children[nodes] = np.where(is_inner, as_inner_node, as_site).reshape(-1, 2)
        start = child_start[is_inner]
        stop = child_stop[is_inner]
    return RadixTree(children, levels, root=count)


def _morton_codes(xy: Array, kind: Array) -> Array:
    """(sites,) integers whose order keeps each kind, and within it each square of the plane, together.

    The kind takes the highest bits. Below it, the bits of the row and of the column alternate.
    """
    shifted = xy - xy.min(axis=0)
    cells_per_km = (2**_BITS - 1) / max(shifted.max(), 1e-9)
    cells = (shifted * cells_per_km).astype(np.int64)
    for shift, mask in _SPREADING_STEPS:
        cells = (cells | (cells << shift)) & mask
    column_bits = cells[:, 0]
    row_bits = cells[:, 1] << 1
    kind_bits = kind.astype(np.int64) << (2 * _BITS)
    return kind_bits | row_bits | column_bits


def _split_points(codes: Array, start: Array, stop: Array) -> Array:
    """For each run of sorted codes, the index where its highest varying bit turns 1; if none varies, its middle."""
    last_code = codes[stop - 1]
    differing_bits = codes[start] ^ last_code
    highest_bit = np.maximum(np.searchsorted(_POWERS_OF_TWO, differing_bits, side="right") - 1, 0)
    least_upper_code = (last_code >> highest_bit) << highest_bit
    return np.where(differing_bits > 0, np.searchsorted(codes, least_upper_code), (start + stop) // 2)
