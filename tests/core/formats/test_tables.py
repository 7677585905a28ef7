import json
from itertools import product

import numpy as np
import pytest
from gravigrid import GravigridError, Source
from helpers.files import read_stations, reproject
from osgeo import gdal

ROWS = [(10.5, -45.25, 1200.5, -12.75), (11.25, -45.5, 800.0, 3.5), (10.75, -44.125, 15.25, 0.0)]


def read(tmp_path, text, encoding="utf-8", name="s.csv", **columns):
    path = tmp_path / name
    path.write_bytes(text.encode(encoding))
    return read_stations(Source(path, **{"value": "free air", "height": "h", **columns}))


def lines(separator=",", header="lon,lat,h,free air", decimal="."):
    body = [separator.join(str(cell).replace(".", decimal) for cell in row) for row in ROWS]
    return [header.replace(",", separator)] * bool(header) + body


def assert_clean(stations, rows=ROWS):
    np.testing.assert_allclose(
        np.transpose([stations.lon, stations.lat, stations.height, stations.value]), rows, atol=1e-9
    )


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), *product([";", "\t", " ", "   ", "|", " ; "], ".,")])
def test_separators_and_decimal_marks(tmp_path, separator, decimal):
    assert_clean(read(tmp_path, "\n".join(lines(separator, decimal=decimal))))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1250"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    assert_clean(read(tmp_path, ending.join(lines(header="Lon (°),LAT (°),H,Free Air")) + ending, encoding))


def test_title_comments_blanks_units_and_joined_files(tmp_path):
    header, first, *rest = lines()
    text = [
        "Survey of 2019, part 1",
        "",
        header,
        "deg,deg,m,mGal",
        first,
        "# checked",
        ",,,",
        "\ufeff" + header.upper(),
        *rest,
        "",
    ]
    assert_clean(read(tmp_path, "\n".join(text)))


def test_nul_padding_loses_no_row(tmp_path):
    header, *rows = lines()
    assert_clean(read(tmp_path, "\n".join([f"name,{header}", *(f"P\0\0,{row}" for row in rows)])))


def test_no_header_and_a_commented_one(tmp_path):
    assert_clean(read(tmp_path, "\n".join(lines(" ", "")), lon=1, lat=2, height=3, value=4))
    assert_clean(read(tmp_path, "# " + "\n".join(lines(" "))))
    with pytest.raises(GravigridError, match="choose by number, 1 to 4"):
        read(tmp_path, "\n".join(lines(" ", "")), value=4)


def test_degrees_minutes_and_seconds(tmp_path):
    rows = ["10°30'00\"E;45°15'S;1 200,5;−12,75", "11 15 00;-45:30:00;800;'3,5", "E10d45m;44 07 30,0 S;15,25;0"]
    assert_clean(read(tmp_path, "\n".join(["lon;lat;h;free air", *rows])))


def test_geosoft_xyz(tmp_path):
    first, *rest = lines("  ", "")
    text = ["/ XYZ EXPORT", "/ lon  lat  h  faa", "/==== ==== == ===", "Line 10", first, "10 -45 5 *", "Tie 20", *rest]
    stations = read(tmp_path, "\n".join(text), name="s.xyz", value="faa", survey="line")
    assert_clean(stations)
    assert [stations.survey_names[index] for index in stations.survey] == ["Line 10", "Tie 20", "Tie 20"]


def test_geosofts_marks_for_points_off_the_lines(tmp_path):
    first, *rest = lines("  ", "")
    text = ["/ lon  lat  h  faa", "//Date 2020/01/02", "Random  0", first, "SPECIAL 1", *rest]
    assert_clean(read(tmp_path, "\n".join(text), name="s.xyz", value="faa"))


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("broken", [[0], [1], [3], [0, 1, 2, 3]])
def test_quoted_line_breaks_in_any_row(tmp_path, separator, broken):
    remark = f'"by the ""old""\n\n# mill{separator} 2"{separator}"a\nb"'
    text = [
        f"{line}{separator}{remark if n in broken else f'c{separator}d'}" for n, line in enumerate(lines(separator))
    ]
    stations = read(tmp_path, "\n".join(text), id="6")
    assert_clean(stations)
    assert list(stations.name) == ["a b" if n in broken else "d" for n in (1, 2, 3)]


@pytest.mark.parametrize(
    "names", ["lonWGS84,latWGS84", "GDA94LONG,GDA94LAT", "nav_lon,nav_lat", "decimalLongitude,decimalLatitude"]
)
def test_coordinates_within_longer_names(tmp_path, names):
    header, *rows = lines(header=f"{names},h,free air")
    assert_clean(read(tmp_path, "\n".join([f"sd_lat,xWGS84_UTM,{header}", *(f"0.1,500000,{row}" for row in rows)])))


def test_columns_that_could_be_coordinates_are_offered(tmp_path):
    rows = [f"{n},{140.1234 + n},{-33.4321 + n},{500.5 + n},{979000.1 + n},{n}.5" for n in range(4)]
    offer = "longitude may be in column Laenge or Breite; the latitude may be in column Breite\\. Its"
    with pytest.raises(GravigridError, match=offer):
        read(tmp_path, "\n".join(["Nr,Laenge,Breite,h,g,free air", *rows]))


@pytest.mark.parametrize(
    "mark", ["", "NULL", "NaN", "inf", "-9999", "99999", "9999.99", "-999.25", "1e30", "#N/A", "999"]
)
def test_missing_values_are_skipped_and_counted(tmp_path, mark):
    stations = read(tmp_path, "\n".join([*lines(), f"10,-45,5,{mark}"]))
    assert_clean(stations)
    assert "skipped 1 of 4" in stations.notes[0] and "line 5" in stations.notes[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("10,-45,5", "line 5: 3 cells"),
        ("10,-45,5,1,5", "line 5: 5 cells"),
        ("10,-45,5,12 mGal", "line 5, column free air: '12 mGal' is not a number"),
        ('10,-45,5,"1,234"', "line 5.*ambiguous"),
        ("10°70',-45,5,1", "line 5.*not a valid angle"),
        ("45°S,10°E,5,1", "swapped"),
        ('10,-45,5,"1', "line 5.*never closed"),
        ("lat,lon,h,free air", "line 5"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(GravigridError, match=message):
        read(tmp_path, "\n".join([*lines(), row]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("lon,lat,h,free air", "no rows"),
        ("lon,lat,h,free air\n35,-106,0,1\n34,-107,0,2", "swapped"),
        ("x,y,h,free air\n500000,3800000,0,1\n510000,3900000,0,2", "metres or feet labelled as degrees"),
        ("lon,lat,h,faa\n10,45,0,1", "no column 'free air'.*lon, lat, h, faa"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    with pytest.raises(GravigridError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_habits_gives_the_clean_numbers(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = random.uniform([-180, -90, 0, -90], [360, 90, 4000, 90], (random.integers(2, 60), 4)).round(
        random.integers(1, 6)
    )
    separator = random.choice([",", ";", "\t", " ", "    "])
    decimal = "." if separator == "," else random.choice([".", ","])
    quote, order = random.choice(["", '"']), random.permutation(5)
    cells = [
        ["lon", "lat", "h", "dg", "name"],
        *([f"{x}".replace(".", decimal) for x in row] + [f"P{n}é"] for n, row in enumerate(rows)),
    ]
    text = [separator.join(quote + row[index] + quote for index in order) for row in cells]
    for extra in random.choice(["", "# note", text[0]], 3):
        text.insert(random.integers(1, len(text) + 1), extra)
    text = random.choice(["\n", "\r\n"]).join(["Gravity survey"] * (seed % 2) + text)
    assert_clean(read(tmp_path, text, random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), value="dg"), rows)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "gpkg", "shp"])
def test_what_gdal_opens(tmp_path, suffix):
    (tmp_path / "s.csv").write_text("\n".join(lines(header="lon,lat,h,v")))
    is_layer = suffix in ("gpkg", "shp")
    opening = ["X_POSSIBLE_NAMES=lon", "Y_POSSIBLE_NAMES=lat"] if is_layer else ["AUTODETECT_TYPE=YES"]
    source = gdal.OpenEx(str(tmp_path / "s.csv"), gdal.OF_VECTOR, open_options=opening)
    gdal.VectorTranslate(str(tmp_path / f"s.{suffix}"), source, options="-s_srs EPSG:4326 -t_srs EPSG:32732" * is_layer)
    assert_clean(read_stations(Source(tmp_path / f"s.{suffix}", "v", height="h")))


def test_multipoints_z_and_empty_geometries(tmp_path):
    shapes = [
        {"type": "MultiPoint", "coordinates": [row[:3] for row in ROWS[:2]]},
        None,
        {"type": "Point", "coordinates": ROWS[2][:3]},
    ]
    features = [{"type": "Feature", "geometry": shape, "properties": {"v": 7}} for shape in shapes]
    stations = read(
        tmp_path,
        json.dumps({"type": "FeatureCollection", "features": features}),
        name="s.geojson",
        value="v",
        height="$z",
    )
    assert_clean(stations, [(*row[:3], 7) for row in ROWS])
    assert "1 of 4 with no position" in stations.notes[0]


def test_a_crs_in_feet_and_a_missing_one(tmp_path):
    x, y = reproject("EPSG:4326", "EPSG:2258", [-106.5, -106.1], [34.2, 34.9])
    stations = read(tmp_path, f"x,y,h,free air\n{x[0]},{y[0]},0,1\n{x[1]},{y[1]},0,2", station_crs="EPSG:2258")
    assert_clean(stations, [(-106.5, 34.2, 0, 1), (-106.1, 34.9, 0, 2)])
    gdal.VectorTranslate(
        str(tmp_path / "s.shp"),
        gdal.OpenEx(str(tmp_path / "s.csv"), gdal.OF_VECTOR, open_options=["X_POSSIBLE_NAMES=x", "Y_POSSIBLE_NAMES=y"]),
    )
    on_a_site = read_stations(Source(tmp_path / "s.shp", "h"))
    assert on_a_site.site and "has no CRS" in on_a_site.notes[0]


def test_the_real_point_files(data):
    marks = read_stations(Source(data / "auvergne" / "gnss-levelling.dat", "3", "zeta", lon="2", lat="1"))
    np.testing.assert_array_equal(marks.value, np.loadtxt(data / "auvergne" / "gnss-levelling.dat")[:, 2])
    assert len(read_stations(Source(data / "new-mexico" / "gravity.dat", "5", lon="3", lat="2"))) == 2920
