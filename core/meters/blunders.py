"""Tares and bad occupations, found by leaving them out, and their likely causes."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from ..base.arrays import Array
from ..base.progress import Progress
from .network import Adjusted, Network, adjusted, with_extra_variance

# Something is acted on if no test of a sound network would reach it but with this probability, and it is larger than
# so many mGal. Real errors have heavier tails than normal ones, so one that is merely suspect stays in.
_GROSS_CHANCE, _LEAST_GROSS = 1e-3, 0.03
_SUSPECT_CHANCE = 0.05
# Among many repeats blunders hide one another, so this many robust SDs are gross too.
_GROSS_ROBUST, _FEWEST_FOR_ROBUST = 7.0, 20
# Two tests whose t differ by less than this share cannot be told apart.
_ALIKE = 0.02
# A finding whose t is so many times smaller than the worst one may be its echo, and waits for the next round.
_ECHO = 2.0
_MOST_ROUNDS = 25
# A longer loop is not searched for tares, since the work grows with the square of its occupations.
_LONGEST_LOOP = 2000
# A counter's wheels slip by these many units, and one is between these many mGal.
_WHEELS, _UNIT_MGAL = np.array([1, 10, 50, 100, 1000]), (0.95, 1.2)


class _Finding(NamedTuple):
    """An occupation that is off, or a tare from it on. `alike` are the indices that explain the residuals as well."""

    t: float
    size: float
    is_tare: bool
    alike: Array


def without_blunders(network: Network, dial: Array, progress: Progress) -> Adjusted:
    """With tares where they show, and gross blunders weighed down. `dial` has each occupation's setting, or NaN."""
    solution, is_settled = adjusted(network), True
    for _ in progress.each(range(_MOST_ROUNDS)):
        findings = _gross_findings(solution)
        if not findings and is_settled:
            break
        for finding in findings:
            network = _acted_on(network, finding, dial)
        # The scales and the variances take many solutions, so they wait until nothing more is found.
        is_settled = not findings
        solution = adjusted(network) if is_settled else Adjusted(network, solution.model)
    return solution if is_settled else adjusted(network)


def _gross_findings(solution: Adjusted) -> list[_Finding]:
    """The worst of each loop, as far as they are gross and cannot be the echo of a worse one elsewhere."""
    network = solution.network
    edges = np.flatnonzero(np.diff(network.loop, prepend=-1, append=-1))
    t = _standardised(solution)
    # No t of a loop is much above the root of its occupations' squares.
    bounds = 1.5 * np.sqrt(np.bincount(network.loop, np.nan_to_num(t) ** 2))
    t = t[np.isfinite(t)]
    searched = np.flatnonzero(bounds > abs(t).max(initial=0) / _ECHO)
    worst = [_worst_in(solution, np.arange(edges[loop], edges[loop + 1])) for loop in searched]
    findings = sorted((each for each in worst if each), key=lambda each: -each.t)
    if not findings:
        return []
    robust = 1.48 * float(np.median(abs(t))) if solution.freedom >= _FEWEST_FOR_ROBUST else np.inf
    chosen: list[_Finding] = []
    stations: set[int] = set()
    for finding in findings:
        is_gross = _chance(solution, finding.t) * 2 * len(t) < _GROSS_CHANCE or finding.t > _GROSS_ROBUST * robust
        if not is_gross or finding.t < findings[0].t / _ECHO:
            break
        if abs(finding.size) < _LEAST_GROSS:
            continue
        own = set(network.station[network.loop == network.loop[finding.alike[0]]].tolist())
        own -= set(network.base_station.tolist())
        rests_on = own if finding.is_tare else set(network.station[finding.alike].tolist())
        if not rests_on & stations:
            chosen.append(finding)
        stations |= own
    return [each if each.is_tare else each._replace(alike=_with_rivals(solution, each)) for each in chosen]


def _standardised(solution: Adjusted) -> Array:
    """Of the sound occupations that others test; NaN for the rest."""
    miss, sigma = solution.left_out()
    return np.where(solution.network.extra_variance == 0, miss / sigma, np.nan)


def _chance(solution: Adjusted, t: float) -> float:
    """The probability of so large a |t|, judged by the scatter of the other repeats alone."""
    network = solution.network
    squares = float((solution.weight * solution.residual**2)[network.extra_variance == 0].sum())
    freedom = solution.freedom - 1
    if freedom < 0.5:
        return 1.0
    # The meters' usual variance counts as one more repeat, lest a few that agree by luck condemn the next.
    usual = float(np.mean((network.usual_sigma**2 / solution.model.variance)[network.meter]))
    scatter = np.sqrt((max(squares - t**2, 0) + usual) / (freedom + 1))
    return float(2 * stdtr(freedom + 1, -t / scatter))


def _worst_in(solution: Adjusted, rows: Array) -> _Finding | None:
    """For a column c of the design that is not in it, t = cᵀWe / √(cᵀW Q Wc), with Q the residuals' covariance."""
    if not 1 < len(rows) <= _LONGEST_LOOP or not solution.redundancy[rows].max() > 1e-3:
        return None
    weight = solution.weight[rows]
    weighted = weight * solution.residual[rows]
    precision = solution.system.residual_covariance(rows) * weight * weight[:, None]
    from_here_on = precision[::-1, ::-1].cumsum(axis=0).cumsum(axis=1).diagonal()[::-1]
    is_sound = solution.network.extra_variance[rows] == 0
    found = []
    for is_tare, sums, precisions in (
        (False, weighted, precision.diagonal()),
        (True, weighted[::-1].cumsum()[::-1], from_here_on),
    ):
        is_testable = (precisions > 2e-3 * np.median(weight)) & (is_sound | is_tare)
        if is_testable.any():
            t = np.where(is_testable, abs(sums) / np.sqrt(np.maximum(precisions, 1e-300)), 0)
            best = int(t.argmax())
            found.append(_Finding(t[best], sums[best] / precisions[best], is_tare, rows[t >= (1 - _ALIKE) * t[best]]))
    # A tare before a loop's last occupation is no other than a bad occupation.
    return max(found, key=lambda each: each.t * (1 - _ALIKE * each.is_tare), default=None)


def _with_rivals(solution: Adjusted, finding: _Finding) -> Array:
    """Of two occupations of a station that disagree, nothing may tell which is wrong."""
    network = solution.network
    is_alike = abs(abs(np.nan_to_num(_standardised(solution))) - finding.t) <= _ALIKE * finding.t
    return np.union1d(
        finding.alike, np.flatnonzero(is_alike & np.isin(network.station, network.station[finding.alike]))
    )


def _acted_on(network: Network, finding: _Finding, dial: Array) -> Network:
    alike = finding.alike
    if not finding.is_tare:
        # Where either of two may be wrong, their mean has an error of half their difference.
        return with_extra_variance(network, alike, finding.size**2 * (1e4 if len(alike) == 1 else 0.5))
    is_turned = abs(dial[alike] - dial[alike - 1]) > 0
    if is_turned.sum() == 1:
        alike = alike[is_turned]
    # The stations between the places where it may have happened are on one side of it or on the other.
    network = with_extra_variance(network, np.arange(alike[0], alike[-1]), finding.size**2)
    return replace(network, tares=(*network.tares, int(alike[len(alike) // 2])))


def suspects_and_causes(solution: Adjusted, dial: Array, names: Array) -> tuple[Array, Array]:
    """For each occupation, whether it is suspect, and its likely cause or nothing. `names` are the stations'."""
    network = solution.network
    miss, sigma = solution.left_out()
    t = abs(np.nan_to_num(miss / sigma))
    tests = np.count_nonzero(t)
    is_suspect = (network.extra_variance > 0) & np.isfinite(network.extra_variance)
    for index in np.flatnonzero((t > 2.5) & (network.extra_variance == 0)).tolist():
        is_suspect[index] = _chance(solution, t[index]) * tests < _SUSPECT_CHANCE
    causes = np.full(len(t), "", object)
    for index in np.flatnonzero(is_suspect & (t > 0)).tolist():
        causes[index] = _cause(solution, index, miss[index], sigma[index], dial, names)
    for first, size in zip(network.tares, solution.tares):
        own = np.flatnonzero(network.loop == network.loop[first])
        before, after = own[own < first], own[own >= first]
        if is_wrong_dial(size, dial, first):
            shorter = min(before, after, key=len)
            is_suspect[shorter], causes[shorter] = True, "a wrong dial"
        else:
            is_suspect[first] = True
            causes[own[is_suspect[own] & (causes[own] == "")]] = "a tare"
    return is_suspect, causes


def is_wrong_dial(size: float, dial: Array, first: int) -> bool:
    """Whether a tare of `size` mGal from this occupation on is about what the dial was turned by just then."""
    turned = dial[first] - dial[first - 1]
    return bool(abs(size) > 0.5 and turned and _UNIT_MGAL[0] < size / turned < _UNIT_MGAL[1])


def _cause(solution: Adjusted, index: int, miss: float, sigma: float, dial: Array, names: Array) -> str:
    network = solution.network
    station = network.station[index]
    gravity = solution.gravity[network.part_of_station == network.part_of_station[station]]
    others = np.flatnonzero(network.part_of_station == network.part_of_station[station])
    apart = abs(gravity - solution.gravity[station] - miss)
    is_match = (apart < 3 * np.hypot(sigma, solution.sigma[others])) & (others != station)
    is_match &= solution.sigma[others] < 3 * sigma
    # Among many stations, some other one has that gravity by chance.
    by_chance = np.count_nonzero(apart < 100 * sigma) * 0.04
    if is_match.sum() == 1 and abs(miss) > 8 * sigma and (by_chance < 0.25 or len(others) < 8):
        return f"a wrong name: it fits {names[others[is_match][0]]}"
    if np.isfinite(dial[index]):
        own = network.meter == network.meter[index]
        unit = np.polyfit(dial[own], network.reading[own], 1)[0] if np.ptp(dial[own]) else 1.0
        turns = abs(miss / unit) / _WHEELS
        if (
            (abs(turns - turns.round()) * _WHEELS < 3 * sigma + 0.003 * abs(miss)) & (turns > 0.5) & (turns < 9.5)
        ).any():
            return "a wrong dial"
    return ""
