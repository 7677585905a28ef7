"""Finding the column names among the lines above a text table."""

from __future__ import annotations

import re
from typing import Callable

from .numbers import looks_numeric
from .table import USUAL_NAMES, usual_column


def find_header(
    above: list[str], first_row: str, delimiter: str, width: int, split: Callable[[str, str], list[str]]
) -> tuple[list[str], list[str]]:
    """The names, or none; and a note if a header could not be matched to the columns."""
    fitting, notes = [], []
    for number, line in list(enumerate(above, 1))[-60:]:
        text = re.sub(r"^\s*[#%/!]+", lambda mark: " " * len(mark[0]), line)
        names = [name.strip() for name in split(text, delimiter)]
        while len(names) > width and not names[-1]:
            names.pop()
        if not re.search(r"[^\W\d_]", text) or sum(map(looks_numeric, names)) > len(names) / 2:
            continue
        if delimiter == " " and len(names) > width:
            names = _joined(text, names, first_row, width)
        if len(names) == width:
            known = sum(usual_column(names, role) is not None for role in USUAL_NAMES)
            # A comment that happens to have as many words is no header.
            if known or text == line or delimiter != " ":
                fitting.append((known, text == line, sum(map(bool, names)), number, names))
        elif _coordinates(names):
            notes = [f"The header on line {number} has {len(names)} names for {width} columns."]
    if not fitting or (notes and not max(fitting)[0]):
        return [], notes
    return max(fitting)[-1], []


def _coordinates(names: list[str]) -> list[int]:
    return [index for index in (usual_column(names, "lon"), usual_column(names, "lat")) if index is not None]


def _joined(line: str, words: list[str], first_row: str, width: int) -> list[str]:
    """The words of a spaced header joined into names, where only one way of doing so fits."""
    spaced = re.split(r"\s{2,}|\t", line.strip())
    if len(spaced) == width:
        return spaced
    with_units = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])*", line)
    if len(with_units) == width:
        return with_units
    cells = [match.span() for match in re.finditer(r"\S+", first_row)]
    aligned: list[list[str]] = [[] for _ in cells]
    for word in re.finditer(r"\S+", line):
        gaps = [max(start - word.end(), word.start() - stop) for start, stop in cells]
        aligned[gaps.index(min(gaps))].append(word[0])
    if "  " in first_row.strip() and len(aligned) == width and all(aligned):
        return [" ".join(each) for each in aligned]
    # Usual names stand alone; if the other words form a single run, that run is the name with spaces.
    alone = {*_coordinates(with_units), *(index for index, word in enumerate(with_units) if _stands_alone(word))}
    others = [index for index in range(len(with_units)) if index not in alone]
    runs = [index for index in others if index + 1 in others]
    if len(runs) == len(with_units) - width:
        for index in runs[::-1]:
            with_units[index : index + 2] = [" ".join(with_units[index : index + 2])]
        return with_units
    return words


def _stands_alone(word: str) -> bool:
    return word.lower() in (*USUAL_NAMES["height"], "id", "sigma")
