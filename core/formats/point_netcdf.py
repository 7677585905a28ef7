"""Points in netCDF, as CF and Geoscience Australia lay them out: a variable for each column, along one dimension."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import GravigridError
from .gdal import Variable, backend
from .table import Table, check_rows, usual_column

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# What netCDF leaves in cells that were never written. Of a byte, every value may be data.
_DEFAULT_FILLS = {
    "int16": -32767,
    "uint16": 65535,
    "int32": -2147483647,
    "uint32": 4294967295,
    "int64": -9223372036854775806,
    "uint64": 18446744073709551614,
    "float32": 9.969209968386869e36,
    "float64": 9.969209968386869e36,
}
_ELLIPSOIDAL = "height_above_reference_ellipsoid"
# The attributes by which CF marks a role, with a pattern for their texts. The first that a variable has counts.
_MARKS = {
    "lon": (
        ("standard_name", "longitude"),
        ("units", "degrees?_?e(ast)?"),
        ("standard_name", "projection_x_coordinate"),
    ),
    "lat": (
        ("standard_name", "latitude"),
        ("units", "degrees?_?n(orth)?"),
        ("standard_name", "projection_y_coordinate"),
    ),
    "height": (
        ("standard_name", "altitude|height_above_mean_sea_level"),
        ("standard_name", _ELLIPSOIDAL),
        ("axis", "z"),
        # That of the ground, which is the gravimeter's only if the file has no other.
        ("standard_name", "surface_altitude"),
    ),
    "time": (("standard_name", "time"), ("axis", "t")),
    "line": (("cf_role", "trajectory_id"),),
}


def read_point_netcdf(path: str) -> Table:
    name = Path(path).name
    variables = backend().read_variables(path, partial(check_rows, name))
    filled = {key: each for key, each in variables.items() if len(each.values)}
    arrays = {key: each for key, each in filled.items() if each.dimensions}
    lon, lat = (_variable_for(arrays, role) for role in ("lon", "lat"))
    if not (lon and lat) or filled[lon].dimensions != filled[lat].dimensions:
        raise GravigridError(
            f"{name} holds no points: it needs a longitude and a latitude along one dimension, with usual names or "
            "CF's standard_name. A grid can be the DEM or the reference."
        )
    along, count = filled[lon].dimensions, len(filled[lon].values)
    owners = _owners(name, arrays, along[0], count)
    table = Table(name, [], [], np.arange(1, count + 1), "point")
    columns = {}
    for key, variable in filled.items():
        if variable.dimensions == along:
            cells = _cells(variable)
        elif variable.dimensions and variable.dimensions[0] in owners:
            cells = _looked_up(_cells(variable), owners[variable.dimensions[0]])
        elif len(variable.values) == 1 and any(_marked({key: variable}, role) for role in ("height", "line")):
            # A single trajectory has one name, and may keep one height.
            cells = _cells(variable) * count
        else:
            continue
        # A column of texts is stored as indices into a variable that lists them.
        listed = str(variable.attributes.get("lookup", key.removesuffix("_index")))
        is_index = listed in arrays and arrays[listed].dimensions != along and listed != key
        if is_index and filled[listed].dimensions[0] not in owners:
            key, cells = listed, _looked_up(_cells(filled[listed]), cells)
        if _text(variable, "positive") == "down":
            table.downward.add(len(table.names))
        if _text(variable, "standard_name") == _ELLIPSOIDAL:
            table.ellipsoidal.add(len(table.names))
        table.add(key, cells, str(variable.attributes.get("units", "")))
        columns[key] = variable
    table.roles = {role: table.names.index(key) for role in _MARKS if (key := _marked(columns, role))}
    systems = (each.attributes.get(key) for each in variables.values() for key in ("crs_wkt", "spatial_ref"))
    table.crs = next((str(each) for each in systems if each), "")
    return table


def _text(variable: Variable, attribute: str) -> str:
    return str(variable.attributes.get(attribute, "")).strip().lower()


def _marked(variables: dict[str, Variable], role: str) -> str:
    """The variable that the attributes give the role; of several, the one with a usual name. Else empty."""
    for attribute, pattern in _MARKS[role]:
        keys = [key for key, each in variables.items() if re.fullmatch(pattern, _text(each, attribute))]
        if keys:
            return keys[usual_column(keys, role) or 0]
    return ""


def _variable_for(variables: dict[str, Variable], role: str) -> str:
    usual = usual_column(list(variables), role)
    return _marked(variables, role) or ("" if usual is None else list(variables)[usual])


def _owners(name: str, variables: dict[str, Variable], along: str, count: int) -> dict[str, list[Any]]:
    """For each dimension of trajectories in CF's ragged arrays, the index of the one that each point belongs to."""
    owners = {}
    for key, each in variables.items():
        if each.attributes.get("sample_dimension") == along:
            sizes = [cell or 0 for cell in _cells(each)]
            if min(sizes) < 0 or sum(sizes) > count:
                raise GravigridError(f"The counts in {key} of {name} do not add up to its {count:,} points.")
            owners[each.dimensions[0]] = np.repeat(range(len(sizes)), sizes).tolist() + [None] * (count - sum(sizes))
        elif "instance_dimension" in each.attributes and each.dimensions == (along,):
            owners[str(each.attributes["instance_dimension"])] = _cells(each)
    return owners


def _looked_up(listed: list[Any], indices: list[Any]) -> list[Any]:
    by_index = dict(enumerate(listed))
    return [by_index.get(index) for index in indices]


def _cells(variable: Variable) -> list[Any]:
    """Unpacked, with None for what is missing."""
    stored, given = np.asarray(variable.values), variable.attributes
    if stored.dtype.kind not in "iuf":
        return [(cell or "").strip(" \0") for cell in stored.tolist()]
    is_missing = _is_marked_missing(stored, given)
    low, high = given.get("valid_min", -np.inf), given.get("valid_max", np.inf)
    limits = np.ravel(given.get("valid_range", [low, high]))
    if stored.dtype.kind == "i" and _text(variable, "_Unsigned") == "true":
        stored = stored.view(stored.dtype.str.replace("i", "u"))
        limits = np.where(np.isfinite(limits) & (limits < 0), limits + 256.0**stored.itemsize, limits)
    values = stored.astype(float) * float(given.get("scale_factor", 1)) + float(given.get("add_offset", 0))
    if len(limits) == 2 and limits.dtype.kind in "iuf":
        # CF gives the limits in the stored type. Fractional types beside packed integers mean the unpacked values.
        kinds = {np.asarray(given[key]).dtype.kind for key in ("valid_range", "valid_min", "valid_max") if key in given}
        judged = values if stored.dtype.kind != "f" and "f" in kinds else stored
        limits = limits.astype(judged.dtype if judged.dtype.kind == "f" else float)
        is_missing |= (judged < limits[0]) | (judged > limits[1])
    cells = np.where(is_missing, np.nan, values).tolist()
    return [None if each != each else int(each) if each.is_integer() else each for each in cells]


def _is_marked_missing(stored: Array, given: dict[str, Any]) -> Array:
    """Marks are compared in the variable's own type, since single precision cannot tell 979500020 from 979500032."""
    marks = []
    for mark in (given.get("_FillValue", _DEFAULT_FILLS.get(stored.dtype.name, ())), given.get("missing_value", ())):
        try:
            marks += np.ravel(mark).astype(float).tolist()
        except ValueError:
            # A text such as 'none' marks no number.
            continue
    is_missing = np.isin(stored.astype(float), marks)
    if stored.dtype.kind == "f":
        # Where variable and mark differ in precision, a fraction such as -99999.9 agrees only in the lesser.
        rounded = [mark for mark in marks if stored.itemsize == 4 or not mark.is_integer() or abs(mark) > 1e15]
        with np.errstate(over="ignore"):
            is_missing |= np.isin(stored.astype("f4"), np.array(rounded, "f4"))
    return is_missing
