"""Random mixes of layers over a known field, with their names, times and order given or spoiled."""

from typing import NamedTuple

import numpy as np
from gravigrid import Recipe, Source
from gravigrid.core.base.progress import SILENT
from gravigrid.core.formats.crs import WGS84
from gravigrid.core.formats.csv_writer import write_csv
from gravigrid.core.formats.gdal import RasterInfo, backend
from gravigrid.core.formats.raster import Grid
from gravigrid.core.jobs.inputs import Inputs
from gravigrid.core.jobs.points import predict_points
from gravigrid.core.recipe.job_options import JobOptions
from gravigrid.core.stations.positions import Located

from .lines import KM, Masses, filtered, parallel

SIDE_KM, ALOFT_M = 30.0, 1400.0
KINDS = ("stations", "repeats", "low flight", "high flight", "ship", "airborne points")


def ground(x, y):
    """In m, at km east and north: hills in the west, and the sea from 5 km east of the middle."""
    return np.clip((5 - x) / 10, 0, 1) * (220 + 120 * np.sin(x / 3) * np.cos(y / 4))


class Layer(NamedTuple):
    description: str
    source: Source


class Mix(NamedTuple):
    field: Masses
    layers: list
    #: The path of the DEM; empty for none.
    dem: str

    @property
    def description(self):
        return "; ".join(each.description for each in self.layers) + ("; DEM" if self.dem else "")


def mix(seed, folder):
    """Two or three layers of different kinds, in a random order."""
    draw = np.random.default_rng([seed, 33])
    field = Masses(SIDE_KM, 3.0, seed)
    kinds = [KINDS[each] for each in draw.permutation(len(KINDS))[: draw.integers(2, 4)]]
    layers = []
    for number, kind in enumerate(kinds):
        if kind.endswith("flight") or kind == "ship":
            columns, described = _lines(kind, field, draw)
        else:
            columns, described = _points(kind, field, draw, may_be_few=number > 0)
        x, y = columns.pop("x"), columns.pop("y")
        write_csv(folder / f"{number}.csv", {"lon": 20 + x / KM, "lat": y / KM, **columns})
        platform = "air" if kind == "airborne points" else ""
        layers.append(Layer(described, Source(folder / f"{number}.csv", "value", height="height", platform=platform)))
    return Mix(field, layers, _written_dem(folder) if draw.random() < 0.5 else "")


def _points(kind, field, draw, may_be_few):
    count = int(draw.choice([4, 12, 60, 200] if may_be_few else [60, 200]))
    x, y = draw.uniform(-0.5, 0.5, (2, count)) * SIDE_KM
    is_flown = kind == "airborne points"
    height = np.full(count, draw.choice([900.0, 3000.0])) if is_flown else ground(x, y)
    value = field(x, y, height / 1e3) + draw.normal(0, 0.5 if is_flown else 0.2, count)
    if kind == "repeats":
        x, y, height, value = (np.repeat(each, 4) for each in (x, y, height, value))
        x, y = np.array([x, y]) + draw.normal(0, draw.choice([0.0, 0.003]), (2, len(x)))
        value = value + draw.normal(0, 0.01, len(x))
    return {"x": x, "y": y, "height": height, "value": value}, f"{count} {kind}"


def _lines(kind, field, draw):
    if kind == "ship":
        courses = [[(east, -15), (east, 15)] for east in (6, 9, 12, 15)] + [[(5, n), (15, n)] for n in (-8, 8)]
        step, speed, height = 0.25, 0.005, 0.0
    else:
        courses = parallel(SIDE_KM, 3.75, 2)
        step, speed, height = 0.3, 0.06, 800.0 if kind == "low flight" else 2000.0
    shift = draw.uniform(-0.5, 0.5, 2)
    parts, clock = [], 30_000.0
    for number, (start, end) in enumerate(np.array(courses, float)):
        share = np.linspace(0, 1, round(np.hypot(*(end - start)) / step) + 1)
        jitter = np.zeros((len(share), 2))
        if kind == "ship" and number % 2:
            stop = draw.integers(5, len(share) - 5)
            share = np.insert(share, stop, np.full(150, share[stop]))
            jitter = np.insert(jitter, stop, draw.normal(0, 0.01, (150, 2)), axis=0)
        x, y = (start + shift + share[:, None] * (end - start) + jitter).T
        heights = height + (height > 0) * 3 * np.sin(np.arange(len(x)) / 9 + number)
        short = filtered(draw.normal(size=len(x)), "gaussian", 8)
        error = draw.normal(0, 1.2) + draw.normal(0, 0.6) * (share - 0.5) + 0.4 * short / short.std()
        time = clock + np.arange(len(x)) * step / speed
        clock = time[-1] + 300
        parts.append(np.array([x, y, heights, field(x, y, heights / 1e3) + error, np.full(len(x), number), time]))
    columns = dict(zip(("x", "y", "height", "value", "line", "time"), np.hstack(parts)))
    spoiled = draw.choice(["as logged", "some names blank", "no names", "times in hours", "sorted", "sorted and bare"])
    if spoiled == "some names blank":
        columns["line"][draw.random(len(columns["x"])) < 0.03] = np.nan
    if spoiled == "times in hours":
        columns["time"] /= 3600
    if spoiled in ("no names", "sorted and bare"):
        del columns["line"]
    if spoiled == "sorted and bare":
        del columns["time"]
    if spoiled.startswith("sorted"):
        columns = {name: column[np.argsort(columns["value"])] for name, column in columns.items()}
    return columns, f"{kind}, {spoiled}"


def _written_dem(folder):
    grid = Grid(WGS84, 19.8, 0.2, 0.002, 0.002, (200, 200))
    lon, lat = grid.lon_lat(slice(0, 200))
    path = str(folder / "dem.tif")
    info = RasterInfo(grid.shape, grid.transform, WGS84, 1.0, 0.0)
    with backend().create_geotiff(path, info, "float32", -9999, "m", {}) as write:
        write(0, ground((lon - 20) * KM, lat * KM).reshape(grid.shape))
    return path


class Scores(NamedTuple):
    """Each has one value for the ground and one for the level aloft."""

    rms: np.ndarray
    #: The percentage of the true values inside the 95% band.
    inside: np.ndarray


def scores_of(mixed, layers):
    """Of a prediction from the first so many layers. The hills weigh nothing, so no topography is removed."""
    x, y = np.tile(np.random.default_rng(0).uniform(-0.45, 0.45, (2, 200)) * SIDE_KM, 2)
    height = np.append(ground(x[:200], y[:200]), np.full(200, ALOFT_M))
    places = Located(20 + x / KM, y / KM, height, np.zeros(400, np.int64), "", ())
    sources = tuple(each.source for each in mixed.layers[:layers])

    def predicted(**options):
        recipe = Recipe(sources, dem=mixed.dem, topography="none", **options)
        return predict_points(Inputs(recipe), JobOptions(), places, SILENT)

    added = predicted()
    columns = np.array([added.columns["predicted"], added.columns["error"]])
    if any("as if on the ground" in note for note in added.warnings):
        # Without a DEM or a flight, nothing shows that the points are in the air. This is the note's remedy.
        aloft = predicted(grid_height=ALOFT_M).columns
        columns[:, 200:] = aloft["predicted"][200:], aloft["error"][200:]
    miss, error = (columns[0] - mixed.field(x, y, height / 1e3)).reshape(2, -1), columns[1].reshape(2, -1)
    return Scores(np.sqrt(np.mean(miss**2, axis=1)), 100 * np.mean(abs(miss) < 1.96 * error, axis=1))
