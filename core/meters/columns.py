"""Finding the columns of field books, bases and positions by their names."""

from __future__ import annotations

import re

from ..base.errors import GravigridError
from ..formats.table import Table, naming_column, words_in


def column_named(table: Table, *spellings: str) -> int | None:
    """The first column whose words, joined by spaces, match a pattern; the patterns are tried in turn."""
    names = [" ".join(words_in(name)) for name in table.names]
    for spelling in spellings:
        for index, name in enumerate(names):
            if re.fullmatch(spelling, name):
                return index
    return None


def station_column(table: Table) -> int:
    found = naming_column(table.names)
    if found is None:
        found = column_named(table, r"(station|stn|sta|stat|point|pt|site|base|mark)\b.*")
    if found is None:
        raise GravigridError(
            f"No column of {table.name} names the stations. Call it 'station'. {table.describe_columns()}"
        )
    return found
