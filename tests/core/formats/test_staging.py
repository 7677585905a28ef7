"""Publishing under the rules of Windows, and when the process is killed."""

import os
import shutil
from contextlib import suppress

import pytest
from gravigrid import GravigridError, load_recipe
from gravigrid.core.base import swapping
from gravigrid.core.formats.staging import Staging
from helpers.files import contents

OLD = dict.fromkeys(["anomaly.tif", "error.tif", "hillshade.tif", "recipe.json", "report.html"], b"old")
NEW = dict.fromkeys(["anomaly.tif", "error.tif", "recipe.json", "report.html", "stations.csv"], b"new")


def staged(folder):
    staging = Staging(folder)
    for place, files in ((folder, OLD), (staging.folder, NEW)):
        for name, data in files.items():
            (place / name).write_bytes(data)
    return staging


def test_results_inherit_the_permissions_of_their_folder(tmp_path):
    # Python on Windows turns the mode 0o700 into a list that admits the owner alone.
    (tmp_path / "usual").mkdir()
    assert Staging(tmp_path).folder.stat().st_mode == (tmp_path / "usual").stat().st_mode


@pytest.mark.parametrize("held", OLD)
def test_an_open_file_leaves_everything_as_it_was(tmp_path, monkeypatch, held):
    def as_on_windows(source, target, replace=os.replace):
        if tmp_path / held in (source, target):
            error = PermissionError(13, "The process cannot access the file", str(source))
            error.winerror = 32
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(swapping, "_PAUSES", (0,))
    with pytest.raises(GravigridError, match=f"Is {held} open"), staged(tmp_path) as staging:
        staging.publish(OLD)
    assert contents(tmp_path) == OLD and len(os.listdir(tmp_path)) == len(OLD)


@pytest.mark.parametrize("next_use", [Staging, lambda folder: load_recipe(folder / "recipe.json")])
def test_a_kill_at_any_rename_leaves_one_run_and_the_next_use_completes_it(tmp_path, monkeypatch, next_use):
    folder, killed = tmp_path / "out", []

    def with_a_copy_as_a_kill_would_leave_it(source, target, replace=os.replace):
        replace(source, target)
        killed.append(shutil.copytree(folder, tmp_path / str(len(killed))))
        # A run that is still alive is left alone.
        swapping.finish_interrupted(folder)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", with_a_copy_as_a_kill_would_leave_it)
        staged(folder).publish(OLD)
    assert len(killed) == len(OLD) + len(NEW) and contents(folder) == NEW
    for each in killed:
        left = contents(each)
        assert len(set(left.values())) <= 1 and ("recipe.json" not in left or left in (OLD, NEW))
        with suppress(GravigridError):
            next_use(each)
        assert contents(each) == NEW
