"""Finding lines, ordering their samples, and reducing them to nodes. Nothing is fitted here."""

from dataclasses import replace

import numpy as np
import pytest
from gravigrid import GravigridError, Recipe, Source
from gravigrid.core.planning.planned import plan_run
from gravigrid.core.stations.stations import Stations
from gravigrid.core.stations.tracks import find_tracks
from helpers.files import read_stations
from helpers.lines import KM, boats_among_stations, cruises, flights
from helpers.surveys import DATA, clear_lake, new_mexico, northern_ireland, southern_africa, write_table

SURVEY = flights(1, side=20, spacing=2.0, ties=2)


def planned(path, recipe=None, **source):
    return plan_run(read_stations(Source(path, "value", **source)), recipe or Recipe())


def table(path, survey, order=slice(None), **names):
    columns = {name: getattr(survey, name) for name in ("lon", "lat", "value", "height")}
    columns |= {name: getattr(survey, field) if isinstance(field, str) else field for name, field in names.items()}
    return write_table(path, **{name: column[order] for name, column in columns.items()})


def lines_in(lon, lat, value, height=np.nan):
    return plan_run(Stations.from_arrays(lon, lat, value, height), Recipe()).start.stations.lines


def test_nodes_are_the_means_of_their_stretches(tmp_path):
    x = 1000 * SURVEY.lat
    survey = SURVEY._replace(value=np.sin(x / 10) + 0.01 * x)
    plan = planned(table(tmp_path / "s.csv", survey, line="line"), height="height")
    nodes = plan.start.stations[plan.start.stations.line == 0]
    x, half = 1000 * nodes.lat, 500 * nodes.step / KM
    assert nodes.value == pytest.approx(np.sin(x / 10) * np.sinc(half / 10 / np.pi) + 0.01 * x, abs=2e-3)
    assert len(plan.start.stations) < len(x) * 14 and len(plan.samples) == len(survey.lon)


def test_the_nodes_follow_the_filter(tmp_path):
    spacings = []
    for km in (2.0, 6.0):
        path = table(tmp_path / "s.csv", flights(1, spacing=1.5, filter_km=km, step=0.05), line="line")
        spacings.append(planned(path).start.stations.lines[0].node_km / km)
    assert min(spacings) > 1 / 9 and max(spacings) < 1 / 4


@pytest.mark.parametrize("timed", [True, False])
def test_shuffled_rows_give_the_same_nodes(tmp_path, timed):
    # Seconds of the day, which wrap within the first line.
    names = {"line": "line", **({"time": (SURVEY.time + 86_000) % 86_400} if timed else {})}
    order = np.random.default_rng(0).permutation(len(SURVEY.lon))
    first, second = (planned(table(tmp_path / "s.csv", SURVEY, each, **names)) for each in (slice(None), order))
    assert len(first.start.stations.lines) == 13 and first.known == second.known
    assert first.start.stations.value == pytest.approx(second.start.stations.value)
    if timed:
        assert [each.speed for each in first.start.stations.lines] == pytest.approx([0.06] * 13, rel=1e-3)


def test_times_may_be_written_out(tmp_path):
    stamps = (np.datetime64("2012-05-21T22:00") + (1000 * SURVEY.time).astype("timedelta64[ms]")).astype(str)
    rows = [f"{a},{b},{c},{d},{e}" for a, b, c, d, e in zip(SURVEY.lon, SURVEY.lat, SURVEY.value, SURVEY.line, stamps)]
    (tmp_path / "s.csv").write_text("\n".join(["lon,lat,value,run,when", *rows]))
    lines = planned(tmp_path / "s.csv", line="run", time="when").start.stations.lines
    assert lines[5].speed == pytest.approx(0.06, rel=1e-3)
    (tmp_path / "s.csv").write_text("\n".join(["lon,lat,value,run,when", *rows, "20,0,1,100,noon"]))
    with pytest.raises(GravigridError, match="'noon' is no time"):
        planned(tmp_path / "s.csv", line="run", time="when")


def test_a_line_that_is_flown_again_gets_a_bias_of_its_own_and_a_gap_does_not(tmp_path):
    survey = SURVEY._replace(line=np.where(SURVEY.line == 101, 100, SURVEY.line))
    survey = survey.where((survey.line != 105) | (abs(survey.lat) > 0.02))
    nodes = planned(table(tmp_path / "s.csv", survey, line="line", time="time")).start.stations
    names = [each.name for each in nodes.lines]
    assert names[:2] == ["100", "100~2"] and len(names) == 13
    assert abs(nodes.lat[nodes.line == names.index("105")]).min() > 0.02


def test_a_spike_is_left_out(tmp_path):
    value = SURVEY.value.copy()
    value[700] += 900
    spiked = planned(table(tmp_path / "s.csv", SURVEY._replace(value=value), line="line")).start.stations
    clean = planned(table(tmp_path / "s.csv", SURVEY, line="line")).start.stations
    assert spiked.value == pytest.approx(clean.value, abs=0.01) and "spikes" in spiked.notes[-1]


def test_geosoft_marks_name_the_lines(tmp_path):
    rows = ["/ lon lat value"]
    for line in np.unique(SURVEY.line):
        own = SURVEY.where(SURVEY.line == line)
        rows += [f"{'Line' if line < 111 else 'Tie'} {line}", *(f"{a} {b} {c}" for a, b, c in zip(*own[:3]))]
    (tmp_path / "s.xyz").write_text("\n".join(rows))
    assert len(planned(tmp_path / "s.xyz").start.stations.lines) == 13


def test_a_file_may_have_both_marks_and_a_line_column(tmp_path):
    rows = ["/ LINE lon lat value"]
    for line in np.unique(SURVEY.line):
        own = SURVEY.where(SURVEY.line == line)
        rows += [f"Line {line}", *(f"{line} {a} {b} {c}" for a, b, c in zip(*own[:3]))]
    (tmp_path / "s.xyz").write_text("\n".join(rows))
    assert [each.name for each in planned(tmp_path / "s.xyz").start.stations.lines][:2] == ["100", "101"]


@pytest.mark.parametrize("seed", [1, 2])
def test_tracks_are_found_in_rows_of_any_order(seed):
    survey = cruises(seed, count=8, kind="gaussian")
    found = []
    for order in (np.argsort(survey.value), np.random.default_rng(seed).permutation(len(survey.value))):
        tracks = find_tracks(Stations.from_arrays(*(column[order] for column in survey[:4]))).samples
        found.append(sorted(order[each].tolist() for each in tracks))
    assert found[0] == found[1] and len(found[0]) == 8
    assert sum(map(len, found[0])) > 0.99 * len(survey.value)
    assert all(len(set(survey.line[each])) == 1 and abs(np.diff(each)).max() < 4 for each in found[0])


def test_stations_in_a_sorted_file_with_tracks_stay():
    columns = boats_among_stations(1, tracks=3)
    stations = Stations.from_arrays(*columns[:, np.argsort(columns[2])])
    used = plan_run(stations, Recipe()).start.stations
    assert len(used.lines) == 3 and np.count_nonzero(~used.is_node) == 3000


def test_tracks_are_recognised_among_stations_and_can_be_turned_off(tmp_path):
    survey = cruises(1, count=6)
    lon, lat = np.random.default_rng(0).uniform([19.6, -0.4], [20.4, 0.4], (300, 2)).T
    columns = np.hstack([[lon, lat, lon + lat], survey[:3]])
    path = write_table(tmp_path / "s.csv", **dict(zip(("lon", "lat", "value"), columns)), height=0 * columns[0])
    stations = planned(path, height="height").start.stations
    assert [each.name for each in stations.lines][0] == "row302" and len(stations.lines) == 6
    assert np.count_nonzero(~stations.is_node) == 300 and "taken as tracks" in stations.notes[0]
    assert not planned(path, height="height", line="none").start.stations.lines
    textbook = planned(path, Recipe(covariance="gm3"), height="height").start.stations
    assert not textbook.lines and "look like tracks" in textbook.notes[0]


def test_lines_are_excluded_by_key(tmp_path):
    path = table(tmp_path / "s.csv", SURVEY, line="line")
    stations = planned(path, Recipe(exclude="L1:line:103 L1:line:7")).start.stations
    assert "L1:line:103" not in stations.keys and "L1:line:104" in stations.keys
    assert "No line has the excluded key L1:line:7." in stations.notes


def test_roads_profiles_grids_and_sorted_stations_stay_points(tmp_path):
    random = np.random.default_rng(0)
    x, y = (each.ravel() for each in np.meshgrid(np.arange(200) / 60, np.arange(12) / 60))
    smooth = np.sin(5 * x) + np.cos(7 * y)
    assert not lines_in(x, y + 70, smooth, 0.0) and not lines_in(x, y, smooth, 0.0)
    assert not lines_in(np.sort(random.uniform(0, 1, 3000)), *random.uniform(0, 1, (2, 3000)), 0.0)
    # Profiles at even steps, over rough ground and with the noise of single readings.
    ground = 300 + np.cumsum(random.normal(size=len(x)))
    noisy = smooth + random.normal(0, 0.1, len(x))
    assert not lines_in(x / 30, y, noisy, ground) and not lines_in(x / 30, y, noisy)
    assert not lines_in(x[:200] / 30, np.sin(x[:200]) / 100, smooth[:200], 0.0)
    path = write_table(tmp_path / "s.csv", lon=x / 30, lat=y, value=noisy, height=ground, line=60 * y)
    assert not planned(path, height="height").start.stations.lines
    assert len(planned(path, height="height", line="line").start.stations.lines) == 12


@pytest.mark.skipif(not DATA.is_dir(), reason="needs the real surveys")
def test_no_real_land_survey_is_taken_for_lines():
    for survey in (new_mexico(), southern_africa(), northern_ireland(), clear_lake()):
        columns = np.array(survey[:4])
        for order in (slice(None), np.lexsort(columns[:2]), np.lexsort(columns[1::-1])):
            assert not lines_in(*columns[:, order]) and not lines_in(*columns[:3, order])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"predict": "bouguer"}, "fill the air under line 100"),
        ({"height_slope": "0.1"}, "line 100 of s.csv is flown"),
        ({"density": "auto", "predict": "bouguer"}, "cannot tell the density"),
        ({"line_filter": "100s"}, "needs the samples' times"),
    ],
)
def test_what_a_flight_cannot_do_is_refused(tmp_path, options, cause):
    with pytest.raises(GravigridError, match=cause):
        planned(table(tmp_path / "s.csv", SURVEY, line="line"), replace(Recipe(), **options), height="height")


def test_a_filter_must_be_a_length_or_a_time():
    with pytest.raises(GravigridError, match="'100' is not auto, none, a length"):
        Recipe(line_filter="100")
