"""Every option that is set either changes the result, or is named as having no effect; and never both."""

from dataclasses import replace

import gravigrid
import numpy as np
import pytest
from gravigrid.core.recipe.choices import OPTIONS
from helpers.files import command, write_raster
from helpers.surveys import scattered, write_table
from osgeo import gdal

LON, LAT, FIELD, _ = scattered(60)
AT = scattered(12, seed=3)[:2]
GM2 = {"covariance": "gm2", "c0": 400, "cl": "15km", "noise": 1}
RUNS = {
    "default": {},
    "given": GM2,
    "weighted": {**GM2, "method": "weighted-mean"},
    "limited": {**GM2, "limit": "40km"},
    "model": {**GM2, "trend": "egm:60"},
    "bouguer": {**GM2, "predict": "bouguer"},
    "isostatic": {**GM2, "predict": "isostatic", "dem": True, "terrain_radius": "20km"},
    "terrain": {**GM2, "terrain": True, "dem": True, "terrain_window": "20km"},
}
# A value for each option whose effect depends on the others. The rest always have one.
VALUES = {
    "density": 2200,
    "reduction": "2005",
    "crust_thickness": "20km",
    "density_contrast": 600,
    "height_sigma": 9,
    "offsets": "remove",
    "model": "EGM2008",
    "topography": "bouguer",
    "terrain_reference": True,
    "terrain_window": "40km",
    "terrain_radius": "9km",
    "tune": "rms",
    "adapt": "on",
    "solver": "rings",
    "limit": "25km",
    "terms": "16",
    "exponent": 1,
    "ring": "30km",
    "most_stations": 9,
    "error_variances": "none.edg",
    "depth": "3km",
    "tr_b": 4,
    "grid_height": 4000,
}


def ground(lon, lat):
    return 900 + 300 * np.sin(9 * lon) * np.cos(11 * lat)


@pytest.mark.parametrize("run", RUNS)
def test_an_option_has_an_effect_or_is_named(tmp_path, run):
    dem = write_raster(tmp_path / "dem.tif", ground)

    def result(**options):
        options = {name: dem if value is True and name != "terrain" else value for name, value in options.items()}
        field = gravigrid.fit(LON, LAT, FIELD + 0.1 * ground(LON, LAT), ground(LON, LAT), **options)
        return np.array(field.predict(*AT)), field.warnings

    plain, notes = result(**RUNS[run])
    assert not [note for note in notes if "no effect" in note]
    for name, value in VALUES.items():
        try:
            found, notes = result(**RUNS[run] | {name: value})
        except gravigrid.GravigridError as refusal:
            assert OPTIONS[name].flag in str(refusal) or name in str(refusal), name
            continue
        is_named = any(f"({OPTIONS[name].flag}) has no effect: " in note for note in notes)
        assert is_named == np.array_equal(found, plain), (name, notes)


@pytest.mark.parametrize(
    ("options", "flag", "absent"),
    [
        ("--model EGM2008", "--model", "model"),
        ("--covariance gm2 --grid-height 4321", "--grid-height", "grid_height"),
        ("--adapt on --solver exact", "--adapt", "adapt"),
        ("--seed 4321", "--seed", "seed"),
    ],
)
def test_what_was_not_done_is_noted_and_stays_out_of_the_metadata(tmp_path, capsys, options, flag, absent):
    lon, lat, value, _ = scattered(200)
    table = write_table(tmp_path / "s.csv", lon=lon, lat=lat, h=ground(lon, lat), v=value)
    assert command("grid", table, "--value v --height h --cell 0.1deg", options, "-o", tmp_path / "out") == 0
    assert f"({flag}) has no effect: " in capsys.readouterr().err
    tags = gdal.Open(str(tmp_path / "out" / "anomaly.tif")).GetMetadata()
    assert not {absent, "density", "terms", "tr_b", "crust_thickness"} & set(tags) and tags["trend"]
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "EGM2008" not in report and f"<td>{flag}</td>" not in report and "<td>--trend</td>" in report
    assert "continued to" not in report and (absent != "adapt" or "It is stationary" in report)
    # The user's choice is kept all the same.
    assert getattr(gravigrid.load_recipe(tmp_path / "out" / "recipe.json"), absent) != OPTIONS[absent].default


@pytest.mark.parametrize("job", ["check", "compare", "study spacing"])
def test_jobs_without_rasters_name_the_options_of_rasters(tmp_path, capsys, job):
    table = write_table(tmp_path / "s.csv", lon=LON, lat=LAT, v=FIELD)
    assert command(job, table, "--value v --covariance gm2 --extras dz -o", tmp_path / "out") == 0
    assert "(--extras) has no effect: no raster is written" in capsys.readouterr().err


def test_an_edited_value_of_a_finished_recipe_is_a_choice_and_the_others_are_tuned_again():
    tuned = gravigrid.fit(LON, LAT, FIELD, covariance="gm2").recipe
    edited = gravigrid.fit(LON, LAT, FIELD, **vars(replace(tuned, noise=5.0))).recipe
    assert edited == gravigrid.fit(LON, LAT, FIELD, covariance="gm2", noise=5).recipe and edited.cl != tuned.cl
