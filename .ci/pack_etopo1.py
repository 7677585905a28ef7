"""Writes resources/ETOPO1.npz: `python .ci/pack_etopo1.py ETOPO1-10min.tif`.

The raster holds NOAA's ETOPO1 (ice surface) in whole metres, at nodes 10′ apart from 90° N and 180° W.
"""

from __future__ import annotations

import sys

import numpy as np
from gravigrid.core.formats.gdal import backend
from gravigrid.core.terrain.earth_relief import FILE, GRID, write_packed


def main(source: str) -> None:
    rows, columns = GRID.shape
    write_packed(backend().read_window(source, slice(0, rows), slice(0, columns), GRID.shape).astype(np.int16))
    print(f"{FILE}: {FILE.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main(sys.argv[1])
