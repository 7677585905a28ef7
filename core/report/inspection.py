"""What the inspector says of one station: how it fares, who its neighbours are, and the likely cause."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import point_tree
from ..solution.suspects import critical_value
from .causes import Trial
from .readings import Readings
from .run_report import Review
from .surroundings import FEWEST
from .wording import number

LABELS = {
    "height": "wrong height",
    "digit": "slipped digit",
    "sign": "wrong sign",
    "position": "wrong position",
    "real": "real feature",
    "dem": "DEM or position",
    "unknown": "unknown cause",
    "sound": "no suspect",
}
#: The causes that are mistakes.
BLUNDERS = ("height", "digit", "sign", "position")
_NEIGHBOURS = 6
# Within so many standard errors a station is ordinary.
_ORDINARY = 3.0
# Relief, or what the two closest stations show too, makes a feature real if it accounts for this share of it.
_ACCOUNTED = 0.4


class Inspection(NamedTuple):
    #: A key of `LABELS`, and its words for a table's cell.
    cause: str
    label: str
    #: One sentence with the likely cause and the number that would mend it.
    headline: str
    details: list[str]
    #: The rows of its nearest used stations, the nearest first, and their distances.
    neighbours: Array
    km: Array


class Inspector:
    """Needs only the review's stations and results, so it serves a reopened run as well."""

    def __init__(self, review: Review) -> None:
        self._stations, self._results = review.stations, review.results
        self._readings = readings = Readings(review.stations, review.results)
        self._is_excluded, self._is_kept = readings.flag("excluded"), readings.flag("kept")
        self._is_outlier, self._is_off_dem = readings.flag("outlier"), readings.flag("height_suspect")
        self._is_weighed_down = readings.flag("weighed_down")
        self._used = np.flatnonzero(~self._is_excluded & ~readings.is_node)
        self._tree = point_tree(readings.xyz[self._used])
        self._threshold = review.results.get("outlier_sigmas") or critical_value(max(len(self._used), 1))
        if len(self._used):
            # So that the first inspection is as quick as the next.
            readings.surroundings(int(self._used[0]))

    def to_review(self) -> Array:
        """Rows: the suspects and then the height suspects, each the worst first; then the kept and the excluded."""
        is_point = ~self._readings.is_node
        is_open = is_point & ~self._is_kept & ~self._is_excluded
        size, gap = abs(self._stations["standardised"]), abs(self._readings.above_dem)
        groups = (
            (is_open & self._is_outlier, size),
            (is_open & self._is_off_dem & ~self._is_outlier, gap),
            (is_point & self._is_kept & ~self._is_excluded, size),
            (is_point & self._is_excluded, size),
        )
        return np.concatenate([np.flatnonzero(which)[np.argsort(-by[which], kind="stable")] for which, by in groups])

    def inspect(self, row: int) -> Inspection:
        row = int(row)
        neighbours, km = self._nearest(row)
        readings = self._readings
        if readings.is_node[row]:
            cause = "unknown" if self._is_outlier[row] else "sound"
            headline = "It stands for a stretch of a line, which is judged by its profile."
            return Inspection(cause, LABELS[cause], headline, [], neighbours, km)
        trial = None
        if len(readings.surroundings(row)) > FEWEST and np.isfinite(readings.level[row]):
            trial = Trial(readings, row, neighbours)
        cause, headline = self._judged(row, trial, neighbours)
        details = [*self._residual(row), *self._height(row, trial), *self._treatment(row, neighbours)]
        return Inspection(cause, LABELS[cause], headline, details, neighbours, km)

    def _nearest(self, row: int) -> tuple[Array, Array]:
        count = min(_NEIGHBOURS + 1, len(self._used))
        if not count:
            return np.zeros(0, np.int64), np.zeros(0)
        km, found = self._tree.query(self._readings.xyz[row], list(range(1, count + 1)))
        is_other = self._used[found] != row
        return self._used[found][is_other][:_NEIGHBOURS], km[is_other][:_NEIGHBOURS]

    def _judged(self, row: int, trial: Trial | None, neighbours: Array) -> tuple[str, str]:
        """The cause and the headline."""
        is_flagged = self._is_outlier[row] or self._is_off_dem[row]
        if not (is_flagged or self._is_excluded[row]):
            return "sound", "It is no suspect."
        if trial is None:
            return "unknown", "It lacks a height, or enough sound stations like it, to tell a cause by."
        likeliest = trial.likeliest()
        if likeliest.cause in BLUNDERS:
            return likeliest.cause, likeliest.sentence
        is_missed = not abs(self._stations["standardised"][row]) < self._threshold
        if likeliest.cause == "none" and not (is_flagged or is_missed):
            return "sound", "It would be no suspect if it were used."
        if not self._is_off_dem[row]:
            if sentence := self._real(row, trial, neighbours):
                return "real", sentence
        elif likeliest.cause == "none" and self._bears_out_height(row, trial):
            return "dem", "Its gravity bears out its height, so the DEM is wrong there, or the position a little off."
        return "unknown", "No one mistake in its value, height or position stands out. Compare it with the field notes."

    def _bears_out_height(self, row: int, trial: Trial) -> bool:
        """Whether its value fits its own height, and would not fit the DEM's."""
        readings = self._readings
        at_dem = readings.layer(row).level_per_metre * (readings.height[row] - trial.ground)
        return bool(abs(trial.miss) < _ORDINARY * trial.sd < abs(at_dem))

    def _real(self, row: int, trial: Trial, neighbours: Array) -> str:
        """What speaks for a real feature, if anything does."""
        miss = float(self._stations["loo_miss"][row])
        relief = self._readings.layer(row).relief_per_metre * trial.rise
        if abs(trial.miss) < _ORDINARY * trial.sd and miss and relief / miss > _ACCOUNTED:
            feature = "peak" if trial.rise > 0 else "valley"
            return (
                f"Probably a real {feature}: it lies {_above_or_below(trial.rise)} its neighbours, and its gravity "
                "follows its height."
            )
        if trial.shared_by_neighbours() > _ACCOUNTED:
            first, second = map(self._readings.name, neighbours[:2])
            return f"Probably a real feature: its closest neighbours, {first} and {second}, lean the same way."
        return ""

    def _residual(self, row: int) -> list[str]:
        miss, t = (float(self._stations[name][row]) for name in ("loo_miss", "standardised"))
        if not np.isfinite(miss + t):
            return ["The solution has no prediction to compare it with."]
        return [
            f"It is {number(abs(miss))} {self._readings.unit(row)} {'higher' if miss > 0 else 'lower'} than the other "
            f"stations predict: t = {number(t, 1)}, where the limit is {number(self._threshold, 1)}."
        ]

    def _height(self, row: int, trial: Trial | None) -> list[str]:
        height, gap = float(self._readings.height[row]), float(self._readings.above_dem[row])
        if np.isnan(height):
            return []
        own = f"Its height of {number(height, 1)} m is"
        if np.isfinite(gap):
            usual = (
                f", about which its neighbours scatter by {number(trial.ground_sd, 0)} m"
                if trial and trial.has_dem
                else ""
            )
            return [f"{own} {_above_or_below(gap)} the DEM{usual}."]
        if trial:
            return [f"{own} {_above_or_below(trial.rise)} that of its neighbours. No DEM checks it."]
        return []

    def _treatment(self, row: int, neighbours: Array) -> list[str]:
        """What the run did with it, and why."""
        size = abs(self._stations["standardised"][row])
        if self._is_excluded[row]:
            return ["It is excluded, so the map does not use it."]
        if self._is_kept[row]:
            return ["It is kept, so it has its full weight however far off it is."]
        if self._is_weighed_down[row]:
            return ["It was weighed down as a gross blunder: it misses by over ten times what its neighbours do."]
        if self._is_outlier[row]:
            return ["It has its full weight in the map: only gross blunders are weighed down."]
        if not size > self._threshold:
            return []
        miss, sigma = (float(self._stations[name][row]) for name in ("loo_miss", "loo_sigma"))
        if abs(miss / sigma) <= min(self._threshold / 2, 2):
            return [
                "Despite its t it is not flagged: t assumes the survey's covariance, and under the local one it misses "
                f"by only {number(abs(miss / sigma), 1)} errors."
            ]
        flagged = neighbours[self._is_outlier[neighbours]]
        rival = f"station {self._readings.name(flagged[0])}" if len(flagged) else "a station nearby"
        return [
            f"Despite its t it is not flagged: {rival} misses by more, and a blunder spoils its neighbours' residuals, "
            "so the worst of a neighbourhood is flagged first."
        ]


def _above_or_below(metres: float) -> str:
    return f"{number(abs(metres), 0)} m {'above' if metres >= 0 else 'below'}"
