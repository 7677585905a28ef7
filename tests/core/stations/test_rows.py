"""What planning takes each row for: its line, its set-up, its platform and its height. Nothing is fitted here."""

from dataclasses import replace

import numpy as np
import pytest
from gravigrid import GravigridError, Recipe, Source
from gravigrid.core.base.notes import doubts_in
from gravigrid.core.formats.csv_writer import write_csv
from gravigrid.core.planning.planned import plan_run
from gravigrid.core.stations.platforms import Platform
from gravigrid.core.stations.stations import Stations, combine
from helpers.files import read_stations
from helpers.lines import KM, Masses, flights, over_plane, parallel

FLIGHT = flights(1, side=20, spacing=2.0, ties=2, step=0.2)
FLOWN = {name: getattr(FLIGHT, name) for name in ("lon", "lat", "value", "height", "line", "time")}
FIELD = Masses(60, 5.0, 1)


def planned(folder, columns, recipe=None, **source):
    write_csv(folder / "s.csv", columns)
    height = "height" if "height" in columns else ""
    return plan_run(read_stations(Source(folder / "s.csv", "value", height=height, **source)), recipe or Recipe())


def stations_of(folder, columns, recipe=None, **source):
    return planned(folder, columns, recipe, **source).start.stations


def said(stations):
    return " ".join(stations.notes)


@pytest.mark.parametrize(("step_m", "count", "level"), [(2, 50, 2.0), (5, 80, 120.0), (25, 100, 120.0), (50, 60, 1.0)])
def test_profiles_on_foot_are_levelled_only_on_request(tmp_path, step_m, count, level):
    along, line = (each.ravel() for each in np.meshgrid(np.arange(count), np.arange(10)))
    x, y = along * step_m / 1e3, 5 * line * step_m / 1e3
    value = (FIELD(5 * x, 5 * y) + np.random.default_rng(0).normal(0, 0.008, len(x))).round(3)
    columns = {"lon": x / KM, "lat": y / KM, "value": value, "height": level + x / 2, "line": line}
    walked = stations_of(tmp_path, columns)
    assert not walked.lines and "the line column is not used" in said(walked)
    assert len(stations_of(tmp_path, columns, line="line").lines) == 10
    del columns["line"]
    assert not stations_of(tmp_path, columns).lines


@pytest.mark.parametrize("drift_km", [0.0, 0.004])
@pytest.mark.parametrize("dropped", [(), ("time",), ("line", "time")])
def test_a_ship_on_station_is_one_line_with_the_same_nodes(tmp_path, drift_km, dropped):
    clean = over_plane([[(-30, -30), (-30, 30), (0, 30), (0, -30), (30, -30), (30, 30), (-30, 0)]], FIELD, step=0.25)
    rows = np.sort(np.append(np.arange(len(clean.lon)), np.repeat([100, 420, 900], 600)))
    is_still = np.append(False, np.diff(rows) == 0)
    jitter = np.random.default_rng(0).normal(0, 0.01, (2, len(rows))) * is_still
    lon, lat = np.array([clean.lon[rows], clean.lat[rows]]) + (jitter + np.cumsum(drift_km / 10 * is_still)) / KM
    columns = {"lon": lon, "lat": lat, "value": clean.value[rows], "height": 0 * lon, "line": clean.line[rows]}
    columns["time"] = 50.0 * np.arange(len(rows))
    nodes = stations_of(tmp_path, {name: each for name, each in columns.items() if name not in dropped})
    assert nodes.is_node.all() and nodes.step.sum() == pytest.approx(len(clean.lon) * 0.25, rel=0.02)
    assert len(nodes.lines) == 1 or "line" in dropped
    if not dropped:
        assert nodes.lines[0].speed == pytest.approx(0.005, rel=0.02)


@pytest.mark.parametrize("order", ["as flown", "value", "lon"])
def test_short_unnamed_lines_are_found_in_any_order(tmp_path, order):
    survey = over_plane(parallel(12, 2.0, 0), FIELD, step=0.3)
    columns = {"lon": survey.lon, "lat": survey.lat, "value": survey.value, "height": 500 + np.sin(30 * survey.lat)}
    rows = np.argsort(columns[order], kind="stable") if order in columns else slice(None)
    nodes = stations_of(tmp_path, {name: each[rows] for name, each in columns.items()})
    assert len(nodes.lines) == 7 and nodes.aloft.all()


def test_rows_without_a_name_join_their_lines_and_stations_stay(tmp_path):
    is_blank = (np.random.default_rng(0).random(len(FLIGHT.lon)) < 0.05) | (FLIGHT.line == 104)
    columns = {**FLOWN, "line": np.where(is_blank, np.nan, FLIGHT.line)}
    land = {"lon": [20.01, 19.95], "lat": [0.02, -0.03], "value": [1, 2], "height": [9, 9], "line": [np.nan] * 2}
    columns = {name: np.append(each, land.get(name, [np.nan] * 2)) for name, each in columns.items()}
    found, clean = stations_of(tmp_path, columns), stations_of(tmp_path, FLOWN)
    assert len(found.lines) == 13 and np.count_nonzero(~found.is_node) == 2 and "joined" in said(found)
    assert np.sort(found.value[found.is_node]) == pytest.approx(np.sort(clean.value), abs=1e-6)


@pytest.mark.parametrize(("unit", "seconds"), [("minutes", 60), ("hours", 3600), ("days", 86_400)])
@pytest.mark.parametrize(("height", "slower"), [(500.0, 1), (0.0, 12)])
def test_the_speed_tells_the_unit_of_the_times(tmp_path, unit, seconds, height, slower):
    columns = {**FLOWN, "height": 0 * FLIGHT.lon + height, "time": 45_000 + slower * FLIGHT.time / seconds}
    write_csv(tmp_path / "s.csv", columns, exact=True)
    nodes = plan_run(read_stations(Source(tmp_path / "s.csv", "value", height="height")), Recipe()).start.stations
    assert nodes.lines[0].speed == pytest.approx(0.06 / slower, rel=1e-3) and f"taken as {unit}" in said(nodes)


def test_times_that_fit_two_units_or_none_are_asked_about(tmp_path):
    columns = {name: FLOWN[name] for name in ("lon", "lat", "value", "line")} | {"time": FLIGHT.time / 3600}
    nodes = stations_of(tmp_path, columns)
    assert np.isnan(nodes.lines[0].speed) and "Give their unit (--time-unit)" in said(nodes)
    with pytest.raises(GravigridError, match="--time-unit"):
        planned(tmp_path, columns, Recipe(line_filter="60s"))
    assert stations_of(tmp_path, columns, time_unit="hours").lines[0].speed == pytest.approx(0.06, rel=1e-3)
    assert "no ship or aircraft has" in said(stations_of(tmp_path, columns, time_unit="minutes"))


def test_a_time_column_beside_stations_is_told_to_be_unused(tmp_path):
    lon, lat, value = np.random.default_rng(0).uniform(0, 1, (3, 30))
    assert "the times are not used" in said(
        stations_of(tmp_path, {"lon": lon, "lat": lat, "value": value, "time": lon})
    )


def readings(spacing_m, fix_m, each=4):
    draw = np.random.default_rng(1)
    x, y = (each.ravel() for each in np.meshgrid(np.arange(10.0), np.arange(10.0)))
    x, y = spacing_m * (np.array([x, y]) + draw.uniform(-0.1, 0.1, (2, 100)))
    station = np.repeat(np.arange(100), each)
    x, y = (np.array([x, y])[:, station] + draw.normal(0, fix_m, (2, len(station)))) / 1e3
    return {"lon": x / KM, "lat": y / KM, "value": draw.normal(size=100)[station], "station": station}


@pytest.mark.parametrize(
    ("spacing_m", "fix_m", "each", "is_named"),
    [(100, 0, 4, False), (100, 3, 4, False), (3000, 8, 2, False), (5, 0.02, 3, False), (15, 3, 5, True)],
)
def test_the_readings_of_a_set_up_are_found(tmp_path, spacing_m, fix_m, each, is_named):
    columns = readings(spacing_m, fix_m, each)
    station = columns["station"] if is_named else columns.pop("station")
    stations = stations_of(tmp_path, columns)
    label = stations.setup_labels[stations.as_read]
    assert len(set(zip(label, station))) == len(set(label)) <= 102
    assert ("readings of one set-up" in said(stations)) == (fix_m > 0)
    if fix_m > 1:
        assert (stations_of(tmp_path, columns, line="none").setup < 0).all()


def test_a_base_with_many_fixes_is_one_set_up_and_a_small_site_is_not(tmp_path):
    draw = np.random.default_rng(2)
    net = draw.uniform(-20, 20, (2, 200))
    base = draw.normal(0, 0.003, (2, 300)) + 1
    site = np.array([each.ravel() for each in np.meshgrid(np.arange(8), np.arange(8))]) * 0.003 - 1
    x, y = np.hstack([net, base, site])
    value = np.concatenate([FIELD(*net), draw.normal(0, 0.01, 300), 5 * site[0]])
    stations = stations_of(tmp_path, {"lon": x / KM, "lat": y / KM, "value": value})
    assert np.flatnonzero(stations.setup[stations.as_read] >= 0).tolist() == list(range(200, 500))


@pytest.mark.parametrize("names", ["of the site", "restarting"])
def test_distinct_stations_are_no_set_ups_whatever_their_names(tmp_path, names):
    along, line = (each.ravel() for each in np.meshgrid(np.arange(20), np.arange(6)))
    columns = {"lon": along * 0.002 / KM, "lat": line * 0.006 / KM, "value": np.sin(along / 3) + line}
    assert (
        stations_of(tmp_path, {**columns, "station": along if names == "restarting" else line // 3}).setup < 0
    ).all()
    lon, lat, value = np.random.default_rng(0).uniform(0, 0.03, (3, 1000))
    assert np.count_nonzero(stations_of(tmp_path, {"lon": lon, "lat": lat, "value": value}).setup >= 0) <= 4


def beside_the_flight(count, height, platform=Platform.UNKNOWN):
    lon, lat = np.random.default_rng(0).uniform(-0.08, 0.08, (2, count))
    points = Stations.from_arrays(20 + lon, lat, lon, height(lon, lat))
    flight = Stations.from_arrays(*FLIGHT[:4])
    flight = replace(flight, line_name=FLIGHT.line.astype(str).astype(object), line_naming=("found",))
    return plan_run(combine([replace(points, platform=points.platform + np.int8(platform)), flight]), Recipe())


@pytest.mark.parametrize("count", [3, 6, 60])
@pytest.mark.parametrize(("height", "platform"), [(500.0, "unknown"), (4000.0, "unknown"), (300.0, "air")])
def test_airborne_points_stay_in_the_air_beside_a_flight(count, height, platform):
    plan = beside_the_flight(count, lambda lon, lat: height + 0 * lon, Platform[platform.upper()])
    stations = plan.start.stations
    assert stations.aloft.all() and plan.plan.cell_height == 500
    assert plan.start.heights.points(stations).height == pytest.approx(stations.height)


def test_the_cells_go_to_the_ground_only_where_stations_show_it():
    few, many = (beside_the_flight(count, lambda lon, lat: 100 + 500 * lon) for count in (6, 300))
    assert few.plan.cell_height == 500 and "too few stations show the ground" in " ".join(few.notes)
    stations = many.start.stations
    heights = many.start.heights.points(stations).height
    assert many.plan.cell_height is None and not heights[~stations.aloft].any()
    assert heights[stations.aloft] == pytest.approx(400 - 500 * (stations.lon[stations.aloft] - 20), abs=12)


@pytest.mark.parametrize("evidence", ["water level", "depths", "speed"])
def test_a_boat_on_a_lake_is_no_aircraft(tmp_path, evidence):
    columns = {**FLOWN, "height": 0 * FLIGHT.lon + 183, "depth": 50 + 100 * FLIGHT.lat}
    columns["time"] = FLIGHT.time * (20 if evidence == "speed" else 1)
    recipe = Recipe(water_level="183" if evidence == "water level" else "auto")
    nodes = stations_of(tmp_path, columns, recipe, water_depth="depth" if evidence == "depths" else "")
    assert (nodes.platform == Platform.WATER).all() and "all on water" in said(nodes)


def test_relative_gravity_is_refused_with_a_remedy_that_works(tmp_path):
    lon, lat, height = np.random.default_rng(0).uniform([10, 46, 200], [10.1, 46.1, 900], (40, 3)).T
    gravity = 980_700 - 0.2 * height + lon
    columns = {"lon": lon, "lat": lat, "height": height}
    true = stations_of(tmp_path, {**columns, "value": gravity}, quantity="gravity").value
    for less, quantity in ((900_000, "anomaly"), (900_000, "gravity"), (980_000, "gravity"), (977_123.4, "gravity")):
        with pytest.raises(GravigridError, match=r"\(--add \d+") as refusal:
            planned(tmp_path, {**columns, "value": gravity - less}, quantity=quantity)
        add = str(refusal.value).partition("(--add ")[2][:6]
        found = stations_of(tmp_path, {**columns, "value": gravity - less}, quantity="gravity", add=add).value
        assert found == pytest.approx(true if less % 10_000 == 0 else true - np.median(true), abs=0.6)
    assert doubts_in(stations_of(tmp_path, {**columns, "value": gravity - 980_500}).notes)
