"""The real flights and cruises, surveys like them over EGM2008, and the parts of each that are held out."""

from functools import cache, partial
from typing import NamedTuple

import gravigrid
import numpy as np
from gravigrid import Recipe, Source
from gravigrid.core.base.progress import SILENT
from gravigrid.core.jobs.inputs import Inputs
from gravigrid.core.tuning.line_likelihood import fit_line_model
from scipy.interpolate import RectBivariateSpline

from .lines import KM, filtered, parallel, winding
from .surveys import DATA, RADIUS, unit_vectors


class Samples(NamedTuple):
    """In degrees, mGal, m and seconds."""

    lon: np.ndarray
    lat: np.ndarray
    value: np.ndarray
    height: np.ndarray
    line: np.ndarray
    time: np.ndarray

    def where(self, which):
        return Samples(*(column[which] for column in self))

    def fitted(self, named=True, **options):
        """Without names the rows are also sorted by value, so that only their positions tell of lines."""
        if named:
            return gravigrid.fit(*self[:4], line=self.line, time=self.time, **options)
        return gravigrid.fit(*self.where(np.argsort(self.value, kind="stable"))[:4], **options)


def stations_in(source):
    return Inputs(Recipe((source,))).read(SILENT)


@cache
def _read(path, value, height="height"):
    read = stations_in(Source(str(DATA / path), value, height=height))
    return Samples(read.lon, read.lat, read.value, read.height, read.line_name.astype(str), read.time)


#: By name, a function that reads each.
REAL = {
    "ew0102": partial(_read, "ships/ew0102.m77t.gz", "FREEAIR", "HEIGHT"),
    "rc2107": partial(_read, "ships/rc2107.m77t.gz", "FREEAIR", "HEIGHT"),
    "rc2308": partial(_read, "ships/01010221.mgd77.gz", "FREEAIR", "HEIGHT"),
    "ew0007": partial(_read, "ships/ew0007.csv.gz", "value"),
    "Victoria, lines": partial(_read, "victoria/lines.csv.gz", "value"),
    "Victoria, repeats": partial(_read, "victoria/repeats.csv.gz", "value"),
    "Kauring": partial(_read, "kauring/lines.csv", "free_air"),
}


def held_out_parts(samples, fold):
    """By name, which samples are held out. `fold` is from 0 to 9.

    A survey that lasts under five days has no half-days to spare. Where one name covers many courses, a line is a
    straight leg.
    """
    steps = np.diff(samples.time, prepend=samples.time[0])
    is_break = ~((steps >= 0) & (steps < 3600))
    hours = np.cumsum(np.where(is_break, np.nanmedian(steps), steps)) / 3600
    # A flight of a few hours loses a tenth of its time in shorter gaps.
    hour = min(1.0, hours[-1] / 30)
    parts = {"hours": hours // hour % 10 == fold}
    if hours[-1] > 5 * 24:
        parts["half-days"] = hours // 12 % 10 == fold
    names, line = np.unique(samples.line, return_inverse=True)
    if len(names) < 5:
        line = _straight_legs(samples)
    every = min(10, line.max() + 1)
    parts["lines"] = line % every == fold % every
    return parts


def _straight_legs(samples):
    """Each sample's leg, which ends where the course over 5 km has left the leg's first one by 30°."""
    xyz = RADIUS * unit_vectors(samples.lon, samples.lat)
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(xyz, axis=0), axis=1)))
    marks = np.unique(np.searchsorted(along, np.arange(0, along[-1], 5.0)))
    courses = np.diff(xyz[marks], axis=0)
    courses /= np.linalg.norm(courses, axis=1, keepdims=True)
    starts, first = [], courses[0]
    for mark, course in zip(marks, courses):
        if course @ first < np.cos(np.radians(30)):
            starts.append(mark)
            first = course
    return np.searchsorted(starts, np.arange(len(xyz)), side="right")


class Generated(NamedTuple):
    samples: Samples
    #: Longitudes, latitudes, heights and true values of 1,000 points in the middle four fifths.
    truth: tuple
    description: str


def over_egm2008(seed):
    """Flights or cruises at a random place. Of five seeds in turn, each takes rougher ground than the one before.

    Odd seeds have bad lines. All have a few very bad ends and stretches, and one line that is done again, badly.
    """
    random = np.random.default_rng([seed, 32])
    is_flown = seed % 4 < 2
    spacing = random.choice([5.0, 10.0, 18.0, 30.0])
    side = spacing * random.integers(10, 16)
    height = random.choice([1000.0, 4000.0]) if is_flown else 0.0
    field = _Egm2008Around(*_place(random, roughness=seed % 5), side, height)
    if is_flown:
        courses = parallel(side, spacing, random.integers(1, 4))
        step, speed, filter_km = 0.3, 0.07, random.choice([7.0, 10.0, 14.0])
    else:
        courses = winding(side, round(1.5 * side / spacing), seed)
        step, speed, filter_km = random.choice([0.3, 1.0, 2.5]), 0.005, 2.0
    courses.append(courses[random.integers(len(courses))])
    bias, noise = (6.0, 2.5) if seed % 2 else (1.0, 1.2)
    columns, clock = [], 0.0
    for number, course in enumerate(courses):
        course = np.array(course)[:: 1 if number % 2 else -1]
        run = np.append(0, np.cumsum(np.hypot(*np.diff(course, axis=0).T)))
        along = np.arange(0, run[-1], step)
        lon, lat = field.degrees(*(np.interp(along, run, axis) + random.normal(0, 0.03) for axis in course.T))
        kind = "butterworth" if filter_km > 3 * step else "none"
        short = filtered(random.normal(size=len(along) + 200), kind, filter_km / step)[100:-100]
        walk = np.cumsum(random.normal(size=len(along))) / np.sqrt(len(along))
        error = noise * short / short.std() + bias / 2 * (walk - walk.mean())
        error += random.normal(0, bias) + random.normal(0, bias / 2) * (along / run[-1] - 0.5)
        if random.random() < 0.15:
            error += random.normal(0, 30) * np.exp(-along / random.uniform(3, 15))
        if random.random() < 0.1 or number == len(courses) - 1:
            error += random.normal(0, 20) * np.exp(-0.5 * ((along - random.choice(along)) / random.uniform(3, 25)) ** 2)
        value = filtered(field(lon, lat), kind, filter_km / step) + error
        columns.append(np.broadcast_arrays(lon, lat, value.round(2), height, number, clock + along / speed))
        clock += (run[-1] + 2 * spacing) / speed
    samples = Samples(*np.hstack(columns))
    lon, lat = field.degrees(*random.uniform(-0.4, 0.4, (2, 1000)) * side)
    true = field(lon, lat)
    description = f"{'flights' if is_flown else 'cruises'} {spacing:g} km apart, {'bad' if seed % 2 else 'good'}"
    return Generated(samples, (lon, lat, np.full(1000, height), true), f"{description}; SD {true.std():.0f}")


def _place(random, roughness):
    """Of 40 random places, that at a rank of its anomaly: from the smallest at `roughness` 0 to the largest at 4."""
    lon, lat = random.uniform(-170, 170, 40), np.degrees(np.arcsin(random.uniform(-0.85, 0.85, 40)))
    around = random.uniform(-1, 1, (2, 40, 12))
    spread = gravigrid.synthesise(lon[:, None] + around[0], lat[:, None] + around[1]).std(axis=1)
    chosen = np.argsort(spread)[[2, 20, 32, 37, 39][roughness]]
    return lon[chosen], lat[chosen]


class _Egm2008Around:
    """Its anomalies to degree 2190, from a bicubic spline through nodes 2 km apart."""

    def __init__(self, lon, lat, side, height):
        self._middle = lon, lat
        axis = np.arange(-0.75 * side, 0.75 * side, 2.0)
        lons, lats = self.degrees(axis, axis)
        nodes = gravigrid.synthesise(*np.meshgrid(lons, lats, indexing="ij"), height, "2:2190", model="EGM2008")
        self._spline = RectBivariateSpline(lons, lats, nodes)

    def degrees(self, east, north):
        lon, lat = self._middle
        return lon + east / (KM * np.cos(np.radians(lat))), lat + north / KM

    def __call__(self, lon, lat):
        return self._spline.ev(lon, lat)


def one_pass_and_the_others(number):
    """One of Victoria's ten passes over a line, and every tenth sample of the other nine where it was flown."""
    samples = REAL["Victoria, repeats"]()
    is_one = samples.line == np.unique(samples.line)[number]
    one = samples.where(is_one)
    others = samples.where(~is_one & (samples.lon > one.lon.min()) & (samples.lon < one.lon.max()))
    return one, others.where(slice(None, None, 10))


def single_pass_miss(number):
    """The RMS at the other passes of the map from one pass, and of that pass as it is."""
    one, others = one_pass_and_the_others(number)
    mapped = one.fitted().predict(others.lon, others.lat, others.height).predicted
    order = np.argsort(one.lon)
    as_it_is = np.interp(others.lon, one.lon[order], one.value[order])
    return [float(np.sqrt(np.mean((others.value - each) ** 2))) for each in (mapped, as_it_is)]


def _endless(_):
    return np.inf


def _without_limit(observations, guess, limits, *others):
    return fit_line_model(observations, guess, tuple(each._replace(error=1e6) for each in limits), *others)


_CORE = "gravigrid.core"
#: By name, what stands in for which functions to turn each off.
SAFEGUARDS = {
    "limits on the lines' errors": {
        f"{_CORE}.tuning.lines.fit_line_model": _without_limit,
        f"{_CORE}.lines.levelling._shown_sizes": lambda *_: np.inf,
    },
    "limits on nodes and filters": {
        f"{_CORE}.stations.nodes.longest_filter_km": _endless,
        f"{_CORE}.stations.nodes.finest_detail_km": _endless,
        f"{_CORE}.lines.limits.longest_filter_km": _endless,
    },
    "bumps": {f"{_CORE}.tuning.lines.find_bumps": lambda _: ()},
    "local roughness": {f"{_CORE}.tuning.lines.with_roughness": lambda observations, *_: observations},
    "finding tracks": {f"{_CORE}.stations.tracks.seems_to_hold_tracks": lambda _: False},
}
SAFEGUARDS["all for lines"] = {
    target: stand_in for name in list(SAFEGUARDS)[:-1] for target, stand_in in SAFEGUARDS[name].items()
} | {f"{_CORE}.tuning.line_likelihood._FREEDOM_FIRM": 4.0}
