"""Degree 2190 against pyharm and ducc0, and the degree study."""

import time

import ducc0
import gravigrid as api
import numpy as np
import pyharm
from helpers.surveys import write_table

from .measure import gravigrid, heading, large_model, row

GM, RADIUS, E2, SAMPLE = 3.986005e14, 6378137.0, 0.00669438002290, 4000


def run(folder):
    model, coefficients = large_model(folder)
    lon, lat, height = np.random.default_rng(0).uniform([14, 49, 0], [23, 55, 2500], (100_000, 3)).T
    points = write_table(folder / "points.csv", lon=lon, lat=lat, height=height)
    one = write_table(folder / "one.csv", lon=lon[:2], lat=lat[:2])
    # A new modification time takes it out of the cache.
    model.touch()
    first_read = gravigrid("synth", one, "--degree 2:2 --model", model, "-o", folder / "s.csv")
    seconds, memory = gravigrid("synth", points, "--degree 11:2190 --model", model, "-o", folder / "s.csv")
    ours = np.loadtxt(folder / "s.csv", delimiter=",", skiprows=1)[:, 3]

    sine = np.sin(np.radians(lat))
    normal = RADIUS / np.sqrt(1 - E2 * sine**2)
    across, up = (normal + height) * np.cos(np.radians(lat)), (normal * (1 - E2) + height) * sine
    latitude, r = np.arctan2(up, across), np.hypot(across, up)
    # From degree 11, where the normal field has ended; the factor n - 1 turns the potential into r times the anomaly.
    n = np.arange(2191)[:, None]
    c, s = (np.concatenate([each[m:, m] for m in range(2191)]) for each in coefficients * (n - 1) * (n > 10))
    began = time.perf_counter()
    at = pyharm.crd.PointSctr.from_arrays(latitude[:SAMPLE].copy(), np.radians(lon[:SAMPLE]), r[:SAMPLE].copy())
    theirs = pyharm.shs.point(at, pyharm.shc.Shc.from_arrays(2190, c, s, np.float64(GM), np.float64(RADIUS)), 2190)
    point_by_point = (time.perf_counter() - began) * len(lon) / SAMPLE
    began = time.perf_counter()
    places = np.column_stack([np.pi / 2 - latitude, np.radians(lon)])
    ducc0.sht.synthesis_general(alm=(c - 1j * s)[None], spin=0, lmax=2190, loc=places, epsilon=1e-6, nthreads=0)
    one_radius = time.perf_counter() - began

    heading("Degree 2190", "seconds", "MB", "")
    row("first read of the .gfc", *first_read, f"{model.stat().st_size / 1e6:.0f} MB of text")
    row("100,000 stations with heights", seconds, memory, "")
    largest = abs(ours[:SAMPLE] - theirs / r[:SAMPLE] * 1e5).max()
    row(
        "pyharm, point by point",
        point_by_point,
        "",
        f"{point_by_point / seconds:.1f} times ours; within {largest:.4f} mGal",
    )
    row("ducc0, the call alone at one radius", one_radius, "", f"ours is {seconds / one_radius:.1f} times that")
    _degree_study(folder, model)


def _degree_study(folder, model):
    lon, lat = (each.ravel() for each in np.meshgrid(14 + np.arange(100) * 0.1, 25 + np.arange(80) * 0.1))
    value = api.synthesise(lon, lat, 0, 2190, model=model) + np.random.default_rng(0).normal(0, 1, 8000)
    table = write_table(folder / "lattice.csv", lon=lon, lat=lat, v=value)
    row(
        "degree study, nine degrees, 8,000 stations",
        *gravigrid("study degree", table, "--value v --tune rms --model", model, "-o", folder / "study"),
        "",
    )
    study, columns = (
        np.genfromtxt(folder / "study" / "study.csv", delimiter=",", names=True),
        ("c0", "cl_km", "noise", "loo_rms"),
    )
    heading("degree", *columns, "estimable")
    for each in study:
        row(int(each["degree"]), *(float(each[name]) for name in columns), "yes" if each["estimable"] else "no")
