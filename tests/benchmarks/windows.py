"""The default run under Python for Windows, against the same run on Linux. `make compare-windows` starts it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from helpers.files import read_raster
from helpers.launch import TESTS
from helpers.surveys import DATA, clear_lake, new_mexico, random_field, scattered, write_table

from .measure import has_data, heading, row

#: No cell of either raster may differ by more than this share of its standard error.
MOST = 0.1
PYTHONS = {"linux": [sys.executable], "windows": ["bash", TESTS.parent / ".ci" / "windows"]}


def main():
    """Prints the table, and fails if the systems disagree on any survey."""
    with tempfile.TemporaryDirectory() as scratch:
        jobs = {**(_real_jobs(Path(scratch)) if has_data() else {}), **_generated_job(Path(scratch))}
        # The first call may install.
        subprocess.run([*PYTHONS["windows"], "-c", "import numpy; print('numpy', numpy.__version__)"], check=True)
        heading("Windows less Linux, in errors", "cells", "RMS", "largest", "of the error", "Linux (s)", "Wine (s)")
        largest = {name: _compared(name, job, Path(scratch)) for name, job in jobs.items()}
    if apart := [name for name, each in largest.items() if not each <= MOST]:
        sys.exit(f"More than {MOST} of the error apart: {'; '.join(apart)}.")


def _real_jobs(folder):
    """The arguments of `gravigrid grid`, by the survey's name."""
    tables = {}
    for name, survey in (("mexico", new_mexico()), ("lake", clear_lake(bouguer=False))):
        tables[name] = write_table(folder / f"{name}.csv", **dict(zip(("lon", "lat", "free_air", "height"), survey)))
    columns = ["--value", "free_air", "--height", "height"]
    mexico = ["--trend", "egm:360", "--dem", DATA / "new-mexico" / "dem.gri"]
    lake = ["--predict", "complete-bouguer", "--height-datum", "ellipsoid"]
    lake += ["--dem", DATA / "clear-lake" / "dem-3s.tif", "--far-dem", DATA / "clear-lake" / "dem-15s.tif"]
    geoid = ["--predict", "geoid", "--dem", DATA / "auvergne" / "dem.tif"]
    return {
        "New Mexico, with its DEM and degree 360": [tables["mexico"], *columns, *mexico],
        "Clear Lake, complete Bouguer": [tables["lake"], *columns, *lake],
        "Kauring's flight lines": [DATA / "kauring" / "lines.csv", *columns],
        "Auvergne's geoid, with its DEM": [DATA / "auvergne" / "gravity.csv", *columns, *geoid],
    }


def _generated_job(folder):
    lon, lat, value, _ = scattered(1_000_000, (0, 22, 35, 57), cl=20)
    table = write_table(folder / "million.csv", lon=lon, lat=lat, v=value + random_field(3, 6, seed=1)(lon, lat))
    return {"A million generated stations": [table, "--value", "v"]}


def _compared(name, job, folder):
    """Prints a survey's row, and returns its largest difference. That is infinite unless the cells are the same."""
    seconds = [_run(system, job, folder) for system in PYTHONS]
    linux, windows = (
        np.array([read_raster(folder / system / file) for file in ("anomaly.tif", "error.tif")]) for system in PYTHONS
    )
    is_same_grid = linux.shape == windows.shape and np.allclose(linux[:, 1:], windows[:, 1:], rtol=0, atol=1e-7)
    if not is_same_grid or (np.isnan(linux) != np.isnan(windows)).any():
        row(name, "other cells", "", "", "", *seconds)
        return np.inf
    error = linux[1, 0]
    of_value, of_error = (abs(windows[:, 0] - linux[:, 0]) / error)[:, np.isfinite(error)]
    row(name, f"{len(of_value):,}", np.sqrt(np.mean(of_value**2)), of_value.max(), of_error.max(), *seconds)
    return np.max([of_value, of_error])


def _run(system, job, folder):
    """Grids into the system's own folder and with its own cache, and returns the seconds."""
    line = [*PYTHONS[system], "-m", "gravigrid.core.cli", "grid", *job, "--overwrite", "-o", folder / system]
    variables = {**os.environ, "GRAVIGRID_CACHE": str(folder / f"{system}-cache")}
    began = time.perf_counter()
    ended = subprocess.run(line, env=variables, capture_output=True, text=True, errors="replace")
    if ended.returncode:
        sys.exit(f"On {system}: {ended.stderr}")
    return time.perf_counter() - began
