"""What a reader of a run's report wants first: how far to trust it, and what to look into."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import BAND_95, Array, rms
from ..base.errors import without_flags
from ..base.notes import Doubt, doubts_in, only_informs
from ..grids.geotiffs import Rasters
from ..recipe.quantities import QUANTITIES
from ..solution.levelled import LineTables
from ..solution.solution import Solution
from .lines import stretch_name
from .maps import suspects_in
from .methods import in_a_sentence
from .run_report import Review
from .wording import number

_FEW_STATIONS, _FEW_LINES = 30, 8
# Misses as a share of the values' own spread.
_CLOSE, _USELESS = 0.5, 0.9
# A cell is weak if its error is this many times that of a station's prediction.
_WEAK = 3.0


class Caveat(NamedTuple):
    """A sheet has room for the fact alone."""

    fact: str
    advice: str


class Assessment(NamedTuple):
    #: good, fair or poor.
    grade: str
    headline: str
    reasons: list[str]
    to_check: list[Caveat]

    def for_sheet(self, warnings: Sequence[str]) -> dict[str, Any]:
        """As a run's results record it. Of each warning that the headline lacks, it has the first sentence."""
        others = [each for each in warnings if not (isinstance(each, Doubt) or only_informs(each))]
        notes = [re.split(r"(?<=\.) (?=[A-Z])", each)[0] for each in others]
        # The notes of a run's last steps say more about its map than those on reading, and a sheet may cut the list.
        caveats = [*(each.fact for each in self.to_check), *map(without_flags, reversed(notes))]
        return {"grade": self.grade, "headline": self.headline, "reasons": self.reasons, "caveats": caveats}


def assess(solution: Solution, review: Review, rasters: Rasters | None) -> Assessment:
    """Where there are lines, their score decides: no point can see an error that a whole line shares."""
    removal, stations = solution.fit.removal, review.stations
    is_node = removal.stations.is_node
    scored = removal.first_kind & ~solution.weighed_down & (is_node | ~is_node.any())
    miss, sigma, value = (each[scored] for each in (*solution.left_out(), removal.stations.value))
    word = "lines" if is_node.any() else "stations"
    count, typical, spread, unit = len(miss), rms(miss), float(value.std()), removal.unit
    if review.lines and is_node.any():
        count = len(review.lines.lines["key"])
    inside = float(np.mean(abs(miss) < BAND_95 * sigma))
    # What chance allows, and two points that matter to nobody.
    slack = 0.02 + 2 * np.sqrt(0.95 * 0.05 / count)
    errors = "too small" if inside < 0.95 - slack else "on the safe side" if inside > 0.95 + slack else "realistic"
    reasons = [
        f"Each of the {count:,} {word} was left out in turn and predicted from the others. The RMS residual is "
        f"{number(typical)} {unit}, where the values themselves vary by {number(spread)} {unit} (SD).",
        f"At the {word} the stated errors are {errors}: {inside:.0%} of the residuals lie inside the band that "
        "should hold 95%.",
    ]
    reasons += _against_plain_spline(solution)
    to_check, weak = [*_stretches(review.lines), *_suspects(stations), *_offsets(solution)], 0.0
    if rasters is not None and len(error := rasters.previews["error"][np.isfinite(rasters.previews["error"])]):
        half, most = np.quantile(error, [0.5, 0.95])
        reasons.append(
            f"The standard error of the {in_a_sentence(solution.plan.result)} is below {number(half)} {solution.unit} "
            f"over half of the map, and below {number(most)} {solution.unit} over 95%."
        )
        weak = float(np.mean(error > _WEAK * typical)) if solution.unit == unit else 0.0
    if solution.plan.target_kind != solution.stations.kind[0]:
        tested, result = (QUANTITIES[each].label for each in (solution.stations.quantities[0], solution.plan.result))
        fact = f"This verdict is on the stations' quantity ({tested})."
        advice = (
            f"The errors of the result ({result}) follow from the covariance, so compare it with independent values "
            "where there are any."
        )
        to_check.append(Caveat(fact, advice))
    if weak >= 0.05:
        fact = (
            f"{weak:.0%} of the map is poorly held by stations, with an error above {number(_WEAK * typical)} {unit}."
        )
        advice = "See the map of errors before reading anything into those parts, or blank them (--max-error)."
        to_check.append(Caveat(fact, advice))
    if doubts_of_inputs := doubts_in(review.findings.warnings):
        # No test of the stations against one another can see an error that they all share.
        headline = f"The whole result may be off by more than its errors: {', and '.join(doubts_of_inputs)}."
        return Assessment("poor", headline, reasons, to_check)
    is_far_apart = is_node.any() and typical >= _USELESS * spread
    # A lone track is sound if its own samples predict one another.
    if typical >= _USELESS * spread and not (is_far_apart and solution.unpredicted_share < _CLOSE):
        return Assessment("poor", f"The {word} hardly predict one another: rely on no detail.", reasons, to_check)
    doubts = {
        f"there are too few {word} to test the errors": count < (_FEW_LINES if is_node.any() else _FEW_STATIONS),
        "the residuals are larger than the stated errors": errors == "too small",
        f"the {word} resolve only the broad features": typical > _CLOSE * spread and not is_far_apart,
        "the lines lie too far apart to predict one another, so the map holds only close to them": is_far_apart,
        "most of the map lies far from any station": weak > 0.5,
        "the lines entered as levelled points, whose errors no cross-validation tests": bool(review.lines)
        and not is_node.any(),
    }
    if found := [doubt for doubt, holds in doubts.items() if holds]:
        return Assessment("fair", f"Use with care: {', and '.join(found)}.", reasons, to_check)
    return Assessment("good", f"The {word} predict one another well, and bear out the errors.", reasons, to_check)


def _against_plain_spline(solution: Solution) -> list[str]:
    """The outcome of the self-check, unless it failed, which a doubt says."""
    gaps = [each for each in solution.checks if each.fault == "gaps"]
    if solution.faults or not gaps:
        return []
    unit = solution.fit.removal.unit
    return [
        f"The map keeps to its observations and their range. The {gaps[0].subject} is {number(gaps[0].found)} {unit}, "
        f"and {number(gaps[0].reference)} for a plain spline."
    ]


def _stretches(lines: LineTables | None) -> list[Caveat]:
    if not lines or not len(lines.stretches["key"]):
        return []
    count = len(lines.stretches["key"])
    subject = "One stretch disagrees" if count == 1 else f"{count:,} stretches disagree"
    advice = (
        "A stretch may hold a turn, rough air or a jump of the meter, or a real feature that no other line has "
        "crossed. Look at its profile in the dock, or in levelled.csv."
    )
    return [Caveat(f"{subject} with the other lines, first of all {stretch_name(lines, 0)}.", advice)]


def _suspects(stations: Mapping[str, Array]) -> list[Caveat]:
    worst = suspects_in(stations)
    if not len(worst):
        return []
    name, miss = stations["name"][worst[0]] or stations["key"][worst[0]], stations["standardised"][worst[0]]
    gross = int(stations["weighed_down"][worst].sum())
    count = "One station disagrees with its" if len(worst) == 1 else f"{len(worst):,} stations disagree with their"
    fact = f"{count} neighbours; {f'{gross:,} weighed down' if gross else 'none was weighed down'}."
    advice = (
        f"The worst, {name}, is {abs(miss):.0f} times its error too {'high' if miss > 0 else 'low'}. Suspects are "
        "marked on the map, and their table gives the likely causes. Compare those with the field notes."
    )
    return [Caveat(fact, advice)]


def _offsets(solution: Solution) -> list[Caveat]:
    return [
        Caveat(
            f"{each.name} reads {number(abs(each.value))} {each.unit} {'higher' if each.value > 0 else 'lower'} than "
            f"{each.relative_to}, which was not corrected.",
            "Check their datums, or remove the offset (--offsets remove).",
        )
        for each in solution.offsets
        if solution.plan.offsets != "remove" and each.relative_to and abs(each.value) > 3 * each.error
    ]
