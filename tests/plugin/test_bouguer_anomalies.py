"""Complete Bouguer anomalies from the dock and from Processing."""

import json

import numpy as np
import processing
import pytest
from gravigrid.core.base import earth
from helpers.desktop import (
    click,
    layer_named,
    notes,
    point_layer,
    press,
    problems,
    screenshot,
    settle,
    turn_to,
)
from helpers.files import read_raster
from helpers.terrain import METRES, cone_top, corrections, mountains, places, write_dem
from qgis.core import QgsFeature, QgsGeometry, QgsVectorLayer


def test_the_dock_needs_only_the_dem_and_the_result(dock, tmp_path):
    ground, generator = 100 + mountains(121, 100, 0.3, seed=4), np.random.default_rng(0)
    dem, (row, column) = write_dem(tmp_path / "dem.tif", ground, 100, 121), generator.integers(30, 91, (2, 150))
    at = places((column - 60) * 100, (60 - row) * 100, ground[row, column])
    terrain = corrections(dem, at, 166.735).correction.at(2400)
    free_air = -20 + earth.plate_gradient(2400) * at.height + earth.curvature(at.height, 2400) - terrain
    gravity = free_air + earth.normal_gravity(at.lat) - 0.3086 * at.height + generator.normal(0, 0.1, 150)
    point_layer(at.lon, at.lat, gravity=gravity, height=at.height)
    settle(dock)
    dock.panel.set_values({"dem": dem, "predict": "complete-bouguer", "density": "auto"})
    press(dock, dock.run_button)
    assert not problems()
    recipe = json.loads((dock.panel.grid.results / "recipe.json").read_text())
    assert recipe["density"] == pytest.approx(2400, abs=15) and dock.panel.recipe().density == "auto"
    assert np.nanmean(read_raster(layer_named("Complete Bouguer").source())[0]) == pytest.approx(-20, abs=0.5)
    checked = list(layer_named("Checked stations").getFeatures())
    np.testing.assert_allclose([each["terrain_correction"] for each in checked], terrain, rtol=0.01)
    assert {each["height_suspect"] for each in checked} == {0}
    dock.panel.set_values({"predict": "anomaly"})
    press(dock, dock.panel.model.analyse)
    chooser = dock.panel.model.of_residuals.chooser
    chooser.setCurrentIndex(chooser.count() - 2)
    assert "density" in chooser.currentText() and "a slope of" not in notes(dock)
    turn_to(dock, dock.panel.model)
    screenshot("density")
    dock.panel.set_values({"dem": "", "density": 2670.0})
    press(dock, dock.panel.model.analyse)
    click(next(row for row in dock.notes.rows if "a slope of" in row.text).buttons[0])
    assert dock.panel.recipe().height_slope == "auto"


@pytest.mark.parametrize(("density", "used"), [(2000, 2000), ("2000.0", 2000), (None, 2670), ("auto", 2670)])
def test_convert_takes_a_dem_and_keeps_the_parts_of_multipoints_apart(project, tmp_path, density, used):
    dem = write_dem(tmp_path / "dem.tif", lambda x, y: np.maximum(1000 - np.hypot(x, y), 0), 30, 101)
    layer = QgsVectorLayer("MultiPoint?crs=EPSG:4326&field=v:double&field=h:double", "parts", "memory")
    for parts, height in (("(-9999 -9999),(0 0)", 1000), (f"({1200 / METRES} 0)", 0)):
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromWkt(f"MultiPoint({parts})"))
        feature.setAttributes([50.0, float(height)])
        layer.dataProvider().addFeatures([feature])
    given = {"INPUT": layer, "VALUE": "v", "HEIGHT": "h", "QUANTITY": "anomaly", "DEM": dem, "TERRAIN_RADIUS": "1km"}
    output = processing.run("gravigrid:convert", {**given, "DENSITY": density, "OUTPUT": "memory:"})["OUTPUT"]
    dropped, top, foot = output.getFeatures()
    assert not dropped["bouguer"] and foot["bouguer"] == 50
    assert top["terrain_correction"] == pytest.approx(cone_top(1000, 1000) * used / 2670, rel=0.02)
    assert top["isostatic"] == pytest.approx(top["complete_bouguer"] - top["isostatic_correction"])
