"""Roads, sites, lines and a dozen stations, cut from two dense surveys; and dense tracks in a net."""

import gravigrid
import numpy as np
from helpers.layouts import LAYOUTS, cut, inverse_square, plane_km
from helpers.surveys import DATA, northern_ireland, southern_africa

from .measure import has_data, heading, row

# The defaults' constants were chosen on draws below 100.
DRAWS = range(100, 110)


def _scored(stations, others):
    """The RMS as a share of that of inverse-square weights, and the misses in errors."""
    found = gravigrid.fit(*stations[:3]).predict(*others[:2])
    xy, at = (plane_km(*each[:2], stations[1].mean()) for each in (stations, others))
    miss, plain = others[2] - found.predicted, others[2] - inverse_square(xy, stations[2], at)
    return np.sqrt(np.mean(miss**2) / np.mean(plain**2)), abs(miss) / found.error_total


def _row(name, results):
    shares, t = np.array([share for share, _ in results]), np.concatenate([t for _, t in results])
    row(
        name,
        f"{shares.mean():.2f}",
        f"{shares.max():.2f}",
        f"{100 * np.mean(t < 1.96):.1f}",
        f"{100 * np.mean(t > 5):.2f}",
    )


def tracks_in_a_net():
    """The longitudes, latitudes and values of its stations, and of those that were held out."""
    folder = DATA.parent / "faults" / "tracks-in-a-net"
    return [np.loadtxt(folder / name, delimiter=",", skiprows=1).T[[0, 1, 3]] for name in ("stations.csv", "truth.csv")]


def run(folder):
    if not has_data():
        return
    surveys = [np.array(each[:3]) for each in (northern_ireland(), southern_africa(True))]
    heading("Layout", "RMS, share of inverse-square's", "worst draw", "% in the band", "% beyond 5 errors")
    for layout in LAYOUTS:
        cuts = [(each, cut(plane_km(*each[:2], each[1].mean()), layout, draw)) for each in surveys for draw in DRAWS]
        _row(layout, [_scored(survey[:, kept], survey[:, others]) for survey, (kept, others) in cuts])
    _row("tracks in a net, with repeats", [_scored(*tracks_in_a_net())])
