"""Several surveys in one project: what belongs to each, what comes back, and that nothing a user does breaks it."""

import os
import shutil
from contextlib import suppress
from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid.core.recipe.recipe import joined, separated
from gravigrid.plugin.results import group_of
from helpers.desktop import (
    click,
    exclude,
    iface,
    imported,
    layer_named,
    messages,
    notes,
    pause,
    point_layer,
    press,
    problems,
    settle,
    station_layer,
    turn_to,
    wait_until,
    window_of,
)
from helpers.files import FIXED, read_csv, read_raster, write_raster
from helpers.lines import flights
from helpers.surveys import scattered, write_table
from qgis.core import Qgis, QgsApplication
from qgis.PyQt.QtCore import QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QWheelEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAbstractButton, QAbstractSpinBox, QApplication, QComboBox, QLineEdit


def table_in(folder, name, count=60, seed=0):
    lon, lat, value, _ = scattered(count, seed=seed)
    value[7] += 60
    write_table(folder / f"{name}.csv", lon=lon, lat=lat, anomaly=value, other=2 * value, height=300 + 9 * lon)
    return folder / f"{name}.csv"


def pick(entry, layer):
    """As the user does in its list."""
    entry.layers.setCurrentIndex(entry.layers.findData(layer.id()))
    entry.layers.activated.emit(entry.layers.currentIndex())


def test_every_page_fits_a_laptop_with_room_for_its_title_and_task_bars(dock):
    dock.load_demo()
    point_layer(*scattered(30)[:2], "more", anomaly=np.arange(30.0), height=np.full(30, 500.0))
    dock.panel.stations.add_entry()
    dock.panel.set_values({"predict": "isostatic", "trend": "egm:90", "seed": 3, "tr_b": 4, "terms": "16"})
    press(dock, dock.panel.model.tune)
    dock.panel.set_values({"predict": "bouguer", "cell": "0.05deg"})
    press(dock, dock.run_button)
    dock.panel.set_values({"predict": "isostatic"})
    settle(dock)
    assert len(dock.notes.rows) >= 3
    window = iface.mainWindow()
    window.resize(1366, 768 - 70)
    for page in dock.panel.pages:
        turn_to(dock, page)
        assert window.height() == 698 and dock.width() <= 420
        assert not page.verticalScrollBar().isVisible() and not page.horizontalScrollBar().isVisible(), page.title
        for control in dock.widget().findChildren((QAbstractButton, QComboBox, QLineEdit, QAbstractSpinBox)):
            owner = control
            while owner is not None and not owner.toolTip():
                owner = owner.parentWidget()
            assert owner is not None or not control.isVisible(), control
    for form in (dock.panel.stations.form, dock.panel.model.form, dock.panel.grid.form):
        assert form.window_of_more.sizeHint().height() < 698


def test_what_a_result_needs_appears_beside_it(dock, tmp_path):
    station_layer(height=np.arange(200.0))
    turn_to(dock, dock.panel.stations)
    editors = dock.panel.stations.form.editors

    def in_sight():
        return {name for name, editor in editors.items() if editor.widget.isVisible()}

    assert in_sight() == {"predict", "dem"}
    dock.panel.set_values({"predict": "bouguer"})
    assert in_sight() == {"predict", "dem", "density"}
    dock.panel.set_values({"predict": "isostatic", "dem": str(write_raster(tmp_path / "d.tif", lambda x, y: 0 * x))})
    assert in_sight() == {"predict", "dem", "density", "far_dem", "crust_thickness", "density_contrast"}


def test_the_wheel_and_a_double_click_change_nothing(dock):
    station_layer(400)
    settle(dock)
    before = dock.panel.recipe()
    dock.run_button.setFocus()
    for box in dock.findChildren((QComboBox, QAbstractSpinBox)):
        at, keys = QPointF(3, 3), Qt.KeyboardModifier.NoModifier
        turn = QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, keys, Qt.ScrollPhase.NoScrollPhase, False
        QApplication.sendEvent(box, QWheelEvent(at, at, *turn))
    assert dock.panel.recipe() == before
    place = dock.run_button.mapTo(dock, dock.run_button.rect().center())
    click(dock.run_button)
    pause(0.1)
    assert dock.childAt(place) is dock.run_button and dock.cancel_button.isVisible()
    QTest.mouseClick(dock.childAt(place), Qt.MouseButton.LeftButton)
    settle(dock)
    assert layer_named("Free-air").isValid()


def test_settings_columns_and_exclusions_belong_to_their_survey(dock, project, tmp_path):
    dock.load_demo()
    demo, panel = layer_named("Demo stations"), dock.panel
    first, second, third = (imported(dock, table_in(tmp_path, name)) for name in "abc")
    assert (panel.recipe().height_slope, panel.recipe().dem) == ("none", "")
    entry = panel.stations.entries[0]
    entry.form.set_values({"value": "other"})
    panel.set_values({**FIXED, "cell": "0.05deg"})
    exclude(dock, "L1:3")
    of_third = panel.recipe()
    settle(dock)
    click(dock.run_button)
    pick(entry, first)
    settle(dock)
    assert (panel.recipe().cl, panel.recipe().exclude, entry.source().value) == ("", "", "anomaly")
    assert panel.shown_run is None and not panel.check.table.rowCount()
    pick(entry, demo)
    assert panel.recipe().height_slope == "auto"
    pick(entry, third)
    settle(dock)
    assert panel.recipe() == of_third and panel.shown_run.title == "c: Free-air anomaly" and not panel.grid.is_stale

    project.removeMapLayer(second)
    project.removeMapLayer(third)
    assert entry.layer is demo and entry.layers.count() == 2
    pick(entry, first)
    press(dock, dock.run_button)
    assert not problems() and dock.results.outcome.review.results["survey"] == "a"


def test_a_decision_is_filed_under_the_layer_that_the_run_had(dock, tmp_path):
    first, second, third = (imported(dock, table_in(tmp_path, name, seed=seed)) for seed, name in enumerate("abc"))
    pick(dock.panel.stations.entries[0], first)
    entry, check = dock.panel.stations.add_entry(), dock.panel.check
    assert entry.layer is second
    press(dock, check.check)
    pick(entry, third)
    check.table.selectAll()
    click(check.exclude)
    assert "L1:8" in dock.panel.recipe().excluded and not any("L2" in key for key in dock.panel.recipe().excluded)
    pick(entry, second)
    assert "L2:8" in dock.panel.recipe().excluded


def test_a_project_that_is_moved_and_reopened_has_its_runs_whole(dock, project, tmp_path):
    (tmp_path / "here").mkdir()
    panel = dock.panel
    flown = flights(11, side=12, spacing=2, ties=2, step=0.2, shallowest=1.5)
    columns = {name: getattr(flown, name) for name in ("lon", "lat", "value", "height", "line")}
    write_table(tmp_path / "flown.csv", **columns)
    imported(dock, tmp_path / "flown.csv")
    project.write(str(tmp_path / "here" / "p.qgs"))
    panel.set_values({"line_filter": "4km"})
    press(dock, dock.run_button)
    imported(dock, table_in(tmp_path, "walked"))
    panel.set_values({"seed": 2, "contours": 10.0})
    press(dock, dock.run_button)

    def shown():
        charts = [*panel.model.of_residuals.charts, *panel.model.of_tuning.charts]
        cells = [panel.check.table.item(0, column).text() for column in range(3)]
        return [each.title for each in charts], cells, notes(dock), dock.status.text(), panel.recipe()

    before, stations = shown(), dock.results.outcome.review.stations
    folded = [group.isExpanded() or group.isVisible() for group in project.layerTreeRoot().findGroups()]
    assert folded == [True, False] and panel.grid.results.name == "walked-free-air-1"
    project.write()
    project.clear()
    shutil.move(tmp_path / "here", tmp_path / "there")
    project.read(str(tmp_path / "there" / "p.qgs"))
    settle(dock)
    assert shown() == before and not panel.grid.is_stale and panel.check.layer == layer_named("Checked")
    for name, column in dock.results.outcome.review.stations.items():
        if column.dtype == float:
            np.testing.assert_allclose(column, stations[name], rtol=1e-8)
        else:
            assert list(map(str, column)) == list(map(str, stations[name])), name
    click(panel.grid.runs.print_layout)
    (designer,) = iface.openLayoutDesigners()
    assert "collocation" in designer.layout().itemById("Methods").text()
    designer.close()

    earlier = panel.surveys.runs[0]
    project.layerTreeRoot().removeChildNode(group_of(earlier.folder))
    panel.grid.runs.list.clearSelection()
    panel.grid.runs.list.item(1).setSelected(True)
    press(dock, panel.grid.runs.reopen)
    assert panel.stations.entries[0].layer.name() == "flown" and panel.recipe().line_filter == "4km"
    assert panel.check.lines.table.rowCount() == 9 and panel.check.lines.charts.charts and group_of(earlier.folder)
    assert not problems() and not panel.grid.is_stale


def test_a_run_of_the_command_line_opens_with_its_keys_and_two_runs_have_a_difference(dock, project, tmp_path):
    source = gravigrid.Source(str(table_in(tmp_path, "s")), value="anomaly")
    gravigrid.run(gravigrid.Recipe((source,), exclude="L1:20", cell="0.05deg"), tmp_path / "old")
    dock.openers.open_recipe(str(tmp_path / "old" / "recipe.json"))
    settle(dock)
    check, runs = dock.panel.check, dock.panel.grid.runs
    check.table.selectRow(0)
    # The blunder is the eighth row under the header.
    assert check.card.toPlainText().startswith("9: ") and "row\n9" in check.card.toPlainText()
    click(check.exclude)
    dock.panel.set_values({"cell": "0.025deg"})
    press(dock, dock.run_button)
    table = read_csv(dock.panel.grid.results / "stations.csv")
    assert table["key"][table["excluded"] == 1].tolist() == ["L1:9", "L1:20"]

    assert not runs.compare.isEnabled()
    runs.list.selectAll()
    press(dock, runs.compare)
    assert project.layerTreeRoot().findGroups()[0].name() == "s: Free-air anomaly less old"
    difference, lon, lat = read_raster(layer_named("Difference").source())
    first = gravigrid.fit(*scattered(60)[:3]).predict(lon, lat).predicted
    assert "on average" in messages()[0][1] and np.isfinite(difference).mean() > 0.9
    later = read_raster(dock.panel.grid.results / "anomaly.tif")[0]
    old, x, y = read_raster(tmp_path / "old" / "anomaly.tif")
    nearest = old[abs(y[:, 0] - lat[:, :1]).argmin(axis=1)][:, abs(x[0] - lon[0][:, None]).argmin(axis=1)]
    assert np.nanmedian(abs(later - difference - nearest)) < 0.1 * first.std()


def test_notes_are_worst_first_in_the_docks_words_with_their_remedies(dock, tmp_path):
    lon, lat, value, _ = scattered(80)
    point_layer(lon, lat, anomaly=value, height=np.full(80, 370.0) + 20 * lon)
    dock.panel.set_values({"seed": 3, "dem": str(write_raster(tmp_path / "d.tif", lambda x, y: 300 + 20 * x))})
    press(dock, dock.run_button)
    ((level, line),) = messages()
    assert level == Qgis.MessageLevel.Critical and len(line) <= 70 and dock.notes.rows[0].is_open
    assert "lie 70 m above the DEM" in dock.notes.texts()[0] and "--" not in notes(dock)
    assert [each.text() for each in dock.notes.rows[0].buttons] == ["In the air", "On the ground"]
    click(dock.notes.rows[0].buttons[1])
    settle(dock)
    assert dock.panel.recipe().sources[0].platform == "ground" and not messages()
    assert "lie 70 m above" in dock.notes.texts()[0] and "Seed has no effect" in dock.notes.texts()[1]
    dock.panel.set_values({"dem": ""})
    settle(dock)
    assert "DEM" not in notes(dock)


class User:
    """Does one thing at random, if it can be done now, without waiting for what is under way."""

    def __init__(self, dock, project, folder, seed):
        self.dock, self.panel, self.project, self.folder = dock, dock.panel, project, folder
        self.generator = np.random.default_rng(seed)
        self.tables = 0

    def any_of(self, items):
        items = list(items)
        return items[self.generator.integers(len(items))] if items else None

    def press(self, button):
        if button.isEnabled():
            button.click()

    def do_import(self):
        if self.dock.runs.runner.busy:
            return
        self.tables += 1
        self.dock.openers.import_file(str(table_in(self.folder, f"t{self.tables}", 30, self.tables)))
        wait_until(lambda: not self.dock.runs.runner.busy)
        dialog = window_of(self.dock, "ImportDialog")
        dialog.start.click()
        wait_until(lambda: f"t{self.tables}" in [each.name() for each in self.project.mapLayers().values()])

    def do_switch(self):
        entry = self.any_of(self.panel.stations.entries)
        if layer := self.any_of(self.project.mapLayer(entry.layers.itemData(n)) for n in range(entry.layers.count())):
            pick(entry, layer)

    def do_remove(self):
        # In the order of the tree, since ids are random.
        if node := self.any_of(self.project.layerTreeRoot().findLayers()):
            self.project.removeMapLayer(node.layerId())

    def do_remove_stations(self):
        if entry := self.any_of(self.panel.stations.chosen()):
            self.project.removeMapLayer(entry.layer)

    def do_add_or_drop_entry(self):
        entries = self.panel.stations.entries
        self.press(entries[0].add if len(entries) == 1 else entries[-1].remove)

    def do_edit(self):
        choices = {
            "covariance": ["auto", "gm2", "gm3"],
            "cl": ["", "20km", "2"],
            "trend": ["auto", "poly1", "mean"],
            "predict": ["", "bouguer"],
            "cell": ["0.1deg", "0.15deg"],
            "errors": ["formal", "calibrated"],
        }
        name = self.any_of(choices)
        self.panel.set_values({name: self.any_of(choices[name])})

    def do_edit_column(self):
        self.any_of(self.panel.stations.entries).form.set_values({"value": self.any_of(["anomaly", "other"])})

    def do_edit_feature(self):
        if entry := self.any_of(self.panel.stations.chosen()):
            layer = entry.layer
            layer.startEditing()
            layer.changeAttributeValue(3, layer.fields().indexOf("anomaly"), float(self.generator.normal(0, 20)))
            layer.commitChanges()

    def do_run(self):
        if self.panel.survey and not self.panel.grid.values()["cell"]:
            self.panel.set_values({"cell": "0.1deg"})
        self.press(self.any_of([self.dock.run_button] * 4 + [self.panel.check.check, self.panel.model.analyse]))

    def do_wait(self):
        wait_until(lambda: not self.dock.runs.runner.busy and not self.dock.results.reader.busy)

    def do_cancel(self):
        self.dock.cancel_button.click()

    def do_decide(self):
        check = self.panel.check
        check.select([int(self.generator.integers(30))])
        self.press(self.any_of([check.exclude, check.exclude, check.keep, check.restore]))

    def do_use_runs(self):
        runs = self.panel.grid.runs
        for row in range(runs.list.count()):
            runs.list.item(row).setSelected(row < 2 and self.generator.random() < 0.6)
        self.press(runs.reopen if runs.reopen.isEnabled() else runs.compare)

    def do_turn_or_remedy(self):
        self.panel.setCurrentWidget(self.any_of(self.panel.pages))
        if remedy := self.any_of(each for row in self.dock.notes.rows for each in row.buttons):
            remedy.click()

    def do_save(self):
        self.project.write(str(self.folder / "day.qgs"))

    def do_reopen(self):
        self.do_save()
        self.project.read(str(self.folder / "day.qgs"))


_WEIGHTS = {"import": 3, "switch": 6, "remove": 2, "remove_stations": 1, "add_or_drop_entry": 2, "edit": 6}
_WEIGHTS |= {"edit_column": 2, "edit_feature": 1, "run": 10, "wait": 9, "cancel": 2, "decide": 5, "use_runs": 3}
_WEIGHTS |= {"turn_or_remedy": 3, "save": 1, "reopen": 1}


@pytest.mark.parametrize("seed", range(int(os.environ.get("GRAVIGRID_DAYS", 1))))
def test_hundreds_of_random_actions_raise_nothing_and_every_run_is_that_of_its_recipe(dock, project, tmp_path, seed):
    user, logged, asked, by_folder = User(dock, project, tmp_path, seed), [], {}, {}

    def log(message, tag, _level):
        logged.extend([message] if tag == "Gravigrid" else [])

    def note_what_is_asked(is_busy):
        # Two runs can be compared while a box holds nonsense.
        with suppress(gravigrid.GravigridError):
            if is_busy and dock.panel.survey:
                asked[dock.panel.signature()] = separated(dock.panel.recipe())[0]

    def note_new_runs():
        # At once, since a run that is reopened from copies of its stations gets the signature of those.
        for run in dock.panel.surveys.runs:
            if run.folder not in by_folder:
                by_folder[run.folder] = asked[run.signature]

    QgsApplication.messageLog().messageReceived.connect(log)
    dock.runs.runner.busy_changed.connect(note_what_is_asked)
    dock.results.listed.connect(note_new_runs)
    try:
        user.do_save()
        user.do_import()
        shares = np.array(list(_WEIGHTS.values())) / sum(_WEIGHTS.values())
        for action in user.generator.choice(list(_WEIGHTS), 300, p=shares):
            getattr(user, f"do_{action}")()
            pause(0.002)
        settle(dock)
    finally:
        dock.results.listed.disconnect(note_new_runs)
        dock.runs.runner.busy_changed.disconnect(note_what_is_asked)
        QgsApplication.messageLog().messageReceived.disconnect(log)
    assert not logged

    runs = [each for each in dock.panel.surveys.runs if each.has_grid]
    assert len(runs) >= 5
    for number, run in enumerate(runs):
        recipe = gravigrid.load_recipe(run.folder / "recipe.json")
        saved, chosen = separated(recipe)[0], by_folder[run.folder]
        assert replace(saved, sources=()) == replace(chosen, sources=())
        for name, again in (("replayed", recipe), ("afresh", joined(saved))):
            gravigrid.run(again, tmp_path / f"{name}-{number}")
            for raster in ("anomaly.tif", "error.tif"):
                found = (read_raster(each / raster)[0] for each in (run.folder, tmp_path / f"{name}-{number}"))
                np.testing.assert_allclose(*found, atol=1e-4)
