"""Driving the real QGIS desktop from inside it."""

import os
import time
from pathlib import Path

import qgis.utils
from gravigrid.plugin.decisions import Decision
from gravigrid.plugin.print_layout import make_layout
from qgis.core import Qgis, QgsApplication, QgsFeature, QgsGeometry, QgsPointXY, QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QEventLoop, Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDialog

from .surveys import scattered

iface = qgis.utils.iface


def pause(seconds):
    loop = QEventLoop()
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        pause(0.02)


def runners(dock):
    return dock.runs.runner, dock.glancer, dock.results.reader


def settle(dock=None):
    """Until the dock has counted its stations and no task is left."""
    wait_until(
        lambda: (
            not QgsApplication.taskManager().count()
            and not (dock and (dock._pause.isActive() or any(each.busy for each in runners(dock))))
        )
    )
    # What a task that has just ended has to say is queued.
    QCoreApplication.sendPostedEvents()


def open_dock():
    plugin = qgis.utils.plugins["gravigrid"]
    plugin.show_dock()
    return plugin.dock


def click(button):
    assert button.isEnabled()
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def press(dock, button):
    settle(dock)
    click(button)
    settle(dock)
    pause(0.02)


def messages():
    return [(item.level(), item.text()) for item in iface.messageBar().items()]


def problems():
    """In full: the message bar has only the first line of the dock's own."""
    dock = qgis.utils.plugins["gravigrid"].dock
    critical = [text for level, text in messages() if level == Qgis.MessageLevel.Critical]
    return [*dock.notes.texts()[:1], *critical[1:]] if critical and dock and dock._problems else critical


def fit_window():
    window = iface.mainWindow()
    window.setGeometry(window.screen().geometry())
    pause(0.1)


def turn_to(dock, page):
    dock.panel.setCurrentWidget(page)
    pause(0.1)


def notes(dock):
    return " ".join(dock.notes.texts())


def exclude(dock, *keys):
    dock.panel.decisions.decide(keys, [each.id for each in dock.panel.stations.layers()], Decision(True))
    dock.panel.stations.changed.emit()


def layout_of(dock):
    return make_layout(dock.results.outcome, dock.panel.shown_run.folder)


def screenshot(name, widget=None):
    """Saved only when GRAVIGRID_SCREENSHOTS names a folder."""
    folder = os.environ.get("GRAVIGRID_SCREENSHOTS")
    if folder:
        pause(0.4)
        wait_until(lambda: not iface.mapCanvas().isDrawing())
        Path(folder).mkdir(parents=True, exist_ok=True)
        (widget or iface.mainWindow()).grab().save(str(Path(folder) / f"{name}.png"))


def point_layer(x, y, name="stations", crs="EPSG:4326", **fields):
    layer = QgsVectorLayer(f"Point?crs={crs}" + "".join(f"&field={each}:double" for each in fields), name, "memory")
    features = []
    for row in zip(x, y, *fields.values()):
        feature = QgsFeature(layer.fields())
        feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(row[0], row[1])))
        feature.setAttributes([None if cell != cell else float(cell) for cell in row[2:]])
        features.append(feature)
    layer.dataProvider().addFeatures(features)
    layer.updateExtents()
    return QgsProject.instance().addMapLayer(layer)


def layer_named(start):
    return next(each for each in QgsProject.instance().layerTreeRoot().layerOrder() if each.name().startswith(start))


def reset():
    """Close the project and any window that a test left open."""
    for dialog in iface.mainWindow().findChildren(QDialog):
        if type(dialog).__module__.startswith("gravigrid") or dialog.windowTitle().startswith("Gravigrid"):
            dialog.close()
    QgsProject.instance().clear()
    iface.messageBar().clearWidgets()
    settle(qgis.utils.plugins["gravigrid"].dock)


def window_of(dock, kind):
    return next(each for each in dock.findChildren(QDialog) if type(each).__name__ == kind and each.isVisible())


def answer(text):
    """Click this button of the next question."""

    def reply():
        box = QApplication.activeModalWidget()
        next(each for each in box.buttons() if each.text().replace("&", "") == text).click()

    QTimer.singleShot(200, reply)


class Heartbeat:
    """The longest time, in seconds, for which the window did not respond."""

    def __init__(self):
        self.longest, self.beats, self._last, self._timer = 0.0, 0, time.monotonic(), QTimer()
        self._timer.timeout.connect(self._beat)
        self._timer.start(20)

    def _beat(self):
        self.longest, self._last = max(self.longest, time.monotonic() - self._last), time.monotonic()
        self.beats += 1


def station_layer(count=200, **more):
    lon, lat, value, _ = scattered(count)
    return point_layer(lon, lat, anomaly=value, **more)


def imported(dock, path, **columns):
    dock.openers.import_file(str(path))
    settle(dock)
    dialog = window_of(dock, "ImportDialog")
    dialog.form.set_values(columns)
    screenshot(f"import-{path.parent.name}", dialog)
    press(dock, dialog.start)
    settle(dock)
    return dock.panel.stations.chosen()[-1].layer
