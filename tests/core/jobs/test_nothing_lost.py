import os
import signal
import subprocess
import sys

import gravigrid
import pytest
from helpers.files import FIXED, GIVEN, command, contents
from helpers.surveys import scattered, write_table


@pytest.fixture
def earlier(tmp_path):
    """The arguments of a run that has been made once, and its folder."""
    lon, lat, value, _ = scattered(80)
    arguments = [
        "grid",
        write_table(tmp_path / "s.csv", lon=lon, lat=lat, v=value),
        "--value",
        "v",
        *GIVEN.split(),
        "-o",
        str(tmp_path / "out"),
    ]
    assert command(*arguments, "--extras hillshade") == 0
    return arguments, tmp_path / "out"


def test_overwriting_is_asked_for_and_takes_only_what_was_ours(earlier, capsys):
    arguments, folder = earlier
    for name in ("notes.txt", "reference.tif", "anomaly.tif.aux.xml"):
        (folder / name).write_text("x")
    before = contents(folder)
    assert command(*arguments, "--noise 3") == 1 and "--overwrite" in capsys.readouterr().err
    assert contents(folder) == before
    assert command(*arguments, "--noise 3 --overwrite") == 0
    assert contents(folder)["anomaly.tif"] != before["anomaly.tif"]
    assert set(os.listdir(folder)) == set(before) - {"hillshade.tif", "anomaly.tif.aux.xml"}


def test_an_input_is_never_replaced(earlier, capsys):
    folder = earlier[1]
    assert command("grid", folder / "stations.csv", "--value value --overwrite -o", folder) == 1
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize("room", [3_000, 150_000])
def test_a_full_disk_leaves_the_earlier_results(earlier, room):
    resource = pytest.importorskip("resource", reason="only POSIX can limit the size of a process's files")
    arguments, folder = earlier
    before = contents(folder)

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    line = [sys.executable, "-B", "-m", "gravigrid.core.cli", *arguments, "--overwrite", "--cell", "0.005deg"]
    ended = subprocess.run(line, preexec_fn=limit, capture_output=True, text=True)
    assert ended.returncode == 1 and "Cannot write" in ended.stderr and "Traceback" not in ended.stderr
    assert contents(folder) == before and len(os.listdir(folder)) == len(before)


def test_a_killed_process_leaves_the_earlier_results(earlier):
    folder = earlier[1]
    before = contents(folder)
    script = (
        "import gravigrid, os, sys; gravigrid.run(gravigrid.load_recipe(sys.argv[1] + "
        "'/recipe.json'), sys.argv[1], True,"
        "lambda _, stage: stage == 'Writing the results' and os.kill(os.getpid(), 9))"
    )
    # On Windows the signal's number becomes the exit status.
    assert abs(subprocess.run([sys.executable, "-c", script, folder]).returncode) == 9
    assert contents(folder) == before
    os.utime(next(folder.glob(".gravigrid-*")), (0, 0))
    assert command(*earlier[0], "--overwrite") == 0 and not list(folder.glob(".*"))


def test_a_file_that_cannot_be_replaced_rolls_all_back(earlier, monkeypatch):
    folder, replace = earlier[1], os.replace
    before = contents(folder)

    def locked(source, target):
        if target.name == "report.html":
            raise PermissionError(13, "in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(gravigrid.GravigridError, match="in use"):
        gravigrid.fit(*scattered(50, seed=4)[:3], **FIXED).grid(folder, overwrite=True)
    assert contents(folder) == before


def test_an_unwritable_folder_is_named(earlier, capsys):
    assert command(*earlier[0][:-1], earlier[1] / "anomaly.tif" / "inside") == 1
    assert "Cannot write to" in capsys.readouterr().err
