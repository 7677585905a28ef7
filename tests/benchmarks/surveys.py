"""The default run on real surveys, beside the last release's; and a run after an edit."""

import time
from dataclasses import replace

import numpy as np
from gravigrid import Recipe, Source
from gravigrid.core.base.memory import Memory
from gravigrid.core.base.progress import SILENT
from gravigrid.core.jobs.grid import run_into
from gravigrid.core.jobs.inputs import Inputs
from helpers.surveys import DATA, clear_lake, new_mexico, northern_ireland, southern_africa, write_table

from .measure import gravigrid, has_data, heading, released_source, row

RELEASE = "816b644"
TURNS = 2


def run(folder):
    if not has_data():
        return
    release = released_source(folder, RELEASE)
    surveys = {
        "New Mexico": (new_mexico()[:3], "0.01deg"),
        "Southern Africa": (southern_africa(True)[:3], "0.05deg"),
        "Northern Ireland": (northern_ireland()[:3], "0.005deg"),
    }
    tracks = DATA.parent / "faults" / "tracks-in-a-net" / "stations.csv"
    if tracks.exists():
        surveys["Tracks in a net, as lines"] = np.loadtxt(tracks, delimiter=",", skiprows=1).T[[0, 1, 3]], "0.002deg"
    heading("Default run", "stations", "cell", "seconds", f"{RELEASE}'s", "times as fast")
    for name, ((lon, lat, value), cell) in surveys.items():
        job = "grid", write_table(folder / "s.csv", lon=lon, lat=lat, v=value), f"--value v --cell {cell} -o"
        # In turns, and the least of each, since the host's load changes.
        turns = [
            (gravigrid(*job, folder / "now")[0], gravigrid(*job, folder / "then", PYTHONPATH=release)[0])
            for _ in range(TURNS)
        ]
        now, then = np.min(turns, axis=0).tolist()
        row(name, f"{len(lon):,}", cell, now, then, then / now)
    _again(folder)


def _again(folder):
    """Runs that follow one another with a memory, as in the dock."""
    lake = DATA / "clear-lake"
    lon, lat, value, height = clear_lake(False)
    source = Source(write_table(folder / "s.csv", lon=lon, lat=lat, v=value, h=height), "v", height="h")
    first = Recipe((source,), dem=str(lake / "dem-3s.tif"), trend="egm:2190", cell="0.003deg")
    memory = Memory()
    heading("Clear Lake on EGM2008, with its DEM", "seconds", "afresh")
    for name, edit in (("first run", {}), ("without a station", {"exclude": "L1:9"}), ("GM3", {"covariance": "gm3"})):
        seconds = []
        for own in (memory, None):
            inputs = Inputs(replace(first, **edit))
            inputs.memory = own
            began = time.perf_counter()
            run_into(inputs, folder / "again", True, SILENT)
            seconds.append(time.perf_counter() - began)
        row(name, *seconds)
