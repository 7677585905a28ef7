"""MGD77T and MGD77."""

import gzip

import numpy as np
import pytest
from gravigrid import GravigridError, Source
from gravigrid.core.formats import table as tables
from gravigrid.core.formats.times import times_in
from gravigrid.core.formats.vectors import read_table
from helpers.files import HABITS, printed_by, read_stations, write_lines

HEADING = (
    "SURVEY_ID TIMEZONE DATE TIME LAT LON POS_TYPE NAV_QUALCO BAT_TTIME CORR_DEPTH BAT_CPCO BAT_TYPCO BAT_QUALCO "
    "MAG_TOT MAG_TOT2 MAG_RES MAG_RESSEN MAG_DICORR MAG_SDEPTH MAG_QUALCO GRA_OBS EOTVOS FREEAIR GRA_QUALCO LINEID "
    "POINTID"
).replace(" ", "\t")
# Cruise, hhmm.mm, latitude, depth, free-air anomaly, quality of the position, line.
ROWS = [
    ("AB01", 2359.5, -0.5, 4321.5, -12.3, "", ""),
    ("AB01", 0.25, -0.51, None, 99.9, "", "7"),
    ("AB01", 1.0, -0.52, 4000.0, None, "", ""),
    ("AB01", 2.0, -0.53, 4000.0, 500.0, "6", ""),
    ("CD02", 3.0, -0.54, 15.0, 0.0, "", ""),
]


def tabbed():
    lines = [HEADING]
    for cruise, clock, lat, depth, free_air, quality, line in ROWS:
        cells = [cruise, -2, 19991231 if clock > 2300 else 20000101, clock, lat, -170.25, 1, quality, "", depth]
        cells += [""] * 12 + [free_air, "", line]
        lines.append("\t".join("" if cell is None else str(cell) for cell in cells).rstrip("\t"))
    return lines


def fixed():
    header = ["4AB01    MGD7701010221", f"{'USA':39}1SHIP", *[""] * 11, f"201  2{'':17}2", *[""] * 10]
    lines = [f"{line:78}{number:02d}" for number, line in enumerate(header, 1)]
    for cruise, clock, lat, depth, free_air, quality, line in ROWS:
        start = f"5{cruise:8}-02{19991231 if clock > 2300 else 20000101}{clock * 1000:07.0f}{lat * 1e5:+08.0f}"
        sounding = "999999" if depth is None else f"{depth * 10:06.0f}"
        anomaly = "+9999" if free_air is None else f"{free_air * 10:+05.0f}"
        unused = "999999999999999+999999+9999+999999999999+99999"
        lines.append(f"{start}-170250001999999{sounding}{unused}{anomaly}{line or 99999:5}999999{quality or 9}")
    return lines


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("case", [str, str.lower])
@pytest.mark.parametrize("made", [tabbed, fixed])
def test_a_cruise_is_a_survey_with_lines_times_depths_and_flags(tmp_path, habit, case, made):
    path = write_lines(tmp_path / "a.txt", map(case, made()), habit)
    stations = read_stations(Source(path, "FREEAIR", height="HEIGHT"))
    expected = [[-170.25] * 3, [-0.5, -0.51, -0.54], [-12.3, 99.9, 0], [0, 0, 0]]
    np.testing.assert_allclose([stations.lon, stations.lat, stations.value, stations.height], expected)
    assert list(stations.survey_labels) == [case("AB01"), case("AB01"), case("CD02")]
    assert list(stations.line_name) == [case("AB01"), "7", case("CD02")]
    np.testing.assert_array_equal(stations.time - 946_684_800 + 2 * 3600, [-30, 15, 180])
    assert "1 values of FREEAIR are left out" in stations.notes[0]
    assert ("--normal-gravity 1930" in " ".join(stations.notes)) == (made is fixed)
    table = read_table(str(path))
    np.testing.assert_array_equal(table.numbers(table.index("CORR_DEPTH")), [4321.5, np.nan, 4000, np.nan, 15])
    assert 500 in read_stations(Source(path, "FREEAIR_ALL")).value


def test_without_a_heading_gzipped_and_with_its_header_beside_it(tmp_path):
    header = ["AB01", "MGD77T", *[""] * 6, "3", *[""] * 37, "3"]
    write_lines(tmp_path / "a.H77T", ["SURVEY_ID\tFORMAT_77", "\t".join(header)])
    (tmp_path / "a.m77t.gz").write_bytes(gzip.compress("\n".join(tabbed()[1:]).encode()))
    table = read_table(str(tmp_path / "a.m77t.gz"))
    assert len(table) == 5 and "1967" in table.notes[-1]
    # An aircraft is not at sea level.
    assert "HEIGHT" not in table.names


def test_as_a_spreadsheet_saves_it_with_its_columns_moved(tmp_path):
    rows = [";".join((line.split("\t") + [""] * 26)[25::-1]).replace(".", ",") for line in tabbed()]
    stations = read_stations(Source(write_lines(tmp_path / "a.csv", ["Cruises", *rows]), "FREEAIR"))
    assert list(stations.value) == [-12.3, 99.9, 0] and list(np.diff(stations.time)) == [45, 165]


def test_a_time_that_is_out_of_order_does_not_move_its_sample(tmp_path):
    clocks = ["0000", "0010", "0020", "", "0004", "0005", "0075"]
    rows = [f"A\t0\t20010310\t{clock}\t32.{n}\t-79" + "\t" * 17 + "1" for n, clock in enumerate(clocks)]
    stations = read_stations(Source(write_lines(tmp_path / "a.m77t", rows), "FREEAIR"))
    np.testing.assert_array_equal(stations.time - stations.time[0], [0, np.nan, np.nan, np.nan, 240, 300, np.nan])
    assert "4 rows have no time" in stations.notes[0]


def test_records_from_before_1998(tmp_path):
    header, records = fixed()[:24], fixed()[24:]
    old = [f"3{each[1:9]}-0200{each[14:].replace('000101', '870101').replace('991231', '861231')}" for each in records]
    table = read_table(str(write_lines(tmp_path / "a.mgd77", ["1" + header[0][1:], *header[1:], *old])))
    assert table.texts(table.index("TIME"))[0] == "1986-12-31T21:59:30Z"
    np.testing.assert_array_equal(table.numbers(table.index("FREEAIR")), [-12.3, 99.9, np.nan, np.nan, 0])
    old[0] = f"{old[0][:108]}L0042{old[0][113:]}"
    table = read_table(str(write_lines(tmp_path / "a.mgd77", ["1" + header[0][1:], *header[1:], *old])))
    assert table.texts(table.index("LINE"))[0] == "L0042"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([*fixed(), fixed()[-1][:105]], "line 30, is no record of MGD77"),
        ([*fixed(), fixed()[-1].replace("-17025", "-17O25")], "line 30: LON is not a number"),
        (fixed()[:10] + fixed()[24:], "line 11: a header"),
        (fixed()[:24], "no data records"),
        ([*tabbed(), "AB01" + "\t1" * 26], "line 7: 27 cells"),
        (tabbed() * 20, "limit is 100"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, monkeypatch, lines, message):
    monkeypatch.setattr(tables, "MOST_ROWS", 100)
    with pytest.raises(GravigridError, match=message):
        read_table(str(write_lines(tmp_path / "a.txt", lines)))


@pytest.mark.parametrize("name", ["01010221.mgd77", "ew0102.m77t"])
def test_real_cruises_as_gmt_reads_them(tmp_path, data, name):
    packed = data / "ships" / f"{name}.gz"
    (tmp_path / name).write_bytes(gzip.decompress(packed.read_bytes()))
    line = ["gmt", "mgd77list", name, "-Fatime,lon,lat,depth,faa", "--FORMAT_FLOAT_OUT=%.14g"]
    listed = printed_by(*line, folder=tmp_path)
    table = read_table(str(packed))
    ours = [times_in(table, table.index("TIME")).seconds]
    ours += [table.numbers(table.index(key)) for key in ("LON", "LAT", "CORR_DEPTH", "FREEAIR")]
    rows = [line.split() for line in listed.splitlines()]
    times = np.array([row[0].replace("NaN", "NaT") for row in rows], "datetime64[s]") - np.datetime64(0, "s")
    theirs = np.column_stack([times / np.timedelta64(1, "s"), np.array([row[1:] for row in rows], float)])
    # GMT takes the first record of an MGD77T file for its header.
    assert len(table) - len(theirs) == name.endswith("t")
    ours = np.transpose(ours)[-len(theirs) :]
    timed = np.isfinite(ours[:, 0])
    assert timed.mean() > 0.85 and (np.diff(ours[timed, 0]) >= 0).all()
    np.testing.assert_allclose(ours[timed, 0], theirs[timed, 0], rtol=0, atol=1)
    # GMT takes the cells that a row leaves off for zeros.
    theirs[np.isnan(ours) & (theirs == 0)] = np.nan
    np.testing.assert_allclose(ours[:, 1:], theirs[:, 1:], rtol=0, atol=1e-6)
