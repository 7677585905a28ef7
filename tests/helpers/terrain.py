"""Terrain whose corrections are known: closed forms, and sums over every cell."""

import numpy as np
from gravigrid.core.formats.gdal import RasterInfo, backend
from gravigrid.core.recipe.plan import ReliefPlan
from gravigrid.core.stations.stations import Places, Stations
from gravigrid.core.terrain import prisms
from gravigrid.core.terrain.corrections import terrain_corrections
from gravigrid.core.terrain.relief import Relief
from scipy import integrate

G_RHO = 6.6743e-11 * 2670 * 1e5
METRES = 111_194.93
RADIUS = 6_371_000.0


def places(x, y, height):
    """At metres east and north of (0°, 0°)."""
    x, y, height = np.array(np.broadcast_arrays(*map(np.atleast_1d, (x, y, height))), float)
    return Places(x / METRES, y / METRES, height, np.zeros(len(x), int))


def write_dem(path, heights, cell, count):
    """A square around (0°, 0°), of `heights(x, y)` in metres or of an array."""
    centres, step = (np.arange(count) - (count - 1) / 2) * cell, cell / METRES
    info = RasterInfo((count, count), (-step * count / 2, step, 0, step * count / 2, 0, -step), "EPSG:4326", 1.0, 0.0)
    values = heights(*np.meshgrid(centres, -centres)) if callable(heights) else heights
    with backend().create_geotiff(str(path), info, "float32", -12345, "m", {}) as write:
        write(0, np.nan_to_num(values, nan=-12345))
    return str(path)


def relief_of(dem, at, far="", **plan):
    return Relief(ReliefPlan(dem, far, **plan), Stations.from_arrays(at.lon, at.lat, 0, at.height))


def corrections(dem, at, radius_km, far="", **options):
    return terrain_corrections(relief_of(dem, at, far), at, radius_km, **options)


def cone_top(height, base):
    """The correction out to the cone's base."""
    return 2 * np.pi * G_RHO * base * (1 - base / np.hypot(base, height))


def beside_cliff(height, distance, radius):
    """At the foot or on the top of a straight cliff."""

    def ring(r):
        return 2 * np.arccos(min(distance / r, 1)) * (1 - r / np.hypot(r, height))

    return G_RHO * integrate.quad(ring, distance, radius, limit=200)[0]


def spherical_cap(bottom, top, height, radius=166_735.0):
    """Per kg/m³, at a point on its axis that is not inside it."""
    cosine, r = np.cos(radius / RADIUS), RADIUS + height

    def shell(level):
        s = RADIUS + level
        return (s / r) ** 2 * (1 + (s - r * cosine) / np.sqrt(r * r + s * s - 2 * r * s * cosine))

    return 2 * np.pi * G_RHO / 2670 * integrate.quad(shell, bottom, top)[0]


def every_prism(heights, cell, x, y, height, radius):
    """The correction from the flat-topped cells of a square around (0, 0), on a curved Earth."""
    centres = (np.arange(len(heights)) - (len(heights) - 1) / 2) * cell
    east, north = np.meshgrid(centres - x, -centres - y)
    near = np.hypot(east, north) < radius
    east, north, half = east[near], north[near], cell / 2
    drop = (east**2 + north**2) / (2 * RADIUS)
    level, top = (
        prisms.face(east - half, east + half, north - half, north + half, z - drop, prisms.downwards).sum()
        for z in (0, heights[near] - height)
    )
    return G_RHO * (level - top)


def mountains(count, cell, slope, seed, power=1.9):
    """Random relief of this RMS slope, whose amplitudes fall with the wavenumber as those of real terrain do."""
    generator, waves = np.random.default_rng(seed), np.hypot(np.fft.fftfreq(count)[:, None], np.fft.rfftfreq(count))
    spectrum = np.fft.rfft2(generator.normal(size=(count, count))) / np.hypot(waves, cell / 15_000) ** power
    heights = np.fft.irfft2(spectrum * np.exp(-((waves / 0.3) ** 2)), (count, count))
    heights *= slope / np.sqrt(np.mean(np.square(np.gradient(heights, cell))) * 2)
    return heights - heights.min()
