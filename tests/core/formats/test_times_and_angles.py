"""Times and coordinates as files write them."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from gravigrid import GravigridError, Source
from gravigrid.core.base.notes import doubts_in
from gravigrid.core.formats import crs
from gravigrid.core.formats.table import Table
from gravigrid.core.formats.times import times_in
from gravigrid.core.stations.positions import locate, offered_coordinates

# Through noon, midnight and the end of a month.
MOMENTS = [datetime(2024, 2, 29, 11, 40, tzinfo=timezone.utc) + timedelta(seconds=437 * n) for n in range(200)]
ELAPSED = 437.0 * np.arange(200)


def table_of(**columns):
    cells = [[str(cell) for cell in column] for column in columns.values()]
    return Table("t.csv", list(columns), cells, np.arange(2, len(cells[0]) + 2))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M:%S.000 UTC",
        "%d/%m/%Y %H:%M:%S",
        "%d.%m.%y %H:%M:%S,0",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S AWST",
        "%B %d, %Y %I:%M:%S%p",
        "%Y%m%d%H%M%S",
    ],
)
def test_dates_are_read(pattern):
    seconds = times_in(table_of(time=[each.strftime(pattern) for each in MOMENTS]), 0).seconds
    assert seconds == pytest.approx(MOMENTS[0].timestamp() + ELAPSED, abs=1e-3, rel=0)


def test_zones_are_taken_off_even_where_they_change():
    zones = [timezone(timedelta(minutes=minutes)) for minutes in (480, -210, 0, 345)]
    stamps = [each.astimezone(zones[number % 4]).isoformat() for number, each in enumerate(MOMENTS)]
    assert times_in(table_of(time=stamps), 0).seconds.tolist() == [each.timestamp() for each in MOMENTS]


@pytest.mark.parametrize(("pattern", "order"), [("%d/%m/%Y %H:%M:%S", "day"), ("%m/%d/%Y %H:%M:%S", "month")])
def test_dates_that_could_be_either_lie_close_together(pattern, order):
    times = times_in(table_of(time=[(each + timedelta(days=4)).strftime(pattern) for each in MOMENTS]), 0)
    assert times.seconds - times.seconds[0] == pytest.approx(ELAPSED) and f"the {order} first" in times.notes[0]


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("time", [each.strftime("%H%M%S") for each in MOMENTS[:100]]),
        ("time_min", ELAPSED[:100] / 60),
        ("Time (h)", ELAPSED[:100] / 3600),
        ("time of day", ELAPSED[:100]),
        ("timestamp", 1000 * (1.7e9 + ELAPSED[:100])),
    ],
)
def test_numbers_are_read_in_their_unit(name, numbers):
    seconds = times_in(table_of(**{name: numbers}), 0).seconds
    assert seconds - seconds[0] == pytest.approx(ELAPSED[:100], abs=1e-3)


def test_a_clock_passes_through_a_no_data_mark():
    seconds = times_in(table_of(time=[9997, 9998, 9999, 10_000, -9999, 10_002, 99_999]), 0).seconds
    assert np.flatnonzero(np.isnan(seconds)).tolist() == [4, 6]


@pytest.mark.parametrize("cell", ["31/02/2024 10:00", "10:75", "a-b-3 10:00", "2024-13-01T10:00", "1:2:3:4"])
def test_what_is_no_time_is_named(cell):
    with pytest.raises(GravigridError, match=f"line 3, column time: '{cell}' is no time"):
        times_in(table_of(time=["10:00", cell]), 0)


LON, LAT = np.array([-46.9192, -0.25, -120.5]), np.array([-23.1418, -0.5, -5.0])


def parts(angles, with_seconds=False):
    degrees = [f"{each:.6f}".partition(".")[0] for each in angles]
    minutes = (abs(angles) % 1 * 60).round(8)
    return (degrees, minutes // 1, minutes % 1 * 60) if with_seconds else (degrees, minutes)


@pytest.mark.parametrize(
    "columns",
    [
        {"lat": -LAT, "NS": "SsS", "lon": -LON, "EW": ["W", "West", "w"]},
        {"lat_hem": "SSS", "lat_deg": -LAT, "lon_hem": "WWW", "lon_deg": -LON},
        {"Latitude_S": -LAT, "Longitude (deg W)": -LON},
        {"LatSouth": LAT, "LonWest": -LON},
        dict(zip(("lat_deg", "lat_min", "lon_deg", "lon_min"), (*parts(LAT), *parts(LON)))),
        dict(zip(("lat_d", "lat_m", "lat_s", "lon_d", "lon_m", "lon_s"), (*parts(LAT, True), *parts(LON, True)))),
        dict(zip(("Lat", "Min", "N/S", "Lon", "Min.", "E/W"), (*parts(-LAT), "SSS", *parts(-LON), "WWW"))),
        {"lat": [2308.508, 30.0, 500.0], "NS": "SSS", "lon": [4655.152, 15.0, 12_030.0], "EW": "WWW"},
        {"X": [1, 2, 3], "Y": [3, 2, 1], "LatUser": LAT, "LonUser": LON},
    ],
)
def test_angles_in_parts_are_joined(columns):
    places = locate(table_of(**columns), Source())
    assert places.lon == pytest.approx(LON) and places.lat == pytest.approx(LAT)


def test_minutes_are_neither_offered_nor_taken_for_a_coordinate():
    table = table_of(**dict(zip(("b_deg", "b_min", "l_deg", "l_min"), (*parts(LAT), *parts(LON)))))
    assert "min" not in offered_coordinates(table)
    assert locate(table, Source(lon="l_deg", lat="b_deg")).lat == pytest.approx(LAT)
    assert locate(table, Source(lon="l_min", lat="b_min")).lon == pytest.approx(LON)
    with pytest.raises(GravigridError, match="line 3: 'N' in column NS is no hemisphere"):
        locate(table_of(lat=[1, -2], NS="NN", lon=[1, 2]), Source())


NEAR_12_EAST = np.random.default_rng(0).uniform([11.6, 47.8], [12.4, 48.2], (40, 2)).T


def projected(system):
    return np.array(crs.transform(crs.WGS84, system, *NEAR_12_EAST))


def test_x_may_be_the_northing():
    east, north = projected("EPSG:31468")
    places = locate(table_of(X=north, Y=east, lat_guess=north * 0), Source(station_crs="EPSG:31468"))
    assert places.lon == pytest.approx(NEAR_12_EAST[0]) and "taken as the northing" in places.notes[0]
    assert not locate(table_of(X=east, Y=north), Source(station_crs="EPSG:31468")).notes
    with pytest.raises(GravigridError, match="swapped"):
        locate(table_of(easting=north, northing=east), Source(station_crs="EPSG:31468"))


def test_rows_in_two_utm_zones_come_together():
    zone = np.where(NEAR_12_EAST[0] < 12, 32, 33)
    east, north = np.where(zone == 32, projected("EPSG:32632"), projected("EPSG:32633"))
    for system in ("EPSG:32632", "EPSG:32633"):
        places = locate(table_of(UTM_Zone=[f"{each}U" for each in zone], x=east, y=north), Source(station_crs=system))
        assert np.array([places.lon, places.lat]) == pytest.approx(NEAR_12_EAST) and not doubts_in(places.notes)
    assert doubts_in(locate(table_of(x=east, y=north), Source(station_crs="EPSG:32632")).notes)
    with pytest.raises(GravigridError, match="several UTM zones"):
        locate(table_of(zone=zone, easting=east, northing=north), Source())
    east, north = projected("EPSG:32632")
    in_one = locate(table_of(zone=zone, x=east, y=north), Source(station_crs="EPSG:32632"))
    assert in_one.lon == pytest.approx(NEAR_12_EAST[0]) and not in_one.notes


def test_stations_outside_the_area_of_their_crs_are_a_doubt():
    east, north = projected("EPSG:32632")
    assert doubts_in(locate(table_of(x=east, y=north), Source(station_crs="EPSG:27700")).notes)
    assert doubts_in(locate(table_of(lon=[106.0, 107.0], lat=[34.0, 35.0]), Source(station_crs="EPSG:4267")).notes)
