"""The print layout, and the legends that it shares with the layer tree."""

import os
from datetime import date

import numpy as np
import pytest
from gravigrid.core.base.errors import GravigridError
from gravigrid.core.base.progress import SILENT
from gravigrid.core.jobs.grid import run_into
from gravigrid.core.jobs.saved_run import open_run
from gravigrid.core.recipe.recipe import Recipe
from gravigrid.core.recipe.source import Source
from gravigrid.plugin.inputs import LayerInputs
from gravigrid.plugin.layers import Features
from gravigrid.plugin.print_layout import make_layout
from gravigrid.plugin.results import add_results
from helpers.desktop import iface, layer_named, point_layer
from helpers.files import FIXED
from helpers.surveys import scattered, write_table
from qgis.core import QgsLayoutExporter, QgsLayoutItemLabel, QgsLayoutItemMapGrid, QgsPointXY, QgsVectorLayer
from qgis.PyQt.QtCore import QSize, Qt


def gridded(layer, folder, quantity="anomaly", **options):
    """As a reopened run, with its layers in the project."""
    recipe = Recipe(sources=(Source("", "anomaly", quantity),), **options)
    run_into(LayerInputs(recipe, [Features.of_layer(layer)]), folder, False, SILENT)
    outcome = open_run(folder, SILENT)
    assert not add_results(outcome, folder, "run")
    return outcome


def pixels(layout, name, dpi, margin=0):
    """Red, green and blue of an item's part of the page, by row and column."""
    item = layout.itemById(name)
    frame = item.mapRectToScene(item.rect()).adjusted(margin, margin, -margin, -margin)
    image = QgsLayoutExporter(layout).renderRegionToImage(frame, QSize(), dpi)
    data = image.constBits().asstring(image.height() * image.bytesPerLine())
    return np.frombuffer(data, np.uint8).reshape(image.height(), -1, 4)[..., 2::-1].astype(float)


def key_of(layout):
    model = layout.itemById("Key").model()
    layers = model.rootGroup().findLayers()
    rows = [model.layerLegendNodes(each) or [model.legendNodeEmbeddedInParent(each)] for each in layers]
    return [node.data(Qt.ItemDataRole.DisplayRole) for nodes in rows for node in nodes]


def test_a_sheet_says_whose_it_is_and_how_far_to_trust_it(project, tmp_path):
    lon, lat, value, _ = scattered(200, box=(10, 12, 60, 61))
    value[7] += 40
    table = write_table(tmp_path / "field-book.csv", lon=lon, lat=lat, anomaly=value)
    layer = QgsVectorLayer(f"file://{table}?xField=lon&yField=lat&crs=EPSG:4326", "Fjord", "delimitedtext")
    metadata = project.metadata()
    metadata.setAuthor("Gravity section")
    project.setMetadata(metadata)
    folder, today = tmp_path / "run", date.today().isoformat()
    outcome = gridded(layer, folder, "bouguer", **FIXED, contours=10, exclude="L1:20", reasons="L1:20=tilted, twice")
    layout = make_layout(outcome, folder)
    main, text = layout.itemById("Map"), lambda name: layout.itemById(name).text()
    # Two degrees by one are about square at 60° N, and 110 km wide.
    assert abs(main.rect().width() / main.rect().height() - 1) < 0.05 and abs(main.extent().width() - 110e3) < 5e3
    assert main.layers()[0] == layer_named("Checked") and main.layers()[-1] == layer_named("Bouguer")
    assert layout.itemById("Error map").layers() == [layer_named("Standard error")]
    assert main.grid().enabled() and layout.itemById("Scale bar").linkedMap() == main
    assert layout.itemById("North arrow").linkedMap() == main and pixels(layout, "North arrow", 60).min() < 60
    assert text("Survey") == "Fjord" and "Author: Gravity section" in text("Credits") and today in text("Credits")
    assert "predict one another well" in text("Verdict") and "neighbours" in text("Caveats")
    assert text("Methods").startswith("The Bouguer anomaly was gridded from 199 stations. 1 more was excluded")
    assert key_of(layout)[-2:] == ["Excluded", "Contours every 10 mGal:\nBouguer anomaly"]
    assert layer_named("Contours").labelsEnabled()
    page = layout.pageCollection().page(0).rect()
    assert all(
        page.contains(each.sceneBoundingRect()) for each in layout.items() if isinstance(each, QgsLayoutItemLabel)
    )
    bar = pixels(layout, "Colour bar", 60)
    assert (bar[..., 0] - bar[..., 2]).max() > 100 and (bar[..., 2] - bar[..., 0]).max() > 80

    plain = make_layout(outcome, folder, with_suspects=False)
    for each, has_suspects in ((layout, True), (plain, False)):
        magenta = abs(pixels(each, "Map", 50) - [255, 0, 200]).max(axis=2) < 20
        assert magenta.any() == has_suspects == ("Suspect, too high" in key_of(each))

    (excluded,) = layer_named("Checked").getFeatures('"excluded" = 1')
    assert excluded["reason"] == "tilted, twice" and outcome.review.stations["key"][excluded.id() - 1] == "L1:20"
    report = (folder / "report.html").read_text("utf-8")
    assert "field-book.csv" in report and "Value: anomaly" in report and "input-1" not in report

    settings = QgsLayoutExporter.PdfExportSettings()
    settings.dpi = 50
    done = QgsLayoutExporter(layout).exportToPdf(str(tmp_path / "map.pdf"), settings)
    assert done == QgsLayoutExporter.ExportResult.Success
    project.layerTreeRoot().findGroup("Bouguer anomaly (mGal)").setItemVisibilityChecked(False)
    with pytest.raises(GravigridError, match="Tick the raster"):
        make_layout(outcome, folder)
    project.write(str(tmp_path / "p.qgs"))
    project.read(str(tmp_path / "p.qgs"))
    assert len(project.layoutManager().layouts()[0].itemById("Map").layers()) == 5


@pytest.mark.parametrize("region", ["10/11.5/46/47", "-11.52/-10/-47.01/-46"])
def test_no_label_of_the_graticule_lies_over_another(project, tmp_path, region):
    lon, lat, value, _ = scattered(60, box=list(map(float, region.split("/"))))
    outcome = gridded(point_layer(lon, lat, anomaly=value), tmp_path, **FIXED, region=region, cell="0.01deg")
    layout = make_layout(outcome, tmp_path)
    grid = layout.itemById("Map").grid()

    def ink(hidden):
        sides = {side: grid.annotationDisplay(side) for side in hidden}
        for side in sides:
            grid.setAnnotationDisplay(QgsLayoutItemMapGrid.DisplayMode.HideAll, side)
        drawn = pixels(layout, "Map", 100, margin=-6).min(axis=2) < 200
        # The map itself, whose pixels shift a little with the room that its labels take.
        drawn[21:-21, 21:-21] = False
        for side, shown in sides.items():
            grid.setAnnotationDisplay(shown, side)
        return drawn

    left, bottom = QgsLayoutItemMapGrid.BorderSide.Left, QgsLayoutItemMapGrid.BorderSide.Bottom
    rest = ink([left, bottom])
    latitudes, longitudes = ink([bottom]) & ~rest, ink([left]) & ~rest
    assert latitudes.sum() > 500 and longitudes.sum() > 500 and not (latitudes & longitudes).any()

    # The labels that remain are those that QGIS writes by itself.
    beyond_corner = np.s_[:, 80:]
    grid.setAnnotationFormat(QgsLayoutItemMapGrid.AnnotationFormat.DecimalWithSuffix)
    np.testing.assert_array_equal(latitudes, ink([bottom]) & ~rest)
    np.testing.assert_array_equal(longitudes[beyond_corner], (ink([left]) & ~rest)[beyond_corner])


def test_a_map_across_the_antimeridian_is_printed_whole(project, tmp_path):
    lon, lat, value, _ = scattered(60, box=(179.2, 181.2, -18, -17))
    outcome = gridded(point_layer((lon + 180) % 360 - 180, lat, anomaly=value), tmp_path, **FIXED)
    assert (np.ptp(pixels(make_layout(outcome, tmp_path), "Map", 30, margin=5), axis=2) > 3).mean() > 0.95


def test_a_ticked_tilt_is_printed_with_its_zero_line_and_has_a_legend_in_steps(project, tmp_path):
    lon, lat, value, _ = scattered(200)
    outcome = gridded(point_layer(lon, lat, anomaly=value), tmp_path, extras=("tilt",), cell="0.02deg")
    project.layerTreeRoot().findGroup("Tilt angle (degrees)").setItemVisibilityChecked(True)
    layout = make_layout(outcome, tmp_path)
    assert layout.itemById("Title").text() == "Free-air anomaly: Tilt angle (degrees)"
    assert layout.itemById("Error map").layers()[0].source().endswith("tilt-error.tif")
    zero, tilt = layer_named("Zero tilt"), layout.itemById("Map").layers()[-1]
    assert zero in layout.itemById("Map").layers() and "Zero tilt" in key_of(layout)
    vertices = [QgsPointXY(point) for each in zero.getFeatures() for point in each.geometry().vertices()]
    angles = np.array([tilt.dataProvider().sample(each, 1)[0] for each in vertices])
    assert len(angles) > 100 and np.median(abs(angles)) < 6 and abs(angles.mean()) < 2

    rows = iface.layerTreeView().layerTreeModel().layerLegendNodes(project.layerTreeRoot().findLayer(tilt))
    # As text, which takes the theme's colour.
    labels = [each.data(Qt.ItemDataRole.DisplayRole) for each in rows]
    assert labels[::2] == ["90 degrees", "45 degrees", "0 degrees", "−45 degrees", "−90 degrees"]


@pytest.mark.skipif("GRAVIGRID_SCREENSHOTS" not in os.environ, reason="it makes a picture of the docs")
def test_northern_ireland_on_paper(project, data, tmp_path):
    table = data / "northern-ireland" / "gravity.csv"
    lat, lon, value = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(9, 10, 28), encoding="latin-1").T
    layer = point_layer(lon, lat, "Northern Ireland", anomaly=value)
    outcome = gridded(layer, tmp_path, "bouguer", crs="EPSG:32629", cell="400m", max_distance="4km", contours=5)
    metadata = project.metadata()
    metadata.setAuthor("")
    project.setMetadata(metadata)
    page = QgsLayoutExporter(make_layout(outcome, tmp_path)).renderPageToImage(0, QSize(), 100)
    os.makedirs(os.environ["GRAVIGRID_SCREENSHOTS"], exist_ok=True)
    assert page.save(os.path.join(os.environ["GRAVIGRID_SCREENSHOTS"], "print-layout.png"))
