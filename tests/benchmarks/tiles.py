"""The tiled solver against the exact one."""

import gravigrid
import numpy as np
import rasterio
from helpers.surveys import new_mexico, tracks

from .measure import has_data, heading, row


def run(folder):
    surveys = [("Tracks in a sparse net", tracks(1000)[:3], "0.02deg")]
    if has_data():
        surveys.append(("New Mexico", new_mexico()[:3], "0.02deg"))
    heading("Difference in % of the error", "values, RMS", "values, largest", "errors, RMS", "errors, largest")
    for name, stations, cell in surveys:
        options, rasters = {"errors": "formal", "cell": cell}, []
        for solver in ("tiled", "exact"):
            field = gravigrid.fit(*stations, **options | {"solver": solver})
            field.grid(folder / solver, overwrite=True)
            rasters.append([rasterio.open(folder / solver / file).read(1) for file in ("anomaly.tif", "error.tif")])
        shares = 100 * np.subtract(*rasters) / rasters[1][1]
        row(name, *(float(figure) for share in shares for figure in (np.sqrt(np.mean(share**2)), abs(share).max())))
