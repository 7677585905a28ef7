"""The order in which the samples of one named line were measured."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array

_DAY_S = 86_400.0
# Samples in their true order seldom turn back; shuffled ones do at two steps in three.
_MOST_REVERSALS = 0.3
#: A step of this many usual ones is a jump. Where a fifth of the samples is missing at random, none reaches it.
JUMP = 8.0
# A gap that took this many times longer than the usual speed explains was not crossed in one pass.
_PAUSE = 5.0
# A vehicle lies still where it gets less than this share as far in so many steps as it does under way, which is where
# it gets this share as far as its steps are long.
_STILL, _STOP_WINDOW, _STRAIGHT = 0.1, 12, 0.9


def passes(xyz: Array, time: Array) -> list[Array]:
    """The indices of the samples in their order, for each time that the line was flown or sailed.

    `xyz` is (samples, 3) in km, in the order of the rows. `time` is NaN where it is not known.
    """
    time = _over_midnight(time)
    by_time = np.argsort(time, kind="stable")
    if np.isfinite(time).all() and np.ptp(time) > 0 and _is_continuous(xyz[by_time]):
        return _split(by_time, xyz, time)
    order = np.arange(len(xyz)) if _is_continuous(xyz) else _along_main_axis(xyz)
    # Without times either end may be the first, and the choice must not hang on the order of the rows.
    if tuple(xyz[order[0]]) > tuple(xyz[order[-1]]):
        order = order[::-1]
    return _split(order, xyz, np.full(len(xyz), np.nan))


def step_lengths(xyz: Array) -> Array:
    return np.linalg.norm(np.diff(xyz, axis=0), axis=1)


def stop_labels(xyz: Array) -> Array:
    """For samples in their order, numbers that rise by one from each to the next, but not while the vehicle lies still.

    A ship on station drifts, so a stop is cut wherever it has moved as far as in one step under way.
    """
    labels = np.arange(len(xyz), dtype=np.int64)
    if len(xyz) <= 2 * _STOP_WINDOW:
        return labels
    run = np.append(0, np.cumsum(step_lengths(xyz)))
    progress = np.linalg.norm(xyz[_STOP_WINDOW:] - xyz[:-_STOP_WINDOW], axis=1)
    is_straight = progress > _STRAIGHT * (run[_STOP_WINDOW:] - run[:-_STOP_WINDOW])
    if not is_straight.any():
        return labels
    # A gap makes a few windows long, and a steady drift may make many short.
    under_way = float(np.quantile(progress[is_straight], 0.75))
    is_still = np.convolve(progress < _STILL * under_way, np.ones(_STOP_WINDOW)) > 0
    is_still &= np.diff(run) < under_way / _STOP_WINDOW / 2
    is_new = np.ones(len(xyz), bool)
    start = 0
    for row in (np.flatnonzero(is_still) + 1).tolist():
        if is_new[row - 1]:
            start = row - 1
        is_new[row] = math.dist(xyz[row], xyz[start]) > under_way / _STOP_WINDOW
    return np.cumsum(is_new, dtype=np.int64) - 1


def usual_speed(xyz: Array, time: Array) -> float:
    """Under way, in km per unit of time, of samples in their order; NaN without times."""
    has_moved = np.append(True, np.diff(stop_labels(xyz)) > 0)
    if not has_moved.all():
        in_stops = np.cumsum(np.where(has_moved, 0, np.nan_to_num(np.diff(time, prepend=time[0]))))
        time = (time - in_stops)[has_moved]
        xyz = xyz[has_moved]
    # Over several samples, since times and positions are often rounded to about one step.
    stride = max(min(len(xyz) // 4, 30), 1)
    elapsed = abs(np.diff(time[::stride]))
    is_timed = elapsed > 0
    if not is_timed.any():
        return np.nan
    return float(np.median(step_lengths(xyz[::stride])[is_timed] / elapsed[is_timed]))


def _over_midnight(time: Array) -> Array:
    """Seconds of the day, with those after midnight counted on from the day before."""
    if not np.isfinite(time).all() or time.min() < 0 or time.max() > _DAY_S:
        return time
    ordered = np.sort(time)
    gaps = np.diff(ordered)
    if gaps.max() < _DAY_S / 2:
        return time
    return np.where(time <= ordered[gaps.argmax()], time + _DAY_S, time)


def _is_continuous(xyz: Array) -> bool:
    steps = np.diff(xyz, axis=0)
    steps = steps[steps.any(axis=1)]
    turns_back = (steps[1:] * steps[:-1]).sum(axis=1) < 0
    # Each turn counts by the shorter of its steps, so that neither a stop's jitter nor a jump outweighs the course.
    lengths = np.linalg.norm(steps, axis=1)
    weight = np.minimum(lengths[1:], lengths[:-1])
    return bool(weight[turns_back].sum() <= _MOST_REVERSALS * weight.sum())


def _along_main_axis(xyz: Array) -> Array:
    centred = xyz - xyz.mean(axis=0)
    _, axes = np.linalg.eigh(centred.T @ centred)
    return np.argsort(centred @ axes[:, -1], kind="stable")


def _split(order: Array, xyz: Array, time: Array) -> list[Array]:
    """At jumps that lead backwards, or that took too long. Any other is a gap in one pass."""
    xyz, time = xyz[order], time[order]
    steps = np.diff(xyz, axis=0)
    lengths = step_lengths(xyz)
    is_under_way = (lengths > 0) & (np.diff(stop_labels(xyz)) > 0)
    if not is_under_way.any():
        return [order]
    usual = np.median(lengths[is_under_way])
    leads_back = np.append(False, (steps[1:] * steps[:-1]).sum(axis=1) < 0)
    took_long = np.diff(time) * usual_speed(xyz, time) > _PAUSE * np.maximum(lengths, JUMP * usual)
    ends = np.flatnonzero(((lengths > JUMP * usual) & leads_back) | took_long)
    return np.split(order, ends + 1)
