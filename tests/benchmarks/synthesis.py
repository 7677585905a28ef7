"""The built-in EGM2008 against pyharm and ducc0, and the degree study on real surveys."""

import time

import ducc0
import gravigrid as api
import numpy as np
import pyharm
from gravigrid.core.base.earth import normal_gravity
from gravigrid.core.base.parallel import worker_count
from gravigrid.core.formats.model_cache import load_model
from gravigrid.core.reference.synthesis import synthesise
from helpers.surveys import DATA, write_table

from .measure import gravigrid, has_data, heading, large_model, row

RADIUS, E2, SAMPLE = 6378137.0, 0.00669438002290, 2000
BOXES = {
    "Himalaya, to 8,800 m": ([85, 27, 0], [89, 29, 8800]),
    "Andes, to 6,900 m": ([-71, -34, 0], [-69, -32, 6900]),
    "89° to 90° N": ([0, 89, 0], [360, 90, 0]),
    "87° to 89° S, to 3,500 m": ([0, -89, 0], [360, -87, 3500]),
}


def run(folder):
    _speed(folder)
    if has_data():
        _accuracy()
        _degree_study(folder)


def _geocentric(lon, lat, height):
    sine = np.sin(np.radians(lat))
    normal = RADIUS / np.sqrt(1 - E2 * sine**2)
    across, up = (normal + height) * np.cos(np.radians(lat)), (normal * (1 - E2) + height) * sine
    return np.arctan2(up, across), np.radians(lon), np.hypot(across, up)


def _for_pyharm(model, coefficients, factor):
    """Less the normal field, from degree 2, and times a factor by degree."""
    disturbing = coefficients.copy()
    disturbing[0, :, 0] -= model.normal_zonals()
    disturbing *= (factor * (np.arange(2191) > 1))[:, None]
    c, s = (np.concatenate([each[m:, m] for m in range(2191)]) for each in disturbing)
    return pyharm.shc.Shc.from_arrays(2190, c, s, np.float64(model.gm), np.float64(model.radius)), c - 1j * s


def _pyharm(coefficients, lon, lat, height):
    """The potential, and the radius."""
    at = _geocentric(lon, lat, height)
    return pyharm.shs.point(pyharm.crd.PointSctr.from_arrays(*map(np.copy, at)), coefficients, 2190), at[2]


def _timed(work):
    """Seconds on the clock, and of the processor."""
    began = np.array([time.perf_counter(), time.process_time()])
    work()
    return np.array([time.perf_counter(), time.process_time()]) - began


def _speed(folder):
    at = np.random.default_rng(0).uniform([14, 49, 0], [23, 55, 2500], (100_000, 3)).T
    points = write_table(folder / "points.csv", lon=at[0], lat=at[1], height=at[2])
    seconds, memory = gravigrid("synth", points, "--degree 2:2190 -o", folder / "s.csv")
    model = load_model("EGM2008")
    sums = _timed(lambda: synthesise(model, *at, "anomaly", 2, 2190))
    coefficients, alm = _for_pyharm(model, model.coefficients, np.arange(2191) - 1)
    theirs = _timed(lambda: _pyharm(coefficients, *at[:, :SAMPLE])) * at.shape[1] / SAMPLE
    latitude, longitude, _ = _geocentric(*at)
    asked = {"spin": 0, "lmax": 2190, "loc": np.column_stack([np.pi / 2 - latitude, longitude]), "epsilon": 1e-6}
    ducc = _timed(lambda: ducc0.sht.synthesis_general(alm=alm[None], nthreads=worker_count(), **asked))
    heading("100,000 stations with heights", "seconds", "CPU seconds", "")
    row("`synth`, first use included", seconds, "", f"{memory} MB")
    row("pyharm, point by point", *theirs, f"{theirs[0] / seconds:.0f} times that")
    row("our sums alone", *sums, "")
    row("ducc0, at one radius", *ducc, f"ours are {sums[0] / ducc[0]:.1f} times that")
    own, two = large_model(folder)[0], write_table(folder / "two.csv", lon=at[0, :2], lat=at[1, :2])
    # A new modification time takes it out of the cache.
    own.touch()
    seconds, memory = gravigrid("synth", two, "--degree 2:2 --model", own, "-o", folder / "s.csv")
    row(f"first read of a user's .gfc of {own.stat().st_size / 1e6:.0f} MB", seconds, "", f"{memory} MB")


def _accuracy():
    model, full = load_model("EGM2008"), np.zeros((2, 2191, 2191))
    with np.load(DATA / "models" / "EGM2008.npz") as stored:
        full[:, np.tri(2191, dtype=bool)] = stored["c"], stored["s"]
    # The factor n - 1 turns the potential into r times the anomaly.
    of_anomaly, of_zeta = (_for_pyharm(model, full, factor)[0] for factor in (np.arange(2191) - 1, 1))
    heading("Largest miss against pyharm on the full coefficients", "anomaly (mGal)", "height anomaly (mm)")
    for name, box in BOXES.items():
        at = np.random.default_rng(0).uniform(*box, (2000, 3)).T
        anomaly, zeta = (api.synthesise(*at, 2190, each)[:200] for each in ("anomaly", "zeta"))
        times_radius, radius = _pyharm(of_anomaly, *at[:, :200])
        theirs = _pyharm(of_zeta, *at[:, :200])[0] / normal_gravity(*at[1:, :200]) * 1e5
        row(name, abs(anomaly - times_radius / radius * 1e5).max(), 1000 * abs(zeta - theirs).max())


def _degree_study(folder):
    africa = np.loadtxt(DATA / "southern-africa" / "gravity.csv", delimiter=",", skiprows=1)
    lon, lat, height, gravity = africa[(abs(africa[:, 0] - 28) < 2) & (abs(africa[:, 1] + 26) < 2)].T
    window = write_table(folder / "africa.csv", lon=lon, lat=lat, height=height, g=gravity)
    surveys = {
        "New Mexico": (DATA / "new-mexico" / "gravity.dat", "--lat 2 --lon 3 --height 4 --value 5"),
        f"Southern Africa, {len(lon):,} stations": (window, "--value g --height height --quantity gravity"),
    }
    for name, survey in surveys.items():
        gravigrid("study degree", *survey, "--tune rms --degrees 40,180,360,720,1080,1440,2190 -o", folder / "study")
        columns = ("residual_sd", "cl_km", "noise", "loo_rms")
        heading(f"{name}: degree", *columns, "estimable")
        for each in np.genfromtxt(folder / "study" / "study.csv", delimiter=",", names=True):
            row(int(each["degree"]), *(float(each[name]) for name in columns), "yes" if each["estimable"] else "no")
