"""What a user could do instead: GMT's `blockmedian` and `surface`, with no levelling."""

import subprocess
import tempfile

import numpy as np

from .surveys import RADIUS


def spline_in_tension(lon, lat, value, at_lon, at_lat, cell_km):
    """The values at the places, from a grid in km with the tension that is advised for potential fields."""
    east = np.cos(np.radians(np.median(lat)))
    nodes = RADIUS * np.radians([np.append(lon, at_lon) * east, np.append(lat, at_lat)]).T / cell_km
    nodes += 4 - nodes.min(axis=0)
    cells = "-R0/{}/0/{} -I1".format(*(nodes.max(axis=0) // 32 * 32 + 64))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/given", np.column_stack([nodes[: len(lon)], value]))
        np.savetxt(f"{folder}/at", nodes[len(lon) :])
        line = f"gmt blockmedian given {cells} | gmt surface {cells} -T0.25 -Gs.nc && gmt grdtrack at -Gs.nc -Z"
        printed = subprocess.run(["sh", "-c", line], cwd=folder, capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), float)
