"""What a reader of a run's report wants first: how far to trust it, and what to look into."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, rms
from ..grids.geotiffs import Rasters
from ..recipe.quantities import QUANTITIES
from ..solution.solution import Solution
from .maps import suspects_in
from .wording import number

_FEW_STATIONS = 30
# Misses as a share of the values' own spread.
_CLOSE, _USELESS = 0.5, 0.9
# A cell is weak if its error is this many times that of a station's prediction.
_WEAK = 3.0


class Assessment(NamedTuple):
    #: good, fair or poor.
    grade: str
    headline: str
    reasons: list[str]
    to_check: list[str]


def assess(solution: Solution, stations: Mapping[str, Array], rasters: Rasters | None) -> Assessment:
    """`stations` has the columns of stations.csv."""
    removal = solution.fit.removal
    scored = (removal.first_kind & removal.sound)[removal.stations.as_read]
    miss, sigma, value = (stations[name][scored] for name in ("loo_miss", "loo_sigma", "value"))
    count, typical, spread, unit = len(miss), rms(miss), float(value.std()), removal.unit
    inside = float(np.mean(abs(miss) < 1.96 * sigma))
    # What chance allows, and two points that matter to nobody.
    slack = 0.02 + 2 * np.sqrt(0.95 * 0.05 / count)
    errors = "too small" if inside < 0.95 - slack else "on the safe side" if inside > 0.95 + slack else "realistic"
    reasons = [
        f"Each of the {count:,} stations was left out in turn and predicted from the others. The RMS residual is "
        f"{number(typical)} {unit}, where the values themselves vary by {number(spread)} {unit} (SD).",
        f"At the stations the stated errors are {errors}: {inside:.0%} of the residuals lie inside the band that "
        "should hold 95%.",
    ]
    to_check, weak = [*_suspects(stations), *_offsets(solution)], 0.0
    if rasters is not None and len(error := rasters.previews["error"][np.isfinite(rasters.previews["error"])]):
        half, most = np.quantile(error, [0.5, 0.95])
        reasons.append(
            f"The map's standard error is below {number(half)} {solution.unit} over half of its area, and below "
            f"{number(most)} {solution.unit} over 95%."
        )
        weak = float(np.mean(error > _WEAK * typical)) if solution.unit == unit else 0.0
    if solution.plan.target_kind != solution.stations.kind[0]:
        tested, result = (QUANTITIES[each].label for each in (solution.stations.quantities[0], solution.plan.result))
        to_check.append(
            f"This verdict is on the stations' quantity ({tested}). The errors of the result ({result}) follow from "
            "the covariance, so compare it with independent values where there are any."
        )
    if weak >= 0.05:
        to_check.append(
            f"{weak:.0%} of the map is poorly held by stations, with an error above {number(_WEAK * typical)} {unit}. "
            "See the map of errors before reading anything into those parts, or blank them (--max-error)."
        )
    if typical >= _USELESS * spread:
        return Assessment("poor", "The stations hardly predict one another: rely on no detail.", reasons, to_check)
    doubts = {
        "there are too few stations to test the errors": count < _FEW_STATIONS,
        "the residuals are larger than the stated errors": errors == "too small",
        "the stations resolve only the broad features": typical > _CLOSE * spread,
        "most of the map lies far from any station": weak > 0.5,
    }
    if found := [doubt for doubt, holds in doubts.items() if holds]:
        return Assessment("fair", f"Use with care: {', and '.join(found)}.", reasons, to_check)
    return Assessment("good", "The stations predict one another well, and bear out the errors.", reasons, to_check)


def _suspects(stations: Mapping[str, Array]) -> list[str]:
    worst = suspects_in(stations)
    if not len(worst):
        return []
    name, miss = stations["name"][worst[0]] or stations["key"][worst[0]], stations["standardised"][worst[0]]
    gross = int(stations["weighed_down"].sum())
    count = "One station disagrees with its" if len(worst) == 1 else f"{len(worst):,} stations disagree with their"
    return [
        f"{count} neighbours. The worst, {name}, is {abs(miss):.0f} times its error too "
        f"{'high' if miss > 0 else 'low'}. A suspect may be a wrong reading, height or position, or a real local "
        "feature, so compare it with the field notes. Suspects are marked on the map, and "
        + (f"the {gross:,} gross among them were weighed down." if gross else "all were used as they are.")
    ]


def _offsets(solution: Solution) -> list[str]:
    return [
        f"{each.name} reads {number(abs(each.value))} {each.unit} {'higher' if each.value > 0 else 'lower'} than "
        f"{each.relative_to}, which was not corrected. Check their datums, or remove the offset (--offsets remove)."
        for each in solution.offsets
        if solution.plan.offsets != "remove" and each.relative_to and abs(each.value) > 3 * each.error
    ]
