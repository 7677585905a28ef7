"""Gradients and continuation: against closed forms beside GMT, and between two halves of a real survey."""

import subprocess

import gravigrid
import numpy as np
from gravigrid.core.formats import crs
from gravigrid.core.formats.gdal import backend
from helpers.masses import Masses
from helpers.surveys import DATA

from .measure import has_data, heading, row

_EXTRAS = ("dz", "dx", "dy", "horizontal", "total", "tilt")
_NAMES = (*_EXTRAS, "upward", "upward-residual")
_STATIONS, _UPWARD_KM = 2500, 5
# The noise of each draw, by its seed.
_NOISE = {101: 0.1, 102: 0.3, 103: 1.0}
_UTM = "EPSG:32632"


def run(folder):
    cases = {"UTM": _projected, "60° N in degrees": _in_degrees, "Flown at 500 and 1,500 m": _flown}
    heading("Inside the 95% band, % (least and most of a draw)", *_NAMES)
    ratios = {}
    for label, case in cases.items():
        inside, ratios[label] = zip(*(case(folder / "derived", seed) for seed in _NOISE))
        row(label, *(f"{each.mean():.1f} ({each.min():.0f} to {each.max():.0f})" for each in 100 * np.array(inside).T))
    heading("RMS of dz in mGal/km, ours / GMT's = ratio", *(f"Noise {each:g} mGal" for each in _NOISE.values()))
    for label, found in ratios.items():
        row(label, *(f"{ours:.3f} / {theirs:.3f} = {ours / theirs:.2f}" for ours, theirs in found))
    if has_data():
        _halves(folder / "halves")


def _read(folder, name):
    path = str(folder / f"{name}.tif")
    shape = backend().raster_info(path).shape
    return backend().read_window(path, slice(0, shape[0]), slice(0, shape[1]), shape).astype(float)


def _projected(folder, seed):
    masses = Masses(9, 45, seed=seed)
    region = "451000/549000/4934000/5032000"
    return _scored(folder, masses, *masses.scattered(_STATIONS), np.nan, crs=_UTM, region=region, cell="1km")


def _in_degrees(folder, seed):
    masses = Masses(9, 60, seed=seed)
    return _scored(
        folder, masses, *masses.scattered(_STATIONS), np.nan, region="8.112/9.888/59.556/60.444", cell="0.012deg"
    )


def _flown(folder, seed):
    """Lines at two heights in turn, and ground stations among them. All go to 500 m."""
    masses, random = Masses(9, 45, seed=seed), np.random.default_rng(seed)
    east, north = (each.ravel() for each in np.meshgrid(np.linspace(-50, 50, 80), np.linspace(-50, 50, 26)))
    lon, lat = np.hstack([masses.degrees(east, north + random.normal(0, 0.1, len(north))), masses.scattered(420)])
    height = np.append(np.repeat(np.tile([500.0, 1500.0], 13), 80), np.zeros(420))
    options = {"crs": _UTM, "region": "451000/549000/4934000/5032000", "cell": "1km", "grid_height": 500.0}
    return _scored(folder, masses, lon, lat, height, **options)


def _scored(folder, masses, lon, lat, height, **options):
    """The shares inside the band, and the RMS of our dz and of GMT's."""
    value = masses.field(lon, lat, np.nan_to_num(height) / 1000) + masses.random.normal(
        0, _NOISE[masses.seed], len(lon)
    )
    gravigrid.fit(lon, lat, value, height, extras=_EXTRAS, upward=f"{_UPWARD_KM}km", **options).grid(folder, True)
    info = backend().raster_info(str(folder / "dz.tif"))
    (west, step, _, north, _, _), (rows, columns), system = info.transform, info.shape, options.get("crs", crs.WGS84)
    x, y = np.meshgrid(west + step * (np.arange(columns) + 0.5), north - step * (np.arange(rows) + 0.5))
    level = options.get("grid_height", 0) / 1000
    truth = masses.derived(*crs.transform(system, crs.WGS84, x.ravel(), y.ravel()), _UPWARD_KM, level)
    misses = {name: _read(folder, name).ravel() - truth[name] for name in _NAMES}
    inside = [np.mean(abs(misses[name]) < 1.96 * _read(folder, f"{name}-error").ravel()) for name in _NAMES]
    theirs = _by_gmt(folder, *crs.transform(crs.WGS84, system, lon, lat), value, x, y, system) - truth["dz"]
    return inside, [np.sqrt(np.mean(miss**2)) for miss in (misses["dz"], theirs)]


def _by_gmt(folder, x, y, value, cell_x, cell_y, system):
    """blockmean, surface with the tension that its manual gives for potential fields, and grdfft; per km."""
    np.savetxt(folder / "peer.xyz", np.column_stack([x, y, value]))
    edges = "/".join(f"{each:.10g}" for each in (cell_x.min(), cell_x.max(), cell_y.min(), cell_y.max()))
    grid, degrees = f"-R{edges} -I{cell_x[0, 1] - cell_x[0, 0]:.10g}", " -fg" * crs.is_geographic(system)
    script = (
        f"gmt blockmean peer.xyz {grid}{degrees} | gmt surface {grid}{degrees}{' -Am' * bool(degrees)} -T0.25 -Gpeer.nc"
        f" && gmt grdfft peer.nc -D{degrees} -Gslope.nc && gmt grd2xyz slope.nc -ZTLa"
    )
    printed = subprocess.run(["bash", "-c", script], cwd=folder, capture_output=True, text=True, check=True).stdout
    return 1000 * np.array(printed.split(), float)


def _halves(folder):
    table = DATA / "northern-ireland" / "gravity.csv"
    lat, lon, value = np.loadtxt(table, delimiter=",", skiprows=1, usecols=(9, 10, 28), encoding="latin-1").T
    first = np.random.default_rng(101).random(len(lon)) < 0.5
    options = {
        "extras": _EXTRAS,
        "upward": "5km",
        "region": "-8.2/-5.4/54/55.3",
        "cell": "0.015deg",
        "max_distance": "2km",
    }
    for name, half in (("a", first), ("b", ~first)):
        gravigrid.fit(lon[half], lat[half], value[half], quantity="bouguer", **options).grid(folder / name, True)
    heading("Northern Ireland, one half against the other", "SD", "RMS difference", "Joint error", "Inside the band, %")
    for name in _NAMES:
        (a, b), errors = ([_read(folder / half, each) for half in "ab"] for each in (name, f"{name}-error"))
        both = np.isfinite(a + b)
        miss, joint = (a - b)[both], np.hypot(*errors)[both]
        figures = a[both].std(), np.sqrt(np.mean(miss**2)), np.sqrt(np.mean(joint**2))
        row(name, *figures, 100 * np.mean(abs(miss) < 1.96 * joint))
