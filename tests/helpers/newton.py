"""An Earth with nothing but relief and water, whose complete Bouguer anomalies are all 0."""

from typing import Callable, NamedTuple

import numpy as np

from .files import write_raster
from .terrain import METRES, RADIUS

G, ROCK, CAP = 6.6743e-11 * 1e5, 2670, 166_735


class World(NamedTuple):
    """`ground(x, y)` takes m east and north of `lon` and `lat`. Water stands up to `level` wherever that is lower."""

    lon: float
    lat: float
    ground: Callable
    level: float = -np.inf
    water: float = 1030

    def degrees(self, x, y):
        return self.lon + x / METRES / np.cos(np.radians(self.lat)), self.lat + y / METRES

    def surface(self, x, y):
        return np.maximum(self.ground(x, y), self.level)

    def dem(self, path, cell, half_km, change=lambda heights, x, y: heights):
        """Of square cells in degrees, `cell` m from north to south."""
        step, squeeze = cell / METRES, np.cos(np.radians(self.lat))
        rows, columns = (int(2e3 * half_km / cell / each) for each in (1, squeeze))

        def heights(lon, lat):
            x, y = (lon - self.lon) * METRES * squeeze, (lat - self.lat) * METRES
            return change(self.ground(x, y), x, y)

        west, north = self.lon - columns * step / 2, self.lat + rows * step / 2
        return str(write_raster(path, heights, west, north, step, (rows, columns)))

    def free_air(self, x, y, height):
        return np.array([self._attraction(*each) for each in zip(x, y, height)])

    def _attraction(self, x, y, height):
        """Newton's integral over rings and sectors of the sphere, each a radial column."""
        edges = np.append(0, np.geomspace(0.01, CAP, 500))
        distance = (edges[1:] + edges[:-1])[:, None] / 2
        azimuth = np.linspace(0, 2 * np.pi, 96, endpoint=False)
        ground = self.ground(x + distance * np.sin(azimuth), y + distance * np.cos(azimuth))
        solid_angle = np.sin(distance / RADIUS) * np.diff(edges)[:, None] / RADIUS * 2 * np.pi / len(azimuth)
        sine_squared = np.sin(distance / RADIUS / 2) ** 2

        def column(bottom, top):
            middle = RADIUS + (bottom + top) / 2
            chord_squared = 4 * (RADIUS + height) * middle * sine_squared

            def up_to(level):
                slant = np.sqrt((level - height) ** 2 + chord_squared)
                return middle**2 * (1 + 2 * middle * sine_squared * (level - height) / chord_squared) / slant

            return (solid_angle * (up_to(top) - up_to(bottom))).sum()

        masses = ROCK * column(0, ground) + self.water * column(ground, np.maximum(ground, self.level))
        # Below sea level, the normal Earth's gradient is less by 4πGρ.
        return G * (masses + 4 * np.pi * ROCK * min(height, 0))


def hills(x, y):
    return 220 * np.sin(x / 1700 + 1) * np.cos(y / 2100) + 60 * np.sin((x - y) / 900)


def fading(x, y, km):
    return np.exp(-(x**2 + y**2) / (1e3 * km) ** 2)


#: Each lies where the real Earth is roughly like it.
PLATEAU = World(25, -24, lambda x, y: 1050 + hills(x, y) * fading(x, y, 25))
OCEAN = World(-20, 10, lambda x, y: -4600 + 3 * hills(x / 4, y / 4), 0)
SHELF = World(3, 56, lambda x, y: -70 + hills(x, y) / 8, 0)
COAST = World(-8.8, 41, lambda x, y: 700 * np.tanh(x / 15e3) + hills(x, y) * fading(x, y, 25) / 4, 0)
LAKE = World(33, -1, lambda x, y: 1250 - 400 * fading(x, y, 9) + hills(x, y) / 20, 1135, 1000)
DEPRESSION = World(89.3, 42.7, lambda x, y: 700 - 900 * fading(x, y, 12))
TROUGH = World(-115.8, 33.3, lambda x, y: 300 - 380 * fading(x, 0, 9))
