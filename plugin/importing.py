"""Tables of any format as point layers, with all their columns."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.base.arrays import Array
from ..core.base.errors import GravigridError
from ..core.base.progress import Progress
from ..core.base.units import declared_unit, named_unit
from ..core.formats.csv_writer import write_csv
from ..core.formats.numbers import without_sentinels
from ..core.formats.staging import Staging, explained
from ..core.formats.table import Z_COLUMN, Table
from ..core.formats.times import SECONDS, time_unit, time_unit_in_name
from ..core.recipe.source import SOURCE_OPTIONS, Source
from ..core.stations.positions import coordinate_columns, locate, position_columns
from ..core.stations.reading import stations_and_rows, with_declared_columns
from .folders import unused
from .point_files import unused_name, write_point_layer

_CONVERTED = "Columns whose unit the file gave apart from their names are stored in mGal, m or seconds."
# SQLite allows 2,000 columns, two of which a GeoPackage takes for itself.
_MOST_FIELDS = 1998
_WHOLE_NUMBER = re.compile(r"-?\d{1,18}|")


class Imported(NamedTuple):
    path: Path
    #: The chosen columns, as fields of the layer.
    source: Source
    notes: list[str]


def import_table(table: Table, source: Source, folder: Path, progress: Progress, keeps_keys: bool = False) -> Imported:
    """A GeoPackage in `folder` of the rows that have a position, and a number that could be their value.

    If it `keeps_keys`, a field numbers the stations as the table did, so that a recipe's keys still mean the same.
    """
    if len(table.names) > _MOST_FIELDS:
        raise GravigridError(
            f"{table.name} has {len(table.names):,} columns, and a layer holds {_MOST_FIELDS:,}. Remove some of them."
        )
    source = with_declared_columns(table, source)
    stations, has_number = stations_and_rows(table, source, progress.part(0, 0.2))
    places, notes = locate(table, source), list(stations.notes)
    roles = [role for role, each in SOURCE_OPTIONS.items() if each.step == "source" and each.kind == "column"]
    chosen = {role: table.index(getattr(source, role)) for role in roles if source.column(role)}
    # A unit that the user gave replaces the file's, and is applied when the layer is read.
    units = {"value": source.unit, "height": source.height_unit, "time": source.time_unit}
    time_column = chosen.get("time", table.usual_index("time"))
    overruled = [{**chosen, "time": time_column}.get(role) for role, unit in units.items() if unit]
    names, columns, kinds = _field_names(table), dict(position_columns(places)), {}
    coordinates = coordinate_columns(table, source) if table.xy is None else ()
    for index in progress.part(0.2, 0.4).each(range(len(names))):
        size = 1.0 if index in overruled else _size(table, index, names[index], index == time_column)
        # A layer cannot say that a column counts downwards, so heights are turned now. Other depths stay depths.
        if index in table.downward and index in (chosen.get("height"), table.usual_index("height")):
            size = -size
        kinds[names[index]], columns[f"c{index}"] = _typed(table, index, size)
        if kinds[names[index]] != "String" and index not in coordinates:
            has_number |= np.isfinite(without_sentinels(table.numbers(index)))
        notes += [_CONVERTED] * (size != 1 and _CONVERTED not in notes)
    row_field = names[table.index(source.row)] if source.row else ""
    if keeps_keys and not row_field:
        row_field = unused_name("row", {name.lower() for name in names})
        kinds[row_field], columns["row"] = "Integer64", table.rows
    kept = has_number & np.isfinite(places.lon + places.lat)
    target = unused(folder, re.sub(r"\W+", "_", Path(table.name).stem, flags=re.ASCII), ".gpkg")
    with Staging(folder) as staging, explained(folder):
        copy = staging.folder / target.with_suffix(".csv").name
        write_csv(copy, {name: cells[kept] for name, cells in columns.items()}, progress.part(0.4, 0.7), exact=True)
        write_point_layer(copy, kinds, places.site, progress.part(0.7, 1), list(columns)[2:])
        copy.unlink()
        staging.publish()
    fields: dict[str, Any] = {role: names[index] for role, index in chosen.items()}
    in_layer = replace(source, path="", lon="", lat="", station_crs="", layer="", row=row_field, **fields)
    return Imported(target, in_layer, notes)


def _field_names(table: Table) -> list[str]:
    names: list[str] = []
    for index, name in enumerate(table.names):
        name = "z" if name == Z_COLUMN else name if table.has_header and name else f"column_{len(names) + 1}"
        unit = declared_unit(table.units.get(index, ""))
        if unit and unit.is_ambiguous:
            # It cannot be converted, so the name carries it, and whoever uses the field is asked.
            name += f" ({table.units[index].strip(' ()[]')})"
        names.append(unused_name(name, {each.lower() for each in names}))
    return names


def _size(table: Table, index: int, field: str, is_time: bool) -> float:
    """A layer has no row of units, so a column is stored in the unit that its name says, or else in mGal, m or s."""
    unit, named = table.unit(index), named_unit(field)
    if not unit:
        # Elsewhere 'min' may be minutes of arc.
        declared = time_unit(table.units.get(index, "")) if is_time or " since " in table.units.get(index, "") else ""
        return SECONDS.get(declared, 1.0) / SECONDS.get(time_unit_in_name(field) or "seconds", 1.0) if declared else 1.0
    return unit.size / (named.size if named else 1.0)


def _typed(table: Table, index: int, size: float) -> tuple[str, Array]:
    """The column's OGR type, and its cells."""
    texts = table.texts(index)
    # Names such as 007 are text, and whole numbers stay whole.
    if size == 1 and all(map(_WHOLE_NUMBER.fullmatch, texts)):
        return "String" if any(re.match(r"0\d", each) for each in texts) else "Integer64", texts
    try:
        numbers = table.numbers(index)
    except GravigridError:
        return "String", texts
    return "Real", numbers if size == 1 else without_sentinels(numbers) * size
