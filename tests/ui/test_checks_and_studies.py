import numpy as np
import pytest
from helpers.desktop import (
    click,
    iface,
    layer_named,
    pause,
    point_layer,
    press,
    problems,
    screenshot,
    settle,
    station_layer,
    turn_to,
    wait_until,
    window_of,
)
from helpers.files import FIXED
from helpers.surveys import scattered
from qgis.PyQt.QtCore import QEvent, QPointF, Qt
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication


def drag(plot, *corners):
    view, left = plot.widget, Qt.MouseButton.LeftButton
    start, end = (QPointF(view.mapFromScene(view.getPlotItem().vb.mapViewToScene(QPointF(*each)))) for each in corners)
    moves = [(QEvent.Type.MouseMove, at, Qt.MouseButton.NoButton, left) for at in ((start + end) / 2, end)]
    steps = [
        (QEvent.Type.MouseButtonPress, start, left, left),
        *moves,
        (QEvent.Type.MouseButtonRelease, end, left, Qt.MouseButton.NoButton),
    ]
    for kind, at, button, held in steps:
        on_screen = QPointF(view.viewport().mapToGlobal(at.toPoint()))
        QApplication.sendEvent(
            view.viewport(), QMouseEvent(kind, at, on_screen, button, held, Qt.KeyboardModifier.NoModifier)
        )
        pause(0.05)


def test_suspects_are_selected_zoomed_to_excluded_and_restored(dock):
    dock.load_demo()
    source, step = layer_named("Demo stations"), dock.panel.check
    before = [feature.attributes() for feature in source.getFeatures()]
    press(dock, step.check)
    assert {step.table.item(row, 0).text() for row in range(3)} == {"101", "301", "501"} and step.table.rowCount() <= 4
    step.table.sortItems(1)
    step.table.selectRow(0)
    (feature,) = step.layer.selectedFeatures()
    assert (feature["name"], feature["outlier"]) == ("301", 1) and feature["loo_miss"] < -15
    assert iface.mapCanvas().center().distance(feature.geometry().asPoint()) < 1e-6
    own, card = source.getFeature(301), step.card.toPlainText()
    assert card.startswith("301: ") and f"anomaly\n{own['anomaly']}" in card and "DEM" in card
    labels = step._marks.item.labels
    assert len(labels) == 7 and labels[0][1] == f"{own['anomaly']:.5g}\n{own['height']:.0f} m"
    assert all(iface.mapCanvas().extent().contains(point) for point, _ in labels)
    screenshot("check")

    QTest.keyClicks(step.reason, "typo; see the field book")
    click(step.exclude)
    assert step.card.toPlainText().startswith("501: ") and step.table.item(0, 3).text() == "excluded"
    iface.mainWindow().activateWindow()
    wait_until(step.table.hasFocus)
    QTest.keyClick(step.table, Qt.Key.Key_K)
    assert step.card.toPlainText().startswith("101: ")
    QTest.keyClick(step.table, Qt.Key.Key_P)
    recipe = dock.panel.recipe()
    assert (recipe.exclude, recipe.keep, recipe.reasons) == ("L1:301", "L1:501", "L1:301=typo; see the field book")
    assert step.card.toPlainText().startswith("501: ") and step.is_stale
    press(dock, step.check)
    rows = {each["name"]: each for each in step.layer.getFeatures()}
    assert len(rows) == 700 and (rows["301"]["excluded"], rows["301"]["reason"]) == (1, "typo; see the field book")
    assert rows["101"]["weighed_down"] and not rows["501"]["weighed_down"]
    step.table.selectAll()
    click(step.restore)
    assert not dock.panel.recipe().excluded and not dock.panel.recipe().reasons

    step.views.setCurrentIndex(step.views.findData("plot"))
    step.table.clearSelection()
    pause(0.1)
    (left, right), (_, top) = step.charts.plot.widget.getPlotItem().vb.viewRange()
    drag(step.charts.plot, (left + 0.3, 8), (right - 0.3, top - 0.3))
    assert sorted(step.layer.selectedFeatureIds()) == [101, 501] and len(step.charts.plot._highlight.getData()[1]) == 2
    selected = sorted(each["standardised"] for each in step.layer.selectedFeatures())
    assert sorted(step.charts.plot._highlight.getData()[1]) == pytest.approx(selected)
    click(step.exclude)
    assert dock.panel.recipe().excluded == ["L1:101", "L1:501"]
    assert [feature.attributes() for feature in source.getFeatures()] == before and not source.isModified()


@pytest.mark.parametrize(
    ("job", "option"), [("compare", "method"), ("degree", "trend"), ("spacing", "cell"), ("parameters", "cl")]
)
def test_each_study_runs_and_its_result_is_applied_with_a_click(dock, job, option):
    station_layer(150)
    more = dock.panel.more
    dock.panel.set_values({"method": "surface"})
    more.jobs.setCurrentIndex(more.jobs.findData(job))
    more.set_values({"degrees": "20,60"})
    press(dock, more.start)
    window, before = window_of(dock, "FindingsWindow"), getattr(dock.panel.recipe(), option)
    screenshot(f"study-{job}", window)
    for index in range(window.charts.chooser.count()):
        window.charts.chooser.setCurrentIndex(index)
    suggested = window.findings.suggestion[option]
    click(window.use)
    assert getattr(dock.panel.recipe(), option) == suggested != before


def test_joint_collocation_and_points_from_the_dock(dock):
    lon, lat, value, _ = scattered(250)
    point_layer(lon[:230], lat[:230], "gravity", anomaly=value[:230])
    marks = point_layer(lon[230:], lat[230:], "marks", zeta=48 + value[230:] / 300)
    dock.panel.stations.add_entry()
    dock.panel.set_values({"trend": "egm:360", "covariance": "kaula", "predict": "zeta", "cell": "0.05deg"})
    press(dock, dock.run_button)
    assert not problems() and layer_named("Height anomaly (m)").isValid()
    titles = [each.title for each in (*dock.panel.model.of_residuals.charts, *dock.panel.model.of_tuning.charts)]
    assert len(titles) == 5 and titles[-1] == "Degree variances"
    turn_to(dock, dock.panel.model)
    screenshot("joint")
    more = dock.panel.more
    more.jobs.setCurrentIndex(more.jobs.findData("predict"))
    more.points.setLayer(marks)
    press(dock, more.start)
    rows = [(float(each["zeta"]), each["predicted"]) for each in layer_named("Predicted").getFeatures()]
    assert len(rows) == 20 and abs(np.mean(np.diff(rows))) < 0.3


def test_a_table_is_imported_with_a_preview_and_a_mapping(dock, tmp_path):
    rows = [f"P{n}  {y:.4f}  {x:.4f}  {v:.2f}".replace(".", ",") for n, (x, y, v) in enumerate(zip(*scattered(40)[:3]))]
    (tmp_path / "odd table.txt").write_text("\r\n".join(["My survey", *rows, "P40 45 10 -9999"]), encoding="utf-16")
    dock.openers.import_file(str(tmp_path / "odd table.txt"))
    settle(dock)
    dialog = window_of(dock, "ImportDialog")
    dialog.form.set_values({"value": "4", "id": "1", "quantity": "bouguer"})
    click(dialog.start)
    wait_until(lambda: "Say which" in dialog.note.text() and dialog.start.isEnabled())
    assert "longitude and the latitude" in dialog.note.text()
    dialog.form.set_values({"lon": "3", "lat": "2"})
    screenshot("import", dialog)
    press(dock, dialog.start)
    dock.panel.set_values(FIXED)
    assert layer_named("odd table").featureCount() == 40
    press(dock, dock.run_button)
    assert layer_named("Bouguer").isValid() and next(layer_named("Checked").getFeatures())["name"] == "P0"
