"""Held-out scores on the real surveys, with the peers rerun on the same folds."""

import subprocess

import gravigrid
import numpy as np
from helpers.layouts import crps, fold, plane_km
from helpers.surveys import DATA, clear_lake, new_mexico, northern_ireland, southern_africa, write_table

from .measure import has_data, heading, r_script, row
from .vecchia import vecchia

# The defaults' constants were chosen with seed 1.
SEED = 101
_GSTAT = """
d <- read.csv("train.csv"); t <- read.csv("test.csv"); coordinates(d) <- ~x + y; coordinates(t) <- ~x + y
d <- remove.duplicates(d)
cloud <- variogram({formula}, d[seq(1, nrow(d), length = min(nrow(d), 6000)), ], cutoff = {cutoff})
fitted <- suppressWarnings(fit.variogram(cloud, vgm(c("Exp", "Sph", "Mat")), fit.kappa = TRUE))
k <- krige({formula}, d, t, fitted, nmax = 64, debug.level = 0)
cat(k$var1.pred, sqrt(k$var1.var))
"""


def _gpboost(folder, xy, value, height, out):
    design = np.column_stack([np.ones(len(xy)), *([] if height is None else [height / 1000])])
    predicted, variance, *_ = vecchia(xy[~out], value[~out], xy[out], design[~out], design[out])
    return predicted, np.sqrt(variance)


def _gstat(folder, xy, value, height, out):
    for name, which in (("train", ~out), ("test", out)):
        heights = (value if height is None else height)[which]
        write_table(folder / f"{name}.csv", x=xy[which, 0], y=xy[which, 1], v=value[which], h=heights)
    script = _GSTAT.format(formula="v ~ 1" if height is None else "v ~ h", cutoff=np.ptp(xy, axis=0).max() / 10)
    return r_script(folder, script).reshape(2, -1)


def _gmt(folder, xy, value, height, out):
    """`surface` with the tension advised for potential fields, after a Bouguer plate. It states no error."""
    plate = np.zeros(len(xy)) if height is None else 0.1119 * height
    step = np.ptp(xy, axis=0).max() / 600
    nodes = (xy - xy.min(axis=0)) / step + 4
    np.savetxt(folder / "train.xyz", np.column_stack([nodes, value - plate])[~out])
    np.savetxt(folder / "test.xy", nodes[out])
    cells = "-R0/{}/0/{} -I1".format(*(nodes.max(axis=0) // 32 * 32 + 64))
    line = f"gmt blockmean train.xyz {cells} | gmt surface {cells} -T0.25 -Gs.nc && gmt grdtrack test.xy -Gs.nc -Z"
    printed = subprocess.run(["sh", "-c", line], cwd=folder, capture_output=True, text=True, check=True).stdout
    return np.array(printed.split(), float) + plate[out], np.full(out.sum(), np.nan)


PEERS = {"GPBoost": _gpboost, "gstat": _gstat, "GMT": _gmt}


def _sample(columns, count):
    return np.array(columns)[:, np.random.default_rng(SEED).permutation(len(columns[0]))[:count]]


def surveys():
    """By name: longitude, latitude, value and height; and whether the heights are used."""
    lon, lat, height, free_air = np.loadtxt(DATA / "auvergne" / "gravity.csv", delimiter=",", skiprows=1).T[:4]
    alps = np.array([lon, lat, free_air, height])[:, lon > 4.5]
    marks = np.loadtxt(DATA / "auvergne" / "gnss-levelling.dat").T
    return {
        "New Mexico free-air": (new_mexico(), False),
        "New Mexico with heights": (new_mexico(), True),
        "Southern Africa Bouguer": (southern_africa(True), False),
        "Southern Africa with heights": (southern_africa(), True),
        "Clear Lake complete Bouguer": (clear_lake(), False),
        "Clear Lake with heights": (clear_lake(False), True),
        "Northern Ireland Bouguer": (northern_ireland(), False),
        "Northern Ireland with heights": (northern_ireland(False), True),
        "400 nodes by the Alps, with heights": (_sample(alps, 400), True),
        "500 stations of Northern Ireland": (_sample(northern_ireland(), 500), False),
        "Auvergne's 75 marks (m)": ((marks[1], marks[0], marks[2], 0 * marks[0]), False),
    }


def splits(lon, lat):
    """Whether whole squares are held out, and which stations in each fold. Small surveys have more folds."""
    xy, folds = plane_km(lon, lat, lat.mean()), 1 if len(lon) > 5000 else 2 if len(lon) > 1000 else 5
    for squares in (False, True) if len(lon) > 1000 else (False,):
        yield squares, [fold(xy, squares, SEED, number) for number in range(folds)]


def ours(lon, lat, value, height, with_heights, out):
    slope = "auto" if with_heights else "none"
    field = gravigrid.fit(lon[~out], lat[~out], value[~out], height[~out], height_slope=slope)
    return field.predict(lon[out], lat[out], height[out])[::2]


def run(folder):
    if not has_data():
        return
    heading("Survey", "held out", "RMS", "best peer's", "CRPS", "best peer's", "% in the band", "% beyond 5 errors")
    ratios = []
    for name, ((lon, lat, value, height), with_heights) in surveys().items():
        xy = plane_km(lon, lat, lat.mean())
        for squares, folds in splits(lon, lat):
            found = []
            for out in folds:
                own = ours(lon, lat, value, height, with_heights, out)
                theirs = [peer(folder, xy, value, height if with_heights else None, out) for peer in PEERS.values()]
                found.append([(value[out] - predicted, sigma) for predicted, sigma in (own, *theirs)])
            misses, sigmas = np.concatenate(found, axis=2).transpose(1, 0, 2)
            cells, t = [], abs(misses[0] / sigmas[0])
            for own, *peers in (np.sqrt(np.mean(misses**2, axis=1)), list(map(crps, misses, sigmas))):
                cells += [f"{own:.3f}", f"{np.nanmin(peers):.3f} ({list(PEERS)[np.nanargmin(peers)]})"]
                ratios.append(own / np.nanmin(peers))
            band = f"{100 * np.mean(t < 1.96):.1f}", f"{100 * np.mean(t > 5):.2f}"
            row(name, "squares" if squares else "stations", *cells, *band)
    means = (f"{each:.3f}" for each in np.reshape(ratios, (-1, 2)).mean(axis=0))
    row("Mean share of the best peer's", "", next(means), "", next(means), "", "", "")
