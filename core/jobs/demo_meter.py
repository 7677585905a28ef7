"""The file that a CG-6 would have written on a synthetic survey."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.earth import FREE_AIR_GRADIENT
from ..formats.csv_writer import write_csv
from ..meters.longman import tide_correction

METER_FILES = ("synthetic-cg6.dat", "synthetic-positions.csv", "synthetic-bases.csv")
_HEADER = (
    "/\t\tCG-6 Survey\n/\t\tSurvey Name:\tSYNTHETIC, not measured\n/\t\tInstrument Serial Number:\t1\n/\n"
    "/Station\tDate\tTime\tCorrGrav\tLine\tStdDev\tStdErr\tRawGrav\tX\tY\tSensorTemp\tTideCorr\tTiltCorr\tTempCorr\t"
    "DriftCorr\tMeasurDur\tInstrHeight\tLatUser\tLonUser\tElevUser\tLatGPS\tLonGPS\tElevGPS\t"
    "Corrections[drift-temp-na-tide-tilt]\n"
)
_STATIONS_A_DAY, _READINGS, _SENSOR_HEIGHT = 16, 3, 0.21


def write_meter_files(folder: Path, lon: Array, lat: Array, height: Array, gravity: Array) -> None:
    """Each day leaves the first station, which is the base, repeats two of the day before, and returns.

    `gravity` is in mGal. An occupation has an error of 5 µGal, and one day has a tare of 0.15 mGal.
    """
    generator = np.random.default_rng(7)
    names = np.array(["BASE", *(f"S{number:03}" for number in range(1, len(lon)))], object)
    order = 1 + np.lexsort((lat[1:], (lon[1:] * 4).round()))
    rows = []
    for day, first in enumerate(range(0, len(order), _STATIONS_A_DAY)):
        today = order[max(first - 2, 0) : first + _STATIONS_A_DAY].tolist()
        route = np.array([0, *today, *today[4:12:3], 0])
        hours = 0.4 * np.arange(len(route))
        level = gravity[route] - gravity[0] + 4000 - FREE_AIR_GRADIENT * _SENSOR_HEIGHT
        level += generator.normal(0.005, 0.003) * hours + generator.normal(0, 0.005, len(route))
        level += 0.15 * (day == 3) * (hours > 3.4)
        start = np.datetime64("2025-06-02T06:00:00") + np.timedelta64(day, "D")
        for station, elapsed, value in zip(route, hours, level):
            for number in range(_READINGS):
                time = start + np.timedelta64(round(3600 * elapsed) + 60 * number, "s")
                # The meter's tide is for the position that was typed in at the base.
                meters, true = tide_correction(time.astype(float), lon[[0, station]], lat[[0, station]])
                reading = value - true + meters + generator.normal(0, 0.002)
                rows.append(
                    f"{names[station]}\t{time.item():%Y-%m-%d}\t{time.item():%H:%M:%S}\t{reading:.4f}\t0\t0.0100\t0.0013\t"
                    f"{reading - meters:.4f}\t0.0\t0.0\t1.0000\t{meters:.4f}\t0.0000\t0.0000\t0.0000\t60\t"
                    f"{_SENSOR_HEIGHT}\t{lat[0]}\t{lon[0]}\t{height[0]:.1f}\t--\t--\t--\t11011\n"
                )
    (folder / METER_FILES[0]).write_text(_HEADER + "".join(rows), encoding="utf-8")
    write_csv(folder / METER_FILES[1], {"station": names, "lon": lon, "lat": lat, "height": height})
    write_csv(folder / METER_FILES[2], {"station": names[:1], "gravity": gravity[:1].round(3), "sigma": [0.003]})
