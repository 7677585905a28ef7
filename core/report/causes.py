"""Why a station disagrees with its neighbours: each possible mistake is undone on trial, and weighed by Bayes' rule.

The weight of an explanation is how often it occurs, times the density that it gives to the value and the height that
were written down. docs/checking.md lists the explanations, and docs/benchmarks.md says how often they are right.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, robust_spread
from ..base.geometry import to_xyz
from .readings import Readings, Written
from .slips import Slip, decimals_of, digit_slips, sign_slip, unit_slips
from .wording import number

# The first tail, the rates and the share below were set on 570 blunders planted in Clear Lake (seeds 0 to 4 of
# tests/helpers/planting.py). Half or twice a rate changed the right answers by about 3% at most, and bolder rates also
# guess more often.

# The degrees of freedom of a sound station's residuals, and of its height about the DEM or else its neighbours. With 8
# for heights too, a third of New Mexico's own suspects were called misplaced, its peaks among them.
_FREEDOM, _FREEDOM_ABOUT_DEM, _FREEDOM_OF_RELIEF = 8.0, 4.0, 2.0
# Against a sound station, how often each occurs: a slip in the value, in the height or in a coordinate; a height or a
# position that is wrong in any other way; and a value that is.
_VALUE_SLIP, _HEIGHT_SLIP, _COORDINATE_SLIP = 0.03, 0.01, 0.005
_ANY_HEIGHT, _ANY_POSITION, _ANY_VALUE = 0.005, 0.002, 0.005
# A cause is named if it has this share of all the weight.
_LIKELY = 0.6
# An error of no known kind is as likely in each decade of its size, over three decades from so many standard errors.
_LEAST_ERROR, _DECADES = 3.0, 3
# A mended station must lie within so many standard errors, however much worse the other explanations are.
_FITS = 3.5
# So many of the nearest stations show the DEM's scatter, and so many are places where a stray one may belong.
_NEAR, _FAR = 40, 1000
_LEAST_DEM_SD = 1.0
# Positions closer than this, in km, are the same.
_SAME_KM = 0.001
# Degrees with more decimals than this were computed from other coordinates, so their digits are nobody's slips.
_TYPED_DECIMALS = 6


class Explanation(NamedTuple):
    #: height, digit, sign or position; none if the station is right as it stands, and unknown for any other mistake.
    cause: str
    weight: float
    sentence: str = ""


class Trial:
    """One station against the sound ones around it, of which there must be `surroundings.FEWEST`."""

    def __init__(self, readings: Readings, row: int, closest: Array) -> None:
        """`closest` are the rows of the nearest used stations, suspects among them, the nearest first."""
        self._readings, self._row, self._closest = readings, row, closest
        self._layer, self._around = readings.layer(row), readings.surroundings(row)
        self._xyz = readings.xyz[[row]]
        self._far = self._around.nearest(self._xyz, _FAR, row)[0]
        self._expected = self._around.expected(self._xyz, row)
        self._level = float(readings.level[row])
        self._has_height = bool(np.isfinite(readings.height[row]))
        self._height = float(np.nan_to_num(readings.height[row]))

        #: Where the DEM, or else the neighbours, put the station, and the standard error of that; in m.
        self.ground, self.ground_sd = float(self._expected.height[0]), float(self._expected.height_sd[0])
        gaps = readings.above_dem[self._far[:_NEAR]]
        gaps = gaps[np.isfinite(gaps)]
        self.has_dem = bool(self._layer.on_ground and np.isfinite(readings.above_dem[row]) and len(gaps) > 2)
        if self.has_dem:
            self.ground = self._height - float(readings.above_dem[row]) + float(np.median(gaps))
            self.ground_sd = max(robust_spread(gaps), _LEAST_DEM_SD)
        level, sd = self._expected.at(self._height)
        #: Its level less that which is expected at its height, and the standard error of that.
        self.miss, self.sd = self._level - float(level[0]), float(sd[0])
        #: Its height above that of its neighbours, in m.
        self.rise = self._height - float(self._expected.height[0])

    def likeliest(self) -> Explanation:
        """With its cause's share of the weight. It is unknown unless one cause stands out."""
        of_height = float(self._height_density(self._height))
        found = [
            Explanation("none", of_height * float(_density(self.miss, self.sd))),
            Explanation("unknown", _ANY_VALUE * of_height * float(_any_error(self.miss, self.sd))),
            *self._value_slips(),
            *self._wrong_positions(),
        ]
        if self._has_height:
            found += self._wrong_heights()
        totals = {each.cause: sum(other.weight for other in found if other.cause == each.cause) for each in found}
        cause = max(totals, key=totals.__getitem__)
        share = totals[cause] / max(sum(totals.values()), 1e-300)
        told = [each for each in found if each.cause == cause and (each.sentence or cause == "none")]
        if share < _LIKELY or not told:
            return Explanation("unknown", share)
        return max(told, key=lambda each: each.weight)._replace(weight=share)

    def shared_by_neighbours(self) -> float:
        """The share of its departure from the stations beyond the `closest` that the nearest two both have too."""
        readings, closest = self._readings, self._closest[:2]
        wider = self._far[~np.isin(self._far, self._closest)][:_NEAR]
        rows = np.array([self._row, *closest])
        expected = self._around.expected_from(readings.xyz[rows], np.tile(wider, (len(rows), 1)))
        departure = readings.level[rows] - expected.at(np.nan_to_num(readings.height[rows]))[0]
        return float(np.nan_to_num(departure[1:] / (departure[0] or np.inf)).min())

    def _height_density(self, height: Array | float) -> Array:
        if not self._has_height:
            return np.ones(np.shape(height))
        return _density(
            height - self.ground, self.ground_sd, _FREEDOM_ABOUT_DEM if self.has_dem else _FREEDOM_OF_RELIEF
        )

    def _is_grounded(self, height: float) -> bool:
        """Heights get twice the room of values, for their long tails."""
        return abs(height - self.ground) < 2 * _FITS * self.ground_sd

    def _value_slips(self) -> list[Explanation]:
        written = self._readings.written_value(self._row)
        # The column's decimals, but none that lie far below the noise.
        column = [self._readings.written_value(row).number for row in (self._row, *self._closest)]
        decimals = decimals_of(column, 2 + max(round(math.log10(written.size / min(self.sd, 1))), 0))
        kinds = {
            "digit": digit_slips(written.number, decimals, _LEAST_ERROR * self.sd / written.size),
            "sign": [sign_slip(written.number)],
        }
        found = []
        for cause, slips in kinds.items():
            left = self.miss + _changes(slips, written)
            weights = _VALUE_SLIP * _chances(slips) * _density(left, self.sd) * self._height_density(self._height)
            best = int(weights.argmax())
            sentence = (
                f"Its value may have {slips[best].words}: {_text(slips[best].mended, decimals)} {written.unit} in "
                f"place of {_text(written.number, decimals)} would fit its neighbours."
            )
            fits = abs(left[best]) < _FITS * self.sd and (self._is_grounded(self._height) or not self.has_dem)
            found.append(Explanation(cause, weights.sum(), sentence if fits else ""))
        return found

    def _wrong_heights(self) -> list[Explanation]:
        """An anomaly may have been reduced with the wrong height, or with the right one before that was miscopied."""
        layer, written = self._layer, self._readings.written_height(self._row)
        decimals = decimals_of([self._readings.written_height(row).number for row in (self._row, *self._closest)], 1)
        slips = [*digit_slips(written.number, decimals, 0), *unit_slips(written.number), sign_slip(written.number)]
        of_slips = self._height + _changes(slips, written)
        gradients = {layer.level_per_metre, layer.level_per_metre + layer.reduced_per_metre}
        witnesses = "the DEM and its neighbours" if self.has_dem else "its neighbours"
        found = []
        for per_metre in sorted(gradients):
            steps = self._heights_to_try(per_metre)
            heights = np.concatenate([of_slips, steps])
            level, sd = self._expected.at(heights)
            left = self._level + per_metre * (heights - self._height) - level
            density = _density(left, sd) * self._height_density(heights) / len(gradients)
            by_slip = _HEIGHT_SLIP * _chances(slips) * density[: len(slips)]
            by_step = _ANY_HEIGHT * _any_error(steps - self._height, self.ground_sd) * density[len(slips) :]
            weight = by_slip.sum() + (by_step * np.gradient(steps)).sum()

            best = int(by_slip.argmax())
            if by_slip[best] > weight / 2:
                what, mended = f"may have {slips[best].words}", _text(slips[best].mended, decimals)
            else:
                best = len(slips) + int(by_step.argmax())
                what = "may be wrong"
                mended = f"about {number(written.number + (heights[best] - self._height) / written.size, 0)}"
            sentence = (
                f"Its height {what}: {mended} {written.unit} in place of {_text(written.number, decimals)} would fit "
                f"{witnesses}."
            )
            fits = abs(left[best]) < _FITS * sd[best] and self._is_grounded(heights[best])
            found.append(Explanation("height", weight, sentence if fits else ""))
        return found

    def _heights_to_try(self, per_metre: float) -> Array:
        """Rising, and close together both where the ground lies and where the value would fit."""
        reach = np.linspace(-8, 8, 65)
        heights = self.ground + self.ground_sd * reach
        if gradient := per_metre - float(self._expected.slope[0]):
            heights = np.append(heights, self._height + (self.sd * reach - self.miss) / gradient)
        return np.unique(heights)

    def _wrong_positions(self) -> list[Explanation]:
        """The stations around stand for the places where it may belong, each doubling of the distance as likely."""
        readings, far = self._readings, self._far
        km = np.linalg.norm(readings.xyz[far] - self._xyz, axis=1)
        level = self._level + self._layer.normal_gravity_at(readings.lat[self._row])
        misses = level - self._layer.normal_gravity_at(readings.lat[far]) - readings.level[far]
        # A station differs from one beside it by more than from the prediction of all.
        density = _density(misses, 2 * float(self._expected.level_sd[0]))
        if self._has_height:
            density = density * _density(self._height - readings.height[far], 2 * float(self._expected.height_sd[0]))
        share = 1 / (np.arange(len(far)) + _NEAR)
        weight = _ANY_POSITION * float(share @ density / share.sum())

        twin = self._closest[0]
        if np.linalg.norm(readings.xyz[twin] - self._xyz) < _SAME_KM and readings.level[twin] != self._level:
            # Where stations are seldom repeated, a shared position is itself a sign.
            repeated = np.mean(np.diff(km) < _SAME_KM / 1000) + 1 / len(far)
            sentence = (
                f"It has the coordinates of station {readings.name(twin)}, but its own reading: they may be copied."
            )
            return [Explanation("position", weight / repeated, sentence)]
        best = int((share * density).argmax())
        sentence = (
            f"Its position may be wrong: its value{' and height fit' if self._has_height else ' fits'} elsewhere, as "
            f"near station {readings.name(far[best])}, {number(km[best])} km away."
        )
        return [Explanation("position", weight, sentence), *self._coordinate_slips(float(km[min(_NEAR, len(km)) - 1]))]

    def _coordinate_slips(self, reach_km: float) -> list[Explanation]:
        """Of coordinates that were given in degrees. The mended place must lie within `reach_km` of a station."""
        readings, row = self._readings, self._row
        decimals = decimals_of(readings.lat[self._far[:_NEAR]].tolist(), _TYPED_DECIMALS + 1)
        if decimals > _TYPED_DECIMALS:
            return []
        lon, lat = float(readings.lon[row]), float(readings.lat[row])
        # In degrees, about a tenth of the reach: a smaller step leads nowhere else.
        of_lon, of_lat = (digit_slips(each, decimals, reach_km / 1000) for each in (lon, lat))
        slips = [*of_lon, *of_lat]
        lons = np.array([each.mended for each in of_lon] + [lon] * len(of_lat))
        lats = np.array([lat] * len(of_lon) + [each.mended for each in of_lat])
        xyz = to_xyz(lons, lats)
        is_moved = np.linalg.norm(xyz - self._xyz, axis=1) > reach_km / 10
        tried = np.flatnonzero(self._around.reaches(xyz, reach_km) & is_moved & (abs(lats) <= 90) & (abs(lons) <= 360))
        if not len(tried):
            return []
        there = self._around.expected(xyz[tried], row)
        level, sd = there.at(self._height)
        left = self._level + self._layer.normal_gravity_at(np.array(lat)) - self._layer.normal_gravity_at(lats[tried])
        left -= level
        weights = _COORDINATE_SLIP / 2 * _chances(slips)[tried] * _density(left, sd)
        if self._has_height:
            weights *= _density(self._height - there.height, there.height_sd)
        best = int(weights.argmax())
        slip = slips[tried[best]]
        word, given = ("longitude", lon) if tried[best] < len(of_lon) else ("latitude", lat)
        sentence = (
            f"Its {word} may have {slip.words}: at {_text(slip.mended, decimals)}° in place of "
            f"{_text(given, decimals)}° it would fit the stations there."
        )
        # The others add to the cause, but must not lend their weight to this one's number.
        rest = float(weights.sum() - weights[best])
        return [Explanation("position", float(weights[best]), sentence), Explanation("position", rest)]


def _density(miss: Array | float, sd: Array | float, freedom: float = _FREEDOM) -> Array:
    """Student's t."""
    peak = math.gamma((freedom + 1) / 2) / math.gamma(freedom / 2) / math.sqrt(freedom * math.pi)
    return np.asarray(peak / sd * (1 + (miss / sd) ** 2 / freedom) ** (-(freedom + 1) / 2))


def _any_error(size: Array | float, sd: float) -> Array:
    """The density of an error of no known kind."""
    return np.asarray(1 / (2 * _DECADES * math.log(10) * np.hypot(size, _LEAST_ERROR * sd)))


def _changes(slips: Sequence[Slip], written: Written) -> Array:
    """What undoing each slip adds, in mGal or m."""
    return (np.array([each.mended for each in slips]) - written.number) * written.size


def _chances(slips: Sequence[Slip]) -> Array:
    return np.array([each.chance for each in slips])


def _text(value: float, decimals: int) -> str:
    """As a file has it, so that it can be searched for."""
    return f"{value:.{decimals}f}".replace("-", "−")
