"""What each mechanism of the default earns: the accuracy and layout benchmarks again, with it turned off."""

from contextlib import ExitStack
from unittest.mock import patch

import gravigrid
import numpy as np
from helpers.layouts import LAYOUTS, crps, cut, inverse_square, plane_km
from helpers.surveys import northern_ireland, random_field, southern_africa, tracks

from . import accuracy, layouts
from .measure import has_data, heading, row


def _first_level(observations, depths, most):
    from gravigrid.core.tuning import likelihood

    xyz = observations.points.xyz
    yield likelihood._some_patches(likelihood.Plane(xyz).project(xyz), np.arange(len(xyz)), most)


#: By mechanism, what to put in the place of names in gravigrid.core.
MECHANISMS = {
    "Screen for gross blunders": {"planning.settling._blunders": lambda choices: "ignore"},
    "Its second pass": {"tuning.blunders.fit_scales": lambda sites, guess, *rest: guess},
    "Patches at every level of thinning": {"tuning.likelihood._levels": _first_level},
    "A Student-t scale for each patch": {"tuning.likelihood.FREEDOM": 1e4},
    "Power-law prior": {"tuning.likelihood._STEP_SD": 10.0, "tuning.likelihood._BEND_SD": 13.0},
    "Scatter of repeats": {"tuning.repeats._FEWEST_REPEATS": np.inf},
    "Local covariance": {"tuning.local.FEWEST_TO_ADAPT": np.inf},
    "Its test of significance": {"tuning.local._differ": lambda *given: True},
    "Its weight for peaks": {"tuning.local._MOST_WEIGHT": 1},
    "Its second step and partition": {"tuning.local._ROUNDS": 1, "tuning.local._TURNS": (0.0,)},
    "Local height slope": {"solution.solving.slope_variance": lambda *given: 0.0},
    "Calibration": {"solution.solving.Calibration": lambda *given: None},
    "Its factors for field and noise apart": {"solution.calibration._LEAST_SHARE": 1e6},
    "Its cap on residuals": {"predict.local_mean.LocalMeans.capped": lambda self, squares, *rest: squares},
    "Its noise from the nearest stations": {"solution.calibration._NEAREST_PRIOR": 1e9},
    "Its widening to the band": {"solution.calibration._widening": lambda *given: 1.0},
    "Clusters count as one in local means": {"predict.local_mean._CLUSTER_SIDE": 1e-6},
    "Shapes fade in gaps": {"predict.tiled._GAP_AREA": np.inf},
    "One system far from the stations": {"predict.tiled._REMOTE_SPACINGS": 1e3},
}


def _scores(miss, sigma):
    return (
        np.sqrt(np.mean(miss**2)),
        crps(miss, sigma),
        np.mean(abs(miss) < 1.96 * sigma),
        np.mean(abs(miss) > 5 * sigma),
    )


def _held_out(surveys):
    found = []
    for columns, with_heights in surveys.values():
        for _, folds in accuracy.splits(*columns[:2]):
            parts = [accuracy.ours(*columns, with_heights, out) for out in folds]
            predicted, sigma = np.concatenate(parts, axis=1)
            found.append(_scores(np.concatenate([columns[2][out] for out in folds]) - predicted, sigma))
    return np.array(found)


def _layouts(dense):
    found = []
    for layout in LAYOUTS:
        draws = []
        for survey in dense:
            xy = plane_km(*survey[:2], survey[1].mean())
            for kept, others in (cut(xy, layout, draw) for draw in layouts.DRAWS):
                at, value = gravigrid.fit(*survey[:, kept]).predict(*survey[:2, others]), survey[2, others]
                unit = np.sqrt(np.mean((value - inverse_square(xy[kept], survey[2, kept], xy[others])) ** 2))
                draws.append(_scores((value - at.predicted) / unit, at.error_total / unit))
        found.append(np.mean(draws, axis=0))
    return np.array(found)


def _tracks():
    stations, others = layouts.tracks_in_a_net()
    at = gravigrid.fit(*stations, line="none").predict(*others[:2])
    return np.array([_scores(others[2] - at.predicted, at.error_total)])


def _generated():
    """Against the true field, with the raster's own error: uniform surveys, with three blunders or with tracks."""
    found = []
    for seed in range(accuracy.SEED, accuracy.SEED + 4):
        random, field = np.random.default_rng(seed), random_field(seed=seed)
        lon, lat = random.uniform([10, 45], [11.5, 46], (600, 2)).T
        value = field(lon, lat) + random.normal(0, 0.5, 600) + np.append([15, -20, 300], np.zeros(597))
        at = random.uniform([10.1, 45.1], [11.4, 45.9], (2000, 2)).T
        for *stations, truth in ((lon, lat, value, field), tracks(200, seed=seed)):
            predicted, error, _ = gravigrid.fit(*stations, line="none").predict(*at)
            found.append(_scores(truth(*at) - predicted, error))
    return np.array(found)


def _creases(survey):
    """The RMS second difference along a line at sea, where the field should be smooth and seams show."""
    predicted = gravigrid.fit(*survey).predict(np.linspace(14, 34, 2000), np.linspace(-35.2, -35.8, 2000)).predicted
    return np.sqrt(np.mean(np.diff(predicted, 2) ** 2))


def run(folder):
    if not has_data():
        return
    surveys, dense = accuracy.surveys(), [np.array(each[:3]) for each in (northern_ireland(), southern_africa(True))]

    def measured():
        return [_held_out(surveys), _layouts(dense), _tracks(), _generated()], _creases(dense[1])

    heading("Turned off", "Held out", "its worst", "Layouts", "Tracks", "Generated", "Creases")
    whole, creases = measured()
    row("Nothing", *(_band(each) for each in whole[:1]), "", *map(_band, whole[1:]), 1)
    for name, replacements in MECHANISMS.items():
        with ExitStack() as stack:
            for target, replacement in replacements.items():
                stack.enter_context(patch(f"gravigrid.core.{target}", replacement))
            groups, now = measured()
        changes = [100 * (each[:, :2] / base[:, :2] - 1) for each, base in zip(groups, whole)]
        cells = [f"{change[:, 1].mean():+.1f} ({_band(each)})" for change, each in zip(changes, groups)]
        row(name, cells[0], f"{changes[0].max():+.1f}", *cells[1:], f"{now / creases:.2g}")


def _band(scores):
    return f"{100 * scores[:, 2].mean():.1f}, {100 * scores[:, 3].mean():.1f}"
