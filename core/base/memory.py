"""Costly results that a later job can take over, such as the terrain after a station has been excluded.

They are filed under a digest of all that they were computed from, so a job finds only what it would compute itself.
"""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Callable

import numpy as np

from .arrays import Array

# Holds the terrain and a model of degree 2190 at the stations and at a few million cells.
_MOST_BYTES = 250_000_000
# Odd, with well mixed bits: 2⁶⁴ divided by the golden ratio.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_of_job = threading.local()


class Memory:
    def __init__(self) -> None:
        #: By the digests of their inputs and of their points: the points' codes and the results. The newest is last.
        self._entries: dict[tuple[str, str], tuple[Array, Array]] = {}
        self._lock = threading.Lock()

    def find(self, inputs: str, codes: Array) -> Array | None:
        """From an entry that has all these points."""
        with self._lock:
            same = inputs, digest(codes)
            for key in [same] if same in self._entries else [key for key in self._entries if key[0] == inputs]:
                known, results = self._entries[key]
                if key == same:
                    found = results.copy()
                elif np.isin(codes, known).all():
                    order = np.argsort(known)
                    found = results[..., order[np.searchsorted(known, codes, sorter=order)]]
                else:
                    continue
                self._entries[key] = self._entries.pop(key)
                return found
        return None

    def add(self, inputs: str, codes: Array, results: Array) -> None:
        with self._lock:
            self._entries[inputs, digest(codes)] = codes, results.copy()
            while sum(each.nbytes for entry in self._entries.values() for each in entry) > _MOST_BYTES:
                del self._entries[next(iter(self._entries))]


@contextmanager
def remembering(memory: Memory | None) -> Iterator[None]:
    """For the job that this thread runs in the block."""
    _of_job.memory = memory
    try:
        yield
    finally:
        _of_job.memory = None


def recalled(compute: Callable[[], Array], inputs: Callable[[], Sequence[Any]], points: Sequence[Array] = ()) -> Array:
    """`compute()`, which must depend on nothing but `inputs()` and the `points`.

    `points` are columns of numbers that describe each point. The result then has the points on its last axis, and that
    of each must not depend on the others. So it is also found in a result for more points.
    """
    memory: Memory | None = getattr(_of_job, "memory", None)
    if memory is None:
        return compute()
    key, codes = digest(*inputs()), _codes(points)
    results = memory.find(key, codes)
    if results is None:
        results = compute()
        memory.add(key, codes, results)
    return results


def digest(*parts: Any) -> str:
    """Of arrays, and of plain values that their `repr` tells in full."""
    made = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            made.update(f"{part.dtype} {part.shape}".encode())
            made.update(np.ascontiguousarray(part).data)
        else:
            made.update(f"{part!r};".encode())
    return made.hexdigest()


def _codes(columns: Sequence[Array]) -> Array:
    """64 bits for each point, which those of two different points share by a chance of 1 in 10¹⁹."""
    codes = np.zeros(len(columns[0]) if columns else 0, np.uint64)
    for column in columns:
        codes = (codes ^ np.ascontiguousarray(column, float).view(np.uint64)) * _MIXER
        codes ^= codes >> np.uint64(32)
    return codes
