"""GDAL on a task's thread, while the desktop goes on opening and closing its layers."""

import subprocess
import sys

from helpers.surveys import write_table

_LAYER = """<OGRVRTDataSource><OGRVRTLayer name="points"><SrcDataSource>points.csv</SrcDataSource>
<GeometryField encoding="PointFromColumns" x="lon" y="lat"/></OGRVRTLayer></OGRVRTDataSource>"""
_RACE = """
from concurrent.futures import ThreadPoolExecutor
from gravigrid.core.base.progress import SILENT
from gravigrid.core.formats.gdal_osgeo import copy_vector, layer_names
from osgeo import gdal

copy_vector("points.vrt", "points.gpkg", SILENT, format="GPKG")
with ThreadPoolExecutor(1) as pool:
    opened = [pool.submit(layer_names, "points.vrt") for _ in range(1000)]
    while not opened[-1].done():
        gdal.OpenEx("points.gpkg", gdal.OF_VECTOR)
print(*{each.result()[0] for each in opened}, gdal.GetConfigOption("GDAL_XML_VALIDATION"))
"""


def test_a_virtual_layer_opens_while_another_thread_closes_geopackages(tmp_path):
    """It runs in a process of its own, which the GDAL of QGIS 3.44 kills if it validates the layer."""
    write_table(tmp_path / "points.csv", lon=[10, 11], lat=[45, 46])
    (tmp_path / "points.vrt").write_text(_LAYER)
    ended = subprocess.run([sys.executable, "-c", _RACE], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0 and ended.stdout.split() == ["points", "None"], ended.stderr
