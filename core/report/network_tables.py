"""An adjusted network as tables. Gravity is in mGal."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..meters.adjustment import Adjustment


def station_columns(adjustment: Adjustment) -> dict[str, Any]:
    """A station that is not tied to a base has no gravity."""
    survey, solution = adjustment.observed.survey, adjustment.solution
    network = solution.network
    return {
        "station": survey.names,
        "gravity": np.where(network.is_tied, solution.gravity, np.nan).round(4),
        "sigma": np.where(network.is_tied, solution.sigma, np.nan).round(4),
        "lon": survey.lon,
        "lat": survey.lat,
        "height": survey.height,
        "occupations": np.bincount(network.station[np.isfinite(network.extra_variance)], minlength=len(survey.names)),
    }


def occupation_columns(adjustment: Adjustment) -> dict[str, Any]:
    observed, solution = adjustment.observed, adjustment.solution
    occupations, network = observed.occupations, solution.network
    miss, sigma = solution.left_out()
    return {
        "key": np.array(observed.keys, object),
        "station": observed.survey.names[network.station],
        "meter": observed.meters[network.meter].astype(object),
        "loop": network.loop + 1,
        "time": _clock(observed.time, occupations.first.has_date),
        "readings": occupations.counts,
        "reading": network.reading.round(4),
        "tide": occupations.means(observed.tides.correction[occupations.given_index]).round(4),
        "sigma": np.sqrt(solution.variance).round(4),
        "residual": solution.residual.round(4),
        "loo_miss": miss.round(4),
        "standardised": (miss / sigma).round(2),
        "suspect": adjustment.is_suspect,
        "cause": adjustment.causes,
        "excluded": observed.reasons,
    }


def loop_columns(adjustment: Adjustment) -> dict[str, Any]:
    observed, solution = adjustment.observed, adjustment.solution
    network = solution.network
    first = np.flatnonzero(np.diff(network.loop, prepend=-1))
    is_sound = network.extra_variance == 0
    repeats = np.bincount(network.loop, solution.redundancy * is_sound)
    squares = np.bincount(network.loop, solution.residual**2 * is_sound)
    return {
        "loop": np.arange(network.loops) + 1,
        "meter": observed.meters[network.meter[first]].astype(object),
        "start": _clock(observed.time[first], observed.occupations.first.has_date[first]),
        "occupations": np.bincount(network.loop),
        "closed": solution.is_closed,
        "drift": solution.drift,
        "drift_sigma": solution.drift_sigma,
        "repeat_sd": np.sqrt(squares / np.where(repeats > 0.1, repeats, np.nan)),
    }


def meter_columns(adjustment: Adjustment) -> dict[str, Any]:
    solution = adjustment.solution
    is_scaled = solution.model.is_scaled
    source = np.where(is_scaled, "estimated", np.where(solution.network.may_scale, "assumed", "given"))
    return {
        "meter": adjustment.observed.meters.astype(object),
        "occupations": np.bincount(solution.network.meter),
        "repeat_sd": np.sqrt(solution.model.variance),
        "scale": adjustment.scale,
        "scale_sigma": np.where(is_scaled, solution.scale_sigma, np.nan),
        "scale_is": source.astype(object),
    }


def ties_geojson(adjustment: Adjustment) -> dict[str, Any]:
    """A line between each two stations that were occupied one after the other, where both have a position."""
    survey, network = adjustment.observed.survey, adjustment.solution.network
    used = np.flatnonzero(np.isfinite(network.extra_variance))
    is_placed = np.isfinite(survey.lon + survey.lat)
    ties: dict[tuple[int, int], dict[str, Any]] = {}
    for before, after in zip(used.tolist(), used[1:].tolist()):
        start, end = sorted(network.station[[before, after]].tolist())
        if network.loop[before] == network.loop[after] and start != end and is_placed[start] and is_placed[end]:
            new = {"from": survey.names[start], "to": survey.names[end], "times": 0, "suspect": False}
            tie = ties.setdefault((start, end), new)
            tie["times"] += 1
            tie["suspect"] |= bool(adjustment.is_suspect[before] or adjustment.is_suspect[after])
    features = []
    for (start, end), tie in ties.items():
        # The short way round, also across 180°.
        east = survey.lon[start] + (survey.lon[end] - survey.lon[start] + 180) % 360 - 180
        line = [[survey.lon[start], survey.lat[start]], [east, survey.lat[end]]]
        features.append({"type": "Feature", "properties": tie, "geometry": {"type": "LineString", "coordinates": line}})
    return {"type": "FeatureCollection", "features": features}


def _clock(seconds: Array, has_date: Array) -> Array:
    """In UTC, as in 2024-03-19 14:05:30; or without a date, as hours and minutes."""
    stamps = np.char.replace(np.datetime_as_string(seconds.round().astype(np.int64).astype("M8[s]")), "T", " ")
    stamps = stamps.astype(object)
    stamps[~has_date] = [f"{each // 3600:.0f}:{each % 3600 // 60:02.0f}" for each in seconds[~has_date]]
    return stamps
