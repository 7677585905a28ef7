"""What a network adjustment has to say: its sentences, its warnings, and each loop's drift and residuals."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.notes import Doubt, counted
from ..meters.adjustment import Adjustment
from ..meters.blunders import is_wrong_dial
from ..meters.names import listed
from .content import COLOURS, TOO_HIGH, Chart, Findings, Series
from .network_tables import loop_columns, meter_columns, occupation_columns, station_columns

_MOST_LOOP_CHARTS = 60
# No meter's calibration is so far off.
_DOUBTFUL_SCALE = 0.005
# A base is in doubt if the others miss it by so many errors, and so many mGal.
_BASE_ERRORS, _LEAST_BASE_MISS = 3.0, 0.02
# So many repeats give a variance whose square root is good to a third.
_FEW_REPEATS = 5
# The real networks repeat to at most 3.6 times what is usual for their meters.
_TIMES_USUAL = 6.0
_METHODS = (
    "The readings of each occupation were corrected for the tide by Longman (1959), reduced to the mark, and averaged. "
    "The occupations were adjusted by least squares, with an offset and a linear drift for each loop, and with each "
    "meter's variance estimated from the repeats. Ocean loading and air pressure were not corrected."
)


def network_findings(adjustment: Adjustment) -> Findings:
    occupations = occupation_columns(adjustment)
    is_listed = adjustment.is_suspect | (adjustment.observed.reasons != "")
    listed_columns = ("key", "station", "time", "loo_miss", "standardised", "cause", "excluded")
    tables: dict[str, dict[str, Any]] = {"Stations": station_columns(adjustment)}
    if is_listed.any():
        tables["Suspect and excluded occupations"] = {name: occupations[name][is_listed] for name in listed_columns}
    tables |= {"Loops": loop_columns(adjustment), "Meters": meter_columns(adjustment)}
    tables["Files"] = {
        "key": [f"F{number}" for number in range(1, len(adjustment.file_names) + 1)],
        "file": adjustment.file_names,
    }
    if unmatched := [(name, what) for what, names in adjustment.observed.survey.unmatched.items() for name in names]:
        tables["Names without a partner"] = dict(zip(("name", "what"), zip(*unmatched)))
    warnings = [*adjustment.notes, *_on_the_network(adjustment), *_on_blunders(adjustment), *_on_scales(adjustment)]
    warnings.sort(key=lambda each: not isinstance(each, Doubt))
    sentences = _sentences(adjustment, tables["Stations"])
    charts = _charts(adjustment, tables["Loops"])
    return Findings("Network adjustment", sentences, tables, charts, warnings, unit="mGal", methods=_METHODS)


def _sentences(adjustment: Adjustment, stations: dict[str, Any]) -> list[str]:
    observed, solution = adjustment.observed, adjustment.solution
    occupations = observed.occupations
    sentences = [
        f"{counted(len(occupations.readings), 'reading')} make {counted(len(occupations), 'occupation')} "
        f"of {counted(len(observed.survey.names), 'station')}, in {counted(solution.network.loops, 'loop')}. "
        f"The stations' median error is {1000 * np.nanmedian(stations['sigma']):.1f} µGal."
    ]
    meters = meter_columns(adjustment)
    for name, _, scatter, scale, sigma, source in zip(*meters.values()):
        error = f" ± {sigma:.6f}" if np.isfinite(sigma) else ""
        sentences.append(
            f"Meter {name} repeats to {1000 * scatter:.1f} µGal. Its scale is {source}: {scale:.6f}{error}."
        )
    if observed.survey.is_ellipsoidal:
        sentences.append(
            "The heights are above the ellipsoid, so grid them with that datum (--height-datum ellipsoid)."
        )
    return sentences


def _on_the_network(adjustment: Adjustment) -> list[str]:
    survey, solution = adjustment.observed.survey, adjustment.solution
    network = solution.network
    notes: list[str] = []
    if not len(survey.base_station):
        text = f"No base is given (--base), so gravity is relative to station {survey.names[network.base_station[0]]}."
        notes.append(Doubt(text, "gravity is relative"))
    if not network.is_tied.all():
        text = (
            f"No loop ties these stations to a base, so they have no gravity: {listed(survey.names[~network.is_tied])}."
        )
        notes.append(Doubt(text, "a part of the network is not tied"))
    # A single occupation has no drift to miss.
    is_open = ~solution.is_closed & (np.bincount(network.loop) > 1)
    if is_open.any():
        loops = listed(map(str, np.flatnonzero(is_open) + 1))
        text = f"These loops do not close, so their drift is not known, and their stations' errors are larger: {loops}."
        notes.append(Doubt(text, "a loop does not close"))
    if solution.freedom < _FEW_REPEATS:
        text = (
            f"The network has {counted(round(solution.freedom), 'repeat')} to spare, so blunders can hide, and the "
            "errors are mostly those that are usual for a meter."
        )
        notes.append(Doubt(text, "there are few repeats"))
    scatter = np.sqrt(solution.model.variance)
    for index in np.flatnonzero(scatter > _TIMES_USUAL * network.usual_sigma):
        text = (
            f"Meter {adjustment.observed.meters[index]} repeats to {scatter[index]:.3f} mGal, far worse than is usual. "
            "Look in the loops' plots for a drift that is not linear, for tares and for wrong names."
        )
        notes.append(Doubt(text, "the repeats disagree"))
    miss, sigma = solution.bases_left_out()
    for index in np.flatnonzero((abs(miss) > _BASE_ERRORS * sigma) & (abs(miss) > _LEAST_BASE_MISS)):
        text = (
            f"Base {survey.names[network.base_station[index]]} is given {miss[index]:+.3f} mGal from what the other "
            f"bases and the readings make of it, which is {abs(miss[index] / sigma[index]):.0f} errors."
        )
        notes.append(Doubt(text, "the bases disagree"))
    return notes


def _on_blunders(adjustment: Adjustment) -> list[str]:
    observed, solution = adjustment.observed, adjustment.solution
    network, names = solution.network, observed.survey.names
    notes: list[str] = []
    for first, size in zip(network.tares, solution.tares):
        what = "a wrong dial" if is_wrong_dial(size, observed.occupations.first.dial, first) else "a tare"
        notes.append(
            f"Loop {network.loop[first] + 1} steps by {size:+.3f} mGal before {observed.keys[first]} at station "
            f"{names[network.station[first]]}, probably by {what}. The step is adjusted for."
        )
    suspects = [
        f"{observed.keys[index]} at {names[network.station[index]]}" + f" ({cause})" * bool(cause)
        for index, cause in zip(np.flatnonzero(adjustment.is_suspect), adjustment.causes[adjustment.is_suspect])
    ]
    if suspects:
        gross = np.count_nonzero((network.extra_variance > 0) & np.isfinite(network.extra_variance))
        notes.append(f"Suspect occupations, of which {gross or 'none'} had to be weighed down: {listed(suspects)}.")
    if excluded := np.count_nonzero(observed.reasons != ""):
        notes.append(f"Excluded by hand: {counted(excluded, 'occupation')}.")
    return notes


def _on_scales(adjustment: Adjustment) -> list[str]:
    solution = adjustment.solution
    network = solution.network
    notes: list[str] = []
    for index in np.flatnonzero(abs(solution.scale_error) > _DOUBTFUL_SCALE):
        text = (
            f"The scale of meter {adjustment.observed.meters[index]} comes out as {adjustment.scale[index]:.4f}, which "
            "is farther from 1 than a calibration is. Check the bases, the names and any dial table."
        )
        notes.append(Doubt(text, "a scale is far from 1"))
    if network.may_scale.all() and not solution.model.is_scaled.all():
        tied = solution.gravity[network.is_tied]
        effect = 1e-4 * max(tied.max() - network.base_gravity.max(), network.base_gravity.min() - tied.min())
        # Okataina's LaCoste & Romberg is off by 19 such parts.
        if 10 * effect > np.median(solution.sigma[network.is_tied]):
            notes.append(
                "The bases do not determine the scale, so its error is not in the stations' errors. One part in 10,000 "
                f"moves the farthest station by {1000 * effect:.0f} µGal. Give it if it is known (--scale)."
            )
    return notes


def _charts(adjustment: Adjustment, loops: dict[str, Any]) -> list[Chart]:
    """The residuals and the drifts of all loops; then each loop, or of a large network those that repeat worst."""
    solution = adjustment.solution
    network = solution.network
    is_tested = (solution.redundancy > 0.01) & np.isfinite(network.extra_variance)
    order = np.arange(len(network.loop)) + 1.0
    series = _points(order, 1000 * solution.residual, is_tested, adjustment.is_suspect)
    charts = [Chart("Residuals of the repeats", "Occupation, by meter and time", "Residual (µGal)", series)]
    closed = np.flatnonzero(solution.is_closed)
    if len(closed) > 1:
        drifts = Series("points", closed + 1.0, 1000 * solution.drift[closed])
        charts.append(Chart("Drift of each loop that closes", "Loop", "Drift (µGal/h)", [drifts]))
    worst = np.argsort(-np.nan_to_num(loops["repeat_sd"]), kind="stable")[:_MOST_LOOP_CHARTS]
    for loop in np.sort(worst):
        own = np.flatnonzero(network.loop == loop)
        if len(own) < 2:
            continue
        hours = network.hours[own] - network.hours[own[0]]
        drift = solution.drift[loop] * hours
        for first, size in zip(network.tares, solution.tares):
            drift += size * (own >= first) * (network.loop[first] == loop)
        series = [Series("line", hours, 1000 * drift, "Drift", COLOURS[1])]
        series += _points(hours, 1000 * (drift + solution.residual[own]), is_tested[own], adjustment.is_suspect[own])
        title = f"Loop {loop + 1}: meter {loops['meter'][loop]}, {loops['start'][loop][:16]}"
        charts.append(Chart(title, "Hours since its start", "Drift (µGal)", series))
    return charts


def _points(x: np.ndarray, y: np.ndarray, is_tested: np.ndarray, is_suspect: np.ndarray) -> list[Series]:
    """An occupation that nothing repeats has no residual, and is not drawn."""
    kinds = ((is_tested & ~is_suspect, "Repeats", COLOURS[0]), (is_tested & is_suspect, "Suspects", TOO_HIGH))
    return [Series("points", x[which], y[which], label, colour) for which, label, colour in kinds if which.any()]
