"""Tables of fixed width below prose, with headers of several lines."""

import numpy as np
import pytest
from gravigrid import Source
from gravigrid.core.formats.vectors import read_table
from helpers.files import HABITS, read_stations, write_lines

PROSE = [
    "PRINCIPAL FACTS FOR 312 GRAVITY STATIONS, OPEN-FILE REPORT 87-123",
    "",
    "The stations were read in 1985, 1986 and 1987 with meters G-161, G-192 and G-614.  All are tied",
    'to the base at the airport (45.589, -122.595; 980,632.64 mGal), known as "Portland B',
    "and reduced with 2.67 g/cm3; see Smith, Jones and Lee (1982, p. 12-14) for the terrain, to 166.7 km.",
    "  1  2  3",
    "Columns 1-20 hold the name, 21-30 the latitude, and so on.",
]
HEADERS = {
    "from the top": [
        "Station name          Latitude  Longitude  Elevation   Observed  Free air",
        "                         (deg)      (deg)       (ft)    gravity   anomaly",
    ],
    "from the bottom": [
        "                                           Elevation   Observed  Free air",
        "Station name          Latitude  Longitude       (ft)    gravity   anomaly",
    ],
    "with units and a rule": [
        "Station                                                Observed  Free air",
        "name                  Latitude  Longitude  Elevation    gravity   anomaly",
        "                           deg        deg         ft       mGal      mGal",
        "-" * 73,
    ],
}
NAMES = ["P1", "Mt Hood", "BM 12", "Old mill by the ford"]


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("seed", range(16))
def test_below_a_page_of_prose(tmp_path, header, seed):
    random = np.random.default_rng(seed)
    rows = random.uniform([44, -123, 5, 979e3, -150], [46, -121, 9000, 981e3, 90], ([6, 200][seed % 2], 5)).round(2)
    names = [NAMES[n % 4] if seed % 4 else "P1" for n in range(seed, seed + len(rows))]
    body = [f"{name:20}" + "%10.4f%11.4f%11.2f%11.2f%10.2f" % tuple(row) for name, row in zip(names, rows)]  # noqa: UP031
    lines = [*PROSE * (seed % 3 * 5), *[""] * (seed % 5 > 0), *HEADERS[header], *body]
    path = write_lines(tmp_path / "s.txt", lines, HABITS[seed // 4])
    height = "Elevation" if seed % 2 else "4"
    stations = read_stations(Source(path, "free air anomaly", height=height, id="station name"))
    np.testing.assert_allclose(
        [stations.lat, stations.lon, stations.height / 0.3048, stations.value], rows.T[[0, 1, 2, 4]]
    )
    assert list(stations.name) == names and stations.row[0] == len(lines) - len(rows) + 1


def test_a_title_is_no_part_of_the_names(tmp_path):
    rows = [f"  10.{n}000   45.{n}000   12.{n}" for n in range(5)]
    for title in ("Survey of the northern hills", "Survey    1987      Sheet 3", "Datum: WGS84   Unit: mGal"):
        table = read_table(str(write_lines(tmp_path / "s.txt", [title, "      lon       lat    faa", *rows])))
        assert table.names == ["lon", "lat", "faa"] and len(table) == 5


def test_degrees_and_minutes_below_one_name_are_not_taken_for_degrees(tmp_path):
    head = ["Station   Latitude     Longitude    Free air", "         deg   min     deg   min     anomaly"]
    rows = [f"P{n}        3{n} 24.6{n}    -12{n} 56.8{n}       22.9{n}" for n in range(5)]
    stations = read_stations(Source(write_lines(tmp_path / "s.txt", head + rows), "free air"))
    assert [stations.lon[1], stations.lat[1]] == pytest.approx([-121 - 56.81 / 60, 31 + 24.61 / 60])
    assert read_stations(Source(tmp_path / "s.txt", "free air", lon="4", lat="2")).equals(stations)


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_sparse_and_wordy_first_rows_are_not_taken_for_prose(tmp_path, separator):
    blank, remark = ("*", '"by the old mill on the road to town"')
    rows = [[f"10.{n}", f"45.{n}", "1.5", *([blank] * 6 + [remark] if n < 9 else ["7"] * 6 + ["a"])] for n in range(40)]
    table = read_table(str(write_lines(tmp_path / "s.txt", map(separator.join, rows))))
    assert len(table) == 40


def test_prose_above_a_delimited_table(tmp_path):
    rows = [f"10.{n},45.{n},{n},12.{n}" for n in range(5)]
    table = read_table(str(write_lines(tmp_path / "s.csv", [*PROSE * 9, "lon,lat,h,faa", *rows])))
    assert table.names == ["lon", "lat", "h", "faa"] and len(table) == 5
