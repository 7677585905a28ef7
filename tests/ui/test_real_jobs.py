"""The manual's jobs, done as its reader would do them. GRAVIGRID_SCREENSHOTS keeps its pictures."""

import json
from pathlib import Path

import numpy as np
import processing
from helpers.desktop import (
    click,
    iface,
    imported,
    layer_named,
    notes,
    press,
    problems,
    screenshot,
    settle,
    turn_to,
    window_of,
)
from helpers.files import read_raster
from helpers.surveys import write_table
from osgeo import gdal
from qgis.core import QgsFeature, QgsLayoutExporter, QgsPoint, QgsVectorLayer


def results(dock):
    assert not problems()
    return json.loads((dock.panel.grid.results / "recipe.json").read_text())["results"]


def test_a_road_survey_from_a_spreadsheet_in_feet(dock, data, tmp_path):
    lon, lat, height, gravity = np.loadtxt(data / "southern-africa" / "gravity.csv", delimiter=",", skiprows=1).T
    road = (abs(lat + 26 - 0.6 * (lon - 28)) < 0.06) & (abs(lon - 28) < 1.5)
    columns = {"Longitude": lon, "Latitude": lat, "Elevation (ft)": height / 0.3048, "Observed gravity": gravity}
    table = write_table(tmp_path / "road.csv", **{name: each[road] for name, each in columns.items()})
    gdal.VectorTranslate(str(tmp_path / "road.xlsx"), gdal.OpenEx(table, open_options=["AUTODETECT_TYPE=YES"]))
    imported(dock, tmp_path / "road.xlsx")
    dock.panel.set_values({"predict": "bouguer"})
    press(dock, dock.run_button)
    screenshot("road")
    assert results(dock)["untested_share"] > 0.5 and "rest on little" in notes(dock)
    checked = [each["height"] for each in layer_named("Checked stations").getFeatures()]
    np.testing.assert_allclose(checked, height[road], atol=0.01)


def test_clear_lake_from_observed_gravity_to_a_printed_map_with_its_tilt(dock, data, tmp_path):
    survey = data / "clear-lake"
    imported(dock, survey / "gravity.csv", lon="3", lat="4", height="7", value="8", quantity="gravity")
    dem = str(survey / "dem-3s.tif")
    dock.panel.set_values({"predict": "complete-bouguer", "extras": ("tilt",), "cell": "0.01deg", "dem": dem})
    settle(dock)
    (remedy,) = dock.notes.rows[0].buttons
    assert "seem to be ellipsoidal" in dock.notes.texts()[0] and remedy.text() == "Height datum: Ellipsoid"
    click(remedy)
    press(dock, dock.run_button)
    ours = [each["value"] for each in layer_named("Checked stations").getFeatures()]
    assert abs(np.mean(ours - np.genfromtxt(survey / "gravity.csv", delimiter=",", skip_header=1)[:, 11])) < 1
    turn_to(dock, dock.panel.grid)
    screenshot("clear-lake")
    assert results(dock)["loo_rms"] < 1.3 and np.nanmax(abs(read_raster(layer_named("Tilt").source())[0])) <= 90
    click(dock.panel.grid.runs.print_layout)
    (designer,) = iface.openLayoutDesigners()
    screenshot("clear-lake-layout", designer.window())
    settings = QgsLayoutExporter.PdfExportSettings()
    settings.dpi = 50
    printed = QgsLayoutExporter(designer.layout()).exportToPdf(str(tmp_path / "map.pdf"), settings)
    designer.close()
    assert printed == QgsLayoutExporter.ExportResult.Success


def test_a_bouguer_map_of_southern_africa_with_qc(dock, data):
    imported(dock, data / "southern-africa" / "gravity.csv", quantity="gravity")
    dock.panel.set_values({"predict": "bouguer", "max_distance": "50km", "cell": "0.1deg"})
    press(dock, dock.run_button)
    first, check = results(dock), dock.panel.check
    assert first["stations"] == 14_359 and first["loo_rms"] < 4 and 0 < first["outliers"] < 144
    assert -130 < np.nanmedian(read_raster(layer_named("Bouguer").source())[0]) < -80
    assert iface.mapCanvas().extent().contains(layer_named("Checked").extent())
    turn_to(dock, check)
    screenshot("southern-africa")
    check.table.selectRow(0)
    screenshot("inspector")
    click(check.exclude)
    assert len(dock.panel.recipe().excluded) == 1 and dock.panel.grid.is_stale


def test_a_free_air_grid_of_new_mexico_with_egm96_and_the_dem(dock, data):
    imported(dock, data / "new-mexico" / "gravity.dat", id="1", lat="2", lon="3", height="4", value="5")
    trend = dock.panel.model
    dock.panel.set_values({"trend": "egm:360", "dem": str(data / "new-mexico" / "dem.gri"), "cell": "0.015deg"})
    press(dock, trend.analyse)
    assert trend.plots.headline.startswith("Removing the trend takes the SD from")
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
    turn_to(dock, dock.panel.model)
    screenshot("new-mexico")
    screenshot("loo-surface", dock.panel.model)


def test_a_quasigeoid_of_auvergne_that_converts_heights(dock, data, tmp_path):
    survey = data / "auvergne"
    gravity = np.loadtxt(survey / "gravity.csv", delimiter=",", skiprows=1).reshape(200, 300, 5)
    # A part of the stations keeps this quick.
    lon, lat, height, value, _ = gravity[40:160:4, 65:230:4].reshape(-1, 5).T
    imported(dock, survey / "gnss-levelling.dat", lat="1", lon="2", value="3", quantity="zeta")
    marks = dock.panel.stations.entries[0].layer, dock.panel.stations.entries[0].source(), False
    table = Path(write_table(tmp_path / "auvergne.csv", lon=lon, lat=lat, height=height, free_air=value))
    imported(dock, table, value="4", height="3", quantity="anomaly")
    dock.panel.stations.add_entry().set_source(*marks)
    dock.panel.set_values({"predict": "zeta", "formats": ("gtg",), "cell": "0.02deg"})
    press(dock, dock.run_button)
    (fit,) = results(dock)["marks"]
    assert fit["marks"] == 75 and fit["sd_after_surface"] < fit["sd"] < 0.04
    iface.messageBar().clearWidgets()
    turn_to(dock, dock.panel.stations)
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
