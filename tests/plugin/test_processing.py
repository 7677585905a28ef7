import json

import gravigrid
import numpy as np
import processing
import pytest
from gravigrid.core.recipe.choices import OPTIONS
from helpers.desktop import iface, layer_named, pause, screenshot, settle, station_layer, wait_until
from helpers.files import FIXED, read_csv, read_raster
from helpers.meters import generated, write_book, write_cg5
from helpers.surveys import scattered
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsVectorLayer,
)

LON, LAT, VALUE, _ = scattered(120)
GIVEN = {name.upper(): value for name, value in FIXED.items()}
IDS = [
    "adjust",
    "check",
    "compare",
    "convert",
    "grid",
    "predict",
    "run",
    "study_degree",
    "study_parameters",
    "study_spacing",
    "synth",
    "thin",
]


@pytest.fixture
def inputs(project, tmp_path):
    """For each algorithm, parameters that make a quick run."""
    layer = station_layer(120, height=LON * 50)
    stations = {"INPUT": layer.id(), "VALUE": "anomaly", **GIVEN}
    recipe = processing.run("gravigrid:check", {**stations, "OUTPUT": str(tmp_path / "first")})["RECIPE_FILE"]
    special = {
        # A book, since a script can fill QGIS's widget for several files only with those that QGIS can open.
        "adjust": {"FILES": [write_book(tmp_path / "book.csv", generated(0))], "BASE": "0=980000; 1=980002+-5"},
        "convert": {"INPUT": layer.id(), "VALUE": "anomaly", "HEIGHT": "height", "QUANTITY": "anomaly"},
        "predict": {**stations, "POINTS": layer.id()},
        "run": {"RECIPE": recipe},
        "study_degree": {**stations, "DEGREES": "10"},
        "synth": {"INPUT": layer.id(), "HEIGHT": "height", "DEGREE": "2:30", "QUANTITY": "zeta"},
        "thin": {"INPUT": layer.id(), "SPACING": "40km"},
    }
    return {name: special.get(name, stations) for name in IDS}


def algorithm(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"gravigrid:{name}")


def column(layer, name):
    return [feature[name] for feature in layer.getFeatures()]


def test_every_algorithm_has_help_and_every_option_a_twin():
    listed = QgsApplication.processingRegistry().providerById("gravigrid").algorithms()
    assert sorted(each.name() for each in listed) == IDS and all(len(each.shortHelpString()) > 60 for each in listed)
    grid = algorithm("grid")
    assert all(grid.parameterDefinition(name.upper()).help() for name in OPTIONS)


def test_grid_loads_styled_rasters_that_equal_the_api(inputs, tmp_path):
    (tmp_path / "flat.gri").write_text("40 50 5 15 10 10\n7 7\n7 7")
    parameters = {
        **inputs["grid"],
        "CRS": "EPSG:32632",
        "REFERENCE": str(tmp_path / "flat.gri"),
        "OUTPUT": str(tmp_path / "out"),
    }
    processing.runAndLoadResults("gravigrid:grid", dict(parameters))
    assert layer_named("Free-air").renderer().type() == "singlebandpseudocolor"
    values, lon, lat = read_raster(tmp_path / "out" / "anomaly.tif")
    np.testing.assert_allclose(values, gravigrid.fit(LON, LAT, VALUE, **FIXED).predict(lon, lat).predicted, atol=1e-3)
    with pytest.raises(QgsProcessingException, match="exists"):
        processing.run("gravigrid:grid", parameters)


def test_adjust_takes_several_files_and_bases(project, tmp_path):
    book = generated(0)
    files = [write_cg5(tmp_path / f"{meter}.txt", book, meter=meter) for meter in (1, 2)]
    given = {"FILES": files, "BASE": "0=980000; 1=980000+-50", "OUTPUT": str(tmp_path / "out")}
    results = processing.run("gravigrid:adjust", given)
    stations = np.genfromtxt(results["STATIONS"], delimiter=",", names=True)
    assert stations["gravity"] - 980_000 == pytest.approx(book.truth[stations["station"].astype(int)], abs=0.03)


def test_the_point_algorithms_add_the_right_fields(inputs):
    def run(name):
        return processing.run(f"gravigrid:{name}", {**inputs[name], "OUTPUT": "memory:"})["OUTPUT"]

    np.testing.assert_allclose(
        column(run("predict"), "error"), gravigrid.fit(LON, LAT, VALUE, **FIXED).predict(LON, LAT).error
    )
    np.testing.assert_allclose(column(run("synth"), "model"), gravigrid.synthesise(LON, LAT, LON * 50, 30, "zeta"))
    np.testing.assert_allclose(column(run("convert"), "bouguer"), VALUE - 0.111969 * LON * 50, atol=1e-3)
    assert 6 <= run("thin").featureCount() <= 12


def test_multipoints_z_text_numbers_and_empty_geometries(project, tmp_path):
    layer, features = QgsVectorLayer("MultiPointZ?crs=EPSG:4326&field=v:string", "multi", "memory"), []
    for index in range(0, 42, 2):
        features.append(QgsFeature(layer.fields()))
        parts = ",".join(f"({LON[n]} {LAT[n]} {n})" for n in (index, index + 1))
        features[-1].setGeometry(QgsGeometry.fromWkt(f"MultiPointZ({parts})") if index < 40 else QgsGeometry())
        features[-1].setAttributes([f"{VALUE[index]:.2f}".replace(".", ",")])
    layer.dataProvider().addFeatures(features)
    processing.run(
        "gravigrid:check", {"INPUT": layer, "VALUE": "v", "HEIGHT_FROM_Z": True, **GIVEN, "OUTPUT": str(tmp_path)}
    )
    stations = read_csv(tmp_path / "stations.csv")
    np.testing.assert_allclose(
        [stations["height"], stations["value"]], [np.arange(40), VALUE[:40:2].round(2).repeat(2)]
    )
    assert (
        processing.run("gravigrid:synth", {"INPUT": layer, "DEGREE": "9", "OUTPUT": "memory:"})["OUTPUT"].featureCount()
        == 41
    )


def test_every_algorithm_runs_in_a_model(inputs):
    model, source = QgsProcessingModelAlgorithm("all", ""), QgsProcessingModelChildParameterSource
    for name in IDS:
        child = QgsProcessingModelChildAlgorithm(f"gravigrid:{name}")
        child.setChildId(name)
        for key, value in inputs[name].items():
            child.addParameterSources(key, [source.fromStaticValue(value)])
        if name == "grid":
            child.addParameterSources("INPUT", [source.fromChildOutput("convert", "OUTPUT")])
            child.addParameterSources("VALUE", [source.fromStaticValue("bouguer")])
        model.addChildAlgorithm(child)
    results = model.run({}, processing.tools.dataobjects.createContext(), QgsProcessingFeedback())[0]["CHILD_RESULTS"]
    assert sorted(results) == IDS
    assert np.nanmean(read_raster(results["grid"]["ANOMALY"])[0]) == pytest.approx(VALUE.mean() - 60, abs=6)


@pytest.mark.parametrize("name", IDS)
def test_every_algorithm_runs_in_batch_mode(inputs, tmp_path, name):
    dialog = BatchAlgorithmDialog(algorithm(name), iface.mainWindow())
    panel = dialog.mainWidget()
    dialog.show()
    pause(0.05)
    target = tmp_path / ("out.gpkg" if dialog.algorithm().parameterDefinition("OUTPUT").type() == "sink" else "out")
    context = processing.tools.dataobjects.createContext()
    for key, value in inputs[name].items():
        index = panel.parameter_to_column[key]
        panel.wrappers[0][index].setParameterValue(value, context)
    panel.tblParameters.cellWidget(1, panel.parameter_to_column["OUTPUT"]).setValue(str(target))
    dialog.runAlgorithm()
    wait_until(target.exists, 60)
    wait_until(lambda: not QgsApplication.taskManager().count())
    assert target.is_file() or (target / "report.html").exists()
    dialog.close()


def test_the_dialog_opens(inputs):
    dialog = processing.createAlgorithmDialog("gravigrid:grid")
    dialog.show()
    screenshot("processing", dialog)
    dialog.setParameters({"VALUE": "anomaly"})
    assert dialog.createProcessingParameters()["COVARIANCE"] == "auto"
    dialog.close()


def test_the_dialog_asks_for_the_value_and_loads_its_results_without_a_complaint(dock):
    dock.load_demo()
    dialog, logged = processing.createAlgorithmDialog("gravigrid:grid"), []
    dialog.show()
    panel = dialog.mainWidget()
    assert layer_named("Demo stations").fields()[0].name() == "fid" and not panel.wrappers["VALUE"].parameterValue()

    def log(message, *_):
        logged.append(message)

    dialog.setParameters({"VALUE": "anomaly", "CELL": "0.05deg", **GIVEN})
    QgsApplication.messageLog().messageReceived.connect(log)
    try:
        dialog.runAlgorithm()
        wait_until(dialog.wasExecuted)
        settle()
    finally:
        QgsApplication.messageLog().messageReceived.disconnect(log)
    dialog.close()
    assert layer_named("Free-air").isValid() and layer_named("Checked").isValid()
    assert not [message for message in logged if "Cannot open" in message]


@pytest.mark.parametrize("release", ["2665663", "5c589da"])
def test_released_ids_parameters_and_outputs_remain(root, release):
    names = json.loads((root / "tests" / "stored" / release / "names.json").read_text())
    for name, released in names["processing"].items():
        now = QgsApplication.processingRegistry().createAlgorithmById(name)
        assert set(released.split()) <= {
            each.name() for each in (*now.parameterDefinitions(), *now.outputDefinitions())
        }
