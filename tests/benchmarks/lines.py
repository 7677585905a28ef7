"""Flights and cruises, beside the release that took their samples as points, and beside GMT's x2sys."""

import os
import subprocess

import gravigrid as api
import numpy as np
from helpers.lines import DRAWS, KM, filtered, flights
from helpers.surveys import DATA, held_out, northern_ireland, write_table

from .measure import gravigrid, has_data, heading, inside, released_source, rms, row

RELEASE = "816b644"
# The constants were chosen with seeds 1 to 10, 101 and 102.
SEEDS = (201, 202, 203)
FAULTS = DATA.parent / "faults"


def _read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def _predicted(folder, stations, at, flags, release=False):
    """The miss, the error and the total error at the rows of `at`."""
    variables = {"PYTHONPATH": released_source(folder, RELEASE)} if release else {}
    gravigrid("predict", stations, flags, "--at", at, "-o", folder / "at.csv", **variables)
    found = _read(folder / "at.csv")
    return found["value"] - found["predicted"], found["error"], found["error_total"]


def _x2sys(folder, lines, truth):
    """Offsets from the crossovers, then `surface`."""
    work = folder / "x2sys"
    work.mkdir()
    names = np.unique(lines["line"]).astype(int)
    for name in names:
        # x2sys_solve crashes on names that are numbers.
        own = lines[lines["line"] == name]
        np.savetxt(work / f"L{name}.geoz", np.column_stack([own["lon"], own["lat"], own["free_air"]]))

    def shell(line):
        variables = {**os.environ, "X2SYS_HOME": str(work)}
        return subprocess.run(["sh", "-c", line], cwd=work, env=variables, capture_output=True, text=True, check=True)

    shell("gmt x2sys_init K -Dgeoz -Egeoz -F -Gd -Wd1 && gmt x2sys_cross *.geoz -TK -Qe > crossings")
    solved = shell("gmt x2sys_list crossings -TK -Cz -Fnc > listed && gmt x2sys_solve listed -TK -Cz -Ec").stdout
    offsets = {int(each.split()[0][1:]): float(each.split()[2]) for each in solved.splitlines() if each[0] != "#"}
    levelled = lines["free_air"] - np.array([offsets.get(each, 0.0) for each in lines["line"].astype(int).tolist()])
    np.savetxt(work / "levelled", np.column_stack([lines["lon"], lines["lat"], levelled]))
    np.savetxt(work / "at", np.column_stack([truth["lon"], truth["lat"]]))
    cells = "-R116.92/117.19/-32.01/-31.8 -I0.0005"
    gridded = shell(f"gmt blockmean levelled {cells} | gmt surface {cells} -T0.25 -Gs.nc && gmt grdtrack at -Gs.nc -Z")
    return truth["value"] - np.array(gridded.stdout.split(), float)


def _kauring(folder):
    lines, truth = DATA / "kauring" / "lines.csv", DATA / "kauring" / "truth.csv"
    heading("Kauring against the ground survey", "SD (mGal)", "stated error", "% in the band", "seconds to 50 m cells")
    for name, column, release in (
        ("unlevelled lines", "free_air", False),
        ("the contractor's levelled lines", "levelled", False),
        (f"unlevelled, by {RELEASE}", "free_air", True),
    ):
        flags = f"--value {column} --height height"
        miss, error, _ = _predicted(folder, lines, truth, flags, release)
        variables = {"PYTHONPATH": released_source(folder, RELEASE)} if release else {}
        job = "grid", lines, flags, "--crs EPSG:32750 --cell 50m -o", folder / "k"
        seconds = min(gravigrid(*job, **variables)[0] for _ in range(2)) if column == "free_air" else ""
        row(name, float(miss.std()), rms(error), inside(miss - miss.mean(), error), seconds)
    row("unlevelled, by x2sys and `surface`", float(_x2sys(folder, _read(lines), _read(truth)).std()), "", "", "")


def _generated(folder):
    heading("Generated", "RMS (mGal)", f"{RELEASE}'s", "share", "% in the band", "least of a draw", f"{RELEASE}'s")

    def scored(name, cases, line):
        now, then = [], []
        for stations, truth in cases:
            now.append(_predicted(folder, stations, truth, f"--value value --height height {line}")[:2])
            then.append(_predicted(folder, stations, truth, "--value value --height height", True)[:2])
        ours, theirs = np.hstack(now), np.hstack(then)
        bands = inside(*ours), min(inside(*each) for each in now), inside(*theirs)
        row(name, rms(ours[0]), rms(theirs[0]), rms(ours[0]) / rms(theirs[0]), *bands)

    def drawn(draw):
        for seed in SEEDS:
            survey = draw(seed)
            columns = dict(zip(("lon", "lat", "value", "height", "line", "time"), survey))
            truth = dict(zip(("lon", "lat", "height", "value"), survey.truth()))
            yield write_table(folder / "s.csv", **columns), write_table(folder / "t.csv", **truth)

    for name, line in (("flights", "--line line"), ("cruises", "")):
        scored(f"faults/{name}", [(FAULTS / name / "stations.csv", FAULTS / name / "truth.csv")], line)
    for name, draw in DRAWS.items():
        scored(name, drawn(draw), "")


def _tracks_left_out():
    stations = _read(FAULTS / "tracks-in-a-net" / "stations.csv")
    steps = np.hypot(np.diff(stations["lon"]), np.diff(stations["lat"])) * KM
    run = np.append(0, np.cumsum(steps > 0.2))
    tracks = np.flatnonzero(np.bincount(run) > 100)
    heading("Each of the tracks in a net left out", "RMS (mGal)", "% in the band")
    for name, line in (("as lines", ""), ("as points", "none")):
        found = []
        for fold in np.array_split(tracks, 7):
            out = np.isin(run, fold)
            field = api.fit(*(stations[each][~out] for each in ("lon", "lat", "value", "height")), line=line)
            at = field.predict(stations["lon"][out], stations["lat"][out])
            found.append([stations["value"][out] - at.predicted, at.error_total])
        row(name, rms(np.hstack(found)[0]), inside(*np.hstack(found)))


def _half_flown():
    """The flights are made from a solution of all the stations of Northern Ireland, 300 m above the ground."""
    lon, lat, value = northern_ireland()[:3]
    whole = api.fit(lon, lat, value, 0.0, grid_height=0.0)
    random, middle = np.random.default_rng(SEEDS[0]), np.median(lon)
    north = np.arange(lat.min(), lat.max(), 0.2 / KM)
    rows = []
    for number, east in enumerate(np.arange(middle - 0.1, lon.max(), 0.04)):
        smooth = filtered(whole.predict(east, north, 300.0).predicted + random.normal(0, 3, len(north)), "cosine", 25)
        rows.append(np.broadcast_arrays(east, north, smooth + random.normal(0, 2), 300.0, number))
    flown = np.hstack(rows)
    west = lon < middle
    used = west & ~held_out(len(lon), SEEDS[0])
    land = lon[used], lat[used], value[used], np.zeros(used.sum())
    names = [""] * used.sum() + flown[4].astype(str).tolist()
    heading("Northern Ireland, its east flown", "west, RMS", "% in the band", "east, RMS", "% in the band")
    for name, field in (
        ("stations alone", api.fit(*land)),
        ("and flights", api.fit(*np.hstack([land, flown[:4]]), line=names)),
    ):
        cells = []
        for half, error in ((west & ~used, "error_total"), (~west, "error")):
            at = field.predict(lon[half], lat[half], 0.0)
            cells += [rms(value[half] - at.predicted), inside(value[half] - at.predicted, getattr(at, error))]
        row(name, *cells)


def _thousand(folder):
    survey = flights(SEEDS[0], side=50, spacing=0.05, ties=10, step=0.2, shallowest=2.0)
    stations = write_table(folder / "s.csv", **dict(zip(("lon", "lat", "value", "height", "line"), survey)))
    truth = write_table(folder / "t.csv", **dict(zip(("lon", "lat", "height", "value"), survey.truth())))
    cost = gravigrid("predict", stations, "--value value --height height --at", truth, "-o", folder / "at.csv")
    found = _read(folder / "at.csv")
    miss = found["value"] - found["predicted"]
    heading("Many lines", "RMS (mGal)", "% in the band", "seconds", "MB")
    row(
        f"{len(np.unique(survey.line)):,} lines, {len(survey.lon):,} rows",
        rms(miss),
        inside(miss, found["error"]),
        *cost,
    )


def run(folder):
    if not has_data():
        return
    _kauring(folder)
    _generated(folder)
    _tracks_left_out()
    _half_flown()
    _thousand(folder)
