"""From a gravimeter's file to a map, in the dock."""

import numpy as np
import pytest
from gravigrid.core.jobs.demo import write_demo
from helpers.desktop import click, layer_named, press, screenshot, settle, wait_until, window_of
from helpers.meters import generated, write_book, write_cg5


def opened(dock, path):
    dock.openers.import_file(str(path))
    settle(dock)
    return window_of(dock, "AdjustDialog")


def done(dialog, button):
    click(button)
    wait_until(lambda: not dialog.runner.busy)


def test_a_meters_file_is_adjusted_checked_and_gridded(dock, project, tmp_path):
    *_, readings, positions, bases = write_demo(tmp_path, with_meter=True)
    dialog = opened(dock, readings)
    dialog.form.set_values({"base": "Nowhere=1"})
    done(dialog, dialog.start)
    assert "No reading is at a base" in dialog.problem.text() and not dialog.use.isEnabled()
    dialog.form.set_values({"base": str(bases), "positions": str(positions)})
    done(dialog, dialog.start)
    assert "a tare" in dialog.summary.toPlainText() and len(dialog.charts.charts) == 12
    dialog.charts.chooser.setCurrentIndex(5)
    screenshot("adjust", dialog)

    dialog.tabs.setCurrentIndex(1)
    dialog.occupations.choose_rows([0])
    dialog.reason.setText("knocked")
    done(dialog, dialog.exclude)
    assert "knocked" in dialog.network.adjustment.observed.reasons
    assert len(project.mapLayersByName("synthetic-cg6: ties")) == 1
    recipe = dialog.network.folder / "recipe.json"
    dialog.close()

    dock.openers.open_recipe(str(recipe))
    dialog = window_of(dock, "AdjustDialog")
    done(dialog, dialog.start)
    reasons = dialog.network.adjustment.observed.reasons
    assert reasons[reasons != ""].tolist() == ["knocked"]
    dialog.tabs.setCurrentIndex(1)
    dialog.occupations.choose_rows([row for row in range(5) if dialog.occupations.item(row, 8).text()])
    done(dialog, dialog.restore)
    assert not any(dialog.network.adjustment.observed.reasons)

    click(dialog.use)
    wait_until(lambda: project.mapLayersByName("synthetic-cg6"))
    source = dock.panel.recipe().sources[0]
    assert (source.value, source.quantity, source.sigma, source.height) == ("gravity", "gravity", "sigma", "height")
    gravity = [each["gravity"] for each in project.mapLayersByName("synthetic-cg6")[0].getFeatures()]
    assert len(gravity) == 161 and np.median(gravity) == pytest.approx(980_600, abs=200)
    dock.panel.set_values({"predict": "bouguer", "cell": "0.05deg"})
    press(dock, dock.run_button)
    assert layer_named("Bouguer").isValid()


def test_stations_without_positions_are_not_mapped_and_a_book_can_be_a_table(dock, tmp_path):
    dialog = opened(dock, write_cg5(tmp_path / "a.txt", generated(0)))
    done(dialog, dialog.start)
    done(dialog, dialog.use)
    assert "need positions" in dialog.problem.text()
    dialog.close()
    click(opened(dock, write_book(tmp_path / "book.csv", generated(0))).as_table)
    settle(dock)
    window_of(dock, "ImportDialog").close()
