"""The tutorial's three jobs, done as its reader would do them. GRAVIGRID_SCREENSHOTS keeps its pictures."""

import json
import os
from pathlib import Path

import numpy as np
import processing
from helpers.desktop import (
    click,
    iface,
    imported,
    layer_named,
    press,
    problems,
    screenshot,
    scroll_to,
    window_of,
)
from helpers.files import read_raster
from helpers.surveys import write_table
from qgis.core import QgsFeature, QgsPoint, QgsVectorLayer


def results(dock):
    assert not problems()
    return json.loads((dock.panel.grid.results / "recipe.json").read_text())["results"]


def test_a_bouguer_map_of_southern_africa_with_qc(dock, data):
    imported(dock, data / "southern-africa" / "gravity.csv", quantity="gravity")
    dock.panel.set_values({"predict": "bouguer", "max_distance": "50km", "cell": "0.1deg"})
    press(dock, dock.run_button)
    first, check = results(dock), dock.panel.check
    assert first["stations"] == 14_359 and first["loo_rms"] < 4 and 0 < first["outliers"] < 144
    assert -130 < np.nanmedian(read_raster(layer_named("Bouguer").source())[0]) < -80
    scroll_to(dock, check)
    screenshot("southern-africa")
    check.table.selectRow(0)
    click(check.exclude)
    assert len(dock.panel.recipe().excluded) == 1 and dock.panel.grid.is_stale


def test_a_free_air_grid_of_new_mexico_with_egm96_and_the_dem(dock, data):
    imported(dock, data / "new-mexico" / "gravity.dat", id="1", lat="2", lon="3", height="4", value="5")
    trend = dock.panel.trend
    dock.panel.set_values({"trend": "egm:360", "dem": str(data / "new-mexico" / "dem.gri"), "cell": "0.01deg"})
    press(dock, trend.analyse)
    trend.charts.chooser.setCurrentIndex(1)
    scroll_to(dock, trend)
    screenshot("height-slope")
    more = dock.panel.more
    more.jobs.setCurrentIndex(more.jobs.findData("degree"))
    more.set_values({"degrees": "40,180,360"})
    press(dock, more.start)
    study = window_of(dock, "FindingsWindow")
    assert (np.diff(next(iter(study.findings.tables.values()))["residual_sd"]) < 0).all()
    screenshot("degree-study", study)
    study.close()
    press(dock, dock.run_button)
    assert results(dock)["loo_rms"] < 3.2 and np.isfinite(read_raster(layer_named("Free-air").source())[0]).all()
    dock.panel.covariance.charts.chooser.setCurrentIndex(1)
    scroll_to(dock, dock.panel.covariance)
    screenshot("new-mexico")
    if os.environ.get("GRAVIGRID_SCREENSHOTS"):
        dock.panel.set_values({"covariance": "gm3"})
        press(dock, dock.panel.covariance.tune)
        screenshot("loo-surface", dock.panel.covariance)


def test_a_quasigeoid_of_auvergne_that_converts_heights(dock, data, tmp_path):
    survey = data / "auvergne"
    gravity = np.loadtxt(survey / "gravity.csv", delimiter=",", skiprows=1).reshape(200, 300, 5)
    # A part of the stations keeps this quick.
    lon, lat, height, value, _ = gravity[40:160:4, 65:230:4].reshape(-1, 5).T
    imported(dock, survey / "gnss-levelling.dat", lat="1", lon="2", value="3", quantity="zeta")
    marks = dock.panel.stations.entries[0].layer, dock.panel.stations.entries[0].source(), False
    table = Path(write_table(tmp_path / "gravity.csv", lon=lon, lat=lat, height=height, free_air=value))
    imported(dock, table, value="4", height="3", quantity="anomaly")
    dock.panel.stations.add_entry().set_source(*marks)
    dock.panel.set_values({"predict": "zeta", "formats": ("gtg",), "cell": "0.02deg"})
    press(dock, dock.run_button)
    (fit,) = results(dock)["marks"]
    assert fit["marks"] == 75 and fit["sd_after_surface"] < fit["sd"] < 0.04
    iface.messageBar().clearWidgets()
    scroll_to(dock, dock.panel.stations)
    screenshot("auvergne")
    lat, lon, zeta = np.loadtxt(survey / "gnss-levelling.dat").T
    points = QgsVectorLayer("PointZ?crs=EPSG:4326", "GNSS", "memory")
    for each in zip(lon, lat, 500 + zeta):
        feature = QgsFeature()
        feature.setGeometry(QgsPoint(*each))
        points.dataProvider().addFeature(feature)
    grid = dock.panel.grid.results / "anomaly.gtg.tif"
    options = f'-s_srs EPSG:4979 -t_srs "+proj=longlat +datum=WGS84 +geoidgrids={grid}"'
    asked = {"INPUT": points, "OPTIONS": options, "OUTPUT": str(tmp_path / "levelled.gpkg")}
    levelled = QgsVectorLayer(processing.run("gdal:convertformat", asked)["OUTPUT"])
    heights = np.array([each.geometry().constGet().z() for each in levelled.getFeatures()])
    assert len(heights) == 75 and np.sqrt(np.mean((heights - 500) ** 2)) < 0.03
