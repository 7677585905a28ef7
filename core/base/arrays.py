"""Array type names, and small helpers on arrays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from typing import TypeAlias  # novermin

Array: TypeAlias = np.ndarray

#: 95% of normal misses lie within so many standard errors.
BAND_95 = 1.96
# The mean of √|t| for a standard normal t.
_MEAN_ROOT = 0.822


def chunks(count: int, size: int) -> Iterator[slice]:
    """Slices of at most `size` items that cover `range(count)`."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def spread_indices(count: int, most: int) -> Array:
    """At most `most` indices below `count`, scattered but the same on every call."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def rows_of(array: Array, index: Any) -> Array:
    """`array[index]`. For rows that are picked by their numbers, `take` is several times as quick."""
    if isinstance(index, np.ndarray) and index.dtype != bool:
        return array.take(index, axis=0)
    return array[index]


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def trimmed_rms(values: Array) -> float:
    """The RMS without the largest twentieth, which may be blunders."""
    return rms(np.sort(abs(values))[: len(values) - len(values) // 20])


def spread_by_roots(misses: Array, count: Array | int) -> Array:
    """The SD of each row, from the square roots of its `count` misses, which a blunder among them hardly sways.

    A row may be filled up with zeros.
    """
    return (np.sqrt(abs(misses)).sum(axis=1) / np.maximum(count, 1) / _MEAN_ROOT) ** 2 + 1e-9


def robust_spread(values: Array) -> float:
    """A standard deviation that a few blunders do not decide."""
    low, high = np.quantile(values, [0.16, 0.84])
    return float(high - low) / 2
