"""What was released keeps working. Each folder of tests/stored was written by its commit, from generated data."""

import inspect
import json
import shutil
from dataclasses import replace
from operator import attrgetter
from pathlib import Path

import gravigrid
import numpy as np
import pytest
from gravigrid.core.cli.parser import build_parser
from gravigrid.core.recipe.choices import OPTIONS
from gravigrid.core.recipe.document import from_document, to_document
from gravigrid.core.recipe.job_options import JOB_OPTIONS
from gravigrid.core.recipe.source import SOURCE_OPTIONS
from helpers.files import assert_kept, command, read_raster
from helpers.surveys import random_field, scattered

STORED = Path(__file__).parent / "stored"
NAMES = [json.loads(path.read_text()) for path in sorted(STORED.glob("*/names.json"))]
RUNS = sorted(path.parent.relative_to(STORED).as_posix() for path in STORED.glob("*/*/recipe.json"))


@pytest.mark.parametrize("case", RUNS)
def test_released_recipes_give_their_rasters(tmp_path, capsys, case):
    assert command("demo -o", tmp_path) == 0
    shutil.copy(STORED / case / "recipe.json", tmp_path)
    assert command("run", tmp_path / "recipe.json", "-o", tmp_path / "out") == 0
    assert "has no effect:" not in capsys.readouterr().err
    assert command("run", tmp_path / "out" / "recipe.json", "-o", tmp_path / "again") == 0
    document = json.loads((STORED / case / "recipe.json").read_text())
    # A geoid's errors were recorded as formal even where they were left to the default, which weighs blunders down.
    is_formal = document["errors"] == "formal" and not document["results"].get("weighed_down")
    error = read_raster(STORED / case / "error.tif")[0]
    for name in ("anomaly.tif", "error.tif"):
        now, then = read_raster(tmp_path / "out" / name), read_raster(STORED / case / name)
        np.testing.assert_array_equal(now, read_raster(tmp_path / "again" / name))
        np.testing.assert_allclose(now[1:], then[1:])
        moved = (now[0] - then[0]) / error
        print(case, name, abs(moved).max(), np.sqrt(np.mean(moved**2)))
        if is_formal and document["solver"] == "tiled":
            # Tiles are solved in single precision, whose rounding depends on the order of their stations.
            assert abs(moved).max() < 0.01
        elif is_formal:
            # The last bit of a height anomaly in single precision is 1e-4 of its error.
            assert abs(moved).max() < 3e-4
        else:
            assert np.sqrt(np.mean(moved**2)) < 0.3


@pytest.mark.parametrize("case", ["5c589da-lines", *(each for each in RUNS if each.startswith("5c589da"))])
def test_recipes_of_format_3_open_whole(case):
    stored = json.loads((STORED / case / "recipe.json").read_text())
    now = json.loads(json.dumps(to_document(from_document(stored, case))))
    assert_kept({name: each for name, each in stored.items() if name not in ("version", "results", "files")}, now)


def test_a_released_line_survey_gives_its_map_within_its_errors(tmp_path, capsys):
    then = STORED / "5c589da-lines"
    assert gravigrid.load_recipe(then / "recipe.json").fitted.lines.noises[0].filter_km > 0
    assert command("run", then / "recipe.json", "-o", tmp_path) == 0
    assert json.loads((tmp_path / "recipe.json").read_text(encoding="utf-8"))["results"]["lines"] == 14
    assert "fitted by an earlier version" in capsys.readouterr().err
    np.testing.assert_allclose(read_raster(tmp_path / "anomaly.tif")[1:], read_raster(then / "anomaly.tif")[1:])
    value, error = (read_raster(then / name)[0] for name in ("anomaly.tif", "error.tif"))
    moved = (read_raster(tmp_path / "anomaly.tif")[0] - value) / error
    assert np.sqrt(np.mean(moved**2)) < 1 and np.mean(abs(moved) < 1.96) > 0.95
    assert 0.5 < np.median(read_raster(tmp_path / "error.tif")[0] / error) < 2


def test_a_released_fit_is_not_kept_under_other_options(tmp_path):
    assert command("demo -o", tmp_path) == 0
    shutil.copy(STORED / "816b644" / "default" / "recipe.json", tmp_path)
    loaded = gravigrid.load_recipe(tmp_path / "recipe.json")
    gravigrid.run(replace(loaded, grid_height=3000), tmp_path / "edited")
    gravigrid.run(
        gravigrid.Recipe(loaded.sources, grid_height=3000, cell=loaded.cell, solver="tiled"), tmp_path / "fresh"
    )
    edited, fresh = (read_raster(tmp_path / each / "anomaly.tif")[0] for each in ("edited", "fresh"))
    np.testing.assert_array_equal(edited, fresh)


@pytest.mark.parametrize("released", NAMES)
def test_released_commands_flags_and_choices_remain(released):
    commands = build_parser()._subparsers._group_actions[0].choices
    for name, flags in released["commands"].items():
        assert set(flags.split()) <= set(commands[name]._option_string_actions), name
    for name, choices in released["choices"].items():
        assert set(choices.split()) <= set({**OPTIONS, **SOURCE_OPTIONS, **JOB_OPTIONS}[name].choices), name


@pytest.mark.parametrize("released", NAMES)
def test_released_python_names_and_arguments_remain(released):
    for name, arguments in released["python"].items():
        now, then = list(inspect.signature(attrgetter(name)(gravigrid)).parameters), arguments.split()
        # These two are documented to take all but their first arguments by name.
        by_position = {"Recipe": 1, "Source": 3}.get(name, len(then))
        assert now[:by_position] == then[:by_position] and set(then) <= set(now), name
    assert issubclass(gravigrid.Cancelled, gravigrid.GravigridError)
    assert all(isinstance(getattr(gravigrid.Field, name), property) for name in ("recipe", "warnings"))


def test_companions_are_still_mixed_in():
    lon, lat = scattered(900)[:2]
    value = random_field(5)(lon / 3, lat)
    east = (-np.sin(np.radians(10.75)), np.cos(np.radians(10.75)), 0.0)
    given = {"covariance": "gm3", "c0": 400, "cl": "7km", "noise": 0.5, "adapt": "on", "mixing": True}
    alone, mixed = (
        gravigrid.fit(lon[:400], lat[:400], value[:400], **given, companions=companions)
        for companions in ((), [("gm3", 400, 5, *east)])
    )
    assert "migrated" in mixed.warnings[0] and len(mixed.recipe.companions) == 1
    before, after = (np.std(value[400:] - each.predict(lon[400:], lat[400:]).predicted) for each in (alone, mixed))
    assert after < 0.9 * before
