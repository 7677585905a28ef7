"""A result depends on its inputs alone: not on earlier runs, a stored fit, the order of rows or the threads."""

import os
import zipfile
from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid.core.base.memory import Memory
from gravigrid.core.base.progress import SILENT
from gravigrid.core.jobs.grid import run_into
from gravigrid.core.jobs.inputs import Inputs
from helpers.files import command, read_csv, read_raster, write_raster
from helpers.surveys import random_field, scattered, tracks, write_table

COUNT = 170
GEOID = {"predict": "geoid", "trend": "egm:90", "covariance": "auto", "reference": "", "height_slope": "none"}
ANOMALY = {"predict": "", "trend": "auto"}


class Survey:
    """Its files can be changed without a trace in their sizes or times."""

    def __init__(self, folder, seed):
        self.folder, self.random = folder, np.random.default_rng(seed)
        self.lon, self.lat, value, _ = scattered(COUNT, seed=seed)
        self.height = self.ground(self.lon, self.lat)
        self.value = value + 0.05 * self.height + 3 * (np.arange(COUNT) % 2)
        self.value[7] += 300
        self.source = gravigrid.Source(str(folder / "s.csv"), value="v", height="h", survey="side")
        self.dem, self.reference = str(folder / "dem.tif"), f"/vsizip/{folder}/grids.zip/reference.tif"
        for write in (self.write_stations, self.write_dem, self.write_reference):
            write()

    @staticmethod
    def ground(lon, lat):
        return 900 + 300 * np.sin(9 * lon) * np.cos(11 * lat)

    def write_stations(self):
        self.value[self.random.integers(COUNT)] += 5
        columns = {"lon": self.lon, "lat": self.lat, "h": self.height, "v": self.value, "side": np.arange(COUNT) % 2}
        write_table(self.source.path, **columns)

    def write_dem(self):
        phase = self.random.uniform(0, 6)
        write_raster(self.dem, lambda x, y: self.ground(x, y) + 9 * np.sin(70 * x + phase), cell=0.04, shape=(50, 65))
        os.utime(self.dem, ns=(0, 0))

    def write_reference(self):
        waves = random_field(20, seed=self.random.integers(1000))
        grid = write_raster(self.folder / "reference.tif", lambda x, y: waves(x.ravel(), y.ravel()).reshape(x.shape))
        with zipfile.ZipFile(self.folder / "grids.zip", "w") as archive:
            archive.write(grid, "reference.tif")

    def edits(self, recipe):
        """Changes of options that suit the recipe."""
        common = [
            {"exclude": "" if recipe.exclude else "L1:9"},
            {"exclude": f"L1:{self.random.integers(10, COUNT)}"},
            {"errors": "calibrated" if recipe.errors == "formal" else "formal"},
            {"grid_height": None if recipe.grid_height else 2500.0},
            {"dem": "" if recipe.dem else self.dem, "height_slope": "none"},
            {"offsets": "estimate" if recipe.offsets == "remove" else "remove"},
            {"cell": f"{self.random.integers(10, 15) / 100}deg"},
            {"keep_blunders": not recipe.keep_blunders},
        ]
        if recipe.predict == "geoid":
            return [*common, ANOMALY, {"covariance": "kaula"}, {"model": "EGM96"}]
        return [
            *common,
            GEOID,
            {"covariance": "auto" if recipe.covariance == "gm3" else "gm3"},
            {"reference": "" if recipe.reference else self.reference},
            {"dem": self.dem, "height_slope": "auto"},
            {"trend": "poly1"},
        ]


def rasters(folder):
    return [read_raster(folder / name)[0] for name in ("anomaly.tif", "error.tif")]


@pytest.mark.parametrize(
    ("seed", "start"),
    [(0, {}), (1, {"reference": True}), (2, {"covariance": "gm3", "errors": "formal"}), (3, GEOID), (4, {"dem": True})],
)
def test_after_any_edits_the_result_is_a_fresh_runs_and_its_recipe_repeats_it(tmp_path, seed, start):
    survey = Survey(tmp_path, seed)
    start = {name: getattr(survey, name) if value is True else value for name, value in start.items()}
    # `chosen` is what the user has chosen, and `held` the recipe in their hands, which may have been loaded.
    chosen = held = gravigrid.Recipe((survey.source,), cell="0.1deg", terrain_radius="20km", **start)
    earlier, memory, story = None, Memory(), []
    for step in range(int(os.environ.get("GRAVIGRID_EDITS", 6))):
        folders = [tmp_path / f"{name}-{step}" for name in ("incremental", "fresh", "replayed")]
        inputs = Inputs(held)
        inputs.earlier, inputs.memory = earlier, memory
        earlier = run_into(inputs, folders[0], False, SILENT).earlier
        gravigrid.run(chosen, folders[1])
        loaded = gravigrid.load_recipe(folders[0] / "recipe.json")
        stages = set()
        gravigrid.run(loaded, folders[2], progress=lambda _, stage, seen=stages: seen.add(stage))
        for other in folders[1:]:
            np.testing.assert_array_equal(rasters(folders[0]), rasters(other), f"{other.name} after {story}")
        assert not stages & {"Tuning the covariance", "Tuning the noise", "Trying the topography"}

        if survey.random.random() < 0.5:
            held = loaded
            story.append("load")
        if survey.random.random() < 0.35:
            writers = [survey.write_stations, *[survey.write_dem] * bool(chosen.dem)]
            write = survey.write_reference if chosen.reference else writers[survey.random.integers(len(writers))]
            write()
            story.append(write.__name__)
        else:
            edits = survey.edits(chosen)
            edit = edits[survey.random.integers(len(edits))]
            # To write into a box what it shows already is no edit.
            edit = {name: value for name, value in edit.items() if value != getattr(held, name)}
            chosen, held = replace(chosen, **edit), replace(held, **edit)
            story.append(edit)


def test_a_changed_tile_of_a_virtual_raster_is_noticed_and_named(tmp_path, capsys):
    from osgeo import gdal

    survey = Survey(tmp_path, 0)
    gdal.BuildVRT(str(tmp_path / "dem.vrt"), [survey.dem]).FlushCache()
    options = "--value v --height h --height-slope auto --cell 0.1deg --dem"
    assert command("grid", survey.source.path, options, tmp_path / "dem.vrt", "-o", tmp_path / "a") == 0
    assert command("run", tmp_path / "a" / "recipe.json", "-o", tmp_path / "b") == 0
    assert "have changed" not in capsys.readouterr().err
    # In a corner, where no station would notice.
    tile = gdal.Open(survey.dem, gdal.GA_Update)
    tile.GetRasterBand(1).WriteRaster(0, 0, 1, 1, np.float32(5).tobytes())
    del tile
    assert command("run", tmp_path / "a" / "recipe.json", "-o", tmp_path / "c") == 0
    assert "The files have changed since the recipe was fitted" in capsys.readouterr().err


@pytest.mark.parametrize("options", ["", "--covariance gm2 --height-slope auto", "--predict zeta --trend egm:120"])
def test_the_order_of_rows_and_the_threads_change_nothing(tmp_path, monkeypatch, options):
    lon, lat, value, _ = tracks(60, 700)
    value *= 1 + 2 * (lon > 11)
    lon[:20], lat[:20] = lon[20:40], lat[20:40]
    value[:20], value[50] = value[20:40] + np.linspace(-1, 1, 20), 900
    height, order = Survey.ground(lon, lat), np.random.default_rng(0).permutation(len(lon))
    dem = write_raster(tmp_path / "dem.tif", Survey.ground, north=47, shape=(130, 150))
    for name, rows, workers in (("a", np.arange(len(lon)), "1"), ("b", order, "3")):
        monkeypatch.setenv("GRAVIGRID_WORKERS", workers)
        table = write_table(tmp_path / f"{name}.csv", lon=lon[rows], lat=lat[rows], h=height[rows], v=value[rows])
        more = ("--dem", dem) if "slope" in options else ()
        assert command("grid", table, "--value v --height h --cell 0.05deg", options, *more, "-o", tmp_path / name) == 0
    np.testing.assert_array_equal(rasters(tmp_path / "a"), rasters(tmp_path / "b"))
    first, second = (read_csv(tmp_path / name / "stations.csv") for name in "ab")
    np.testing.assert_allclose(first["lon"], lon, atol=1e-6)
    np.testing.assert_array_equal(first["loo_miss"][order], second["loo_miss"])


@pytest.mark.parametrize("options", [{}, {"covariance": "gm3"}, {"predict": "geoid", "trend": "egm:180"}])
def test_a_typo_moves_no_kind_of_covariance(options):
    lon, lat, value, _ = scattered(400)
    height = Survey.ground(lon, lat)
    value += gravigrid.synthesise(lon, lat, height, 180)
    at = np.append(lon[::9], lon[7]) + 0.002, np.append(lat[::9], lat[7]), np.append(height[::9], height[7])
    typo = gravigrid.fit(lon, lat, value + 900 * (np.arange(400) == 7), height, **options)
    clean = gravigrid.fit(*np.delete([lon, lat, value, height], 7, 1), **options).predict(*at)
    found = typo.predict(*at)
    assert "station 8 " in " ".join(typo.warnings)
    assert (abs(found.predicted - clean.predicted) < 0.3 * clean.error).all()
    assert np.median(found.error / clean.error) == pytest.approx(1, abs=0.1)


def test_with_formal_errors_a_gross_blunder_is_used_and_named():
    lon, lat, value, _ = scattered(200)
    value[7] += 300
    field = gravigrid.fit(lon, lat, value, covariance="gm3", c0=400, cl="12km", noise=1, errors="formal")
    assert "used as they are, because the errors are formal: station 8 " in " ".join(field.warnings)
    assert field.predict(lon[7], lat[7]).predicted > value[7] - 200
