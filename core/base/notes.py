"""Notes for the user are sentences. Some of them put the whole result in doubt."""

from __future__ import annotations

import re
from collections.abc import Iterable

_ONLY_INFORMS = re.compile(
    r"(^|: )([Cc]onverted|Chosen automatically|Excluded by hand|taken from the|The lake at|Removed as"
    r"|the rows are taken as the|the times are not used)"
)


class Doubt(str):
    """A note that lowers the verdict and is printed on the map, in the few words of its `brief`."""

    brief: str

    def __new__(cls, text: str, brief: str = "") -> Doubt:
        doubt = super().__new__(cls, text)
        doubt.brief = brief
        return doubt


def counted(count: int, noun: str) -> str:
    """As in '1 station' and '1,200 stations'."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def only_informs(note: str) -> bool:
    """Whether it says no more than that something was done as it should be."""
    return bool(_ONLY_INFORMS.search(note))


def doubts_in(notes: Iterable[str]) -> list[str]:
    """In brief."""
    return list(dict.fromkeys(note.brief for note in notes if isinstance(note, Doubt)))


def caveat(notes: Iterable[str]) -> str:
    """One sentence for a map; empty if there is no doubt."""
    doubts = doubts_in(notes)
    return f"In doubt: {'; '.join(doubts)}." if doubts else ""
