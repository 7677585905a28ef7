"""Units, site grids, layer settings and failed publishing, through the dock."""

import os
import re
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from gravigrid.plugin import requirements
from helpers.desktop import (
    answer,
    click,
    imported,
    layer_named,
    layout_of,
    notes,
    point_layer,
    press,
    problems,
    screenshot,
    settle,
    station_layer,
    window_of,
)
from helpers.files import FIXED, read_csv, read_raster, write_cf_points, write_lines, write_raster
from helpers.surveys import scattered, write_table
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsLayoutExporter,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtWidgets import QLineEdit

SITE = {**FIXED, "c0": 1, "cl": "30m", "noise": 0.01, "cell": "4m", "contours": 0.2}


def stations_of_a_run(dock):
    press(dock, dock.run_button)
    # QGIS itself complains of an engineering CRS.
    assert not [each for each in problems() if not each.startswith("No transform")]
    return read_csv(dock.panel.grid.results / "stations.csv")


def test_an_import_keeps_every_column_with_its_name_and_its_unit(dock, tmp_path):
    lon, lat, value, _ = scattered(40)
    rows = [f"{n:03d},{lon[n]},{lat[n]},{10 * value[n]},{500 * value[n]},{n % 2},{10 * n},a" for n in range(40)]
    rows[3] = rows[3].replace(str(10 * value[3]), "")
    head = ["fid,Lon,Lat,Free air,BA_uGal,crew,h,GEOM", "-,deg,deg,gu,µGal,-,ft,-"]
    (tmp_path / "survey.csv").write_text("\n".join(head + rows), encoding="utf-8")
    layer = imported(dock, tmp_path / "survey.csv", value="4")
    assert layer.fields().names()[1:] == head[0].split(",")
    dock.panel.set_values(FIXED)
    first = stations_of_a_run(dock)
    np.testing.assert_allclose([first["value"], first["height"]], np.delete([value, 3.048 * np.arange(40)], 3, 1))
    dock.panel.stations.entries[0].form.set_values({"value": "BA_uGal", "survey": "crew", "id": "fid"})
    second = stations_of_a_run(dock)
    np.testing.assert_allclose(second["value"], value / 2)
    assert set(second["survey"]) == {0, 1} and next(layer_named("Checked").getFeatures())["name"] == "000"
    assert "from µGal to mGal" in notes(dock)


def test_a_wide_table_with_unusual_coordinates(dock, tmp_path):
    lon, lat, value, _ = scattered(12)
    others = {f"Further column {number}": np.arange(12) for number in range(200)}
    path = tmp_path / "wide.csv"
    write_table(path, Laenge=lon, Breite=lat, faa=value.round(2), **others)
    dock.openers.import_file(str(path))
    settle(dock)
    dialog = window_of(dock, "ImportDialog")
    assert "the longitude may be in column Laenge or Breite;" in dialog.note.text()
    screenshot("import-offer", dialog)
    dialog.close()
    assert len(imported(dock, path, lon="1", lat="2").fields()) == 204


def test_a_unit_that_cannot_be_converted_stays_with_its_column(dock, tmp_path):
    rows = ["lon,lat,faa,dg", "deg,deg,mGal,uGal*10", *(f"10.{n},45.{n},{n},{10 * n}" for n in range(6))]
    layer = imported(dock, write_lines(tmp_path / "s.csv", rows))
    assert [each["dg (uGal*10)"] for each in layer.getFeatures()] == [0, 10, 20, 30, 40, 50]


def test_what_a_format_declares_outlasts_the_import(dock, tmp_path):
    layer = imported(dock, write_cf_points(tmp_path / "cf.nc"), value="5")
    assert [(each["level"], each["t"], each["short"]) for each in layer.getFeatures()][1] == (-20, 1800, 2)
    source = dock.panel.recipe().sources[0]
    assert (source.height, source.line, source.time) == ("level", "cruise", "t")
    rows = [f"AB01\t0\t20200101\t{n}\t45.{n}\t10.{n}" + "\t" * 17 + f"{n}.5\t{4 if n == 2 else 1}" for n in range(6)]
    layer = imported(dock, write_lines(tmp_path / "ship.m77t", rows))
    assert [each["FREEAIR"] or None for each in layer.getFeatures()] == [0.5, 1.5, None, 3.5, 4.5, 5.5]
    source = dock.panel.recipe().sources[0]
    assert (source.value, source.survey, source.line, source.time) == ("FREEAIR", "SURVEY_ID", "LINE", "TIME")


@pytest.mark.parametrize("way", ["no CRS", "engineering CRS", "import"])
def test_a_site_grid_stays_in_its_metres(dock, tmp_path, way):
    x, y = np.random.default_rng(0).uniform(0, 80, (2, 60)) + [[1000], [5000]]
    if way == "import":
        np.savetxt(tmp_path / "site.txt", np.transpose([x, y, np.sin(x / 20)]), header="x y value")
        imported(dock, tmp_path / "site.txt", station_crs="local")
    else:
        system = QgsCoordinateReferenceSystem.fromWkt('LOCAL_CS["mine",UNIT["metre",1]]' * (way != "no CRS"))
        point_layer(x, y, anomaly=np.sin(x / 20)).setCrs(system)
    dock.panel.set_values(SITE)
    np.testing.assert_allclose(stations_of_a_run(dock)["x"], x)
    screenshot(f"site-{way}")
    values, across, _ = read_raster(dock.panel.grid.results / "anomaly.tif")
    assert np.median(abs(values - np.sin(across / 20))) < 0.01
    for name in ("Free-air", "Checked", "Contours"):
        assert QgsRectangle(990, 4990, 1090, 5090).contains(layer_named(name).extent())
    layout = layout_of(dock)
    if folder := os.environ.get("GRAVIGRID_SCREENSHOTS"):
        QgsLayoutExporter(layout).renderPageToImage(0, dpi=80).save(f"{folder}/site-layout.png")
    assert layout.referenceMap().extent().contains(layer_named("Checked").extent())
    assert way == "engineering CRS" or not problems()


@pytest.mark.parametrize("is_newer", [False, True])
def test_what_is_set_on_a_raster_layer_counts_and_a_mask_may_be_zipped(dock, project, tmp_path, is_newer):
    station_layer(60, height=np.full(60, 100.0))
    path = write_raster(tmp_path / "dem.tif", lambda x, y: np.where(y > 45.8, 7, 100), crs="EPSG:3857")
    dem = project.addMapLayer(QgsRasterLayer(str(path), "dem"))
    dem.setCrs(QgsCoordinateReferenceSystem("EPSG:4326"))
    dem.dataProvider().setUserNoDataValue(1, [QgsRasterRange(7, 7)])
    ring = "[[[9, 44], [10.5, 44], [10.5, 47], [9, 47], [9, 44]]]"
    gdal.VectorTranslate(str(tmp_path / "m.gpkg"), f'{{"type": "Polygon", "coordinates": {ring}}}', layerName="m")
    with zipfile.ZipFile(tmp_path / "m.zip", "w") as archive:
        archive.write(tmp_path / "m.gpkg", "m.gpkg")
    address = f"/vsizip/{tmp_path}/m.zip/m.gpkg|layername=m|geometrytype=Polygon"
    project.addMapLayer(QgsVectorLayer(address, "mask"))
    # Later versions of QGIS add this option.
    address += "|uniqueGeometryType=yes" * is_newer
    dock.panel.set_values({**FIXED, "dem": str(path), "mask": address, "cell": "0.05deg"})
    stations_of_a_run(dock)
    values, x, y = read_raster(dock.panel.grid.results / "anomaly.tif")
    np.testing.assert_array_equal(np.isfinite(values), (x < 10.5) & (y < 45.8))
    dock.openers.open_recipe(str(dock.panel.grid.results / "recipe.json"))
    assert dock.panel.recipe().dem.endswith("|crs=EPSG:4326|nodata=7.0:7.0,-12345.0")
    assert dock.panel.recipe().mask == address


def test_the_extent_box_shows_no_zeros(dock):
    grid = dock.panel.grid
    for change in (
        lambda: dock.panel.set_values({"crs": "EPSG:32632"}),
        lambda: dock.panel.set_values({"crs": "", "region": ""}),
        lambda: grid.extent.setOutputExtentFromUser(QgsRectangle(), grid.extent.outputCrs()),
    ):
        change()
        shown = [edit.text() for edit in grid.extent.findChildren(QLineEdit) if edit.isVisibleTo(grid.extent)]
        assert shown == [""] and not dock.panel.recipe().region


def test_layers_let_go_of_their_files_and_survive_a_failure_to_publish(dock, project, tmp_path, monkeypatch):
    station_layer(60)
    dock.panel.set_values(FIXED)
    dock.panel.grid.folder.setFilePath(str(tmp_path))
    stations_of_a_run(dock)
    layer_named("Free-air").setOpacity(0.4)
    before = {key: (each.source(), type(each.renderer())) for key, each in project.mapLayers().items()}
    raster, held = (tmp_path / "anomaly.tif").read_bytes(), {"report.html"}

    def as_on_windows(source, target, replace=os.replace):
        opened = {os.path.realpath(each.path) for each in os.scandir("/proc/self/fd")}
        if any(str(path) in opened or path.name in held for path in (source, target)):
            raise PermissionError(13, f"{source.name} is in use")
        replace(source, target)

    def overwrite():
        settle(dock)
        answer("Overwrite")
        click(dock.run_button)
        settle(dock)

    monkeypatch.setattr(os, "replace", as_on_windows)
    dock.panel.set_values({"noise": 5})
    overwrite()
    assert "report.html is in use" in problems()[0] and (tmp_path / "anomaly.tif").read_bytes() == raster
    assert {key: (each.source(), type(each.renderer())) for key, each in project.mapLayers().items()} == before
    assert all(each.isValid() for each in project.mapLayers().values()) and layer_named("Free-air").opacity() == 0.4
    screenshot("not-published")
    held.clear()
    overwrite()
    assert not problems() and (tmp_path / "anomaly.tif").read_bytes() != raster
    assert len(project.mapLayers()) == len(before)


@pytest.mark.parametrize(
    ("platform", "advice"), [("darwin", "Terminal.*QGIS.app.* -m pip"), ("win32", "OSGeo4W"), ("linux", "apt")]
)
def test_a_missing_package_comes_with_advice_for_the_platform(monkeypatch, platform, advice):
    monkeypatch.setattr(requirements, "sys", SimpleNamespace(platform=platform, executable="/nowhere/QGIS"))
    monkeypatch.setattr(requirements.importlib.util, "find_spec", lambda name: None if name == "shapely" else name)
    assert re.search(f"needs shapely.*{advice}", requirements.missing_packages())


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_a_package_that_does_not_load_is_replaced_without_a_new_numpy(monkeypatch, platform):
    monkeypatch.setattr(requirements, "sys", SimpleNamespace(platform=platform, executable="/nowhere/QGIS"))
    monkeypatch.setitem(sys.modules, "scipy.special", None)
    assert f"--force-reinstall scipy numpy=={np.__version__}'" in requirements.missing_packages()


def test_the_sheet_is_asked_for_where_several_hold_data(dock, tmp_path):
    for name in ("north", "south"):
        point = '{"type": "Feature", "properties": {"v": 1}, "geometry": {"type": "Point", "coordinates": [10, 45]}}'
        gdal.VectorTranslate(
            str(tmp_path / "a.gpkg"), point, layerName=name, accessMode="update" if name == "south" else None
        )
    dock.openers.import_file(str(tmp_path / "a.gpkg"))
    settle(dock)
    question = window_of(dock, "QInputDialog")
    assert question.comboBoxItems() == ["north", "south"]
    question.accept()
    settle(dock)
    assert window_of(dock, "ImportDialog").windowTitle() == "Import a.gpkg: 1 rows"
