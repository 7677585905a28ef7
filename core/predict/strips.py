"""Which of many positions lie in each of many boxes, found in a few array operations."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array


class Strips:
    """Positions (n, 2), sorted into about √n strips of equal count in y, and within each by x.

    So the positions in a box are among a few runs of that order, one for each strip that the box touches.
    """

    def __init__(self, xy: Array) -> None:
        x, y = xy.T
        self._edges = np.unique(y[:: int(np.sqrt(len(y))) + 1])
        self._west = x.min()
        self._width = max(x.max() - self._west, 1e-9)
        keys = self._key(self._edges.searchsorted(y), x)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]

    def counts(self, first: Array, last: Array) -> Array:
        """(boxes,): how many positions `near` gives for each."""
        box, _, length = self._runs(first, last)
        return np.bincount(box, length, len(first))

    def near(self, first: Array, last: Array) -> tuple[Array, Array]:
        """Pairs of a box's index and a position's, box after box. The boxes' corners are (boxes, 2).

        A box gets every position in it, and those that its lowest and its highest strip have beyond it in y.
        """
        box, start, length = self._runs(first, last)
        return box.repeat(length), self._order[_ranges(start, length)]

    def _runs(self, first: Array, last: Array) -> tuple[Array, Array, Array]:
        """For each strip of each box: the box, and where its run of the sorted positions starts and how long it is."""
        lowest = self._edges.searchsorted(first[:, 1])
        strips = self._edges.searchsorted(last[:, 1]) - lowest + 1
        box = np.arange(len(first)).repeat(strips)
        strip = _ranges(lowest, strips)
        start = self._keys.searchsorted(self._key(strip, first[box, 0]))
        stop = self._keys.searchsorted(self._key(strip, last[box, 0]), side="right")
        return box, start, stop - start

    def _key(self, strip: Array, x: Array) -> Array:
        """The positions take the middle half of each strip's unit, so that a box beside them all gets none."""
        return strip + np.clip(0.25 + (x - self._west) / (2 * self._width), 0.1, 0.9)


def _ranges(start: Array, length: Array) -> Array:
    """The ranges of these starts and lengths, one after the other."""
    before = np.cumsum(length) - length
    return np.arange(length.sum()) + (start - before).repeat(length)
