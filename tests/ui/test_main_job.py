import json
import shutil
import threading
from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid.core.jobs import inputs
from gravigrid.plugin import styles
from gravigrid.ui import chart_view
from helpers.desktop import (
    Heartbeat,
    answer,
    click,
    exclude,
    layer_named,
    notes,
    pause,
    point_layer,
    press,
    problems,
    screenshot,
    settle,
    station_layer,
    turn_to,
    wait_until,
)
from helpers.files import FIXED, assert_kept, contents, read_csv, read_raster, reproject
from helpers.surveys import new_mexico, scattered
from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry, QgsRectangle, QgsVectorLayer
from qgis.PyQt.QtCore import QPointF, Qt
from qgis.PyQt.QtGui import QImage
from qgis.PyQt.QtSvg import QSvgRenderer
from qgis.PyQt.QtTest import QTest


@pytest.mark.parametrize("trend", ["poly2", "egm:360"])
def test_new_mexico_from_layer_to_rasters(dock, project, data, trend):
    lon, lat, value, height = new_mexico()
    point_layer(lon, lat, "New Mexico", height=height, anomaly=value)
    dock.panel.set_values({"trend": trend, "cell": "0.01deg", "region": "-108/-105/31.8/34.8"})
    settle(dock)
    assert (
        "2,920 stations" in dock.panel.stations.summary.text() and "300 × 300 cells" in dock.panel.grid.size_note.text()
    )
    heart = Heartbeat()
    press(dock, dock.run_button)
    assert not problems() and heart.beats > 20
    group = project.layerTreeRoot().children()[0]
    assert [node.name() for node in group.children()] == [
        "Checked stations",
        "Standard error (mGal)",
        "Free-air anomaly (mGal)",
    ]
    raster = layer_named("Free-air")
    assert (raster.width(), raster.height(), raster.renderer().type()) == (300, 300, "singlebandpseudocolor")
    stations = read_csv(dock.panel.grid.results / "stations.csv")
    assert 5 < stations["loo_miss"].std() < 7 and layer_named("Checked").featureCount() == 2920
    inside = (lat > 31.8) & (lat < 34.8)
    at_stations = read_raster(raster.source())[0][
        ((34.8 - lat[inside]) * 100).astype(int), ((lon[inside] + 108) * 100).astype(int)
    ]
    assert np.std(at_stations - value[inside]) < 3.5
    assert "would cut the LOO RMS by 5" in notes(dock)
    turn_to(dock, dock.panel.model)
    screenshot(f"new-mexico-{trend[:3]}")


def test_layers_in_any_crs_with_nulls_selections_and_filters(dock, monkeypatch):
    lon, lat, value, _ = scattered(200)
    first = point_layer(lon[:100], lat[:100], "first", anomaly=np.append(value[:98], [np.nan, -9999]), n=np.arange(100))
    first.setSubsetString("n >= 8")
    second = point_layer(
        *reproject("EPSG:4326", "EPSG:32632", lon[100:], lat[100:]), "second", "EPSG:32632", dg=value[100:]
    )
    second.selectByIds(list(range(1, 61)))
    dock.panel.stations.add_entry().selected_only.setChecked(True)
    dock.panel.set_values(FIXED)
    threads, read = set(), inputs.stations_from
    monkeypatch.setattr(inputs, "stations_from", lambda *given: threads.add(threading.current_thread()) or read(*given))
    press(dock, dock.run_button)
    assert threading.main_thread() not in threads
    assert "skipped 1 of 92 with NULL" in notes(dock) and "-9999" in notes(dock)
    values, x, y = read_raster(layer_named("Free-air").source())
    used = np.r_[8:98, 100:160]
    np.testing.assert_allclose(
        values, gravigrid.fit(lon[used], lat[used], value[used], **FIXED).predict(x, y).predicted, atol=1e-3
    )
    assert "second reads" in dock.panel.check.summary.toPlainText()


def click_in(view, x, y):
    widget = view.plot.widget
    at = widget.mapFromScene(widget.getPlotItem().vb.mapViewToScene(QPointF(np.log10(x), np.log10(y))))
    QTest.mouseClick(widget.viewport(), Qt.MouseButton.LeftButton, pos=at)


def test_tuning_shows_both_plots_and_the_figure_of_the_run(dock, tmp_path):
    station_layer()
    page = dock.panel.model
    turn_to(dock, page)
    press(dock, page.tune)
    shown = [view.chooser.currentText() for view in (page.of_residuals, page.of_tuning)]
    assert shown[0] == "Empirical covariance function" and shown[1].startswith("LOO surface")
    for view in (page.of_residuals, page.of_tuning):
        assert view.plot.widget.viewport().visibleRegion().boundingRect().height() == view.plot.widget.height() > 150
    tuned, stages = page.summary.text(), []
    dock.runs.runner.advanced.connect(lambda _, stage: stages.append(stage))
    press(dock, dock.run_button)
    assert f"LOO RMS {dock.results.outcome.review.results['loo_rms']:.3g} mGal" in tuned == page.summary.text()
    assert "Tuning the covariance" not in stages and not page.is_stale

    box = page.form.editors["cl"].widget
    assert box.placeholderText().endswith("km") and box.font().italic()
    lengths, noises, _ = page.of_tuning.charts[0].image
    click_in(page.of_tuning, lengths[3], noises[20])
    recipe = dock.panel.recipe()
    assert (float(recipe.cl[:-2]), recipe.noise) == pytest.approx((lengths[3], noises[20]), rel=0.06)
    assert not box.font().italic()
    least = next(each for each in page.of_tuning.charts[0].series if each.label == "Least RMS")
    click_in(page.of_tuning, least.x[0], least.y[0])
    recipe = dock.panel.recipe()
    assert (float(recipe.cl[:-2]), recipe.noise) == pytest.approx((least.x[0], least.y[0]), rel=0.005)
    assert recipe.covariance == "gm2" and page.is_stale and dock.panel.tabText(1) == "Model *"
    click(page.reset)
    assert dock.panel.recipe().covariance == "auto" and not page.is_stale

    page.set_values({"covariance": "gm3"})
    press(dock, page.tune)
    page.set_values({"c0": 123.0})
    assert page.of_residuals.charts[0].series[-1].y[0] == pytest.approx(123)
    click(page.of_tuning.tool)
    larger, (cl, noise, _) = page.of_tuning.larger, page.of_tuning.charts[0].image
    pause(0.2)
    assert larger.plot.widget.width() > 600
    click_in(larger, cl[3], noise[20])
    recipe = dock.panel.recipe()
    assert (float(recipe.cl[:-2]), recipe.noise) == pytest.approx((cl[3], noise[20]), rel=0.03)
    click(page.reset)
    assert (dock.panel.recipe().covariance, dock.panel.recipe().cl) == ("gm3", "")
    for name in ("plot.png", "plot.svg"):
        larger.save(tmp_path / name)
    assert QImage(str(tmp_path / "plot.png")).width() > 1000 and QSvgRenderer(str(tmp_path / "plot.svg")).isValid()


def test_errors_reach_the_message_bar_in_plain_words(dock):
    press(dock, dock.run_button)
    assert "Choose a layer" in problems()[0]
    layer = station_layer()
    dock.panel.set_values({"cl": "7"})
    press(dock, dock.run_button)
    assert problems() == ["CL: '7' is not a length. Give a positive number with m, km, deg or min, as in 7km."]
    dock.panel.set_values({"cl": ""})
    layer.setCrs(QgsCoordinateReferenceSystem())
    press(dock, dock.run_button)
    assert "If they are degrees" in notes(dock) and "has no CRS" in notes(dock)


def test_overwriting_an_open_raster_is_asked_for(dock, project, tmp_path):
    station_layer()
    dock.panel.set_values(FIXED)
    dock.panel.grid.folder.setFilePath(str(tmp_path))
    press(dock, dock.run_button)
    before = contents(tmp_path)["anomaly.tif"]
    dock.panel.set_values({"noise": 5.0})
    for choice, layer_count, replaced in (("Cancel", 6, False), ("Keep both", 11, False), ("Overwrite", 11, True)):
        settle(dock)
        answer(choice)
        press(dock, dock.run_button)
        assert (len(project.mapLayers()), contents(tmp_path)["anomaly.tif"] != before) == (layer_count, replaced)
    assert (tmp_path / "stations-free-air-1" / "anomaly.tif").exists() and not problems()


def test_results_survive_a_styling_failure_and_missing_pyqtgraph(dock, monkeypatch):
    monkeypatch.setattr(styles, "style_raster", lambda *_: 1 / 0)
    station_layer()
    dock.panel.set_values({**FIXED, "extras": ("hillshade",), "contours": 10.0})
    press(dock, dock.run_button)
    assert (
        layer_named("Free-air").isValid()
        and layer_named("Contours").featureCount()
        and layer_named("Hillshade").isValid()
    )
    assert "could not be styled" in notes(dock)
    monkeypatch.setattr(chart_view, "load_pyqtgraph", lambda: None)
    view = chart_view.ChartView("")
    view.show_charts(dock.panel.model.of_residuals.charts)
    assert view.plot is None and not view._picture.pixmap().isNull()
    view.hide()


def test_a_projected_grid_with_an_extent_and_a_scratch_mask(dock, project):
    station_layer()
    mask, square = project.addMapLayer(QgsVectorLayer("Polygon?crs=EPSG:32632", "mask", "memory")), QgsFeature()
    square.setGeometry(QgsGeometry.fromRect(QgsRectangle(6e5, 5e6, 6.2e5, 5.01e6)))
    mask.dataProvider().addFeatures([square])
    dock.panel.set_values({**FIXED, "crs": "EPSG:32632", "cell": "1km", "mask": mask.source()})
    dock.panel.grid.extent.setOutputExtentFromUser(QgsRectangle(5.9e5, 4.99e6, 6.5e5, 5.05e6), mask.crs())
    press(dock, dock.run_button)
    values = read_raster(layer_named("Free-air").source())[0]
    assert values.shape == (60, 60) and np.isfinite(values).sum() == 200


def test_the_state_is_kept_in_the_project_and_a_recipe_reproduces_the_rasters(dock, project, tmp_path):
    dock.load_demo()
    dock.panel.set_values(
        {
            "trend": "egm:90",
            "cell": "0.02deg",
            "formats": ("gtx",),
            "density": 2500.0,
            "region": "10.1/11.123456789/46/47",
        }
    )
    exclude(dock, "L1:5")
    press(dock, dock.run_button)
    recipe, folder = dock.panel.recipe(), dock.panel.grid.results
    project.write(str(tmp_path / "p.qgs"))
    project.clear()
    assert dock.panel.recipe() == gravigrid.Recipe()
    project.read(str(tmp_path / "p.qgs"))
    assert dock.panel.recipe() == recipe
    for in_project in (True, False):
        if not in_project:
            project.clear()
        dock.openers.open_recipe(str(folder / "recipe.json"))
        press(dock, dock.run_button)
        assert dock.panel.grid.results != folder and dock.panel.recipe().excluded == ["L1:5"]
        np.testing.assert_array_equal(
            *(read_raster(each / "anomaly.tif") for each in (folder, dock.panel.grid.results))
        )
    gravigrid.run(gravigrid.load_recipe(folder / "recipe.json"), tmp_path / "script")
    np.testing.assert_array_equal(*(read_raster(each / "error.tif") for each in (folder, tmp_path / "script")))


def test_stored_settings_open_and_newer_ones_are_refused_but_kept(dock, project, root):
    stored = json.loads((root / "tests" / "stored" / "project-state-1.json").read_text())
    stored["layers"][0]["id"] = station_layer().id()
    project.writeEntry("gravigrid", "state", json.dumps(stored))
    dock.restore_from_project()
    now = json.loads(json.dumps(dock.document()))
    # Format 1 kept its fit under these names, and this state has none.
    assert not any(stored.pop(name) for name in ("companions", "local_slope", "factors", "layer_noise"))
    assert_kept({**stored, "version": now["version"]}, now)
    project.writeEntry("gravigrid", "state", json.dumps({**stored, "version": 99}))
    dock.restore_from_project()
    settle(dock)
    assert "newer Gravigrid" in problems()[0] and '"version": 99' in project.readEntry("gravigrid", "state")[0]


def restored(dock, project, path):
    """Opens a stored state on the demo's stations, and returns its document."""
    dock.load_demo()
    stored = json.loads(path.read_text(encoding="utf-8"))
    for holder in (stored, *stored["dock"].get("runs", ())):
        layers = json.dumps(holder["layers"]).replace("stations", layer_named("Demo stations").id())
        holder["layers"] = json.loads(layers)
    project.writeEntry("gravigrid", "state", json.dumps(stored))
    dock.restore_from_project()
    settle(dock)
    return stored


def assert_run_gives(dock, then):
    press(dock, dock.run_button)
    for raster in ("anomaly.tif", "error.tif"):
        moved = read_raster(dock.panel.grid.results / raster)[0] - read_raster(then / raster)[0]
        assert np.sqrt(np.mean((moved / read_raster(then / "error.tif")[0]) ** 2)) < 0.3


@pytest.mark.parametrize("name", ["project-state-2.json", "project-state-2-tuned.json"])
def test_states_of_the_second_release_give_its_rasters(dock, project, root, name):
    stored = restored(dock, project, root / "tests" / "stored" / name)
    recipe = dock.panel.recipe()
    assert (recipe.exclude, recipe.extras, recipe.max_distance) == ("L1:5", ("residual",), "20km")
    assert json.loads(json.dumps(recipe.rungs)) == stored["rungs"] and recipe.c0 is None
    assert_run_gives(dock, root / "tests" / "stored" / "816b644-dock")


def test_a_plain_state_of_the_third_release_opens_whole(dock, project, root):
    stored = restored(dock, project, root / "tests" / "stored" / "project-state-3.json")
    now = json.loads(json.dumps(dock.document()))
    assert_kept({**stored, "version": now["version"]}, now)
    # Its settings are those of the second release's states.
    assert_run_gives(dock, root / "tests" / "stored" / "816b644-dock")


def test_a_state_of_the_third_release_has_its_fit_decisions_and_run(dock, project, root, tmp_path):
    then = root / "tests" / "stored" / "5c589da-dock"
    run = shutil.copytree(then, tmp_path / "gravigrid" / "demo-stations-synthetic-free-air-1")
    project.write(str(tmp_path / "p.qgs"))
    stored = restored(dock, project, root / "tests" / "stored" / "project-state-3-tuned.json")
    now = json.loads(json.dumps(dock.document()))
    assert_kept({**stored, "version": now["version"]}, now)
    assert dock.panel.recipe().fitted.components and dock.panel.recipe().kept == ["L1:501"]
    assert dock.panel.shown_run.folder == run and dock.panel.model.of_residuals.charts and not problems()
    assert {"mistyped", "a real peak"} <= set(dock.results.outcome.review.stations["reason"])
    assert_run_gives(dock, then)
    assert dock.panel.grid.results != run


def test_a_loaded_recipe_fills_the_boxes_with_choices_and_an_edit_takes_effect(dock, project):
    dock.load_demo()
    dock.panel.set_values({"cell": "0.05deg", "dem": "", "height_slope": "none"})
    press(dock, dock.run_button)
    chosen, first = dock.panel.recipe(), dock.panel.grid.results
    dock.openers.open_recipe(str(first / "recipe.json"))
    assert replace(dock.panel.recipe(), fitted=chosen.fitted, rungs=()) == chosen != dock.panel.recipe()
    rasters = []
    for _ in ("from the recipe", "afresh"):
        dock.panel.set_values({"grid_height": 3000.0})
        press(dock, dock.run_button)
        rasters.append(read_raster(dock.panel.grid.results / "anomaly.tif")[0])
        dock.panel.forget_fit()
        dock.runs.forget()
    np.testing.assert_array_equal(*rasters)
    assert rasters[0].std() < 0.95 * read_raster(first / "anomaly.tif")[0].std()


def test_options_without_effect_are_greyed_named_and_can_be_cleared(dock):
    station_layer(height=np.arange(200.0))
    dock.panel.stations.entries[0].form.set_values({"height": "height"})
    form = dock.panel.grid.form
    height, exponent = form.editors["grid_height"].widget, dock.panel.model.form.editors["exponent"].widget
    assert height.isEnabled() and not exponent.isEnabled() and "not the weighted mean" in exponent.toolTip()
    dock.panel.set_values({"grid_height": 900.0, "covariance": "gm2"})
    settle(dock)
    assert not height.isEnabled() and "Grid height (m) has no effect" in notes(dock)
    click(dock.notes.rows[0].buttons[0])
    settle(dock)
    assert dock.panel.recipe().grid_height is None and "no effect" not in notes(dock)
    dock.panel.set_values({"covariance": "auto", "method": "weighted-mean"})
    assert exponent.isEnabled()


def test_a_preview_comes_first_and_only_other_inputs_are_tuned_again(dock, project):
    station_layer(600)
    stages = []
    dock.runs.runner.advanced.connect(lambda _, stage: stages.append(stage))
    settle(dock)
    click(dock.run_button)
    wait_until(lambda: dock.runs.preview.item is not None)
    screenshot("preview")
    settle(dock)
    first = json.loads((dock.panel.grid.results / "recipe.json").read_text())
    assert "Tuning the covariance" in stages and dock.runs.preview.item is None
    stages.clear()
    dock.panel.set_values({"cell": "0.05deg", "extras": ("residual",)})
    press(dock, dock.run_button)
    assert "Leaving out each station" not in stages and layer_named("Residual").width() == 30
    exclude(dock, "L1:5")
    press(dock, dock.run_button)
    second = json.loads((dock.panel.grid.results / "recipe.json").read_text())
    assert "Tuning the covariance" in stages and second["fitted"]["components"] != first["fitted"]["components"]
    assert second["results"]["stations"] == 599
    stages.clear()
    dock.panel.set_values({"noise": 3.0})
    press(dock, dock.run_button)
    assert "Tuning the covariance" in stages
