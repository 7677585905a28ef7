"""Stations' names as people type them."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..base.arrays import Array

_LISTED = 40


def plain_name(name: str) -> str:
    """Without spaces around it, and a number without the zeros that a meter writes after it."""
    name = " ".join(name.split())
    return name.rstrip("0").rstrip(".") if re.fullmatch(r"-?\d+\.\d*", name) else name


def loose_name(name: str) -> str:
    """What 'BM-007', 'bm 7' and 'Bm7' share. Two numbers stay apart, so that 1-12 is not 11-2."""
    parts = re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", plain_name(name)).casefold())
    sign = "-" if re.match(r"-\d", name.strip()) else ""
    return sign + re.sub(
        r"(?<=\D) (?=\D)", "", " ".join(str(int(each)) if each.isdecimal() else each for each in parts)
    )


def partners(names: Sequence[str], others: Sequence[str]) -> Array:
    """For each name the index of its partner among the others, or −1.

    Names match in any letter case. Failing that they match loosely, if no other name on either side does as well.
    """
    found = np.full(len(names), -1, np.int64)
    for spelled in (lambda name: plain_name(name).casefold(), loose_name):
        free = set(range(len(others))) - set(found.tolist())
        candidates = _by_spelling((spelled(others[index]), index) for index in sorted(free))
        wanting = _by_spelling((spelled(names[index]), index) for index in np.flatnonzero(found < 0).tolist())
        for spelling, indices in wanting.items():
            if len(indices) == 1 and len(candidates.get(spelling, ())) == 1:
                found[indices[0]] = candidates[spelling][0]
    return found


def _by_spelling(pairs: Iterable[tuple[str, int]]) -> dict[str, list[int]]:
    indices = defaultdict(list)
    for spelling, index in pairs:
        indices[spelling].append(index)
    return indices


def listed(names: Iterable[str]) -> str:
    """For a note. The report has all of a longer list in a table."""
    names = list(names)
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more
