"""What the levelling did to each line and each sample, and at the crossings, as tables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.geometry import to_lon_lat, wrap
from ..lines.crossovers import crossings
from ..lines.stretches import SUSPECT, bad_stretches
from ..recipe.source import line_key
from ..stations.stations import Stations
from ..tuning.lines import LineFit

Columns = dict[str, Array]


class LineTables(NamedTuple):
    #: The columns of lines.csv, levelled.csv and crossovers.csv.
    lines: Columns
    samples: Columns
    crossovers: Columns
    #: Of the stretches that were weighed down or are suspect, the worst first.
    stretches: Columns


def line_tables(fit: LineFit, samples: Stations, threshold: float | None) -> LineTables:
    """`samples` are in order, by line and along it. `threshold` is that for a suspect stretch, in standard errors."""
    samples = samples[np.isin(samples.line, fit.nodes.line)]
    observations, levelling = fit.levelling.observations, fit.levelling
    numbers = np.unique(samples.line)
    of_line = dict(zip(numbers.tolist(), _slices(samples.line, numbers)))
    observed = dict(zip(numbers.tolist(), _slices(observations.line, numbers)))
    miss = np.zeros(len(observations))
    miss[observations.line >= 0] = levelling.misses.miss

    error_of_line = levelling.design @ levelling.beta + levelling.wander
    correction = np.empty(len(samples))
    from_others = np.empty(len(samples))
    for number, own in of_line.items():
        seen = observed[number]
        correction[own] = -np.interp(samples.along[own], observations.along[seen], error_of_line[seen])
        from_others[own] = _smoothly(samples.along[own], observations.along[seen], (observations.given - miss)[seen])
    columns = {
        "key": _keys(samples, numbers)[numbers.searchsorted(samples.line)],
        "line": samples.of_lines("name"),
        "row": samples.row,
        "along_km": samples.along,
        "lon": samples.lon,
        "lat": samples.lat,
        "height": samples.height,
        "value": samples.value,
        "correction": correction,
        "levelled": samples.value + correction,
        "from_other_lines": from_others,
    }
    stretches = _stretches(fit, threshold)
    lines = _lines(fit, samples, numbers, of_line, miss, stretches)
    return LineTables(lines, columns, _crossovers(fit.nodes, samples, columns, of_line), stretches)


def _smoothly(at: Array, along: Array, values: Array) -> Array:
    """NaN beyond the ends."""
    from scipy.interpolate import Akima1DInterpolator

    if len(along) < 3:
        return np.interp(at, along, values, np.nan, np.nan)
    return Akima1DInterpolator(along, values)(at)


def _slices(line: Array, numbers: Array) -> list[slice]:
    return [slice(*ends) for ends in zip(line.searchsorted(numbers), line.searchsorted(numbers, "right"))]


def _keys(stations: Stations, numbers: Array) -> Array:
    return np.array([line_key(stations.lines[each].layer, stations.lines[each].name) for each in numbers], object)


def _names(stations: Stations, numbers: Array) -> Array:
    return np.array([stations.lines[each].name for each in numbers], object)


def _lines(
    fit: LineFit, samples: Stations, numbers: Array, of_line: dict[int, slice], miss: Array, stretches: Columns
) -> Columns:
    levelling = fit.levelling
    observations = levelling.observations
    rows = []
    for number, seen in zip(numbers.tolist(), _slices(observations.line, numbers)):
        # The bias with the survey's datum, and the drift from one end to the other.
        unknowns, design = levelling.design_of(np.array([seen.start, seen.stop - 1]))
        length = samples.along[of_line[number]][[0, -1]]
        spanned = observations.along[seen.stop - 1] - observations.along[seen.start]
        contrasts = np.array([design.mean(axis=0), (design[1] - design[0]) * np.ptp(length) / max(spanned, 1e-9)])
        bias, drift = contrasts @ levelling.beta[unknowns]
        errors = np.sqrt((contrasts @ levelling.covariance[np.ix_(unknowns, unknowns)] * contrasts).sum(axis=1))
        wander, left_out = np.sqrt(np.mean(np.square([levelling.wander[seen], miss[seen]]), axis=1))
        rows.append((np.ptp(length), -bias, errors[0], -drift, errors[1], wander, left_out))
    names = "length_km", "correction", "correction_error", "tilt", "tilt_error", "wander_rms", "left_out_rms"
    keys = _keys(samples, numbers)
    first = np.array([each.start for each in of_line.values()])
    return {
        "key": keys,
        "line": _names(samples, numbers),
        "survey": samples.survey_labels[first],
        "samples": np.array([each.stop - each.start for each in of_line.values()]),
        **dict(zip(names, np.array(rows).T)),
        "suspect": np.isin(keys, stretches["key"]),
        "weighed_down": np.isin(keys, stretches["key"][stretches["weighed_down"]]),
    }


def _stretches(fit: LineFit, threshold: float | None) -> Columns:
    observations = fit.levelling.observations
    gross = fit.stretches
    suspect = bad_stretches(fit.levelling, threshold or SUSPECT)
    suspect = [each for each in suspect if not fit.weighed_down[each.index].all()]
    first = np.array([each.first for each in gross] + [each.index[0] for each in suspect], np.int64)
    last = np.array([each.first + each.length - 1 for each in gross] + [each.index[-1] for each in suspect], np.int64)
    lon, lat = to_lon_lat(observations.centres.xyz[(first + last) // 2])
    return {
        "key": _keys(fit.nodes, observations.line[first]),
        "line": _names(fit.nodes, observations.line[first]),
        "from_km": observations.along[first] - observations.step[first],
        "to_km": observations.along[last] + observations.step[last],
        "lon": wrap(lon, fit.nodes.lon[0]),
        "lat": lat,
        "miss": np.array([each.miss for each in gross] + [each.miss for each in suspect]),
        "weighed_down": np.arange(len(first)) < len(gross),
    }


def _crossovers(nodes: Stations, samples: Stations, columns: Columns, of_line: dict[int, slice]) -> Columns:
    found = crossings(nodes)

    def difference(column: Array) -> Array:
        """The first line's less the second's."""
        at = np.empty(found.line.shape)
        for number in np.unique(found.line).tolist():
            own, where = of_line[number], found.line == number
            at[where] = np.interp(found.along[where], samples.along[own], column[own])
        return at[:, 0] - at[:, 1]

    lon, lat = to_lon_lat(found.xyz)
    first, second = found.line.T
    return {
        "key": _keys(nodes, first),
        "line": _names(nodes, first),
        "along_km": found.along[:, 0],
        "other_key": _keys(nodes, second),
        "other_line": _names(nodes, second),
        "other_along_km": found.along[:, 1],
        "lon": wrap(lon, nodes.lon[0]),
        "lat": lat,
        "height_difference": difference(samples.height),
        "before": difference(samples.value),
        "after": difference(columns["levelled"]),
    }
