"""A synthetic survey to try things on. Nothing in it was measured."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.earth import normal_gravity, plate_gradient
from ..formats.crs import WGS84
from ..formats.csv_writer import write_csv
from ..formats.gdal import RasterInfo, backend
from ..formats.raster import Grid
from ..formats.staging import Staging
from .demo_meter import METER_FILES, write_meter_files

_GRID = Grid(WGS84, 9.9, 47.1, 0.01, 0.01, (120, 170))
# So many stations are ten days' work with the gravimeter.
_READ = 161


def write_demo(folder: str | Path, overwrite: bool = True, with_meter: bool = False) -> tuple[Path, ...]:
    """The stations and their DEM: hills over buried masses, with 0.5 mGal of noise and three blunders.

    `with_meter` adds the readings of a gravimeter at some of them.
    """
    generator = np.random.default_rng(7)
    hills = generator.uniform([10.6, 46, 4, 150], [11.6, 47, 14, 700], (22, 4))
    masses = generator.uniform([10, 46, 10, -35], [11.5, 47, 25, 35], (18, 4))

    def height(lon: Array, lat: Array) -> Array:
        return 300 + sum(size * np.exp(-_squared_km(lon, lat, x, y) / width**2) for x, y, width, size in hills)

    lon, lat = generator.uniform([10, 46], [11.5, 47], (700, 2)).round(5).T
    buried = sum(size * (1 + _squared_km(lon, lat, x, y) / depth**2) ** -1.5 for x, y, depth, size in masses)
    free_air = buried + plate_gradient(2670) * (height(lon, lat) - 700)
    anomaly = free_air + generator.normal(0, 0.5, len(lon))
    anomaly[[100, 300, 500]] += [15, -20, 12]
    names = "synthetic-stations.csv", "synthetic-dem.tif", *METER_FILES * with_meter
    with Staging(folder) as staging:
        staging.check(names, overwrite)
        columns = {"lon": lon, "lat": lat, "height": height(lon, lat).round(1), "anomaly": anomaly.round(2)}
        write_csv(staging.folder / names[0], columns)
        info = RasterInfo(_GRID.shape, _GRID.transform, WGS84, 1.0, 0.0)
        with backend().create_geotiff(str(staging.folder / names[1]), info, "float32", -9999, "m", {}) as write:
            write(0, height(*_GRID.lon_lat(slice(0, _GRID.shape[0]))).reshape(_GRID.shape))
        if with_meter:
            gravity = free_air + normal_gravity(lat, columns["height"])
            write_meter_files(staging.folder, *(each[:_READ] for each in (lon, lat, columns["height"], gravity)))
        staging.publish()
    return tuple(staging.destination / name for name in names)


def _squared_km(lon: Array, lat: Array, x: float, y: float) -> Array:
    return ((lon - x) * 76.5) ** 2 + ((lat - y) * 111.2) ** 2
