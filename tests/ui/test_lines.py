import numpy as np
from gravigrid import load_recipe, run
from helpers.desktop import (
    click,
    layer_named,
    point_layer,
    press,
    problems,
    screenshot,
    turn_to,
)
from helpers.files import read_raster
from helpers.lines import KM, flights


def test_a_line_shows_its_profile_and_is_excluded_whole(dock, tmp_path):
    survey = flights(11, side=20, spacing=1.5, ties=3, step=0.2, shallowest=1.5)
    value = survey.value + 25 * np.exp(-((survey.lat * KM - 2) ** 2) / 2) * (survey.line == 107)
    point_layer(survey.lon, survey.lat, anomaly=value, height=survey.height, line=survey.line, time=survey.time)
    panel, view = dock.panel, dock.panel.check.lines
    panel.set_values({"line_filter": "67s"})
    panel.grid.folder.setFilePath(str(tmp_path / "first"))
    press(dock, dock.run_button)
    assert not problems() and view.table.rowCount() == 17 and view.table.item(0, 0).text() == "107"
    assert layer_named("Crossovers").featureCount() > 30

    lines = layer_named("Levelled lines")
    lines.selectByExpression("\"line\" = '103'")
    assert view.chosen_keys() == ["L1:line:103"] and view.charts.chooser.currentText() == "Line 103"
    view.table.selectRow(0)
    assert [feature["line"] for feature in lines.selectedFeatures()] == ["107"]
    turn_to(dock, panel.check)
    screenshot("lines")
    click(panel.check.exclude)
    assert panel.recipe().exclude == "L1:line:107" and view.table.item(0, 4).text() == "excluded"

    panel.grid.folder.setFilePath(str(tmp_path / "second"))
    press(dock, dock.run_button)
    assert view.table.rowCount() == 16 and panel.check.table.item(0, 0).text() == "L1:line:107"
    run(load_recipe(tmp_path / "second" / "recipe.json"), tmp_path / "again")
    maps = [read_raster(tmp_path / name / "anomaly.tif")[0] for name in ("second", "again")]
    assert np.allclose(*maps, atol=1e-4)
