"""The tutorial's three jobs, done as its reader would do them. GRAVIGRID_SCREENSHOTS keeps its pictures."""

import json
import os

import numpy as np
from helpers.desktop import (
    click,
    iface,
    imported,
    layer_named,
    press,
    problems,
    screenshot,
    scroll_to,
    window_of,
)
from helpers.files import read_raster


def results(dock):
    assert not problems()
    return json.loads((dock.panel.grid.results / "recipe.json").read_text())["results"]


def test_a_bouguer_map_of_southern_africa_with_qc(dock, data):
    imported(dock, data / "southern-africa" / "gravity.csv", quantity="gravity")
    dock.panel.set_values({"predict": "bouguer", "max_distance": "50km", "cell": "0.1deg"})
    press(dock, dock.run_button)
    first, check = results(dock), dock.panel.check
    assert first["stations"] == 14_359 and first["loo_rms"] < 4 and 0 < first["outliers"] < 144
    assert -130 < np.nanmedian(read_raster(layer_named("Bouguer").source())[0]) < -80
    scroll_to(dock, check)
    screenshot("southern-africa")
    check.table.selectRow(0)
    click(check.exclude)
    assert len(dock.panel.recipe().excluded) == 1 and dock.panel.grid.is_stale


def test_a_free_air_grid_of_new_mexico_with_egm96_and_the_dem(dock, data):
    imported(dock, data / "new-mexico" / "gravity.dat", id="1", lat="2", lon="3", height="4", value="5")
    trend = dock.panel.trend
    dock.panel.set_values({"trend": "egm:360", "dem": str(data / "new-mexico" / "dem.gri"), "cell": "0.01deg"})
    press(dock, trend.analyse)
    trend.charts.chooser.setCurrentIndex(1)
    scroll_to(dock, trend)
    screenshot("height-slope")
    more = dock.panel.more
    more.jobs.setCurrentIndex(more.jobs.findData("degree"))
    more.set_values({"degrees": "40,180,360"})
    press(dock, more.start)
    study = window_of(dock, "FindingsWindow")
    assert (np.diff(next(iter(study.findings.tables.values()))["residual_sd"]) < 0).all()
    screenshot("degree-study", study)
    study.close()
    press(dock, dock.run_button)
    assert results(dock)["loo_rms"] < 3.2 and np.isfinite(read_raster(layer_named("Free-air").source())[0]).all()
    dock.panel.covariance.charts.chooser.setCurrentIndex(1)
    scroll_to(dock, dock.panel.covariance)
    screenshot("new-mexico")
    if os.environ.get("GRAVIGRID_SCREENSHOTS"):
        dock.panel.set_values({"covariance": "gm3"})
        press(dock, dock.panel.covariance.tune)
        screenshot("loo-surface", dock.panel.covariance)


def test_a_fitted_geoid_for_auvergne(dock, data):
    imported(dock, data / "auvergne" / "gnss-levelling.dat", lat="1", lon="2", value="3", quantity="zeta")
    dock.panel.set_values(
        {
            "trend": "poly1",
            "reference": str(data / "auvergne" / "geoid-model.xyz"),
            "cell": "0.02deg",
            "formats": ("gtx",),
        }
    )
    press(dock, dock.run_button)
    assert results(dock)["loo_rms"] < 0.035 and (dock.panel.grid.results / "anomaly.gtx").exists()
    assert iface.mapCanvas().extent().contains(layer_named("Height anomaly (m)").extent())
    scroll_to(dock, dock.panel.trend)
    screenshot("auvergne")
