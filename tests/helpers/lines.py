"""Generated flights and cruises over point masses, with filters and noise of other kinds than the model's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from gravigrid import Recipe
from gravigrid.core.lines.observations import gathered
from gravigrid.core.planning.planned import plan_run
from gravigrid.core.predict.base import Sites
from gravigrid.core.stations.stations import Stations
from scipy import ndimage, signal

KM = 111.19492664


class Masses:
    """A field in mGal of masses at depths from `shallowest` km to a third of the side, at km east, north and up."""

    def __init__(self, side, shallowest, seed):
        random = np.random.default_rng(seed)
        depths = np.geomspace(shallowest, side / 3, 4)
        counts = np.clip((side / depths) ** 2 / 3, 12, 260).astype(int)
        self.depth = np.repeat(depths, counts) * random.uniform(0.7, 1.4, counts.sum())
        self.xy = random.uniform(-0.5, 0.5, (counts.sum(), 2)) * (side + 4 * self.depth[:, None])
        self.mass = random.normal(0, 5, counts.sum()) * (self.depth / shallowest) ** 0.3 * self.depth**2

    def __call__(self, x, y, up=0.0):
        total = np.zeros(len(x))
        for (east, north), depth, mass in zip(self.xy, self.depth, self.mass):
            squares = (x - east) ** 2 + (y - north) ** 2 + (depth + up) ** 2
            total += mass * (depth + up) / (squares * np.sqrt(squares))
        return total

    def down_gradient(self, x, y, up):
        return (self(x, y, up - 0.005) - self(x, y, up + 0.005)) / 0.01


def filtered(series, kind, samples):
    """Each filter halves a wave of so many samples."""
    if kind == "butterworth":
        return signal.sosfiltfilt(signal.butter(3, 2 / samples, output="sos"), series)
    if kind == "gaussian":
        return ndimage.gaussian_filter1d(series, 0.1874 * samples)
    if kind == "cosine":
        mirrored = np.append(series, series[::-1])
        waves = np.fft.rfftfreq(len(mirrored)) * samples
        gain = (1 + np.cos(np.pi * np.clip((waves - 0.6) / 0.8, 0, 1))) / 2
        return np.fft.irfft(np.fft.rfft(mirrored) * gain)[: len(series)]
    if kind == "mean":
        return ndimage.uniform_filter1d(series, int(0.603 * samples) | 1)
    return series


class Survey(NamedTuple):
    lon: np.ndarray
    lat: np.ndarray
    value: np.ndarray
    height: np.ndarray
    line: np.ndarray
    time: np.ndarray
    #: What each sample reads above the filtered field.
    error: np.ndarray
    field: Masses
    side: float

    def where(self, which):
        return Survey(*(column[which] for column in self[:7]), self.field, self.side)

    def truth(self, count=600, height=None, seed=0):
        """Longitudes, latitudes, heights and values in the middle four fifths."""
        x, y = np.random.default_rng(seed).uniform(-0.4, 0.4, (2, count)) * self.side
        height = np.full(count, self.height.mean() if height is None else height)
        return 20 + x / KM, y / KM, height, self.field(x, y, height / 1e3)


def parallel(side, spacing, ties):
    """The ends of lines from south to north, and of ties across them, in km."""
    half = side / 2
    courses = [[(x, -half), (x, half)] for x in np.arange(-half, half + 1e-9, spacing)]
    return courses + [[(-half, y), (half, y)] for y in np.linspace(-half, half, ties + 2)[1:-1]]


def winding(side, count, seed):
    """Curved courses that cross at random."""
    random = np.random.default_rng(seed)
    along = np.linspace(-0.5, 0.5, 40)
    courses = []
    for number in range(count):
        bend = 0.06 * np.sin(random.uniform(3, 8) * along + random.uniform(0, 6))
        across = random.uniform(-0.42, 0.42) + random.uniform(-0.4, 0.4) * along + bend
        courses.append(side * np.column_stack([along, across][:: 1 if number % 2 else -1]))
    return courses


def surveyed(
    courses, side, seed, step=0.1, kind="butterworth", filter_km=4.0, bias=2.0, noise=0.8, heights=(500.0,), **more
):
    """`noise` is the SD of the short waves. `more` may have `drift`, `wander`, `accelerations` and `shallowest`."""
    random = np.random.default_rng([seed, 1])
    field = Masses(side, more.get("shallowest", side / 20), seed)
    margin = int(3 * filter_km / step)
    places = []
    for number, course in enumerate(courses):
        course = np.array(course)[:: 1 if number % 2 else -1]
        run = np.append(0, np.cumsum(np.hypot(*np.diff(course, axis=0).T)))
        along = np.arange(-margin, int(run[-1] / step) + 1 + margin) * step
        before, after = (course[1] - course[0]) / run[1], (course[-1] - course[-2]) / (run[-1] - run[-2])
        xy = np.column_stack([np.interp(along, run, axis) for axis in course.T])
        xy += np.outer(np.minimum(along, 0), before) + np.outer(np.maximum(along - run[-1], 0), after)
        places.append(np.column_stack([xy, np.full(len(xy), heights[number % len(heights)] / 1e3)]))
    values = np.split(field(*np.vstack(places).T), np.cumsum([len(each) for each in places])[:-1])

    columns = []
    for number, (place, value) in enumerate(zip(places, values)):
        count = len(place)
        short = filtered(random.normal(size=count), kind, filter_km / step)
        if more.get("accelerations"):
            blue = np.gradient(np.gradient(filtered(random.normal(size=count), kind, filter_km / step)))
            short = short / short.std() + blue / blue[margin:-margin].std()
        walk = filtered(np.cumsum(random.normal(size=count)), kind, filter_km / step) / np.sqrt(count)
        error = noise * short / short.std() + 2 * more.get("wander", bias / 4) * (walk - walk.mean())
        error += random.normal(0, bias) + random.normal(0, more.get("drift", bias / 2)) * np.linspace(-0.5, 0.5, count)
        value = filtered(value, kind, filter_km / step) + error
        time = 2000.0 * number + np.arange(count) * step / 0.06
        row = 20 + place[:, 0] / KM, place[:, 1] / KM, value.round(2), 1e3 * place[:, 2], np.full(count, number), time
        columns.append(np.array([*row, error])[:, margin:-margin])
    lon, lat, value, height, line, time, error = np.hstack(columns)
    return Survey(lon, lat, value, height, 100 + line.astype(int), time, error, field, side)


def flights(seed, side=30.0, spacing=0.8, ties=4, **options):
    return surveyed(parallel(side, spacing, ties), side, seed, **options)


def cruises(seed, side=100.0, count=20, **options):
    options = {"step": 0.25, "kind": "none", "bias": 5.0, "heights": (0.0,), "shallowest": 4.0, **options}
    return surveyed(winding(side, count, seed), side, seed, **options)


#: Other filters, spacings and biases, by name.
DRAWS = {
    "Butterworth, 4 km": flights,
    "Gaussian, 6 km; lines 1.5 km apart": lambda seed: flights(seed, 45, 1.5, kind="gaussian", filter_km=6, bias=3),
    "Running mean, 2.5 km; biases of 6 mGal": lambda seed: flights(seed, 20, 0.7, kind="mean", filter_km=2.5, bias=6),
    "Cosine, 5 km; low, close, noise of accelerations": lambda seed: flights(
        seed, 16, 0.2, kind="cosine", filter_km=5, bias=0.5, noise=0.4, heights=(100.0,), accelerations=True
    ),
    "No ties": lambda seed: flights(seed, ties=0),
    "Flown at 400 and 1,200 m": lambda seed: flights(seed, heights=(400.0, 1200.0)),
    "Each line twice": lambda seed: surveyed(2 * parallel(30, 1.5, 3), 30, seed),
    "Already levelled": lambda seed: flights(seed, bias=0.05),
    "Curved tracks, unfiltered": cruises,
    "Curved tracks, Gaussian, 3 km": lambda seed: cruises(seed, 80, 14, kind="gaussian", filter_km=3.0, bias=8.0),
}


def nodes_of(survey):
    stations = Stations.from_arrays(*survey[:4])
    named = replace(stations, line_name=survey.line.astype(str).astype(object), line_naming=("given",))
    return plan_run(named, Recipe()).start.stations


def observations_of(survey):
    nodes = nodes_of(survey)
    nothing = Sites(nodes.points[:0], np.zeros((0, 1)), np.zeros(0))
    return gathered(nodes, nodes.points, 0 * nodes.value, nodes.value, nothing, np.zeros(0, int)).observations


def over_plane(courses, field, step=1.0, noise=0.0):
    """A ship's samples of a function of km east and north, with white noise alone."""
    random = np.random.default_rng(0)
    columns = []
    for number, course in enumerate(courses):
        run = np.append(0, np.cumsum(np.hypot(*np.diff(course, axis=0).T)))
        along = np.arange(0, run[-1] + 1e-9, step)
        x, y = (np.interp(along, run, axis) for axis in np.array(course).T)
        error = random.normal(0, noise, len(x))
        time = 1e6 * number + along / 0.005
        columns.append(np.broadcast_arrays(20 + x / KM, y / KM, field(x, y) + error, 0.0, number, time, error))
    lon, lat, value, height, line, time, error = np.hstack(columns)
    return Survey(lon, lat, value, height, 100 + line.astype(int), time, error, field, np.ptp(lat) * KM)


def boats_among_stations(seed, tracks=30, step=0.015):
    """3,000 land stations over 60 km, and then the rows of a boat's winding tracks over a lake of 20 km among them."""
    random = np.random.default_rng([seed, 2])
    boat = surveyed(winding(20, tracks, seed), 60, seed, step, "gaussian", 0.5, 0.5, 0.3, (0.0,), shallowest=1.0)
    x, y = random.uniform(-30, 30, (2, 3600))
    on_land = np.flatnonzero(np.maximum(abs(x), abs(y)) > 10)[:3000]
    x, y = x[on_land], y[on_land]
    land = 20 + x / KM, y / KM, boat.field(x, y) + random.normal(0, 0.1, len(x)), np.zeros(len(x))
    return np.hstack([land, boat[:4]])
