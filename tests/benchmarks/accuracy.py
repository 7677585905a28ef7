"""Held-out scores on the real surveys, with the peers rerun on the same splits."""

import os
import warnings

import gravigrid
import numpy as np
import verde
from helpers.surveys import held_out, new_mexico, scores, southern_africa, write_table
from scipy.spatial import cKDTree

from .measure import has_data, heading, plane_km, r_script, row
from .vecchia import vecchia

SPLITS = range(1, 1 + int(os.environ.get("GRAVIGRID_SPLITS", "3")))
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
        write_table(
            folder / f"{name}.csv",
            x=xy[which, 0],
            y=xy[which, 1],
            v=value[which],
            h=(value if height is None else height)[which],
        )
    script = _GSTAT.format(formula="v ~ 1" if height is None else "v ~ h", cutoff=np.ptp(xy, axis=0).max() / 10)
    return r_script(folder, script).reshape(2, -1)


def _verde(folder, xy, value, height, out):
    """It takes no heights and states no error, and its dense system is for small surveys."""
    if height is not None or len(xy) > 5000:
        return np.full((2, out.sum()), np.nan)
    spline = verde.SplineCV(dampings=(1e-8, 1e-6, 1e-4)).fit(tuple(1000 * xy[~out].T), value[~out])
    return spline.predict(tuple(1000 * xy[out].T)), np.full(out.sum(), np.nan)


PEERS = {"GPBoost": _gpboost, "gstat": _gstat, "Verde": _verde}


def run(folder):
    if not has_data():
        return
    warnings.simplefilter("ignore")
    surveys = {
        "New Mexico free-air": (new_mexico(), False),
        "New Mexico with heights": (new_mexico(), True),
        "Southern Africa with heights": (southern_africa(), True),
        "Southern Africa Bouguer": (southern_africa(True), False),
    }
    heading(
        "Survey",
        "split",
        "RMS",
        "best peer's",
        "log score",
        "best peer's",
        "% in the 95% band",
        "calmest, roughest third",
    )
    for name, ((lon, lat, value, height), with_heights) in surveys.items():
        xy = plane_km(lon, lat, lat.mean())
        for split in SPLITS:
            out = held_out(len(lon), split)
            field = gravigrid.fit(
                lon[~out], lat[~out], value[~out], height[~out], height_slope="auto" if with_heights else "none"
            )
            found = field.predict(lon[out], lat[out], height[out])
            miss = value[out] - found.predicted
            ours = scores(miss, found.error_total)
            results = [peer(folder, xy, value, height if with_heights else None, out) for peer in PEERS.values()]
            theirs = np.array([scores(value[out] - predicted, sigma) for predicted, sigma in results])
            best = [f"{np.nanmin(column):.3f} ({list(PEERS)[np.nanargmin(column)]})" for column in theirs.T[:2]]
            roughness = value[~out][cKDTree(xy[~out]).query(xy[out], 15)[1]].std(axis=1)
            thirds = [
                f"{100 * scores(miss[at], found.error_total[at])[2]:.1f}"
                for at in np.array_split(roughness.argsort(), 3)[::2]
            ]
            row(
                name,
                split,
                f"{ours[0]:.3f}",
                best[0],
                f"{ours[1]:.3f}",
                best[1],
                f"{100 * ours[2]:.1f}",
                ", ".join(thirds),
            )
