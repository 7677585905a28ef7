"""Covariances of the disturbing potential and its functionals, from degree variances."""

from __future__ import annotations

import threading
from copy import copy
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfc

from ..base import linalg
from ..base.arrays import Array, chunks
from ..base.errors import GravigridError
from ..base.geometry import Points, local_axes
from ..base.progress import SILENT, Progress
from ..base.units import EARTH_RADIUS_KM, EARTH_RADIUS_M
from ..formats.gravity_model import functional, radial_factor
from ..recipe.quantities import KINDS, QUANTITIES
from .models import matrix_in_pieces

_MEAN_GRAVITY = 979_800.0
_HEIGHT_NODES, _HEIGHT_STEPS, _DISTANCE_STEPS = 28, 512, 8192
# Degrees past a smooth cut of this width add nothing beyond 9 / width radians, so they are summed only nearby.
_CUT_WIDTH = 400
# In radians, times the degree of a split: beyond this the short waves are unrelated.
_SHORT_REACH = 8
_AXES = {"east": 0, "north": 1}


def legendre_polynomials(count: int, chord: Array, progress: Progress = SILENT, block: int = 1024) -> Any:
    """Yields slices of the degrees below `count`, each with its Pₙ by degree and chord in km."""
    # Recurring on differences keeps its digits where the cosine is nearly 1.
    fall = (chord / EARTH_RADIUS_KM) ** 2 / 2
    current, difference = np.ones(len(chord)), np.zeros(len(chord))
    for part in progress.each(list(chunks(count, block))):
        rows = np.empty((part.stop - part.start, len(chord)))
        for row, n in zip(rows, range(part.start, part.stop)):
            row[:] = current
            difference = difference * (n / (n + 1)) - fall * current * ((2 * n + 1) / (n + 1))
            current = current + difference
        yield part, rows


def degree_weights(kinds: tuple[int, int], heights: tuple[Any, Any], count: int) -> Array:
    """By degree and pair of heights in m: what turns the potential's degree variances into those of two quantities."""
    degrees = np.arange(count)
    radii = [EARTH_RADIUS_M + np.atleast_1d(height) for height in heights]
    weights = np.exp(np.outer(degrees + 1, np.log(EARTH_RADIUS_M**2 / (radii[0] * radii[1]))))
    for kind, radius in zip(kinds, radii):
        weights *= np.outer(functional(KINDS[kind], degrees), radial_factor(KINDS[kind], radius, _MEAN_GRAVITY))
    return weights


def ring_weights(kinds: tuple[int, int], heights: tuple[float, float], count: int) -> Array:
    """By degree, the same for the mean over all azimuths, which is what an ECF holds."""
    first, second = (QUANTITIES[KINDS[kind]].towards for kind in kinds)
    degrees = np.arange(count, dtype=np.int64)
    slopes = degrees * (degrees + 1) / 2 * (first == second) if first or second else 1
    return degree_weights(kinds, heights, count)[:, 0] * slopes


def _differentiated(series: Array) -> Array:
    """The Legendre series, by degree along the first axis, of the derivative by the cosine."""
    result = np.zeros_like(series)
    for parity in (0, 1):
        higher = series[parity + 1 :: 2]
        result[parity::2][: len(higher)] = np.cumsum(higher[::-1], axis=0)[::-1]
    return result * (2 * np.arange(len(series)) + 1)[:, None]


def _direction(points: Points) -> Array | None:
    """For deflections of one kind, the unit vectors along which they are taken."""
    towards = QUANTITIES[KINDS[points.kind[0]]].towards
    return local_axes(points.xyz)[:, _AXES[towards]] if towards else None


class SpectralKernel:
    """Interpolates tables over distance and height. `variances` are the potential's, at height 0 in m⁴/s⁴.

    `sharp_degree` is the highest at which they jump; `heights` in m and `reach` in km bound the tables. `unshared`
    has further variances that only gravity shows, and those that only the level surface does.
    """

    def __init__(
        self,
        variances: Array,
        sharp_degree: int,
        kinds: list[int],
        heights: tuple[float, float],
        reach: float,
        progress: Progress = SILENT,
        unshared: tuple[Array | float, Array | float] = (0.0, 0.0),
    ) -> None:
        self.reach = self._span = min(reach, 2 * EARTH_RADIUS_KM)
        self.kinds, self._heights, self._sharp_degree = kinds, heights, sharp_degree
        self._spectra = variances, *(each + np.zeros(len(variances)) for each in unshared)
        count = len(variances)
        pairs = [(a, b) for a, b in product(kinds, kinds) if a <= b]
        # The table's axes are the square root of distance, and the logarithm of height above a level below them all.
        self._base = heights[0] - 250.0
        self._log_range = np.log(250.0), np.log(heights[1] - self._base)
        levels = self._base + np.exp(np.linspace(*self._log_range, _HEIGHT_NODES))
        roots = np.linspace(
            0, np.sqrt(self.reach), int(3.2 * self.reach * sharp_degree / EARTH_RADIUS_KM + 22 * np.sqrt(self.reach))
        )
        low = erfc((np.arange(count) - (sharp_degree + 5 * _CUT_WIDTH)) / _CUT_WIDTH) / 2
        near = int(np.searchsorted(roots**2, 9 * EARTH_RADIUS_KM / _CUT_WIDTH))
        passes = [(low[: sharp_degree + 10 * _CUT_WIDTH], len(roots)), (1 - low, near)]
        #: By the two kinds, and the order of the derivative by the cosine of the distance.
        self._coarse: dict[tuple[int, int, int], Array] = {}
        self._tables: dict[tuple[int, int, int], Array] = {}
        self._lock = threading.Lock()
        for index, (share, width) in enumerate(passes):
            series = {}
            for pair in pairs:
                first, second = (QUANTITIES[KINDS[kind]] for kind in pair)
                own = variances + unshared[first.is_level] if first.is_level == second.is_level else variances
                terms = degree_weights(pair, (levels, levels), len(share)) / self._scales(pair, levels, levels)
                terms *= (own[: len(share)] * share)[:, None]
                terms[abs(terms) < 1e-150] = 0
                slopes = bool(first.towards) + bool(second.towards)
                for order in range(min(slopes, 1), slopes + 1):
                    series[(*pair, order)] = terms = _differentiated(terms) if order else terms
                    self._coarse.setdefault((*pair, order), np.zeros((_HEIGHT_NODES, len(roots))))
            for part, polynomials in legendre_polynomials(len(share), roots[:width] ** 2, progress.share(index, 2)):
                for key, terms in series.items():
                    self._coarse[key][:, :width] += linalg.product(terms[part].T, polynomials)

    def split(self, degree: float, progress: Progress = SILENT) -> tuple[SpectralKernel, SpectralKernel]:
        """The waves that are longer and shorter than this degree's. The one fades into the other."""
        share = np.exp(-((np.arange(min(int(2.2 * degree), len(self._spectra[0]))) / degree) ** 4))
        shared, gravity, level = (each[: len(share)] * share for each in self._spectra)
        long = SpectralKernel(
            shared, self._sharp_degree, self.kinds, self._heights, self._span, progress, (gravity, level)
        )
        short = copy(self)
        short._coarse, short._tables = {key: table - long._coarse[key] for key, table in self._coarse.items()}, {}
        short.reach = min(self.reach, _SHORT_REACH * EARTH_RADIUS_KM / degree)
        return long, short

    def between(self, rows: Points, columns: Points, dtype: Any = np.float64, lower: bool = False) -> Array:
        column_kinds = np.unique(columns.kind).tolist()

        def piece(part: slice, width: int) -> Array:
            a, b = rows[part], columns[:width]
            row_kinds = np.unique(a.kind).tolist()
            if len(row_kinds) == len(column_kinds) == 1:
                return self._of_two_kinds(a, b)
            matrix = np.empty((len(a), len(b)))
            for first, second in product(row_kinds, np.unique(b.kind)):
                i, j = a.kind == first, b.kind == second
                matrix[np.ix_(i, j)] = self._of_two_kinds(a[i], b[j])
            return matrix

        return matrix_in_pieces(piece, (len(rows), len(columns)), dtype, lower)

    def apart(self, points: Points, distance: Array | float) -> Array:
        result = np.zeros(len(points)) + distance
        for kind in np.unique(points.kind).tolist():
            which = points.kind == kind
            at = kind, kind, points.height[which], points.height[which], result[which]
            if QUANTITIES[KINDS[kind]].towards:
                # The mean over all azimuths.
                result[which] = self._look_up(*at, 1) - self._look_up(*at, 2) * (at[-1] / EARTH_RADIUS_KM) ** 2 / 2
            else:
                result[which] = self._look_up(*at)
        return result

    def _of_two_kinds(self, a: Points, b: Points) -> Array:
        at = int(a.kind[0]), int(b.kind[0]), a.height[:, None], b.height, cdist(a.xyz, b.xyz)
        first, second = _direction(a), _direction(b)
        # A step along its direction changes the cosine of the distance by this much, and a deflection is a fall.
        falls = [] if first is None else [-linalg.product(first, b.xyz.T) / EARTH_RADIUS_KM]
        falls += [] if second is None else [-linalg.product(a.xyz, second.T) / EARTH_RADIUS_KM]
        if first is None or second is None:
            return self._look_up(*at, 1) * falls[0] if falls else self._look_up(*at)
        return self._look_up(*at, 2) * falls[0] * falls[1] + self._look_up(*at, 1) * linalg.product(first, second.T)

    @staticmethod
    def _scales(pair: tuple[int, int], height: Array, other: Array) -> Array:
        first, second = (
            radial_factor(KINDS[kind], EARTH_RADIUS_M + each, _MEAN_GRAVITY)
            for kind, each in zip(pair, (height, other))
        )
        return first * second

    def _look_up(self, first: int, second: int, height: Array, other: Array, distance: Array, order: int = 0) -> Array:
        if not distance.size:
            return distance
        highest = max(height.max(), other.max())
        if highest > self._heights[1] + 1:
            raise GravigridError(
                f"The height {highest:g} m is too far above the stations; the limit is {self._heights[1]:g} m."
            )
        table = self._table((min(first, second), max(first, second), order))
        height, other = np.maximum(height, self._heights[0]), np.maximum(other, self._heights[0])
        # The geometric mean of the two radii, as a height. Single precision is as good as the table.
        half, other_half = (height / 2).astype(np.float32), (other / 2).astype(np.float32)
        up = np.square(half - other_half)
        up *= -1 / (2 * EARTH_RADIUS_M)
        up += half - np.float32(self._base)
        up += other_half
        np.log(up, out=up)
        up -= float(self._log_range[0])
        up *= float(_HEIGHT_STEPS / (self._log_range[1] - self._log_range[0]))
        out = distance.astype(np.float32)
        out *= _DISTANCE_STEPS**2 / self._span
        np.minimum(np.sqrt(out, out=out), _DISTANCE_STEPS + 1, out=out)
        row, column = np.trunc(up), np.trunc(out)
        up -= row
        out -= column
        row *= _DISTANCE_STEPS + 3
        row += column
        index = row.astype(np.intp)
        # Each entry is a value and the step to the next distance's, so that one look-up gives both.
        below, above = table.take(index, mode="clip"), table[_DISTANCE_STEPS + 3 :].take(index, mode="clip")
        above -= below
        found = above.imag * up
        found += below.imag
        found *= out
        found += below.real
        up *= above.real
        found += up
        for kind, each in ((first, height), (second, other)):
            found *= radial_factor(KINDS[kind], EARTH_RADIUS_M + each, _MEAN_GRAVITY).astype(np.float32)
        return found

    def _table(self, key: tuple[int, int, int]) -> Array:
        from scipy.interpolate import CubicSpline

        with self._lock:
            if key not in self._tables:
                coarse = self._coarse[key]
                across = CubicSpline(np.linspace(0, 1, coarse.shape[1]), coarse, axis=1)(
                    np.linspace(0, 1, _DISTANCE_STEPS + 1)
                )
                upwards = CubicSpline(np.linspace(0, 1, _HEIGHT_NODES), np.eye(_HEIGHT_NODES))
                table = np.zeros((_HEIGHT_STEPS + 3, _DISTANCE_STEPS + 3), np.complex64)
                table[:, :-2] = linalg.product(upwards(np.arange(_HEIGHT_STEPS + 3) / _HEIGHT_STEPS), across)
                table.imag[:, :-1] = np.diff(table.real, axis=1)
                self._tables[key] = table.ravel()
            return self._tables[key]
