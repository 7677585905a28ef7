"""Reading meters' files, applying the tide once, joining names, and the job's files."""

import csv
import json
import shutil
from dataclasses import replace
from datetime import datetime, timezone
from pathlib import Path

import gravigrid
import numpy as np
import pytest
from gravigrid import GravigridError
from gravigrid.core.base.notes import doubts_in
from gravigrid.core.cli import main
from gravigrid.core.meters.longman import tide_correction
from gravigrid.core.meters.names import partners
from helpers.meters import (
    LAT,
    LON,
    METERS,
    WRITERS,
    adjust,
    generated,
    misses,
    write_book,
    write_cg5,
    write_cg6,
    write_positions,
)

BOOK = generated(0, noise=0.002, minutes=40)
needs_data = pytest.mark.skipif(not METERS.exists(), reason="the real meters' files are not here")


def worst_miss(findings):
    return abs(misses(findings, BOOK)[0]).max()


def test_longmans_tide_is_that_which_a_meter_computed():
    # A CG-6 at Almaty wrote 0.0723 mGal for this time and place.
    time = datetime(2025, 7, 6, 2, 9, 52, tzinfo=timezone.utc).timestamp()
    assert tide_correction(np.array([time]), 76.931641, 43.236263) == pytest.approx([0.0723], abs=0.001)


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_of_file_gives_the_truth_in_any_encoding_and_line_end(tmp_path, kind):
    path = Path(WRITERS[kind](tmp_path / "a.txt", BOOK))
    options = {"base": "0=0", "positions": write_positions(tmp_path / "p.csv", 30)}
    findings, text = adjust(path, **options)[1], path.read_text(encoding="utf-8")
    assert worst_miss(findings) < 0.01 and not doubts_in(findings.warnings)
    for encoding, end in (("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")):
        path.write_bytes(text.replace("\n", end).encode(encoding))
        assert np.array_equal(misses(adjust(path, **options)[1], BOOK), misses(findings, BOOK))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_line_that_cannot_be_read_is_named(tmp_path, kind):
    path = Path(WRITERS[kind](tmp_path / "a.txt", BOOK))
    lines = path.read_text(encoding="utf-8").split("\n")
    lines[39] = lines[39].replace(":", "x", 1)
    path.write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(GravigridError, match=r"line 40\b"):
        adjust(path)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with open(write_cg5(tmp_path / "a.txt", BOOK), "r+b") as file:
        file.truncate(101_000_000)
    with pytest.raises(GravigridError, match="limit of 100 MB"):
        adjust(tmp_path / "a.txt")


def test_a_dump_without_its_header_its_dates_or_some_rows_still_reads(tmp_path):
    path = Path(write_cg5(tmp_path / "a.txt", BOOK))
    lines = path.read_text(encoding="utf-8").splitlines()
    lines[20] = "#" + lines[20]
    lines[30] = lines[30].replace(lines[30].split()[3], "******")
    path.write_text("\n".join(lines[9:]), encoding="utf-8")
    adjustment, findings = adjust(path, base="0=0")
    assert len(adjustment.observed.occupations.readings) == len(BOOK.value) - 2 and worst_miss(findings) < 0.01
    path.write_text("\n".join(lines[:9] + [line[:-12] for line in lines[9:]]), encoding="utf-8")
    assert worst_miss(adjust(path, base="0=0")[1]) < 0.01


def test_an_evenings_dump_repeated_in_the_next_counts_once(tmp_path):
    paths = write_cg5(tmp_path / "a.txt", BOOK), write_cg5(tmp_path / "b.txt", BOOK)
    assert np.array_equal(misses(adjust(*paths)[1], BOOK), misses(adjust(paths[0])[1], BOOK))


@pytest.mark.parametrize("has_tide", [True, False])
@pytest.mark.parametrize("stated_zone, given", [(5.5, None), (0.0, None), (5.5, 5.5), (0.0, 5.5)])
def test_the_tide_is_applied_once_whatever_the_meter_did(tmp_path, has_tide, stated_zone, given):
    path = write_cg5(tmp_path / "a.txt", BOOK, has_tide, zone=5.5, stated_zone=stated_zone)
    findings = adjust(path, base="0=0", positions=write_positions(tmp_path / "p.csv", 30), utc_offset=given)[1]
    assert worst_miss(findings) < 0.01
    assert any("5.5 h ahead of UTC" in note for note in findings.warnings) == (not stated_zone and not given)


@pytest.mark.parametrize("has_tide", [True, False])
@pytest.mark.parametrize("has_positions", [True, False])
def test_without_a_header_the_repeats_show_whether_the_tide_is_in(tmp_path, has_tide, has_positions):
    path = Path(write_cg5(tmp_path / "a.txt", BOOK, has_tide))
    path.write_text(path.read_text(encoding="utf-8").partition("---DATE\n")[2], encoding="utf-8")
    findings = adjust(path, base="0=0", positions=write_positions(tmp_path / "p.csv", 30) * has_positions)[1]
    assert worst_miss(findings) < 0.01 and any("left it out" in note for note in findings.warnings) != has_tide


def test_a_tide_for_the_factorys_position_is_replaced_or_doubted(tmp_path):
    path = write_cg6(tmp_path / "a.dat", BOOK, typed=(-79.55, 43.75))
    findings = adjust(path, base="0=0", positions=write_positions(tmp_path / "p.csv", 30))[1]
    assert worst_miss(findings) < 0.01 and any("typed into the meter" in note for note in findings.warnings)
    assert "the tide of a.dat is for the wrong place" in doubts_in(adjust(path, base="0=0")[1].warnings)


def test_the_repeats_show_that_a_book_is_in_local_time(tmp_path):
    options = {"base": "0=0", "positions": write_positions(tmp_path / "p.csv", 30)}
    path = write_book(tmp_path / "a.csv", BOOK, zone=3)
    findings = adjust(path, **options)[1]
    assert doubts_in(findings.warnings) == ["the time zone is guessed"] and worst_miss(findings) < 0.01
    assert worst_miss(adjust(path, **options, utc_offset=3)[1]) < 0.01
    assert doubts_in(adjust(path, **options, utc_offset=-1)[1].warnings) == ["the time zone may be wrong"]
    assert "the tide is not corrected" in doubts_in(adjust(path, base="0=0")[1].warnings)


def test_a_dial_table_and_the_sensors_height_give_gravity_at_the_mark(tmp_path):
    (tmp_path / "g1.csv").write_text(
        "counter,mgal,factor\n100,105,1.05\n200,210,1.06\n300,316,1.06\n", encoding="utf-8"
    )
    rows = "A,08:00,150,0\nB,09:00,250,0.5\nA,10:00,150,0\n"
    (tmp_path / "book.csv").write_text("station,time,reading,instrument_height\n" + rows, encoding="utf-8")
    table = adjust(tmp_path / "book.csv", base="A=1000", dial_table=tmp_path / "g1.csv")[1].tables["Stations"]
    assert table["gravity"] == pytest.approx([1000, 1000 + 263 - 157.5 + 0.3086 * 0.5], abs=1e-3)


def test_names_match_as_people_type_them_but_never_by_a_guess_between_two():
    others = ["bm 7", "80006", "Pt-1", "PT1", "11-2", "Ö1"]
    assert partners(["BM-007", "80006.0000", "pt 01", "1-12", "ö1"], others).tolist() == [0, 1, -1, -1, 5]


def test_every_name_without_a_partner_is_listed_and_no_station_is_dropped(tmp_path):
    rows = "".join(f"{name},{LON + index / 100},{LAT},10\n" for index, name in enumerate([*range(1, 30), "Camp"]))
    (tmp_path / "p.csv").write_text("name,lon,lat,height\n" + rows, encoding="utf-8")
    findings = adjust(write_cg5(tmp_path / "a.txt", BOOK), base=["0=0", "Town=3"], positions=tmp_path / "p.csv")[1]
    assert findings.tables["Names without a partner"]["name"] == ("0", "Camp", "Town")
    assert len(findings.tables["Stations"]["station"]) == 30 and worst_miss(findings) < 0.01
    with pytest.raises(GravigridError, match=r"No reading is at a base \(Town\)"):
        adjust(tmp_path / "a.txt", base="Town=3")


def test_the_demos_meter_goes_to_a_map_and_its_recipe_repeats_from_a_moved_folder(tmp_path):
    home = tmp_path / "survey"
    assert main(["demo", "--meter", "-o", str(home)]) == 0
    readings, positions, bases = (str(home / f"synthetic-{each}") for each in ("cg6.dat", "positions.csv", "bases.csv"))
    assert main(["adjust", readings, "--base", bases, "--positions", positions, "-o", str(home)]) == 0
    with open(home / "stations.csv", encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["station", "gravity", "sigma", "lon", "lat", "height", "occupations"] and len(rows) == 161
    assert "a tare" in (home / "report.html").read_text(encoding="utf-8")
    assert len(json.loads((home / "ties.geojson").read_text(encoding="utf-8"))["features"]) > 160
    with pytest.warns(UserWarning):
        columns = gravigrid.adjust(readings, tmp_path / "python", base=[bases], positions=positions)
    assert columns["gravity"].tolist() == [float(each["gravity"]) for each in rows]

    moved = Path(shutil.move(home, tmp_path / "moved"))
    assert main(["run", str(moved / "recipe.json"), "-o", str(tmp_path / "again")]) == 0
    assert (tmp_path / "again/stations.csv").read_bytes() == (moved / "stations.csv").read_bytes()
    flags = "--value gravity --quantity gravity --sigma sigma --height height --predict bouguer --cell 0.05deg"
    assert main(["grid", str(moved / "stations.csv"), *flags.split(), "-o", str(tmp_path / "map")]) == 0


@needs_data
def test_real_networks_meet_other_solutions_and_show_their_wrong_dial(tmp_path):
    from benchmarks.meters import THEIRS, against, networks

    found = {name: adjust(*files, **options) for name, (files, options) in networks(tmp_path).items()}
    for name, limit in (("Benin", 0.003), ("Austria", 0.003), ("Okataina, gsolve's scale", 0.015)):
        assert np.sqrt(np.mean(against(found[name][1], *THEIRS[name])[0] ** 2)) < limit
    assert found["Almaty"][0].scale == pytest.approx([1.000226, 0.999666, 0.999642], abs=30e-6)
    assert np.flatnonzero(found["Burris 2018"][0].causes == "a wrong dial").tolist() == [0, 1]


def test_tables_as_people_type_them_are_read_rightly_or_refused(tmp_path):
    readings, table = write_cg5(tmp_path / "a.txt", BOOK), tmp_path / "table.csv"
    table.write_text("station;gravity;sigma\n0;979 000,123;0,005\n1;;\n", encoding="utf-8")
    findings = adjust(readings, base=table)[1]
    assert [findings.tables["Stations"][name][0] for name in ("gravity", "sigma")] == [979000.123, 0.005]
    assert any(note.endswith("no bases: 1.") for note in findings.warnings)
    table.write_text("station,lon,lat\n0,25.1,27.1-\n1,25.2,27.2-\n", encoding="utf-8")
    with pytest.raises(GravigridError, match="line 2, column lat"):
        adjust(readings, positions=table)
    rows = [f"{number},2024-03-09 0{number}:00:00,{'about ' * (number == 1)}3000.{number}" for number in range(1, 6)]
    table.write_text("\n".join(["station,time,reading", *rows]), encoding="utf-8")
    with pytest.raises(GravigridError, match="line 2, column reading"):
        adjust(table)


def test_two_crews_books_of_the_same_days_are_of_two_meters(tmp_path):
    other = replace(BOOK, value=BOOK.value + 500, seconds=BOOK.seconds + 5)
    paths = write_book(tmp_path / "a.csv", BOOK), write_book(tmp_path / "b.csv", other)
    findings = adjust(*paths, base="0=0", positions=write_positions(tmp_path / "p.csv", 30))[1]
    assert len(findings.tables["Meters"]["meter"]) == 2 and worst_miss(findings) < 0.01
