"""Generated gravimeter surveys with their truth, written as each kind of meter would; and the real ones."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np
from gravigrid.core.base.progress import SILENT
from gravigrid.core.meters.adjustment import adjustment_of
from gravigrid.core.meters.longman import tide_correction
from gravigrid.core.recipe.adjustment import AdjustmentRecipe
from gravigrid.core.report.network import network_findings

from .surveys import DATA, write_table

METERS = DATA / "meters"
LON, LAT = 25.0, -27.0
START = datetime(2024, 3, 9, 6, tzinfo=timezone.utc)


@dataclass
class Book:
    """One entry for each reading. `value` lacks the correction for the tide, which is `tide`."""

    truth: np.ndarray
    station: np.ndarray
    occupation: np.ndarray
    day: np.ndarray
    seconds: np.ndarray
    value: np.ndarray
    tide: np.ndarray

    def clocks(self, zone=0.0):
        return [START + timedelta(seconds=float(each) + 3600 * zone) for each in self.seconds]


def generated(seed, stations=30, days=4, noise=0.005, readings=3, repeats=5, minutes=20):
    """Station 0 opens and closes each day, and some stations of any day are repeated."""
    generator = np.random.default_rng(seed)
    truth = np.append(0, generator.normal(0, 15, stations - 1))
    rows = []
    for day, own in enumerate(np.array_split(np.arange(1, stations), days)):
        route = [0, *generator.permutation([*own, *generator.integers(1, own[-1] + 1, repeats)]), 0]
        route = [each for each, before in zip(route, [-1, *route]) if each != before]
        offset, drift = 3000 + generator.normal(0, 0.3), generator.normal(0, 0.01)
        for number, station in enumerate(route):
            level = offset + truth[station] + drift * number * minutes / 60 + generator.normal(0, noise)
            occupation = rows[-1][1] + 1 if rows else 0
            for second in 86_400 * day + 60 * minutes * number + 30 * np.arange(readings):
                rows.append((station, occupation, day, second, level + generator.normal(0, 0.001)))
    station, occupation, day, seconds, value = map(np.array, zip(*rows))
    tide = tide_correction(START.timestamp() + seconds, LON, LAT)
    return Book(truth, station, occupation, day, seconds, value - tide, tide)


def write_cg5(path, book, has_tide=True, zone=0.0, stated_zone=0.0, lines=None, stations=None, meter=40001):
    """The clock is `zone` hours ahead of UTC. The tide column is always right."""
    text = (
        f"/\tCG-5 SURVEY\n/\tInstrument S/N:\t{meter}\n/\tLONG:\t{LON:.7f} E\n/\tLAT:\t{-LAT:.7f} S\n"
        f"/\tGMT DIFF.:\t{-stated_zone:.1f}\n\n/\tCG-5 OPTIONS\n/\tTide Correction:    {'YES' if has_tide else 'NO'}\n"
        "/------LINE-----STATION-----ALT.------GRAV.---SD.--TILTX--TILTY-TEMP---TIDE---DUR-REJ-----TIME----"
        "DEC.TIME+DATE--TERRAIN---DATE\n"
    )
    lines = np.ones(len(book.value)) if lines is None else lines
    rows = zip(lines, book.station if stations is None else stations, book.value, book.tide, book.clocks(zone))
    text += "".join(
        f"{line:10.7f} {station:11.7f}    0.0000 {value + has_tide * tide:10.3f} 0.010    0.2    1.7 -2.33 "
        f"{tide:.3f}  60   0 {clock:%H:%M:%S}     {clock.timestamp() / 86_400 + 25_537:.5f}    0.0000  "
        f"{clock:%Y/%m/%d}\n"
        for line, station, value, tide, clock in rows
    )
    path.write_text(text, encoding="utf-8")
    return str(path)


def write_cg6(path, book, typed=(LON, LAT), meter=1):
    """Its tide is for the position that was `typed` in."""
    text = (
        f"/\t\tCG-6 Survey\n/\t\tInstrument Serial Number:\t{meter}\n/Station\tDate\tTime\tCorrGrav\tLine\tTideCorr\t"
        "InstrHeight\tLatUser\tLonUser\tElevUser\tCorrections[drift-temp-na-tide-tilt]\n"
    )
    tides = tide_correction(START.timestamp() + book.seconds, *typed)
    text += "".join(
        f"{station}\t{clock:%Y-%m-%d}\t{clock:%H:%M:%S}\t{value + tide:.4f}\t0\t{tide:.4f}\t0.000\t"
        f"{typed[1]}\t{typed[0]}\t0.0\t11011\n"
        for station, value, tide, clock in zip(book.station, book.value, tides, book.clocks())
    )
    path.write_text(text, encoding="utf-8")
    return str(path)


def write_burris(path, book):
    path.write_text(
        "".join(
            f"{station} crew B7 {clock:%Y/%m/%d %H:%M:%S} {value + tide:.3f} 3000 1.0 {tide:.3f} "
            f"0 0 0 0 100 {LAT} {LON}\n"
            for station, value, tide, clock in zip(book.station, book.value, book.tide, book.clocks())
        ),
        encoding="utf-8",
    )
    return str(path)


def write_book(path, book, zone=0.0):
    rows = zip(book.station, book.clocks(zone), book.value)
    text = "".join(f"{station},{clock:%Y-%m-%d %H:%M:%S},{value:.3f}\n" for station, clock, value in rows)
    path.write_text("station,time,reading_mgal\n" + text, encoding="utf-8")
    return str(path)


WRITERS = {"CG-5": write_cg5, "CG-6": write_cg6, "Burris": write_burris, "book": write_book}


def write_positions(path, count):
    place = np.random.default_rng(0).uniform(-0.05, 0.05, (2, count))
    write_table(path, station=np.arange(count), lon=LON + place[0], lat=LAT + place[1], height=np.full(count, 100.0))
    return str(path)


def adjust(*files, **options):
    """The adjustment, and its findings."""
    adjustment = adjustment_of(AdjustmentRecipe(files, **options), SILENT)
    return adjustment, network_findings(adjustment)


def misses(findings, book):
    """Each station's gravity less the truth, and its stated error, without the base."""
    table = findings.tables["Stations"]
    index = table["station"].astype(np.int64)
    return (table["gravity"] - book.truth[index])[index > 0], table["sigma"][index > 0]
