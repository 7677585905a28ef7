"""The unit of each chosen column: the user's, the file's, or the only one that the numbers can have."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from ..base.units import UNITS, Unit
from ..formats.numbers import parse_numbers, without_sentinels
from ..formats.table import Table
from ..recipe.quantities import QUANTITIES
from ..recipe.source import Source

#: Observed gravity lies between these, in mGal, from the highest flight to the poles.
GRAVITY_RANGE = 970_000, 990_000
# No anomaly has the size of observed gravity in the first three. One of 9.8 or 980 mGal is nothing unusual.
_FINE_UNITS, _COARSE_UNITS = ("um/s2", "ugal", "nm/s2"), ("m/s2", "gal")
_NAMES_GRAVITY = re.compile(r"grav|obs|^o?g(?![a-z])", re.IGNORECASE)
# So many cells tell the size of a column that was not chosen.
_SAMPLE = 50
_LENGTHS = ("height", "water_depth")


def conversions(table: Table, source: Source, roles: tuple[str, ...]) -> tuple[dict[str, float], list[str]]:
    """The factor that turns the column of each role into the project's unit, and notes that say so."""
    sizes, notes, of_value = {}, [], None
    for role in (each for each in roles if getattr(source, each)):
        index, quantity = table.index(getattr(source, role)), QUANTITIES[source.quantity]
        name, base = table.names[index], "m" if role in _LENGTHS else quantity.unit
        given = UNITS.get({"value": source.unit, "height": source.height_unit}.get(role, ""))
        if given and given.base != base:
            raise GravigridError(f"{given.label} is no unit of the {quantity.label.lower()} (--unit, --quantity).")
        unit = given or certain_unit(table, index)
        if unit and unit.base != base:
            notes.append(f"{table.name}: column {name} seems to be in {unit.label}, but is taken as {base}.")
            unit = None
        if role == "value":
            if base == "mGal" and not given and (unit is None or unit.size == 1):
                unit, note = _by_size(table, index, unit, quantity.is_absolute)
                notes += filter(None, [note])
            of_value = unit
        elif role not in _LENGTHS:
            unit = unit or of_value
        sizes[role] = unit.size if unit else 1.0
        if unit and unit.size != 1:
            notes.append(f"{table.name}: converted column {name} from {unit.label} to {base}.")
        if role == "height" and index in table.downward:
            sizes[role] = -sizes[role]
            notes.append(f"{table.name}: column {name} counts downwards, so its sign is turned.")
    return sizes, notes


def certain_unit(table: Table, index: int) -> Unit | None:
    unit = table.unit(index)
    if unit and unit.is_ambiguous:
        raise GravigridError(
            f"{table.name}, column {table.names[index]}: the factor in its unit may mean larger or smaller numbers. "
            "Give the unit (--unit, --height-unit), or write the size of one step before it, as in '0.01 mGal'."
        )
    return unit


def _by_size(table: Table, index: int, declared: Unit | None, is_absolute: bool) -> tuple[Unit | None, str]:
    """The unit of values that are taken for mGal so far, and a note if there is reason to doubt that."""
    name, values = table.names[index], without_sentinels(table.numbers(index))
    unit = _unit_of_gravity(values, _FINE_UNITS + _COARSE_UNITS if is_absolute else _FINE_UNITS)
    if unit:
        typical = f"{float(f'{np.nanmedian(values):.3g}'):,.12g}"
        return unit, f"{table.name}: column {name} is near {typical}, which can only be gravity in {unit.label}."
    if declared or is_absolute:
        return declared, ""
    for other, other_name in enumerate(table.names):
        if _NAMES_GRAVITY.search(other_name) and not table.unit(other):
            with suppress(GravigridError):
                sample = parse_numbers(table.columns[other][:_SAMPLE], str, table.decimal)
                if found := _unit_of_gravity(sample, _FINE_UNITS):
                    return None, (
                        f"{table.name}: column {name} has no unit and is taken as mGal, but {other_name} is in "
                        f"{found.label}. If {name} is too, say so (--unit)."
                    )
    return None, ""


def _unit_of_gravity(values: Array, keys: tuple[str, ...]) -> Unit | None:
    """Of these units, the one in which the values are observed gravity."""
    if not np.isfinite(values).any():
        return None
    typical = np.nanmedian(values)
    return next((UNITS[key] for key in keys if GRAVITY_RANGE[0] < typical * UNITS[key].size < GRAVITY_RANGE[1]), None)
