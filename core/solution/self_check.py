"""A map checked by means that share none of its assumptions.

Leave-one-out tests a model with the model. Whatever that says, a map is wrong if it misses its own observations, leaves
their range, or loses to a plain robust spline across gaps. All three are tried on the residuals that are collocated.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, rms, spread_indices, trimmed_rms
from ..base.geometry import Plane, Points, point_tree
from ..base.progress import Progress
from ..predict.base import Predictor
from ..tuning.lines import LineFit
from .comparison import Comparison
from .gaps import HeldOut, lines_held_out, scattered_evenly, squares_held_out, stations_held_out
from .lines import LineSolution
from .solution import Solution

# The map is computed at so many observations, and at as many places beside them.
_PROBES = 100
# Each tile of a large survey of lines is costly, so its probes lie in one spot for every so many observations.
_OBSERVATIONS_PER_SPOT, _IN_SPOT = 2000, 60
# The maps of the real surveys reach at most 0.6 of any limit below.
# A map may miss stations that it has seen by this many times what the plain spline misses those that it has not.
_TIMES_PLAIN = 2.0
# Between them it may differ from that spline by this many times as much. Lines that were taken for points and missed
# the field twice as far as the safer model did came to 1.8.
_TIMES_PLAIN_BETWEEN = 1.5
# Where the spline is all but exact, it may miss them by this share of their SD.
_OF_SPREAD = 0.15
# It may miss lines by this many times their error, and by as much as they bend, for what a filter has smoothed away.
_TIMES_ERROR = 2.0
# It may lie beyond the observations' range by this share of that range.
_OF_RANGE = 0.5
# Across gaps its RMS may be this many times the plain spline's, and more by so many standard errors of that ratio.
_WORSE, _STANDARD_ERRORS = 1.5, 2.0
_FEWEST_STATIONS = 5


def self_checked(solution: Solution, progress: Progress) -> Solution:
    """With its `checks`."""
    checks: list[Comparison] = []
    blocks = None
    lines = solution.fit.lines
    if lines:
        checks += _of_lines(lines, solution.fit.removal.gap_km, progress.part(0, 0.5))
    of_points = solution.of_points if isinstance(solution, LineSolution) else solution
    if of_points:
        removal = of_points.fit.removal
        used = removal.first_kind & removal.sound
        if np.count_nonzero(used) >= _FEWEST_STATIONS:
            singly = stations_held_out(of_points, used)
            squares, blocks = squares_held_out(of_points, progress.part(0.5, 0.9)) or (singly, None)
            checks += [*_of_stations(of_points, used, singly, progress.part(0.9, 1)), _across_gaps(squares)]
    return replace(solution, checks=checks, blocks=blocks)


class _Probes(NamedTuple):
    """The map at some observations, and at the positions `beside` them that lie up to half a gap away."""

    at_observations: Array
    in_gaps: Array
    beside: Array


def _of_stations(solution: Solution, used: Array, singly: HeldOut, progress: Progress) -> list[Comparison]:
    removal = solution.fit.removal
    points, values = solution.fit.points(removal.stations)[used], removal.residual[used]
    index = scattered_evenly(points.xyz, removal.gap_km, _PROBES)
    probes = _probed(solution.solver.predictor, points[index], removal.gap_km, progress)
    found, plain = trimmed_rms(values[index] - probes.at_observations), rms(singly.plain_miss)
    limit = max(_TIMES_PLAIN * plain, _OF_SPREAD * float(values.std()))
    against = "a plain spline that has not seen them"
    own = Comparison("observations", "RMS miss at the stations", against, found, plain, limit)
    return [own, _beyond_range("stations", probes, values), _from_plain_spline("stations", probes, singly)]


def _of_lines(lines: LineFit, gap_km: float, progress: Progress) -> list[Comparison]:
    levelling = lines.levelling
    observations = levelling.observations
    sound = np.flatnonzero((observations.line >= 0) & ~lines.weighed_down)
    if not len(sound):
        return []
    index = sound if levelling.exact else _in_spots(observations.centres.xyz, sound)
    index = index[spread_indices(len(index), _PROBES)]
    probes = _probed(lines.collocation, observations.centres[index], gap_km, progress)

    # A survey's offset is named in a note of its own.
    values = levelling.residual - levelling.datum_shift
    found = float(
        np.hypot(trimmed_rms(values[index] - probes.at_observations), rms(lines.nodes.of_lines("lost_in_nodes")))
    )
    shown = rms(np.array([each.error for each in lines.limits])[observations.group[index]])
    error = float(np.hypot(shown, rms(lines.nodes.of_lines("scatter"))))
    behind, ahead = (values[observations.moved_along(shift)] for shift in (-1, 1))
    bends = values - (behind + ahead) / 2
    limit = float(np.hypot(_TIMES_ERROR * error, max(rms(bends[sound]), rms(bends[index]))))
    against = "the lines' error, as crossings show it or as is usual"
    own = Comparison("observations", "RMS miss at the lines' samples", against, found, error, limit)
    held_out = lines_held_out(lines, gap_km)
    return [
        own,
        _beyond_range("lines", probes, values[~lines.weighed_down], _TIMES_ERROR * error),
        _from_plain_spline("lines", probes, held_out[0], limit),
        *map(_across_gaps, held_out),
    ]


def _in_spots(xyz: Array, among: Array) -> Array:
    """The indices of those observations `among` that lie in a few scattered spots."""
    middles = among[spread_indices(len(among), len(among) // _OBSERVATIONS_PER_SPOT + 1)]
    _, near = point_tree(xyz[among]).query(xyz[middles], min(_IN_SPOT, len(among)))
    return among[np.unique(near)]


def _probed(predictor: Predictor, points: Points, gap_km: float, progress: Progress) -> _Probes:
    plane = Plane(points.xyz)
    generator = np.random.default_rng(0)
    angle = generator.uniform(0, 2 * np.pi, len(points))
    offsets = generator.uniform(0, gap_km / 2, (len(points), 1)) * np.column_stack([np.cos(angle), np.sin(angle)])
    beside = replace(points, xyz=plane.positions(plane.project(points.xyz) + offsets))
    mapped = predictor.predict(Points.joined([points, beside]), progress).values[:, 0]
    return _Probes(mapped[: len(points)], mapped[len(points) :], beside.xyz)


def _from_plain_spline(whose: str, probes: _Probes, held_out: HeldOut, least_limit: float = 0.0) -> Comparison:
    """Two sound maps differ in a gap by less than the worse one misses where the gap is twice as wide."""
    found = rms(probes.in_gaps - held_out.spline.at(probes.beside))
    plain = rms(held_out.plain_miss)
    subject = f"RMS difference from a plain spline between the {whose}"
    return Comparison(
        "swings", subject, "that spline in wider gaps", found, plain, max(_TIMES_PLAIN_BETWEEN * plain, least_limit)
    )


def _beyond_range(whose: str, probes: _Probes, values: Array, least_limit: float = 0.0) -> Comparison:
    mapped = np.append(probes.at_observations, probes.in_gaps)
    beyond = max(float(mapped.max() - values.max()), float(values.min() - mapped.min()), 0.0)
    span = float(np.ptp(values))
    limit = max(_OF_RANGE * span, least_limit)
    return Comparison("range", f"overshoot beyond the range of the {whose}", "that range", beyond, span, limit)


def _across_gaps(held_out: HeldOut) -> Comparison:
    """The misses within a gap are alike, so the standard error of the ratio comes from how the gaps differ."""
    found, plain = rms(held_out.miss), rms(held_out.plain_miss)
    gap = np.unique(held_out.gap, return_inverse=True)[1]
    ours, theirs = (np.bincount(gap, each**2) + 1e-300 for each in (held_out.miss, held_out.plain_miss))
    of_logarithm = np.linalg.norm(ours / ours.sum() - theirs / theirs.sum()) / 2
    # A handful of gaps understates its own scatter.
    of_logarithm = np.hypot(of_logarithm, 1 / len(ours))
    limit = plain * _WORSE * float(np.exp(_STANDARD_ERRORS * of_logarithm))
    return Comparison("gaps", f"RMS miss with {held_out.name} left out", "a plain spline", found, plain, limit)
