"""From the samples of lines to nodes: means over stretches that are short enough to keep all that the lines hold."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ..base.arrays import Array, chunks, trimmed_rms
from ..base.errors import GravigridError
from ..base.geometry import Plane, cell_labels, to_lon_lat, wrap
from ..recipe.plan import LinePlan
from .instruments import finest_detail_km, longest_filter_km
from .stations import Stations, joined_rows

# A line holds nothing beyond the frequency above which its variance, less the white noise, is this share of that in
# the octave below. A field alone does not fall so steeply: a spectrum like f⁻⁵ gives 0.07.
_BEYOND_CUT_OFF = 0.05
# A running mean has side lobes that hold up to this share. They begin where the power falls so far in half an octave.
_BEYOND_NULL, _NULL = 0.4, 0.04
_BINS_PER_OCTAVE = 6
_LONGEST_SPECTRUM, _SHORTEST_SPECTRUM = 4096, 24
# So many nodes lie within the shortest wave that is kept, the lines' spacing, and a filter's wavelength that is given.
# With 4 to a wave, generated flights came out 5% worse, and their filters a fifth too long.
_NODES_PER_WAVE, _NODES_PER_SPACING, _NODES_PER_FILTER = 5.5, 8, 6
# The lines' spacing thins no survey to fewer nodes than this, which one system solves in a few seconds.
_AFFORDABLE_NODES = 4000
# So many lie within the longest filter that an instrument could have, which passes waves 1.4 times shorter.
_NODES_PER_LONGEST_FILTER = 1.4 * _NODES_PER_WAVE
# And so many within the finest detail, which is 1.2 km apart at sea, unless that makes more than so many in all. With
# nodes 2.9 km apart, held-out hours of the cruise ew0102 were missed by 4.7 mGal, and with these by 3.6.
_NODES_PER_DETAIL, _MOST_NODES = 4.6, 20_000
# A line of the usual length gets at least so many.
_FEWEST_NODES = 8
# A gap of so many samples, or of one node, is bridged.
_BRIDGED_STEPS = 4
# A spike lies this many times further from the median of so many samples around it than 99% of all samples do.
_SPIKE, _SPIKE_WINDOW = 8.0, 7


class Reduced(NamedTuple):
    #: The points and the lines' nodes.
    stations: Stations
    #: The lines' samples, by line and along it.
    samples: Stations


def reduced_to_nodes(stations: Stations, plan: LinePlan) -> Reduced:
    samples = stations[stations.line >= 0]
    samples = _with_every_height(samples[np.lexsort((samples.value, samples.along, samples.line))])
    is_spike = np.zeros(len(samples), bool)
    lines = list(stations.lines)
    parts = []
    lost = 0
    group_of_sample = samples.of_lines("group")
    for group in np.unique(group_of_sample):
        index = np.flatnonzero(group_of_sample == group)
        is_spike[index] = _spikes(samples[index])
        own = _with_stops_merged(samples[index[~is_spike[index]]])
        step = _usual_step(own)
        node_km = _node_spacing(own, step, plan)
        scatter = _white_noise(_at_even_steps(own, step))
        off_nodes = [np.zeros(1)]
        for run in _runs(own, max(node_km, _BRIDGED_STEPS * step)):
            if own.along[run.stop - 1] - own.along[run.start] > node_km / 2:
                parts.append(_nodes(own[run], node_km))
                off_nodes.append(own.value[run] - np.interp(own.along[run], parts[-1].along, parts[-1].value))
            else:
                lost += run.stop - run.start
        figures = {"node_km": node_km, "scatter": scatter, "lost_in_nodes": trimmed_rms(np.concatenate(off_nodes))}
        for number in np.unique(own.line):
            lines[number] = lines[number]._replace(**figures)

    notes = []
    if is_spike.any():
        first = samples.first_read(is_spike)
        notes.append(
            f"Left out {is_spike.sum():,} samples that are spikes on their lines, first row {samples.row[first]} of "
            f"{samples.describe(first)} ({samples.value[first]:g})."
        )
    if lost:
        notes.append(f"Left out {lost:,} samples in pieces of lines that are too short to use.")
    reduced = joined_rows([stations[stations.line < 0], *parts])
    return Reduced(replace(reduced, lines=tuple(lines)).noting(*notes), replace(samples, lines=tuple(lines)))


def segments(stations: Stations) -> tuple[Array, Array]:
    """The indices of the nodes at either end of each segment between neighbouring nodes, by line and along it."""
    nodes = np.flatnonzero(stations.is_node)
    nodes = nodes[np.lexsort((stations.along[nodes], stations.line[nodes]))]
    start, end = nodes[:-1], nodes[1:]
    # Across a gap, nodes lie more than a step apart.
    is_next = stations.along[end] - stations.along[start] < 1.001 * stations.step[end]
    is_next &= stations.line[start] == stations.line[end]
    return start[is_next], end[is_next]


def _with_every_height(samples: Stations) -> Stations:
    """Gaps in a line's heights are interpolated. A line without any, among lines that have them, is refused."""
    missing = np.isnan(samples.height) & ~samples.in_layer_without_heights
    height = samples.height.copy()
    for number in np.unique(samples.line[missing]):
        own = samples.line == number
        known = own & ~missing
        if known.any():
            height[own] = np.interp(samples.along[own], samples.along[known], height[known])
        elif samples.aloft[samples.layer == samples.layer[own][0]].any():
            raise GravigridError(f"There is no height on {samples.describe_first(own)}. Exclude it, or give them.")
        else:
            height[own] = 0.0
    return replace(samples, height=height)


def _with_stops_merged(samples: Stations) -> Stations:
    """Each stop as one sample, with its median value. It shares the line's slow errors, however long it lasts."""
    label = samples.setup_labels
    counts = np.bincount(label)
    if counts.max() == 1:
        return samples
    by_value = np.lexsort((samples.value, label))
    return samples[by_value[np.cumsum(counts) - (counts + 1) // 2]]


def _usual_step(samples: Stations) -> float:
    """In km. Samples that share a position count as spread out to the next."""
    steps = np.diff(samples.along)[np.diff(samples.line) == 0]
    return float(np.median(steps[steps > 0]) * np.mean(steps > 0))


def _runs(samples: Stations, longest_gap: float) -> list[slice]:
    """The unbroken pieces of the lines."""
    steps = np.diff(samples.along)
    longest_gap = max(longest_gap, _BRIDGED_STEPS * np.median(steps[steps > 0]))
    ends = np.flatnonzero((np.diff(samples.line) != 0) | (steps > longest_gap)) + 1
    return [slice(*pair) for pair in zip([0, *ends], [*ends, len(samples)])]


def _spikes(samples: Stations) -> Array:
    off = np.zeros(len(samples))
    usual_step = np.zeros(len(samples))
    for run in _runs(samples, np.inf):
        value = samples.value[run]
        off[run] = abs(value - median_filter(value, _SPIKE_WINDOW, mode="mirror"))
        usual_step[run] = median_filter(abs(np.diff(value, prepend=value[0])), _SPIKE_WINDOW, mode="mirror")
    # On a smooth line most samples are their own median, so the steps between samples give the least scale.
    steps = abs(np.diff(samples.value)[np.diff(samples.line) == 0])
    in_survey = max(np.quantile(off, 0.99), np.quantile(steps, 0.9), 1e-3 * samples.value.std())
    # The top of a seamount lies off the median too, but the samples around it climb towards it.
    return off > _SPIKE * np.maximum(in_survey, usual_step / 2)


def _at_even_steps(samples: Stations, step: float) -> list[Array]:
    """The values of each unbroken piece, with the samples that are missing filled in."""
    series = []
    for run in _runs(samples, _BRIDGED_STEPS * step):
        along = samples.along[run]
        # Counting the steps keeps samples as they are. Interpolating to fixed places would smooth their noise.
        places = np.append(0, np.cumsum(np.maximum(np.round(np.diff(along) / step), 1)))
        if not np.diff(along).all():
            places = np.arange(len(along))
        series.append(np.interp(np.arange(places[-1] + 1), places, samples.value[run]))
    return series


def _white_noise(series: list[Array]) -> float:
    """The SD of the samples about a smooth curve. Second differences of white noise have six times its variance."""
    second = np.concatenate([np.diff(values, 2) for values in series])
    return float(np.sqrt(np.sum(second**2) / (6 * max(len(second), 1))))


def _node_spacing(samples: Stations, step: float, plan: LinePlan) -> float:
    """In km: as wide as the lines' filter and the distance between the lines allow, and at least half a step.

    A smooth spectrum may be that of deep sources in one place and hide a shelf in the next. So nodes are never wider
    than an instrument's filter would make them, unless that takes too many.
    """
    shortest_wave = step * _shortest_wave(_at_even_steps(samples, step))
    by_spectrum = min(shortest_wave / _NODES_PER_WAVE, longest_filter_km(samples) / _NODES_PER_LONGEST_FILTER)
    length = len(samples) * step
    by_spacing = min(
        _line_spacing(samples, step) / _NODES_PER_SPACING,
        length / _AFFORDABLE_NODES,
        max(finest_detail_km(samples) / _NODES_PER_DETAIL, length / _MOST_NODES),
    )
    by_filter = (plan.filter_km(float(np.median(samples.of_lines("speed")))) or 0.0) / _NODES_PER_FILTER
    lengths = [samples.along[run.stop - 1] - samples.along[run.start] for run in _runs(samples, np.inf)]
    widest = np.median(lengths) / _FEWEST_NODES
    return float(f"{max(min(max(by_spectrum, by_spacing, by_filter), widest), step / 2):.3g}")


def _line_spacing(samples: Stations, step: float) -> float:
    """In km: a third of the side of the squares in which most samples have three sides' length of line with them."""
    xy = Plane(samples.points.xyz).project(samples.points.xyz)
    side = 3 * step
    while side < np.ptp(xy, axis=0).max():
        square = cell_labels(xy, side)
        if np.median(np.bincount(square)[square]) * step >= 3 * side:
            break
        side *= 1.5
    return side / 3


def _shortest_wave(series: list[Array]) -> float:
    """In samples: the wavelength below which the lines hold only white noise; 2 if there is no such."""
    frequency, power = _spectrum(series)
    if len(frequency) < 3 * _BINS_PER_OCTAVE:
        return 2.0
    white = np.median(power[-_BINS_PER_OCTAVE:])
    # The bins are as wide as their frequencies.
    variance = (power - white) * frequency
    beyond = np.cumsum(variance[::-1])[::-1]
    for first in range(_BINS_PER_OCTAVE, len(frequency)):
        is_null = power[first] < _NULL * power[first - _BINS_PER_OCTAVE // 2]
        share = _BEYOND_NULL if is_null else _BEYOND_CUT_OFF
        if beyond[first] < share * (beyond[first - _BINS_PER_OCTAVE] - beyond[first]):
            return float(1 / frequency[first])
    return 2.0


def _spectrum(series: list[Array]) -> tuple[Array, Array]:
    """Frequencies in cycles per sample at even steps of their logarithm, and the mean power density at each."""
    bins = _BINS_PER_OCTAVE * int(np.log2(_LONGEST_SPECTRUM))
    sums = np.zeros(bins)
    counts = np.zeros(bins)
    for values in series:
        for part in chunks(len(values), _LONGEST_SPECTRUM):
            # Differences and a window keep the strong long waves from leaking into the short ones.
            second = np.diff(values[part], 2)
            if len(second) < _SHORTEST_SPECTRUM:
                continue
            window = np.hanning(len(second))
            # The window blurs the two longest waves.
            frequency = np.fft.rfftfreq(len(second))[2:]
            power = abs(np.fft.rfft(second * window)[2:]) ** 2 / (window @ window)
            label = (-np.log2(2 * frequency) * _BINS_PER_OCTAVE).astype(np.int64)
            sums += np.bincount(label, power / (2 * np.sin(np.pi * frequency)) ** 4, bins)
            counts += np.bincount(label, minlength=bins)
    filled = np.flatnonzero(counts)
    if not len(filled):
        return np.zeros(0), np.zeros(0)
    every = np.arange(filled[-1] + 1)
    logs = np.interp(every, filled, np.log(sums[filled] / counts[filled] + 1e-300))
    return 0.5 * 2.0 ** (-(every[::-1] + 0.5) / _BINS_PER_OCTAVE), np.exp(logs[::-1])


def _nodes(run: Stations, node_km: float) -> Stations:
    """An even number of equal stretches that fill the run, each with the means of its interpolated samples."""
    from scipy.interpolate import PchipInterpolator

    count = 2 * max(round((run.along[-1] - run.along[0]) / (2 * node_km)), 1)
    edges = np.linspace(run.along[0], run.along[-1], count + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    step = edges[1] - edges[0]
    places, place_of_sample, repeats = np.unique(run.along, return_inverse=True, return_counts=True)

    def at(along: Array, column: Array) -> Array:
        return np.interp(along, places, np.bincount(place_of_sample, column) / repeats)

    def means(column: Array) -> Array:
        if not np.isfinite(column).all() or not np.ptp(column):
            return np.full(count, column.mean())
        # Straight lines between wide samples would cut off every peak. This curve does not, and never overshoots.
        curve = PchipInterpolator(places, at(places, column - column[0]))
        return column[0] + np.diff(curve.antiderivative()(edges)) / step

    nearest = run[np.minimum(np.searchsorted(run.along, middles), len(run) - 1)]
    lon, lat = to_lon_lat(np.column_stack([at(middles, axis) for axis in run.points.xyz.T]))
    return replace(
        nearest,
        lon=wrap(lon, run.lon[0]),
        lat=lat,
        height=means(run.height),
        value=means(run.value),
        sigma=np.sqrt(np.maximum(means(run.sigma**2), 0) * min(count / len(run), 1)),
        terrain_correction=means(run.terrain_correction),
        water_depth=means(_without_gaps(run.water_depth, run.along)),
        name=np.full(count, run.lines[run.line[0]].name, object),
        along=middles,
        setup=np.full(count, -1, np.int64),
        step=np.full(count, step),
    )


def _without_gaps(column: Array, along: Array) -> Array:
    known = np.isfinite(column)
    return np.interp(along, along[known], column[known]) if known.any() else column
