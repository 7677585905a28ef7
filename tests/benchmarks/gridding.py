"""National surveys against gstat and GPBoost."""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from gravigrid.core.base.geometry import Points
from gravigrid.core.covariance.models import Covariance
from gravigrid.core.predict.base import Sites
from gravigrid.core.tuning.patches import sample_patches
from gravigrid.core.tuning.surface import loo_surface
from helpers.layouts import plane_km
from helpers.surveys import random_field, scattered, write_table

from .measure import gravigrid, heading, r_script, row
from .vecchia import vecchia as fit_vecchia

EXPONENTIAL = "--covariance gm1 --c0 400 --cl 60km --noise 1"
SMOOTH = "--covariance gm3 --c0 400 --cl 8km --noise 2"
SHARE = 0.05
TURNS = 2
SAMPLES_A_SECOND = 200
# A cancel is noticed at the next report of progress. This prints the longest time between two, the whole, and the MB.
WATCHED_RUN = """
import resource, sys, time
import gravigrid
times = []
recipe = gravigrid.Recipe((gravigrid.Source(sys.argv[1], "v"),), cell="0.02deg")
gravigrid.run(recipe, sys.argv[2], True, lambda *_: times.append(time.perf_counter()))
longest = max(later - earlier for earlier, later in zip(times, times[1:]))
print(longest, times[-1] - times[0], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000)
"""


def survey(folder, count, side, grain=1, smooth=False):
    """Random stations in a square of `side` degrees, on a field with two scales; and the options for its cells."""
    lon, lat, value, _ = scattered(count, (0, side, 35, 35 + side), cl=20, noise=0.02 if smooth else 1)
    value += 0 if smooth else random_field(3, 6, seed=1)(lon * grain, lat)
    x, y = plane_km(lon, lat, 35 + side / 2).T
    table = write_table(folder / f"{count * grain}.csv", lon=lon, lat=lat, v=value, east=x, north=y)
    return (
        ["grid", table, f"--value v --cell 0.007deg --region 0/{side}/35/{35 + side} -o", folder / "out"],
        np.column_stack([x, y]),
        value,
    )


def run(folder):
    job, xy, value = survey(folder, 103_000, 7)
    side = round(1000 * SHARE**0.5)
    reading, kriging = r_script(
        folder,
        f"""a <- system.time({{d <- read.csv("103000.csv"); coordinates(d) <- ~east + north}})[3]
        g <- expand.grid(east = seq(0, 600, length = {side}), north = seq(3900, 4660, length = {side}))
        coordinates(g) <- ~east + north
        cat(a, system.time(krige(v ~ 1, d, g, vgm(400, "Exp", 60, 1), nmax = 64, debug.level = 0))[3])""",
    )
    gstat = float(reading + kriging / SHARE)
    cells = np.random.default_rng(0).uniform(xy.min(axis=0), xy.max(axis=0), (side**2, 2))
    *_, fitting, predicting = fit_vecchia(xy, value, cells)
    vecchia = fitting + predicting / SHARE

    heading("103,000 stations to 1,000,000 cells", "seconds", "MB", "peer's seconds", "times as fast")
    results = {}
    for name, options, peer in (
        ("GM1 given", EXPONENTIAL, gstat),
        ("GM3 given", SMOOTH, gstat),
        ("default", "", vecchia),
    ):
        results[name] = min(gravigrid(*job, options) for _ in range(TURNS))
        row(name, *results[name], peer, peer / results[name][0])
    seconds, memory = gravigrid(*survey(folder, 103_000, 7, grain=2)[0])
    row("default, on a field with a grain", seconds, memory, vecchia, vecchia / seconds)
    row(
        "default, 116,000 on a smooth field with little noise",
        *gravigrid(*survey(folder, 116_000, 7, smooth=True)[0]),
        "",
        "",
    )
    large = survey(folder, 1_030_000, 22.134)[0]
    seconds, memory = gravigrid(*large, EXPONENTIAL)
    row("ten times both, GM1 given", seconds, memory, "", f"{seconds / results['GM1 given'][0]:.1f} times as long")
    printed = subprocess.check_output([sys.executable, "-c", WATCHED_RUN, large[1], folder / "out"], text=True)
    longest_wait, seconds, memory = printed.split()
    row("default, ten times the stations", float(seconds), memory, "", "")
    row("its longest wait for a cancel", float(longest_wait), "", "", "")

    lon, lat, value, _ = scattered(300)
    write_table(folder / "300.csv", **dict(zip("xy", plane_km(lon, lat, 45.5).T)), v=value)
    code = 'd <- read.csv("300.csv")\n'
    code += 'cat(system.time(krige.cv(v ~ 1, ~x + y, d, vgm(400, "Exp", 60, 1), verbose = FALSE))[3])'
    (peer,), began = r_script(folder, code).tolist(), time.perf_counter()
    patches = sample_patches(Sites(Points.at(lon, lat), value[:, None], np.zeros(300)), 6.0)
    loo_surface(patches, Covariance("gm3", 400, 1), np.geomspace(2, 60, 40), np.geomspace(0.1, 10, 40))
    row("40 × 40 LOO surface against one gstat LOO", seconds := time.perf_counter() - began, "", peer, peer / seconds)
    _cores(folder, job)


def _cores(folder, job):
    heading("103,000 stations by default", "one core", "two cores", "times as fast", "lock held", "share of one core's")
    turns = [[gravigrid(*job, GRAVIGRID_WORKERS=count)[0] for count in "12"] for _ in range(TURNS + 1)]
    one, two = np.min(turns, axis=0).tolist()
    programs = Path(sys.executable).parent
    spy = f"record --gil --nonblocking --rate {SAMPLES_A_SECOND} --format raw -o".split()
    words = [*job[:2], *job[2].split(), job[3], "--overwrite"]
    line = ["env", "GRAVIGRID_WORKERS=1", programs / "py-spy", *spy, folder / "spy", "--", programs / "gravigrid"]
    subprocess.run([*line, *words], capture_output=True)
    # A stack ends in its count. One that was read while it changed may have stray bytes, line ends among them.
    counts = re.findall(rb" (\d+)$", (folder / "spy").read_bytes(), re.MULTILINE)
    held = sum(map(int, counts)) / SAMPLES_A_SECOND
    row("seconds", one, two, one / two, held, held / one)
