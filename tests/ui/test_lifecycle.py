import gc

import pytest
import qgis.utils
from gravigrid.plugin import requirements, tasks
from helpers.desktop import click, iface, layer_named, open_dock, pause, problems, settle, station_layer, wait_until
from qgis.core import QgsApplication
from qgis.PyQt.QtWidgets import QApplication, QDockWidget


def started(dock, folder):
    dock.panel.grid.folder.setFilePath(str(folder))
    click(dock.run_button)
    wait_until(lambda: dock.progress.value() > 5)


def reload_plugin():
    """As QGIS does, but keeping the modules that these tests have imported."""
    plugin = qgis.utils.plugins["gravigrid"]
    plugin.unload()
    pause(0)
    assert not iface.mainWindow().findChild(QDockWidget, "GravigridDock")
    assert not QgsApplication.processingRegistry().providerById("gravigrid")
    plugin.initGui()


@pytest.mark.parametrize("event", ["cancel", "close the project", "unload"])
def test_stopping_a_run_leaves_nothing(dock, project, tmp_path, event):
    station_layer(600)
    started(dock, tmp_path / "out")
    {"cancel": lambda: click(dock.cancel_button), "close the project": project.clear, "unload": reload_plugin}[event]()
    settle()
    assert not list(tmp_path.iterdir()) and not project.layerTreeRoot().findGroups()
    assert not tasks._running and not problems() and open_dock().run_button.isEnabled()


def test_removing_the_layer_or_pressing_run_again_still_gives_one_result(dock, project, tmp_path):
    layer = station_layer(300)
    started(dock, tmp_path)
    assert not dock.run_button.isEnabled()
    dock.runs.run()
    project.removeMapLayer(layer)
    settle(dock)
    assert len(project.layerTreeRoot().findGroups()) == 1 and layer_named("Free-air").isValid()
    assert not dock.panel.survey and not list(tmp_path.glob(".*"))
    project.removeAllMapLayers()
    assert dock.panel.check.layer is None


def in_memory():
    """Docks, tasks and what a run holds. A count of all objects would include caches, and pytest's and Qt's own."""
    kinds = ("Dock", "Panel", "Runs", "Results", "_Task", "LayerInputs", "Stations", "Removal", "Solution", "Staging")
    gc.collect()
    ours = (each for each in gc.get_objects() if str(type(each).__module__).startswith("gravigrid."))
    return {id(each): each for each in ours if type(each).__name__ in kinds}


def test_twenty_cycles_of_start_cancel_and_reload_keep_nothing(project, tmp_path):
    station_layer(600)
    # pytest keeps some of the earlier tests' objects, their dock among them.
    reload_plugin()
    settle()
    earlier, widgets = in_memory(), []
    for cycle in range(20):
        dock = open_dock()
        started(dock, tmp_path / "out")
        if cycle % 2:
            click(dock.cancel_button)
        del dock
        reload_plugin()
        settle()
        if cycle in (9, 19):
            # Qt lets go of a dock and its slots only in later turns of its event loop.
            wait_until(lambda: in_memory().keys() <= earlier.keys() and not tasks._running, 20)
            widgets.append(len(QApplication.allWidgets()))
    assert widgets[1] <= widgets[0]
    assert not list(tmp_path.iterdir())


def test_a_missing_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(requirements.importlib.util, "find_spec", lambda name: None if name == "shapely" else name)
    assert "apt install python3-shapely" in requirements.missing_packages()
