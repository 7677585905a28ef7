"""Real gravimeter surveys against other people's solutions, repeats that are left out, and a large network."""

import csv
import time

import gravigrid
import numpy as np
from gravigrid.core.base.arrays import rms
from helpers.meters import METERS, adjust, generated, misses, write_cg6, write_positions

from .measure import has_data, heading, row


def _rows(path):
    with open(METERS / path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _files(pattern):
    return sorted(map(str, METERS.glob(pattern)))


def _almaty_bases(folder):
    """Taken to the sensor's height by each station's own parabola, and from there to the mark as the readings are."""
    lines = ["station,gravity,sigma"]
    for each in _rows("almaty-cg6/absolute.csv"):
        a, b, high = (float(each[name]) for name in ("a", "b", "h_eff"))
        at_sensor = float(each["gravity_eff"]) + a * (0.21 - high) + b * (0.21**2 - high**2)
        lines.append(f"{each['Station']},{at_sensor / 1000 + 0.3086 * 0.21},{max(float(each['ste_eff']), 1) / 1000}")
    (folder / "almaty.csv").write_text("\n".join(lines), encoding="utf-8")
    return str(folder / "almaty.csv")


def networks(folder):
    """By name, the files and the options."""
    okataina = {
        "base": str(METERS / "okataina-lcr/bases.csv"),
        "positions": str(METERS / "okataina-lcr/positions.csv"),
        "dial_table": str(METERS / "okataina-lcr/G106.csv"),
    }
    austria = str(METERS / "austria-cg5/bases.csv")
    return {
        "Benin": (_files("benin-cg5/CG*"), {"base": "1=0"}),
        "Austria": (_files("austria-cg5/e22*"), {"base": "0-071-01=980682.269", "positions": austria}),
        "Austria, second": (_files("austria-cg5/n22*"), {"base": austria}),
        "Okataina": (_files("okataina-lcr/fieldbook.csv"), okataina),
        "Okataina, gsolve's scale": (_files("okataina-lcr/fieldbook.csv"), {**okataina, "scale": "1.0019"}),
        "Almaty": (_files("almaty-cg6/*.dat"), {"base": _almaty_bases(folder)}),
        "Burris 2017": (_files("usgs-burris/B*2017*"), {"base": str(METERS / "usgs-burris/absolute.csv")}),
        "Burris 2018": (_files("usgs-burris/B*2018*"), {"base": str(METERS / "usgs-burris/absolute.csv")}),
        "Moscow": (_files("moscow-cg5-cg6/CG*"), {}),
    }


THEIRS = {
    "Benin": ("benin-cg5/gravtools_stations.csv", "station", "g_mgal"),
    "Austria": ("austria-cg5/gravtools_e220706b.csv", "station", "g_mgal"),
    "Okataina": ("okataina-lcr/gsolve_stations.csv", "site_id", "absolute_gravity"),
    "Okataina, gsolve's scale": ("okataina-lcr/gsolve_stations.csv", "site_id", "absolute_gravity"),
}


def against(findings, path, naming, column):
    """Ours less theirs, in mGal, and our errors."""
    table = findings.tables["Stations"]
    theirs = {each[naming].casefold(): float(each[column]) for each in _rows(path)}
    both = [index for index, name in enumerate(table["station"]) if name.casefold() in theirs]
    return table["gravity"][both] - [theirs[name.casefold()] for name in table["station"][both]], table["sigma"][both]


def run(folder):
    if has_data():
        _real(folder)
        _synthetic()
    _generated(folder)


def _real(folder):
    heading("Network", "stations", "less theirs, RMS in µGal", "SD of an occupation", "repeats", "% in the band")
    all_inside, results = [], {}
    for name, (files, options) in networks(folder).items():
        adjustment, findings = results[name] = adjust(*files, **options)
        miss, sigma = adjustment.solution.left_out()
        inside = (abs(miss) < 1.96 * sigma)[np.isfinite(miss)]
        all_inside += [] if "scale" in options else inside.tolist()
        apart = f"{1000 * rms(against(findings, *THEIRS[name])[0]):.1f}" if name in THEIRS else ""
        scatter = f"{1000 * np.sqrt(np.median(adjustment.solution.variance)):.1f}"
        row(
            name,
            str(len(findings.tables["Stations"]["station"])),
            apart,
            scatter,
            str(len(inside)),
            f"{100 * inside.mean():.0f}",
        )
    row("All", "", "", "", str(len(all_inside)), f"{100 * np.mean(all_inside):.1f}")

    heading("Almaty's meter", "scale", "less the published one, in parts per million")
    for each, scale in zip(_rows("almaty-cg6/published_scale.csv"), results["Almaty"][0].scale):
        row(each["meter"], f"{scale:.6f}", f"{1e6 * (scale - float(each['scale'])):+.0f}")
    adjustment = results["Burris 2018"][0]
    print("\nA wrong dial in Burris 2018:", *np.array(adjustment.observed.keys)[adjustment.causes == "a wrong dial"])


def _synthetic():
    heading("Synthetic survey", "RMS miss in µGal", "stated error", "worst miss in errors")
    for number in range(1, 6):
        _, findings = adjust(*_files(f"usgs-synthetic/Test{number}.txt"), base="sta1=50; sta3=45")
        miss, sigma = against(findings, "usgs-synthetic/truth.csv", "station", "g_mgal")
        _row_of_misses(f"USGS test {number}", miss[sigma > 2e-4], sigma[sigma > 2e-4])
    tables = {"base": "base-stations", "dial_table": "scaling"}
    options = {name: _files(f"bushveld*/*{ending}.csv") for name, ending in tables.items()}
    table = adjust(*_files("bushveld*/*day*"), **options)[1].tables["Stations"]
    truth = np.array([float(each["gravity"]) for each in _rows("bushveld-lcr-synthetic/bushveld-survey-absolute.csv")])
    is_new = table["sigma"] > 2e-4
    miss = table["gravity"] - truth[table["station"].astype(np.int64)]
    _row_of_misses("Bushveld", miss[is_new], table["sigma"][is_new])


def _row_of_misses(name, miss, sigma):
    row(name, f"{1000 * rms(miss):.1f}", f"{1000 * rms(sigma):.1f}", f"{abs(miss / sigma).max():.1f}")


def _generated(folder):
    book = generated(100, stations=5000, days=200, readings=8, repeats=5, minutes=15)
    readings, positions = write_cg6(folder / "large.dat", book), write_positions(folder / "large.csv", 5000)
    start = time.perf_counter()
    gravigrid.adjust(readings, folder / "large", base="0=0", positions=positions, scale="1")
    seconds = time.perf_counter() - start
    miss, sigma = misses(adjust(readings, base="0=0", positions=positions)[1], book)
    heading("Generated readings", "stations", "seconds, with all files", "% of the truth in the band")
    row(f"{len(book.value):,}", "5,000", f"{seconds:.1f}", f"{100 * np.mean(abs(miss) < 1.96 * sigma):.1f}")
