"""After an exclusion or a change of covariance, the terrain and the gravity model are taken over, to the last bit."""

from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base import memory
from gravigrid.core.base.memory import Memory, recalled, remembering
from gravigrid.core.base.progress import SILENT
from gravigrid.core.jobs.grid import run_into
from gravigrid.core.jobs.inputs import Inputs
from gravigrid.core.reference import legendre
from gravigrid.core.terrain import corrections, isostasy
from gravigrid.core.terrain.residual import ResidualTerrain
from helpers.files import read_raster, write_raster
from helpers.surveys import scattered, write_table

RUNS = {
    "isostatic": {"predict": "isostatic"},
    "by way of Bouguer anomalies": {"trend": "egm:120", "topography": "bouguer"},
    "residual terrain": {"trend": "egm:120", "terrain": True, "terrain_window": "20km"},
    "residual terrain with the best window": {"trend": "egm:120", "terrain": True},
}


def ground(lon, lat):
    return 900 + 300 * np.sin(9 * lon) * np.cos(11 * lat) + 40 * np.sin(90 * lon + 70 * lat)


@pytest.mark.parametrize("run", RUNS)
def test_only_what_has_changed_is_computed_again(tmp_path, monkeypatch, run):
    lon, lat, value, _ = scattered(400)
    height = ground(lon, lat) + np.random.default_rng(0).normal(0, 3, 400)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, h=height, v=value + 0.1 * height)
    dem = write_raster(tmp_path / "dem.tif", ground)
    options = {"dem": dem, "cell": "0.1deg", "terrain_radius": "25km", **RUNS[run]}
    recipe = gravigrid.Recipe((gravigrid.Source(table, "v", height="h"),), **options)
    counted = []

    def count(owner, name, points_in):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: counted.append(len(given[points_in])) or original(*given))

    count(corrections, "_sum_all_zones", 1)
    count(isostasy, "_sum_rings", 1)
    count(ResidualTerrain, "_effects", 1)
    count(legendre, "_block_sums", 2)
    monkeypatch.setattr("gravigrid.core.reference.assembly._FEWEST_TRIED", 100)
    kept = Memory()

    def rasters(recipe, with_memory):
        inputs = Inputs(recipe)
        inputs.memory = kept if with_memory else None
        counted.clear()
        run_into(inputs, tmp_path / "out", True, SILENT)
        return [read_raster(tmp_path / "out" / name)[0] for name in ("anomaly.tif", "error.tif")]

    rasters(recipe, True)
    assert sum(counted) >= 400
    for edit in ({"covariance": "gm2"}, {"exclude": "L1:9,L1:200"}):
        edited = rasters(replace(recipe, **edit), True)
        # The excluded stations themselves are reduced apart, for the report.
        assert max(counted, default=0) <= 2
        np.testing.assert_array_equal(edited, rasters(replace(recipe, **edit), False))

    write_raster(dem, lambda x, y: ground(x, y) + 5 * np.sin(200 * x))
    np.testing.assert_array_equal(rasters(recipe, True), rasters(recipe, False))


def test_points_are_found_in_any_order_and_the_oldest_results_go_first(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_BYTES", 4000)
    x, y = np.random.default_rng(0).integers(0, 1000, (2, 100))
    computed = []

    def product(name, which):
        def compute():
            computed.append(name)
            return 1.0 * x[which] * y[which]

        return recalled(compute, lambda: [name], (x[which], y[which]))

    with remembering(Memory()):
        product("a", slice(0, 99))[:] = 0
        np.testing.assert_array_equal(product("a", [7, 3, 3]), (x * y)[[7, 3, 3]])
        for name in "bac":
            product(name, slice(0, 99))
        assert computed == ["a", "b", "c"]
        product("a", [98])
        product("a", [98, 99])
        product("b", [1])
    assert computed == ["a", "b", "c", "a", "b"]
