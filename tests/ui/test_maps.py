"""How results look in the map and on paper."""

import os

import gravigrid
import numpy as np
import processing
import pytest
from gravigrid.core.report.content import DIVERGING
from helpers.desktop import (
    click,
    iface,
    imported,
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
)
from helpers.files import FIXED, read_raster
from helpers.surveys import northern_ireland, scattered
from qgis.core import (
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtWidgets import QDockWidget


def pixels(image):
    """Red, green and blue by row and column."""
    data = image.constBits().asstring(image.height() * image.bytesPerLine())
    return np.frombuffer(data, np.uint8).reshape(image.height(), -1, 4)[..., 2::-1].astype(float)


def drawn(layers, extent, size=200):
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(layers[-1].crs())
    settings.setOutputSize(QSize(size, size))
    settings.setExtent(extent)
    context = QgsExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return pixels(job.renderedImage())


def legend_of(project, layer):
    nodes = iface.layerTreeView().layerTreeModel().layerLegendNodes(project.layerTreeRoot().findLayer(layer))
    return [type(node).__name__ for node in nodes]


def test_the_map_is_smooth_shaded_and_not_hidden_by_its_stations(dock, project):
    station_layer(1500)
    dock.panel.set_values({**FIXED, "cell": "0.02deg"})
    press(dock, dock.run_button)
    raster, shading, stations = layer_named("Free-air"), layer_named("Shading"), layer_named("Checked")
    assert legend_of(project, raster) == ["QgsRasterSymbolLegendNode"] * 9
    few_cells = drawn([shading, raster], QgsRectangle(10.5, 45.5, 10.6, 45.6))[2:-2, 2:-2]
    assert abs(np.diff(few_cells, axis=1)).max() <= 6 < np.ptp(few_cells[..., 2])
    whole = QgsRectangle(10.2, 45.0, 11.2, 46.0)
    lit = (drawn([shading, raster], whole) - drawn([raster], whole)).mean(axis=2)
    assert lit.max() > 15 and lit.min() < -15
    shading.renderer().setZFactor(1e-12)
    assert abs(drawn([shading, raster], whole) - drawn([raster], whole)).max() <= 3
    for zoom in (0.1, 1, 8):
        bare, dotted = (drawn(layers, whole.scaled(zoom), 400) for layers in ([raster], [stations, raster]))
        assert 0 < abs(dotted - bare)[bare.min(axis=2) < 255].mean() < 0.05 * 255
    manager = raster.styleManager()
    assert sorted(manager.styles()) == ["Equal-area", "Linear"] and manager.currentStyle() == "Equal-area"
    manager.setCurrentStyle("Linear")
    steps = np.diff([each.value for each in raster.renderer().shader().rasterShaderFunction().colorRampItemList()])
    np.testing.assert_allclose(steps, steps[0], rtol=1e-4)


def test_a_raster_made_without_qgis_opens_with_its_style(project, tmp_path):
    gravigrid.fit(*scattered(100)[:3], **FIXED).grid(tmp_path)
    layer = QgsRasterLayer(str(tmp_path / "anomaly.tif"))
    shader = layer.renderer().shader().rasterShaderFunction()
    assert shader.colorRampItemList()[0].color.name() == DIVERGING[0] and shader.legendSettings().suffix() == " mGal"


def test_processing_shades_its_result_too(project, tmp_path):
    given = {"INPUT": station_layer(), "VALUE": "anomaly", **{name.upper(): value for name, value in FIXED.items()}}
    processing.runAndLoadResults("gravigrid:grid", {**given, "OUTPUT": str(tmp_path)})
    pause(0.1)
    group = project.layerTreeRoot().findLayer(layer_named("Free-air")).parent()
    assert [node.name() for node in group.children()][1:] == ["Shading", "Free-air anomaly (mGal)"]
    assert legend_of(project, layer_named("Free-air")) == ["QgsRasterSymbolLegendNode"] * 9


def test_one_button_makes_a_layout(dock, project):
    lon, lat, value, _ = scattered(200, box=(10, 12, 60, 61))
    point_layer(lon, lat, anomaly=value)
    assert not dock.panel.grid.runs.print_layout.isEnabled()
    dock.panel.set_values(FIXED)
    press(dock, dock.run_button)
    click(dock.panel.grid.runs.print_layout)
    (designer,) = iface.openLayoutDesigners()
    layout = designer.layout()
    assert layout.itemById("Map").layers()[-1] == layer_named("Free-air")
    designer.close()
    project.layerTreeRoot().findGroup("Free-air anomaly (mGal)").setItemVisibilityChecked(False)
    press(dock, dock.panel.grid.runs.print_layout)
    assert "Tick the raster" in problems()[0]


def test_a_gradient_fades_where_it_is_within_its_error_and_is_printed_once_ticked(dock, project):
    station_layer(120)
    dock.panel.set_values({"extras": ("dz",), "region": "10/13/44/47", "cell": "0.05deg"})
    press(dock, dock.run_button)
    group = project.layerTreeRoot().findGroup("Vertical gradient (mGal/km)")
    veil, gradient = (node.layer() for node in group.children())
    value, error = (read_raster(dock.panel.grid.results / f"{name}.tif")[0] for name in ("dz", "dz-error"))
    bare, veiled = (drawn(layers, gradient.extent(), 60) for layers in ([gradient], [veil, gradient]))
    left = (255 - veiled).sum(axis=2) / (255 - bare).sum(axis=2)
    assert np.median(left[abs(value) < 0.5 * error]) < 0.3 and np.median(left[abs(value) > 2.5 * error]) > 0.97
    group.setItemVisibilityChecked(True)
    click(dock.panel.grid.runs.print_layout)
    (designer,) = iface.openLayoutDesigners()
    layout = designer.layout()
    assert layout.itemById("Title").text() == "Free-air anomaly: Vertical gradient (mGal/km)"
    assert layout.itemById("Error map").layers()[0].source().endswith("dz-error.tif")
    designer.close()
    pause(0.05)


@pytest.mark.skipif("GRAVIGRID_SCREENSHOTS" not in os.environ, reason="it makes the pictures of the docs")
def test_northern_ireland_in_the_map(dock, project, data):
    lon, lat, value, height = northern_ireland()
    source = point_layer(lon, lat, "Northern Ireland", bouguer=value, height=height)
    dock.panel.set_values({"crs": "EPSG:32629", "cell": "400m", "max_distance": "4km", "extras": ("dz",)})
    settle(dock)
    click(dock.run_button)
    wait_until(lambda: not dock.runs.runner.busy, 300)
    settle(dock)
    assert not problems()
    project.layerTreeRoot().findLayer(source).setItemVisibilityChecked(False)
    project.setCrs(layer_named("Bouguer").crs())
    pause(0.1)
    iface.messageBar().clearWidgets()
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    iface.mapCanvas().setExtent(layer_named("Bouguer").extent().scaled(1.03))
    iface.mapCanvas().refresh()
    turn_to(dock, dock.panel.model)
    screenshot("northern-ireland")


@pytest.mark.skipif("GRAVIGRID_SCREENSHOTS" not in os.environ, reason="it makes a picture of the docs")
def test_kauring_to_its_gradient(dock, project, data):
    source = imported(dock, data / "kauring" / "lines.csv")
    dock.panel.set_values({"cell": "50m", "extras": ("dz",)})
    press(dock, dock.run_button)
    assert not problems() and dock.panel.check.lines.table.rowCount() == 224
    tree = project.layerTreeRoot()
    tree.findLayer(source).setItemVisibilityChecked(False)
    tree.findGroup("Vertical gradient (mGal/km)").setItemVisibilityChecked(True)
    iface.messageBar().clearWidgets()
    iface.mainWindow().findChild(QDockWidget, "Browser").hide()
    turn_to(dock, dock.panel.check)
    dock.panel.check.lines.table.selectRow(1)
    screenshot("kauring")
