"""Points in netCDF, as CF and Geoscience Australia lay them out: a variable for each column, along one dimension."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import GravigridError
from .gdal import Variable, backend
from .table import Table, usual_column

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def read_point_netcdf(path: str) -> Table:
    name, variables = Path(path).name, backend().read_variables(path)
    names = [key for key, each in variables.items() if len(each.values)]
    found = [usual_column(names, role) for role in ("lon", "lat")]
    along = {variables[names[index]].dimensions for index in found if index is not None}
    if None in found or len(along) != 1:
        raise GravigridError(f"{name} holds no points: it needs a longitude and a latitude along one dimension.")
    columns: dict[str, Any] = {}
    units = {}
    for key in (key for key in names if variables[key].dimensions in along):
        cells = _cells(variables[key])
        # A column of texts is stored as indices into a variable that lists them.
        listed = str(variables[key].attributes.get("lookup", key.removesuffix("_index")))
        is_index = listed in variables and variables[listed].dimensions not in along
        if is_index:
            texts = dict(enumerate(_cells(variables[listed])))
            cells = [texts.get(cell) for cell in cells]
        units[len(columns)] = str(variables[key].attributes.get("units", ""))
        columns[listed if is_index else key] = cells
    rows = np.arange(1, len(next(iter(columns.values()))) + 1)
    table = Table(name, list(columns), list(columns.values()), rows, "point", units=units)
    systems = (each.attributes.get(key) for each in variables.values() for key in ("crs_wkt", "spatial_ref"))
    table.crs = next((str(each) for each in systems if each), "")
    return table


def _cells(variable: Variable) -> list[Any]:
    values, given = np.asarray(variable.values), variable.attributes
    if values.dtype.kind not in "iuf":
        return values.tolist()
    values = values.astype(float)
    marks = [given[key] for key in ("_FillValue", "missing_value") if key in given]
    # The last is what netCDF leaves in cells that were never written.
    missing = np.isin(values.astype("f4"), np.hstack([*marks, 9.96921e36]).astype("f4")) | np.isnan(values)
    values = values * float(given.get("scale_factor", 1)) + float(given.get("add_offset", 0))
    return [None if gone else int(each) if each.is_integer() else each for each, gone in zip(values.tolist(), missing)]
