"""Real flights and cruises, and surveys like them over EGM2008, beside GMT's `blockmedian` and `surface`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from gravigrid import Recipe, Source, convert, fit
from gravigrid import run as run_recipe
from helpers.gmt import spline_in_tension
from helpers.real_lines import REAL, held_out_parts, over_egm2008, single_pass_miss, stations_in
from helpers.surveys import DATA, RADIUS, unit_vectors

from .measure import has_data, heading, inside, read_table, rms, row

# The constants were chosen with folds 3 and 7, and seeds 0 to 19.
FOLDS, SEEDS = (1, 5, 8), range(100, 120)
# A survey with fewer rows than this has few gaps in a fold, so it takes all the others.
_SMALL, _OTHER_FOLDS = 35_000, (0, 1, 2, 4, 5, 6, 8, 9)
_SCORED = 1500


def _held_out(samples, out):
    """Our misses, our total errors and GMT's misses. GMT's cells are a 500th of the survey, and at most 3 km."""
    given, wanted = samples.where(~out), samples.where(out)
    wanted = wanted.where(slice(None, None, out.sum() // _SCORED + 1))
    extent = RADIUS * np.linalg.norm(np.ptp(unit_vectors(samples.lon, samples.lat), axis=0))
    with ThreadPoolExecutor(1) as pool:
        peer = pool.submit(spline_in_tension, *given[:3], wanted.lon, wanted.lat, min(extent / 500, 3.0))
        field = given.fitted()
        at = field.predict(wanted.lon, wanted.lat, wanted.height)
    return np.array([wanted.value - at.predicted, at.error_total, wanted.value - peer.result()]), _alarms(field)


def _alarms(field):
    return sum("self-check" in note for note in field.warnings)


def _real():
    heading("Real survey", "held out", "RMS (mGal)", "GMT's", "share", "% in the band", "self-check's alarms")
    shares = []
    for name, read in REAL.items():
        samples = read()
        is_cheap = len(samples.lon) < _SMALL and name != "rc2107"
        found = {}
        for fold in _OTHER_FOLDS if is_cheap else FOLDS:
            for kind, out in held_out_parts(samples, fold).items():
                if out.any():
                    found.setdefault(kind, []).append(_held_out(samples, out))
        for kind, folds in found.items():
            miss, error, of_peer = np.hstack([each for each, _ in folds])
            shares.append(rms(miss) / rms(of_peer))
            row(name, kind, rms(miss), rms(of_peer), shares[-1], inside(miss, error), sum(each for _, each in folds))
    row("mean", "", "", "", float(np.mean(shares)), "", "")


def _generated():
    heading("Over EGM2008", "GMT's RMS (mGal)", "share, with names", "% in the band", "share, without", "% in the band")
    rows = []
    for seed in SEEDS:
        samples, (lon, lat, height, truth), description = over_egm2008(seed)
        of_peer = rms(truth - spline_in_tension(*samples[:3], lon, lat, 2.2))
        cells = []
        for named in (True, False):
            at = samples.fitted(named).predict(lon, lat, height)
            cells += [rms(truth - at.predicted) / of_peer, inside(truth - at.predicted, at.error)]
        rows.append(cells)
        row(description, of_peer, *cells)
    row("mean", "", *np.mean(rows, axis=0).tolist())


def _single_cases(folder):
    heading("Case", "found (mGal)", "against")
    passes = np.array([single_pass_miss(number) for number in range(10)])
    row("One of Victoria's passes, RMS at the other nine", rms(passes[:, 0]), f"{rms(passes[:, 1]):.3g} as it is")
    row("The worst of them", float(passes[:, 0].max()), f"{passes[:, 1].max():.3g} as it is")

    faults = DATA.parent / "faults"
    for case, name in (("wide-flights", "named"), ("wide-flights", "sorted"), ("one-name-for-all-legs", "cruise")):
        given, truth = (read_table(faults / case / f"{each}.csv") for each in (name, "truth"))
        lines = {key: np.nan_to_num(given[key]) for key in ("line", "time") if key in given}
        field = fit(given["lon"], given["lat"], given["value"], given.get("height", np.nan), **lines)
        at = field.predict(truth["lon"], truth["lat"], truth.get("height", np.nan))
        miss = truth["value"] - at.predicted
        cell_km = 2.2 if case == "wide-flights" else 0.3
        peer = spline_in_tension(given["lon"], given["lat"], given["value"], truth["lon"], truth["lat"], cell_km)
        against = f"{rms(truth['value'] - peer):.3g} by GMT; {inside(miss, at.error):.0f}% in the band"
        row(f"faults/{case}, {name}.csv, RMS", rms(miss), against)

    source = Source(str(DATA / "ships" / "ew0102.m77t.gz"), "FREEAIR")
    read = stations_in(source)
    read = read[np.isfinite(read.water_depth)]
    arrays, depths = (read.lon, read.lat, read.value, 0.0), {"water_depth": read.water_depth}
    of_soundings = convert(*arrays, **depths, platform="water")["bouguer"]
    field = fit(*arrays, **depths, line=read.line_name.astype(str), time=read.time, predict="bouguer")
    miss = of_soundings[::20] - field.predict(read.lon[::20], read.lat[::20], 0.0).predicted
    row("ew0102's Bouguer map at its soundings, RMS", rms(miss), f"an SD of {of_soundings.std():.3g}")
    run_recipe(Recipe((source,), predict="bouguer", cell="1deg"), folder / "ew0102", overwrite=True)
    crossings = read_table(folder / "ew0102" / "crossovers.csv")
    row("Its crossings after levelling, RMS", rms(crossings["after"]), f"{rms(crossings['before']):.3g} before")


def run(folder):
    if has_data():
        _single_cases(folder)
        _real()
        _generated()
