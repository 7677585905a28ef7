"""Quasigeoids and deflections from gravity with the automatic choices, against observations that are left out."""

import gravigrid as api
import numpy as np
from gravigrid.core.formats.raster_reader import read_raster
from gravigrid.core.solution.marks import sd_after_surface
from gravigrid.core.stations.stations import Stations
from helpers.surveys import DATA, new_mexico

from .measure import gravigrid, has_data, heading, row


def run(folder):
    if not has_data():
        return
    heading("Marks less the quasigeoid (cm)", "SD", "after four parameters", "stated error", "seconds")
    _auvergne(folder, DATA / "auvergne")
    _new_mexico(DATA / "new-mexico")


def _marks_row(name, lon, lat, miss, error=None, seconds=""):
    after = sd_after_surface(Stations.from_arrays(lon, lat, miss), miss)
    row(name, 100 * miss.std(ddof=1), 100 * after, "" if error is None else 100 * error.mean(), seconds)


def _auvergne(folder, survey):
    lat, lon, zeta = np.loadtxt(survey / "gnss-levelling.dat").T

    def sampled(path):
        return read_raster(str(path), lon, lat).sample(lon, lat)

    model = api.synthesise(lon, lat, sampled(survey / "dem.tif"), 2190, "zeta")
    _marks_row("Auvergne, 75 marks: EGM2008 alone", lon, lat, zeta - model)
    for name, more in (("with gravity", ()), ("and terrain", ("--terrain --cell 0.02deg --dem", survey / "dem.tif"))):
        options = "--value free_air --height height --predict zeta --formats gtg"
        seconds = gravigrid("grid", survey / "gravity.csv", options, *more, "-o", folder / "geoid")[0]
        value, error = (sampled(folder / "geoid" / each) for each in ("anomaly.gtg.tif", "error.tif"))
        _marks_row(name, lon, lat, zeta - value, error, seconds)


def _new_mexico(survey):
    def predicted(quantity, at, **options):
        return api.fit(*new_mexico(), predict=quantity, **options).predict(*at)

    lat, lon, height, zeta = np.loadtxt(survey / "zeta-egm96.dat", usecols=(1, 2, 3, 4)).T
    at, dem = (lon, lat, height), survey / "dem.gri"
    _marks_row("New Mexico, 20 marks: EGM2008 alone", lon, lat, zeta - api.synthesise(*at, 2190, "zeta"))
    ways = {"with gravity": {}, "and terrain": {"dem": dem}}
    for name, options in {**ways, "terrain on a moving average": {"dem": dem, "terrain_window": "12km"}}.items():
        found = predicted("zeta", at, **options)
        _marks_row(name, lon, lat, zeta - found.predicted, found.error)
    lat, lon, height, *observed = np.loadtxt(survey / "deflections.dat", usecols=(1, 2, 3, 4, 5)).T
    at, both = (lon, lat, height), list(zip(("xi", "eta"), observed))
    heading("New Mexico's 384 deflections (″)", "SD of ξ", "SD of η", "stated error")
    row("EGM2008 alone", *((seen - api.synthesise(*at, 2190, each)).std(ddof=1) for each, seen in both), "")
    for name, options in ways.items():
        found = [predicted(each, at, **options) for each, _ in both]
        row(name, *((seen - each.predicted).std(ddof=1) for seen, each in zip(observed, found)), found[0].error.mean())
